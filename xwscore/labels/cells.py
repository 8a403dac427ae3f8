"""The cells around the points of a grid: their edges, and the rows of a reduced grid."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from xwscore.labels.conventions import Labelled
from xwscore.labels.matching.axes import in_degrees, is_at_stations, places_of

# Two steps count as equal within this share of a step. GRIB 1 rounds to 0.001 degrees, and
# float32 to 3e-5, which are both far less on any grid in use.
_SAME_STEP = 0.02
# A step this many times the others is a gap: one row or column that is left out makes it twice.
_GAP = 1.5
# A list of points is a grid if this share of them have a neighbour one step away in their row.
# Nearly all do on a grid, even under a land mask, and almost none among stations.
_LEAST_IN_ROWS = 0.7


def bounds_of(data: Labelled, name: Hashable) -> np.ndarray | None:
    """The CF bounds of a latitude or longitude in degrees, with the corners on the last axis.

    Only a Dataset can hold them, since they have a dimension that its variables lack.
    """
    coord = data[name].variable
    bounds = coord.attrs.get("bounds", coord.encoding.get("bounds"))
    if not isinstance(data, xr.Dataset) or bounds not in data.variables:
        return None
    corners = data.variables[bounds]
    if corners.ndim != coord.ndim + 1 or not set(coord.dims) < set(corners.dims):
        return None
    # Bounds have the units of their coordinate, and need not repeat them.
    corners = corners.to_base_variable().transpose(*coord.dims, ...)
    corners.attrs = {**coord.attrs, **corners.attrs}
    return np.asarray(in_degrees(corners).values, np.float64)


def latitude_edges(latitudes: np.ndarray) -> np.ndarray:
    """The southern and northern edge of each row, on a last axis: half way to its neighbours.

    The rows of a Gaussian grid get the areas that its quadrature gives them.
    """
    rows, order = np.unique(np.asarray(latitudes, np.float64), return_inverse=True)
    if (between := gaussian_edges(rows)) is not None:
        return np.stack([between[:-1], between[1:]], -1)[order]
    edges = _halfway(rows)
    # A row reaches the pole if another would not fit before it.
    for end, pole in ((0, -90), (-1, 90)):
        step = 2 * abs(edges[end, end] - rows[end])
        if abs(pole - rows[end]) < (1 - _SAME_STEP) * step:
            edges[end, end] = pole
    return edges[order]


def gaussian_edges(rows: np.ndarray) -> np.ndarray | None:
    """The edges of ascending latitudes, if they are all those of a Gaussian grid."""
    step = 180 / rows.size
    # Its first row lies about 3/4 of a step from the pole. This look spares other grids the roots.
    if not 0.55 * step < rows[0] + 90 < 0.8 * step:
        return None
    sines, weights = scipy.special.roots_legendre(rows.size)
    if not np.allclose(np.degrees(np.arcsin(sines)), rows, rtol=0, atol=_SAME_STEP * step):
        return None
    return np.degrees(np.arcsin(np.concatenate([[-1], np.cumsum(weights[:-1]) - 1, [1]])))


def longitude_edges(longitudes: np.ndarray) -> np.ndarray:
    """The western and eastern edge of each column, on a last axis. They may pass 360."""
    line, order, closed = unrolled(longitudes)
    if closed:
        edges = _halfway(np.concatenate([line[-1:] - 360, line, line[:1] + 360]))[1:-1]
    else:
        edges = _halfway(line)
    return edges[order]


def longitude_bounds(bounds: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Stated bounds as western and eastern edges, also where they are written 359 and 1."""
    centres = np.asarray(centres, np.float64)[..., None]
    offsets = bounds - centres
    wrapped = (offsets + 180) % 360 - 180
    return centres + np.sort(np.where(abs(offsets) > 180, wrapped, offsets), -1)


