"""Decode the ways in which files store dates: CF's units, and the habits of some models."""

from __future__ import annotations

import datetime
import functools
import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xwscore.io.contents import Header
from xwscore.io.layout import Layout
from xwscore.labels.conventions import find, role_of
from xwscore.labels.matching.dates import DAY_SECONDS, add_leads, months_in, to_leads

ORIGIN = "origin"
"""The key, in a decoded coordinate's encoding, of the date that its numbers counted from."""

_CALENDARS = {
    "360": "360_day",
    "365": "365_day",
    "366": "366_day",
    "no_leap": "noleap",
    "gregorian": "standard",
    "utc": "standard",  # Leap seconds are left out, as NumPy and every forecast model do.
}
_ORDINARY = ("standard", "proleptic_gregorian")
# UDUNITS, which CF follows, allows all of these words for "since".
_COUNTED = re.compile(r"\s*(\w+)\s+(?:since|after|from|ref|@)\s+(.*?)\s*", re.IGNORECASE)
_ORIGIN = re.compile(
    r"""
    (?: (?P<packed>\d{8})
      | (?P<year>[+-]?\d{1,4}) (?: [-/](?P<month>\d\d?) (?: [-/](?P<day>\d\d?) )? )? )
    (?: [T_\s]+ (?P<hour>\d\d?) (?: :?(?P<minute>\d\d?) (?: :?(?P<second>\d\d?(?:\.\d*)?) )? )? )?
    \s* (?:Z|UTC|GMT)?
    (?: (?: \s*(?P<sign>[+-]) | \s+ ) (?P<zone_hour>\d\d??) (?: :?(?P<zone_minute>\d\d) )? )?
    """,
    re.IGNORECASE | re.VERBOSE,
)
# CDO's absolute time axis: the units, and the digits that complete a number to a day.
_ABSOLUTE = {"day as %Y%m%d.%f": "", "month as %Y%m.%f": "01", "year as %Y.%f": "0101"}
# In seconds, from the roundest: the steps at which models write and stations report.
_CLOCK_STEPS = (DAY_SECONDS, 43200, 21600, 10800, 3600, 1800, 900, 600, 300, 60, 30, 10, 1)
_YEARS = range(1500, 2501)
"""Plain numbers are dates only in these years, so that a count is not taken for one."""
_NANOSECOND_YEARS = range(1678, 2262)
"""The whole years that datetime64[ns] holds."""


def with_dates(data: xr.Dataset, layout: Layout | None = None) -> xr.Dataset:
    """``data`` with its times as dates, however they are stored."""
    layout = layout or Layout()
    data = _with_habits_spelled_out(data)
    changed: dict[Hashable, xr.Variable] = {}
    for name, coord in data.coords.variables.items():
        variable = coord.to_base_variable()
        counted = _COUNTED.fullmatch(str(variable.attrs.get("units")))
        if variable.dtype.kind not in "iuf":
            dates = _from_text(variable) if _is_time(data, name, layout) else None
        elif counted and not re.search(r"\d", counted[2]):  # "hours since time of forecast"
            changed[name] = xr.Variable(
                variable.dims, variable.data, {**variable.attrs, "units": counted[1]}
            )
            continue
        elif name == layout.lead_dim and layout.lead_units:
            continue
        elif counted or variable.attrs.get("units") in _ABSOLUTE:
            dates = decoded(name, variable)
        else:
            dates = _from_digits(variable) if _is_time(data, name, layout) else None
        if dates is not None:
            changed[name] = dates
    # One date beyond NumPy's range makes all of them cftime's, so that they can be subtracted.
    far = [date for one in changed.values() if (date := first_cftime(one.values)) is not None]
    if far and far[0].calendar in _ORDINARY:
        for name, one in changed.items():
            if one.dtype.kind == "M":
                changed[name] = one.copy(data=as_cftime(one.values, far[0].calendar))
    return data.assign_coords(changed)


def _with_habits_spelled_out(data: xr.Dataset) -> xr.Dataset:
    """``data`` with the CF attributes that WRF and verif leave to their own conventions."""
    if "Times" in data.variables and data.variables["Times"].dtype.kind in "SUO":
        return data.assign_coords(Times=data["Times"].compute().assign_attrs(standard_name="time"))
    is_verif = str(data.attrs.get("Conventions")).startswith("verif")
    if {"time", "leadtime"} <= set(data.coords) and (is_verif or "location" in data.dims):
        time, lead = data["time"], data["leadtime"]
        if is_verif or (time.dtype.kind in "iuf" and not time.attrs and time.min() > 1e8):
            start = {"units": "seconds since 1970-01-01", **time.attrs}
            return data.assign_coords(
                time=time.assign_attrs(start, standard_name="forecast_reference_time"),
                leadtime=lead.assign_attrs({"units": "hours", **lead.attrs}),
            )
    return data


