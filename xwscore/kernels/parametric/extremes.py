"""The generalised extreme value and Pareto families, in forms that are smooth at shape 0."""

from __future__ import annotations

import math

import numpy as np
import scipy

from xwscore.kernels.parametric.family import FARTHEST, LOG_FARTHEST, Family
from xwscore.kernels.parametric.rows import patch
from xwscore.kernels.parametric.special import Sum, polynomial

# Up to this -log F a power series gives the areas, and beyond it a continued fraction. The
# series alternates, and loses more digits the further it goes; the fraction converges faster there.
# With these lengths both have converged at the meeting point.
_SERIES_END, _SERIES_TERMS, _FRACTION_DEPTH = 3.0, 27, 36


class Extreme(Family):
    """The standardised outcome is (exp(shape t) - 1) / shape, where t has the shape 0."""

    faint = -np.inf

    def __init__(self, shape: np.ndarray, loc: np.ndarray, scale: np.ndarray) -> None:
        super().__init__(loc, scale)
        self.sign = np.sign(shape)
        # With expm1 and log1p, so tiny a shape gives the limit at 0 to the last digit.
        self.shape = np.where(abs(shape) < 1e-100, 1e-100, shape)

    @property
    def limits(self) -> tuple[float, np.ndarray]:
        return -FARTHEST, LOG_FARTHEST / np.maximum(self.shape, LOG_FARTHEST / FARTHEST)

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        end = self.origin - self.scale / self.shape
        return np.where(self.sign > 0, end, -np.inf), np.where(self.shape < 0, end, np.inf)

    def to_axis(self, z: np.ndarray) -> np.ndarray:
        return np.log1p(np.maximum(self.shape * super().to_axis(z), -1)) / self.shape

    def offset(self, t: np.ndarray) -> np.ndarray:
        return self.scale * np.expm1(self.shape * t) / self.shape

    def log_slope(self, t: np.ndarray) -> np.ndarray:
        return np.log(self.scale) + self.shape * t

    def log_pdf(self, z: np.ndarray) -> np.ndarray:
        at_end = np.where(self.shape == -1, -np.log(self.scale), (-1 - self.shape) * np.inf)
        return np.where((z == self.support()[1]) & (self.shape < 0), at_end, super().log_pdf(z))


class Pareto(Extreme):
    """t is exponential."""

    span, knots = (0.0, np.inf), np.array([[0.0, 2.0, 6.0]])

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        return self.origin, super().support()[1]

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return -t

    def tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        return np.exp(-t) if upper else -np.expm1(-t)

    def log_tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        return -t if upper else super().log_tail(t, upper)

    def inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        return -np.log(p) if upper else -np.log1p(-p)

    def mean(self) -> np.ndarray:
        return self.origin + self.scale / np.maximum(1 - self.shape, 0)

    def std(self) -> np.ndarray:
        return self.scale / (abs(1 - self.shape) * np.sqrt(np.maximum(1 - 2 * self.shape, 0)))

    def areas(self, z: np.ndarray, power: int) -> tuple[Sum, Sum]:
        t, shape = self.to_axis(z), np.where(self.shape < 1, self.shape, np.nan)
        # The integrals of 1 - F and of its square up to z.
        first, second = (self.scale * np.expm1((shape - k) * t) / (shape - k) for k in (1, 2))
        terms = (-first,) if power == 1 else (-2 * first, second)
        beyond = self.scale * np.exp((shape - power) * t) / (power - shape)
        return Sum.of(z - self.origin, *terms), Sum.of(beyond)


def exponential(scale: np.ndarray, loc: np.ndarray) -> Pareto:
    return Pareto(np.zeros((1, 1)), loc, scale)


