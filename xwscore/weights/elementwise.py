"""Sharp and smooth weights on single values."""

from __future__ import annotations

from functools import partial

import numpy as np

from xwscore.kernels.weights.intervals import Between, Outside
from xwscore.kernels.weights.smooth import Falling, Peaked, Rising, StandardLogistic, StandardNormal
from xwscore.weights.base import Weight
from xwscore.weights.parameters import Parameter, build


def above(t: Parameter) -> Weight:
    """Outcomes above ``t``: w(z) = 1 where z > t, and v(z) = max(z, t).

    Parameters
    ----------
    t : number, list, DataArray or Dataset
        The threshold, in the units of the data. A list gives the dimension ``threshold``.

    Returns
    -------
    Weight
        For any weighted score.

    References
    ----------
    Gneiting and Ranjan (2011). Comparing density forecasts using threshold- and quantile-weighted
    scoring rules. Journal of Business & Economic Statistics 29.

    Examples
    --------
    >>> xw.weights.above(1).weight([0, 1, 2])
    array([0., 0., 1.])
    """
    return build("above", _above, t=t)


def below(t: Parameter) -> Weight:
    """Outcomes below ``t``: w(z) = 1 where z < t, and v(z) = min(z, t).

    Parameters
    ----------
    t : number, list, DataArray or Dataset
        The threshold, in the units of the data. A list gives the dimension ``threshold``.

    Returns
    -------
    Weight
        For any weighted score.

    References
    ----------
    Gneiting and Ranjan (2011). Comparing density forecasts using threshold- and quantile-weighted
    scoring rules. Journal of Business & Economic Statistics 29.

    Examples
    --------
    >>> xw.weights.below(1).chain([0, 1, 2])
    array([0., 1., 1.])
    """
    return build("below", _below, t=t)


def between(lower: Parameter, upper: Parameter) -> Weight:
    """Outcomes in an open interval: w(z) = 1 where lower < z < upper, and v clips z to it.

    Parameters
    ----------
    lower, upper : number, list, DataArray or Dataset
        The bounds, with lower < upper. Lists are taken side by side along ``threshold``.

    Returns
    -------
    Weight
        For any weighted score.

    References
    ----------
    Allen, Ginsbourger and Ziegel (2023). Evaluating forecasts for high-impact events using
    transformed kernel scores. SIAM/ASA Journal on Uncertainty Quantification 11.

    Examples
    --------
    >>> xw.weights.between(0, 2).chain([-1, 1, 3])
    array([0., 1., 2.])
    """
    return build("between", Between, lower=lower, upper=upper)


def outside(lower: Parameter, upper: Parameter) -> Weight:
    """Both tails: w(z) = 1 where z < lower or z > upper.

    The chaining function is v(z) = min(z - lower, 0) + max(z - upper, 0).

    Parameters
    ----------
    lower, upper : number, list, DataArray or Dataset
        The bounds, with lower < upper. Lists are taken side by side along ``threshold``.

    Returns
    -------
    Weight
        For any weighted score.

    References
    ----------
    Allen, Ginsbourger and Ziegel (2023). Evaluating forecasts for high-impact events using
    transformed kernel scores. SIAM/ASA Journal on Uncertainty Quantification 11.

    Examples
    --------
    >>> xw.weights.outside(0, 2).chain([-1, 1, 3])
    array([-1.,  0.,  1.])
    """
    return build("outside", Outside, lower=lower, upper=upper)


def norm_cdf(loc: Parameter, scale: Parameter) -> Weight:
    """A soft `above`: w is the normal distribution function.

    With u = (z - loc) / scale, w(z) = Φ(u) and v(z) = scale (u Φ(u) + φ(u)).

    Parameters
    ----------
    loc : number, list, DataArray or Dataset
        Where the weight is 1/2. A list gives the dimension ``threshold``.
    scale : number, list, DataArray or Dataset
        Positive: the normal distribution's standard deviation.

    Returns
    -------
    Weight
        For any weighted score.

    References
    ----------
    Gneiting and Ranjan (2011). Comparing density forecasts using threshold- and quantile-weighted
    scoring rules. Journal of Business & Economic Statistics 29.

    Examples
    --------
    >>> xw.weights.norm_cdf(30, 5).weight([20, 30, 40]).round(3)
    array([0.023, 0.5  , 0.977])
    """
    return build("norm_cdf", partial(Rising, StandardNormal), loc=loc, scale=scale)