def _is_time(data: xr.Dataset, name: Hashable, layout: Layout) -> bool:
    if name == layout.lead_dim:
        return False
    if name in (layout.init_dim, layout.time_dim) or role_of(data, name) in ("start", "time"):
        return True
    is_year = str(name).lower() == "year" and name in data.dims and "month" not in data.dims
    return is_year and not (find(data, "start") or find(data, "time"))


def _from_text(variable: xr.Variable) -> xr.Variable | None:
    """Bytes and WRF's 2024-01-01_12:00:00 as the ISO text that `dates_of` reads."""
    texts = [one.decode("latin-1") if isinstance(one, bytes) else one for one in variable.data.flat]
    if not texts or not all(isinstance(one, str) for one in texts):
        return None
    spelled = np.array([one.strip().replace("_", "T") for one in texts], dtype=object)
    return xr.Variable(variable.dims, spelled.reshape(variable.shape), variable.attrs)


def _from_digits(variable: xr.Variable) -> xr.Variable | None:
    """Dates from numbers such as 1961, 196101 or 1961010112, or None if they are other numbers."""
    attrs = dict(variable.attrs)
    units = str(attrs.pop("units", "")).strip().lower()
    if units not in ("", "1", "year", "years") and not units.startswith("yyyy"):
        return None
    numbers = variable.values.ravel().astype(np.float64)
    known = np.isfinite(numbers)
    if not known.any() or (numbers[known] % 1).any():
        return None
    texts = [f"{number:.0f}" for number in numbers[known]]
    width = len(texts[0])
    if width not in range(4, 15, 2) or any(
        len(t) != width or int(t[:4]) not in _YEARS for t in texts
    ):
        return None
    calendar = _calendar(attrs.pop("calendar", "standard"))
    dates = np.full(numbers.shape, None, object)
    try:
        dates[known] = [_date_of_digits(text + "0101"[width - 4 :], calendar) for text in texts]
    except ValueError:
        return None
    return xr.Variable(variable.dims, as_numpy(dates).reshape(variable.shape), attrs)


def _date_of_digits(digits: str, calendar: str) -> Any:
    """The date that YYYYMMDD spells, with any hour, minute and second after it."""
    parts = [digits[:4], *re.findall("..", digits[4:])]
    return _date(calendar, *map(int, parts))


def _date(calendar: str, *parts: int) -> Any:
    return _date_class(calendar)(*parts)


@functools.cache
def _date_class(calendar: str) -> Any:
    """The class that xarray uses for the dates of a calendar."""
    return type(cftime.num2date(0, "days since 2000-01-01", calendar))


def _calendar(name: object) -> str:
    spelled = str(name).strip().lower()
    return _CALENDARS.get(spelled, spelled)


def decoded(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """The dates, to the second, of numbers with units such as "hours since 2020-01-01"."""
    attrs = dict(variable.attrs)
    units, calendar = str(attrs.pop("units")), _calendar(attrs.pop("calendar", "standard"))
    numbers = variable.values.ravel().astype(np.float64)
    # Records that were never written hold the library's fill value.
    known = (np.abs(numbers) < 9e18) & (numbers != -(2**31) + 1)
    single = np.dtype(variable.encoding.get("dtype", variable.dtype)).str[1:] == "f4"
    encoding = {}
    try:
        if units in _ABSOLUTE:
            found = _absolute(numbers[known], _ABSOLUTE[units], calendar)
        else:
            unit, origin = _unit_and_origin(units, calendar)
            found = _counted(name, numbers[known], unit, origin, single=single)
            encoding[ORIGIN] = origin
    except (ValueError, OverflowError):
        raise ValueError(
            f"{name!r} has the units {units!r} on the calendar {calendar!r}, which give no dates. "
            "Correct them to CF's form, such as 'hours since 2020-01-01'."
        ) from None
    dates = np.full(numbers.shape, None, found.dtype)
    dates[known] = found
    return xr.Variable(variable.dims, dates.reshape(variable.shape), attrs, encoding)


def _unit_and_origin(units: str, calendar: str) -> tuple[str, Any]:
    """What is counted, and from which date in UTC.

    xarray and cftime each drop some legal spellings of an hour or a zone without a word.
    """
    counted = _COUNTED.fullmatch(units)
    parts = _ORIGIN.fullmatch(counted[2]) if counted else None
    if counted is None or parts is None or to_leads(0, counted[1]) is None:
        raise ValueError(units)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)  # Of years before 1, which do no harm.
        if parts["packed"]:
            day = _date_of_digits(parts["packed"], calendar)
        else:
            day = _date(calendar, *(int(parts[key] or 1) for key in ("year", "month", "day")))
        hour, minute, second, zone_hour, zone_minute = (
            float(parts[key] or 0)
            for key in ("hour", "minute", "second", "zone_hour", "zone_minute")
        )
        if hour > 24 or minute > 59 or zone_hour > 14:
            raise ValueError(units)
        clock = datetime.timedelta(hours=hour, minutes=minute, seconds=second)
        zone = datetime.timedelta(hours=zone_hour, minutes=zone_minute)
        return counted[1], day + clock + (zone if parts["sign"] == "-" else -zone)


