"""The CRPS and the log score, plain and weighted."""

from __future__ import annotations

from xwscore.dist import Distribution
from xwscore.dist.mixtures import check_bandwidth
from xwscore.kernels.ensemble.circular import CircularCrps
from xwscore.kernels.ensemble.crps import Crps
from xwscore.kernels.ensemble.kde import LogScore
from xwscore.kernels.parametric import scores as exact
from xwscore.labels.apply import Argument
from xwscore.labels.containers import node_by_node
from xwscore.labels.conventions import MemberDim
from xwscore.scores.directions import period_of
from xwscore.scores.docstrings import documented
from xwscore.scores.ensemble import (
    CENSORED,
    COMPLEMENTED,
    CONDITIONAL,
    OUTCOME,
    PLAIN,
    RESCALED,
    THRESHOLD,
    Forecast,
    Observations,
    Score,
    Values,
    fair_share,
)
from xwscore.scores.parametric import score_forecast
from xwscore.scores.traits import Traits, declares
from xwscore.weights import Weight

__all__ = ["clogs", "crps", "logs", "owcrps", "twcrps", "vrcrps"]

_CRPS = Traits(
    name="crps",
    title="continuous ranked probability score",
    estimators=("empirical", "fair", "exact"),
)
_LOGS = Traits(
    name="logs",
    title="logarithmic score",
    can_be_negative=True,
    can_be_undefined=True,
    estimators=("kernel density", "exact"),
)


