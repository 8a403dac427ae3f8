"""Where the places of a field lie on a map, and where the coasts run between them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwscore.labels.conventions import Labelled, Role, find, is_global_longitude, role_of
from xwscore.labels.lags import neighbour_order
from xwscore.labels.matching.axes import place_dims
from xwscore.labels.matching.grids import on_sphere
from xwscore.plot.coastlines import broken, coastlines

# A list of points is a reduced or a stacked grid if its rows of equal latitude are this long on
# average. Stations share a latitude only by chance.
_LEAST_ROW = 8
_EVEN_SHARE = 0.6  # Of the points, one step from their neighbour. A land mask leaves some gaps.
_MOST_COLUMNS = 2880  # More than a figure has pixels.
_NO_PLACE = -1

Points = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Geometry:
    """The places of a field: the rows and columns of a mesh, or separate points."""

    x: np.ndarray
    y: np.ndarray
    """The centres of the columns and rows, or the position of each point."""
    is_mesh: bool
    in_degrees: bool
    """Whether ``x`` and ``y`` are longitudes and latitudes."""
    positions: Points | None = None
    """Each place's longitude and latitude, where the places are not on such rows and columns."""
    nearest: np.ndarray | None = None
    """For a reduced grid: the place whose value each cell of the mesh takes."""

    def on_mesh(self, values: np.ndarray, fill: Any) -> np.ndarray:
        """A field's values as they are drawn."""
        if self.nearest is None:
            return values
        return np.where(self.nearest == _NO_PLACE, fill, values[self.nearest])

    def centres(self) -> Points:
        """The x and y of each place, in the shape of the field."""
        if self.nearest is not None:
            assert self.positions is not None
            return self.positions
        if not self.is_mesh:
            return self.x, self.y
        x, y = np.meshgrid(self.x, self.y)
        return x, y

    def edges(self) -> Points:
        """The sides of the mesh's columns and rows."""
        x, y = _edges(self.x), _edges(self.y)
        return x, y.clip(-90, 90) if self.in_degrees else y

    def aspect(self) -> float | None:
        """The length of a unit of y over that of a unit of x, in the middle of the map."""
        if self.in_degrees:
            middle = (np.nanmin(self.y) + np.nanmax(self.y)) / 2
            return 1 / max(np.cos(np.radians(middle)), 0.3)  # A polar map stays legible.
        if self.positions is None:
            return None
        points = on_sphere(self.positions[1], self.positions[0])
        north, east = (
            np.nanmedian(np.linalg.norm(np.diff(points, axis=axis), axis=-1))
            / np.median(abs(np.diff(labels)))
            for axis, labels in enumerate((self.y, self.x))
        )
        return float(north / east) if north > 0 and east > 0 else None

    def span(self) -> float:
        """About how many degrees the map is across."""
        lon, lat = self.positions or np.meshgrid(self.x, self.y, sparse=True)
        return float(max(np.ptp(v[np.isfinite(v)]) for v in (without_seam(lon), lat)))

    def coasts(self) -> Points | None:
        """The coastlines in x and y, if the places have positions."""
        if not self.in_degrees and self.positions is None:
            return None
        lon, lat = coastlines(self.span())
        if self.in_degrees:
            west = (np.nanmin(self.x) + np.nanmax(self.x)) / 2 - 180
            lon = (lon - west) % 360 + west
            return broken(lon, lat, abs(np.diff(lon)) > 180)
        assert self.positions is not None
        rows, columns = _fractional_indices(self.positions, lon, lat)
        x, y = (
            np.interp(indices + 0.5, np.arange(edges.size), edges, left=np.nan, right=np.nan)
            for indices, edges in zip((columns, rows), self.edges(), strict=True)
        )
        # A grid that goes round the globe has a seam of its own.
        return broken(x, y, abs(np.diff(columns)) > self.x.size / 2)


def can_map(data: Labelled, dims: list[Hashable]) -> bool:
    """Whether ``dims`` are those of a grid, or list points whose positions are known."""
    if not all(data.sizes[dim] for dim in dims):
        return False
    if len(dims) == 1:
        return _positions(data, dims) is not None
    places = place_dims(data)
    numeric = all(data[dim].dtype.kind in "iuf" for dim in dims)
    return len(dims) == 2 and numeric and (not places or set(places) == set(dims))


def one_map(data: Any) -> Any:
    """The data in memory, on the dimensions of a map, from neighbour to neighbour."""
    places = place_dims(data)
    data = data.squeeze([d for d in data.dims if data.sizes[d] == 1 and d not in places])
    if not can_map(data, list(data.dims)):
        raise ValueError(
            f"The dimensions are {dict(data.sizes)}; a map needs the two of a grid, or stations "
            "with a latitude and a longitude. Select one label of the others, or average over them."
        )
    dims = sorted(data.dims, key=lambda dim: _runs_east(data, dim))
    if len(dims) == 2:
        data = data.isel({dim: neighbour_order(data, dim) for dim in dims})
        if is_global_longitude(data, dims[1]):
            data = data.assign_coords({dims[1]: _about_greenwich(data[dims[1]].variable)})
            data = data.sortby(dims[1])
    return data.transpose(*dims).compute()


