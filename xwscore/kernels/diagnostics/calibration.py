"""What each case contributes to a calibration diagnostic: the `Terms` of a tally."""

from __future__ import annotations

import numpy as np

from xwscore.kernels.blocks import as_float, distinct
from xwscore.kernels.diagnostics.tally import Binned, Contribution
from xwscore.kernels.ensemble.cases import Cases
from xwscore.kernels.ensemble.events import count, event_probability, settle
from xwscore.kernels.ensemble.moments import error_and_variance
from xwscore.kernels.weights.base import WeightFactory, WeightFunction
from xwscore.options import Execution

_DIGITS = 10  # A probability that is on a bin's edge to so many digits is on it.


def ensemble_pit(
    x: np.ndarray,
    y: np.ndarray,
    *parameters: np.ndarray,
    event: WeightFactory | None,
    skipna: bool,
) -> np.ndarray:
    """The ends of the stretch of (0, 1) that an observation's rank stands for, and its standing.

    M members make M + 1 equal stretches, and an observation that ties with members takes all the
    ranks that it could have. Given an event, only the members inside it count.
    """
    cases, missing = settle(Cases(as_float(y), as_float(x), skipna=skipna))
    x, y = cases.x, cases.y[:, None]
    members = x.shape[1] if cases.q is None else count(cases.q > 0)
    below, through = x < y, x <= y
    standing = np.where(missing, np.nan, 1.0)
    if event is not None:
        weight_function = _weight_function(event, parameters)
        inside = weight_function.weight(x) > 0
        members, below, through = count(inside), below & inside, through & inside
        standing *= weight_function.weight(y)[:, 0]
        standing[(members == 0) & (standing > 0)] = np.nan
    return np.stack(
        [count(below) / (members + 1), (count(through) + 1) / (members + 1), standing], 1
    )


def histogram_terms(pit: np.ndarray, *, bins: int) -> Contribution:
    """Each bin's share of a stretch, given as its two ends and its standing."""
    lower, upper = (np.round(pit[:, end] * bins, _DIGITS) for end in (0, 1))
    first = _bin_of(lower, bins)
    if not (wide := upper > first + 1).any():
        return Binned(first, [1.0]), pit[:, 2]
    shares = np.zeros((first.size, bins))
    shares[np.arange(first.size), first] = 1
    edges = np.clip(np.arange(bins + 1.0), lower[wide, None], upper[wide, None])
    shares[wide] = np.diff(edges, axis=1) / (upper - lower)[wide, None]
    return shares, pit[:, 2]


def ensemble_event(
    x: np.ndarray, y: np.ndarray, *parameters: np.ndarray, event: WeightFactory, skipna: bool
) -> np.ndarray:
    """The probability of an event, and whether it happened."""
    weight_function = _weight_function(event, parameters)
    probability, cases = event_probability(
        Cases(as_float(y), as_float(x), skipna=skipna), weight_function
    )
    return np.concatenate(
        np.broadcast_arrays(probability, weight_function.weight(cases.y[:, None])), 1
    )


def reliability_terms(pairs: np.ndarray, *, bins: int) -> Contribution:
    """1, the probability and the outcome, each in the probability's bin."""
    chosen = _bin_of(np.round(pairs[:, 0] * bins, _DIGITS), bins)
    return Binned(chosen, [1.0, *pairs.T]), _standing(pairs[:, 0] + pairs[:, 1])


def ensemble_moments(x: np.ndarray, y: np.ndarray, *, skipna: bool) -> np.ndarray:
    """The mean's error, and the squared error that a calibrated ensemble of this spread expects."""
    cases = Cases(as_float(y), as_float(x), skipna=skipna).settled()
    error, variance = error_and_variance(cases)
    members = np.float64(x.shape[1]) if cases.q is None else count(cases.q > 0)
    return np.stack([error, variance * ((members + 1) / (members - 1))], 1)


def spread_error_terms(moments: np.ndarray) -> Contribution:
    """The squared error, and its expectation."""
    terms = np.stack([moments[:, 0] ** 2, moments[:, 1]], 1)
    return terms, _standing(terms[:, 0] + terms[:, 1])


def hersbach_terms(x: np.ndarray, y: np.ndarray) -> Contribution:
    """How much of each gap between members lies below the observation, and how much above it.

    The M + 1 gaps include the two outside the ensemble. Two last terms say whether the
    observation is in one of those.
    """
    errors = np.subtract(x, y[:, None], dtype=np.float64, order="C")
    errors.sort(axis=1)
    size = x.shape[1]
    terms = np.zeros((len(x), 2 * size + 4))
    under, over = np.minimum(errors, 0), np.maximum(errors, 0)
    np.subtract(under[:, 1:], under[:, :-1], out=terms[:, 1:size])
    terms[:, size], terms[:, size + 1] = -under[:, -1], over[:, 0]
    np.subtract(over[:, 1:], over[:, :-1], out=terms[:, size + 2 : 2 * size + 1])
    terms[:, -2], terms[:, -1] = errors[:, 0] > 0, errors[:, -1] < 0
    return terms, _standing(errors[:, -1])


def climatological_crps(
    y: np.ndarray, weights: np.ndarray, *, ndim: int, execution: Execution
) -> np.ndarray:
    """The mean CRPS of the weighted distribution of the values along the last ``ndim`` axes."""
    y, weights = np.broadcast_arrays(y, weights)
    shape = (*y.shape[: y.ndim - ndim], int(np.prod(y.shape[y.ndim - ndim :])))
    y, weights = y.reshape(shape), weights.reshape(shape)
    y = np.where(weights > 0, y.astype(np.float64), np.nan)
    order = np.argsort(y, axis=-1)
    y, weights = np.take_along_axis(y, order, -1), np.take_along_axis(weights, order, -1)
    running = np.cumsum(np.where(np.isnan(y), 0.0, weights), axis=-1)
    with np.errstate(invalid="ignore"):
        below = running[..., :-1] / running[..., -1:]
        return np.nansum(np.diff(y, axis=-1) * below * (1 - below), axis=-1)


def _weight_function(event: WeightFactory, parameters: tuple[np.ndarray, ...]) -> WeightFunction:
    return event(*(distinct(parameter)[:, None] for parameter in parameters))


def _bin_of(scaled: np.ndarray, bins: int) -> np.ndarray:
    return np.fmin(np.fmax(scaled, 0), bins - 1).astype(np.intp)


def _standing(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), np.nan, 1.0)