def norm_surv(loc: Parameter, scale: Parameter) -> Weight:
    """A soft `below`: w is 1 minus that of `norm_cdf`, and v is z minus that of `norm_cdf`.

    Parameters
    ----------
    loc : number, list, DataArray or Dataset
        Where the weight is 1/2. A list gives the dimension ``threshold``.
    scale : number, list, DataArray or Dataset
        Positive: the normal distribution's standard deviation.

    Returns
    -------
    Weight
        For any weighted score.

    References
    ----------
    Gneiting and Ranjan (2011). Comparing density forecasts using threshold- and quantile-weighted
    scoring rules. Journal of Business & Economic Statistics 29.

    Examples
    --------
    >>> xw.weights.norm_surv(0, 1).weight([-2, 0, 2]).round(3)
    array([0.977, 0.5  , 0.023])
    """
    return build("norm_surv", partial(Falling, StandardNormal), loc=loc, scale=scale)


def norm_pdf(loc: Parameter, scale: Parameter) -> Weight:
    """A soft `between`: w is the normal density, and v the normal distribution function.

    Parameters
    ----------
    loc : number, list, DataArray or Dataset
        Where the weight is highest. A list gives the dimension ``threshold``.
    scale : number, list, DataArray or Dataset
        Positive: the normal distribution's standard deviation.

    Returns
    -------
    Weight
        For any weighted score.

    References
    ----------
    Gneiting and Ranjan (2011). Comparing density forecasts using threshold- and quantile-weighted
    scoring rules. Journal of Business & Economic Statistics 29.

    Examples
    --------
    >>> xw.weights.norm_pdf(0, 1).weight([0, 2]).round(3)
    array([0.399, 0.054])
    """
    return build("norm_pdf", partial(Peaked, StandardNormal), power=-1, loc=loc, scale=scale)


def logis_cdf(loc: Parameter, scale: Parameter) -> Weight:
    """A soft `above` with longer tails: w is the logistic distribution function.

    With u = (z - loc) / scale, w(z) = 1 / (1 + exp(-u)) and v(z) = scale log(1 + exp(u)).

    Parameters
    ----------
    loc : number, list, DataArray or Dataset
        Where the weight is 1/2. A list gives the dimension ``threshold``.
    scale : number, list, DataArray or Dataset
        Positive: the logistic distribution's scale.

    Returns
    -------
    Weight
        For any weighted score.

    References
    ----------
    Allen, Ginsbourger and Ziegel (2023). Evaluating forecasts for high-impact events using
    transformed kernel scores. SIAM/ASA Journal on Uncertainty Quantification 11.

    Examples
    --------
    >>> xw.weights.logis_cdf(0, 1).chain([0, 1000]).round(3).tolist()
    [0.693, 1000.0]
    """
    return build("logis_cdf", partial(Rising, StandardLogistic), loc=loc, scale=scale)


def logis_surv(loc: Parameter, scale: Parameter) -> Weight:
    """A soft `below`: w is 1 minus that of `logis_cdf`, and v is z minus that of `logis_cdf`.

    Parameters
    ----------
    loc : number, list, DataArray or Dataset
        Where the weight is 1/2. A list gives the dimension ``threshold``.
    scale : number, list, DataArray or Dataset
        Positive: the logistic distribution's scale.

    Returns
    -------
    Weight
        For any weighted score.

    References
    ----------
    Allen, Ginsbourger and Ziegel (2023). Evaluating forecasts for high-impact events using
    transformed kernel scores. SIAM/ASA Journal on Uncertainty Quantification 11.

    Examples
    --------
    >>> xw.weights.logis_surv(0, 1).weight([-2, 0, 2]).round(3)
    array([0.881, 0.5  , 0.119])
    """
    return build("logis_surv", partial(Falling, StandardLogistic), loc=loc, scale=scale)


def logis_pdf(loc: Parameter, scale: Parameter) -> Weight:
    """A soft `between`: w is the logistic density, and v the logistic distribution function.

    Parameters
    ----------
    loc : number, list, DataArray or Dataset
        Where the weight is highest. A list gives the dimension ``threshold``.
    scale : number, list, DataArray or Dataset
        Positive: the logistic distribution's scale.

    Returns
    -------
    Weight
        For any weighted score.

    References
    ----------
    Allen, Ginsbourger and Ziegel (2023). Evaluating forecasts for high-impact events using
    transformed kernel scores. SIAM/ASA Journal on Uncertainty Quantification 11.

    Examples
    --------
    >>> xw.weights.logis_pdf(0, 1).weight([0, 2]).round(3)
    array([0.25 , 0.105])
    """
    return build("logis_pdf", partial(Peaked, StandardLogistic), power=-1, loc=loc, scale=scale)


def _above(t: np.ndarray) -> Between:
    return Between(t, np.full(np.ndim(t) * (1,), np.inf))


def _below(t: np.ndarray) -> Between:
    return Between(np.full(np.ndim(t) * (1,), -np.inf), t)
