"""The maximum mean discrepancy score, plain and weighted."""

from __future__ import annotations

from typing import Literal, get_args

from xwscore.kernels.ensemble.distance import Distance, Radial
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
    positive_number,
    score_ensemble,
)
from xwscore.scores.traits import Traits, declares
from xwscore.weights import Weight

__all__ = ["mmds", "owmmds", "twmmds", "vrmmds"]

KernelName = Literal["gaussian", "inverse_multiquadric"]

_MMDS = Traits(
    name="mmds",
    title="maximum mean discrepancy score",
    multivariate=True,
    can_be_negative=True,
    estimators=("empirical", "fair"),
)


@documented("Gretton 2012", "Allen 2023")
@declares(_MMDS)
@node_by_node
def mmds(
    obs: Observations,
    fcst: Forecast,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    scale: float = 1.0,
    kernel: KernelName = "gaussian",
    fair: bool | float = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The maximum mean discrepancy score. Lower is better, and a perfect forecast scores -0.5.

    .. math:: \sum_i q_i \rho(x_i, y) - \tfrac12 \sum_{i,j} q_i q_j \rho(x_i, x_j)

    ``kernel`` chooses :math:`\rho`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.mmds(obs, fcst, vector_dims="site")), 4)
    0.0627
    """
    return score_ensemble(
        _mmds(component_weights, scale, kernel, fair),
        PLAIN,
        obs,
        fcst,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@documented("Gretton 2012", "Allen 2023")
@declares(THRESHOLD.of(_MMDS))
@node_by_node
def twmmds(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    scale: float = 1.0,
    kernel: KernelName = "gaussian",
    fair: bool | float = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The threshold-weighted MMD score: `mmds` of the chained members and observation.

    .. math:: \sum_i q_i \rho(v(x_i), v(y)) - \tfrac12 \sum_{i,j} q_i q_j \rho(v(x_i), v(x_j))

    Lower is better. ``kernel`` chooses :math:`\rho`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.twmmds(obs, fcst, xw.weights.above(2), vector_dims="site")), 4)
    -0.0587
    """
    return score_ensemble(
        _mmds(component_weights, scale, kernel, fair),
        THRESHOLD,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@documented("Gretton 2012", "Holzmann 2017", "Allen 2023")
@declares(OUTCOME.of(_MMDS))
@node_by_node
def owmmds(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    scale: float = 1.0,
    kernel: KernelName = "gaussian",
    complement: bool = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The outcome-weighted MMD score, which is NaN where no member has any weight.

    .. math::

        w(y) \Big(\sum_i a_i \rho(x_i, y) - \tfrac12 \sum_{i,j} a_i a_j \rho(x_i, x_j)\Big),
        \qquad a_i = \frac{q_i w(x_i)}{\sum_j q_j w(x_j)}

    Lower is better. ``kernel`` chooses :math:`\rho`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.owmmds(obs, fcst, xw.weights.above(0), vector_dims="site")), 4)
    0.4933
    """
    return score_ensemble(
        _mmds(component_weights, scale, kernel),
        COMPLEMENTED if complement else OUTCOME,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@documented("Gretton 2012", "Allen 2023")
@declares(RESCALED.of(_MMDS))
@node_by_node
def vrmmds(
    obs: Observations,
    fcst: Forecast,
    weight: Weight,
    *,
    vector_dims: Dims,
    component_weights: Values = None,
    scale: float = 1.0,
    kernel: KernelName = "gaussian",
    fair: bool | float = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The vertically re-scaled MMD score, which stays defined where `owmmds` does not.

    With :math:`a_i = q_i w(x_i)` it is

    .. math::

        w(y) \sum_i a_i \rho(x_i, y) - \tfrac12 \sum_{i,j} a_i a_j \rho(x_i, x_j)

    Lower is better. ``kernel`` chooses :math:`\rho`.

    Examples
    --------
    >>> obs = xr.DataArray([1.0, 3.0], dims="site")
    >>> fcst = xr.DataArray([[0.0, 2.0], [2.0, 6.0]], dims=["member", "site"])
    >>> round(float(xw.vrmmds(obs, fcst, xw.weights.above(0), vector_dims="site")), 4)
    0.1216
    """
    return score_ensemble(
        _mmds(component_weights, scale, kernel, fair),
        RESCALED,
        obs,
        fcst,
        weight,
        vector_dims=vector_dims,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


def _mmds(
    component_weights: Values, scale: float, kernel: KernelName, fair: bool | float = False
) -> Score:
    if kernel not in get_args(KernelName):
        raise ValueError(f"kernel is {kernel!r}; choose among {list(get_args(KernelName))}.")
    rate, share = 1 / positive_number(scale, "scale") ** 2, fair_share(fair)
    attrs = {"component_weights": component_weights, "scale": scale}
    if kernel == "gaussian":
        radial = Radial(gaussian=-rate / 2)
    else:
        radial, attrs["kernel"] = Radial(multiquadric=rate), kernel
    own = Argument("component_weights", component_weights, check=NotNegative("component_weights"))
    return Score(_MMDS, Distance(share > 0, radial), degree=0, attrs=attrs, own=own, fair=share)
