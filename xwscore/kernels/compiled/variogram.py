"""The twin of the sums in `xwscore.kernels.variogram`, with one pair of a run in each lane."""

from __future__ import annotations

from typing import Any

import numpy as np

from xwscore.kernels.cases import Cases
from xwscore.kernels.compiled.jit import inline, kernel
from xwscore.kernels.compiled.lanes import WIDTH, first, fma, like, total, where
from xwscore.kernels.compiled.maths import sqrt
from xwscore.kernels.compiled.memory import fetch, load, scratch

# Up to this length a vector is copied into a padded tile, where no run has a ragged end.
_LONGEST_COPY = 2**14


def variogram_sums(
    cases: Cases, q: np.ndarray, excess: np.ndarray, runs: np.ndarray, p: float
) -> np.ndarray:
    """The score over some runs, and the sum of the squares of the terms that are rounded."""
    x, y = cases.x, cases.y.astype(cases.dtype, copy=False)
    count, members, size = x.shape
    if size <= _LONGEST_COPY or x.strides[2] != x.itemsize:
        x = np.empty((count, members, size + WIDTH), x.dtype)
        x[..., :size], x[..., size:] = cases.x, 0
    own = None if cases.own is None else cases.own.astype(np.float64, copy=False)
    sums = np.empty((2, count))
    _sums(
        x,
        y,
        np.broadcast_to(q.astype(y.dtype), (count, members)),
        np.broadcast_to(excess, count),
        None if own is None else np.broadcast_to(own, (count, size, size)),
        None if cases.kept is None else cases.kept.astype(np.float32),
        runs,
        float(p),
        scratch((1, WIDTH), np.float64),
        sums,
    )
    return sums


@inline
def _variation(values: Any, k: int, other: int, column: int, p: float, model: Any) -> Any:
    gap = abs(like(model, fetch(values, k, column)) - like(model, fetch(values, other, column)))
    return sqrt(gap) if p == 0.5 else gap if p == 1 else gap * gap


@kernel
def _sums(
    x: Any,
    y: Any,
    q: Any,
    excess: Any,
    h: Any,
    kept: Any,
    runs: Any,
    p: float,
    tile: Any,
    sums: Any,
) -> None:
    for case in range(len(x)):
        members = x[case].T
        score, rounding = like(sums, 0.0), like(sums, 0.0)
        for run in range(len(runs)):
            for step in range(0, runs[run, 2], WIDTH):
                k, other, left = runs[run, 0] + step, runs[run, 1] + step, runs[run, 2] - step
                observed = _variation(y.T, k, other, case, p, y)
                mean, mean_square = like(y, 0.0), like(y, 0.0)
                for i in range(x.shape[1]):
                    if q[case, i] != 0:
                        error = _variation(members, k, other, i, p, y) - observed
                        weighted = error * q[case, i]
                        mean += weighted
                        mean_square = fma(weighted, error, mean_square)

                weight, counts = like(sums, 2.0), first(left)
                if h is not None:
                    for t in range(min(left, WIDTH)):
                        tile[0, t] = h[case, k + t, other + t] + h[case, other + t, k + t]
                    weight = load(tile, 0, 0)
                    counts = counts & (weight != 0)
                if kept is not None:
                    counts = counts & (fetch(kept.T, k, case) * fetch(kept.T, other, case) > 0)
                bias, noise = like(sums, mean), like(sums, 0.0)
                if excess[case] != 0:
                    noise = (like(sums, mean_square) - bias * bias) * excess[case]
                size = weight * fma(abs(bias), like(sums, observed), noise)
                score += where(counts, weight * (bias * bias - noise), 0.0)
                rounding += where(counts, size * size, 0.0)
        sums[0, case], sums[1, case] = total(score), total(rounding)
