"""The climatological ensemble, the usual reference for skill."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.labels.conventions import Labelled, as_dims, holds_dates, member_dims, role_of
from xwscore.labels.matching.dates import DAY_SECONDS
from xwscore.labels.matching.time import valid_times
from xwscore.labels.pairing import drop_members
from xwscore.prepare.match import match
from xwscore.verify.checks import require_integer

__all__ = ["climatology"]

_WIDEST_WINDOW = 179
_MONTH_LENGTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def climatology(
    obs: Labelled, fcst: Labelled | None = None, *, window: int = 0, dim: Hashable | None = None
) -> Any:
    """An ensemble of what was observed at the same time of year in every other year.

    The verified year is left out, so the ensemble never holds its own observation. Members have
    the same date and time of day; for monthly or yearly data, the same month. 29 February takes
    the members of the 28th, and is never a member itself.

    Where the record gives some times fewer members than others, the rest are NaN: score with
    ``skipna=True``. Use ``fair=True`` to compare it with an ensemble of another size.

    Parameters
    ----------
    obs : DataArray or Dataset
        Observations over several years: on their own times, or already on a forecast's starts
        and leads. Lazy observations give a lazy result.
    fcst : DataArray or Dataset, optional
        A forecast whose starts, leads and places the result takes, as `match` gives them. Its
        times may lie outside the record. Without it, and where ``obs`` is already on starts, the
        result is on the labels of ``obs``.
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
    require_integer("window", window, 0)
    if window > _WIDEST_WINDOW:
        raise ValueError(
            f"window is {window} days, which would reach into the verified year. Give at most "
            f"{_WIDEST_WINDOW}."
        )
    dim = _time_dim(obs, dim)
    if isinstance(obs, xr.Dataset):
        series = {name: one for name, one in obs.items() if _is_series(one, dim)}
        return xr.Dataset(
            {name: climatology(one, fcst, window=window, dim=dim) for name, one in series.items()}
        )
    obs = drop_members(obs).drop_vars("member", errors="ignore")
    if fcst is not None and role_of(obs, dim) != "start":
        return _for_forecast(obs, fcst, dim, window)
    return _other_years(obs, dim, obs.indexes[dim], window).assign_coords(obs.coords)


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


def _for_forecast(obs: xr.DataArray, fcst: Labelled, dim: Hashable, window: int) -> xr.DataArray:
    valid = valid_times(fcst)
    if valid is None or not holds_dates(obs[dim]):
        raise ValueError(
            f"To be put on the forecast's labels, the climatology needs dates on {dim!r} and on "
            "fcst. Leave fcst out."
        )
    dates = pd.unique(valid.values[~pd.isnull(valid.values)])
    targets = xr.DataArray(dates, {dim: dates}, [dim]).indexes[dim]
    ensemble = _other_years(obs, dim, targets, window)
    return match(ensemble, fcst if member_dims(fcst) else fcst.expand_dims("member"))


def _other_years(obs: xr.DataArray, dim: Hashable, targets: pd.Index, window: int) -> xr.DataArray:
    """The ensemble for each target time, along ``dim``."""
    positions = _member_positions(obs.indexes[dim], targets, window, dim)
    axis = obs.dims.index(dim)
    taken = obs.variable.isel({dim: positions.clip(min=0).ravel()}).data
    values = xr.Variable(
        (*obs.dims[: axis + 1], "member", *obs.dims[axis + 1 :]),
        taken.reshape(*obs.shape[:axis], *positions.shape, *obs.shape[axis + 1 :]),
    )
    if (positions < 0).any():
        values = values.where(xr.Variable((dim, "member"), positions >= 0))
    coords: Any = {name: c.variable for name, c in obs.coords.items() if dim not in c.dims}
    members = ("member", np.arange(positions.shape[1]), {"standard_name": "realization"})
    coords.update({dim: targets, "member": members})
    return xr.DataArray(values, coords, name=obs.name, attrs=obs.attrs)


def _member_positions(held: pd.Index, targets: Any, window: int, dim: Hashable) -> np.ndarray:
    """For each target, where its members are in ``held``, and then -1 for those it lacks."""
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
    positions = np.full((len(targets), size), -1)
    positions[dated] = np.take_along_axis(found, np.argsort(found < 0, 1, "stable")[:, :size], 1)
    return positions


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
