"""Named regions: boxes, lists of stations, and masks in files."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xwscore.io.index import suggestion
from xwscore.jobs.config.ancillary import FileField
from xwscore.jobs.config.tables import InFile, JobTable, is_number
from xwscore.labels.matching.axes import id_index, id_names, places_of
from xwscore.labels.matching.grids import Method
from xwscore.labels.matching.space import describe_places

_EDGE = 1e-4  # Degrees. A point on the edge of a box stays inside when it is rounded to float32.


@dataclass(frozen=True)
class Region:
    """The places that meet all the conditions that are given."""

    lat: list[float] | None = None
    lon: list[float] | None = None
    stations: list[str] | None = None
    mask: InFile | None = None
    mask_values: list[float] | None = None

    @classmethod
    def parse(cls, table: JobTable) -> Region:
        """The region in one table of ``regions``."""
        table.allow(["lat", "lon", "stations", "mask", "mask_values"])
        lists = {key: table.several(key) for key in table.values if key != "mask"}
        for key, ends in (("lat", "[south, north]"), ("lon", "[west, east]")):
            if key in lists and (len(lists[key]) != 2 or not all(map(is_number, lists[key]))):
                raise table.wrong(key, f"two numbers, {ends}")
        if any(abs(edge) > 90 for edge in lists.get("lat", ())):
            raise table.wrong("lat", "latitudes from -90 to 90")
        if "mask_values" in lists:
            table.require("mask").numbers("mask_values")
        return cls(**lists, mask=table.in_file("mask") if "mask" in table.values else None)

    def shares(self, name: str, grid: xr.DataArray, method: Method) -> xr.Variable:
        """How much of each place of the grid is inside: a truth value, or a fraction."""
        inside = xr.Variable((), True)
        if self.lat is not None or self.lon is not None:
            inside = inside * self._box(name, grid)
        if self.stations is not None:
            inside = inside * self._listed(name, grid)
        if self.mask is not None:
            inside = inside * self._masked(name, self.mask, grid, method)
        if not inside.values.any():
            raise ValueError(
                f"The region {name!r} is empty: the forecasts have {describe_places(grid)}. "
                "Correct it, or leave it out."
            )
        for dim in inside.dims:  # A band of latitudes then leaves vectors along longitude whole.
            if inside.broadcast_equals(first := inside.isel({dim: 0})):
                inside = first
        return inside

    def _box(self, name: str, grid: xr.DataArray) -> xr.Variable:
        places = places_of(grid)
        if places is None:
            raise ValueError(
                f"The region {name!r} is a box, but the forecasts lack a latitude or a longitude. "
                "Give it a mask or stations."
            )
        lat, lon = (coord.astype(np.float64) for coord in places)
        inside = xr.Variable((), True)
        if self.lat is not None:
            inside = inside & (lat >= min(self.lat) - _EDGE) & (lat <= max(self.lat) + _EDGE)
        if self.lon is not None:
            west, east = self.lon
            width = 360 if east - west >= 360 else (east - west) % 360
            inside = inside & ((lon - west + _EDGE) % 360 <= width + 2 * _EDGE)
        return inside

    def _listed(self, name: str, grid: xr.DataArray) -> xr.Variable:
        wanted = id_index(np.array(self.stations, dtype=object))
        held = {coord: id_index(grid[coord]) for coord in id_names(grid)}
        if not held:
            raise ValueError(f"The region {name!r} lists stations, but the data have no ids.")
        coord = max(held, key=lambda one: wanted.isin(held[one]).sum())
        if (unknown := wanted[~wanted.isin(held[coord])]).size:
            raise ValueError(
                f"The region {name!r} lists the unknown station {unknown[0]!r}. "
                + suggestion(unknown[0], held[coord])
            )
        return xr.Variable(grid[coord].dims, held[coord].isin(wanted))

    def _masked(self, name: str, mask: InFile, grid: xr.DataArray, method: Method) -> xr.Variable:
        if self.mask_values is not None and (mask.method or method):
            mask = InFile(mask.file, mask.variable, "nearest")  # Labels cannot be interpolated.
        field = FileField.of(mask, grid, method)
        if extra := [dim for dim in field.dims if dim not in grid.dims]:
            raise ValueError(
                f"The mask of the region {name!r} has the dimension {extra[0]!r}, which is none of "
                "the forecasts' places. Give one fixed mask for each region."
            )
        values = field.read(None).variable.fillna(0 if self.mask_values is None else np.nan)
        if self.mask_values is not None:
            return xr.Variable(values.dims, np.isin(values.values, self.mask_values))
        if values.min() < -1e-3 or values.max() > 1 + 1e-3:
            raise ValueError(
                f"The mask of the region {name!r} runs from {values.values.min():g} to "
                f"{values.values.max():g}; expected 0 to 1. If those are labels, choose among "
                "them with mask_values."
            )
        return xr.Variable(values.dims, values.values.clip(0, 1))
