"""Weights made of a user's own functions."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from xwscore.kernels.blocks import as_float
from xwscore.kernels.quadrature import integrate
from xwscore.kernels.weights.base import WeightFunction

Function = Callable[[np.ndarray], Any]

# Even steps across the data's range, so that a narrow window between two values is seen.
_PROBES = 2048
# Steps outward from the data, for the chain at an infinite value.
_TO_INFINITY = 2.0 ** np.arange(-20, 200)


class Custom(WeightFunction):
    """Elementwise functions. The chain is the weight's integral unless it is given."""

    def __init__(self, weight: Function | None, chain: Function | None) -> None:
        self._weight, self._chain = weight, chain

    def weight(self, z: np.ndarray) -> np.ndarray:
        z = as_float(z)
        return _evaluate_weight(self._weight, z, z.shape, np.isnan(z))

    def chain(self, z: np.ndarray) -> np.ndarray:
        z = as_float(z, np.float64)
        if self._chain is not None:
            return _evaluate(self._chain, "chaining", z, z.shape, np.isnan(z))
        chained = self._antiderivative(np.append(z, 0.0))
        return (chained[:-1] - chained[-1]).reshape(z.shape)

    def chain_both(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._chain is not None:
            return super().chain_both(x, y)
        chained = self._antiderivative(np.concatenate([x.ravel(), y.ravel()], dtype=np.float64))
        return chained[: x.size].reshape(x.shape), chained[x.size :].reshape(y.shape)

    def check_order(self, x: np.ndarray, y: np.ndarray, *chained: np.ndarray) -> None:
        if self._chain is None:
            return
        (vx, vy), slack = chained, 1e-9 * np.nanmax(abs(chained[1]), initial=1.0)
        # Each member is compared with the observation and with the next member.
        for dz, dv in ((x - y, vx - vy), (np.diff(x), np.diff(vx))):
            if np.any(np.sign(dz) * dv < -slack):
                warnings.warn(
                    "The chaining function is decreasing on some of the data, so it is not the "
                    "integral of a weight. Check its sign.",
                    UserWarning,
                    stacklevel=2,
                )
                return

    def _antiderivative(self, z: np.ndarray) -> np.ndarray:
        """Integrate the weight from each value to the next, and sum outward from one of them."""
        finite = z[np.isfinite(z)]
        low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
        down, up = np.any(z == -np.inf), np.any(z == np.inf)
        probes = [np.linspace(low, high, _PROBES), [low - 1] * int(low == high)]
        probes += [low - _TO_INFINITY] * int(down) + [high + _TO_INFINITY] * int(up)
        edges, position = np.unique(np.concatenate([finite, *probes]), return_inverse=True)
        gaps = np.arange(edges.size - 1)
        steps = integrate(
            lambda nodes, _: self.weight(nodes),
            *(edges[:-1], edges[1:], gaps, gaps.size),
            order=4,
            rtol=1e-9,
        )
        # Starting where the weight is least keeps a huge weight from drowning a small one.
        density = np.where(
            (edges[1:] >= low) & (edges[:-1] <= high), steps / np.diff(edges), np.inf
        )
        least = np.flatnonzero(density <= 2 * density.min())
        start = least[least.size // 2]
        below = 0.0 - np.cumsum(steps[:start][::-1], dtype=np.longdouble)[::-1]
        above = np.cumsum(steps[start:], dtype=np.longdouble)
        values = np.concatenate([below, [0], above]).astype(np.float64)
        chained = z.copy()
        chained[np.isfinite(z)] = values[position[: finite.size]]
        for end, infinity in ((0, -np.inf), (-1, np.inf)):
            if np.isfinite(values[end]) and steps[end] <= 1e-12 * abs(values[end]):
                chained[z == infinity] = values[end]
        return chained


class Joint(WeightFunction):
    """Functions of whole vectors, which lie along the last axis."""

    def __init__(self, weight: Function | None, chain: Function | None) -> None:
        self._weight, self._chain = weight, chain

    def log_vector_weight(self, z: np.ndarray, kept: np.ndarray | None = None) -> np.ndarray:
        z = as_float(z)
        gaps = np.isnan(z)
        unknown = np.any(gaps, axis=-1, where=True if kept is None else kept)
        return np.log(_evaluate_weight(self._weight, z, z.shape[:-1], unknown))

    def chain(self, z: np.ndarray) -> np.ndarray:
        assert self._chain is not None
        z = as_float(z, np.float64)
        gaps = np.isnan(z)
        return _evaluate(self._chain, "chaining", z, z.shape, gaps, gaps.any(-1, keepdims=True))


def _evaluate_weight(
    function: Function | None, z: np.ndarray, shape: tuple[int, ...], unknown: np.ndarray
) -> np.ndarray:
    assert function is not None
    weight = _evaluate(function, "weight", z, shape, unknown)
    if np.any(weight < 0):
        raise ValueError(
            f"The weight function returned a negative value, {np.nanmin(weight):g}. Weights must "
            "be zero or positive."
        )
    return weight


def _evaluate(
    function: Function,
    kind: str,
    z: np.ndarray,
    shape: tuple[int, ...],
    unknown: np.ndarray,
    excused: np.ndarray | None = None,
) -> np.ndarray:
    """Call a user's function on a copy, which it may overwrite, and check what comes back."""
    values = np.asarray(function(z.copy()), dtype=np.float64)
    if values.shape != shape:
        raise ValueError(
            f"The {kind} function returned shape {values.shape} for values of shape {z.shape}; "
            f"expected {shape}. Write it with NumPy operations that accept any number of axes."
        )
    failed = np.isnan(values) & ~(unknown if excused is None else excused)
    if failed.any():
        raise ValueError(
            f"The {kind} function returned NaN at {z[failed][0]}. Define it for every value in "
            "the data, for instance with numpy.where."
        )
    return np.where(unknown, np.nan, values)