def geometry_of(field: xr.DataArray) -> Geometry:
    """The geometry of what `one_map` gives."""
    dims = list(field.dims)
    positions = _positions(field, dims)
    if len(dims) == 1:
        assert positions is not None
        lon, lat = without_seam(positions[0]), positions[1]
        rows = np.unique(lat)
        if rows.size > 2 and lat.size >= _LEAST_ROW * rows.size and np.isfinite([lon, lat]).all():
            return _reduced_grid(lon, lat, rows)
        return Geometry(lon, lat, is_mesh=False, in_degrees=True)
    y, x = (field[dim].values.astype(np.float64) for dim in dims)
    if [role_of(field, dim) for dim in dims] == ["latitude", "longitude"]:
        return Geometry(without_seam(x), y, is_mesh=True, in_degrees=True)
    positions = positions if min(field.shape) > 1 else None
    return Geometry(x, y, is_mesh=True, in_degrees=False, positions=positions)


def without_seam(longitudes: np.ndarray) -> np.ndarray:
    """Longitudes shifted by whole turns so that they do not span their widest gap."""
    known = np.unique(longitudes[np.isfinite(longitudes)])
    gaps = np.diff(known, append=known[0] + 360)
    if not gaps.max() > 1.5 * gaps[-1] > 0:
        return longitudes
    shifted = np.where(longitudes > known[gaps.argmax()], longitudes - 360.0, longitudes)
    return shifted + 360 if np.nanmin(shifted) < -180 else shifted


def _about_greenwich(longitudes: Any) -> Any:
    """From -180 to 180, so that a map of the world cuts no continent in two."""
    return (longitudes + 180) % 360 - 180


def _positions(data: Labelled, dims: list[Hashable]) -> Points | None:
    """The longitude and latitude of each place, from coordinates on all of ``dims``."""

    def values(role: Role) -> np.ndarray | None:
        names = [name for name in find(data, role) if set(data[name].dims) == set(dims)]
        return data[names[0]].transpose(*dims).values.astype(np.float64) if names else None

    lon, lat = values("longitude"), values("latitude")
    if lon is None or lat is None or not np.isfinite(lon + lat).any():
        return None
    return lon, lat


def _runs_east(data: Labelled, dim: Hashable) -> bool:
    by_axis = data[dim].attrs.get("axis") == "X" or dim in ("x", "rlon")
    return by_axis or role_of(data, dim) == "longitude"


def _edges(centres: np.ndarray) -> np.ndarray:
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _reduced_grid(lon: np.ndarray, lat: np.ndarray, rows: np.ndarray) -> Geometry:
    """Rows with their own longitudes, on fine columns that take the nearest place in each row."""
    order = np.lexsort((lon, lat))
    members = np.split(order, np.searchsorted(lat[order], rows[1:]))
    gaps = [np.diff(lon[row]) for row in members]
    steps = np.array([row.min(initial=np.inf) for row in gaps])
    usable = np.isfinite(steps)
    even = sum(np.count_nonzero(row < 1.05 * step) for row, step in zip(gaps, steps, strict=True))
    # Many stations with rounded positions have rows too, but lie unevenly along them.
    if not steps.min() > 0 or even < _EVEN_SHARE * lon.size:
        return Geometry(lon, lat, is_mesh=False, in_degrees=True)
    finest = steps[usable].min()
    steps[~usable] = finest
    west, east = lon.min() - finest / 2, lon.max() + finest / 2
    if east - west > 360 - finest:
        lon, west, east = _about_greenwich(lon), -180, 180
    # Four columns to the finest step put the side of each cell within an eighth of its width.
    count = min(4 * round((east - west) / finest), _MOST_COLUMNS)
    columns = west + (np.arange(count) + 0.5) * (east - west) / count
    nearest = np.full((rows.size, count), _NO_PLACE)
    for cells, row, step in zip(nearest, members, steps, strict=True):
        row = row[np.argsort(lon[row])]
        # The row's two ends are repeated a turn away, for the cell that straddles the seam.
        around = np.concatenate([lon[row[-1:]] - 360, lon[row], lon[row[:1]] + 360])
        closest = np.searchsorted((around[1:] + around[:-1]) / 2, columns)
        inside = abs(around[closest] - columns) <= 0.51 * step  # Longitudes may be rounded.
        cells[inside] = row[(closest[inside] - 1) % row.size]
    return Geometry(
        columns, rows, is_mesh=True, in_degrees=True, positions=(lon, lat), nearest=nearest
    )


def _fractional_indices(grid: Points, lon: np.ndarray, lat: np.ndarray) -> Points:
    """The rows and columns at which points lie in a curvilinear grid, or NaN outside it."""
    from scipy.spatial import KDTree

    places = on_sphere(grid[1], grid[0])
    # The steps from row to row and from column to column, on (place, 3, 2).
    steps = np.stack(np.gradient(places, axis=(0, 1)), axis=-1).reshape(-1, 3, 2)
    places = places.reshape(-1, 3)
    known = np.flatnonzero(np.isfinite(steps).all((1, 2)) & np.isfinite(places).all(1))
    indices = np.full((lon.size, 2), np.nan)
    if known.size:
        drawn = np.flatnonzero(np.isfinite(lon + lat))
        points = on_sphere(lat[drawn], lon[drawn])
        reach = np.linalg.norm(steps[known], axis=1).max()
        distance, found = KDTree(places[known]).query(points, distance_upper_bound=reach)
        near = np.isfinite(distance)
        closest = known[found[near]]
        # The grid is taken as straight about the closest place.
        offsets = np.linalg.pinv(steps[closest]) @ (points[near] - places[closest])[..., None]
        origins = np.stack(np.unravel_index(closest, grid[0].shape), axis=-1)
        indices[drawn[near]] = origins + offsets[..., 0]
    return indices[:, 0], indices[:, 1]
