"""The families of counts. Their probabilities are all ratios of Poisson's, which keep digits."""

from __future__ import annotations

import numpy as np
import scipy

from xwscore.kernels.parametric.family import Counting
from xwscore.kernels.parametric.special import Sum, gamma_tails, log_gamma_density


def _log_poisson(k: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return np.where(k == 0, -mean, log_gamma_density(k, np.log(mean / k)) - np.log(k))


def _log_binomial(hits: np.ndarray, misses: np.ndarray, p: np.ndarray) -> np.ndarray:
    n = hits + misses
    return _log_poisson(hits, n * p) + _log_poisson(misses, n * (1 - p)) - _log_poisson(n, n)


class PoissonFamily(Counting):
    def __init__(self, mean: np.ndarray) -> None:
        self.rate = mean
        super().__init__(0.0, np.where(mean > 0, np.inf, 0.0))

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return _log_poisson(t, self.rate)

    def inner_tail(self, k: np.ndarray, upper: bool) -> np.ndarray:
        return gamma_tails(k + 1, self.rate)[not upper]

    def mean(self) -> np.ndarray:
        return self.rate

    def std(self) -> np.ndarray:
        return np.sqrt(self.rate)

    def crps(self, y: np.ndarray) -> np.ndarray:
        k, rate = np.floor(y), self.rate
        spread = rate * (scipy.special.i0e(2 * rate) + scipy.special.i1e(2 * rate))
        mass_term = 2 * rate * np.exp(self.log_density(k))
        return Sum.of((y - rate) * (2 * self.tail(k, False) - 1), mass_term, -spread).trusted()


class NegativeBinomialFamily(Counting):
    def __init__(self, n: np.ndarray, p: np.ndarray) -> None:
        self.n, self.p = n, p
        super().__init__(0.0, np.where(p < 1, np.inf, 0.0))

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return _log_binomial(self.n, t, self.p) - np.log1p(t / self.n)

    def inner_tail(self, k: np.ndarray, upper: bool) -> np.ndarray:
        return (scipy.special.betaincc if upper else scipy.special.betainc)(self.n, k + 1, self.p)

    def mean(self) -> np.ndarray:
        return self.n * (1 - self.p) / self.p

    def std(self) -> np.ndarray:
        return np.sqrt(self.n * (1 - self.p)) / self.p

    def crps(self, y: np.ndarray) -> np.ndarray:
        k, n, p = np.floor(y), self.n, self.p
        mass_term = 2 * (k + n) * (1 - p) / p * np.exp(self.log_density(k))
        terms = (y - self.mean()) * (2 * self.tail(k, False) - 1), mass_term, -self._spread()
        return Sum.of(*terms).trusted()

    def _spread(self) -> np.ndarray:
        """Half the mean distance between two draws: variance times 2F1(n + 1, 1/2; 2; -c).

        SciPy's 2F1 fails for a large n. This is Euler's integral for it, on a logarithmic axis
        where the trapezoidal rule converges geometrically.
        """
        c = 4 * (1 - self.p) / self.p**2
        # The sum runs from e^-12 before the integrand's bend to e^12, beyond which it is a plain
        # exponential or nothing. The rule's error is about exp(-pi^2 / step).
        first, step = np.maximum(-0.5 * np.log1p(c * (self.n + 1)), -400) - 12, 0.2
        total = np.exp(first) / np.expm1(step)  # The terms before the first are geometric.
        for index in range(int((12 - first.min()) / step)):
            tangent = np.exp(first + index * step)
            cosine2 = 1 / (1 + tangent * tangent)
            fall = np.exp(-(self.n + 1) * np.log1p(c * tangent * tangent * cosine2))
            total += tangent * cosine2 * cosine2 * fall
        return self.std() ** 2 * 4 / np.pi * step * total


class BinomialFamily(Counting):
    def __init__(self, n: np.ndarray, p: np.ndarray) -> None:
        self.n, self.p = n, p
        super().__init__(np.where(p < 1, 0.0, n), np.where(p > 0, n, 0.0))

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return _log_binomial(t, self.n - t, self.p)

    def inner_tail(self, k: np.ndarray, upper: bool) -> np.ndarray:
        function = scipy.special.betainc if upper else scipy.special.betaincc
        return function(k + 1, self.n - k, self.p)

    def mean(self) -> np.ndarray:
        return self.n * self.p

    def std(self) -> np.ndarray:
        return np.sqrt(self.n * self.p * (1 - self.p))


class HypergeometricFamily(Counting):
    def __init__(self, successes: np.ndarray, failures: np.ndarray, draws: np.ndarray) -> None:
        self.successes, self.failures, self.draws = successes, failures, draws
        self.total = np.maximum(successes + failures, 1)
        super().__init__(np.maximum(draws - failures, 0), np.minimum(draws, successes))

    def log_density(self, t: np.ndarray) -> np.ndarray:
        p, rest = self.draws / self.total, self.draws - t
        return (
            _log_binomial(t, self.successes - t, p)
            + _log_binomial(rest, self.failures - rest, p)
            - _log_binomial(self.draws, self.total - self.draws, p)
        )

    def inner_tail(self, k: np.ndarray, upper: bool) -> np.ndarray:
        function = scipy.stats.hypergeom.sf if upper else scipy.stats.hypergeom.cdf
        return function(k, self.total, self.successes, self.draws)

    def mean(self) -> np.ndarray:
        return self.draws * self.successes / self.total

    def std(self) -> np.ndarray:
        left = (self.total - self.draws) / np.maximum(self.total - 1, 1)
        return np.sqrt(self.mean() * self.failures / self.total * left)
