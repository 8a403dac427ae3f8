"""Names for scores that are made from other scores."""

from __future__ import annotations

from typing import Any

import xarray as xr

from xwscore.labels.results import describe


def rename_scores(scores: Any, name: str, long_name: str, **attrs: Any) -> Any:
    """Describe a score, or each one in a Dataset, anew. Its units and its estimator stay."""
    if isinstance(scores, xr.Dataset):
        return xr.Dataset(
            {key: rename_scores(scores[key], name, long_name, **attrs) for key in scores}
        )
    kept = {key: scores.attrs.get(key) for key in ("estimator", "distribution")}
    return describe(scores, name, long_name, scores.attrs.get("units"), **kept, **attrs)
