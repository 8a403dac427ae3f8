"""Sorting networks, which sort many short rows at once."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

# NumPy's own sort is the faster for longer rows, and for fewer.
_LONGEST_ROW, _FEWEST_ROWS = 16, 512


@functools.cache
def comparators(members: int) -> tuple[Sequence[tuple[int, int]], Sequence[int]]:
    """Batcher's odd-even merge sort, depth first: the pairs to order, then the wires by rank."""
    pairs: list[tuple[int, int]] = []

    def merge(a: Sequence[int], b: Sequence[int]) -> list[int]:
        if not a or not b:
            return [*a, *b]
        if len(a) == len(b) == 1:
            pairs.append((a[0], b[0]))
            return [a[0], b[0]]
        even, odd = merge(a[0::2], b[0::2]), merge(a[1::2], b[1::2])
        paired = list(zip(odd, even[1:], strict=False))
        pairs.extend(paired)
        wires = [wire for pair in paired for wire in pair]
        return [even[0], *wires, *odd[len(paired) :], *even[1 + len(paired) :]]

    def ordered(wires: Sequence[int]) -> list[int]:
        half = len(wires) // 2
        return merge(ordered(wires[:half]), ordered(wires[half:])) if half else list(wires)

    ranking = ordered(range(members))
    return tuple(pairs), tuple(ranking)


def sorted_rows(values: np.ndarray, *, nan_last: bool) -> np.ndarray:
    """Sort each row, overwriting ``values``. Unless ``nan_last``, one NaN may fill its row."""
    count, length = values.shape
    if nan_last or length > _LONGEST_ROW or count < _FEWEST_ROWS:
        values = np.ascontiguousarray(values)
        values.sort(axis=1)
        return values
    wires, spare = list(np.ascontiguousarray(values.T)), np.empty(count, values.dtype)
    pairs, ranking = comparators(length)
    for low, high in pairs:
        np.minimum(wires[low], wires[high], out=spare)
        np.maximum(wires[low], wires[high], out=wires[high])
        wires[low], spare = spare, wires[low]
    return np.stack([wires[wire] for wire in ranking]).T
