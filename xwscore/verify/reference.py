"""The climatological ensemble, the usual reference for skill."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.labels.containers import node_by_node
from xwscore.labels.conventions import Labelled, as_dims, holds_dates, member_dims, role_of
from xwscore.labels.matching.dates import DAY_SECONDS
from xwscore.labels.matching.time import time_names, valid_times
from xwscore.labels.pairing import drop_members
from xwscore.prepare.by_period import on_periods_of
from xwscore.prepare.match import match
from xwscore.verify.checks import require_integer

__all__ = ["climatology"]

Record = TypeVar("Record", xr.DataArray, xr.Dataset)

_WIDEST_WINDOW = 179  # Days. Two such windows do not meet, even in a year of 360 days.
_MONTH_LENGTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@node_by_node
def climatology(
    obs: Record, fcst: Labelled | None = None, *, window: int = 0, dim: Hashable | None = None
) -> Record:
    """An ensemble of what was observed at the same time of year in every other year.

    The verified year is left out, so the ensemble never holds its own observation. Members have
    the same date and time of day; for monthly or yearly data, the same month. 29 February takes
    the members of the 28th, and is never a member itself.

    Where the record gives some times fewer members than others, the rest are NaN: score with
    ``skipna=True``. Use ``fair=True`` to compare it with an ensemble of another size.

    The days of one year's window are not independent. The coordinate ``member_group`` marks them,
    and ``fair=True`` then pairs only members of different years.

    Parameters
    ----------
    obs : DataArray or Dataset
        Observations over several years, on their own times. Or values on starts and leads, such
        as the mean of a hindcast, whose members are the other years' starts at the same lead.
        Lazy observations give a lazy result.
    fcst : DataArray or Dataset, optional
        A forecast whose starts, leads and places the result takes, as `match` gives them. Its
        times may lie outside the record. Without it, the result is on the labels of ``obs``.
    window : int
        Also take this many days before and after the date, for a larger ensemble.
    dim : str, optional
        The dimension of ``obs`` that holds dates or whole years, if it is not the only one with
        dates.

    Returns
    -------
    DataArray or Dataset
        With the new dimension ``member``.

    Examples
    --------
    >>> years = xr.date_range("2001", periods=3, freq="YS")
    >>> xw.climatology(xr.DataArray([1.0, 2.0, 4.0], coords={"time": years})).values
    array([[2., 4.],
           [1., 4.],
           [1., 2.]])
    """
    _check_window(window)
    dim = _time_dim(obs, dim)
    if fcst is not None and role_of(obs, dim) != "start":
        obs = on_periods_of(obs, fcst, whole_record=True)
    if isinstance(obs, xr.Dataset):
        series = {name: one for name, one in obs.items() if _is_series(one, dim)}
        return xr.Dataset(
            {name: _of_variable(one, fcst, dim, window) for name, one in series.items()}
        )
    return _of_variable(obs, fcst, dim, window)


def _of_variable(
    obs: xr.DataArray, fcst: Labelled | None, dim: Hashable, window: int
) -> xr.DataArray:
    obs = drop_members(obs).drop_vars("member", errors="ignore")
    if fcst is None:
        members = climatology_members(obs.indexes[dim], obs.indexes[dim], window, dim)
        ensemble = _ensemble(obs, dim, obs.indexes[dim], members).assign_coords(obs.coords)
        return _marked(ensemble, members.groups, (dim,))
    return _for_forecast(obs, fcst, dim, window)


def _check_window(window: int) -> None:
    require_integer("window", window, 0)
    if window > _WIDEST_WINDOW:
        raise ValueError(
            f"window is {window} days, which would reach into the verified year. Give at most "
            f"{_WIDEST_WINDOW}."
        )


def _is_series(variable: xr.DataArray, dim: Hashable) -> bool:
    return dim in variable.dims and variable.dtype.kind in "biuf"


def _time_dim(obs: Labelled, dim: Hashable | None) -> Hashable:
    dated = [d for d in obs.dims if d in obs.indexes and holds_dates(obs[d])]
    if dim is None:
        if len(dated) != 1:
            raise ValueError(
                f"obs has {len(dated)} dimensions with dates among {tuple(obs.dims)}; expected "
                "one. Name the dimension that runs through the years with dim=."
            )
        return dated[0]
    (dim,) = as_dims([dim], obs, "dim")
    if dim not in dated and (dim not in obs.indexes or obs[dim].dtype.kind not in "iu"):
        raise ValueError(f"{dim!r} holds neither dates nor whole years. Give it such labels.")
    return dim


class YearMembers(NamedTuple):
    """The members of a climatology, in arrays of the shape (target times, members)."""

    positions: np.ndarray
    """Where each member is among the observed times, and then -1 for those that a target lacks."""
    groups: np.ndarray | None
    """Its ``member_group``, which counts a target's years from 0. None without a window."""


def _for_forecast(obs: xr.DataArray, fcst: Labelled, dim: Hashable, window: int) -> xr.DataArray:
    on_starts = role_of(obs, dim) == "start"
    if on_starts and not holds_dates(obs[dim]) and dim in fcst.indexes:  # They are whole years.
        years = fcst.indexes[dim]
        return _ensemble(obs, dim, years, climatology_members(obs.indexes[dim], years, window, dim))
    if on_starts:
        start, _, time = time_names(fcst)
        wanted = None if (start or time) is None else fcst[start or time].variable
    else:
        wanted = valid_times(fcst)
    if wanted is None or not holds_dates(obs[dim]):
        raise ValueError(
            f"To be put on the forecast's labels, the climatology needs dates on {dim!r} and on "
            "fcst. Leave fcst out."
        )
    codes, dates = pd.factorize(wanted.values.ravel())
    targets = xr.DataArray(dates, {dim: dates}, [dim]).indexes[dim]
    members = climatology_members(obs.indexes[dim], targets, window, dim)
    ensemble = _ensemble(obs, dim, targets, members)
    ensemble[dim].attrs = obs[dim].attrs if on_starts else {}
    ensemble = match(ensemble, fcst if member_dims(fcst) else fcst.expand_dims("member"))
    groups = None if members.groups is None else members.groups[codes.reshape(wanted.shape)]
    return _marked(ensemble, groups, wanted.dims)


