"""Work out the start, lead and member of every field in a file."""

from __future__ import annotations

import codecs
import datetime
import os
import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.io.filenames import date_in_name, label_in_name
from xwscore.labels.conventions import find, member_dims
from xwscore.labels.matching.dates import (
    add_leads,
    leads_of,
    show_date,
    sum_of,
    time_between,
    to_leads,
)
from xwscore.labels.matching.time import dates_of, disagreement, is_start, time_names

_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}


Side = Literal["forecasts", "observations"]
Kind = Literal["text", "path", "switch", "values", "texts by name", "values by name"]


@dataclass(frozen=True)
class Keyword:
    """One field of `Layout`, described for those who make job keys and flags of it."""

    kind: Kind
    """A "value" is a number or a text, a "switch" is a bool, and "by name" is a mapping."""
    sides: tuple[Side, ...]
    summary: str


def _keyword(kind: Kind, summary: str, *, only: Side | None = None) -> Any:
    # The default is None, so that a new field leaves the keys of unfinished jobs as they are.
    sides: tuple[Side, ...] = ("forecasts", "observations") if only is None else (only,)
    return field(default=None, metadata={"keyword": Keyword(kind, sides, summary)})


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What the user says of an archive, where its files do not. See `xwscore.open_forecasts`."""

    init_from_name: str | None = _keyword(
        "text", "a pattern that finds the start in a file's name", only="forecasts"
    )
    init_from_units: bool | None = _keyword(
        "switch", "the start is the date in the units of time", only="forecasts"
    )
    lead_from_name: str | None = _keyword(
        "text", "text of a file's name, with {} for the lead", only="forecasts"
    )
    member_from_name: str | None = _keyword(
        "text", "text of a file's name, with {} for the member", only="forecasts"
    )
    station_from_name: str | None = _keyword(
        "text", "text of a file's name, with {} for the station's id"
    )
    init_dim: str | None = _keyword("text", "what holds the start", only="forecasts")
    lead_dim: str | None = _keyword("text", "what holds the lead", only="forecasts")
    member_dim: str | None = _keyword("text", "what holds the member", only="forecasts")
    time_dim: str | None = _keyword("text", "what holds the valid time")
    station_dim: str | None = _keyword("text", "the column or variable of the stations' ids")
    lead_units: str | None = _keyword(
        "text", "the units of leads that are plain numbers", only="forecasts"
    )
    lead_offset: str | None = _keyword("text", "added to every lead", only="forecasts")
    filter_by_keys: Mapping[str, Any] | None = _keyword(
        "values by name", "the ecCodes keys and values of the GRIB messages to read"
    )
    rename: Mapping[str, str] | None = _keyword(
        "texts by name", "new names for the files' variables"
    )
    units: Mapping[str, str] | None = _keyword(
        "texts by name", "the units that each variable is stored in, by its new name"
    )
    missing: tuple[float | str, ...] | None = _keyword(
        "values", "values that stand for a missing one, such as -999"
    )
    stations: str | None = _keyword("path", "a table of the stations' ids and positions")
    date_format: str | None = _keyword("text", "how a table spells dates, such as %d/%m/%Y")
    timezone: str | None = _keyword("text", "the zone of a table's times, where it is not UTC")
    decimal: str | None = _keyword("text", "a table's decimal mark: a point or a comma")
    encoding: str | None = _keyword("text", "a table's encoding, such as cp1252")

    def __post_init__(self) -> None:
        for name, keyword in keywords().items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _normalised(name, keyword.kind, value))
        self._check_times()
        self._check_spelling()
        if self.rename and len(set(self.rename.values())) < len(self.rename):
            raise ValueError(
                f"rename is {self.rename!r}, which gives two variables one name. Give each its own."
            )

    def _check_times(self) -> None:
        if self.lead_units is not None and to_leads(0, self.lead_units) is None:
            raise ValueError(
                f"lead_units is {self.lead_units!r}; expected units of time, such as 'hours', "
                "'days' or 'months'."
            )
        if self.lead_from_name is not None and self.lead_units is None:
            raise ValueError("lead_from_name gives plain numbers. Add lead_units, such as 'hours'.")
        if self.init_from_units and (self.init_from_name or self.init_dim):
            other = "init_from_name" if self.init_from_name else "init_dim"
            raise ValueError(f"init_from_units and {other} both give the start. Leave out one.")
        self.offset()

    def _check_spelling(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal is {self.decimal!r}; expected '.' or ','.")
        if self.date_format is not None and not re.search("%[YyG]", self.date_format):
            raise ValueError(
                f"date_format is {self.date_format!r}; expected a pattern with a year, such as "
                "'%d/%m/%Y %H:%M'."
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"encoding is {self.encoding!r}; expected the name of an encoding, such as "
                "'utf-8', 'cp1252' or 'shift_jis'."
            ) from None
        try:
            pd.Timestamp("2000-01-01", tz=self.timezone)
        except (LookupError, ValueError, OSError):
            raise ValueError(
                f"timezone is {self.timezone!r}; expected a zone such as 'Europe/Oslo', or an "
                "offset from UTC such as '+01:00'."
            ) from None

    def offset(self) -> np.ndarray | None:
        """``lead_offset`` as a lead."""
        if self.lead_offset is None:
            return None
        parts = re.fullmatch(
            r"\s*([+-]?(?:\d+\.?\d*|\.\d+))\s*([A-Za-z]+)\s*", str(self.lead_offset)
        )
        offset = to_leads(float(parts[1]), parts[2]) if parts else None
        if offset is None:
            raise ValueError(
                f"lead_offset is {self.lead_offset!r}; expected a number with units, such as "
                "'-12h' or '0.5 months'."
            )
        return offset


def keywords(side: Side | None = None) -> dict[str, Keyword]:
    """The fields of `Layout` that apply to one side, or all of them."""
    every = {one.name: one.metadata["keyword"] for one in fields(Layout)}
    return {name: one for name, one in every.items() if side is None or side in one.sides}


_EXPECTED: dict[Kind, str] = {
    "text": "a text",
    "path": "the path of a file",
    "switch": "True or False",
    "values": "a number or a text, or a list of them",
    "texts by name": "a mapping from names to texts",
    "values by name": "a mapping from names to numbers, texts or lists of them",
}


def _normalised(name: str, kind: Kind, value: Any) -> Any:
    """A keyword's value in the one spelling that JSON can hold, or None if it says nothing."""
    if kind == "text" and isinstance(value, str):
        return value
    if kind == "text" and name == "lead_offset":
        return str(value)  # `Layout.offset` says best what is wrong with it.
    if kind == "path" and isinstance(value, str | os.PathLike):
        return os.path.abspath(os.path.expanduser(value))
    if kind == "switch" and isinstance(value, bool | np.bool_):
        return True if value else None
    if kind == "values" and (values := _values(value)) is not None:
        return tuple(values) or None
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        if kind == "texts by name" and all(isinstance(one, str) for one in value.values()):
            return dict(value) or None
        if kind == "values by name" and all(_values(one) for one in value.values()):
            lists = {key: _values(one) or [] for key, one in value.items()}
            return {key: one if len(one) > 1 else one[0] for key, one in lists.items()} or None
    raise TypeError(f"{name} is {value!r}; expected {_EXPECTED[kind]}.")


