"""The areas of grid cells, as weights for means."""

from __future__ import annotations

import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xwscore.labels.conventions import Labelled, dims_of, find
from xwscore.labels.matching.grids import on_sphere

__all__ = ["area_weights"]

_UNEVEN = 1.5


def area_weights(field: Labelled) -> xr.DataArray:
    """Weights in proportion to the area of each grid cell.

    ==================================================  ========================================
    grid                                                weight
    ==================================================  ========================================
    latitude (or a rotated latitude) as a dimension     cos(latitude)
    two-dimensional latitude and longitude              the cell's area on the sphere, largest 1
    a list of stations or points                        1 each, since a point has no area
    ==================================================  ========================================

    Parameters
    ----------
    field : DataArray or Dataset
        Only its coordinates are used.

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
    name = latitude_of(field)
    if name is None:
        raise ValueError(
            "Area weights need a latitude, but the coordinates are "
            f"{', '.join(map(repr, field.coords)) or 'none'}. Name it 'lat', give it the units "
            "'degrees_north', or make the weights yourself."
        )
    latitude = field[name].reset_coords(drop=True).astype(np.float64).compute()
    if (abs(latitude) > 90.001).any():
        raise ValueError(
            f"{name!r} runs from {float(latitude.min()):g} to {float(latitude.max()):g}, so it is "
            "not a latitude in degrees. Correct it, or make the weights yourself."
        )
    beside = [n for n in find(field, "longitude") if dims_of(field, [n]) == set(latitude.dims)]
    if beside and latitude.ndim == 2 and min(latitude.shape) > 1:
        values = _cell_areas(latitude.values, field[beside[0]].transpose(*latitude.dims).values)
    elif beside and latitude.ndim == 1:
        values = np.ones(latitude.shape)
    else:
        _warn_if_uneven(latitude)
        values = np.cos(np.radians(latitude.values.clip(-90, 90)))
    attrs = {"long_name": "relative cell area", "units": "1"}
    return xr.DataArray(values, latitude.coords, latitude.dims, "area_weights", attrs)


def latitude_of(field: Labelled) -> Hashable | None:
    """The coordinate that area weights come from, if there is one."""
    rotated = [
        n for n, c in field.coords.items() if c.attrs.get("standard_name") == "grid_latitude"
    ]
    return next((n for n in [*rotated, *find(field, "latitude")] if n in field.coords), None)


def _cell_areas(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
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


def _warn_if_uneven(latitude: xr.DataArray) -> None:
    steps = np.diff(np.unique(latitude.values)) if latitude.ndim == 1 else np.empty(0)
    if steps.size > 2 and np.quantile(steps, 0.9) > _UNEVEN * np.quantile(steps, 0.1):
        warnings.warn(
            f"The steps of {latitude.name!r} vary from {steps.min():g} to {steps.max():g} degrees, "
            "and area weights are cos(latitude) alone. On a stretched grid, use the cells' own "
            "areas as the weights.",
            stacklevel=3,
        )
