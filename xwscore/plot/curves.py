"""Mean scores and comparisons against the threshold and against the lead."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwscore.labels.align import align_to
from xwscore.labels.conventions import as_dims, dims_of, find
from xwscore.plot import style, text
from xwscore.scores.ensemble import Dims
from xwscore.verify import overview
from xwscore.verify.comparison import compare
from xwscore.verify.summary import summarize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Scores = xr.DataArray | xr.Dataset | Mapping[Any, xr.DataArray | xr.Dataset]

_MOST_MARKERS = 30


def score_by_threshold(
    scores: Scores,
    dim: Dims | None = None,
    *,
    weights: xr.DataArray | None = None,
    along: Hashable = "threshold",
    skill: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The mean score against the threshold, which shows for which outcomes a forecast is better.

    Parameters
    ----------
    scores : DataArray, Dataset or dict of them
        Scores, the result of `xwscore.summarize`, or that of `xwscore.compare`, which is drawn as
        the difference with its interval. A dict gives each forecast a named line, and its scores
        are averaged over the cases that all of them have.
    dim : str or list of str, optional
        The dimensions to average scores over: by default, those of times and places. Each label
        of any other dimension gets a line.
    weights : DataArray, optional
        As in `xwscore.summarize`. By default, the cells' areas in a mean over latitude.
    along : hashable
        The dimension of the thresholds, or any other to put on the x axis.
    skill : bool
        Draw a comparison's skill. Markers are filled where the adjusted p-value is significant.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Examples
    --------
    >>> fcst = xr.DataArray([1.0, 2.0, 4.0], dims="member", attrs={"units": "mm"})
    >>> score = xw.twcrps(3.0, fcst, xw.weights.above([0, 2, 3]))
    >>> xw.plot.score_by_threshold({"raw": score}).get_ylabel()
    'threshold-weighted CRPS (mm)'
    """
    return _curves(scores, dim, weights, along, skill, None, ax)


