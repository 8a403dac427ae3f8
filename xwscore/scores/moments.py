"""The scores of a forecast's first moments."""

from __future__ import annotations

from xwscore.dist import Distribution
from xwscore.kernels.ensemble.moments import DawidSebastiani, ErrorSpread
from xwscore.kernels.parametric import derived
from xwscore.labels.containers import node_by_node
from xwscore.labels.conventions import MemberDim
from xwscore.scores.docstrings import documented
from xwscore.scores.ensemble import PLAIN, Forecast, Observations, Score, Values
from xwscore.scores.parametric import score_forecast
from xwscore.scores.traits import Traits, declares

__all__ = ["dss", "ess"]

_DSS = Traits(
    name="dss",
    title="Dawid-Sebastiani score",
    can_be_negative=True,
    can_be_undefined=True,
    estimators=("empirical", "unbiased variance", "exact"),
)
_ESS = Traits(name="ess", title="error-spread score", estimators=_DSS.estimators)


@documented("Dawid 1999")
@declares(_DSS)
@node_by_node
def dss(
    obs: Observations,
    fcst: Forecast | Distribution,
    *,
    unbiased: bool = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The Dawid-Sebastiani score, which judges only the mean and the variance. Lower is better.

    .. math:: \frac{(y - \mu)^2}{\sigma^2} + \log \sigma^2

    A forecast of variance 0 scores infinity where it misses the observation, and NaN where it hits
    it. An infinite member gives NaN, and a distribution without a finite variance infinity.

    Parameters
    ----------
    unbiased : bool
        Divide an ensemble's sum of squares by M - 1. By default it is divided by M, as in R.

    Examples
    --------
    >>> float(xw.dss(4.0, xr.DataArray([1.0, 3.0], dims="member")))
    4.0
    """
    attrs = {"estimator": "unbiased variance" if unbiased else "empirical"}
    return score_forecast(
        Score(_DSS, DawidSebastiani(bool(unbiased)), degree=0, attrs=attrs),
        PLAIN,
        obs,
        fcst,
        exact=derived.dss,
        ensemble_only={"unbiased": unbiased},
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )


@documented("Christensen 2015")
@declares(_ESS)
@node_by_node
def ess(
    obs: Observations,
    fcst: Forecast | Distribution,
    *,
    unbiased: bool = False,
    member_dim: MemberDim = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Forecast:
    r"""The error-spread score, which judges the mean, the spread and the skewness.

    .. math:: (s^2 - e^2 - e \, s \, g)^2

    Lower is better. Here e is the mean less the observation, s the standard deviation and g the
    skewness, as in R's ``ess_moments``. Equal members score :math:`e^4`. An infinite member gives
    NaN, and a distribution without a finite third moment infinity.

    Parameters
    ----------
    unbiased : bool
        Use the unbiased estimates of an ensemble's variance and third moment, which need three
        members. By default both sums are divided by M, as in `dss`.

    Examples
    --------
    >>> float(xw.ess(4.0, xr.DataArray([1.0, 3.0], dims="member")))
    9.0
    """
    attrs = {"estimator": "unbiased variance" if unbiased else "empirical"}
    return score_forecast(
        Score(_ESS, ErrorSpread(bool(unbiased)), degree=4, attrs=attrs),
        PLAIN,
        obs,
        fcst,
        exact=derived.ess,
        ensemble_only={"unbiased": unbiased},
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )
