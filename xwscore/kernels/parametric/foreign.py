"""Any family of ``scipy.stats``, of which only the public methods are known."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xwscore.kernels.parametric.family import LOG_FARTHEST, Counting, Family

# The quantiles that serve as knots. SciPy may have to search for each, so they are few.
_LEVELS = np.array([[0.001, 0.25, 0.5, 0.75, 0.999]])
# An end of the support is approached no nearer than this share of its size, for lack of digits.
_NEAREST = 1e-9


def resolve(source: Any) -> Any:
    """SciPy's object. Its own families travel by name, since they carry a random state."""
    return getattr(scipy.stats, source) if isinstance(source, str) else source


class _Foreign(Family):
    smooth = False
    faint = -16.0  # Many of SciPy's upper tails are 1 minus the lower one.
    source: Any
    shapes: tuple[np.ndarray, ...]

    def _call(self, method: str, *values: Any) -> np.ndarray:
        return np.atleast_2d(getattr(resolve(self.source), method)(*values, *self.shapes))

    def _tail(self, x: np.ndarray, upper: bool) -> np.ndarray:
        return np.clip(self._call("sf" if upper else "cdf", x), 0, 1)

    def _inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        return self._call("isf" if upper else "ppf", p)

    def _ends(self) -> list[np.ndarray]:
        return [np.atleast_2d(end) * 1.0 for end in resolve(self.source).support(*self.shapes)]

    def mean(self) -> np.ndarray:
        return self.origin + self.scale * self._call("mean")

    def std(self) -> np.ndarray:
        return self.scale * self._call("std")


class ForeignContinuous(_Foreign):
    """t is 0 at the median, and logarithmic towards each end, be that finite or not."""

    def __init__(self, source: Any, *parameters: np.ndarray) -> None:
        super().__init__(*parameters[-2:])
        self.source, self.shapes = source, parameters[:-2]
        self.low, self.high = self._ends()

    @cached_property
    def _bulk(self) -> np.ndarray:
        """Some quantiles. They can be slow to find, and the log score needs none."""
        return self._inverse(_LEVELS, False)

    def _frame(self) -> tuple[np.ndarray, ...]:
        """The median, its distances from the ends, and the interquartile range if it has none."""
        room = _NEAREST * np.minimum(self.high - self.low, 1)
        median = np.clip(self._bulk[:, 2:3], self.low + room, self.high - room)
        endless = np.isinf(self.low) & np.isinf(self.high)
        spread = np.where(endless, self._bulk[:, 3:4] - self._bulk[:, 1:2], 0.0)
        return median, median - self.low, self.high - median, spread

    @cached_property
    def limits(self) -> list[np.ndarray]:
        ends = (
            # Outcomes whose squares are still floats.
            np.where(np.isinf(self.low), -1e150, self.low + _NEAREST * abs(self.low)),
            np.where(np.isinf(self.high), 1e150, self.high - _NEAREST * abs(self.high)),
        )
        return [np.clip(self._axis(end), -LOG_FARTHEST, LOG_FARTHEST) for end in ends]

    @cached_property
    def knots(self) -> np.ndarray:
        return np.clip(self._axis(self._bulk), *self.limits)

    def _axis(self, x: np.ndarray) -> np.ndarray:
        def log_ratio(change: np.ndarray, left: np.ndarray, room: np.ndarray) -> np.ndarray:
            # Near an end the distance left has the digits, and near the median the change does.
            return np.where(change / room < -0.5, np.log(left / room), np.log1p(change / room))

        median, below, above, spread = self._frame()
        step = x - median
        t = log_ratio(step, x - self.low, below) - log_ratio(-step, self.high - x, above)
        return np.where(spread > 0, np.arcsinh(step / spread), t)

    def _standard(self, t: np.ndarray) -> np.ndarray:
        """The inverse of `_axis`, measured from whichever of the median and the ends is nearest."""
        median, below, above, spread = self._frame()
        # exp(700) is about the largest float.
        odds = np.exp(np.clip(t, -700, 700))
        unit = 1 / (1 / below + odds / above)
        step, ratio = np.expm1(np.clip(t, -700, 700)) * unit, below / above
        x = np.where(step < -below / 2, self.low + unit * odds * (1 + ratio), median + step)
        x = np.where(step > above / 2, self.high - unit * (1 + 1 / ratio), x)
        return np.where(spread > 0, median + spread * np.sinh(t), x)

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        return self.origin + self.scale * self.low, self.origin + self.scale * self.high

    def to_axis(self, z: np.ndarray) -> np.ndarray:
        return self._axis(np.clip(super().to_axis(z), self.low, self.high))

    def offset(self, t: np.ndarray) -> np.ndarray:
        return self.scale * self._standard(t)

    def log_slope(self, t: np.ndarray) -> np.ndarray:
        _, below, above, spread = self._frame()
        down, up = -np.log(below), -np.log(above)
        bounded = t + np.logaddexp(down, up) - 2 * np.logaddexp(down, up + t)
        return np.log(self.scale) + np.where(spread > 0, np.log(spread * np.cosh(t)), bounded)

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return self._call("logpdf", self._standard(t)) + self.log_slope(t) - np.log(self.scale)

    def log_pdf(self, z: np.ndarray) -> np.ndarray:
        logs = self._call("logpdf", np.clip(super().to_axis(z), self.low, self.high))
        return np.where(np.isinf(z), -np.inf, logs - np.log(self.scale))

    def tail(self, t: np.ndarray, upper: bool) -> np.ndarray:
        inner = self._tail(self._standard(np.where(np.isinf(t), 0.0, t)), upper)
        return np.where(np.isinf(t), (t > 0) != upper, inner)

    def inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        return self._axis(self._inverse(p, upper))


class ForeignCounting(_Foreign, Counting):
    def __init__(self, source: Any, *parameters: np.ndarray) -> None:
        self.source, self.shapes = source, parameters  # SciPy takes the location after the shapes.
        Counting.__init__(self, *self._ends())

    @cached_property
    def knots(self) -> np.ndarray:
        return self._inverse(_LEVELS[:, 1:-1], False)

    def log_density(self, t: np.ndarray) -> np.ndarray:
        return self._call("logpmf", t)

    def inner_tail(self, k: np.ndarray, upper: bool) -> np.ndarray:
        return self._tail(k, upper)

    def inverse(self, p: np.ndarray, upper: bool) -> np.ndarray:
        return self._inverse(p, upper)
