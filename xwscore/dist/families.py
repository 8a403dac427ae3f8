"""The named families: their parameters, and the range of each."""

from __future__ import annotations

from functools import partial

from xwscore.dist.base import Distribution
from xwscore.dist.recipe import Parameter
from xwscore.kernels.parametric import counts, extremes, skewed, symmetric
from xwscore.kernels.parametric.stages import (
    CHANCE,
    COUNT,
    DEGREES,
    ENOUGH_TO_DRAW,
    ORDERED,
    POSITIVE,
    PROBABILITY,
    REAL,
    SCALE,
)


class Normal(Distribution):
    r"""The normal distribution, with the mean ``loc`` and the standard deviation ``scale``.

    .. math:: F(z) = \Phi(x), \qquad x = (z - \mathrm{loc}) / \mathrm{scale}

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.Normal(0, 1))), 4)
    0.3314
    """

    def __init__(self, loc: Parameter, scale: Parameter) -> None:
        self._define(symmetric.Normal, loc=(loc, REAL), scale=(scale, SCALE))


class Logistic(Distribution):
    r"""The logistic distribution.

    .. math:: F(z) = 1 / (1 + e^{-x}), \qquad x = (z - \mathrm{loc}) / \mathrm{scale}

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.Logistic(0, 1))), 4)
    0.4482
    """

    def __init__(self, loc: Parameter, scale: Parameter) -> None:
        self._define(symmetric.Logistic, loc=(loc, REAL), scale=(scale, SCALE))


class StudentT(Distribution):
    r"""Student's t distribution. Its CRPS is infinite for ``df <= 0.5``.

    .. math:: f(z) \propto (1 + x^2 / \mathrm{df})^{-(\mathrm{df} + 1) / 2}, \qquad
       x = (z - \mathrm{loc}) / \mathrm{scale}

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.StudentT(4, 0, 1))), 4)
    0.3551
    """

    def __init__(self, df: Parameter, loc: Parameter, scale: Parameter) -> None:
        self._define(symmetric.StudentT, df=(df, DEGREES), loc=(loc, REAL), scale=(scale, SCALE))


class Laplace(Distribution):
    r"""The Laplace, or double exponential, distribution.

    .. math:: f(z) \propto e^{-|x|}, \qquad x = (z - \mathrm{loc}) / \mathrm{scale}

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.Laplace(0, 1))), 4)
    0.3565
    """

    def __init__(self, loc: Parameter, scale: Parameter) -> None:
        self._define(symmetric.Laplace, loc=(loc, REAL), scale=(scale, SCALE))


class Uniform(Distribution):
    r"""The uniform distribution.

    .. math:: F(z) = (z - \mathrm{lower}) / (\mathrm{upper} - \mathrm{lower})

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.Uniform(0, 1))), 4)
    0.0833
    """

    def __init__(self, lower: Parameter, upper: Parameter) -> None:
        self._define(skewed.Uniform, ORDERED, lower=(lower, REAL), upper=(upper, REAL))


class Exponential(Distribution):
    r"""The exponential distribution, with the mean ``loc + scale``.

    .. math:: F(z) = 1 - e^{-x}, \qquad x = (z - \mathrm{loc}) / \mathrm{scale} \ge 0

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

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.Gamma(2, 1, loc=-1).censored(lower=0))), 4)
    0.2945
    """

    def __init__(self, shape: Parameter, scale: Parameter, loc: Parameter = 0) -> None:
        self._define(skewed.Gamma, shape=(shape, POSITIVE), scale=(scale, SCALE), loc=(loc, REAL))


class Beta(Distribution):
    r"""The beta distribution, stretched to any interval.

    .. math:: f(z) \propto (z - \mathrm{lower})^{a - 1} (\mathrm{upper} - z)^{b - 1}

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.Beta(2, 3))), 4)
    0.0732
    """

    def __init__(
        self, a: Parameter, b: Parameter, lower: Parameter = 0, upper: Parameter = 1
    ) -> None:
        self._define(
            skewed.Beta,
            ORDERED,
            a=(a, POSITIVE),
            b=(b, POSITIVE),
            lower=(lower, REAL),
            upper=(upper, REAL),
        )


class LogNormal(Distribution):
    r"""The distribution whose logarithm is ``Normal(mu, sigma)``.

    .. math:: F(z) = \Phi((\log z - \mu) / \sigma)

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.LogNormal(0, 1))), 4)
    0.3856
    """

    def __init__(self, mu: Parameter, sigma: Parameter) -> None:
        self._define(skewed.LogNormal, mu=(mu, REAL), sigma=(sigma, SCALE))


