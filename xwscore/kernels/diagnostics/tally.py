"""Weighted sums of terms that each case contributes, without holding the terms of all cases."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xwscore.kernels.blocks import CACHE_VALUES, map_cases
from xwscore.kernels.threads import serial_blas


class Binned(NamedTuple):
    """Terms that are 0 outside each case's own bin. Each array of values has a run of bins."""

    bins: np.ndarray
    values: Sequence[np.ndarray | float]


Contribution = tuple[np.ndarray | Binned, np.ndarray]
Terms = Callable[..., Contribution]
"""From blocks of n cases to their terms, (n, size), and each case's standing: 1 if it counts, 0 if
it is none of the diagnostic's business, and NaN if it is missing."""

TOTALS = ("weight", "n_scored", "n_missing")


@dataclass(frozen=True)
class Tally:
    """Sums ``size`` terms, and then the `TOTALS`, over ``axes``, which keep length 1.

    Its arrays are the arguments of ``terms`` and then the cases' weights. They have ``ndim`` axes
    of cases, which broadcast, and may have more.
    """

    terms: Terms
    size: int
    ndim: int
    axes: tuple[int, ...]

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        arrays = tuple(np.asarray(array) for array in arrays)
        cases = np.broadcast_shapes(*(array.shape[: self.ndim] for array in arrays))
        shape = [1 if axis in self.axes else length for axis, length in enumerate(cases)]
        sums = np.zeros((math.prod(shape), self.size))

        def add(*blocks: np.ndarray) -> np.ndarray:
            *arguments, weights, rows = blocks
            terms, standing = self.terms(*arguments)
            weights = np.where(weights == 0, 0.0, weights * standing)
            counted = weights > 0
            if isinstance(terms, Binned):
                _add_bins(sums, rows, weights, terms, counted)
            elif counted.all():
                _add_rows(sums, rows, weights, terms)
            elif counted.any():
                _add_rows(sums, rows[counted], weights[counted], terms[counted])
            return weights

        widest = max(self.size, *(math.prod(array.shape[self.ndim :]) // 4 for array in arrays))
        operands = [(array, array.ndim - self.ndim) for array in arrays]
        rows = np.arange(len(sums)).reshape(shape)
        with serial_blas():
            weights = map_cases(
                add,
                [*operands, (rows, 0)],
                dtype=np.float64,
                block=max(4 * CACHE_VALUES // widest, 1),
            )
        counted = weights > 0
        totals = [np.where(counted, weights, 0.0), counted, np.isnan(weights)]
        totals = [total.sum(self.axes, keepdims=True)[..., None] for total in totals]
        return np.concatenate([sums.reshape(*shape, self.size), *totals], axis=-1)


def _add_rows(sums: np.ndarray, rows: np.ndarray, weights: np.ndarray, terms: np.ndarray) -> None:
    if (rows == rows[0]).all():
        sums[rows[0]] += weights @ terms
        return
    touched, local = np.unique(rows, return_inverse=True)
    sums[touched] += scipy.sparse.csc_array((weights, local, np.arange(rows.size + 1))) @ terms


def _add_bins(
    sums: np.ndarray, rows: np.ndarray, weights: np.ndarray, terms: Binned, counted: np.ndarray
) -> None:
    run = sums.shape[1] // len(terms.values)
    cells, chosen = rows * sums.shape[1] + terms.bins, slice(None) if counted.all() else counted
    for i, values in enumerate(terms.values):
        target, amounts = sums.ravel()[i * run :], (weights * values)[chosen]
        if target.size <= cells.size:
            target += np.bincount(cells[chosen], amounts, target.size)
        else:
            np.add.at(target, cells[chosen], amounts)
