"""The areas that a file states, by ``cell_measures`` or by the bounds of its cells."""

from __future__ import annotations

import hashlib

import numpy as np
import xarray as xr

from xwscore.labels.cells import bounds_of, longitude_bounds
from xwscore.labels.conventions import Labelled
from xwscore.labels.matching.axes import area_name, axis_of, places_of
from xwscore.labels.matching.grids import on_sphere
from xwscore.labels.matching.stations import EARTH_RADIUS_KM

_SQUARE_METRES = (1e3 * EARTH_RADIUS_KM) ** 2  # In a solid angle of 1.
_LOT = 2**14  # Cells at once. Each takes about 1 kB on the way, and a grid can have millions.
_LAST: dict[tuple[tuple[int, ...], bytes], np.ndarray] = {}


def stated_areas(field: Labelled) -> xr.Variable | None:
    """The areas in a coordinate, or in the variable that ``cell_measures`` names."""
    if isinstance(field, xr.Dataset):
        held, named = field.variables, {area_name(one) for one in field.variables.values()}
    else:
        held, named = field.coords.variables, {area_name(field.variable)}
    # The one that is named comes first: a file may hold the areas of both land and ocean.
    for name, variable in sorted(held.items(), key=lambda pair: pair[0] not in named):
        marks = (name, variable.attrs.get("standard_name"))
        if variable.ndim and (name in named or (name in field.coords and "cell_area" in marks)):
            areas = variable.to_base_variable().astype(np.float64).compute()
            if (areas.values < 0).any() or not (areas.values > 0).any():
                raise ValueError(
                    f"The cell areas {name!r} are negative, or all 0 or missing. Correct them, or "
                    "drop that variable."
                )
            # Ocean models leave the area of land undefined. Land is outside a mean, not missing.
            return areas.fillna(0)
    return None


def areas_within_bounds(field: Labelled) -> xr.Variable | None:
    """The square metres within the CF bounds of a Dataset's latitude and longitude."""
    lat, lon, places = axis_of(field, "latitude"), axis_of(field, "longitude"), places_of(field)
    if places is None or (south_north := bounds_of(field, lat)) is None or not places[0].ndim:
        return None
    latitude, longitude = places
    west_east = bounds_of(field, lon)
    if south_north.shape[-1] > 2:
        if west_east is None or latitude.dims != longitude.dims:
            return None
        return xr.Variable(latitude.dims, _polygon_areas(south_north, west_east))
    sines = np.sin(np.radians(south_north.clip(-90, 90)))
    areas = xr.Variable(latitude.dims, _SQUARE_METRES * abs(np.diff(sines))[..., 0])
    if west_east is None:
        return None if latitude.dims == longitude.dims else areas
    widths = np.radians(np.diff(longitude_bounds(west_east, longitude.values))[..., 0])
    if latitude.dims != longitude.dims and np.allclose(widths, widths.mean(), rtol=1e-3, atol=0):
        return areas * widths.mean()  # Equal columns leave the weights one-dimensional.
    return areas * xr.Variable(longitude.dims, widths)


def _polygon_areas(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """The square metres within corners on a last axis.

    Every file of an archive has the same cells, so the last answer is kept.
    """
    corners = np.stack([latitudes, longitudes])
    key = corners.shape, hashlib.sha256(corners.tobytes()).digest()
    if (areas := _LAST.get(key)) is None:
        flat = corners.reshape(2, -1, corners.shape[-1])
        lots = np.array_split(flat, flat.shape[1] // _LOT + 1, axis=1)
        areas = _SQUARE_METRES * np.concatenate([_solid_angles(*lot) for lot in lots])
        _LAST.clear()
        _LAST[key] = areas
    return areas.reshape(latitudes.shape[:-1]).copy()


def _solid_angles(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """The solid angle within corners on a last axis, as a fan of triangles from the first."""
    corners = on_sphere(latitudes, longitudes)
    first = corners[..., :1, :]
    # A cell with fewer corners than the others is padded. A repeated corner adds no area.
    corners = np.where(np.isnan(corners).any(-1, keepdims=True), first, corners)
    second, third = corners[..., 1:-1, :], corners[..., 2:, :]
    # tan(angle / 2) of a triangle is its triple product over 1 + the sum of its sides' cosines.
    volume = (first * np.cross(second - first, third - first)).sum(-1)
    cosines = (first * second + second * third + third * first).sum(-1)
    return abs(2 * np.arctan2(volume, 1 + cosines).sum(-1))
