"""The families with a bounded support: uniform, gamma, beta, and exponentials of symmetric ones."""

from __future__ import annotations

import numpy as np
import scipy

from xwscore.kernels.parametric.family import FARTHEST, LOG_FARTHEST, Family
from xwscore.kernels.parametric.rows import patch
from xwscore.kernels.parametric.special import (
    ROOT_PI,
    Sum,
    gamma_tails,
    half_ratio,
    log_gamma_density,
)
from xwscore.kernels.parametric.symmetric import (
    LaplaceFamily,
    LogisticFamily,
    NormalFamily,
    Symmetric,
)

_ENDLESS = np.full((1, 1), np.inf)


class Interval(Family):
    """A family between two bounds."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        super().__init__(lower, upper - lower)
        self.upper = upper

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        return self.origin, self.upper

    def fractions(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parts of the interval below and above z."""
        return (z - self.origin) / self.scale, (self.upper - z) / self.scale


class UniformFamily(Interval):
    span, knots = (0.0, 1.0), np.array([[0.0, 1.0]])

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return np.zeros(t.shape)

    def tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        return 1 - t if upper else t

    def inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        return self.tail(p, upper)

    def mean(self) -> np.ndarray:
        return self.origin + self.scale / 2

    def std(self) -> np.ndarray:
        return self.scale / 12**0.5

    def areas(self, z: np.ndarray, power: int) -> tuple[Sum, Sum]:
        below, above = (self.scale * x ** (power + 1) / (power + 1) for x in self.fractions(z))
        return Sum.of(below), Sum.of(above)