def _marked(
    ensemble: xr.DataArray, groups: np.ndarray | None, dims: tuple[Hashable, ...]
) -> xr.DataArray:
    """With ``member_group``: along the members alone, if that serves every time."""
    if groups is None:
        return ensemble
    rows = groups.reshape(-1, groups.shape[-1])
    if (rows == rows[0]).all():
        groups, dims = rows[0], ()
    attrs = {"long_name": "group of members that depend on each other"}
    return ensemble.assign_coords(member_group=((*dims, "member"), groups, attrs))


def _ensemble(
    obs: xr.DataArray, dim: Hashable, targets: pd.Index, members: YearMembers
) -> xr.DataArray:
    """The ensemble for each target time, along ``dim``."""
    positions = members.positions
    axis = obs.dims.index(dim)
    taken = obs.variable.isel({dim: positions.clip(min=0).ravel()}).data
    values = xr.Variable(
        (*obs.dims[: axis + 1], "member", *obs.dims[axis + 1 :]),
        taken.reshape(*obs.shape[:axis], *positions.shape, *obs.shape[axis + 1 :]),
    )
    if (positions < 0).any():
        values = values.where(xr.Variable((dim, "member"), positions >= 0))
    coords: Any = {name: c.variable for name, c in obs.coords.items() if dim not in c.dims}
    labels = ("member", np.arange(positions.shape[1]), {"standard_name": "realization"})
    coords.update({dim: targets, "member": labels})
    return xr.DataArray(values, coords, name=obs.name, attrs=obs.attrs)


def climatology_members(
    held: pd.Index, targets: Any, window: int = 0, dim: Hashable = "time"
) -> YearMembers:
    """Which of the observed times, ``held``, make up the climatology of each target time.

    A target's members do not depend on the other targets, though the padding after them does.
    """
    _check_window(window)
    known = np.flatnonzero(~held.isna())
    times: Any = held[known]
    if not times.is_unique:
        raise ValueError(
            f"obs holds some {dim!r} labels more than once ({times[times.duplicated()][0]}). "
            "Keep one of each, for instance with drop_duplicates()."
        )
    monthly = times.dtype.kind in "iu" or pd.Index(times.year * 12 + times.month).is_unique
    if monthly and window:
        raise ValueError(
            f"window is {window} days, but obs has at most one time in each month. Leave it out."
        )
    lengths = np.full(12, 30) if getattr(times, "calendar", "") == "360_day" else _MONTH_LENGTHS
    if not monthly:
        regular = np.asarray(times.day <= lengths[times.month - 1])
        known, times = known[regular], times[regular]
    held_year, held_moment, year_length = _year_and_moment(times, None if monthly else lengths)
    dated = ~targets.isna()
    year, moment, _ = _year_and_moment(targets[dated], None if monthly else lengths)

    # A window may reach into the record from the year before it or after it.
    years = np.arange(held_year.min() - 1, held_year.max() + 2) if known.size else held_year
    days = np.arange(-window, window + 1) * DAY_SECONDS
    wanted = (years * year_length + moment[:, None])[..., None] + days
    found = pd.Index(held_year * year_length + held_moment).get_indexer(wanted.ravel())
    found = np.append(known, -1)[found].reshape(wanted.shape)
    found[years == year[:, None]] = -1
    found = found.reshape(year.size, years.size * days.size)

    size = np.count_nonzero(found >= 0, axis=1).max(initial=0)
    if not size:
        raise ValueError(
            "obs has no other year at the same date and time of day as any verified time. Give "
            "observations of two years or more, and a window= if they are not daily."
        )
    order = np.argsort(found < 0, 1, "stable")[:, :size]
    positions = np.full((len(targets), size), -1)
    positions[dated] = np.take_along_axis(found, order, 1)
    if not window:
        return YearMembers(positions, None)
    # A window that crosses New Year is one year's, since its days follow each other.
    begins = np.diff(order // days.size, axis=1, prepend=order[:, :1] // days.size) != 0
    groups = np.zeros(positions.shape, np.int16)
    groups[dated] = np.cumsum(begins & (positions[dated] >= 0), axis=1)
    return YearMembers(positions, groups)


def _year_and_moment(times: Any, lengths: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, int]:
    """Each time's year and place in it, and the length of a year.

    Given the months' ``lengths`` these count seconds, and else months.
    """
    if times.dtype.kind in "iu":
        return np.asarray(times, np.int64), np.zeros(len(times), np.int64), 1
    year, month, day, hour, minute, second = (
        np.asarray(getattr(times, part), np.int64)
        for part in ("year", "month", "day", "hour", "minute", "second")
    )
    if lengths is None:
        return year, month - 1, 12
    days = (lengths.cumsum() - lengths)[month - 1] + np.minimum(day, lengths[month - 1]) - 1
    return (
        year,
        days * DAY_SECONDS + hour * 3600 + minute * 60 + second,
        lengths.sum() * DAY_SECONDS,
    )