def unrolled(longitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The distinct longitudes in ascending order on one line, which is cut at their widest gap.

    Also each given longitude's position on that line, and whether they close the circle.
    """
    degrees = np.round(np.asarray(longitudes, np.float64) % 360, 9) % 360
    circle, order = np.unique(degrees, return_inverse=True)
    gaps = np.diff(circle, append=circle[0] + 360)
    first = (gaps.argmax() + 1) % circle.size
    line = np.concatenate([circle[first:], circle[:first] + 360])
    closed = circle.size > 2 and gaps.max() < _GAP * np.sort(gaps)[-2]
    return line, (order - first) % circle.size, bool(closed)


def _halfway(centres: np.ndarray) -> np.ndarray:
    """The two edges of each cell around ascending centres. No cell reaches across a gap.

    A gap, as between the two hemispheres' extratropics, is a step much wider than the two steps
    nearest to it. The cells beside it are as wide as on their other side.
    """
    steps = np.diff(centres)
    before, after = steps, steps
    if steps.size > 2:
        left, right = np.append(steps[2], steps[:-1]), np.append(steps[1:], steps[-3])
        is_gap = steps > _GAP * np.maximum(left, right)
        before, after = np.where(is_gap, left, steps), np.where(is_gap, right, steps)
    lower, upper = np.append(before[0], after), np.append(before, after[-1])
    return np.stack([centres - lower / 2, centres + upper / 2], -1)


@dataclass(frozen=True)
class Rows:
    """A list of points that lie in rows of one latitude: a reduced grid, or a stacked one."""

    latitudes: np.ndarray
    """Of each row, ascending."""
    steps: np.ndarray
    """The degrees of longitude from point to point in each row."""
    row: np.ndarray
    """Of each point."""

    @classmethod
    def of(cls, latitude: np.ndarray, longitude: np.ndarray) -> Rows | None:
        """The rows of a list of points, in any order and with any left out. None if scattered."""
        if not (np.isfinite(latitude).all() and np.isfinite(longitude).all()):
            return None
        latitudes, row = np.unique(np.asarray(latitude, np.float64), return_inverse=True)
        if latitudes.size < 2 or 2 * latitudes.size > row.size:
            return None
        east = np.asarray(longitude, np.float64) % 360
        order = np.lexsort((east, row))
        east, counts = east[order], np.bincount(row)
        first = np.cumsum(counts) - counts
        gaps = np.diff(east, append=0)
        gaps[first + counts - 1] = east[first] + 360 - east[first + counts - 1]
        gaps[gaps == 0] = 360  # A point that is there twice, as at 0 and 360 degrees.
        steps = np.minimum.reduceat(gaps, first)
        in_steps = gaps / np.repeat(steps, counts)
        even = abs(in_steps - 1) < _SAME_STEP
        # `even` is of the gap to the next point, so the last of a run has only the gap before it.
        has_neighbour = (even | np.roll(even, 1)) & np.repeat(counts > 1, counts)
        whole = np.logical_and.reduceat(even, first)
        if has_neighbour.mean() < _LEAST_IN_ROWS or not (whole.all() or counts.max() > 2):
            return None
        # The mean of the steps is free of the rounding of each.
        steps = np.add.reduceat(gaps * even, first) / np.add.reduceat(even, first)
        if not whole.all():
            steps = _with_gaps_seen_through(steps, counts)
        return cls(latitudes, steps, row)

    @property
    def is_reduced(self) -> bool:
        """Whether the step differs from row to row."""
        return not np.allclose(self.steps, self.steps[0], rtol=1e-3, atol=0)


def rows_of(data: Labelled) -> Rows | None:
    """The rows of a grid that is held as a list of points. Stations never form a grid."""
    places = places_of(data)
    if places is None or places[0].ndim != 1 or places[0].dims != places[1].dims:
        return None
    return None if is_at_stations(data) else Rows.of(places[0].values, places[1].values)


def _with_gaps_seen_through(steps: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The true steps of rows that a mask has thinned, so that their nearest points may be apart."""
    typical = np.median(np.repeat(steps, counts))
    multiples = steps[counts > 1] / typical
    if np.allclose(multiples, np.round(multiples).clip(min=1), rtol=1e-3, atol=0):
        return np.full(steps.size, typical)
    # On a reduced grid, a row with too few points to show its step has about its neighbours'.
    rows, shown = np.arange(steps.size), counts > 2
    return np.where(shown, steps, np.interp(rows, rows[shown], steps[shown]))


def is_evenly_spaced(values: np.ndarray) -> bool:
    """Whether ascending values lie on an even axis, of which some may be left out."""
    steps = np.diff(values) / np.diff(values).min(initial=np.inf)
    return bool(np.allclose(steps, np.round(steps), rtol=_SAME_STEP, atol=0))