@documented("Matheson 1976", "Gneiting 2007", "Grimit 2006")
@declares(_CRPS)
@node_by_node
def crps(
    obs: Observations,
    fcst: Forecast | Distribution,
    *,
    fair: bool | float = False,
    circular: float | None = None,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The continuous ranked probability score. Lower is better.

    .. math:: \sum_i q_i |x_i - y| - \tfrac12 \sum_{i,j} q_i q_j |x_i - x_j|

    Parameters
    ----------
    circular : float, optional
        For an ensemble of directions, the length of a full turn, such as 360. Distances are then
        the shorter arcs. Without it a variable that is named as a direction warns, unless this is
        False.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member")
    >>> round(float(xw.crps(3.0, fcst)), 4)
    0.6667
    """
    period = period_of(circular, obs, fcst)
    return score_forecast(
        _crps(fair, period),
        PLAIN,
        obs,
        fcst,
        exact=exact.crps,
        ensemble_only={"circular": period},
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@documented("Matheson 1976", "Gneiting 2011", "Allen 2023")
@declares(THRESHOLD.of(_CRPS))
@node_by_node
def twcrps(
    obs: Observations,
    fcst: Forecast | Distribution,
    weight: Weight,
    *,
    fair: bool | float = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The threshold-weighted CRPS: the `crps` of the chained members and observation.

    .. math:: \int (F(z) - 1\{y \le z\})^2 \, w(z) \, dz = \mathrm{CRPS}(v(x), v(y))

    Lower is better.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member")
    >>> xw.twcrps(3.0, fcst, xw.weights.above([0, 2, 3])).values.round(4)
    array([0.6667, 0.5556, 0.1111])
    """
    return score_forecast(
        _crps(fair),
        THRESHOLD,
        obs,
        fcst,
        weight,
        exact=exact.chained_twcrps if _only_chains(weight) else exact.twcrps,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@documented("Holzmann 2017")
@declares(OUTCOME.of(_CRPS))
@node_by_node
def owcrps(
    obs: Observations,
    fcst: Forecast | Distribution,
    weight: Weight,
    *,
    complement: bool = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The outcome-weighted CRPS: how good the forecast is, given that the outcome matters.

    .. math:: w(y) \, \mathrm{CRPS}(F_w, y), \qquad F_w \text{ has the weights } q_i w(x_i)

    Lower is better. It is NaN where no member, or no part of a distribution, has any weight,
    whatever w(y) is.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member")
    >>> xw.owcrps(3.0, fcst, xw.weights.above([1, 3, 4])).values
    array([0.5, 0. , nan])
    """
    return score_forecast(
        _crps(),
        COMPLEMENTED if complement else OUTCOME,
        obs,
        fcst,
        weight,
        exact=exact.complemented_owcrps if complement else exact.owcrps,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@documented("Allen 2023")
@declares(RESCALED.of(_CRPS))
@node_by_node
def vrcrps(
    obs: Observations,
    fcst: Forecast | Distribution,
    weight: Weight,
    *,
    centre: Values = 0.0,
    fair: bool | float = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The vertically re-scaled CRPS, which stays defined where `owcrps` does not.

    With :math:`a_i = q_i w(x_i)` and :math:`\rho(u, u') = |u - u'|` it is

    .. math::

        w(y) \sum_i a_i \rho(x_i, y) - \tfrac12 \sum_{i,j} a_i a_j \rho(x_i, x_j)
        + \Big(\sum_i a_i \rho(x_i, x_0) - w(y) \rho(y, x_0)\Big) \Big(\sum_i a_i - w(y)\Big)

    Lower is better. With ``above(t)`` and the centre t, the score is `twcrps`.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member")
    >>> round(float(xw.vrcrps(3.0, fcst, xw.weights.above(2), centre=2)), 4)
    0.5556
    """
    return score_forecast(
        _crps(fair),
        RESCALED,
        obs,
        fcst,
        weight,
        centre=centre,
        exact=exact.vrcrps,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@documented("Good 1952")
@declares(_LOGS)
@node_by_node
def logs(
    obs: Observations,
    fcst: Forecast | Distribution,
    *,
    bandwidth: Values = None,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The log score of a Gaussian kernel density over the members. Lower is better.

    .. math:: -\log f(y), \qquad f(y) = \sum_i \frac{q_i}{h} \varphi\Big(\frac{y - x_i}{h}\Big)

    Equal members have no default bandwidth. They score infinity where they miss the observation,
    and NaN where they hit it. For a distribution f is its own density, or at a point mass that
    mass.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member")
    >>> round(float(xw.logs(3.0, fcst, bandwidth=1)), 4)
    1.7186
    """
    return score_forecast(
        _logs(bandwidth),
        PLAIN,
        obs,
        fcst,
        exact=exact.logs,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@documented("Diks 2011")
@declares(CENSORED.of(_LOGS))
@node_by_node
def clogs(
    obs: Observations,
    fcst: Forecast | Distribution,
    weight: Weight,
    *,
    censored: bool = True,
    bandwidth: Values = None,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The censored or the conditional log score, with any weight. Lower is better.

    With f a distribution's density, or a Gaussian kernel density over the members, and
    :math:`W = \int w f`,

    .. math::

        \text{censored} &= -w(y) \log f(y) - (1 - w(y)) \log(1 - W) \\
        \text{conditional} &= -w(y) \log f(y) + w(y) \log W

    Equal members have no default bandwidth. They score infinity where they miss an outcome that has
    weight or, if censored, where they were certain of an event that did not happen. Otherwise they
    score NaN.

    Parameters
    ----------
    censored : bool
        False chooses the conditional score. The censored one needs a weight of at most 1.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member")
    >>> round(float(xw.clogs(1.0, fcst, xw.weights.above(3), bandwidth=1)), 4)
    0.4169
    """
    return score_forecast(
        _logs(bandwidth),
        CENSORED if censored else CONDITIONAL,
        obs,
        fcst,
        weight,
        exact=exact.censored_logs if censored else exact.conditional_logs,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


def _only_chains(weight: Weight) -> bool:
    return isinstance(weight, Weight) and weight.lacks == "weight"


def _crps(fair: bool | float = False, period: float | None = None) -> Score:
    share = fair_share(fair)
    rule = Crps(share > 0) if period is None else CircularCrps(period, share > 0)
    return Score(_CRPS, rule, degree=1, attrs={"circular": period}, fair=share)


def _logs(bandwidth: Values) -> Score:
    attrs = {"estimator": "kernel density", "bandwidth": "nrd" if bandwidth is None else bandwidth}
    own = Argument("bandwidth", bandwidth, check=check_bandwidth)
    return Score(_LOGS, LogScore(), degree=0, attrs=attrs, own=own)
