"""Do the forecast's probabilities mean what they say?"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xwscore.labels.containers import node_by_node
from xwscore.labels.conventions import Labelled
from xwscore.scores.ensemble import Dims, Observations, Values
from xwscore.verify.calibration_sums import (
    CrpsDecomposition,
    PitHistogram,
    RankHistogram,
    Reliability,
    SpreadError,
)
from xwscore.weights import Weight

__all__ = ["crps_decomposition", "pit_histogram", "rank_histogram", "reliability", "spread_error"]


@node_by_node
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
    return RankHistogram(skipna=skipna)(obs, fcst, dim, weights, member_dim)


@node_by_node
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
    return PitHistogram(given=given, bins=bins, skipna=skipna)(obs, fcst, dim, weights, member_dim)


@node_by_node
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
    return Reliability(event=event, bins=bins, skipna=skipna)(obs, fcst, dim, weights, member_dim)


@node_by_node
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
    return SpreadError(skipna=skipna)(obs, fcst, dim, weights, member_dim)


@node_by_node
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
    return CrpsDecomposition()(obs, fcst, dim, weights, member_dim)
