"""The symmetric families: their parameters, and the range of each."""

from __future__ import annotations

from xwscore.dist.base import Distribution
from xwscore.dist.specification import Parameter
from xwscore.kernels.parametric import skewed, symmetric
from xwscore.kernels.parametric.parameters import (
    DEGREES,
    ORDERED,
    REAL,
    SCALE,
)


class Normal(Distribution):
    r"""The normal distribution, with the mean ``loc`` and the standard deviation ``scale``.

    .. math:: F(z) = \Phi(x), \qquad x = (z - \mathrm{loc}) / \mathrm{scale}

    Parameters
    ----------
    loc : number, DataArray or Dataset
        The mean.
    scale : number, DataArray or Dataset
        The standard deviation, zero or positive.

    Returns
    -------
    Distribution
        One for each case of the parameters, which broadcast by name.

    References
    ----------
    Jordan, Krüger and Lerch (2019). Evaluating probabilistic forecasts with scoringRules. Journal
    of Statistical Software 90.

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.Normal(0, 1))), 4)
    0.3314
    """

    def __init__(self, loc: Parameter, scale: Parameter) -> None:
        self._define(symmetric.NormalFamily, loc=(loc, REAL), scale=(scale, SCALE))


class Logistic(Distribution):
    r"""The logistic distribution.

    .. math:: F(z) = 1 / (1 + e^{-x}), \qquad x = (z - \mathrm{loc}) / \mathrm{scale}

    Parameters
    ----------
    loc : number, DataArray or Dataset
        The centre.
    scale : number, DataArray or Dataset
        The scale, zero or positive.

    Returns
    -------
    Distribution
        One for each case of the parameters, which broadcast by name.

    References
    ----------
    Jordan, Krüger and Lerch (2019). Evaluating probabilistic forecasts with scoringRules. Journal
    of Statistical Software 90.

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.Logistic(0, 1))), 4)
    0.4482
    """

    def __init__(self, loc: Parameter, scale: Parameter) -> None:
        self._define(symmetric.LogisticFamily, loc=(loc, REAL), scale=(scale, SCALE))


class StudentT(Distribution):
    r"""Student's t distribution. Its CRPS is infinite for ``df <= 0.5``.

    .. math:: f(z) \propto (1 + x^2 / \mathrm{df})^{-(\mathrm{df} + 1) / 2}, \qquad
       x = (z - \mathrm{loc}) / \mathrm{scale}

    Parameters
    ----------
    df : number, DataArray or Dataset
        The degrees of freedom, positive and possibly infinite.
    loc : number, DataArray or Dataset
        The centre.
    scale : number, DataArray or Dataset
        The scale, zero or positive.

    Returns
    -------
    Distribution
        One for each case of the parameters, which broadcast by name.

    References
    ----------
    Jordan, Krüger and Lerch (2019). Evaluating probabilistic forecasts with scoringRules. Journal
    of Statistical Software 90.

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.StudentT(4, 0, 1))), 4)
    0.3551
    """

    def __init__(self, df: Parameter, loc: Parameter, scale: Parameter) -> None:
        self._define(
            symmetric.StudentTFamily, df=(df, DEGREES), loc=(loc, REAL), scale=(scale, SCALE)
        )


class Laplace(Distribution):
    r"""The Laplace, or double exponential, distribution.

    .. math:: f(z) \propto e^{-|x|}, \qquad x = (z - \mathrm{loc}) / \mathrm{scale}

    Parameters
    ----------
    loc : number, DataArray or Dataset
        The centre.
    scale : number, DataArray or Dataset
        The scale, zero or positive.

    Returns
    -------
    Distribution
        One for each case of the parameters, which broadcast by name.

    References
    ----------
    Jordan, Krüger and Lerch (2019). Evaluating probabilistic forecasts with scoringRules. Journal
    of Statistical Software 90.

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.Laplace(0, 1))), 4)
    0.3565
    """

    def __init__(self, loc: Parameter, scale: Parameter) -> None:
        self._define(symmetric.LaplaceFamily, loc=(loc, REAL), scale=(scale, SCALE))


class Uniform(Distribution):
    r"""The uniform distribution.

    .. math:: F(z) = (z - \mathrm{lower}) / (\mathrm{upper} - \mathrm{lower})

    Parameters
    ----------
    lower, upper : number, DataArray or Dataset
        The finite ends, with lower < upper.

    Returns
    -------
    Distribution
        One for each case of the parameters, which broadcast by name.

    References
    ----------
    Jordan, Krüger and Lerch (2019). Evaluating probabilistic forecasts with scoringRules. Journal
    of Statistical Software 90.

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.Uniform(0, 1))), 4)
    0.0833
    """

    def __init__(self, lower: Parameter, upper: Parameter) -> None:
        self._define(skewed.UniformFamily, ORDERED, lower=(lower, REAL), upper=(upper, REAL))
