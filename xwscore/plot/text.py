"""Words and numbers for people, from attributes and labels. Nothing here needs matplotlib."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.labels.conventions import Labelled, holds_dates, role_of

DASH, MINUS = "\N{EN DASH}", "\N{MINUS SIGN}"
MARKS = {1: "\N{BLACK UP-POINTING TRIANGLE}", -1: "\N{BLACK DOWN-POINTING TRIANGLE}", 0: ""}

_HOUR = np.timedelta64(1, "h")
_SHORTER = {"continuous ranked probability score": "CRPS"}


def name_of(array: xr.DataArray) -> str:
    """What an array holds."""
    name = str(array.attrs.get("long_name") or array.name or "score")
    for long, short in _SHORTER.items():
        name = name.replace(long, short)
    return name


def quantity(array: xr.DataArray) -> str:
    """What an array holds, and its units if it has any."""
    units = str(array.attrs.get("units", "1"))
    return name_of(array) + ("" if units in ("1", "") else f" ({units.replace('_', ' ')})")


def as_numbers(coord: xr.DataArray) -> xr.DataArray:
    """Time spans in days, or in hours if they are short. Other labels stay as they are."""
    if coord.dtype.kind != "m":
        return coord
    hours = coord.values / _HOUR
    in_days = np.all(hours % 24 == 0) or (hours.size > 1 and np.max(hours) > 240)
    attrs = {**coord.attrs, "units": "days" if in_days else "hours"}
    return xr.DataArray(hours / 24 if in_days else hours, None, coord.dims, coord.name, attrs)


def labels_of(coord: xr.DataArray) -> list[str]:
    """Each label in words that stand alone, as in "3 days", "threshold 280" or "Alps"."""
    numbers = as_numbers(coord)
    values = np.atleast_1d(numbers.values)
    if values.dtype.kind == "M":
        return [_word(time) for time in pd.DatetimeIndex(values)]
    if values.dtype.kind not in "iuf":
        return [_word(value) for value in values]
    units = str(numbers.attrs.get("units", "")).replace("_", " ")
    if units and (coord.dtype.kind == "m" or role_of(coord, coord.name) == "lead"):
        return [f"{value:g} {units.removesuffix('s') if value == 1 else units}" for value in values]
    pattern, units = ".7g" if values.dtype.kind == "f" else "d", "" if units == "1" else units
    return [f"{coord.name} {value:{pattern}} {units}".strip() for value in values]


def _word(value: Any) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.removesuffix(" 00:00:00")


def selections(data: Labelled, dims: Sequence[Hashable]) -> Iterator[tuple[str, dict[Any, int]]]:
    """Each combination of labels along ``dims``: in words, and as positions."""
    words = [labels_of(data[dim]) for dim in dims]
    for positions in itertools.product(*(range(data.sizes[dim]) for dim in dims)):
        label = ", ".join(own[i] for own, i in zip(words, positions, strict=True))
        yield label, dict(zip(dims, positions, strict=True))


def context_of(array: xr.DataArray) -> str:
    """The weight or event of a result, and the single labels that it was selected at."""
    parts = [str(array.attrs[key]) for key in ("weight", "event") if key in array.attrs]
    if any(str(name).startswith("threshold") for name in array.coords):
        parts = [re.sub(r"\[.*?\]|<array .*?>", "threshold", part) for part in parts]
    for name, coord in array.coords.items():
        if not coord.ndim and name != "valid_time" and "grid_mapping_name" not in coord.attrs:
            (label,) = labels_of(coord)
            bare = coord.dtype.kind in "OSU" and not holds_dates(coord)
            parts.append(label if bare or label.startswith(str(name)) else f"{name} {label}")
    return ", ".join(parts)


def number(value: float, digits: int = 4, sign: str = "") -> str:
    """A number to so many significant digits, or a dash for NaN."""
    if math.isnan(value):
        return DASH
    if 10**digits <= abs(value) < 1e9:
        text = format(value, f"{sign},.0f")
    else:
        text = format(value, f"{sign}#.{digits}g").removesuffix(".") if value else "0"
    return text.replace("-", MINUS, 1) if value < 0 else text


def percent(fraction: float) -> str:
    """A skill with its sign."""
    if not math.isfinite(fraction):
        return number(fraction)
    return (
        format(100 * fraction, "+.1f" if abs(fraction) < 1 else "+,.0f").replace("-", MINUS) + "%"
    )
