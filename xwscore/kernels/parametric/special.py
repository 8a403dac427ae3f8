"""Arithmetic that the families share, in forms that keep their digits."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xwscore.kernels.parametric.rows import patch
from xwscore.kernels.weights.smooth import LOG_ROOT_TWO_PI

ROOT_PI, ROOT_TWO = math.sqrt(math.pi), math.sqrt(2)

# A closed form may lose four digits. Beyond that, quadrature is more accurate.
_MOST_CANCELLATION = 1e4
_SIGN_BIT = np.int64(-(2**63))


@dataclass(frozen=True)
class Sum:
    """A value with the size of the terms that made it, which tells how much has cancelled."""

    value: Any
    size: Any

    @classmethod
    def of(cls, *terms: Any) -> Sum:
        add = functools.partial(functools.reduce, operator.add)
        return cls(add(terms), add(map(abs, terms)))

    def __add__(self, other: Sum) -> Sum:
        return Sum(self.value + other.value, self.size + other.size)

    def __sub__(self, other: Sum) -> Sum:
        return Sum(self.value - other.value, self.size + other.size)

    def __mul__(self, factor: Any) -> Sum:
        return Sum(self.value * factor, self.size * abs(factor))

    def where(self, condition: np.ndarray, other: Sum | None = None) -> Sum:
        """This where the condition holds, and elsewhere the other, or an exact 0."""
        if condition.all():
            return self
        value, size = (0.0, 0.0) if other is None else (other.value, other.size)
        return Sum(np.where(condition, self.value, value), np.where(condition, self.size, size))

    def trusted(self) -> np.ndarray:
        """The value of a sum that cannot be negative, or NaN where too few digits are left."""
        good = (self.value * _MOST_CANCELLATION >= self.size) & (self.size < np.inf)
        return self.value if good.all() else np.where(good, self.value, np.nan)


def polynomial(x: np.ndarray, coefficients: Sequence[Any]) -> np.ndarray:
    """Horner's rule, with the constant term first."""
    return functools.reduce(lambda total, term: total * x + term, coefficients[::-1])


def half_ratio(a: np.ndarray) -> np.ndarray:
    """Gamma(a + 1/2) / Gamma(a)."""
    # The asymptotic series of its log, exact in float64 from 30 on. Gamma itself overflows at 171.
    series = polynomial(1 / (a * a), (-1 / 8, 1 / 192, -1 / 640, 17 / 14336))
    gamma = scipy.special.gamma
    return patch(np.sqrt(a) * np.exp(series / a), a < 30, lambda a: gamma(a + 0.5) / gamma(a), a)


def log_gamma_density(k: np.ndarray, t: Any) -> np.ndarray:
    """The log density of t = log(x / k) for a gamma variable x, without cancellation at a large k.

    That is log(x^k exp(-x) / Gamma(k)).
    """
    log_k = np.log(k)
    # The value at t = 0. For a large k its terms cancel, and Stirling's series takes over.
    top = patch(
        k * (log_k - 1) - scipy.special.gammaln(k),
        k > 100,
        lambda k: 0.5 * np.log(k) - LOG_ROOT_TWO_PI - polynomial(k**-2, (1 / 12, -1 / 360)) / k,
        k,
    )
    # The cap avoids infinity less infinity.
    return top - k * (np.expm1(t) - np.minimum(t, 1e300))


def gamma_tails(k: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both regularised incomplete gamma functions, each accurate where it is small."""
    lower = scipy.special.gammainc(k, x)
    if np.any(k > 1e5):  # SciPy's series stops too early there.
        lower = patch(lower, (k > 1e5) & (x < k - 4 * np.sqrt(k)), _far_below_mean, k, x)
    # Subtracting is cheaper than a second call, and up to here loses three digits at most.
    return lower, patch(1 - lower, lower > 0.999, scipy.special.gammaincc, k, x)


def _far_below_mean(k: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The first terms of Temme's uniform expansion, DLMF 8.12."""
    step = (x - k) / k
    eta = -np.sqrt(2 * (step - np.log1p(step)))
    density = np.exp(-0.5 * k * eta * eta - LOG_ROOT_TWO_PI) / np.sqrt(k)
    return scipy.special.ndtr(eta * np.sqrt(k)) - density * (1 / step - 1 / eta - 1 / (540 * k))


def first_reaching(reached: Callable[[np.ndarray], np.ndarray], shape: Sequence[int]) -> np.ndarray:
    """The least floats at which a rising condition holds, by bisection of their bit patterns."""

    def as_floats(keys: np.ndarray) -> np.ndarray:
        return np.where(keys < 0, -keys | _SIGN_BIT, keys).view(np.float64)

    # Read as integers, floats of one sign keep their order, so 64 halvings reach any of them.
    high = np.full(shape, np.inf).view(np.int64)
    low = -high
    for _ in range(64):
        # The mean, without overflow.
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        holds = reached(as_floats(middle))
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
    return as_floats(high)
