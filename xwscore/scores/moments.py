"""The score of a forecast's mean and variance."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from xwscore.kernels.ensemble.moments import DawidSebastiani
from xwscore.kernels.parametric import derived
from xwscore.scores.ensemble import PLAIN, Observations, Score, Values
from xwscore.scores.parametric import score_forecast
from xwscore.scores.traits import Traits, declares

__all__ = ["dss"]

_DSS = Traits(
    name="dss",
    title="Dawid-Sebastiani score",
    can_be_negative=True,
    can_be_undefined=True,
    estimators=("empirical", "unbiased variance", "exact"),
)


@declares(_DSS)
def dss(
    obs: Observations,
    fcst: Any,
    *,
    unbiased: bool = False,
    member_dim: Hashable | None = None,
    member_weights: Values = None,
    skipna: bool = False,
) -> Any:
    r"""The Dawid-Sebastiani score, which judges only the mean and the variance. Lower is better.

    .. math:: \frac{(y - \mu)^2}{\sigma^2} + \log \sigma^2

    It is NaN where the variance is 0, and where a member is infinite. A distribution without a
    finite variance scores infinity.

    Parameters
    ----------
    obs, fcst
        As in `crps`: an ensemble or a distribution.
    unbiased : bool
        Divide an ensemble's sum of squares by M - 1. By default it is divided by M, as in R.
    member_dim, member_weights, skipna
        As in `crps`.

    Examples
    --------
    >>> float(xw.dss(4.0, xr.DataArray([1.0, 3.0], dims="member")))
    4.0
    """
    attrs = {"estimator": "unbiased variance" if unbiased else "empirical"}
    return score_forecast(
        Score(_DSS, DawidSebastiani(bool(unbiased)), 0, attrs),
        PLAIN,
        obs,
        fcst,
        exact=derived.dss,
        ensemble_only={"unbiased": unbiased},
        member_dim=member_dim,
        member_weights=member_weights,
        skipna=skipna,
    )
