"""The areas of grid cells, as weights for means."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.labels.cells import (
    Rows,
    gaussian_edges,
    is_evenly_spaced,
    latitude_edges,
    rows_of,
)
from xwscore.labels.conventions import Labelled, find
from xwscore.labels.matching.axes import (
    area_name,
    axis_of,
    in_degrees,
    is_at_stations,
    places_of,
)
from xwscore.labels.matching.grids import on_sphere
from xwscore.labels.messages import warn
from xwscore.verify.cell_measures import areas_within_bounds, stated_areas

__all__ = ["area_weights"]

_SAME_AREA = 1e-2  # On a Gaussian grid, cos(latitude) is within this share of each area.
_UNEVEN = 1.5  # Gaussian latitudes, and rounded ones, vary far less than this from step to step.
_HOW_TO_STATE = "give the data a coordinate 'cell_area'"


def area_weights(field: Labelled) -> xr.DataArray:
    """Weights in proportion to the area of each grid cell.

    The first row that fits counts.

    ==================================================  ========================================
    grid                                                weight
    ==================================================  ========================================
    a coordinate ``cell_area``, or ``cell_measures``    that area, largest 1
    a Dataset with CF bounds of latitude and longitude  the area within the bounds
    latitude (or a rotated latitude) as a dimension     cos(latitude)
    two-dimensional latitude and longitude              the cell's area on the sphere, largest 1
    a stacked grid                                      as if it were not stacked
    a reduced Gaussian grid                             the row's area over its number of points
    stations                                            1 each, since a point has no area
    any other list of points                            1 each, with a warning
    ==================================================  ========================================

    Parameters
    ----------
    field : DataArray or Dataset
        Only its coordinates, and what they name, are used.

    Returns
    -------
    DataArray
        float64 weights. They need not sum to 1: `summarize` scales them over the scored cases.

    Examples
    --------
    >>> field = xr.DataArray([1.0, 1.0], coords={"lat": [0, 60]})
    >>> xw.area_weights(field).round(3).values
    array([1. , 0.5])
    """
    if not isinstance(field, Labelled):
        raise TypeError(f"field is of type {type(field).__name__}; give a DataArray or a Dataset.")
    weights, doubt = _weights(field)
    if weights is None:
        raise ValueError(
            "Area weights need a latitude, but the coordinates are "
            f"{', '.join(map(repr, field.coords)) or 'none'}. Name it 'lat', give it the units "
            "'degrees_north', or make the weights yourself."
        )
    if doubt is not None:
        warn(doubt)
    return _labelled(weights, field)


def cell_areas(field: Labelled) -> xr.DataArray | None:
    """`area_weights` for a mean that nobody asked to weight: None if they are equal or unknown.

    It does not warn. `doubt_on_areas` has what there is to say.
    """
    weights, _ = _weights(field)
    if weights is None or not weights.ndim or (weights.values == 1).all():
        return None
    return _labelled(weights, field)


def doubt_on_areas(field: Labelled) -> str | None:
    """What `area_weights` would warn of: that the cells' areas cannot be known."""
    return _weights(field)[1]


def _labelled(weights: xr.Variable, field: Labelled) -> xr.DataArray:
    labels = _coords_along(weights, field).to_dataset().reset_coords(drop=True)
    attrs = {"long_name": "relative cell area", "units": "1"}
    return xr.DataArray(weights.values, labels.coords, weights.dims, "area_weights", attrs)


def _weights(field: Labelled) -> tuple[xr.Variable | None, str | None]:
    """The weights, if anything tells of places, and the reason to doubt them, if there is one."""
    if (stated := stated_areas(field)) is not None:
        return stated / np.nanmax(stated.values), None
    name = latitude_of(field)
    if name is None:
        return None, None
    latitude = in_degrees(field[name].variable).astype(np.float64)
    if (abs(latitude.values) > 90.001).any():
        raise ValueError(
            f"{name!r} runs from {float(latitude.min()):g} to {float(latitude.max()):g}, so it is "
            "not a latitude in degrees. Correct it, or make the weights yourself."
        )
    if (bounded := areas_within_bounds(field)) is not None:
        return bounded / np.nanmax(bounded.values) * _largest_cosine(latitude, field), None
    cosines = latitude.copy(data=np.cos(np.radians(latitude.values.clip(-90, 90))))
    places = places_of(field) if name == axis_of(field, "latitude") else None
    if places is None or set(places[1].dims) != set(latitude.dims) or not latitude.ndim:
        return cosines, _if_uneven(name, latitude.values) if latitude.ndim == 1 else None
    if latitude.ndim == 1:
        return _of_list(field, name, cosines)
    if latitude.ndim == 2 and min(latitude.shape) > 1:
        longitude = places[1].transpose(*latitude.dims)
        return latitude.copy(data=_curvilinear(latitude.values, longitude.values)), None
    return cosines, None


def _largest_cosine(latitude: xr.Variable, field: Labelled) -> float:
    """The largest weight of a regular grid, so that bounds which tell nothing change nothing."""
    places = places_of(field)
    if places is not None and places[0].dims == places[1].dims:
        return 1.0
    return float(np.cos(np.radians(np.nanmin(abs(latitude.values)))))


