"""An ensemble's mean and variance, and the Dawid-Sebastiani score."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xwscore.kernels.ensemble.cases import Cases, pair_mass
from xwscore.kernels.ensemble.events import MOST_IN_A_TILE
from xwscore.kernels.ensemble.rule import Rule, Weighting


@dataclass(frozen=True)
class DawidSebastiani(Rule):
    unbiased: bool = False

    compile_seconds = 0.3

    def has_twin(self, members: int) -> bool:
        return members <= MOST_IN_A_TILE

    def saving(self, weighting: Weighting, members: int, components: int) -> float:
        return 0.7 * members

    def __call__(self, cases: Cases) -> np.ndarray:
        cases = cases.settled()
        error, variance = error_and_variance(cases)
        if self.unbiased:
            variance /= pair_mass(cases.probabilities(), fair=True)
        return dawid_sebastiani(error, variance)


def dawid_sebastiani(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The score from the mean's error and the variance. It is NaN where the variance is 0."""
    return error**2 / variance + np.log(variance)


def error_and_variance(cases: Cases) -> tuple[np.ndarray, np.ndarray]:
    """The mean's error and the variance of settled cases, in float64.

    Measured from one of the members, equal members have a variance of exactly 0, and the mean is
    too small for the one-pass formula to lose much.
    """
    x, q = cases.x, cases.q
    if cases.compiled and q is None:
        from xwscore.kernels.compiled.moments import moments_of_equals

        return moments_of_equals(cases)
    if q is None:
        origin = x[:, :1]
    else:
        q = np.broadcast_to(cases.probabilities(), x.shape)
        origin = np.take_along_axis(x, q.argmax(axis=1)[:, None], 1)
    offsets = x.astype(np.float64)
    offsets -= origin.astype(np.float64)
    if q is None:
        mean, square = offsets.mean(axis=1), np.einsum("nm,nm->n", offsets, offsets) / x.shape[1]
    else:
        offsets[q == 0] = 0
        mean, square = np.einsum("nm,nm->n", q, offsets), np.einsum("nm,nm->n", q, offsets**2)
    error = np.subtract(origin[:, 0], cases.y, dtype=np.float64) + mean
    return error, np.maximum(square - mean**2, 0)
