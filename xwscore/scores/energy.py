"""The energy score, plain and weighted."""

from __future__ import annotations

from xwscore.kernels.ensemble.distance import Distance
from xwscore.labels.apply import Argument
from xwscore.labels.containers import node_by_node
from xwscore.labels.conventions import MemberDim
from xwscore.scores.docstrings import documented
from xwscore.scores.ensemble import (
    COMPLEMENTED,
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
    fair_share,
    score_ensemble,
)
from xwscore.scores.traits import Traits, declares
from xwscore.weights import Weight

__all__ = ["es", "owes", "twes", "vres"]

_ES = Traits(name="es", title="energy score", multivariate=True, estimators=("empirical", "fair"))


@documented("Gneiting 2007")
@declares(_ES)
@node_by_node
def es(
    obs: Observations,
    fcst: Forecast,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    fair: bool | float = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The energy score, which is the CRPS of vectors. Lower is better.

    .. math:: \sum_i q_i \|x_i - y\| - \tfrac12 \sum_{i,j} q_i q_j \|x_i - x_j\|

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


@documented("Gneiting 2007", "Allen 2023")
@declares(THRESHOLD.of(_ES))
@node_by_node
def twes(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    fair: bool | float = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The threshold-weighted energy score: `es` of the chained members and observation.

    .. math:: \sum_i q_i \rho(v(x_i), v(y)) - \tfrac12 \sum_{i,j} q_i q_j \rho(v(x_i), v(x_j))

    Lower is better. Here :math:`\rho(u, u') = \|u - u'\|`.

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


@documented("Gneiting 2007", "Holzmann 2017", "Allen 2023")
@declares(OUTCOME.of(_ES))
@node_by_node
def owes(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    complement: bool = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The outcome-weighted energy score, which is NaN where no member has any weight.

    .. math::

        w(y) \Big(\sum_i a_i \rho(x_i, y) - \tfrac12 \sum_{i,j} a_i a_j \rho(x_i, x_j)\Big),
        \qquad a_i = \frac{q_i w(x_i)}{\sum_j q_j w(x_j)}

    Lower is better. Here :math:`\rho(u, u') = \|u - u'\|`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.owes(obs, fcst, xw.weights.above(0), vector_dims="site")), 4)
    3.1623
    """
    return score_ensemble(
        _es(component_weights),
        COMPLEMENTED if complement else OUTCOME,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@documented("Gneiting 2007", "Allen 2023")
@declares(RESCALED.of(_ES))
@node_by_node
def vres(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    centre: Values = 0.0,
    fair: bool | float = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The vertically re-scaled energy score, which stays defined where `owes` does not.

    With :math:`a_i = q_i w(x_i)` it is

    .. math::

        w(y) \sum_i a_i \rho(x_i, y) - \tfrac12 \sum_{i,j} a_i a_j \rho(x_i, x_j)
        + \Big(\sum_i a_i \rho(x_i, x_0) - w(y) \rho(y, x_0)\Big) \Big(\sum_i a_i - w(y)\Big)

    Lower is better. Here :math:`\rho(u, u') = \|u - u'\|`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.vres(obs, fcst, xw.weights.above(0), vector_dims="site")), 4)
    1.5811
    """
    return score_ensemble(
        _es(component_weights, fair),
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


def _es(component_weights: Values, fair: bool | float = False) -> Score:
    own = Argument("component_weights", component_weights, check=NotNegative("component_weights"))
    share, attrs = fair_share(fair), {"component_weights": component_weights}
    return Score(_ES, Distance(share > 0), degree=1, attrs=attrs, own=own, fair=share)
