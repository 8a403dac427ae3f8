"""Weighted proper scoring rules for ensemble and parametric forecasts, on xarray and dask."""

import importlib
from typing import TYPE_CHECKING, Any

from xwscore import dist, tutorial, weights
from xwscore.labels.match import at_stations, match
from xwscore.options import set_options
from xwscore.scores.energy import es, owes, twes, vres
from xwscore.scores.events import brier, rps
from xwscore.scores.mmd import mmds, owmmds, twmmds, vrmmds
from xwscore.scores.moments import dss
from xwscore.scores.patches import over_patches
from xwscore.scores.quantiles import interval_score, quantile_score, qwcrps
from xwscore.scores.univariate import clogs, crps, logs, owcrps, twcrps, vrcrps
from xwscore.scores.variogram import owvs, twvs, vrvs, vs
from xwscore.verify.calibration import (
    crps_decomposition,
    pit_histogram,
    rank_histogram,
    reliability,
    spread_error,
)
from xwscore.verify.comparison import compare
from xwscore.verify.reference import climatology
from xwscore.verify.summary import area_weights, summarize
from xwscore.version import __version__

if TYPE_CHECKING:
    from xwscore import plot as plot
    from xwscore import report as report
    from xwscore.archive.opening import open_forecasts, open_observations
    from xwscore.archive.running import run_job

# These are imported when first used: they need matplotlib, or are of no use to most calls.
_LATER_MODULES = ("plot", "report")
_LATER_FUNCTIONS = {
    "open_forecasts": "opening",
    "open_observations": "opening",
    "run_job": "running",
}

__all__ = [
    "__version__",
    "area_weights",
    "at_stations",
    "brier",
    "climatology",
    "clogs",
    "compare",
    "crps",
    "crps_decomposition",
    "dist",
    "dss",
    "es",
    "interval_score",
    "logs",
    "match",
    "mmds",
    "open_forecasts",
    "open_observations",
    "over_patches",
    "owcrps",
    "owes",
    "owmmds",
    "owvs",
    "pit_histogram",
    "quantile_score",
    "qwcrps",
    "rank_histogram",
    "reliability",
    "rps",
    "run_job",
    "set_options",
    "spread_error",
    "summarize",
    "tutorial",
    "twcrps",
    "twes",
    "twmmds",
    "twvs",
    "vrcrps",
    "vres",
    "vrmmds",
    "vrvs",
    "vs",
    "weights",
]


def __getattr__(name: str) -> Any:
    if name in _LATER_MODULES:
        return importlib.import_module(f"xwscore.{name}")
    if name in _LATER_FUNCTIONS:
        return getattr(importlib.import_module(f"xwscore.archive.{_LATER_FUNCTIONS[name]}"), name)
    raise AttributeError(f"module 'xwscore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_LATER_MODULES])
