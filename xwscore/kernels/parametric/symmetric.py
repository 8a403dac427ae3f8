"""The symmetric families, and those joined from two of their halves."""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy

from xwscore.kernels.parametric.family import LOG_FARTHEST, Family
from xwscore.kernels.parametric.rows import patch
from xwscore.kernels.parametric.special import (
    ROOT_PI,
    ROOT_TWO,
    Sum,
    first_reaching,
    half_ratio,
    polynomial,
)
from xwscore.kernels.weights.base import WeightFunction
from xwscore.kernels.weights.smooth import LOG_ROOT_TWO_PI, CompiledStandardNormal

# The table's length in scales, where even the logistic tail is below 1e-17, and its pieces in each
# scale. A cubic's error falls as the fourth power of that number.
_REACH, _PIECES = 40, 256


class Symmetric(Family):
    """Its closed forms follow from two areas under the standard form's upper tail S."""

    variance: float | np.ndarray
    spread: float | np.ndarray
    """Half the mean distance between two draws from the standard form."""

    def cdf(self, t: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def ppf(self, p: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def tail_areas(self, d: np.ndarray, power: int) -> list[np.ndarray]:
        """The integrals from d >= 0 on of S, and for the power 2 also of S^2."""
        raise NotImplementedError

    def tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        return self.cdf(-t if upper else t)

    def inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        return -self.ppf(p) if upper else self.ppf(p)

    def mean(self) -> np.ndarray:
        return self.origin

    def std(self) -> np.ndarray:
        return self.scale * np.sqrt(self.variance)

    def crps(self, y: np.ndarray) -> np.ndarray:
        distance = abs(y - self.origin)
        # Capped so that its square is a float. The area is 0 long before.
        (area,) = self.tail_areas(np.minimum(distance / self.scale, 1e150), 1)
        return distance + self.scale * (2 * area - self.spread)

    def areas(self, z: np.ndarray, power: int) -> tuple[Sum, Sum]:
        step = z - self.origin
        first, *second = self.tail_areas(np.minimum(abs(step) / self.scale, 1e150), power)
        outer = self.scale * (second[0] if second else first)
        extra = (
            abs(step) + self.scale * (2 * first - self.spread) - 2 * outer if second else abs(step)
        )
        left, right = outer + extra * (step > 0), outer + extra * (step < 0)
        return Sum(left, left), Sum(right, right)


class Tabulated(Symmetric):
    """A family of one shape, whose tail is gone at 40 scales.

    Its CRPS is the distance from the centre plus a gentle function of that distance. Cubic pieces
    give that function to 1e-13, several times faster than its formula.
    """

    has_twin = True
    spread: float

    @classmethod
    def compiled_crps(cls, y: np.ndarray, loc: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The twin of `crps`. It takes unchecked values, and is finite only for ordinary ones."""
        from xwscore.kernels.compiled.symmetric import crps

        return crps(y.astype(np.float64, copy=False), loc, scale, cls.spread, cls is NormalFamily)

    def crps(self, y: np.ndarray) -> np.ndarray:
        if self.compiled:
            return self.compiled_crps(y, self.origin, self.scale)
        kind: type = type(self)
        distance = abs(y - self.origin)
        # In place, since allocating would cost as much as the arithmetic.
        within = distance / self.scale
        np.minimum(within, _REACH, out=within)
        within *= _PIECES
        piece = within.astype(np.intp)
        within -= piece
        total, *lower = (terms.take(piece, mode="clip") for terms in _cubics(kind))
        for term in lower:
            total *= within
            total += term
        total *= self.scale
        total += distance
        return total


@functools.cache
def _cubics(kind: type[Symmetric]) -> np.ndarray:
    """The coefficients of each piece, the highest power first."""
    # Through Chebyshev's points a cubic is nearly the best that there is.
    standard, nodes = kind(0.0, np.ones((1, 1))), (np.polynomial.chebyshev.chebpts1(4) + 1) / 2
    d = (np.arange(_REACH * _PIECES + 1) + nodes[:, None]) / _PIECES
    values = 2 * standard.tail_areas(d, 1)[0] - standard.spread
    return np.einsum("kn,np->kp", np.linalg.inv(np.vander(nodes)), values, order="C")


class NormalFamily(Tabulated):
    faint, variance, spread = -np.inf, 1.0, 1 / ROOT_PI

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return -0.5 * t * t - LOG_ROOT_TWO_PI

    def cdf(self, t: np.ndarray) -> np.ndarray:
        if self.compiled:
            return CompiledStandardNormal().cdf(t)
        return scipy.special.ndtr(t)

    def log_tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        return scipy.special.log_ndtr(-t if upper else t)

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return scipy.special.ndtri(p)

    def tail_areas(self, d: np.ndarray, power: int) -> list[np.ndarray]:
        # These terms cancel, so they need the last digits, which the twin of cdf lacks.
        tail, density = scipy.special.ndtr(-d), np.exp(self.log_density(d))
        first = density - d * tail
        if power == 1:
            return [first]
        farther = scipy.special.ndtr(-ROOT_TWO * d) / ROOT_PI
        return [first, np.maximum(tail * (first + density) - farther, 0)]

    def log_mean_weight(
        self, weight_function: WeightFunction, complement: bool
    ) -> np.ndarray | None:
        return weight_function.log_smoothed(self.origin, self.scale, complement)


class LogisticFamily(Tabulated):
    faint, variance, spread = -np.inf, math.pi**2 / 3, 1.0
    knots = np.array([[-6.0, 0.0, 6.0]])

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return -abs(t) - 2 * np.log1p(np.exp(-abs(t)))

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.exp(-t))

    def log_tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        return np.minimum(-t if upper else t, 0) - np.log1p(np.exp(-abs(t)))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return scipy.special.logit(p)

    def tail_areas(self, d: np.ndarray, power: int) -> list[np.ndarray]:
        odds = np.exp(-d)
        first = np.log1p(odds)
        if power == 1:
            return [first]
        # -log(1 - S) - S cancels for a small tail S, where its series is short.
        tail, series = odds / (1 + odds), [0, 0, *(1 / k for k in range(2, 10))]
        return [first, patch(first - tail, tail < 0.01, lambda s: polynomial(s, series), tail)]


class LaplaceFamily(Symmetric):
    faint, variance, spread = -np.inf, 2.0, 0.75

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return -abs(t) - math.log(2)

    def cdf(self, t: np.ndarray) -> np.ndarray:
        tail = np.exp(-abs(t)) / 2
        return np.where(t < 0, tail, 1 - tail)

    def log_tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        outward = t > 0 if upper else t < 0
        return np.where(outward, self.log_density(t), np.log1p(-np.exp(-abs(t)) / 2))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return np.where(p < 0.5, np.log(2 * p), -np.log(2 - 2 * p))

    def tail_areas(self, d: np.ndarray, power: int) -> list[np.ndarray]:
        tail = np.exp(-d) / 2
        return [tail, tail * tail / 2][:power]


class StudentTFamily(Symmetric):
    """The standardised outcome is sinh(t)."""

    knots = np.array([[-2.5, -1.2, 0.0, 1.2, 2.5]])
    limits = (-LOG_FARTHEST, LOG_FARTHEST)

    def __init__(self, df: np.ndarray, loc: np.ndarray, scale: np.ndarray) -> None:
        super().__init__(loc, scale)
        # By then it is the normal to the last digit, and infinity would give NaN.
        self.df = df = np.minimum(df, 1e17)
        ratio = half_ratio(df / 2)
        self.top = ratio / np.sqrt(np.pi * df)
        # The closed forms have a pole at one degree of freedom.
        self.excess = np.where(df > 1.01, df - 1, np.nan)
        self.spread = 2 * np.sqrt(df / np.pi) * ratio**2 / (self.excess * half_ratio(df - 0.5))
        self.variance = np.where(df > 2, df / (df - 2), np.where(df > 1, np.inf, np.nan))

    def to_axis(self, z: np.ndarray) -> np.ndarray:
        return np.arcsinh(super().to_axis(z))

    def offset(self, t: np.ndarray) -> np.ndarray:
        return self.scale * np.sinh(t)

    def log_slope(self, t: np.ndarray) -> np.ndarray:
        return np.log(self.scale) + np.log(np.cosh(t))

    def _log_denominator(self, x: np.ndarray) -> np.ndarray:
        """log(1 + x^2 / df), even where the square overflows."""
        logs = np.log1p(x * x / self.df)
        return patch(logs, logs == np.inf, lambda x, df: 2 * np.log(abs(x) / df**0.5), x, self.df)

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return np.log(self.top * np.cosh(t)) - (self.df + 1) / 2 * self._log_denominator(np.sinh(t))

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return scipy.special.stdtr(self.df, np.sinh(t))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        def search(family: StudentTFamily, p: np.ndarray) -> np.ndarray:
            return first_reaching(lambda t: family.cdf(t) >= p, p.shape)

        t = np.arcsinh(scipy.special.stdtrit(self.df, p))
        return patch(t, p < 1e-50, search, self, np.broadcast_to(p, t.shape))  # SciPy errs there.

    def mean(self) -> np.ndarray:
        return np.where(self.df > 1, self.origin, np.nan)

    def tail_areas(self, d: np.ndarray, power: int) -> list[np.ndarray]:
        df, stdtr = self.df, scipy.special.stdtr
        tail = stdtr(df, -d)
        moment = self.top * df / self.excess * np.exp(-self.excess / 2 * self._log_denominator(d))
        first = moment - d * tail
        if power == 1:
            return [first]
        twice = self.spread * stdtr(2 * df - 1, -d * np.sqrt(2 - 1 / df))
        return [first, np.maximum(tail * (first + moment) - twice, 0)]


class TwoPiece(Family):
    """A symmetric family with a scale of its own on each side. Either may be 0."""

    def __init__(
        self, kind: type[Symmetric], loc: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> None:
        super().__init__(loc, left + right)
        self.half = kind(0.0, np.ones((1, 1)))
        self.left, self.right = (np.where(self.collapsed, 0.5, side) for side in (left, right))
        self.span = np.where(self.left > 0, -np.inf, 0.0), np.where(self.right > 0, np.inf, 0.0)
        self.shift = 2 * self.half.tail_areas(np.zeros((1, 1)), 1)[0] * (self.right - self.left)

    def _side(self, t: np.ndarray) -> np.ndarray:
        """The scale on the side of t. At 0, where either would serve, one that is not 0."""
        return np.where((t < 0) | (self.right == 0), self.left, self.right)

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        return self.origin + self.span[0], self.origin + self.span[1]

    def to_axis(self, z: np.ndarray) -> np.ndarray:
        return (z - self.origin) / self._side(z - self.origin)

    def offset(self, t: np.ndarray) -> np.ndarray:
        return t * self._side(t)

    def log_slope(self, t: np.ndarray) -> np.ndarray:
        return np.log(self._side(t))

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return self.half.log_density(t) + np.log(2 * self._side(t) / self.scale)

    def _shares(self, upper: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mass on the tail's own side, and on the other."""
        own, other = (self.right, self.left) if upper else (self.left, self.right)
        return own / self.scale, other / self.scale

    def tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        (own, other), beyond = self._shares(upper), 2 * self.half.cdf(-abs(t))
        return np.where(t >= 0 if upper else t <= 0, own * beyond, 1 - other * beyond)

    def inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        own, other = self._shares(upper)
        t = np.where(p < own, self.half.ppf(p / own / 2), -self.half.ppf((1 - p) / other / 2))
        return -t if upper else t

    def mean(self) -> np.ndarray:
        return self.origin + self.shift

    def std(self) -> np.ndarray:
        square = self.half.variance * (self.left**3 + self.right**3) / self.scale
        return np.sqrt(square - self.shift**2)

    def crps(self, y: np.ndarray) -> np.ndarray:
        step, side = y - self.origin, self._side(y - self.origin)
        first, second = self.half.tail_areas(np.zeros((1, 1)), 2)
        spread = sum(
            2 * s * (s / self.scale) * (first - 2 * second * s / self.scale)
            for s in (self.left, self.right)
        )
        (area,) = self.half.tail_areas(np.minimum(abs(step) / side, 1e150), 1)
        outward = np.where((step < 0) | (self.right == 0), self.shift - step, step - self.shift)
        return outward + 4 * side * (side / self.scale) * area - spread
