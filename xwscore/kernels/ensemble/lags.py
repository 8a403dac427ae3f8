"""The pairs of components that a variogram score counts, as runs of neighbouring pairs."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Lags:
    """The unordered pairs on a grid that are at most ``reach`` steps apart along each axis.

    ``reach`` is None along an axis without a limit, and ``wraps`` marks the axes that close.
    """

    shape: tuple[int, ...]
    reach: tuple[int | None, ...]
    wraps: tuple[bool, ...]
    orders: tuple[tuple[int, ...], ...] | None = None
    """Along each axis, the stored positions from neighbour to neighbour, if out of order."""

    def components(self) -> np.ndarray | None:
        """The stored component at each point of the flat grid, unless the two are the same."""
        if self.orders is None:
            return None
        return np.ravel_multi_index(np.ix_(*self.orders), self.shape).ravel()

    def count(self) -> int:
        """The number of pairs."""
        ordered = math.prod(int((stop - start).sum()) for start, stop, _ in self._axes())
        return (ordered - math.prod(self.shape)) // 2

    def runs(self) -> np.ndarray:
        """Rows (k, l, length): the pairs (k + t, l + t) of the flat grid, for t < length."""
        return _runs(self)

    def _axes(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each axis and offset, the range of positions that have a partner at that offset."""
        axes = list(zip(self.shape, self.reach, self.wraps, strict=True))
        merged: list[tuple[int, int | None, bool]] = []
        for unlimited, group in itertools.groupby(axes, lambda axis: axis[1] is None):
            # Neighbouring axes without a limit act as one, which makes longer runs.
            members = list(group)
            merged += [(math.prod(a[0] for a in members), None, False)] if unlimited else members
        result = []
        for size, reach, wraps in merged:
            offset = np.arange(1 - size, size)
            steps = np.minimum(abs(offset), size - abs(offset)) if wraps else abs(offset)
            offset = offset if reach is None else offset[steps <= reach]
            result.append((np.maximum(-offset, 0), np.minimum(size - offset, size), offset))
        return result


@functools.lru_cache(maxsize=4)
def _runs(lags: Lags) -> np.ndarray:
    *outer, (start, stop, offset) = lags._axes()
    first = second = np.zeros(1, np.int64)
    for starts, stops, offsets in outer:
        positions = np.concatenate([np.arange(a, b) for a, b in zip(starts, stops, strict=True)])
        partners = positions + np.repeat(offsets, stops - starts)
        first = (first[:, None] * stops.max() + positions).ravel()
        second = (second[:, None] * stops.max() + partners).ravel()
    # In the order of the grid's rows, so that a row is still in the cache when it is met again.
    order = np.argsort(first, kind="stable")
    order = order[first[order] <= second[order]]
    left = first[order, None] * stop.max() + start
    right = second[order, None] * stop.max() + start + offset
    runs = np.stack(np.broadcast_arrays(left, right, stop - start), axis=-1)
    return runs[left < right]
