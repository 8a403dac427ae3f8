"""Weights shaped like a normal or logistic distribution function, survival function or density."""

from __future__ import annotations

import math

import numpy as np
import scipy

from xwscore.kernels.weights.base import WeightFunction, require_at_most_one

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class BaseDistribution:
    """A standard distribution that is symmetric about 0."""

    reach: tuple[float, ...]
    """Distances from the centre between which its functions are gentle; beyond, they are flat."""

    def cdf(self, u: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def log_cdf(self, u: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def log_pdf(self, u: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def bend(self, distance: np.ndarray) -> np.ndarray:
        """How far the integral of the cdf lies above max(u, 0), at ``distance`` = abs(u)."""
        raise NotImplementedError

    def area(self, u: np.ndarray) -> np.ndarray:
        """The integral of the cdf up to u."""
        return np.maximum(u, 0) + self.bend(abs(u))


class StandardNormal(BaseDistribution):
    reach = (2, 4.5, 9)

    def cdf(self, u: np.ndarray) -> np.ndarray:
        return scipy.special.ndtr(u)

    def log_cdf(self, u: np.ndarray) -> np.ndarray:
        return scipy.special.log_ndtr(u)

    def log_pdf(self, u: np.ndarray) -> np.ndarray:
        return -0.5 * u * u - LOG_ROOT_TWO_PI

    def bend(self, distance: np.ndarray) -> np.ndarray:
        distance = np.minimum(distance, 40.0)  # Beyond it is 0, and infinity times 0 is NaN.
        return np.exp(self.log_pdf(distance)) - distance * self.cdf(-distance)


class CompiledStandardNormal(StandardNormal):
    """The same on compiled functions, which are imported only once they are called."""

    def cdf(self, u: np.ndarray) -> np.ndarray:
        from xwscore.kernels.compiled import normal

        return normal.cdf(u)

    def area(self, u: np.ndarray) -> np.ndarray:
        from xwscore.kernels.compiled import normal

        return normal.cdf_integral(u)

    def log_cdf(self, u: np.ndarray) -> np.ndarray:
        logs = np.log(self.cdf(u))
        if (far := u < -35).any():  # There the distribution function comes near underflow.
            logs[far] = super().log_cdf(u[far])
        return logs


class StandardLogistic(BaseDistribution):
    reach = (2, 6, 16, 40)

    def cdf(self, u: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.exp(-u))

    def log_cdf(self, u: np.ndarray) -> np.ndarray:
        return np.minimum(u, 0) - self.bend(abs(u))

    def log_pdf(self, u: np.ndarray) -> np.ndarray:
        return -abs(u) - 2 * self.bend(abs(u))

    def bend(self, distance: np.ndarray) -> np.ndarray:
        return np.log1p(np.exp(-distance))


class Smooth(WeightFunction):
    """A base distribution with a location and a scale."""

    def __init__(self, base: type[BaseDistribution], loc: np.ndarray, scale: np.ndarray) -> None:
        self.base, self.has_twin = base(), base is StandardNormal
        self.loc, self.scale = np.asarray(loc, np.float64), np.asarray(scale, np.float64)
        if np.any(wrong := (self.scale <= 0) | np.isinf(self.scale)):
            raise ValueError(
                f"A weight has scale = {self.scale[wrong][0]:g}; it must be positive and finite. "
                "For a sharp threshold use above() or below()."
            )
        if np.any(np.isinf(self.loc)):
            raise ValueError("A smooth weight has an infinite loc. Give a finite one.")

    def twin(self) -> WeightFunction:
        if not self.has_twin:
            return self
        return type(self)(CompiledStandardNormal, self.loc, self.scale)

    def _standard(self, z: np.ndarray) -> np.ndarray:
        return (z - self.loc) * (1 / self.scale)

    def knots(self) -> list[np.ndarray]:
        steps = [0, *self.base.reach, *(-step for step in self.base.reach)]
        return [self.loc + step * self.scale for step in sorted(steps)]


class Rising(Smooth):
    """The distribution function: a soft ``above``."""

    def weight(self, z: np.ndarray) -> np.ndarray:
        return self.base.cdf(self._standard(z))

    def log_weight(self, z: np.ndarray) -> np.ndarray:
        return self.base.log_cdf(self._standard(z))

    def log_complement(self, z: np.ndarray) -> np.ndarray:
        return self.base.log_cdf(-self._standard(z))

    def chain(self, z: np.ndarray) -> np.ndarray:
        return self.scale * self.base.area(self._standard(z))

    def log_smoothed(self, z: np.ndarray, sd: np.ndarray, complement: bool) -> np.ndarray | None:
        if not isinstance(self.base, StandardNormal):
            return None
        wider = type(self)(type(self.base), self.loc, np.hypot(self.scale, sd))
        return wider.log_complement(z) if complement else wider.log_weight(z)


class Falling(Rising):
    """The survival function: a soft ``below``, which mirrors the distribution function."""

    def _standard(self, z: np.ndarray) -> np.ndarray:
        return (z - self.loc) * (-1 / self.scale)

    def chain(self, z: np.ndarray) -> np.ndarray:
        return self.loc - super().chain(z)


class Peaked(Smooth):
    """The density: a soft ``between``."""

    def weight(self, z: np.ndarray) -> np.ndarray:
        return np.exp(self.log_weight(z))

    def log_weight(self, z: np.ndarray) -> np.ndarray:
        return self.base.log_pdf(self._standard(z)) - np.log(self.scale)

    def log_complement(self, z: np.ndarray) -> np.ndarray:
        require_at_most_one(self.weight(self.loc))
        return super().log_complement(z)

    def chain(self, z: np.ndarray) -> np.ndarray:
        return self.base.cdf(self._standard(z))

    def log_smoothed(self, z: np.ndarray, sd: np.ndarray, complement: bool) -> np.ndarray | None:
        if not isinstance(self.base, StandardNormal):
            return None
        wider = Peaked(StandardNormal, self.loc, np.hypot(self.scale, sd))
        return wider.log_complement(z) if complement else wider.log_weight(z)
