"""Do the forecast's probabilities mean what they say?"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xwscore.dist import Distribution
from xwscore.kernels.diagnostics import calibration as kernels
from xwscore.kernels.parametric import derived
from xwscore.labels.align import align_to
from xwscore.labels.apply import Argument, apply_kernel
from xwscore.labels.conventions import Labelled
from xwscore.labels.results import describe
from xwscore.scores.ensemble import Dims, Observations, Values
from xwscore.scores.events import as_event
from xwscore.verify.comparison import require_integer
from xwscore.verify.tally import TERM, Pair, Summary, Sums, diagnose
from xwscore.weights import Weight

__all__ = ["crps_decomposition", "pit_histogram", "rank_histogram", "reliability", "spread_error"]


def rank_histogram(
    obs: Observations,
    fcst: Labelled,
    dim: Dims | None = None,
    *,
    weights: xr.DataArray | None = None,
    member_dim: Hashable | None = None,
    skipna: bool = False,
) -> xr.Dataset:
    """How often the observation takes each rank among the members. Calibrated is flat.

    An observation that ties with k members, as on a dry day, gives 1 / (k + 1) to each rank that
    it could have. Nothing is random.

    Parameters
    ----------
    obs, fcst : DataArray or Dataset
        As in `crps`. Lazy data give a lazy result.
    dim : str or list of str, optional
        The dimensions to count over. By default, all those of ``obs`` and ``fcst``.
    weights : DataArray, optional
        Weights of the cases, as in `summarize`.
    member_dim : hashable, optional
        As in `crps`.
    skipna : bool
        Rank among the members that are not NaN, and spread that rank evenly over the ranks of
        the whole ensemble that it stands for. Otherwise such a case is missing.

    Returns
    -------
    Dataset
        ``frequency``, which sums to 1 along ``rank`` (1 is below all members), with ``n_scored``
        and ``n_missing``. For Datasets, each variable ``x`` gives ``x_frequency`` and so on.

    Examples
    --------
    >>> fcst = xr.DataArray([0.0, 0.0, 3.0], dims="member")
    >>> xw.rank_histogram(xr.DataArray([0.0, 5.0], dims="time"), fcst).frequency.values.round(3)
    array([0.167, 0.167, 0.167, 0.5  ])
    """

    _require_ensemble(fcst, "A rank histogram", "Use pit_histogram.")

    def histogram(pair: Pair) -> xr.Dataset:
        ranks = pair.members + 1
        labels = ("rank", np.arange(1, ranks + 1), {"long_name": "rank of the observation"})
        return _histogram(pair, "rank", ranks, None).assign_coords(rank=labels)

    options: Any = {"weights": weights, "member_dim": member_dim, "skipna": skipna}
    return diagnose(histogram, obs, fcst, dim, summary=_pit(None), **options)


def _require_ensemble(fcst: Any, diagnostic: str, advice: str) -> None:
    if isinstance(fcst, Distribution):
        raise TypeError(f"{diagnostic} needs an ensemble, and fcst is a distribution. {advice}")


def pit_histogram(
    obs: Observations,
    fcst: Any,
    dim: Dims | None = None,
    *,
    given: Weight | Values = None,
    bins: int = 10,
    weights: xr.DataArray | None = None,
    member_dim: Hashable | None = None,
    skipna: bool = False,
) -> xr.Dataset:
    r"""The histogram of the probability integral transform F(y). Calibrated is flat.

    Where the observation falls on a point mass, the case is spread evenly over the jump of F. An
    ensemble's M + 1 ranks each stand for an equal stretch of (0, 1), so any ``bins`` will do.

    With ``given=above(t)`` it is the conditional PIT histogram, of the cases with y > t:

    .. math:: \frac{F(y) - F(t)}{1 - F(t)}

    That too is flat for a calibrated forecast, which the plain histogram of those cases is not.

    Parameters
    ----------
    obs, fcst
        As in `crps`: an ensemble or a distribution.
    given : Weight, number, list or DataArray, optional
        An event, as in `brier`. The cases where it did not happen are in neither count. Those
        where it happened against a forecast probability of 0 are missing.
    bins : int
        The number of equal bins.
    dim, weights, member_dim, skipna
        As in `rank_histogram`.

    Returns
    -------
    Dataset
        ``frequency``, which sums to 1 along ``pit`` (the bins' centres), with ``n_scored`` and
        ``n_missing``.

    Examples
    --------
    >>> fcst = xr.DataArray([0.0, 0.0, 3.0], dims="member")
    >>> xw.pit_histogram(0.0, fcst, bins=2).frequency.values.round(3)
    array([0.667, 0.333])
    """
    require_integer("bins", bins, 1)
    event = None if given is None else as_event(given)

    def histogram(pair: Pair) -> xr.Dataset:
        name = "PIT" if event is None else "conditional PIT"
        result = _histogram(pair, "pit", bins, event)
        return result.assign_coords(pit=_centres("pit", bins, name))

    options: Any = {"weights": weights, "member_dim": member_dim, "skipna": skipna}
    return diagnose(histogram, obs, fcst, dim, summary=_pit(event), event=event, **options)


def _pit(event: Weight | None) -> Summary:
    weight_function = None if event is None else event.weight_function
    return Summary(3, partial(kernels.ensemble_pit, event=weight_function), derived.pit)


def _histogram(pair: Pair, dim: Hashable, bins: int, event: Weight | None) -> xr.Dataset:
    sums = pair.tally(partial(kernels.histogram_terms, bins=bins), bins)
    frequency = sums.means(slice(bins), dim)
    return sums.beside(describe(frequency, "frequency", "relative frequency", "1", event=event))


def _centres(dim: str, bins: int, long_name: str) -> xr.Variable:
    return xr.Variable(dim, (np.arange(bins) + 0.5) / bins, {"long_name": long_name, "units": "1"})


def reliability(
    obs: Observations,
    fcst: Any,
    event: Weight | Values,
    dim: Dims | None = None,
    *,
    bins: int = 10,
    weights: xr.DataArray | None = None,
    member_dim: Hashable | None = None,
    skipna: bool = False,
) -> xr.Dataset:
    """How often an event happens for each probability given to it: a reliability diagram's data.

    Parameters
    ----------
    obs, fcst
        As in `crps`: an ensemble or a distribution.
    event : Weight, number, list or DataArray
        As in `brier`.
    bins : int
        The number of equal bins of probability. Each holds its lower edge, and the last holds 1.
    dim, weights, member_dim, skipna
        As in `rank_histogram`.

    Returns
    -------
    Dataset
        Along ``bin``: the mean ``forecast_probability`` and the ``observed_frequency``, which
        are equal for a reliable forecast and NaN in an empty bin, and the bin's share of the
        cases, ``frequency``. Also ``n_scored`` and ``n_missing``.

    Examples
    --------
    >>> fcst = xr.DataArray([[0, 0], [0, 9], [9, 9]], dims=("time", "member"))
    >>> diagram = xw.reliability(xr.DataArray([0, 0, 9], dims="time"), fcst, 5, bins=2)
    >>> diagram.forecast_probability.values, diagram.observed_frequency.values
    (array([0.  , 0.75]), array([0. , 0.5]))
    """
    require_integer("bins", bins, 1)
    event = as_event(event)

    def diagram(pair: Pair) -> xr.Dataset:
        sums = pair.tally(partial(kernels.reliability_terms, bins=bins), 3 * bins)
        share, said, seen = (sums.means(slice(i * bins, (i + 1) * bins), "bin") for i in range(3))
        used = share.copy(data=np.where(share.data > 0, share.data, np.nan))
        return sums.beside(
            describe(said / used, "forecast_probability", "forecast probability", "1", event=event),
            describe(seen / used, "observed_frequency", "observed frequency", "1", event=event),
            describe(share, "frequency", "share of the forecasts", "1", event=event),
        ).assign_coords(bin=_centres("bin", bins, "centre of the bin of probability"))

    summary = Summary(
        2, partial(kernels.ensemble_event, event=event.weight_function), derived.event_and_outcome
    )
    options: Any = {"weights": weights, "member_dim": member_dim, "skipna": skipna}
    return diagnose(diagram, obs, fcst, dim, summary=summary, event=event, **options)


def spread_error(
    obs: Observations,
    fcst: Any,
    dim: Dims | None = None,
    *,
    weights: xr.DataArray | None = None,
    member_dim: Hashable | None = None,
    skipna: bool = False,
) -> xr.Dataset:
    r"""The forecast's spread against the error of its mean. Calibrated has a ratio of 1.

    .. math::

        \text{spread}^2 = \overline{\tfrac{M + 1}{M} s^2}, \qquad
        \text{error}^2 = \overline{(\bar x - y)^2}

    :math:`s^2` is the variance of the M members, on M - 1 degrees of freedom, and its factor
    allows for the noise in their mean. A distribution gives its own variance.

    Parameters
    ----------
    obs, fcst
        As in `crps`: an ensemble or a distribution.
    dim, weights, member_dim
        As in `rank_histogram`.
    skipna : bool
        Leave out the members that are NaN. A case of fewer than two members is missing.

    Returns
    -------
    Dataset
        ``spread``, ``error`` and their ``ratio``, which is below 1 for an overconfident
        forecast. Also ``n_scored`` and ``n_missing``.

    Examples
    --------
    >>> result = xw.spread_error(4.0, xr.DataArray([1.0, 3.0], dims="member"))
    >>> round(float(result.spread), 3), float(result.error)
    (1.732, 2.0)
    """

    def ratio(pair: Pair) -> xr.Dataset:
        sums = pair.tally(kernels.spread_error_terms, 2)
        error, spread = sums.means(0) ** 0.5, sums.means(1) ** 0.5
        return sums.beside(
            describe(spread, "spread", "spread", pair.units),
            describe(error, "error", "root mean square error of the mean", pair.units),
            describe(spread / error.where(error > 0), "ratio", "spread-error ratio", "1"),
        )

    summary = Summary(2, kernels.ensemble_moments, derived.moments)
    options: Any = {"weights": weights, "member_dim": member_dim, "skipna": skipna}
    return diagnose(ratio, obs, fcst, dim, summary=summary, **options)


def crps_decomposition(
    obs: Observations,
    fcst: Labelled,
    dim: Dims | None = None,
    *,
    weights: xr.DataArray | None = None,
    member_dim: Hashable | None = None,
) -> xr.Dataset:
    r"""Hersbach's decomposition of an ensemble's mean CRPS.

    .. math:: \text{CRPS} = \text{reliability} - \text{resolution} + \text{uncertainty}

    With :math:`g_i` the mean gap between the members i and i + 1, and :math:`o_i` the share of it
    that lies above the observation, the reliability is :math:`\sum_i g_i (o_i - i / M)^2`.

    Parameters
    ----------
    obs, fcst, dim, weights, member_dim
        As in `rank_histogram`. A case with a NaN member is missing. The observations along ``dim``
        are sorted in one task, so they must fit in memory; the members need not.

    Returns
    -------
    Dataset
        ``crps``; ``reliability``, the part that calibration could remove; ``potential``, the
        rest; ``uncertainty``, the CRPS of the observations' own distribution; and ``resolution``,
        the uncertainty less the potential. Also ``n_scored`` and ``n_missing``.

    Examples
    --------
    >>> fcst = xr.DataArray([[1.0, 3.0], [2.0, 4.0]], dims=("time", "member"))
    >>> parts = xw.crps_decomposition(xr.DataArray([2.0, 6.0], dims="time"), fcst)
    >>> [float(parts[name]) for name in ("crps", "reliability", "resolution", "uncertainty")]
    [1.5, 0.625, 0.125, 1.0]
    """
    _require_ensemble(fcst, "Hersbach's decomposition", "Pass fcst.sample(size).")

    def decomposition(pair: Pair) -> xr.Dataset:
        size = pair.members
        sums = pair.tally(kernels.hersbach_terms, 2 * size + 4)
        crps, unreliable = _hersbach(sums, size)
        values = _uncertainty(pair).variable.transpose(*crps.dims).data
        uncertainty = crps.copy(data=values).where(crps.notnull())
        potential = crps - unreliable
        return sums.beside(
            describe(crps, "crps", "continuous ranked probability score", pair.units),
            describe(unreliable, "reliability", "reliability", pair.units),
            describe(uncertainty - potential, "resolution", "resolution", pair.units),
            describe(uncertainty, "uncertainty", "uncertainty", pair.units),
            describe(potential, "potential", "potential CRPS", pair.units),
        )

    return diagnose(decomposition, obs, fcst, dim, weights=weights, member_dim=member_dim)


def _hersbach(sums: Sums, size: int) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean CRPS and its reliability."""
    below, above = sums.means(slice(size + 1)), sums.means(slice(size + 1, 2 * size + 2))
    level = xr.DataArray(np.arange(size + 1) / size, dims=TERM)
    crps = (below * level**2 + above * (1 - level) ** 2).sum(TERM, skipna=False)
    width = (below + above).isel({TERM: slice(1, -1)})
    excess = (above * (1 - level) - below * level).isel({TERM: slice(1, -1)})
    inner = (excess**2 / width.where(width > 0)).sum(TERM)
    # Outside the ensemble, g is the mean distance of the outliers and o their frequency.
    low, high = sums.means(2 * size + 2), sums.means(2 * size + 3)
    return crps, inner + above.isel({TERM: 0}) * low + below.isel({TERM: -1}) * high


def _uncertainty(pair: Pair) -> xr.DataArray:
    complete = pair.arrays["fcst"].notnull().all([pair.core])
    obs = align_to(complete, pair.arrays["obs"], "obs")
    values = obs.variable.where(complete.variable)
    obs = xr.DataArray(values, {**obs.indexes, **complete.indexes}, values.dims)
    dims = tuple(pair.dims)
    return apply_kernel(
        partial(kernels.climatological_crps, ndim=len(dims)),
        [Argument("obs", obs, dims), Argument("weights", pair.weights, dims)],
        dtype=np.float64,
    )
