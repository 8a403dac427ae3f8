"""The CRPS of directions, whose kernel is the shorter arc between two of them.

Turn a diameter through half a circle. It separates two directions for as long as the arc between
them is. So the score is the integral over that turn of the Brier score of the event "on the other
side from the observation", which takes one sort rather than all pairs of members.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xwscore.kernels.ensemble.cases import Cases, pair_mass, sorted_together
from xwscore.kernels.ensemble.rule import Rule


@dataclass(frozen=True)
class CircularCrps(Rule):
    period: float
    fair: bool = False

    def __call__(self, cases: Cases) -> np.ndarray:
        missing, cases = cases.missing(), cases.cleaned()
        q, half = cases.probabilities(), self.period / 2
        angles = np.subtract(cases.x, cases.y[:, None], dtype=np.float64) % self.period
        # The diameter starts just past the observation. As it passes a member of the first half
        # circle, that leaves the other side, and one of the second half joins it.
        first = angles < half
        passed, changes = sorted_together(
            np.where(first, angles, angles - half), np.where(first, -q, q)
        )
        start = np.where(first, q, 0.0).sum(axis=1, keepdims=True)
        opposite = np.cumsum(np.hstack([start, changes]), axis=1)
        widths = np.diff(passed, axis=1, prepend=0.0, append=half)
        briers = opposite**2
        if self.fair:
            briers = opposite - opposite * (1 - opposite) / pair_mass(q, fair=True)[:, None]
        return np.where(missing, np.nan, np.einsum("nm,nm->n", widths, briers))
