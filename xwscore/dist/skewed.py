"""The skewed families: their parameters, and the range of each."""

from __future__ import annotations

from functools import partial

from xwscore.dist.base import Distribution
from xwscore.dist.specification import Parameter
from xwscore.kernels.parametric import extremes, skewed, symmetric
from xwscore.kernels.parametric.parameters import (
    ORDERED,
    POSITIVE,
    REAL,
    SCALE,
)


class Exponential(Distribution):
    r"""The exponential distribution, with the mean ``loc + scale``.

    .. math:: F(z) = 1 - e^{-x}, \qquad x = (z - \mathrm{loc}) / \mathrm{scale} \ge 0

    Parameters
    ----------
    scale : number, DataArray or Dataset
        The scale, zero or positive.
    loc : number, DataArray or Dataset
        The lowest outcome.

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
    >>> round(float(xw.crps(0.5, xw.dist.Exponential(1))), 4)
    0.2131
    """

    def __init__(self, scale: Parameter, loc: Parameter = 0) -> None:
        self._define(extremes.exponential, scale=(scale, SCALE), loc=(loc, REAL))


class Gamma(Distribution):
    r"""The gamma distribution.

    .. math:: f(z) \propto x^{\mathrm{shape} - 1} e^{-x}, \qquad
       x = (z - \mathrm{loc}) / \mathrm{scale}

    With a negative ``loc`` and censored at 0, it is the censored shifted gamma for precipitation.

    Parameters
    ----------
    shape : number, DataArray or Dataset
        The shape, positive.
    scale : number, DataArray or Dataset
        The scale, which is 1 over the rate; zero or positive.
    loc : number, DataArray or Dataset
        The lowest outcome.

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
    >>> round(float(xw.crps(0.5, xw.dist.Gamma(2, 1, loc=-1).censored(lower=0))), 4)
    0.2945
    """

    def __init__(self, shape: Parameter, scale: Parameter, loc: Parameter = 0) -> None:
        self._define(
            skewed.GammaFamily, shape=(shape, POSITIVE), scale=(scale, SCALE), loc=(loc, REAL)
        )


class Beta(Distribution):
    r"""The beta distribution, stretched to any interval.

    .. math:: f(z) \propto (z - \mathrm{lower})^{a - 1} (\mathrm{upper} - z)^{b - 1}

    Parameters
    ----------
    a, b : number, DataArray or Dataset
        The shapes, positive.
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
    >>> round(float(xw.crps(0.5, xw.dist.Beta(2, 3))), 4)
    0.0732
    """

    def __init__(
        self, a: Parameter, b: Parameter, lower: Parameter = 0, upper: Parameter = 1
    ) -> None:
        self._define(
            skewed.BetaFamily,
            ORDERED,
            a=(a, POSITIVE),
            b=(b, POSITIVE),
            lower=(lower, REAL),
            upper=(upper, REAL),
        )


class LogNormal(Distribution):
    r"""The distribution whose logarithm is ``Normal(mu, sigma)``.

    .. math:: F(z) = \Phi((\log z - \mu) / \sigma)

    Parameters
    ----------
    mu : number, DataArray or Dataset
        The mean of the logarithm.
    sigma : number, DataArray or Dataset
        Its standard deviation, zero or positive.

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
    >>> round(float(xw.crps(0.5, xw.dist.LogNormal(0, 1))), 4)
    0.3856
    """

    def __init__(self, mu: Parameter, sigma: Parameter) -> None:
        self._define(skewed.LogNormalFamily, mu=(mu, REAL), sigma=(sigma, SCALE))


class LogLogistic(Distribution):
    r"""The distribution whose logarithm is ``Logistic(mu, sigma)``.

    .. math:: F(z) = 1 / (1 + (z e^{-\mu})^{-1 / \sigma})

    Its CRPS is infinite for ``sigma >= 2``.

    Parameters
    ----------
    mu : number, DataArray or Dataset
        The centre of the logarithm.
    sigma : number, DataArray or Dataset
        Its scale, zero or positive.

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
    >>> round(float(xw.crps(0.5, xw.dist.LogLogistic(0, 0.5))), 4)
    0.3581
    """

    def __init__(self, mu: Parameter, sigma: Parameter) -> None:
        self._define(skewed.LogLogisticFamily, mu=(mu, REAL), sigma=(sigma, SCALE))


