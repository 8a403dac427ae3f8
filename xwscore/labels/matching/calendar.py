"""Fields that follow the calendar, such as thresholds by month, looked up by valid time."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.labels.conventions import CALENDAR, Labelled
from xwscore.labels.matching.dates import show_date
from xwscore.labels.matching.reports import TimeStep
from xwscore.labels.messages import warn

_LABELS = {
    "month": ("1 to 12", range(1, 13)),
    "dayofyear": ("1 to 366", range(1, 367)),
    "season": ("'DJF', 'MAM', 'JJA' and 'SON'", ("DJF", "MAM", "JJA", "SON")),
    "hour": ("0 to 23", range(24)),
}


def calendar_dims(data: Labelled) -> list[Hashable]:
    """The dimensions that count months, days of the year, seasons or hours."""
    return [dim for dim in data.dims if dim in CALENDAR]


def calendar_positions(valid: xr.Variable, kind: str, labels: np.ndarray) -> np.ndarray:
    """The position among ``labels`` of each valid time's month, say, or -1."""
    dates = valid.values.ravel()
    known = ~pd.isnull(dates)
    positions = np.full(dates.size, -1)
    if known.any():
        wanted = getattr(xr.DataArray(dates[known]).dt, kind).values
        positions[known] = pd.Index(labels).get_indexer(wanted)
    return positions.reshape(valid.shape)


def calendar_step(field: Labelled, valid: xr.Variable) -> TimeStep:
    """The step from all the calendar dimensions of ``field`` to the valid times."""
    dims, dates = calendar_dims(field), valid.values.ravel()
    along = [calendar_positions(valid, str(dim), checked_labels(field, dim, "obs")) for dim in dims]
    for dim, positions in zip(dims, along, strict=True):
        if (lacking := dates[(positions.ravel() < 0) & ~pd.isnull(dates)]).size:
            first = show_date(lacking[0])
            text = f"obs has no {dim!r} for {lacking.size} valid times, such as {first}"
            if (positions < 0).all():
                raise ValueError(f"{text}, and those are all. Give it that {dim!r}.")
            warn(f"{text}, so those are NaN. Give it every {dim!r} that is needed.")
    positions = np.ravel_multi_index(along, [field.sizes[dim] for dim in dims], "clip")
    positions = np.where(np.min(along, axis=0) < 0, -1, positions)
    return TimeStep.among(dims, valid.dims, np.asarray(positions)[None], "by date")


def checked_labels(field: Labelled, dim: Hashable, name: str) -> np.ndarray:
    """The labels of a calendar dimension. Months that count from 0 would shift every threshold."""
    text, allowed = _LABELS[str(dim)]
    labels = field[dim].values
    labels = labels.astype(str) if labels.dtype.kind == "S" else labels
    index = pd.Index(labels)
    if dim not in field.coords or not index.is_unique or not index.isin(allowed).all():
        found = f"the labels {labels[:3].tolist()}" if dim in field.coords else "no labels"
        raise ValueError(f"{dim!r} of {name} has {found}. Label it with {text}, each at most once.")
    return labels
