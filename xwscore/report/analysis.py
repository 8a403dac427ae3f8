"""The numbers of a report. Fields are read chunk by chunk, and only their means are kept."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xwscore.kernels.diagnostics.significance import adjust_for_discoveries
from xwscore.labels.conventions import dims_of, find
from xwscore.options import current_execution
from xwscore.report.reading import NotComparable, Stored, paired
from xwscore.verify import overview
from xwscore.verify.comparison import compare, on_common_cases
from xwscore.verify.summary import summarize, weighted_sums

# These scores change by a constant with the data's units, or are negative, so ratios mean nothing.
_WITHOUT_SKILL = ("logarithmic score", "Dawid-Sebastiani", "maximum mean discrepancy")


@dataclass
class Comparison:
    """A score beside its reference, on the cases that both have."""

    pair: tuple[Stored, Stored]
    """Both scores as they are stored, on the labels that they share."""
    series: xr.Dataset
    """The means over the places, ``score`` and ``reference``, with their ``weight``."""
    result: xr.Dataset
    """What `compare` gives, and the two means."""
    has_skill: bool


@dataclass
class Analysis:
    """One score of the file."""

    name: str
    stored: Stored
    times: list[Hashable]
    places: list[Hashable]
    lead: Hashable | None
    rows: list[Hashable]
    """The dimensions that are neither cases nor leads, such as thresholds and regions."""
    by_area: bool
    series: xr.Dataset
    """The mean over the places, ``score``, with its ``weight``."""
    means: xr.Dataset
    """``score``, ``n_scored`` and ``n_missing``."""
    comparison: Comparison | None = None
    notes: list[str] = field(default_factory=list)


def analyse(name: str, stored: Stored) -> Analysis:
    """The means of a score over all times and places."""
    score = stored.score
    times, places = overview.time_dims(score), overview.place_dims(score)
    lead = next((d for d in score.dims if d in dims_of(score, find(score, "lead"))), None)
    times, places = ([d for d in dims if d != lead] for dims in (times, places))
    rows = [dim for dim in score.dims if dim not in (*times, *places, lead)]
    area = overview.usual_weights(score, places)
    lazy = stored.chunked(())
    series = _over_places(lazy.score, lazy.n_scored, area, places)
    if lazy.n_missing is not None:
        series["n_missing"] = lazy.n_missing.sum(places)
    series = series.compute()
    means = series[["n_scored", "n_missing"]].sum(times)
    means["score"] = summarize(series["score"], times, weights=series["weight"])["score"]
    analysis = Analysis(name, stored, times, places, lead, rows, area is not None, series, means)
    if str(score.attrs.get("long_name")).startswith("outcome") and means["n_missing"].any():
        analysis.notes.append(
            "An outcome-weighted score is undefined where no member has any weight, and its mean "
            "leaves those cases out. They are often the forecasts that missed the event, so rank "
            "forecasts by a threshold-weighted or a re-scaled score."
        )
    return analysis


def _over_places(
    score: xr.DataArray,
    counts: xr.DataArray | None,
    area: xr.DataArray | None,
    places: Sequence[Hashable],
) -> xr.Dataset:
    """A stored mean weighs as much as the cases behind it."""
    weights = area if counts is None else counts if area is None else counts * area
    sums = weighted_sums(score, places, weights=weights)
    mean = sums["total"] / sums["weight"].where(sums["weight"] > 0)
    series = sums.drop_vars("total").assign(score=mean.assign_attrs(score.attrs))
    if counts is not None:
        series["n_scored"] = counts.where(score.notnull(), 0).sum(places)
    return series


def add_reference(analysis: Analysis, reference: Stored) -> None:
    """Compare with the reference, or raise `NotComparable`."""
    ours, theirs, notes = paired(analysis.stored, reference)
    lazy = ours.chunked(())
    score, other, unlike = like_for_like(lazy, theirs.chunked(()))
    area = overview.usual_weights(score, analysis.places)
    both = [_over_places(one, lazy.n_scored, area, analysis.places) for one in (score, other)]
    (series, second), unlike = overview.computed([both, unlike])
    if unlike:
        notes.append(
            f"{int(unlike):,} stored means cover another number of cases than the reference's, and "
            "are left out of the comparison. Store the full fields to compare case by case."
        )
    if not series["n_scored"].any():
        raise NotComparable(
            "its stored means cover other cases than the reference's"
            if unlike
            else "no case has a score in both files"
        )
    series["reference"] = second["score"]
    result = tested(series["score"], series["reference"], analysis.times, series["weight"])
    result["n_scored"] = series["n_scored"].sum(analysis.times)
    for name in ("score", "reference"):
        result[name] = summarize(series[name], analysis.times, weights=series["weight"])["score"]
    if not analysis.times:
        notes.append(
            "The file keeps no starts or times, so there is no test, and nothing shows that both "
            "means cover the same dates. Leave the starts out of --mean-over."
        )
    elif result["p_value"].isnull().all():
        notes.append("There are too few times for a test of significance, which needs five.")
    ratios = not any(kind in str(score.attrs.get("long_name")) for kind in _WITHOUT_SKILL)
    has_skill = ratios and overview.has_skill(result)
    analysis.comparison = Comparison((ours, theirs), series, result, has_skill)
    analysis.notes += notes


def like_for_like(ours: Stored, theirs: Stored) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Both scores where both stand for the same cases, and how many stored means do not."""
    score, other = on_common_cases(ours.score, theirs.score)
    unlike = xr.DataArray(0)
    if ours.n_scored is not None and theirs.n_scored is not None:
        alike = ours.n_scored.variable == theirs.n_scored.variable
        unlike = (score.notnull() & ~alike).sum()
        score, other = score.where(alike), other.where(alike)
    score.attrs = other.attrs = ours.score.attrs
    return score, other, unlike


def tested(
    score: xr.DataArray,
    reference: xr.DataArray,
    times: Sequence[Hashable],
    weights: xr.DataArray | None,
) -> xr.Dataset:
    """What `compare` gives. Without times, that is the difference and the skill."""
    if not times:
        score, times = score.expand_dims("_case"), ["_case"]
    return compare(score, reference, times, weights=weights)


def adjust_together(comparisons: Sequence[Comparison]) -> None:
    """Control the false discovery rate across all the tables, since a reader scans them all."""
    p_values = [one.result["p_value"] for one in comparisons]
    family = np.concatenate([p_value.values.ravel() for p_value in p_values])
    adjusted = adjust_for_discoveries(family, ndim=1, execution=current_execution())
    parts = np.split(adjusted, np.cumsum([p_value.size for p_value in p_values])[:-1])
    for one, p_value, part in zip(comparisons, p_values, parts, strict=True):
        one.result["p_adjusted"] = p_value.copy(data=part.reshape(p_value.shape))