class LogLaplace(Distribution):
    r"""The distribution whose logarithm is ``Laplace(mu, sigma)``.

    .. math:: f(z) \propto e^{-|\log z - \mu| / \sigma} / z

    Its CRPS is infinite for ``sigma >= 2``.

    Parameters
    ----------
    mu : number, DataArray or Dataset
        The centre of the logarithm.
    sigma : number, DataArray or Dataset
        Its scale, zero or positive.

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
    >>> round(float(xw.crps(0.5, xw.dist.LogLaplace(0, 0.5))), 4)
    0.3417
    """

    def __init__(self, mu: Parameter, sigma: Parameter) -> None:
        self._define(skewed.LogLaplaceFamily, mu=(mu, REAL), sigma=(sigma, SCALE))


class GEV(Distribution):
    r"""The generalised extreme value distribution.

    .. math:: F(z) = \exp(-(1 + \xi x)^{-1 / \xi}), \qquad x = (z - \mathrm{loc}) / \mathrm{scale}

    A positive ``shape`` :math:`\xi` is a heavy upper tail; SciPy's ``c`` has the other sign. The
    CRPS is infinite for ``shape >= 2``.

    Parameters
    ----------
    shape : number, DataArray or Dataset
        The shape; 0 gives the Gumbel distribution.
    loc : number, DataArray or Dataset
        The location.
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
    >>> round(float(xw.crps(0.5, xw.dist.GEV(0.2, 0, 1).censored(lower=0))), 4)
    0.2671
    """

    def __init__(self, shape: Parameter, loc: Parameter, scale: Parameter) -> None:
        self._define(
            extremes.ExtremeValue, shape=(shape, REAL), loc=(loc, REAL), scale=(scale, SCALE)
        )


class GPD(Distribution):
    r"""The generalised Pareto distribution, which starts at ``loc``.

    .. math:: F(z) = 1 - (1 + \xi x)^{-1 / \xi}, \qquad x = (z - \mathrm{loc}) / \mathrm{scale}

    A positive ``shape`` :math:`\xi` is a heavy tail. The CRPS is infinite for ``shape >= 2``.

    Parameters
    ----------
    shape : number, DataArray or Dataset
        The shape; 0 gives the exponential distribution.
    loc : number, DataArray or Dataset
        The lowest outcome.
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
    >>> round(float(xw.crps(0.5, xw.dist.GPD(0.2, 0, 1))), 4)
    0.2631
    """

    def __init__(self, shape: Parameter, loc: Parameter, scale: Parameter) -> None:
        self._define(extremes.Pareto, shape=(shape, REAL), loc=(loc, REAL), scale=(scale, SCALE))


class TwoPieceNormal(Distribution):
    r"""Two halves of normal densities, which meet at the mode ``loc``.

    .. math:: f(z) \propto \varphi((z - \mathrm{loc}) / s)

    The scale s is ``scale_left`` below the mode and ``scale_right`` above it.

    Parameters
    ----------
    loc : number, DataArray or Dataset
        The mode.
    scale_left, scale_right : number, DataArray or Dataset
        The scales, zero or positive.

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
    >>> round(float(xw.crps(0.5, xw.dist.TwoPieceNormal(0, 1, 2))), 4)
    0.3669
    """

    def __init__(self, loc: Parameter, scale_left: Parameter, scale_right: Parameter) -> None:
        self._define(
            partial(symmetric.TwoPiece, symmetric.NormalFamily),
            loc=(loc, REAL),
            scale_left=(scale_left, SCALE),
            scale_right=(scale_right, SCALE),
        )


class TwoPieceExponential(Distribution):
    r"""Two exponential densities, which meet at the mode ``loc``.

    .. math:: f(z) \propto e^{-|z - \mathrm{loc}| / s}

    The scale s is ``scale_left`` below the mode and ``scale_right`` above it.

    Parameters
    ----------
    loc : number, DataArray or Dataset
        The mode.
    scale_left, scale_right : number, DataArray or Dataset
        The scales, zero or positive.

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
    >>> round(float(xw.crps(0.5, xw.dist.TwoPieceExponential(0, 1, 2))), 4)
    0.4101
    """

    def __init__(self, loc: Parameter, scale_left: Parameter, scale_right: Parameter) -> None:
        self._define(
            partial(symmetric.TwoPiece, symmetric.LaplaceFamily),
            loc=(loc, REAL),
            scale_left=(scale_left, SCALE),
            scale_right=(scale_right, SCALE),
        )
