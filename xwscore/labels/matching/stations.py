"""Pair stations by their ids, and a single station by its id or its position."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xwscore.labels.align import locate
from xwscore.labels.conventions import Labelled
from xwscore.labels.matching.axes import (
    STATION_DIMS,
    id_index,
    id_names,
    places_of,
    single_ids,
    station_dim,
)
from xwscore.labels.matching.grids import FARTHEST_LONE_POINT, on_sphere
from xwscore.labels.matching.steps import Step

EARTH_RADIUS_KM = 6371.0
_SAME_STATION_KM = 2.0  # Lists of stations round positions to a minute of arc, or to 0.01 degrees.


def id_step(field: Labelled, onto: Labelled, name: str) -> Step | None:
    """The step that pairs stations by id, if both sides have ids."""
    ours, theirs = id_names(field), id_names(onto)
    common = [one for one in ours if one in theirs or (one in onto.coords and not onto[one].ndim)]
    if not common and not (ours and theirs):
        return None
    held, wanted = field[(common or ours)[0]], onto[(common or theirs)[0]]
    positions = locate(id_index(wanted), id_index(held), f"{name}'s {held.name!r}")
    return Step.picking(held.dims, wanted.dims, positions.reshape(wanted.shape), "by station id")


def as_station_list(field: Labelled) -> xr.Dataset | None:
    """The coordinates of a single station as a list of one, or None if it is no such thing."""
    if station_dim(field) is not None:
        return None
    ids, place = single_ids(field), _single_place(field)
    coords: dict[Hashable, xr.Variable] = {name: field[name].variable for name in ids}
    if place is not None:
        coords.update(lat=xr.Variable((), place[0]), lon=xr.Variable((), place[1]))
    # A label that `sel` left of a dimension is the label of that dimension again.
    dim = next((name for name in ids if str(name).lower() in STATION_DIMS), "station")
    listed = {name: (dim, coord.values[None], coord.attrs) for name, coord in coords.items()}
    return xr.Dataset(coords=listed) if listed else None


def _single_place(data: Labelled) -> tuple[float, float] | None:
    places = places_of(data, scalar=True)
    return None if places is None else (places[0].values.item(), places[1].values.item())


def _ids(data: Labelled, other: Labelled) -> list[str]:
    """A single station's ids. A bare number may only count stations, so it needs its like."""
    return [
        id_index(data[name].values)[0]
        for name in single_ids(data)
        if str(name).lower() not in STATION_DIMS
        or data[name].dtype.kind not in "iu"
        or name in other.coords
    ]


def station_difference(
    data: Labelled, other: Labelled, names: tuple[str, str]
) -> tuple[str, bool] | None:
    """In words, how two single places differ, and whether that proves them to be two stations.

    Positions alone prove it only if they are far apart: one may be the grid point next to the
    other.
    """
    ours, theirs = _single_place(data), _single_place(other)
    chord = np.nan
    if ours is not None and theirs is not None:
        chord = float(np.linalg.norm(on_sphere(*ours) - on_sphere(*theirs)))
    kilometres = 2 * EARTH_RADIUS_KM * np.arcsin(min(chord / 2, 1))
    if kilometres <= _SAME_STATION_KM:
        return None
    one, two = _ids(data, other), _ids(other, data)
    if set(one) & set(two):
        return None
    if one and two:
        return f"{names[0]} is at the station {one[0]!r} and {names[1]} at {two[0]!r}", True
    if ours is None or theirs is None or np.isnan(kilometres):
        return None
    return (
        f"{names[0]} is at latitude {ours[0]:g}, longitude {ours[1]:g}, and {names[1]} is "
        f"{kilometres:.0f} km from there, at {theirs[0]:g}, {theirs[1]:g}",
        chord > FARTHEST_LONE_POINT,
    )
