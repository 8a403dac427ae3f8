"""Tell which vertical coordinates can be compared, and put them in the same terms."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from xwscore.labels.conventions import Labelled
from xwscore.labels.matching.axes import axis_of, in_units_of, is_in_units_like, is_named_level

# Thermometer screens stand at 1.25 to 2 m, by the country's custom, and all give "2 m" values.
_SCREEN = (1.25, 2.0)
# Sea surface temperatures are labelled with a depth of 0, and a model's top layer lies this deep.
_TOP_LAYER = 5.0
_IN_METRES = xr.Variable((), 0, {"units": "m"})


def paired_levels(data: Labelled, other: Labelled) -> tuple[Hashable, Hashable] | None:
    """The vertical coordinate of each, if both have one and they measure the same thing.

    A height says nothing against a pressure: either may be left over from another variable.
    """
    if (ours := axis_of(data, "level")) is None or (theirs := axis_of(other, "level")) is None:
        return None
    one, two = data.coords.variables[ours], other.coords.variables[theirs]
    alike = _measure(one) is not None and _measure(one) == _measure(two)
    if alike or ours == theirs or (is_named_level(ours, one) and is_named_level(theirs, two)):
        return ours, theirs
    return None


def _measure(level: xr.Variable) -> str | None:
    if not is_in_units_like(level, "m"):
        return "pressure" if is_in_units_like(level, "Pa") else None
    if str(level.attrs.get("positive")).lower() == "down":
        return "depth"
    return str(level.attrs.get("standard_name", "height"))


def as_levels_of(level: xr.Variable, like: xr.Variable) -> xr.Variable:
    """``level`` in the units of ``like``, and equal to it where custom counts the two as one."""
    level = in_units_of(level, like)
    if level.size != 1 or like.size != 1 or (measure := _measure(level)) != _measure(like):
        return level
    if measure not in ("height", "depth"):
        return level
    low, high = sorted(in_units_of(one, _IN_METRES).values.item() for one in (level, like))
    are_screens = measure == "height" and _SCREEN[0] <= low <= high <= _SCREEN[1]
    are_surfaces = measure == "depth" and low == 0 and high <= _TOP_LAYER
    if are_screens or are_surfaces:
        return xr.Variable(level.dims, like.values.reshape(level.shape), level.attrs)
    return level
