"""Recognise the spatial coordinates of grids and stations, under any of their names."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.labels.conventions import Labelled, dims_of, find, role_of

Axis = Literal["latitude", "longitude", "y", "x", "level"]
AXES: tuple[Axis, ...] = ("latitude", "longitude", "y", "x", "level")

_NAMES = {
    "y": ("y", "rlat", "northing", "projection_y_coordinate", "grid_latitude"),
    "x": ("x", "rlon", "easting", "projection_x_coordinate", "grid_longitude"),
    "level": ("level", "lev", "plev", "pressure_level", "isobaricinhpa", "air_pressure"),
}
_STATION_DIMS = ("station", "stations", "site", "sites", "location", "locations", "stn")
_PLACE_DIMS = (
    *("x", "y", "rlat", "rlon", "station_id", *_STATION_DIMS),
    *("point", "points", "cell", "cells", "ncells"),
)
_ID_NAMES = (
    *("station_id", "stationid", "site_id", "location_id", "wmo_id", "wmo", "stid", "id"),
    "station_name",
)


def axis_of(data: Labelled, axis: Axis) -> Hashable | None:
    """The coordinate that holds an axis, if there is one. A dimension's labels come first."""
    if axis in ("latitude", "longitude"):
        found = [name for name in find(data, axis) if name in data.coords]  # type: ignore[arg-type]
        return next((name for name in found if not _is_rotated(data, name)), None)
    for name in dict.fromkeys([*data.indexes, *data.coords]):
        variable = data.coords.variables[name]
        marks = {str(name).lower(), variable.attrs.get("standard_name")}
        marked = marks & set(_NAMES[axis]) or variable.attrs.get("axis") == axis.upper()
        geographic = role_of(data, name) is not None and not _is_rotated(data, name)
        if marked and not geographic and variable.ndim <= 1 and variable.dtype.kind in "iuf":
            return name
    return None


def _is_rotated(data: Labelled, name: Hashable) -> bool:
    return str(data.coords.variables[name].attrs.get("standard_name")).startswith("grid_l")


def places_of(data: Labelled) -> tuple[xr.Variable, xr.Variable] | None:
    """The latitude and longitude, if there are both."""
    lat, lon = axis_of(data, "latitude"), axis_of(data, "longitude")
    if lat is None or lon is None:
        return None
    variables = data.coords.variables
    return variables[lat].to_base_variable().compute(), variables[lon].to_base_variable().compute()


def station_dim(data: Labelled) -> Hashable | None:
    """The dimension that lists stations or other scattered points, if there is one."""
    places = places_of(data)
    if places and places[0].ndim == 1 and places[0].dims == places[1].dims:
        return places[0].dims[0]
    for name, coord in data.coords.variables.items():
        if coord.ndim == 1 and _is_id(name, coord):
            return coord.dims[0]
    return next((dim for dim in data.dims if str(dim).lower() in _STATION_DIMS), None)


def _is_id(name: Hashable, variable: xr.Variable) -> bool:
    return variable.attrs.get("cf_role") == "timeseries_id" or str(name).lower() in _ID_NAMES


def id_names(data: Labelled) -> list[Hashable]:
    """The coordinates that identify the stations, the most trustworthy first.

    Labels that only count the stations are no ids, where positions can tell them apart.
    """
    dim = station_dim(data)
    along = {name: c for name, c in data.coords.variables.items() if c.dims == (dim,)}
    names = [name for name, coord in along.items() if _is_id(name, coord)]
    if dim in along and dim not in names:
        labels = along[dim].values
        counts = labels.dtype.kind in "iu" and any(
            np.array_equal(labels, np.arange(labels.size) + first) for first in (0, 1)
        )
        if not counts or not (names or places_of(data)):
            names.append(dim)
    return sorted(names, key=lambda name: ("cf_role" not in along[name].attrs, "name" in str(name)))


def id_index(values: Any) -> pd.Index:
    """Station ids in one spelling, so that b'0123 ', '123' and 123 are the same."""

    def spell(one: Any) -> str:
        if isinstance(one, float) and one.is_integer():
            one = int(one)
        text = (one.decode(errors="replace") if isinstance(one, bytes) else str(one)).strip()
        return str(int(text)) if text.isdecimal() else text

    return pd.Index([spell(one) for one in np.ravel(values).tolist()], dtype=object)


def time_dims(data: Labelled) -> list[Hashable]:
    """The dimensions of starts or of valid times."""
    return [dim for dim in data.dims if role_of(data, dim) in ("start", "time")]


def place_dims(data: Labelled) -> list[Hashable]:
    """The dimensions of a grid, or of a list of stations or other points."""
    names = [*find(data, "latitude"), *find(data, "longitude")]
    names += [name for name in (axis_of(data, "y"), axis_of(data, "x")) if name is not None]
    located = dims_of(data, names) | {station_dim(data)}
    return [
        dim
        for dim in data.dims
        if (dim in located or str(dim).lower() in _PLACE_DIMS)
        # A ship's position varies with time, which does not make time a place.
        and role_of(data, dim) in (None, "latitude", "longitude")
    ]


horizontal_dims = place_dims


def with_marked_coords(data: xr.Dataset) -> xr.Dataset:
    """``data`` with the variables that label it, by their name or attributes, as coordinates."""
    small = [name for name, variable in data.data_vars.variables.items() if variable.ndim <= 2]
    probe = data.set_coords(small)
    mappings = {variable.attrs.get("grid_mapping") for variable in data.variables.values()}
    return data.set_coords(
        [
            name
            for name in small
            if role_of(probe, name) or _is_id(name, data.variables[name]) or name in mappings
        ]
    )


def bounds_names(data: xr.Dataset) -> set[Hashable]:
    """The variables that hold the bounds of cells."""
    named = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in data.variables.values()}
    return {n for n in data.variables if n in named or str(n).endswith(("_bnds", "_bounds"))}
