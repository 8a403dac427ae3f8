"""Weighted sums of terms that each case contributes, without holding the terms of all cases."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from xwscore.kernels.blocks import CACHE_VALUES, distinct, map_cases
from xwscore.kernels.threads import serial_blas

TOTALS = ("weight", "n_scored", "n_missing")
"""The last three sums of every statistic. Jobs store them, so their order is fixed."""


class Addend(NamedTuple):
    """What the cases of a block add to some of the sums, before they are weighted."""

    column: np.ndarray | int
    """The position among the sums: one for all cases, or each case's own, as in a histogram."""
    values: np.ndarray | float = 1.0
    """A number for each case, or a row of them for the sums from ``column`` on."""
    cases: np.ndarray | None = None
    """The positions of the cases that ``column`` and ``values`` are for, if not for all."""


Contribution = tuple[Sequence[Addend], np.ndarray]
"""The addends of a block, and its mask: 1 included, 0 excluded, NaN missing."""


class Terms(NamedTuple):
    """A function from blocks of cases to their `Contribution` to ``size`` sums."""

    function: Callable[..., Contribution]
    size: int
    dense: bool = True
    """Whether it makes a row of ``size`` numbers for each case, which calls for shorter blocks."""


@dataclass(frozen=True)
class Tally:
    """Sums the terms, and then the `TOTALS`, over ``axes``, which keep length 1.

    Its arrays are the arguments of the terms and then the cases' weights. They have as many axes
    of cases as the weights, which broadcast, and may have more.
    """

    terms: Terms

    def __call__(self, *arrays: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        arrays = tuple(np.asarray(array) for array in arrays)
        ndim = arrays[-1].ndim
        cases = np.broadcast_shapes(*(array.shape[:ndim] for array in arrays))
        shape = [1 if axis in axes else length for axis, length in enumerate(cases)]
        sums = np.zeros((math.prod(shape), self.terms.size + len(TOTALS)))

        def add(*blocks: np.ndarray) -> np.ndarray:
            *arguments, weights, rows = blocks
            addends, mask = self.terms.function(*arguments)
            return _add_block(sums, rows, np.where(weights == 0, 0.0, weights * mask), addends)

        # Members are mostly compared, into flags an eighth as large as float64 terms.
        widest = max(math.prod(array.shape[ndim:]) // 4 for array in arrays)
        widest = max(widest, self.terms.size if self.terms.dense else 0, _COLUMNS_IN_USE)
        operands = [(array, array.ndim - ndim) for array in arrays]
        rows = np.arange(len(sums)).reshape(shape)
        with serial_blas():
            map_cases(add, [*operands, (rows, 0)], dtype=bool, block=4 * CACHE_VALUES // widest + 1)
        return sums.reshape(*shape, sums.shape[1])


# Even the narrowest terms keep about so many numbers for each case in the cache at once.
_COLUMNS_IN_USE = 8


def _add_block(
    sums: np.ndarray, rows: np.ndarray, weights: np.ndarray, addends: Sequence[Addend]
) -> np.ndarray:
    """Add each case to its row of ``sums``, and return which cases counted."""
    counted = weights > 0
    first, last = distinct(rows).min(), distinct(rows).max()
    sums = sums[first : last + 1]
    local = None if first == last else rows - first
    weight, n_scored, n_missing = range(sums.shape[1] - len(TOTALS), sums.shape[1])
    everywhere = counted.all()
    for column, values, cases in [*addends, Addend(weight)]:
        if not everywhere:  # The others may hold NaN, which a weight of 0 would not remove.
            kept = counted if cases is None else counted[cases]
            column, values = _take(column, kept), _take(values, kept)
            cases = counted if cases is None else cases[kept]
        chosen = slice(None) if cases is None else cases
        _add(sums, None if local is None else local[chosen], column, weights[chosen], values)
    for column, flags in ((n_scored, counted), (n_missing, np.isnan(weights))):
        if local is None:
            sums[0, column] += np.count_nonzero(flags)
        else:
            _add_at(sums[:, column], local[flags], 1.0)
    return counted


def _take(values: np.ndarray | float, chosen: np.ndarray) -> Any:
    return values[chosen] if isinstance(values, np.ndarray) else values


def _add(
    sums: np.ndarray,
    rows: np.ndarray | None,
    column: np.ndarray | int,
    weights: np.ndarray,
    values: np.ndarray | float,
) -> None:
    """One addend. ``rows`` is None where ``sums`` has a single row, the usual and fast case."""
    if not weights.size:
        return
    if isinstance(values, np.ndarray) and values.ndim == 2:
        columns = slice(column, column + values.shape[1])
        if rows is None:
            sums[0, columns] += weights @ values
        else:
            touched, local = np.unique(rows, return_inverse=True)
            by_row = scipy.sparse.csc_array((weights, local, np.arange(rows.size + 1)))
            sums[touched, columns] += by_row @ values
    elif isinstance(column, np.ndarray):
        cells = column if rows is None else rows * sums.shape[1] + column
        _add_at(sums.ravel(), cells, weights * values)
    elif rows is None:
        sums[0, column] += (weights * values).sum()
    else:
        _add_at(sums[:, column], rows, weights * values)


def _add_at(target: np.ndarray, cells: np.ndarray, amounts: np.ndarray | float) -> None:
    # bincount is the faster, but it makes an array as long as the target.
    if target.size <= cells.size and isinstance(amounts, np.ndarray):
        target += np.bincount(cells, amounts, target.size)
    else:
        np.add.at(target, cells, amounts)