class ExtremeValue(Extreme):
    """t has Gumbel's distribution, and s = exp(-t) = -log F."""

    knots = np.array([[-2.5, 0.0, 2.5, 6.0]])

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return -t - np.exp(-t)

    def tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        return -np.expm1(-np.exp(-t)) if upper else np.exp(-np.exp(-t))

    def log_tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        # There 1 - exp(-s) is s to the last digit, and later s underflows.
        return np.where(t > 40, -t, super().log_tail(t, upper)) if upper else -np.exp(-t)

    def inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        return -np.log(-np.log1p(-p) if upper else -np.log(p))

    def mean(self) -> np.ndarray:
        mean = np.expm1(_log_gamma(self.shape)) / self.shape
        return np.where(self.shape < 1, self.origin + self.scale * mean, np.inf)

    def std(self) -> np.ndarray:
        shape, log_gamma = self.shape, _log_gamma(self.shape)
        # Near shape 0 the two logs cancel to second order, so their series are subtracted instead.
        series = [0, 0, *((2**k - 2) * c for k, c in enumerate(_log_gamma_series()) if k > 1)]
        excess = np.where(
            abs(shape) < 0.01, polynomial(shape, series), _log_gamma(2 * shape) - 2 * log_gamma
        )
        std = np.exp(log_gamma) * np.sqrt(np.expm1(excess)) / abs(shape)
        return np.where(shape < 0.5, self.scale * std, np.inf)

    def _constants(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shape where the forms hold, and the standard form's mean and half mean distance."""
        # From 1 on there is no mean. Far below 0 the terms cancel, and quadrature is better.
        shape = np.where((self.shape > -2) & (self.shape < 1), self.shape, np.nan)
        excess = np.expm1(_log_gamma(shape))
        return shape, excess / shape, (1 + excess) * np.expm1(math.log(2) * shape) / shape

    def crps(self, y: np.ndarray) -> np.ndarray:
        shape, mean, spread = self._constants()
        area = _outer_area(shape, self.to_axis(y))[0]
        past_mean = (y - self.origin) / self.scale - mean
        outward = np.where(self.to_axis(y) > -math.log(_SERIES_END), past_mean, -past_mean)
        return self.scale * Sum.of(outward, 2 * area, -spread).trusted()

    def areas(self, z: np.ndarray, power: int) -> tuple[Sum, Sum]:
        shape, mean, spread = self._constants()
        t, x = self.to_axis(z), (z - self.origin) / self.scale
        left, right = _first_areas(shape, t, Sum.of(x, -mean))
        if power == 2:
            # F^2 belongs to the same family, and its mean lies higher by the spread.
            whole, stretch = left + right - Sum.of(spread), 2**shape
            past_mean = Sum.of(x, -mean, -spread) * (1 / stretch)
            left = _first_areas(shape, t - math.log(2), past_mean)[0] * stretch
            right = Sum.of(_series(shape, t, 2)).where(t > 0, whole - left)
        return left * self.scale, right * self.scale


def _first_areas(shape: np.ndarray, t: np.ndarray, past_mean: Sum) -> tuple[Sum, Sum]:
    area, is_upper = _outer_area(shape, t)
    outer = Sum.of(area)
    return (outer + past_mean).where(is_upper, outer), outer.where(is_upper, outer - past_mean)


def _outer_area(shape: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The integral of 1 - F from t on, or else of F up to t, and where it is the first."""
    is_upper = t > -math.log(_SERIES_END)
    return patch(_series(shape, t, 1), ~is_upper, _fraction, shape, t), is_upper


def _series(shape: np.ndarray, t: np.ndarray, power: int) -> np.ndarray:
    """The integral of (1 - exp(-s))^power s^(-shape - 1) from 0 to s, term by term."""
    s, total = np.exp(-t), np.zeros(np.broadcast_shapes(shape.shape, t.shape))
    for k in range(_SERIES_TERMS, power - 1, -1):
        total *= s
        total += (-1) ** k * (2**k - 2 if power == 2 else -1) / math.factorial(k) / (k - shape)
    return total * np.exp((shape - power) * t)


def _fraction(shape: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The upper incomplete gamma function at (-shape, s), by Legendre's continued fraction."""
    s, rest = np.exp(np.minimum(-t, 700)), np.zeros((1, 1))
    for k in range(_FRACTION_DEPTH, 0, -1):
        rest = k * (k + shape) / (s + shape + (2 * k + 1) - rest)
    return np.exp(shape * t - s) / (s + shape + 1 - rest)


def _log_gamma_series() -> list[float]:
    return [0, np.euler_gamma, *(scipy.special.zeta(k) / k for k in range(2, 10))]


def _log_gamma(shape: np.ndarray) -> np.ndarray:
    """log Gamma(1 - shape), with all its digits near 0."""
    logs = scipy.special.gammaln(1 - shape)
    return patch(logs, abs(shape) < 0.01, lambda x: polynomial(x, _log_gamma_series()), shape)