def _values(value: Any) -> list[str | float] | None:
    """One value or several as a list of Python's numbers and texts, or None if they are not."""
    several = isinstance(value, list | tuple | set | range | np.ndarray)
    values = [v.item() if isinstance(v, np.generic) else v for v in (value if several else [value])]
    return values if all(isinstance(one, str | int | float) for one in values) else None


def with_dates(data: xr.Dataset) -> xr.Dataset:
    """``data`` with each coordinate that counts time since a date as dates."""
    dates = {
        name: _decoded(name, variable.to_base_variable())
        for name, variable in data.coords.variables.items()
        if " since " in str(variable.attrs.get("units")) and variable.dtype.kind in "iuf"
    }
    return data.assign_coords(dates)


def _decoded(name: Hashable, variable: xr.Variable) -> xr.Variable:
    attrs = dict(variable.attrs)
    units, calendar = attrs.pop("units"), str(attrs.pop("calendar", "standard")).lower()
    calendar = _CALENDARS.get(calendar, calendar)
    unit, origin = (part.strip() for part in units.split(" since ", 1))
    origin += {4: "-01-01", 7: "-01"}.get(len(origin), "")
    encoding = {"units": f"days since {origin}", "calendar": calendar}

    def decode(numbers: np.ndarray, **override: str) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Falling back on cftime is as we want it.
            encoded = xr.Variable("date", numbers, {**encoding, **override})
            return np.asarray(xr.coders.CFDatetimeCoder().decode(encoded).values)

    numbers = variable.values.ravel()
    # Records that were never written hold the library's fill value.
    known = np.abs(numbers.astype(np.float64)) < 9e18
    if numbers.dtype == np.int32:
        known &= numbers != -(2**31) + 1
    numbers = np.where(known, numbers, numbers[known][0] if known.any() else 0)
    try:
        steps = to_leads(0, unit)
        if steps is not None and steps.dtype.kind == "f":
            dates = add_leads(decode(np.zeros(1)), np.asarray(to_leads(numbers, unit)))
        else:
            wide = numbers.astype(np.float64 if numbers.dtype.kind == "f" else np.int64)
            dates = decode(wide, units=f"{unit} since {origin}")
    except (ValueError, OverflowError):
        raise ValueError(
            f"{name!r} has the units {units!r} on the calendar {calendar!r}, which give no dates. "
            "Correct them to CF's form, such as 'hours since 2020-01-01'."
        ) from None
    if dates.dtype.kind == "M":
        dates = pd.DatetimeIndex(dates).round("s").to_numpy("M8[ns]")
        dates = np.where(known, dates, np.datetime64("NaT", "ns"))
    else:
        dates = np.where(known, np.array([_rounded(date) for date in dates]), np.array(None))
    return xr.Variable(variable.dims, dates.reshape(variable.shape), attrs)


