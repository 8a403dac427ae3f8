"""Do two scores measure the same thing? Their attributes tell."""

from __future__ import annotations

import re

import xarray as xr

_DEFINING = (
    *("long_name", "weight", "cell_methods", "vector_dims", "patch", "edges", "centre", "p"),
    *("scale", "max_lag", "component_weights", "pair_weights"),
)


def unlikeness(ours: xr.DataArray, theirs: xr.DataArray) -> str | None:
    """A clause on the first setting in which a score differs from its reference, if any does."""
    for key in _DEFINING:
        values = [str(array.attrs.get(key, "not given")) for array in (ours, theirs)]
        # The sizes of arrays say nothing, since their places are matched label by label.
        texts = [re.sub(r" \([^()]*\)(?=>)|\.0\b", "", value) for value in values]
        swept = [_has_thresholds(array) for array in (ours, theirs)]
        if key == "cell_methods":
            texts = [" ".join(sorted(text.split())) for text in texts]
        elif key == "weight" and any(swept):  # So are listed thresholds.
            unknown = r"\[.*?\]|<array>" if all(swept) else r"\(.*"
            texts = [re.sub(unknown, "", text) for text in texts]
        if texts[0] != texts[1]:
            return f"its {key} is {values[0]}, and the reference's is {values[1]}"
    chosen = [array.coords.get("threshold") for array in (ours, theirs)]
    numbers = [
        f"{float(one):g}"
        for one in chosen
        if one is not None and not one.ndim and one.dtype.kind in "iuf"
    ]
    if len(set(numbers)) > 1:
        return f"its threshold is {numbers[0]}, and the reference's is {numbers[1]}"
    return None


def _has_thresholds(score: xr.DataArray) -> bool:
    return any(str(name).startswith("threshold") for name in (*score.dims, *score.coords))
