"""Each weighting of the CRPS and the log score, for any distribution and any weight.

Every function takes a distribution, observations that may be float32, and a weight function.
"""

from __future__ import annotations

import functools

import numpy as np

from xwscore.kernels.ensemble.cases import times
from xwscore.kernels.ensemble.weightings import with_complement
from xwscore.kernels.parametric import crps as integral
from xwscore.kernels.parametric import nodes
from xwscore.kernels.parametric.family import UNKNOWN
from xwscore.kernels.parametric.predictive import CLOSED, OPEN, Predictive, on_batches
from xwscore.kernels.parametric.rows import patch
from xwscore.kernels.weights.base import WeightFunction
from xwscore.kernels.weights.intervals import Between, Indicator
from xwscore.kernels.weights.smooth import Smooth


def crps(fcst: Predictive, y: np.ndarray, weight_function: None) -> np.ndarray:
    return integral.crps(fcst, y.astype(np.float64, copy=False))


def twcrps(fcst: Predictive, y: np.ndarray, weight_function: WeightFunction) -> np.ndarray:
    """On an interval, it is the CRPS of the censored distribution at the clipped observation."""
    y = y.astype(np.float64, copy=False)
    if not isinstance(weight_function, Indicator):
        return integral.crps(fcst, y, weight_function)

    def on_interval(
        fcst: Predictive, y: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        return integral.crps(fcst.censored(lower, upper), np.clip(y, lower, upper))

    none = np.zeros(y.shape)
    scores = (
        patch(none, a < b, on_interval, fcst, y, a, b) for a, b in weight_function.intervals()
    )
    return functools.reduce(np.add, scores)


def chained_twcrps(fcst: Predictive, y: np.ndarray, weight_function: WeightFunction) -> np.ndarray:
    return integral.chained_crps(fcst, y.astype(np.float64, copy=False), weight_function)


def owcrps(fcst: Predictive, y: np.ndarray, weight_function: WeightFunction) -> np.ndarray:
    """w(y) times the CRPS of the distribution reweighted by w. NaN where that has no mass."""
    w, y = weight_function.weight(y), y.astype(np.float64, copy=False)

    def undefined(fcst: Predictive, y: np.ndarray, weight_function: WeightFunction) -> np.ndarray:
        return np.where(log_mean_weight(fcst, y, weight_function) > -np.inf, 0.0, np.nan)

    score = patch(UNKNOWN, w > 0, _reweighted_crps, fcst, y, weight_function)
    return times(w, patch(score, w == 0, undefined, fcst, y, weight_function))


def complemented_owcrps(
    fcst: Predictive, y: np.ndarray, weight_function: WeightFunction
) -> np.ndarray:
    w, y = weight_function.weight(y), y.astype(np.float64, copy=False)
    mass = np.exp(log_mean_weight(fcst, y, weight_function))
    return with_complement(w, mass, patch(0.0, w > 0, _reweighted_crps, fcst, y, weight_function))


def vrcrps(
    fcst: Predictive, y: np.ndarray, weight_function: WeightFunction, centre: np.ndarray
) -> np.ndarray:
    """w A S(y) + (A - w) (A S(centre) - w abs(y - centre)), as for an ensemble.

    Here w = w(y), A is the mean weight, and S the CRPS of the reweighted distribution.
    """
    w, y = weight_function.weight(y), y.astype(np.float64, copy=False)
    mass = np.broadcast_to(np.exp(log_mean_weight(fcst, y, weight_function)), y.shape)
    observed, central = (
        patch(0.0, needed, _reweighted_crps, fcst, np.broadcast_to(z, y.shape), weight_function)
        for z, needed in ((y, w * mass > 0), (centre, (mass > 0) & (mass != w)))
    )
    score = w * mass * observed + times(mass - w, mass * central - times(w, abs(y - centre)))
    endless = np.isinf(observed) | np.isinf(central) | np.isinf(mass)
    return np.where(endless, np.inf, np.maximum(score, 0))


def logs(fcst: Predictive, y: np.ndarray, weight_function: None) -> np.ndarray:
    return 0.0 - fcst.log_likelihood(fcst.snapped(y))


def conditional_logs(
    fcst: Predictive, y: np.ndarray, weight_function: WeightFunction
) -> np.ndarray:
    """-w(y) log f(y) + w(y) log W."""
    w, plain = weight_function.weight(y), logs(fcst, y, None)
    log_mass = patch(0.0, (w > 0) & (plain < np.inf), log_mean_weight, fcst, y, weight_function)
    return times(w, plain + log_mass) + 0.0


def censored_logs(fcst: Predictive, y: np.ndarray, weight_function: WeightFunction) -> np.ndarray:
    """-w(y) log f(y) - (1 - w(y)) log(1 - W)."""
    rest = np.exp(weight_function.log_complement(y))
    log_mass = patch(0.0, rest > 0, _log_unweighted_mass, fcst, y, weight_function)
    return (
        times(weight_function.weight(y), logs(fcst, y, None))
        - times(rest, np.minimum(log_mass, 0))
        + 0.0
    )


def _log_unweighted_mass(
    fcst: Predictive, y: np.ndarray, weight_function: WeightFunction
) -> np.ndarray:
    """log(1 - W), from whichever of W and 1 - W is the smaller, since only that has its digits."""

    def from_weight(fcst: Predictive, y: np.ndarray, weight_function: WeightFunction) -> np.ndarray:
        return np.log1p(-np.exp(np.minimum(log_mean_weight(fcst, y, weight_function), 0)))

    half = -np.log(2)
    if isinstance(weight_function, Indicator | Smooth):  # Rare events are usual, so W comes first.
        logs = from_weight(fcst, y, weight_function)
        return patch(logs, logs < half, log_mean_weight, fcst, y, weight_function, True)
    # Only the integral of the complement checks that a user's weight is at most 1.
    logs = log_mean_weight(fcst, y, weight_function, True)
    return patch(logs, logs > half, from_weight, fcst, y, weight_function)


def log_mean_weight(
    fcst: Predictive, y: np.ndarray, weight_function: WeightFunction, complement: bool = False
) -> np.ndarray:
    """log W, or log(1 - W). y is only a hint of where to look."""
    if isinstance(weight_function, Indicator):
        intervals, closed = (
            (weight_function.gaps(), CLOSED) if complement else (weight_function.intervals(), OPEN)
        )
        return functools.reduce(np.logaddexp, (fcst.log_mass(*ends, closed) for ends in intervals))

    def numerically(fcst: Predictive, y: np.ndarray, weight_function: WeightFunction) -> np.ndarray:
        return nodes.log_total(fcst.discretised(weight_function, y, 0, complement), len(y))

    known = (
        fcst.family.log_mean_weight(weight_function, complement) if fcst.untouched().any() else None
    )
    known = np.broadcast_to(
        UNKNOWN if known is None else np.where(fcst.untouched(), known, np.nan), y.shape
    )
    return patch(
        known, np.isnan(known), on_batches(numerically), fcst, y.astype(np.float64), weight_function
    )


def _reweighted_crps(
    fcst: Predictive, y: np.ndarray, weight_function: WeightFunction
) -> np.ndarray:
    """On an interval, it is the CRPS of the truncated distribution."""
    if isinstance(weight_function, Between):

        def truncated(
            fcst: Predictive, y: np.ndarray, weight_function: Between, mass: np.ndarray
        ) -> np.ndarray:
            return integral.crps(
                fcst.restricted(*weight_function.intervals()[0], OPEN).scaled(-mass), y
            )

        mass = np.broadcast_to(log_mean_weight(fcst, y, weight_function), y.shape)
        return patch(UNKNOWN, mass > -np.inf, truncated, fcst, y, weight_function, mass)
    return on_batches(_on_nodes)(fcst, y, weight_function)


def _on_nodes(fcst: Predictive, y: np.ndarray, weight_function: WeightFunction) -> np.ndarray:
    pivot = np.where(np.isfinite(y), y, fcst.family.origin)
    if isinstance(weight_function, Indicator):
        pieces = (fcst.restricted(*ends, OPEN) for ends in weight_function.intervals())
        parts = [part for piece in pieces for part in piece.discretised(None, pivot, 0.5)]
    else:
        parts = fcst.discretised(weight_function, pivot, 0.5)
    return nodes.crps(parts, y - fcst.family.origin)
