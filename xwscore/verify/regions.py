"""Named regions: boxes, lists of stations, and masks."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xwscore.labels.conventions import Labelled
from xwscore.labels.matching.axes import id_index, id_names, place_dims, places_of
from xwscore.labels.matching.grids import Method
from xwscore.labels.matching.space import check_method, describe_places, space_steps
from xwscore.labels.matching.steps import apply_steps
from xwscore.labels.messages import suggestion, warn
from xwscore.verify.areas import cell_areas, doubt_on_areas

__all__ = ["region_weights"]

KEYS = ("lat", "lon", "stations", "mask", "mask_values")

_EDGE = 1e-4  # Degrees. A point on the edge of a box stays inside when it is rounded to float32.
_PACKING = 1e-3  # By so much a fraction that was packed in a file may pass 0 or 1.


def region_weights(
    field: Labelled,
    regions: Mapping[str, Mapping[str, Any] | xr.DataArray],
    *,
    area_weighted: bool = True,
    method: Literal["nearest", "linear", "conservative"] | None = None,
) -> xr.DataArray:
    """Weights for a mean over each of some regions, which may overlap.

    A region is the places that meet all of its conditions. One without any is everywhere.

    ===============  ============================================================================
    key              condition
    ===============  ============================================================================
    ``lat``          ``[south, north]``, with both edges
    ``lon``          ``[west, east]``, in either convention; ``[170, -170]`` spans the date line
    ``stations``     a list of ids
    ``mask``         a DataArray of truth values, or of each cell's fraction inside. NaN is outside
    ``mask_values``  makes ``mask`` a field of labels, and lists those that are inside
    ===============  ============================================================================

    Parameters
    ----------
    field : DataArray or Dataset
        Scores or forecasts. Only their coordinates are used.
    regions : dict
        For each name a dict of conditions, as in a job's ``regions``, or just a mask.
    area_weighted : bool
        Include `area_weights`, as a job does. Do not multiply by them again.
    method : {"nearest", "linear", "conservative"}, optional
        How to take a mask that is on another grid. Labels are always taken at the nearest point.

    Returns
    -------
    DataArray
        On ``region`` and the places, and 0 outside each region. Give it as ``weights`` to
        `summarize`, `compare` or a diagnostic, whose result then has the dimension ``region``.

    Examples
    --------
    >>> score = xr.DataArray([[1.0], [2.0], [5.0]], {"lat": [-60, 0, 60], "lon": [0]})
    >>> weights = xw.region_weights(score, {"globe": {}, "north": {"lat": [0, 90]}})
    >>> xw.summarize(score, ["lat", "lon"], weights=weights).score.round(3).values
    array([2.5, 3. ])
    """
    check_method(method)
    if not isinstance(field, Labelled):
        raise TypeError(f"field is of type {type(field).__name__}; give a DataArray or a Dataset.")
    if not isinstance(regions, Mapping) or not regions:
        raise TypeError(
            f"regions is {regions!r}; give a dict of names and conditions, such as "
            "{'tropics': {'lat': [-20, 20]}}."
        )
    if "region" in field.dims:
        raise ValueError("field has a dimension 'region' already. Rename it.")
    shares = []
    for name, region in regions.items():
        conditions = _checked(name, region)
        if "mask" in conditions:
            how = method_for_mask(method, conditions.get("mask_values"))
            conditions["mask"] = _on_places(name, conditions["mask"], field, how)
        shares.append(shares_inside(name, field, **conditions))
    areas = cell_areas(field) if area_weighted else None
    if area_weighted and (doubt := doubt_on_areas(field)):
        warn(doubt)
    factor = xr.Variable((), 1.0) if areas is None else areas.variable.to_base_variable()
    used = {*place_dims(field), *(dim for one in (factor, *shares) for dim in one.dims)}
    sizes = {dim: size for dim, size in field.sizes.items() if dim in used}
    values = np.stack([(share * factor).set_dims(sizes).values for share in shares])
    labels = field.coords.to_dataset()
    labels = labels.drop_dims(set(labels.dims) - used).reset_coords(drop=True)
    attrs = {"long_name": "weight in the mean over each region", "units": "1"}
    weights = xr.DataArray(values, labels.coords, ("region", *sizes), "region_weights", attrs)
    return weights.assign_coords(region=list(regions))


def _checked(name: str, region: Any) -> dict[str, Any]:
    """A region's conditions as keywords of `shares_inside`."""
    conditions = {"mask": region} if isinstance(region, xr.DataArray) else region
    if not isinstance(conditions, Mapping):
        raise TypeError(
            f"The region {name!r} is of type {type(region).__name__}. Give a dict of conditions, "
            "such as {'lat': [-20, 20]}, or a mask as a DataArray."
        )
    checked: dict[str, Any] = {}
    for key, value in conditions.items():
        if key not in KEYS:
            raise ValueError(f"The region {name!r} has the key {key!r}. {suggestion(key, KEYS)}")
        checked[key] = value if key == "mask" else np.ravel(np.array(value, dtype=object)).tolist()
    for key, ends in (("lat", "[south, north]"), ("lon", "[west, east]")):
        edges = np.array(checked.get(key, [0, 0]))
        if edges.shape != (2,) or edges.dtype.kind not in "iuf" or not np.isfinite(edges).all():
            raise ValueError(f"{key} of {name!r} is {conditions[key]!r}; give two numbers, {ends}.")
    if any(abs(edge) > 90 for edge in checked.get("lat", ())):
        raise ValueError(f"lat of {name!r} is {checked['lat']}; give latitudes from -90 to 90.")
    if {"mask", "mask_values"} & set(checked) and not isinstance(checked.get("mask"), xr.DataArray):
        raise TypeError(f"The region {name!r} needs its mask as a DataArray, under the key 'mask'.")
    return checked


