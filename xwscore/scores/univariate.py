"""The CRPS and the log score, plain and weighted."""

from __future__ import annotations

from collections.abc import Hashable

from xwscore.dist import Distribution
from xwscore.dist.mixtures import check_bandwidth
from xwscore.kernels.ensemble.crps import Crps
from xwscore.kernels.ensemble.kde import LogScore
from xwscore.kernels.parametric import scores as exact
from xwscore.labels.apply import Argument
from xwscore.scores.ensemble import (
    CENSORED,
    CONDITIONAL,
    OUTCOME,
    PLAIN,
    RESCALED,
    THRESHOLD,
    Forecast,
    Observations,
    Score,
    Values,
    estimator,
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


@declares(_CRPS)
def crps(
    obs: Observations,
    fcst: Forecast | Distribution,
    *,
    fair: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The continuous ranked probability score. Lower is better.

    .. math:: \sum_i q_i |x_i - y| - \tfrac12 \sum_{i,j} q_i q_j |x_i - x_j|

    Parameters
    ----------
    obs : DataArray, Dataset or number
        The observations y. They must hold every label of ``fcst`` on the dimensions that the
        two share; other dimensions broadcast by name.
    fcst : DataArray, Dataset or Distribution
        The ensemble, with members x. A Dataset is scored variable by variable. A distribution
        from `xwscore.dist` is scored exactly, and takes none of the keywords below.
    fair : bool
        Estimate the score of the distribution that the members were drawn from: the double sum
        leaves out i = j and is divided by :math:`1 - \sum_i q_i^2`. One member gives NaN.
    member_dim : hashable, optional
        The member dimension, where its name or its CF attributes do not show it.
    member_weights : DataArray or list, optional
        The members' probabilities q, in any scale. A member of weight 0 is left out.
    skipna : bool
        Leave out the members that are NaN. Otherwise their case scores NaN.

    Returns
    -------
    DataArray or Dataset
        One score for each case, lazy if any argument is.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member")
    >>> round(float(xw.crps(3.0, fcst)), 4)
    0.6667
    """
    return score_forecast(
        _crps(fair),
        PLAIN,
        obs,
        fcst,
        exact=exact.crps,
        ensemble_only={"fair": fair},
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(THRESHOLD.of(_CRPS))
def twcrps(
    obs: Observations,
    fcst: Forecast | Distribution,
    weight: Weight,
    *,
    fair: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The threshold-weighted CRPS: the `crps` of the chained members and observation.

    .. math:: \int (F(z) - 1\{y \le z\})^2 \, w(z) \, dz = \mathrm{CRPS}(v(x), v(y))

    ``weight`` comes from `xwscore.weights`, and the other parameters are those of `crps`.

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
        ensemble_only={"fair": fair},
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(OUTCOME.of(_CRPS))
def owcrps(
    obs: Observations,
    fcst: Forecast | Distribution,
    weight: Weight,
    *,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The outcome-weighted CRPS: how good the forecast is, given that the outcome matters.

    .. math:: w(y) \, \mathrm{CRPS}(F_w, y), \qquad F_w \text{ has the weights } q_i w(x_i)

    It is NaN where no member, or no part of a distribution, has any weight, whatever w(y) is.
    ``weight`` comes from `xwscore.weights`, and the other parameters are those of `crps`.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member")
    >>> xw.owcrps(3.0, fcst, xw.weights.above([1, 3, 4])).values
    array([0.5, 0. , nan])
    """
    return score_forecast(
        _crps(),
        OUTCOME,
        obs,
        fcst,
        weight,
        exact=exact.owcrps,
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@declares(RESCALED.of(_CRPS))
def vrcrps(
    obs: Observations,
    fcst: Forecast | Distribution,
    weight: Weight,
    *,
    centre: Values = 0.0,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The vertically re-scaled CRPS, which stays defined where `owcrps` does not.

    With :math:`a_i = q_i w(x_i)` and :math:`\rho(u, v) = |u - v|` it is

    .. math::

        w(y) \sum_i a_i \rho(x_i, y) - \tfrac12 \sum_{i,j} a_i a_j \rho(x_i, x_j)
        + \Big(\sum_i a_i \rho(x_i, x_0) - w(y) \rho(y, x_0)\Big) \Big(\sum_i a_i - w(y)\Big)

    ``centre`` is :math:`x_0`, a number or a DataArray. With ``above(t)`` and the centre t, the
    score is `twcrps`. The other parameters are those of `owcrps`.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member")
    >>> round(float(xw.vrcrps(3.0, fcst, xw.weights.above(2), centre=2)), 4)
    0.5556
    """
    return score_forecast(
        _crps(),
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


@declares(_LOGS)
def logs(
    obs: Observations,
    fcst: Forecast | Distribution,
    *,
    bandwidth: Values = None,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The log score of a Gaussian kernel density over the members. Lower is better.

    .. math:: -\log f(y), \qquad f(y) = \sum_i \frac{q_i}{h} \varphi\Big(\frac{y - x_i}{h}\Big)

    ``bandwidth`` is h, a positive number or a DataArray. The default is R's ``bw.nrd``,
    :math:`1.06 \min(\mathrm{sd}, \mathrm{IQR} / 1.34) M^{-1/5}`, over the members that have any
    weight. Where the IQR is 0 it uses sd, and where all members are equal the score is NaN.
    For a distribution f is its own density, or at a point mass that mass. The other parameters
    are those of `crps`.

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


@declares(CENSORED.of(_LOGS))
def clogs(
    obs: Observations,
    fcst: Forecast | Distribution,
    weight: Weight,
    *,
    censored: bool = True,
    bandwidth: Values = None,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The censored or the conditional log score, with any weight.

    With f the density of `logs` and :math:`W = \int w f`,

    .. math::

        \text{censored} &= -w(y) \log f(y) - (1 - w(y)) \log(1 - W) \\
        \text{conditional} &= -w(y) \log f(y) + w(y) \log W

    ``censored=False`` chooses the second. The first needs a weight of at most 1. The other
    parameters are those of `logs`.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member")
    >>> round(float(xw.clogs(1.0, fcst, xw.weights.above(3), bandwidth=1)), 4)
    0.4169
    """
    return score_forecast(
        _logs(bandwidth, censored=bool(censored)),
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


def _crps(fair: bool = False) -> Score:
    attrs = {"estimator": estimator(fair)}
    return Score(_CRPS, Crps(bool(fair)), 1, attrs)


def _logs(bandwidth: Values, **settings: bool) -> Score:
    attrs = {"estimator": "kernel density", "bandwidth": "nrd" if bandwidth is None else bandwidth}
    own = Argument("bandwidth", bandwidth, check=check_bandwidth)
    return Score(_LOGS, LogScore(), 0, attrs, own, settings=settings)