class LogLogistic(Distribution):
    r"""The distribution whose logarithm is ``Logistic(mu, sigma)``.

    .. math:: F(z) = 1 / (1 + (z e^{-\mu})^{-1 / \sigma})

    Its CRPS is infinite for ``sigma >= 2``.

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.LogLogistic(0, 0.5))), 4)
    0.3581
    """

    def __init__(self, mu: Parameter, sigma: Parameter) -> None:
        self._define(skewed.LogLogistic, mu=(mu, REAL), sigma=(sigma, SCALE))


class LogLaplace(Distribution):
    r"""The distribution whose logarithm is ``Laplace(mu, sigma)``.

    .. math:: f(z) \propto e^{-|\log z - \mu| / \sigma} / z

    Its CRPS is infinite for ``sigma >= 2``.

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.LogLaplace(0, 0.5))), 4)
    0.3417
    """

    def __init__(self, mu: Parameter, sigma: Parameter) -> None:
        self._define(skewed.LogLaplace, mu=(mu, REAL), sigma=(sigma, SCALE))


class GEV(Distribution):
    r"""The generalised extreme value distribution.

    .. math:: F(z) = \exp(-(1 + \xi x)^{-1 / \xi}), \qquad x = (z - \mathrm{loc}) / \mathrm{scale}

    A positive ``shape`` :math:`\xi` is a heavy upper tail; SciPy's ``c`` has the other sign. The
    CRPS is infinite for ``shape >= 2``.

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

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.TwoPieceNormal(0, 1, 2))), 4)
    0.3669
    """

    def __init__(self, loc: Parameter, scale_left: Parameter, scale_right: Parameter) -> None:
        self._define(
            partial(symmetric.TwoPiece, symmetric.Normal),
            loc=(loc, REAL),
            scale_left=(scale_left, SCALE),
            scale_right=(scale_right, SCALE),
        )


class TwoPieceExponential(Distribution):
    r"""Two exponential densities, which meet at the mode ``loc``.

    .. math:: f(z) \propto e^{-|z - \mathrm{loc}| / s}

    The scale s is ``scale_left`` below the mode and ``scale_right`` above it.

    Examples
    --------
    >>> round(float(xw.crps(0.5, xw.dist.TwoPieceExponential(0, 1, 2))), 4)
    0.4101
    """

    def __init__(self, loc: Parameter, scale_left: Parameter, scale_right: Parameter) -> None:
        self._define(
            partial(symmetric.TwoPiece, symmetric.Laplace),
            loc=(loc, REAL),
            scale_left=(scale_left, SCALE),
            scale_right=(scale_right, SCALE),
        )


class Poisson(Distribution):
    r"""The Poisson distribution of counts.

    .. math:: P(k) = \mathrm{mean}^k e^{-\mathrm{mean}} / k!

    Examples
    --------
    >>> round(float(xw.crps(2, xw.dist.Poisson(3))), 4)
    0.5417
    """

    def __init__(self, mean: Parameter) -> None:
        self._define(counts.Poisson, mean=(mean, SCALE))


class NegativeBinomial(Distribution):
    r"""The number of failures before the n-th success. ``n`` need not be whole.

    .. math:: P(k) = \binom{k + n - 1}{k} p^n (1 - p)^k

    For a given mean, ``p = n / (n + mean)``.

    Examples
    --------
    >>> round(float(xw.crps(2, xw.dist.NegativeBinomial(3, 0.5))), 4)
    0.5664
    """

    def __init__(self, n: Parameter, p: Parameter) -> None:
        self._define(counts.NegativeBinomial, n=(n, POSITIVE), p=(p, CHANCE))


class Binomial(Distribution):
    r"""The number of successes in ``n`` trials.

    .. math:: P(k) = \binom{n}{k} p^k (1 - p)^{n - k}

    Examples
    --------
    >>> round(float(xw.crps(2, xw.dist.Binomial(6, 0.5))), 4)
    0.5732
    """

    def __init__(self, n: Parameter, p: Parameter) -> None:
        self._define(counts.Binomial, n=(n, COUNT), p=(p, PROBABILITY))


class Hypergeometric(Distribution):
    r"""The number of successes among n ``draws`` without replacement.

    .. math:: P(k) = \binom{s}{k} \binom{f}{n - k} \Big/ \binom{s + f}{n}

    The urn holds s ``successes`` and f ``failures``.

    Examples
    --------
    >>> round(float(xw.crps(2, xw.dist.Hypergeometric(7, 5, 4))), 4)
    0.208
    """

    def __init__(self, successes: Parameter, failures: Parameter, draws: Parameter) -> None:
        self._define(
            counts.Hypergeometric,
            ENOUGH_TO_DRAW,
            successes=(successes, COUNT),
            failures=(failures, COUNT),
            draws=(draws, COUNT),
        )
