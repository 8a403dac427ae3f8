"""The event, quantile and moment scores of distributions, and their part in calibration.

Each public function is a `xwscore.kernels.parametric.kernel.LawFunction`.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy

from xwscore.kernels.ensemble.cases import Cases, times
from xwscore.kernels.ensemble.events import both_events
from xwscore.kernels.ensemble.moments import dawid_sebastiani, error_spread
from xwscore.kernels.ensemble.quantiles import Levels, Quantiles, over_levels, pinball
from xwscore.kernels.parametric import nodes
from xwscore.kernels.parametric.law import OPEN, Law, on_batches
from xwscore.kernels.parametric.rows import patch, side_by_side, take
from xwscore.kernels.parametric.scores import crps, log_mean_weight
from xwscore.kernels.quadrature import integrate, panels_between
from xwscore.kernels.weights.base import WeightFunction

# Quadrature over levels runs between these logits. Beyond them a weight counts as constant.
_LOGITS = np.array([[-18.0, -9, -4, -1.5, 1.5, 4, 9, 18]])


def brier(law: Law, y: np.ndarray, event: WeightFunction) -> np.ndarray:
    """The square of the probability of what did not happen."""
    observed, event = both_events(event)
    happened = observed.weight(y) > 0
    wrong = patch(0.0, happened, log_mean_weight, law, y, event, True)
    return np.exp(2 * np.minimum(patch(wrong, ~happened, log_mean_weight, law, y, event), 0))


def at_levels(law: Law, y: np.ndarray, levels: Levels) -> np.ndarray:
    return pinball(law.quantile(levels.level) - y, levels.level)


def dss(law: Law, y: np.ndarray, weight_function: None) -> np.ndarray:
    error, variance = np.hsplit(moments(law, y, None), 2)
    return np.where(variance == np.inf, np.inf, dawid_sebastiani(error, variance))


def ess(law: Law, y: np.ndarray, weight_function: None) -> np.ndarray:
    error, variance = np.hsplit(moments(law, y, None), 2)
    mean = np.broadcast_to(law.moment(1, len(y)), y.shape)
    spread = (variance > 0) & (variance < np.inf)
    third = patch(0.0, spread, on_batches(_third_moment), law, mean)
    finite = np.isfinite(variance) & np.isfinite(third)
    return np.where(finite, error_spread(error, variance, third), np.inf)


def _third_moment(law: Law, mean: np.ndarray) -> np.ndarray:
    """About the mean. In logs, since far out the cubes overflow while their masses underflow."""
    parts = law.discretised(None, mean, 3)
    centre, total = mean - law.family.origin, np.zeros(len(mean))
    log_total = nodes.log_total(parts, len(mean))
    for part in parts:
        step, log_mass = part.x - centre[part.owner], part.log_mass[:, None] - log_total[part.owner]
        cubes = np.sign(step) * np.exp(3 * np.log(abs(step)) + log_mass + np.log(part.share))
        total += np.bincount(part.owner, np.where(part.share > 0, cubes, 0).sum(axis=1), len(mean))
    return total[:, None]


def moments(law: Law, y: np.ndarray, weight_function: None) -> np.ndarray:
    """The mean's error and the variance. Both are infinite where there is no mean."""
    mean, std = (law.moment(order, len(y)) for order in (1, 2))
    return np.where(np.isnan(mean), np.inf, side_by_side(len(y), mean - y, std**2))


def event_and_outcome(law: Law, y: np.ndarray, event: WeightFunction) -> np.ndarray:
    """As `xwscore.kernels.diagnostics.calibration.ensemble_event`."""
    probability = np.exp(np.minimum(log_mean_weight(law, y, event), 0))
    return side_by_side(len(y), probability, event.weight(y))