def _of_list(
    field: Labelled, name: Hashable, cosines: xr.Variable
) -> tuple[xr.Variable, str | None]:
    """The weights of points along one dimension."""
    [dim] = cosines.dims
    latitude, longitude = (one.values for one in places_of(field) or ())
    index = field.indexes.get(dim)
    if is_at_stations(field):
        return xr.ones_like(cosines), None
    if isinstance(index, pd.MultiIndex) and name in index.names:
        return cosines, _if_uneven(name, latitude)
    if isinstance(index, pd.MultiIndex) and index.nlevels == 2:
        index = index.remove_unused_levels()
        if min(index.levshape) > 1 and index.size == np.prod(index.levshape):
            # The rank of its two labels is a point's row and column, in whatever order it stands.
            pairs = zip(index.levels, index.codes, strict=True)
            at = tuple(np.argsort(np.argsort(labels))[codes] for labels, codes in pairs)
            grid = np.empty((2, *index.levshape))
            grid[(slice(None), *at)] = latitude, longitude
            return cosines.copy(data=_curvilinear(*grid)[at]), None
    if (rows := rows_of(field)) is not None:
        doubt = None if rows.is_reduced else _if_uneven(name, rows.latitudes)
        return cosines.copy(data=_of_rows(rows)[rows.row]), doubt
    doubt = (
        f"The areas of the {latitude.size} points along {dim!r} cannot be known, so all count "
        f"alike. If they are cells, {_HOW_TO_STATE}. If they are stations, call the dimension "
        "'station'."
    )
    return xr.ones_like(cosines), doubt if latitude.size > 1 else None


def _of_rows(rows: Rows) -> np.ndarray:
    """The weight of one point of each row."""
    areas = np.cos(np.radians(rows.latitudes))
    if not rows.is_reduced:
        return areas
    if gaussian_edges(rows.latitudes) is not None or not is_evenly_spaced(rows.latitudes):
        areas = np.diff(np.sin(np.radians(latitude_edges(rows.latitudes))))[:, 0]
    areas = areas * rows.steps
    return areas / areas.max()


def with_cell_areas(data: xr.Dataset) -> xr.Dataset:
    """``data`` with a coordinate ``cell_area``, where its bounds tell more than its points do.

    Bounds cannot go along with a DataArray, and a coordinate can. Nor does ``cell_measures`` go
    along with a score, so the coordinate that it names gets CF's standard name.
    """
    named = {area_name(one) for one in data.variables.values()}
    for name in [name for name in data.coords if name in named]:
        marked = data[name].variable.copy(deep=False)
        marked.attrs.setdefault("standard_name", "cell_area")
        data = data.assign_coords({name: marked})
    areas = areas_within_bounds(data)
    if areas is None or stated_areas(data) is not None or is_at_stations(data):
        return data
    guessed, doubt = _weights(xr.DataArray(areas, _coords_along(areas, data)))
    if doubt is None and guessed is not None and guessed.dims == areas.dims:
        exact, usual = (one.values / np.nanmax(one.values) for one in (areas, guessed))
        if np.allclose(exact, usual, rtol=_SAME_AREA, atol=0):
            return data
    attrs = {"standard_name": "cell_area", "long_name": "cell area", "units": "m2"}
    return data.assign_coords(cell_area=(areas.dims, areas.values, attrs))


def _coords_along(areas: xr.Variable, data: Labelled) -> xr.Coordinates:
    labels = data.coords.to_dataset()
    return labels.drop_dims(set(labels.dims) - set(areas.dims)).coords


def latitude_of(field: Labelled) -> Hashable | None:
    """The coordinate that area weights come from, if there is one."""
    rotated = [
        n for n, c in field.coords.items() if c.attrs.get("standard_name") == "grid_latitude"
    ]
    return next((n for n in [*rotated, *find(field, "latitude")] if n in field.coords), None)


def _curvilinear(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """The areas of the cells around a two-dimensional grid of points, largest 1."""
    points = on_sphere(latitude, longitude)
    sides = []
    for axis in (0, 1):
        steps = np.diff(points, axis=axis)
        before = np.concatenate([steps.take([0], axis), steps], axis)
        after = np.concatenate([steps, steps.take([-1], axis)], axis)
        # The mean length along the mean direction, so that cells at the edge are not special.
        length = np.linalg.norm(before, axis=-1) + np.linalg.norm(after, axis=-1)
        chord = np.maximum(np.linalg.norm(before + after, axis=-1), 1e-300)
        sides.append((before + after) * (length / chord)[..., None])
    areas = np.maximum(np.linalg.norm(np.cross(*sides), axis=-1), 1e-300)
    return areas / np.nanmax(areas)


def _if_uneven(name: Hashable, latitudes: np.ndarray) -> str | None:
    steps = np.diff(np.unique(latitudes))
    # Quantiles pass over a single gap, as between the two hemispheres' extratropics.
    if steps.size <= 2 or np.quantile(steps, 0.9) <= _UNEVEN * np.quantile(steps, 0.1):
        return None
    return (
        f"The steps of {name!r} vary from {steps.min():g} to {steps.max():g} degrees, and area "
        f"weights are cos(latitude) alone. On a stretched grid, {_HOW_TO_STATE}."
    )