def _rounded(date: Any) -> Any:
    return (date + datetime.timedelta(milliseconds=500)).replace(microsecond=0)


def named(data: xr.Dataset, name: str | None, argument: str) -> str | None:
    """``name``, checked to be in the file."""
    if name is not None and name not in data.variables and name not in data.dims:
        raise ValueError(f"{argument} is {name!r}, but it has {listing(data)}. Name one of those.")
    return name


def listing(data: xr.Dataset) -> str:
    """The dimensions and coordinates of a file."""
    return ", ".join(map(repr, dict.fromkeys([*data.dims, *data.coords]))) or "no coordinates"


def starts_and_leads(
    data: xr.Dataset, path: str, layout: Layout
) -> tuple[xr.Variable, xr.Variable, bool]:
    """The starts and the leads of a file, and whether the leads come from its valid times."""
    start, lead, valid = _chosen_names(data, layout)
    leads = _leads(data, lead, path, layout)
    in_name = None if layout.init_from_name is None else date_in_name(path, layout.init_from_name)
    unmarked = start is None and layout.time_dim is None and valid is not None
    if unmarked and leads is not None and _time_is_start(data, valid, lead, in_name, layout):
        start, valid = valid, None
    starts, ends = (None if n is None else dates_of(data, n, "the file") for n in (start, valid))

    if in_name is not None and starts is None:
        starts = xr.Variable((), _on_calendar_of(in_name, ends))
    elif in_name is not None and starts is not None and not _is_named(starts, in_name, layout):
        raise ValueError(
            f"its name gives the start {show_date(in_name)}, but {start!r} holds "
            f"{show_date(starts.values.flat[0])}. Leave out init_from_name or, if {start!r} is "
            f"the valid time, give time_dim={start!r}."
        )
    if starts is None and ends is not None and leads is not None:
        return sum_of(ends, -leads), leads, False
    if starts is None:
        raise ValueError(
            f"nothing marks the forecast's start among {listing(data)}. If the file's name holds "
            "it, give init_from_name, such as '%Y%m%d'. If a coordinate does, give init_dim."
        )
    if leads is not None:
        if ends is not None and (clash := disagreement(sum_of(starts, leads), ends)):
            raise ValueError(
                f"its start and lead add up to {clash[0]} where {valid!r} is {clash[1]}. Say "
                f"which holds, with lead_dim={lead!r} or with time_dim={valid!r}."
            )
        return starts, leads, False
    if ends is not None:
        sizes = {**starts.sizes, **ends.sizes}
        spans = time_between(starts.set_dims(sizes).values, ends.set_dims(sizes).values)
        return starts, xr.Variable(list(sizes), spans), True
    if lead is not None:
        raise ValueError(
            f"its leads {lead!r} are plain numbers, with no units of time. Give lead_units, such "
            "as 'hours', 'days' or 'months'."
        )
    if layout.init_dim is None:
        raise ValueError(
            f"nothing marks the lead or the valid time among {listing(data)}. Give lead_dim, "
            "time_dim or lead_from_name; or init_dim alone, if every lead is 0."
        )
    return starts, xr.Variable((), np.timedelta64(0, "ns")), False


