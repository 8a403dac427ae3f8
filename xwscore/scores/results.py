"""The name of a score's result, and the attributes that record what it rests on."""

from __future__ import annotations

from typing import Any

import xarray as xr

from xwscore.labels.results import describe
from xwscore.scores.traits import Traits

# What a result says of the forecast, which holds for a score made from it too.
_OF_THE_FORECAST = ("estimator", "ensemble_size", "distribution", "data_units")


def describe_score(
    result: xr.DataArray, traits: Traits, units: str | None, **attrs: Any
) -> xr.DataArray:
    """Name a fresh result, and record which score it is. An attribute of None is left out."""
    return describe(result, traits.name, traits.title, units, xwscore_score=traits.name, **attrs)


def rename_scores(scores: Any, traits: Traits, **attrs: Any) -> Any:
    """Describe a score that is made from another, or each one in a Dataset. Its units stay."""
    if isinstance(scores, xr.Dataset):
        return xr.Dataset({key: rename_scores(scores[key], traits, **attrs) for key in scores})
    kept = {key: scores.attrs.get(key) for key in _OF_THE_FORECAST}
    return describe_score(scores, traits, scores.attrs.get("units"), **kept, **attrs)