def method_for_mask(method: Method, mask_values: Sequence[Any] | None) -> Method:
    """Labels cannot be interpolated or averaged."""
    return "nearest" if mask_values is not None and method is not None else method


def _on_places(name: str, mask: xr.DataArray, field: Labelled, method: Method) -> xr.Variable:
    names = (f"the mask of {name!r}", "field")
    # Only what the places are counts, so that a mask's own date or height is passed over.
    single = [dim for dim, size in mask.sizes.items() if size == 1 and dim not in place_dims(mask)]
    mask = mask.squeeze(single, drop=True)
    return apply_steps(space_steps(mask, field, method, names=names), mask.variable).compute()


def shares_inside(
    name: str,
    grid: Labelled,
    *,
    lat: Sequence[float] | None = None,
    lon: Sequence[float] | None = None,
    stations: Sequence[Any] | None = None,
    mask: xr.Variable | None = None,
    mask_values: Sequence[Any] | None = None,
) -> xr.Variable:
    """How much of each place is inside a region: a truth value, or a fraction.

    ``mask`` is on the places of ``grid``. The result has only the dimensions along which it varies.
    """
    inside = xr.Variable((), True)
    if lat is not None or lon is not None:
        inside = inside * _box(name, grid, lat, lon)
    if stations is not None:
        inside = inside * _listed(name, grid, stations)
    if mask is not None:
        inside = inside * _masked(name, grid, mask, mask_values)
    if not inside.values.any():
        raise ValueError(
            f"The region {name!r} is empty: the forecasts have {describe_places(grid)}. "
            "Correct it, or leave it out."
        )
    for dim in inside.dims:  # A band of latitudes then leaves vectors along longitude whole.
        if inside.broadcast_equals(first := inside.isel({dim: 0})):
            inside = first
    return inside


def _box(
    name: str, grid: Labelled, lat: Sequence[float] | None, lon: Sequence[float] | None
) -> xr.Variable:
    places = places_of(grid)
    if places is None:
        raise ValueError(
            f"The region {name!r} is a box, but the forecasts lack a latitude or a longitude. "
            "Give it a mask or stations."
        )
    latitude, longitude = (coord.astype(np.float64) for coord in places)
    inside = xr.Variable((), True)
    if lat is not None:
        inside = inside & (latitude >= min(lat) - _EDGE) & (latitude <= max(lat) + _EDGE)
    if lon is not None:
        west, east = lon
        width = 360 if east - west >= 360 else (east - west) % 360
        inside = inside & ((longitude - west + _EDGE) % 360 <= width + 2 * _EDGE)
    return inside


def _listed(name: str, grid: Labelled, stations: Sequence[Any]) -> xr.Variable:
    wanted = id_index(np.array(stations, dtype=object))
    held: dict[Hashable, Any] = {coord: id_index(grid[coord]) for coord in id_names(grid)}
    if not held:
        raise ValueError(
            f"The region {name!r} lists stations, but the data have no ids. Give them a "
            "coordinate 'station_id'."
        )
    coord = max(held, key=lambda one: wanted.isin(held[one]).sum())
    if (unknown := wanted[~wanted.isin(held[coord])]).size:
        raise ValueError(
            f"The region {name!r} lists the unknown station {unknown[0]!r}. "
            + suggestion(unknown[0], held[coord])
        )
    return xr.Variable(grid[coord].dims, held[coord].isin(wanted))


def _masked(
    name: str, grid: Labelled, mask: xr.Variable, mask_values: Sequence[Any] | None
) -> xr.Variable:
    if extra := [dim for dim in mask.dims if dim not in grid.dims]:
        raise ValueError(
            f"The mask of the region {name!r} has the dimension {extra[0]!r}, which is none of "
            "the forecasts' places. Give one fixed mask for each region."
        )
    if mask_values is not None:
        return xr.Variable(mask.dims, np.isin(mask.values, mask_values))
    values = mask.fillna(0).values
    if values.min() < -_PACKING or values.max() > 1 + _PACKING:
        raise ValueError(
            f"The mask of the region {name!r} runs from {values.min():g} to {values.max():g}; "
            "expected 0 to 1. If those are labels, choose among them with mask_values."
        )
    return xr.Variable(mask.dims, values.clip(0, 1))
