"""The steps that put a field on another's places: grid, stations, levels and other labels."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.labels.align import locate
from xwscore.labels.conventions import Labelled, role_of
from xwscore.labels.matching.axes import (
    Axis,
    axis_of,
    horizontal_dims,
    id_index,
    id_names,
    places_of,
    station_dim,
)
from xwscore.labels.matching.grids import Method, OffGrid, axis_step, regular_step, scattered_step
from xwscore.labels.matching.steps import Step
from xwscore.labels.units import units_differ


def check_method(method: object) -> None:
    """Raise unless ``method`` is one of those that matching knows."""
    if method not in (None, "nearest", "linear"):
        raise ValueError(f"method is {method!r}; choose 'nearest' or 'linear', or leave it out.")


def has_only_stations(field: Labelled, grid: Labelled) -> bool:
    """Whether ``field`` is at stations while ``grid`` covers an area."""
    places = places_of(field)
    if places is None or places_of(grid) is None or len(horizontal_dims(grid)) < 2:
        return False
    return len({*places[0].dims, *places[1].dims}) < 2 and places[0].dims == places[1].dims


def space_steps(
    field: Labelled,
    onto: Labelled,
    method: Method,
    *,
    names: tuple[str, str] = ("obs", "fcst"),
    ignore: Collection[Hashable] = (),
) -> list[Step]:
    """The steps from the places of ``field`` to those of ``onto``. Only coordinates are read.

    ``names`` are those of the two in errors. The dimensions ``ignore`` of the field stay.
    """
    steps = horizontal_steps(field, onto, method, names)
    done = {*ignore, *(dim for step in steps for dim in step.source)}
    level = axis_of(onto, "level")
    for dim in [dim for dim in field.dims if dim not in done]:
        theirs = level if level is not None and dim == axis_of(field, "level") else dim
        if theirs in onto.dims or theirs in onto.coords:
            steps.append(_label_step(field, dim, onto, theirs, names))
        elif field.sizes[dim] == 1:
            steps.append(Step.picking([dim], [], np.array(0), "dropped, having one label"))
    ours = axis_of(field, "level")
    if ours is not None and level is not None and not field[ours].ndim:
        _label_step(field.expand_dims([ours]), ours, onto, level, names, every=True)
    return steps


def horizontal_steps(
    field: Labelled, onto: Labelled, method: Method, names: tuple[str, str]
) -> list[Step]:
    """The steps from the grid or stations of ``field`` to those of ``onto``."""
    try:
        steps = list(_horizontal_steps(field, onto, method, names))
    except OffGrid:
        raise ValueError(
            f"The grids differ: {_both_extents(field, onto, names)}. Choose method='nearest' or "
            f"method='linear' to take {names[0]} at the points of {names[1]}, or regrid it first."
        ) from None
    if not all(step.found.any() for step in steps):
        raise ValueError(
            f"The two have no place in common: {_both_extents(field, onto, names)}. Check that "
            "they cover the same area, with coordinates in the same units."
        )
    return steps


def _horizontal_steps(
    field: Labelled, onto: Labelled, method: Method, names: tuple[str, str]
) -> Iterator[Step]:
    held, wanted = places_of(field), places_of(onto)
    by_id = _id_step(field, onto, names[0])
    if by_id is not None and (by_id.found.any() or not (held and wanted and method)):
        yield by_id
    elif held and wanted and set(held[0].dims) & set(held[1].dims):
        yield scattered_step(wanted, held, method)
    elif held and wanted and set(wanted[0].dims) & set(wanted[1].dims):
        if held[0].ndim == held[1].ndim == 1:
            yield regular_step(wanted, held, method)
    else:
        steps = _axis_steps(field, onto, method, ("latitude", "longitude"))
        yield from steps or _axis_steps(field, onto, method, ("y", "x"))


def _axis_steps(
    field: Labelled, onto: Labelled, method: Method, axes: tuple[Axis, Axis]
) -> list[Step]:
    steps = []
    for axis in axes:
        ours, theirs = axis_of(field, axis), axis_of(onto, axis)
        if ours is None or theirs is None or field[ours].ndim != 1 or onto[theirs].ndim > 1:
            continue
        if station_dim(field) not in field[ours].dims:
            held, wanted = field[ours].variable, onto[theirs].variable
            steps.append(axis_step(wanted, held, method, circular=axis == "longitude"))
    return steps


def _id_step(field: Labelled, onto: Labelled, name: str) -> Step | None:
    ours, theirs = id_names(field), id_names(onto)
    common = [one for one in ours if one in theirs or (one in onto.coords and not onto[one].ndim)]
    if not common and not (ours and theirs):
        return None
    held, wanted = field[(common or ours)[0]], onto[(common or theirs)[0]]
    positions = locate(id_index(wanted), id_index(held), f"{name}'s {held.name!r}")
    return Step.picking(held.dims, wanted.dims, positions.reshape(wanted.shape), "by station id")


def _label_step(
    field: Labelled,
    dim: Hashable,
    onto: Labelled,
    theirs: Hashable,
    names: tuple[str, str],
    every: bool = False,
) -> Step:
    """The step along a dimension whose labels must agree. ``every`` label may be required."""
    wanted = onto[theirs]
    if dim not in field.coords or theirs not in onto.coords:
        if field.sizes[dim] != wanted.size:
            raise ValueError(
                f"{dim!r} has length {field.sizes[dim]} on {names[0]} and {wanted.size} on "
                f"{names[1]}, and no labels on both to pair them by. Give both a coordinate."
            )
        return Step.picking([dim], wanted.dims, np.arange(wanted.size), "in order, without labels")
    labels = onto.indexes[theirs] if theirs in onto.indexes else pd.Index(wanted.values.ravel())
    positions = locate(labels, field.get_index(dim), f"{names[0]}'s {dim!r}")
    found = positions >= 0
    units = field[dim].attrs.get("units"), wanted.attrs.get("units")
    if not (found.all() if every else found.any()) or units_differ(*units):
        raise ValueError(
            f"The labels differ: {names[0]} has {_extent(field[dim])}, and {names[1]} has "
            f"{_extent(wanted)}. Give both the same labels, in the same units."
        )
    return Step.picking([dim], wanted.dims, positions.reshape(wanted.shape), "by label")


def unpaired_dims(data: Labelled, paired: Collection[Hashable]) -> list[Hashable]:
    """The dimensions, other than of members, that are not among ``paired``."""
    return [dim for dim in data.dims if dim not in paired and role_of(data, dim) != "member"]


def describe_places(data: Labelled) -> str:
    """The extent of a grid or of a list of stations, in a few words."""
    axes: tuple[Axis, Axis] = ("latitude", "longitude") if places_of(data) else ("y", "x")
    names = [*id_names(data)[:1], *(axis_of(data, axis) for axis in axes)]
    names = [name for name in names if name is not None] or horizontal_dims(data)
    return " and ".join(_extent(data[name]) for name in names) or "no places"


def _both_extents(field: Labelled, onto: Labelled, names: tuple[str, str]) -> str:
    return f"{names[0]} has {describe_places(field)}; {names[1]} has {describe_places(onto)}"


def _extent(coord: xr.DataArray) -> str:
    values = coord.values.ravel()
    if values.dtype.kind not in "iuf":
        return f"{values.size} {coord.name!r} ({', '.join(id_index(values[:2]))}, ...)"
    units = str(coord.attrs.get("units", "degree"))
    units = "" if units.startswith("degree") else f" {units}"
    return (
        f"{values.size} {coord.name!r} from {np.nanmin(values):g} to {np.nanmax(values):g}{units}"
    )
