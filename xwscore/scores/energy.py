"""The energy score, plain and weighted."""

from __future__ import annotations

from collections.abc import Hashable

from xwscore.kernels.ensemble.distance import Distance
from xwscore.labels.apply import Argument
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
    score_ensemble,
)
from xwscore.scores.traits import Traits, declares
from xwscore.weights import Weight

__all__ = ["es", "owes", "twes", "vres"]

_ES = Traits(name="es", title="energy score", multivariate=True, estimators=("empirical", "fair"))


@declares(_ES)
def es(
    obs: Observations,
    fcst: Forecast,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    fair: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The energy score, which is the CRPS of vectors. Lower is better.

    .. math::

        \sum_i q_i \|x_i - y\| - \tfrac12 \sum_{i,j} q_i q_j \|x_i - x_j\|,
        \qquad \|u\|^2 = \sum_k c_k u_k^2

    Parameters
    ----------
    obs, fcst, fair, member_dim, member_weights
        As in `crps`.
    vector_dims : hashable or iterable of hashable
        The dimensions that make up one vector, such as ``["lat", "lon"]``.
    component_weights : DataArray or array, optional
        The weights c, such as `area_weights`. They are not scaled, and are 1 by default.
    skipna : bool
        Leave out the components that the observation or all members lack, and then the members
        that still have gaps. Otherwise any NaN makes its case score NaN.

    Returns
    -------
    DataArray or Dataset
        One score for each vector, lazy if any argument is.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.es(obs, fcst, vector_dims="site")), 4)
    1.1702
    """
    return score_ensemble(
        _es(component_weights, fair),
        PLAIN,
        obs,
        fcst,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(THRESHOLD.of(_ES))
def twes(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    fair: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The threshold-weighted energy score: `es` of the chained members and observation.

    .. math:: \mathrm{ES}(v(x), v(y))

    An elementwise ``weight`` chains each component. The other parameters are those of `es`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.twes(obs, fcst, xw.weights.above(2), vector_dims="site")), 4)
    1.0
    """
    return score_ensemble(
        _es(component_weights, fair),
        THRESHOLD,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(OUTCOME.of(_ES))
def owes(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The outcome-weighted energy score, which is NaN where no member has any weight.

    .. math:: w(y) \, \mathrm{ES}(F_w, y), \qquad F_w \text{ has the weights } q_i w(x_i)

    An elementwise ``weight`` is multiplied over the components. The other parameters are those
    of `es`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.owes(obs, fcst, xw.weights.above(0), vector_dims="site")), 4)
    3.1623
    """
    return score_ensemble(
        _es(component_weights),
        OUTCOME,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(RESCALED.of(_ES))
def vres(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    centre: Values = 0.0,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The vertically re-scaled energy score, which stays defined where `owes` does not.

    It is the formula of `vrcrps` with the kernel of `es`. ``centre`` is a number, a vector or a
    DataArray, and the other parameters are those of `owes`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.vres(obs, fcst, xw.weights.above(0), vector_dims="site")), 4)
    1.5811
    """
    return score_ensemble(
        _es(component_weights),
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


def _es(component_weights: Values, fair: bool = False) -> Score:
    own = Argument("component_weights", component_weights, check=NotNegative("component_weights"))
    attrs = {"estimator": estimator(fair), "component_weights": component_weights}
    return Score(_ES, Distance(bool(fair)), 1, attrs, own)