def score_by_lead(
    scores: Scores,
    dim: Dims | None = None,
    *,
    weights: xr.DataArray | None = None,
    along: Hashable | None = None,
    skill: bool = False,
    confidence: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The mean score against the lead, with an interval that allows for autocorrelation.

    Two forecasts' intervals may overlap although one is clearly better, since both met the same
    weather. To judge that, plot the result of `xwscore.compare`.

    Parameters
    ----------
    scores, dim, weights, skill, ax
        As in `score_by_threshold`. An interval needs the scores of five times or more.
    along : hashable, optional
        The dimension of the leads, where its name or its CF attributes do not show it.
    confidence : float or None
        The coverage of a mean's interval, or None for no interval. A comparison has its own.

    Examples
    --------
    >>> score = xr.DataArray([1.0, 2.0], coords={"lead": np.array([1, 2], "m8[D]")})
    >>> xw.plot.score_by_lead(score).get_xlabel()
    'lead (days)'
    """
    return _curves(scores, dim, weights, along, skill, confidence, ax)


def _curves(
    scores: Scores,
    dim: Dims | None,
    weights: xr.DataArray | None,
    along: Hashable | None,
    skill: bool,
    confidence: float | None,
    ax: Axes | None,
) -> Axes:
    named = {name: _unwrapped(one) for name, one in style.by_name(scores).items()}
    first = next(iter(named.values()))
    along = lead_dim(first) if along is None else along
    for one in named.values():
        as_dims([along], one, "along")
    compared = [isinstance(one, xr.Dataset) for one in named.values()]
    if any(compared) and not (all(compared) and dim is None and weights is None):
        raise ValueError(
            "A comparison is drawn as it is, and only beside other comparisons. Give dim and "
            "weights to xwscore.compare."
        )
    if skill and not any(compared):
        raise ValueError("skill=True needs a comparison. Pass the result of xwscore.compare.")
    if any(compared):
        curves, note = _differences(overview.computed(named), skill)
    else:
        curves, note = _means(named, dim, weights, along, confidence)

    ax = style.new_axes(ax)
    for line in style.lines_of(ax, curves, [along], ", or average over them with dim="):
        _draw(ax, line, along)
    if any(compared):
        ax.axhline(0, **style.GUIDE)
    if skill:
        ax.yaxis.set_major_formatter(style.as_percent)
    values = [curve["value"] for curve in curves.values()]
    y = ", ".join(dict.fromkeys(map(text.quantity, values)))
    title = "\n".join(filter(None, [style.shared_context(values), note]))
    return style.finish(ax, text.quantity(text.as_numbers(first[along])), y, title)


def lead_dim(data: xr.DataArray | xr.Dataset) -> Hashable:
    """The one dimension of leads."""
    leads = dims_of(data, find(data, "lead"))
    if len(leads) != 1:
        raise ValueError(
            f"Found {len(leads)} dimensions of leads among {tuple(data.dims)}; expected one. Name "
            "it with along=."
        )
    return leads.pop()


def _unwrapped(scores: Any) -> Any:
    """Scores as a DataArray, and a comparison as a Dataset."""
    if isinstance(scores, xr.DataArray):
        return scores
    if isinstance(scores, xr.Dataset) and "score" in scores:
        return scores["score"]
    return style.require(scores, ["difference"], "xwscore.summarize or xwscore.compare")


def _differences(named: dict[str, xr.Dataset], skill: bool) -> tuple[dict[str, xr.Dataset], str]:
    """The curves of comparisons, and a note on how to read them."""
    level = overview.level_of(next(iter(named.values())))
    if not skill:
        curves = {
            name: one[["difference", "lower", "upper"]].rename(difference="value")
            for name, one in named.items()
        }
        return curves, "below 0 is better" + _on_intervals(curves, 1 - level)
    if not all(map(overview.has_skill, named.values())):
        raise ValueError(
            "The mean scores are negative or 0, so their ratio is no measure of skill. Plot the "
            "difference, with skill=False."
        )
    curves = {
        name: xr.Dataset({"value": one["skill"], "filled": overview.verdicts(one) != 0})
        for name, one in named.items()
    }
    return curves, f"above 0 is better; filled markers are significant at {100 * level:g}%"


def _means(
    named: dict[str, xr.DataArray],
    dim: Dims | None,
    weights: xr.DataArray | None,
    along: Hashable,
    confidence: float | None,
) -> tuple[dict[str, xr.Dataset], str]:
    """The curves of mean scores, and a note on how they were made."""
    curves, by_area = {}, False
    for name, score in named.items():
        times = overview.time_dims(score)
        places = overview.place_dims(score)
        usual = [d for d in times + places if d != along]
        dims = usual if dim is None else as_dims(dim, score, "dim")
        if along in dims:
            raise ValueError(f"dim names {along!r}, which is on the x axis. Leave it out.")
        for other in named if dims else ():
            score = score if other == name else _where_scored(score, named, name, other, along)
        own = overview.usual_weights(score, dims) if weights is None else weights
        by_area |= weights is None and own is not None
        series = [d for d in dims if d not in places]  # Places are no independent cases.
        if confidence is not None and series:
            dims = series + [d for d in dims if d in places]
            fields = compare(score, 0.0, dims, weights=own, confidence=confidence)
            curve = fields[["difference", "lower", "upper"]].rename(difference="value")
        else:
            curve = summarize(score, dims, weights=own)[["score"]].rename(score="value")
        curve["value"].attrs = {"long_name": text.name_of(score), **score.attrs}
        curves[name] = curve
    curves = overview.computed(curves)
    note = "lower is better" + "; area-weighted" * by_area
    return curves, note + _on_intervals(curves, confidence or 0)


def _where_scored(
    score: xr.DataArray, named: dict[str, xr.DataArray], name: str, other: str, along: Hashable
) -> xr.DataArray:
    """A score without the cases that another lacks, at the labels of ``along`` that both have."""
    scored = named[other].notnull()
    if along in score.indexes and along in scored.indexes:
        scored = scored.reindex({along: score.indexes[along]}, fill_value=True)
    scored = scored.all([dim for dim in scored.dims if dim not in score.dims])
    kept = score.variable.where(align_to(score, scored, other, name).variable)
    return score.copy(data=kept.transpose(*score.dims).data)


def _on_intervals(curves: dict[str, xr.Dataset], confidence: float) -> str:
    drawn = any("lower" in curve and curve["lower"].notnull().any() for curve in curves.values())
    return f"; {100 * confidence:g}% intervals" if drawn else ""


def _draw(ax: Axes, line: style.Line, along: Hashable) -> None:
    order, x = style.along_axis(ax, line.data[along])
    curve, colour = line.data.isel({along: order}), line.style["color"]
    y = curve["value"].values
    if "filled" in curve:
        ax.plot(x, y, **line.style, markerfacecolor="white")[0].set_markersize(6)
        marked = curve["filled"].values
        ax.scatter(x[marked], y[marked], 36, colour, marker=line.style["marker"], zorder=3)
        return
    ax.plot(x, y, **line.style, markevery=1 + x.size // _MOST_MARKERS)
    if "lower" in curve:
        ends = curve["lower"].values, curve["upper"].values
        ax.fill_between(x, *ends, color=colour, alpha=0.15, linewidth=0)
        if np.isfinite(ends[0]).sum() < max(x.size, 2):  # A band cannot show a lone interval.
            ax.vlines(x, *ends, color=colour, alpha=0.4)
