"""The variogram score, plain and weighted."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xwscore.kernels.ensemble.variogram import Variogram
from xwscore.labels.apply import Argument
from xwscore.labels.lags import lags_of
from xwscore.scores.ensemble import (
    OUTCOME,
    PLAIN,
    RESCALED,
    THRESHOLD,
    Dims,
    Forecast,
    NotNegative,
    Observations,
    Score,
    Values,
    estimator,
    positive_number,
    score_ensemble,
)
from xwscore.scores.traits import Traits, declares
from xwscore.weights import Weight

__all__ = ["owvs", "twvs", "vrvs", "vs"]

_VS = Traits(
    name="vs", title="variogram score", multivariate=True, estimators=("empirical", "fair")
)

MaxLag = Mapping[Any, int] | int | None


@declares(_VS)
def vs(
    obs: Observations,
    fcst: Forecast,
    *,
    vector_dims: Dims,
    p: float = 0.5,
    pair_weights: Values = None,
    max_lag: MaxLag = None,
    fair: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The variogram score, which judges the dependence between components. Lower is better.

    .. math:: \sum_{k,l} h_{kl} \Big(\sum_i q_i |x_{ik} - x_{il}|^p - |y_k - y_l|^p\Big)^2

    Parameters
    ----------
    obs, fcst, vector_dims, fair, member_dim, member_weights, skipna
        As in `es`.
    p : float
        The order of the variogram.
    pair_weights : array or DataArray, optional
        The weights h of the ordered pairs, 1 by default. An array is d x d, with the components
        flattened in the order of ``vector_dims``. A DataArray holds each vector dimension twice
        (``station``, ``station_2``), and is aligned by label.
    max_lag : dict or int, optional
        Keep only the pairs within so many grid steps along each named dimension, as in
        ``{"lat": 3, "lon": 3}``. A number serves every vector dimension, and a global longitude
        wraps around. Vectors of more than 100,000 components need it.

    Returns
    -------
    DataArray or Dataset
        One score for each vector, lazy if any argument is.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.vs(obs, fcst, vector_dims="site")), 4)
    0.1716
    """
    return score_ensemble(
        _vs(p, pair_weights, max_lag, fair),
        PLAIN,
        obs,
        fcst,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(THRESHOLD.of(_VS))
def twvs(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    p: float = 0.5,
    pair_weights: Values = None,
    max_lag: MaxLag = None,
    fair: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The threshold-weighted variogram score: `vs` of the chained members and observation.

    .. math:: \mathrm{VS}(v(x), v(y))

    An elementwise ``weight`` chains each component. The other parameters are those of `vs`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.twvs(obs, fcst, xw.weights.above(2), vector_dims="site")), 4)
    0.0
    """
    return score_ensemble(
        _vs(p, pair_weights, max_lag, fair),
        THRESHOLD,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(OUTCOME.of(_VS))
def owvs(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    p: float = 0.5,
    pair_weights: Values = None,
    max_lag: MaxLag = None,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The outcome-weighted variogram score, which is NaN where no member has any weight.

    .. math:: w(y) \, \mathrm{VS}(F_w, y), \qquad F_w \text{ has the weights } q_i w(x_i)

    An elementwise ``weight`` is multiplied over the components. The other parameters are those
    of `vs`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.owvs(obs, fcst, xw.weights.above(0), vector_dims="site")), 4)
    0.6863
    """
    return score_ensemble(
        _vs(p, pair_weights, max_lag),
        OUTCOME,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(RESCALED.of(_VS))
def vrvs(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    p: float = 0.5,
    pair_weights: Values = None,
    max_lag: MaxLag = None,
    centre: Values = 0.0,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The vertically re-scaled variogram score, which stays defined where `owvs` does not.

    It is the formula of `vrcrps` with the kernel of `vs`. ``centre`` is a number, a vector or a
    DataArray, and the other parameters are those of `owvs`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.vrvs(obs, fcst, xw.weights.above(0), vector_dims="site")), 4)
    0.3431
    """
    return score_ensemble(
        _vs(p, pair_weights, max_lag),
        RESCALED,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        centre=centre,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


def _vs(p: float, pair_weights: Values, max_lag: MaxLag, fair: bool = False) -> Score:
    order = positive_number(p, "p")

    def rule(fcst: xr.DataArray, dims: tuple[Hashable, ...]) -> Variogram:
        return Variogram(lags_of(fcst, dims, max_lag), order, bool(fair))

    own = Argument("pair_weights", pair_weights, check=NotNegative("pair_weights"))
    attrs = {"estimator": estimator(fair), "p": p, "pair_weights": pair_weights, "max_lag": max_lag}
    return Score(_VS, rule, 2 * order, attrs, own, own_pairs=True)