def _chosen_names(data: xr.Dataset, layout: Layout) -> tuple[Hashable | None, ...]:
    """The names of the start, the lead and the valid time. The user's word counts first."""
    given = [named(data, getattr(layout, key), key) for key in ("init_dim", "lead_dim", "time_dim")]
    start, lead, valid = (
        chosen or (None if found in given else found)
        for chosen, found in zip(given, time_names(data), strict=True)
    )
    if lead is None:
        spans = [
            d for d in data.indexes if d not in given and leads_of(data[d].variable) is not None
        ]
        lead = spans[0] if len(spans) == 1 else None
    has_start = start is not None or layout.init_from_name is not None
    if has_start and layout.time_dim and not layout.lead_dim:
        lead = None
    if start is not None and layout.lead_dim and not layout.time_dim:
        valid = None
    return start, lead, valid


def _leads(
    data: xr.Dataset, lead: Hashable | None, path: str, layout: Layout
) -> xr.Variable | None:
    if layout.lead_from_name is None:
        if lead is None or lead not in data.coords:
            return None
        return leads_of(data[lead].variable, layout.lead_units)
    text = label_in_name(path, layout.lead_from_name, "lead_from_name")
    if not text.isdecimal():
        raise ValueError(f"lead_from_name finds {text!r} in its name, which is no number.")
    if lead is not None and data[lead].size > 1:
        raise ValueError(f"it holds several leads along {lead!r}. Leave out lead_from_name.")
    shape = xr.Variable((), 0) if lead is None else data[lead].variable
    return leads_of(xr.Variable(shape.dims, np.full(shape.shape, int(text))), layout.lead_units)


def _time_is_start(
    data: xr.Dataset, time: Hashable, lead: Hashable | None, in_name: Any, layout: Layout
) -> bool:
    if in_name is not None:
        return _is_named(dates_of(data, time, "the file"), in_name, layout)
    starts = None if lead is None else is_start(data, time, lead)
    if starts is None or (starts and data[lead].size == 1 and lead != "prediction_timedelta"):
        raise ValueError(
            f"{time!r} could be the start or the valid time. Say which, with init_dim={time!r} "
            f"or with time_dim={time!r}."
        )
    return starts


def _is_named(dates: xr.Variable, in_name: datetime.datetime, layout: Layout) -> bool:
    """Whether the dates are the one in the name, as far as the name spells it out."""
    pattern = str(layout.init_from_name)
    known = pd.Index(dates.values.ravel()).dropna()
    return {date.strftime(pattern) for date in known} == {in_name.strftime(pattern)}


def _on_calendar_of(date: datetime.datetime, others: xr.Variable | None) -> np.ndarray:
    if others is None or others.dtype.kind == "M":
        return np.array(date, dtype="M8[ns]")
    parts = ("year", "month", "day", "hour", "minute", "second")
    example = next(other for other in others.values.flat if other is not None)
    return np.array(example.replace(**{part: getattr(date, part) for part in parts}))


def members_of(data: xr.Dataset, path: str, layout: Layout) -> xr.Variable | None:
    """The labels of a file's members, along their dimension if they have one."""
    dims = member_dims(data)
    if len(dims) > 1 and layout.member_dim is None:
        raise ValueError(
            f"both {dims[0]!r} and {dims[1]!r} could hold its members. Give member_dim."
        )
    name = named(data, layout.member_dim, "member_dim") or next(iter(find(data, "member")), None)
    members = None if name is None else data[name].variable.to_base_variable().compute()
    if members is not None and members.ndim > 1:
        raise ValueError(f"{name!r} has several dimensions. Name the members' with member_dim.")
    if layout.member_from_name is None:
        if members is not None and not pd.Index(members.values.ravel()).is_unique:
            return xr.Variable(members.dims, np.arange(members.size))
        return members
    if members is not None and members.size > 1:
        raise ValueError(f"it holds several members along {name!r}. Leave out member_from_name.")
    text = label_in_name(path, layout.member_from_name, "member_from_name")
    dims_ = () if members is None else members.dims
    return xr.Variable(dims_, np.full([1] * len(dims_), int(text) if text.isdecimal() else text))
