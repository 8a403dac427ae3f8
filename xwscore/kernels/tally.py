"""Weighted sums of terms that each case contributes, without holding the terms of all cases."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from xwscore.kernels.blocks import CACHE_VALUES, map_cases
from xwscore.kernels.threads import serial_blas

Terms = Callable[..., tuple[np.ndarray, np.ndarray]]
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
            if not counted.all():
                terms = np.where(counted[:, None], terms, 0.0)
            _add_rows(sums, rows, np.where(counted, weights, 0.0), terms)
            return weights

        widest = max(self.size, *(math.prod(array.shape[self.ndim :]) for array in arrays))
        operands = [(array, array.ndim - self.ndim) for array in arrays]
        rows = np.arange(len(sums)).reshape(shape)
        with serial_blas():
            weights = map_cases(
                add,
                [*operands, (rows, 0)],
                dtype=np.float64,
                block=max(2 * CACHE_VALUES // widest, 1),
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
