"""The pictures of a report, drawn without pyplot so that no window or backend is touched."""

from __future__ import annotations

import base64
import importlib
import io
import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
import xarray as xr

from xwscore import plot
from xwscore.plot import style, text
from xwscore.plot.geometry import can_map
from xwscore.report.analysis import Analysis, like_for_like, tested
from xwscore.verify.overview import computed, has_skill
from xwscore.verify.summary import summarize

_MOST_LINES, _MOST_LEADS, _MOST_MAPS = 5, 3, 2

Drawing = tuple[str, Callable[..., Any]]


@dataclass(frozen=True)
class Picture:
    description: str
    png: str
    """In base 64."""


def can_draw() -> bool:
    """Whether matplotlib is there."""
    try:
        importlib.import_module("matplotlib.figure")
    except ImportError:
        return False
    return True


def pictures(analysis: Analysis) -> list[Picture]:
    """Curves against lead and threshold, and maps: those that the score's dimensions allow."""
    if not analysis.means["n_scored"].any():
        return []
    drawings = [*_by_lead(analysis), *_by_threshold(analysis), *_maps(analysis)]
    return [_rendered(f"{analysis.name}: {what}", draw) for what, draw in drawings]


def _rendered(description: str, draw: Callable[..., Any]) -> Picture:
    from matplotlib.figure import Figure

    figure, image = Figure((6.4, 4.0), layout="compressed"), io.BytesIO()
    draw(ax=figure.subplots())
    with warnings.catch_warnings():  # The tables show every name whole, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout|Matplotlib currently does")
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return Picture(description, base64.b64encode(image.getvalue()).decode())


def _some(data: Any, dim: Hashable | None, most: int, fixed: list[Hashable]) -> dict[Any, Any]:
    """At most so many labels, spread along ``dim``, and the first of each ``fixed`` dimension."""
    chosen: dict[Any, Any] = {other: 0 for other in fixed if other != dim}
    if dim is not None:
        chosen[dim] = np.unique(np.linspace(0, data.sizes[dim] - 1, most).round().astype(int))
    return chosen


def _curves(
    analysis: Analysis, function: Any, along: Hashable, lines: Hashable | None, most: int
) -> Iterator[Drawing]:
    """The mean score and, with a reference, how the two differ."""
    comparison = analysis.comparison
    series = analysis.series if comparison is None else comparison.series
    if series.sizes[along] < 2:
        return
    fixed = [dim for dim in [*analysis.rows, analysis.lead] if dim not in (along, None)]
    chosen = _some(series, lines, most if comparison is None else min(most, 3), fixed)
    series = series.isel(chosen)
    scores = {"forecast": series["score"], "reference": series.get("reference")}
    options = {"dim": analysis.times, "weights": series["weight"], "along": along}
    if comparison is None:
        yield f"the mean score by {along}", partial(function, series["score"], **options)
        return
    if function is plot.score_by_lead:
        options["confidence"] = None  # The interval that matters is that of the difference.
    yield f"both mean scores by {along}", partial(function, scores, **options)
    skill = comparison.has_skill and function is plot.score_by_threshold
    result = comparison.result.isel(chosen).drop_vars(["score", "reference"])
    what = "skill" if skill else "difference"
    yield f"the {what} by {along}", partial(function, result, along=along, skill=skill)


def _by_lead(analysis: Analysis) -> Iterator[Drawing]:
    if analysis.lead is not None:
        lines = max(analysis.rows, key=lambda dim: analysis.means.sizes[dim] > 1, default=None)
        yield from _curves(analysis, plot.score_by_lead, analysis.lead, lines, _MOST_LINES)


def _by_threshold(analysis: Analysis) -> Iterator[Drawing]:
    for dim in analysis.rows:
        if str(dim).startswith(("threshold", "quantile", "coverage")):
            yield from _curves(analysis, plot.score_by_threshold, dim, analysis.lead, _MOST_LEADS)


def _maps(analysis: Analysis) -> Iterator[Drawing]:
    """The first and the last lead, on one colour scale."""
    comparison, lead, times = analysis.comparison, analysis.lead, analysis.times
    stored = [analysis.stored] if comparison is None else comparison.pair
    score = stored[0].score
    if not can_map(score, analysis.places):
        return
    chosen = _some(score, lead, _MOST_MAPS, analysis.rows)
    chosen |= {dim: score.sizes[dim] // 2 for dim in analysis.rows if "threshold" in str(dim)}
    views = [chosen] if lead is None else [{**chosen, lead: i} for i in chosen[lead]]

    def field(view: dict[Any, Any]) -> xr.Dataset:
        ours, *theirs = (one.map(methodcaller("isel", view)).chunked(times) for one in stored)
        if not theirs:
            return summarize(ours.score, times, weights=ours.n_scored)
        return tested(*like_for_like(ours, *theirs)[:2], times, ours.n_scored)

    fields, name = computed([field(view) for view in views]), "score"
    if comparison is not None:
        name = "skill" if comparison.has_skill and all(map(has_skill, fields)) else "difference"
    if name == "difference":
        fields = [one.assign(skill=one["skill"] * np.nan) for one in fields]
    values = np.array([one[name].values for one in fields])
    if not (finite := values[np.isfinite(values)]).size:
        return
    draw: Any = partial(plot.score_map, vmin=finite.min(), vmax=finite.max())
    if comparison is not None:
        limit = style.colour_limit(finite, 1.0 if name == "skill" else np.inf)
        draw = partial(plot.skill_map, vmax=limit)
    for one in fields:
        yield f"a map of the {name}, {text.context_of(one[name])}".strip(", "), partial(draw, one)
