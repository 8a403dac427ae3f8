"""Plots of scores, comparisons, calibration and weights. They need the extra ``plot``.

Each function draws on the matplotlib axes ``ax``, or on new ones, and returns them. Lazy input is
computed.
"""

from xwscore.plot.calibration import (
    crps_decomposition,
    pit_histogram,
    rank_histogram,
    reliability,
    spread_error,
)
from xwscore.plot.cards import scorecard
from xwscore.plot.curves import score_by_lead, score_by_threshold
from xwscore.plot.diagnostics import brier_decomposition, economic_value, roc, tail_calibration
from xwscore.plot.functions import weight
from xwscore.plot.maps import score_map, skill_map

__all__ = [
    "brier_decomposition",
    "crps_decomposition",
    "economic_value",
    "pit_histogram",
    "rank_histogram",
    "reliability",
    "roc",
    "score_by_lead",
    "score_by_threshold",
    "score_map",
    "scorecard",
    "skill_map",
    "spread_error",
    "tail_calibration",
    "weight",
]
