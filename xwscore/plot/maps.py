"""Maps of mean scores and of skill."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xwscore.labels.conventions import find, role_of
from xwscore.labels.lags import neighbour_order
from xwscore.plot import style, text
from xwscore.verify import overview

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 6000
_SIZE = (7.0, 4.2)


def score_map(score: xr.DataArray | xr.Dataset, *, ax: Axes | None = None, **options: Any) -> Axes:
    """A map of a score. Places without one are grey.

    Parameters
    ----------
    score : DataArray or Dataset
        A field, or the result of `xwscore.summarize`: on a grid, or on stations that have a
        latitude and a longitude. A curvilinear grid is drawn on its own two dimensions.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    **options
        For matplotlib's ``pcolormesh`` or ``scatter``, such as ``vmax`` or ``transform``.

    Examples
    --------
    >>> field = xr.DataArray(np.eye(2), coords={"lat": [0, 1], "lon": [0, 1]})
    >>> xw.plot.score_map(field).get_xlabel()
    'lon'
    """
    if not isinstance(score, xr.DataArray):
        score = style.require(score, ["score"], "xwscore.summarize")["score"]
    field = _one_map(score)
    ax = style.new_axes(ax, _SIZE)
    title = text.context_of(field)
    return _draw(ax, field, None, title, {"cmap": style.SEQUENTIAL, **options})


def skill_map(
    comparison: xr.Dataset, *, adjusted: bool = True, ax: Axes | None = None, **options: Any
) -> Axes:
    """A map of skill, blue where the forecast is better, with the significant places marked.

    Where mean scores are negative, as those of `xwscore.mmds` are, it shows their difference.

    Parameters
    ----------
    comparison : Dataset
        The result of `xwscore.compare`, on places as in `score_map`. Its confidence sets the
        level of significance.
    adjusted : bool
        Mark by ``p_adjusted``. With ``p_value``, chance alone marks one place in twenty.
    ax, **options
        As in `score_map`.

    Examples
    --------
    >>> score = xr.DataArray(np.ones((9, 2, 2)), dims=("time", "y", "x"))
    >>> xw.plot.skill_map(xw.compare(score, 2.0, "time")).get_title("left")
    'blue is better; 4 of 4 marked (false discovery rate 5%)'
    """
    comparison = _one_map(style.require(comparison, ["skill", "p_value"], "xwscore.compare"))
    skill = overview.has_skill(comparison)
    field = comparison["skill" if skill else "difference"]
    field = field.copy(data=np.where(comparison["difference"] == 0, 0, field))  # Also of 0 and 0.
    marked = overview.verdicts(comparison, adjusted) != 0
    level = f"{100 * overview.level_of(comparison):g}%"
    rule = f"false discovery rate {level}" if adjusted else f"each at the {level} level"
    tested = int(comparison["p_value"].count())
    note = f"{int(marked.sum()):,} of {tested:,} marked ({rule})"
    note = f"blue is better; {note if tested else 'too few times for a test'}"
    limit = style.colour_limit(field.values, 1.0 if skill else np.inf)
    limit = options.get("vmax", limit)
    scale = {} if "norm" in options else {"vmin": -limit, "vmax": limit}
    options = {"cmap": style.DIVERGING + ("" if skill else "_r"), **scale, **options}
    title = "\n".join(filter(None, [text.context_of(field), note]))
    return _draw(style.new_axes(ax, _SIZE), field, marked, title, options)


def _one_map(data: Any) -> Any:
    """The data in memory, on the dimensions of a map, from neighbour to neighbour."""
    places = overview.place_dims(data)
    data = data.squeeze([d for d in data.dims if data.sizes[d] == 1 and d not in places])
    if not can_map(data, list(data.dims)):
        raise ValueError(
            f"The dimensions are {dict(data.sizes)}; a map needs the two of a grid, or stations "
            "with a latitude and a longitude. Select one label of the others, or average over them."
        )
    dims = sorted(data.dims, key=lambda dim: _runs_east(data, dim))
    order = {dim: neighbour_order(data, dim) for dim in dims} if len(dims) == 2 else {}
    return data.isel(order).transpose(*dims).compute()


def can_map(data: xr.DataArray | xr.Dataset, dims: list[Hashable]) -> bool:
    """Whether ``dims`` are those of a grid, or list stations whose positions are known."""
    if not all(data.sizes[dim] for dim in dims):
        return False
    if len(dims) == 1:
        return all(_position(data, role, dims) is not None for role in ("latitude", "longitude"))
    places = overview.place_dims(data)
    numeric = all(data[dim].dtype.kind in "iuf" for dim in dims)
    return len(dims) == 2 and numeric and (not places or set(places) == set(dims))


def _position(data: Any, role: Any, dims: list[Hashable]) -> Any:
    return next((data[name] for name in find(data, role) if list(data[name].dims) == dims), None)


def _runs_east(data: Any, dim: Hashable) -> bool:
    by_axis = data[dim].attrs.get("axis") == "X" or dim in ("x", "rlon")
    return by_axis or role_of(data, dim) == "longitude"


def _draw(
    ax: Axes, field: xr.DataArray, marked: xr.DataArray | None, title: str, options: dict[str, Any]
) -> Axes:
    dims = list(field.dims)
    if len(dims) == 2:
        north, east = (field[dim] for dim in dims)
    else:
        north, east = (_position(field, role, dims) for role in ("latitude", "longitude"))
    geographic = role_of(field, east.name) == "longitude"
    x, y = _without_seam(east.values) if geographic else east.values, north.values
    # matplotlib would paint an infinite value as a missing one.
    values = field.values.astype(np.float64)
    finite = values[np.isfinite(values)]
    span = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    low, high = options.get("vmin", span[0]), options.get("vmax", span[1])
    beyond = bool((values < low).any()) + 2 * bool((values > high).any())
    options = options if "norm" in options else {"vmin": low, "vmax": high, **options}
    options["cmap"] = style.colour_map(options["cmap"])
    values = values.clip(-1e30, 1e30)

    flags = np.zeros(values.shape, bool) if marked is None else marked.values
    where = {"transform": options["transform"]} if "transform" in options else {}
    if len(dims) == 1:
        options = {"edgecolors": "0.6", "linewidths": 0.4, "plotnonfinite": True, **options}
        drawn: Any = ax.scatter(x, y, c=values, **options)
        ax.scatter(x[flags], y[flags], 70, "none", edgecolors="black", linewidths=1.2, **where)
    else:
        drawn = ax.pcolormesh(_edges(x), _edges(y), values, **{"rasterized": True, **options})
        _mark_cells(ax, x, y, flags, where)
    if geographic and not where:
        ax.set_aspect(1 / max(np.cos(np.radians((np.nanmin(y) + np.nanmax(y)) / 2)), 0.3))
    extend = ("neither", "min", "max", "both")[beyond]
    label, ticks = text.quantity(field), style.as_percent if field.name == "skill" else None
    ax.figure.colorbar(drawn, ax=ax, extend=extend, format=ticks, label=style.plain(label, 30))
    return style.finish(ax, text.quantity(east), text.quantity(north), title, grid=False)


def _mark_cells(
    ax: Axes, x: np.ndarray, y: np.ndarray, flags: np.ndarray, where: dict[str, Any]
) -> None:
    if flags.size > _MOST_DOTS and min(flags.shape) > 1:
        ax.contourf(x, y, flags, [0.5, 1.5], colors="none", hatches=["...."], **where)
    else:
        rows, columns = np.nonzero(flags)
        size = float(np.clip(9000 / flags.size, 2.5, 16))
        ax.scatter(x[columns], y[rows], size, "white", edgecolors="black", linewidths=0.4, **where)


def _edges(centres: np.ndarray) -> np.ndarray:
    centres = centres.astype(np.float64)
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _without_seam(longitudes: np.ndarray) -> np.ndarray:
    """Longitudes shifted by whole turns so that they do not span their widest gap."""
    known = np.unique(longitudes[np.isfinite(longitudes)]).astype(np.float64)
    gaps = np.diff(known, append=known[0] + 360)
    if not gaps.max() > 1.5 * gaps[-1] > 0:
        return longitudes
    east = longitudes > known[gaps.argmax()]
    shifted = np.where(east, longitudes - 360.0, longitudes)
    return shifted + 360 if np.nanmin(shifted) < -180 else shifted