def pit(law: Law, y: np.ndarray, event: WeightFunction | None) -> np.ndarray:
    """As `xwscore.kernels.diagnostics.calibration.ensemble_pit`. Logs keep a far tail's digits."""
    z = law.snapped(y)
    if event is None:
        return side_by_side(len(y), law.tail(z, strict=True), law.tail(z), 1.0)
    whole, intervals = log_mean_weight(law, y, event), event.intervals() or []
    below = [law.log_mass(lower, np.minimum(upper, z), OPEN) for lower, upper in intervals]
    start = np.exp(functools.reduce(np.logaddexp, below) - whole)
    jump = np.exp(law.log_mass(z, z, (True, True)) - whole)
    standing = np.where((whole == -np.inf) & (event.weight(y) > 0), np.nan, event.weight(y))
    return side_by_side(len(y), np.minimum(start, 1), np.minimum(start + jump, 1), standing)


def qwcrps(law: Law, y: np.ndarray, weight: WeightFunction) -> np.ndarray:
    y = y.astype(np.float64, copy=False)
    if (intervals := weight.intervals()) is not None:
        return functools.reduce(np.add, (_on_levels(law, y, *ends) for ends in intervals))
    method = _over_counts if law.family.whole else _over_logits
    finite = np.isfinite(y)
    return patch(np.inf, finite, on_batches(method), law, y, weight)


def _on_levels(law: Law, y: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """Between two levels, it is the CRPS of the law censored at their quantiles, but for ends."""

    def score(law: Law, y: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        first, last = law.quantile(low), law.quantile(high)
        z = np.clip(y, first, last)
        inner = crps(law.censored(first, last), z, None)
        inner = inner - times(low**2, z - first) - times((1 - high) ** 2, last - z)
        slope = (high - low) * np.where(y > z, high + low, 2 - high - low)
        return np.where(np.isinf(y), np.inf, np.maximum(inner, 0) + slope * abs(y - z))

    low, high = (np.atleast_2d(np.clip(level, 0, 1)) for level in (low, high))
    return patch(np.zeros(y.shape), low < high, score, law, y, low, high)


def _over_logits(law: Law, y: np.ndarray, weight: WeightFunction) -> np.ndarray:
    def integrand(logits: np.ndarray, rows: np.ndarray) -> np.ndarray:
        level = scipy.special.expit(logits)
        loss = pinball(take(law, rows).quantile(level) - y[rows], level)
        return 2 * loss * weight.weight(level) * level * scipy.special.expit(-logits)

    turns = side_by_side(len(y), law.tail(y, strict=True), law.tail(y), *weight.knots())
    turns = scipy.special.logit(turns.clip(0, 1)).clip(_LOGITS.min(), _LOGITS.max())
    panels = panels_between(side_by_side(len(y), _LOGITS, turns))
    rounding: Any = 1e-15 * abs(y[:, 0])
    total = integrate(integrand, *panels, len(y), rtol=1e-10, atol=rounding)[:, None]
    rest = scipy.special.expit(_LOGITS.min())
    for low, high in ((0.0, rest), (1 - rest, 1.0)):
        level = np.array([[(low + high) / 2]])
        total += times(weight.weight(level), _on_levels(law, y, low, high))
    return total


def _over_counts(law: Law, y: np.ndarray, weight: WeightFunction) -> np.ndarray:
    """The counts are an ensemble whose members have weights."""
    parts = law.discretised(None, y, 0.5)
    owner = np.concatenate([np.repeat(part.owner, part.x.shape[1]) for part in parts])
    values = np.concatenate([part.x.ravel() for part in parts])
    mass = np.concatenate([(np.exp(part.log_mass)[:, None] * part.share).ravel() for part in parts])
    order = np.argsort(owner, kind="stable")
    rows = owner[order]
    columns = np.arange(rows.size) - np.searchsorted(rows, rows)
    x, q = np.zeros((2, len(y), columns.max() + 1))
    x[rows, columns], q[rows, columns] = values[order], mass[order]
    return over_levels(Quantiles(), Cases((y - law.family.origin)[:, 0], x, q), weight)[:, None]