class BetaFamily(Interval):
    """t is the logit of the place between the bounds."""

    def __init__(self, a: np.ndarray, b: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        super().__init__(lower, upper)
        self.a, self.b = a, b
        # About the mean of the logit, and four standard deviations either side. Adding 1 keeps both
        # moderate for tiny shapes.
        steps = np.array([-4, 0, 4]) * np.sqrt(1 / (a + 1) + 1 / (b + 1))
        self.knots = np.log((a + 1) / (b + 1)) + steps

    def to_axis(self, z: np.ndarray) -> np.ndarray:
        return np.log((z - self.origin) / (self.upper - z))

    def offset(self, t: np.ndarray) -> np.ndarray:
        return self.scale * scipy.special.expit(t)

    def log_slope(self, t: np.ndarray) -> np.ndarray:
        return np.log(self.scale) - abs(t) - 2 * np.log1p(np.exp(-abs(t)))

    def log_density(self, t: np.ndarray) -> np.ndarray:
        # As a ratio of gamma densities, since betaln would cancel for large shapes.
        a, b, bend = self.a, self.b, np.log1p(np.exp(-abs(t)))
        return (
            log_gamma_density(a, np.minimum(t, 0) - bend + np.log1p(b / a))
            + log_gamma_density(b, np.minimum(-t, 0) - bend + np.log1p(a / b))
            - log_gamma_density(a + b, 0.0)
        )

    def log_pdf(self, z: np.ndarray) -> np.ndarray:
        return patch(super().log_pdf(z), np.isinf(self.to_axis(z)), BetaFamily._at_ends, self, z)

    def _at_ends(self, z: np.ndarray) -> np.ndarray:
        (below, above), xlogy = self.fractions(z), scipy.special.xlogy
        logs = xlogy(self.a - 1, below) + xlogy(self.b - 1, above)
        return logs - scipy.special.betaln(self.a, self.b) - np.log(self.scale)

    def tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        a, b, u = (self.b, self.a, -t) if upper else (self.a, self.b, t)
        tail = scipy.special.betainc(a, b, scipy.special.expit(u))
        # Within 0.001 of the end, the distance to it has more digits than the place has.
        tail = patch(tail, u > 7, scipy.special.betaincc, b, a, scipy.special.expit(-u))
        # exp(-700) is about the smallest float.
        return _past_underflow(tail, abs(t) > 700, self, t, np.where(t < 0, self.a, self.b), upper)

    def inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        invert = scipy.special.betainccinv if upper else scipy.special.betaincinv
        return scipy.special.logit(invert(self.a, self.b, p))

    def mean(self) -> np.ndarray:
        return self.origin + self.scale * self.a / (self.a + self.b)

    def std(self) -> np.ndarray:
        total = self.a + self.b
        return self.scale * np.sqrt(self.a * self.b / (total + 1)) / total

    def crps(self, y: np.ndarray) -> np.ndarray:
        a, b, t, (below, above) = self.a, self.b, self.to_axis(y), self.fractions(y)
        score = Sum.of(
            (below * b - above * a) * (2 * self.tail(t, False) - 1),
            2 * np.exp(self.log_density(t)),
            -half_ratio(a) * half_ratio(b) / (ROOT_PI * half_ratio(a + b)),
        )
        return score.trusted() * self.scale / (a + b)


class GammaFamily(Family):
    """t is the log of the outcome over the mean, both measured from the location."""

    def __init__(self, shape: np.ndarray, scale: np.ndarray, loc: np.ndarray) -> None:
        super().__init__(loc, scale)
        self.shape = shape

    @property
    def knots(self) -> np.ndarray:
        # Steps of about a standard deviation of the log. Its lower tail is the longer.
        return np.log1p(1 / self.shape) + np.array([-5, -2, 0, 2.5]) / np.sqrt(self.shape + 1)

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        return self.origin, _ENDLESS

    def to_axis(self, z: np.ndarray) -> np.ndarray:
        return np.log(super().to_axis(z) / self.shape)

    def offset(self, t: np.ndarray) -> np.ndarray:
        return self.scale * self.shape * np.exp(t)

    def log_slope(self, t: np.ndarray) -> np.ndarray:
        return np.log(self.scale * self.shape) + t

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return log_gamma_density(self.shape, t)

    def log_pdf(self, z: np.ndarray) -> np.ndarray:
        at_start = np.where(self.shape == 1, -np.log(self.scale), (1 - self.shape) * np.inf)
        return np.where(z == self.origin, at_start, super().log_pdf(z))

    def tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        tail = gamma_tails(self.shape, self.shape * np.exp(t))[upper]
        return _past_underflow(tail, t < -650, self, t, self.shape, upper)

    def inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        invert = scipy.special.gammainccinv if upper else scipy.special.gammaincinv
        return np.log(invert(self.shape, p) / self.shape)

    def mean(self) -> np.ndarray:
        return self.origin + self.scale * self.shape

    def std(self) -> np.ndarray:
        return self.scale * np.sqrt(self.shape)

    def _parts(self, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """The standardised outcome x, the tails at it, and x times the density."""
        x = super().to_axis(z)
        return x, *gamma_tails(self.shape, x), np.exp(self.log_density(np.log(x / self.shape)))

    def crps(self, y: np.ndarray) -> np.ndarray:
        x, below, above, density = self._parts(y)
        spread = half_ratio(self.shape) / ROOT_PI
        return (
            self.scale * Sum.of((x - self.shape) * (below - above), 2 * density, -spread).trusted()
        )

    def areas(self, z: np.ndarray, power: int) -> tuple[Sum, Sum]:
        x, below, above, density = self._parts(z)
        left, right = (x - self.shape) * below, (self.shape - x) * above
        if power == 1:
            return Sum.of(left, density) * self.scale, Sum.of(right, density) * self.scale
        spread, doubled = half_ratio(self.shape) / ROOT_PI, gamma_tails(2 * self.shape, 2 * x)
        return (
            Sum.of(left * below, 2 * density * below, -spread * doubled[0]) * self.scale,
            Sum.of(right * above, 2 * density * above, -spread * doubled[1]) * self.scale,
        )


def _past_underflow(
    tail: np.ndarray, far: np.ndarray, family: Family, t: np.ndarray, rate: np.ndarray, upper: bool
) -> np.ndarray:
    """A pole holds mass nearer to its end than a float can tell. There the tail is exponential."""

    def exponential(family: Family, t: np.ndarray, rate: np.ndarray) -> np.ndarray:
        logs = family.log_density(t) - np.log(rate)
        return np.where((t > 0) == upper, np.exp(logs), 0.0 - np.expm1(logs))

    return patch(tail, far, exponential, family, t, rate)


class Exponentiated(Family):
    """exp(mu + sigma t), where t has the standard form of a symmetric family."""

    kind: type[Symmetric]
    faint = -np.inf

    def __init__(self, mu: np.ndarray, sigma: np.ndarray) -> None:
        super().__init__(0.0, sigma)
        self.mu, self.core = mu, self.kind(0.0, np.ones((1, 1)))
        self.knots, self.limits = self.core.knots, (-FARTHEST, (LOG_FARTHEST - mu) / self.scale)

    def growth(self, s: np.ndarray) -> np.ndarray:
        """The mean of exp(s t)."""
        raise NotImplementedError

    def shares(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share of the mean that comes from above t, and Gini's coefficient."""
        raise NotImplementedError

    def point(self) -> np.ndarray:
        return np.exp(self.mu)

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        return self.origin, _ENDLESS

    def to_axis(self, z: np.ndarray) -> np.ndarray:
        return (np.log(z) - self.mu) / self.scale

    def offset(self, t: np.ndarray) -> np.ndarray:
        return np.exp(self.mu + self.scale * t)

    def log_slope(self, t: np.ndarray) -> np.ndarray:
        return np.log(self.scale) + self.mu + self.scale * t

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return self.core.log_density(t)

    def tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        return self.core.tail(t, upper)

    def log_tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        return self.core.log_tail(t, upper)

    def inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        return self.core.inverse(p, upper)

    def mean(self) -> np.ndarray:
        return self.point() * self.growth(self.scale)

    def std(self) -> np.ndarray:
        square = self.growth(2 * self.scale)
        variance = Sum.of(square, -(self.growth(self.scale) ** 2)).trusted()
        return self.point() * np.sqrt(np.where(square == np.inf, square, variance))

    def crps(self, y: np.ndarray) -> np.ndarray:
        t, mean = self.to_axis(y), self.mean()
        above, gini = self.shares(t)
        terms = y * (2 * self.tail(t, False) - 1), 2 * mean * above, -mean * (1 + gini)
        return Sum.of(*terms).trusted()


class LogNormalFamily(Exponentiated):
    kind = NormalFamily

    def growth(self, s: np.ndarray) -> np.ndarray:
        return np.exp(s * s / 2)

    def shares(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.tail(t - self.scale, True), scipy.special.erf(self.scale / 2)


class LogLogisticFamily(Exponentiated):
    kind = LogisticFamily

    def growth(self, s: np.ndarray) -> np.ndarray:
        return np.where(s < 1, 1 / np.sinc(s), np.inf)

    def shares(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        s = self.scale
        return scipy.special.betainc(1 - s, 1 + s, self.tail(t, True)), s


class LogLaplaceFamily(Exponentiated):
    kind = LaplaceFamily

    def growth(self, s: np.ndarray) -> np.ndarray:
        return np.where(s < 1, 1 / ((1 - s) * (1 + s)), np.inf)

    def shares(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        s = self.scale
        beyond = np.exp(s * t - abs(t)) / 2
        return np.where(t > 0, (1 + s) * beyond, 1 - (1 - s) * beyond), 3 * s / (4 - s * s)
