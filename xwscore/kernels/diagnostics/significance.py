"""Tests of whether series of score differences have mean zero."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from xwscore.kernels.blocks import CACHE_VALUES, map_cases
from xwscore.options import Execution

Test = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From centred series of shape ``(n, series)`` and their means, to p-values and the half-widths
of the confidence intervals."""

FIELDS = ("difference", "skill", "lower", "upper", "p_value", "n_scored")
FEWEST_CASES = 5

_FADED = 0.05  # A smaller autocorrelation adds too little to the variance to be worth its noise.
_FEW_LAGS = 16  # So many lags are summed faster one by one than through running sums.
_HORIZONS_IN_BLOCK = 3
_MOST_RESAMPLED = 2**19
_FEWEST_SERIES = 128  # Where the series are the inner axis, fewer make NumPy's loops too short.


def compare_series(
    score: np.ndarray,
    reference: np.ndarray,
    weights: np.ndarray | None,
    *,
    test: Test,
    execution: Execution,
) -> np.ndarray:
    """The `FIELDS`, along a new last axis, for the pairs of series along the last axis."""
    length = max(score.shape[-1], 1)
    return map_cases(
        lambda *blocks: _compare_block(*blocks, test=test),
        [(score, 1), (reference, 1), (weights, 1)],
        dtype=np.float64,
        block=max(CACHE_VALUES // length, min(_FEWEST_SERIES, 16 * CACHE_VALUES // length)),
        threads=execution.thread_count(),
        out_core=(len(FIELDS),),
    )


def _compare_block(
    score: np.ndarray, reference: np.ndarray, weights: np.ndarray | None, *, test: Test
) -> np.ndarray:
    score, reference = (a.T.astype(np.float64, order="C") for a in (score, reference))
    totals = [score.sum(0), reference.sum(0)]
    common, count = np.broadcast_to(True, score.shape), np.full(score.shape[1], len(score))
    if weights is not None or np.isnan(totals).any():
        common = ~(np.isnan(score) | np.isnan(reference))
        common &= True if weights is None else weights.T > 0
        count = np.count_nonzero(common, axis=0)
        np.copyto(score, 0, where=~common)
        np.copyto(reference, 0, where=~common)
        if weights is not None:
            share = np.where(common, weights.T, 0.0)
            share *= count / share.sum(0)
        totals = [(a if weights is None else a * share).sum(0) for a in (score, reference)]
    skill = 1 - totals[0] / totals[1]
    series = np.subtract(score, reference, out=score)
    difference = (series if weights is None else series * share).sum(0) / count
    series -= difference
    if weights is not None:
        series *= share  # To first order, each case's part in the error of a weighted mean.

    p_value, reach = np.full((2, count.size), np.nan)
    testable = (count >= FEWEST_CASES) & np.isfinite(difference)
    for chosen, centred in _without_gaps(series, common, count, testable):
        p_value[chosen], reach[chosen] = test(centred, difference[chosen])
    return np.stack([difference, skill, difference - reach, difference + reach, p_value, count], -1)


def _without_gaps(
    series: np.ndarray, present: np.ndarray, count: np.ndarray, wanted: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The wanted series in groups of equal length, with their gaps closed."""
    for n in np.unique(count[wanted]):
        chosen = wanted & (count == n)
        group = series if chosen.all() else series[:, chosen]
        if n < len(series):
            group = group.T[present[:, chosen].T].reshape(-1, n).T
        yield chosen, group


def diebold_mariano(
    centred: np.ndarray, mean: np.ndarray, *, confidence: float, horizon: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The Diebold-Mariano test, with the correction of Harvey, Leybourne and Newbold."""
    n = len(centred)
    if horizon is not None and 2 * horizon > n:
        return np.full_like(mean, np.nan), np.full_like(mean, np.nan)
    squares = _lagged_products(centred, 0)
    h = _horizons(centred, squares) if horizon is None else np.full(mean.size, horizon)
    # (n - h)(n - h + 1) is n^2 times the square of the published correction factor.
    variance = (squares + 2 * _products_within(centred, h)) / ((n - h) * (n - h + 1.0))
    # A sum that is not positive comes from negative autocorrelation, which it is safe to ignore.
    variance = np.where(variance > 1e-9 * squares / n**2, variance, squares / (n * (n - 1.0)))
    error = np.sqrt(variance)
    horizons, which = np.unique(h, return_inverse=True)
    freedom = (n - 1) / (2 * horizons - 1) if horizon is None else np.array([n - 1])
    critical = scipy.special.stdtrit(freedom, (1 + confidence) / 2)
    p_value = 2 * scipy.special.stdtr(freedom[which], -_studentised(mean, error))
    return p_value, critical[which] * error


def _horizons(centred: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The first lag by which each series' memory has faded, were it an autoregression."""
    n = len(centred)
    correlation = np.nan_to_num(_lagged_products(centred, 1) / squares).clip(0, 1 - 1e-9)
    faded = np.ceil(math.log(_FADED) / np.log(correlation))
    return faded.clip(max(math.isqrt(n) // 3, 1), n // 4).astype(np.intp)


def _lagged_products(centred: np.ndarray, lag: int) -> np.ndarray:
    return np.einsum("ts,ts->s", centred[lag:], centred[: len(centred) - lag])


def _products_within(centred: np.ndarray, h: np.ndarray) -> np.ndarray:
    """The sum of the lagged products from lag 1 to ``h - 1``."""
    total, long = np.zeros(h.size), h > _FEW_LAGS
    for lag in range(1, h.max(initial=0, where=~long)):
        total += _lagged_products(centred, lag) * (lag < h)
    if long.any():
        centred = centred[:, long]
        running = np.cumsum(centred, axis=0)
        last = np.minimum(np.arange(len(centred))[:, None] + (h[long] - 1), len(centred) - 1)
        total[long] = np.einsum("ts,ts->s", centred, np.take_along_axis(running, last, 0) - running)
    return total


def _studentised(mean: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The size of the t statistic. No difference at all is no evidence of one."""
    return np.where(mean == 0, 0, np.abs(mean) / error)


def block_bootstrap(
    centred: np.ndarray,
    mean: np.ndarray,
    *,
    confidence: float,
    block_length: int | None,
    resamples: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The symmetric, studentised circular block bootstrap.

    The resamples depend only on the seed and the series, so chunks and threads change nothing.
    """
    if block_length is None:
        horizons = _horizons(centred, _lagged_products(centred, 0))
        lengths = np.minimum(_HORIZONS_IN_BLOCK * horizons, len(centred) // FEWEST_CASES)
    else:
        lengths = np.full(mean.size, block_length)
    p_value, reach = np.full((2, mean.size), np.nan)
    width = max(_MOST_RESAMPLED // resamples, 1)
    groups = (np.flatnonzero(lengths == length) for length in np.unique(lengths))
    for chosen in (group[i : i + width] for group in groups for i in range(0, group.size, width)):
        if (length := lengths[chosen[0]]) * FEWEST_CASES > len(centred):
            continue
        error, resampled = _resample(centred[:, chosen], length, resamples, seed)
        beyond = (resampled >= _studentised(mean[chosen], error)[:, None]).sum(axis=1)
        p_value[chosen] = (beyond + 1) / (resamples + 1)
        rank = math.ceil(round(confidence * (resamples + 1), 9)) - 1
        resampled.partition(rank, axis=1)
        reach[chosen] = np.where(error > 0, resampled[:, rank] * error, 0)
    return p_value, reach


def _resample(
    centred: np.ndarray, length: int, resamples: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' standard error, and the sizes of its resamples' t statistics."""
    n, blocks = len(centred), len(centred) // length
    running = np.cumsum(np.concatenate([centred[-1:], centred, centred[: length - 1]]), axis=0)
    sums = running[length:] - running[:-length]
    squares = sums**2
    error = np.sqrt(squares.mean(0) / (length * (n - 1)))

    resampled = np.empty((error.size, resamples))
    rng = np.random.default_rng(seed)
    batch = max(_MOST_RESAMPLED // blocks, 1)
    for first in range(0, resamples, batch):
        picks = _picks(rng, min(batch, resamples - first), blocks, n)
        total = picks @ sums
        spread = np.maximum(picks @ squares - total**2 / blocks, 0) * (blocks / (blocks - 1))
        resampled[:, first : first + batch] = _studentised(total, np.sqrt(spread)).T
    return error, resampled


def _picks(rng: np.random.Generator, rows: int, blocks: int, n: int) -> scipy.sparse.csr_array:
    """A matrix that sums, in each row, ``blocks`` blocks drawn with replacement."""
    starts = rng.integers(n, size=rows * blocks)
    return scipy.sparse.csr_array(
        (np.ones(starts.size), starts, np.arange(rows + 1) * blocks), shape=(rows, n)
    )


def adjust_for_discoveries(p_value: np.ndarray, *, ndim: int, execution: Execution) -> np.ndarray:
    """Benjamini-Hochberg p-values. A family is the tests made along the last ``ndim`` axes."""
    split = p_value.ndim - ndim
    families = p_value.reshape(math.prod(p_value.shape[:split]), math.prod(p_value.shape[split:]))
    order = np.argsort(families, axis=1)  # NaN comes last.
    tests = np.count_nonzero(~np.isnan(families), axis=1, keepdims=True)
    scaled = np.take_along_axis(families, order, 1) * tests / np.arange(1, families.shape[1] + 1)
    adjusted = np.empty_like(families)
    np.put_along_axis(adjusted, order, np.fmin.accumulate(scaled[:, ::-1], axis=1)[:, ::-1], 1)
    return adjusted.reshape(p_value.shape)
