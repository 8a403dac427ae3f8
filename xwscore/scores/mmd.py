"""The maximum mean discrepancy score, plain and weighted."""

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
    positive_number,
    score_ensemble,
)
from xwscore.scores.traits import Traits, declares
from xwscore.weights import Weight

__all__ = ["mmds", "owmmds", "twmmds", "vrmmds"]

_MMDS = Traits(
    name="mmds",
    title="maximum mean discrepancy score",
    multivariate=True,
    can_be_negative=True,
    estimators=("empirical", "fair"),
)


@declares(_MMDS)
def mmds(
    obs: Observations,
    fcst: Forecast,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    scale: float = 1.0,
    fair: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The maximum mean discrepancy score, with a Gaussian kernel. A perfect forecast scores -0.5.

    .. math::

        \sum_i q_i \rho(x_i, y) - \tfrac12 \sum_{i,j} q_i q_j \rho(x_i, x_j),
        \qquad \rho(u, v) = -\exp\big(-\|u - v\|^2 / (2 s^2)\big)

    ``scale`` is s. Choose it near the usual distance between two members: the score cannot tell
    distances of many scales apart. The other parameters are those of `es`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.mmds(obs, fcst, vector_dims="site")), 4)
    0.0627
    """
    return score_ensemble(
        _mmds(component_weights, scale, fair),
        PLAIN,
        obs,
        fcst,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(THRESHOLD.of(_MMDS))
def twmmds(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    scale: float = 1.0,
    fair: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The threshold-weighted MMD score: `mmds` of the chained members and observation.

    .. math:: \mathrm{MMDS}(v(x), v(y))

    An elementwise ``weight`` chains each component. The other parameters are those of `mmds`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.twmmds(obs, fcst, xw.weights.above(2), vector_dims="site")), 4)
    -0.0587
    """
    return score_ensemble(
        _mmds(component_weights, scale, fair),
        THRESHOLD,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(OUTCOME.of(_MMDS))
def owmmds(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    scale: float = 1.0,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The outcome-weighted MMD score, which is NaN where no member has any weight.

    .. math:: w(y) \, \mathrm{MMDS}(F_w, y), \qquad F_w \text{ has the weights } q_i w(x_i)

    An elementwise ``weight`` is multiplied over the components. The other parameters are those
    of `mmds`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.owmmds(obs, fcst, xw.weights.above(0), vector_dims="site")), 4)
    0.4933
    """
    return score_ensemble(
        _mmds(component_weights, scale),
        OUTCOME,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(RESCALED.of(_MMDS))
def vrmmds(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    scale: float = 1.0,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The vertically re-scaled MMD score, which stays defined where `owmmds` does not.

    .. math::

        w(y) \sum_i a_i \rho(x_i, y) - \tfrac12 \sum_{i,j} a_i a_j \rho(x_i, x_j),
        \qquad a_i = q_i w(x_i)

    The kernel is that of `mmds`, and the parameters are those of `owmmds`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.vrmmds(obs, fcst, xw.weights.above(0), vector_dims="site")), 4)
    0.1216
    """
    return score_ensemble(
        _mmds(component_weights, scale),
        RESCALED,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


def _mmds(component_weights: Values, scale: float, fair: bool = False) -> Score:
    rule = Distance(bool(fair), positive_number(scale, "scale"))
    own = Argument("component_weights", component_weights, check=NotNegative("component_weights"))
    attrs = {"estimator": estimator(fair), "component_weights": component_weights, "scale": scale}
    return Score(_MMDS, rule, 0, attrs, own)
