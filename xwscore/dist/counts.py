"""The families of counts: their parameters, and the range of each."""

from __future__ import annotations

from xwscore.dist.base import Distribution
from xwscore.dist.specification import Parameter
from xwscore.kernels.parametric import counts
from xwscore.kernels.parametric.parameters import (
    CHANCE,
    COUNT,
    ENOUGH_TO_DRAW,
    POSITIVE,
    PROBABILITY,
    SCALE,
)


class Poisson(Distribution):
    r"""The Poisson distribution of counts.

    .. math:: P(k) = \mathrm{mean}^k e^{-\mathrm{mean}} / k!

    Parameters
    ----------
    mean : number, DataArray or Dataset
        The mean, zero or positive.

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
    >>> round(float(xw.crps(2, xw.dist.Poisson(3))), 4)
    0.5417
    """

    def __init__(self, mean: Parameter) -> None:
        self._define(counts.PoissonFamily, mean=(mean, SCALE))


class NegativeBinomial(Distribution):
    r"""The number of failures before the n-th success. ``n`` need not be whole.

    .. math:: P(k) = \binom{k + n - 1}{k} p^n (1 - p)^k

    For a given mean, ``p = n / (n + mean)``.

    Parameters
    ----------
    n : number, DataArray or Dataset
        The number of successes, positive.
    p : number, DataArray or Dataset
        The probability of a success, above 0 and at most 1.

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
    >>> round(float(xw.crps(2, xw.dist.NegativeBinomial(3, 0.5))), 4)
    0.5664
    """

    def __init__(self, n: Parameter, p: Parameter) -> None:
        self._define(counts.NegativeBinomialFamily, n=(n, POSITIVE), p=(p, CHANCE))


class Binomial(Distribution):
    r"""The number of successes in ``n`` trials.

    .. math:: P(k) = \binom{n}{k} p^k (1 - p)^{n - k}

    Parameters
    ----------
    n : number, DataArray or Dataset
        The number of trials, whole.
    p : number, DataArray or Dataset
        The probability of a success, from 0 to 1.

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
    >>> round(float(xw.crps(2, xw.dist.Binomial(6, 0.5))), 4)
    0.5732
    """

    def __init__(self, n: Parameter, p: Parameter) -> None:
        self._define(counts.BinomialFamily, n=(n, COUNT), p=(p, PROBABILITY))


class Hypergeometric(Distribution):
    r"""The number of successes among n ``draws`` without replacement.

    .. math:: P(k) = \binom{s}{k} \binom{f}{n - k} \Big/ \binom{s + f}{n}

    The urn holds s ``successes`` and f ``failures``.

    Parameters
    ----------
    successes, failures : number, DataArray or Dataset
        How many of each the urn holds, whole.
    draws : number, DataArray or Dataset
        How many are drawn: whole, and no more than the urn holds.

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
    >>> round(float(xw.crps(2, xw.dist.Hypergeometric(7, 5, 4))), 4)
    0.208
    """

    def __init__(self, successes: Parameter, failures: Parameter, draws: Parameter) -> None:
        self._define(
            counts.HypergeometricFamily,
            ENOUGH_TO_DRAW,
            successes=(successes, COUNT),
            failures=(failures, COUNT),
            draws=(draws, COUNT),
        )
