"""The twin of the sums in `xwscore.kernels.ensemble.variogram`.

Short vectors put one case in each lane. Long vectors, or few cases, put one pair in each lane.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from xwscore.kernels.compiled.intrinsics import (
    fetch,
    first,
    fma,
    like,
    load,
    sqrt,
    stage,
    store,
    total,
    where,
)
from xwscore.kernels.compiled.jit import inline, kernel
from xwscore.kernels.compiled.tiles import WIDTH, padded, scratch
from xwscore.kernels.ensemble.cases import Cases

# Up to this length a vector is copied into a padded tile, where no run has a ragged end.
_LONGEST_COPY = 2**14
# A case in each lane takes a tile of WIDTH times a case's values, which must stay in the cache.
_SMALL_CASE = 2**13


def variogram_sums(
    cases: Cases, q: np.ndarray, excess: np.ndarray, runs: np.ndarray, p: float
) -> np.ndarray:
    """The score over some runs, and the sum of the squares of the terms that are rounded."""
    x, y = cases.x, cases.y.astype(cases.dtype, copy=False)
    count, members, size = x.shape
    own = None if cases.own is None else cases.own.astype(np.float64, copy=False)
    sums = np.empty((2, padded(count)))
    shared = (
        y,
        np.broadcast_to(q.astype(y.dtype), (count, members)),
        # Without an excess, the compiler drops all the work on the squares of the errors.
        np.broadcast_to(excess[:, None], (count, 1)) if excess.any() else None,
        None if own is None else np.broadcast_to(own, (count, size, size)),
        None if cases.kept is None else cases.kept.astype(np.float32),
        runs,
        float(p),
        sums,
    )
    # A case in each lane, unless more than a quarter of the lanes would be idle.
    if members * size <= _SMALL_CASE and 4 * count >= 3 * padded(count):
        _across_cases(x, *shared, scratch(((size + 1) * (members + 1), WIDTH), y.dtype))
        return sums[:, :count]
    if size <= _LONGEST_COPY or x.strides[2] != x.itemsize:
        x = np.empty((count, members, size + WIDTH), x.dtype)
        x[..., :size], x[..., size:] = cases.x, 0
    _across_pairs(x, *shared, scratch((1, WIDTH), np.float64))
    return sums[:, :count]


@inline
def _variation(one: Any, other: Any, p: float) -> Any:
    gap = abs(one - other)
    return sqrt(gap) if p == 0.5 else gap if p == 1 else gap * gap


@inline
def _terms(mean: Any, mean_square: Any, observed: Any, excess: Any, weight: Any) -> Any:
    """What a pair adds to either sum, from the mean error of its members and of their squares."""
    bias = like(weight, mean)
    noise = where(excess == 0, 0.0, (like(weight, mean_square) - bias * bias) * excess)
    size = weight * fma(abs(bias), like(weight, observed), noise)
    return weight * (bias * bias - noise), size * size


@kernel
def _across_cases(
    x: Any, y: Any, q: Any, excess: Any, h: Any, kept: Any, runs: Any, p: Any, sums: Any, tile: Any
) -> None:
    """The tile holds each component's members and observation, and last the members' weights."""
    members, size = x.shape[1:]
    rows, weights = members + 1, size * (members + 1)
    for start in range(0, len(x), WIDTH):
        stage(q, start, tile[weights:], 0, WIDTH, 0)
        # Along the axis whose values lie side by side, so that whole vectors are moved.
        if x.strides[2] == x.itemsize and size >= WIDTH:
            for i in range(members):
                stage(x[:, i], start, tile[i::rows], 0, WIDTH, 0)
        else:
            for k in range(size):
                stage(x[:, :, k], start, tile[k * rows :], 0, WIDTH, 0)
        for k in range(size):
            store(tile, k * rows + members, 0, fetch(y, start, k))
            for i in range(members):
                # A member of weight 0 may be NaN, which no weight would remove.
                absent = load(tile, weights + i, 0) == 0
                store(tile, k * rows + i, 0, where(absent, 0.0, load(tile, k * rows + i, 0)))
        score = rounding = unfair = like(sums, 0.0)
        if excess is not None:
            unfair = fetch(excess, start, 0)
        for run in range(len(runs)):
            for step in range(runs[run, 2]):
                k, other = runs[run, 0] + step, runs[run, 1] + step
                a, b = k * rows, other * rows
                observed = _variation(load(tile, a + members, 0), load(tile, b + members, 0), p)
                mean, mean_square = like(y, 0.0), like(y, 0.0)
                for i in range(members):
                    error = _variation(load(tile, a + i, 0), load(tile, b + i, 0), p) - observed
                    weighted = error * load(tile, weights + i, 0)
                    mean, mean_square = mean + weighted, fma(weighted, error, mean_square)

                weight = like(sums, 2.0)
                if h is not None:
                    weight = fetch(h[:, k], start, other) + fetch(h[:, other], start, k)
                counts = weight != 0
                if kept is not None:
                    counts = counts & (fetch(kept, start, k) * fetch(kept, start, other) > 0)
                term, square = _terms(mean, mean_square, observed, unfair, weight)
                score += where(counts, term, 0.0)
                rounding += where(counts, square, 0.0)
        store(sums, 0, start, score)
        store(sums, 1, start, rounding)


@kernel
def _across_pairs(
    x: Any, y: Any, q: Any, excess: Any, h: Any, kept: Any, runs: Any, p: Any, sums: Any, tile: Any
) -> None:
    for case in range(len(x)):
        members, unfair = x[case].T, like(sums, 0.0)
        if excess is not None:
            unfair = like(sums, excess[case, 0])
        score, rounding = like(sums, 0.0), like(sums, 0.0)
        for run in range(len(runs)):
            for step in range(0, runs[run, 2], WIDTH):
                k, other, left = runs[run, 0] + step, runs[run, 1] + step, runs[run, 2] - step
                observed = _variation(fetch(y.T, k, case), fetch(y.T, other, case), p)
                mean, mean_square = like(y, 0.0), like(y, 0.0)
                for i in range(x.shape[1]):
                    if q[case, i] != 0:
                        a, b = like(y, fetch(members, k, i)), like(y, fetch(members, other, i))
                        error = _variation(a, b, p) - observed
                        weighted = error * q[case, i]
                        mean, mean_square = mean + weighted, fma(weighted, error, mean_square)

                weight = like(sums, 2.0)
                if h is not None:
                    for t in range(min(left, WIDTH)):
                        tile[0, t] = h[case, k + t, other + t] + h[case, other + t, k + t]
                    weight = load(tile, 0, 0)
                counts = first(left) & (weight != 0)
                if kept is not None:
                    counts = counts & (fetch(kept.T, k, case) * fetch(kept.T, other, case) > 0)
                term, square = _terms(mean, mean_square, observed, unfair, weight)
                score += where(counts, term, 0.0)
                rounding += where(counts, square, 0.0)
        sums[0, case], sums[1, case] = total(score), total(rounding)