def _counted(
    name: Hashable, numbers: np.ndarray, unit: str, origin: Any, *, single: bool
) -> np.ndarray:
    if months_in(unit):
        return as_numpy(add_leads(np.array([origin]), np.asarray(to_leads(numbers, unit))))
    # `to_leads` rounds to seconds, so a short unit is measured by a billion of it.
    one = np.asarray(to_leads(1, unit)) / np.timedelta64(1, "s")
    length = float(one or np.asarray(to_leads(1e9, unit)) / np.timedelta64(1, "s") / 1e9)
    midnight = origin.replace(hour=0, minute=0, second=0, microsecond=0)
    seconds = numbers * length + (origin - midnight).total_seconds()
    if single:
        spacing = np.spacing(np.abs(numbers).astype(np.float32)).astype(np.float64) * length
        seconds = _on_the_clock(name, seconds, spacing)
    seconds = np.round(seconds)
    if origin.calendar in _ORDINARY:
        # Ordinals are Julian day numbers, which run on across the reform of the calendar.
        days = midnight.toordinal() - _date(origin.calendar, 1970, 1, 1).toordinal()
        unix = seconds + days * DAY_SECONDS
        if (np.abs(unix) < np.iinfo(np.int64).max / 1e9).all():
            return np.asarray(unix.astype(np.int64).astype("M8[s]").astype("M8[ns]"))
    dates = [midnight + datetime.timedelta(seconds=span) for span in seconds.tolist()]
    return np.array(dates, dtype=object)


def _on_the_clock(name: Hashable, seconds: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The roundest times of day that float32 would have stored as these.

    As float32, days since 1970 lie three minutes apart, and 01:00 comes back as 00:59:04.
    """
    rounded, steps = seconds.copy(), np.zeros(seconds.shape)
    for step in reversed(_CLOCK_STEPS):
        nearest = np.round(seconds / step) * step
        fits = np.abs(nearest - seconds) <= spacing / 2
        rounded[fits], steps[fits] = nearest[fits], step
    # Where even the step that fits is finer than float32, any time would have fitted.
    if (doubtful := (steps < spacing) & (spacing > 1)).any():
        warnings.warn(
            f"{name!r} is stored as float32, which tells its times only to the nearest "
            f"{spacing[doubtful].max():.0f} seconds. The roundest times that fit were taken. "
            "Store it as float64, or match with a tolerance.",
            stacklevel=2,
        )
    return rounded


def _absolute(numbers: np.ndarray, completion: str, calendar: str) -> np.ndarray:
    whole = np.floor(numbers)
    firsts = np.array(
        [_date_of_digits(f"{one:.0f}{completion}".zfill(8), calendar) for one in whole], object
    )
    unit = {"": "day", "01": "month", "0101": "year"}[completion]
    return as_numpy(add_leads(firsts, np.asarray(to_leads(numbers - whole, unit))))


def with_one_kind_of_date(headers: Sequence[Header]) -> list[Header]:
    """Headers whose dates are all cftime's, if some lie beyond the years that NumPy holds."""
    far = (first_cftime(header.times) for header in headers)
    calendar = next((d.calendar for d in far if d is not None and d.calendar in _ORDINARY), None)
    if calendar is None:
        return list(headers)

    def converted(dates: np.ndarray) -> np.ndarray:
        return as_cftime(dates, calendar) if dates.dtype.kind == "M" else dates

    return [
        replace(
            header,
            times=converted(header.times),
            bounds=header.bounds and (converted(header.bounds[0]), converted(header.bounds[1])),
        )
        for header in headers
    ]


def first_cftime(dates: np.ndarray) -> Any:
    """The first of some values that is a cftime date, or None."""
    if dates.dtype.kind != "O":
        return None
    return next((date for date in dates.flat if isinstance(date, cftime.datetime)), None)


def as_numpy(dates: np.ndarray) -> np.ndarray:
    """cftime dates as datetime64, where their calendar and their years allow it."""
    known = [date for date in dates.flat if date is not None]
    if not all(date.calendar in _ORDINARY and date.year in _NANOSECOND_YEARS for date in known):
        return dates
    texts = ["NaT" if date is None else date.isoformat() for date in dates.flat]
    return np.array(texts, "M8[ns]").reshape(dates.shape)


def as_cftime(dates: np.ndarray, calendar: str) -> np.ndarray:
    """datetime64 as the cftime dates that are spelled the same on a calendar."""
    stamps = pd.DatetimeIndex(dates.ravel())
    found = [None if pd.isnull(one) else _date(calendar, *one.timetuple()[:6]) for one in stamps]
    return np.array(found, dtype=object).reshape(dates.shape)
