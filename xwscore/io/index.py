"""Join the headers of many files into one archive."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.io.backend import Places, Reader, Source
from xwscore.io.contents import Field, Header
from xwscore.io.layout import Layout
from xwscore.io.stores import FileStore
from xwscore.labels.matching.axes import axis_of, id_index, id_names, places_of, station_dim
from xwscore.labels.matching.dates import add_leads, months_between, months_in
from xwscore.labels.matching.space import describe_places, space_steps
from xwscore.labels.periods import INSTANT, Period, period_without_bounds, statistic_of
from xwscore.labels.units import units_differ


@dataclass(frozen=True)
class Series:
    """One variable through all the files."""

    field: Field
    reader: Reader
    stored: dict[Hashable, int]
    """The chunks in which it is stored, under the archive's names for the dimensions."""
    period: Period | None = None
    """What its values cover in time, as far as the files say."""


@dataclass(frozen=True)
class Archive:
    """Forecasts on starts, leads and members, or observations on times."""

    headers: Sequence[Header]
    times: np.ndarray
    leads: np.ndarray | None
    members: np.ndarray | None
    series: dict[str, Series]

    def coords(self) -> dict[Hashable, xr.Variable]:
        """The labels of the times, leads and members."""
        if self.leads is None:
            return {"time": xr.Variable("time", self.times, {"standard_name": "time"})}
        start = {"standard_name": "forecast_reference_time", "long_name": "start"}
        lead = {"standard_name": "forecast_period", "long_name": "lead"}
        if self.leads.dtype.kind == "f":
            lead["units"] = "months"
        coords: dict[Hashable, xr.Variable] = {
            "init": xr.Variable("init", self.times, start),
            "lead": xr.Variable("lead", self.leads, lead),
        }
        if self.members is not None:
            coords["member"] = xr.Variable("member", self.members, {"standard_name": "realization"})
        return coords


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence with the nearest of the known names, or with all of them."""
    names = [str(one) for one in known]
    lower = {one.lower(): one for one in names}
    if close := difflib.get_close_matches(str(name).lower(), lower, n=1, cutoff=0.7):
        return f"Did you mean {lower[close[0]]!r}?"
    return f"Choose among {', '.join(map(repr, names))}." if names else "There is none to choose."


def join(
    headers: Sequence[Header],
    layout: Layout,
    forecasts: bool,
    variables: Collection[str] | None = None,
) -> Archive:
    """The archive of some variables, or of all, from the files that hold them."""
    kind = "forecast" if forecasts else "observation"
    held = list(dict.fromkeys(name for header in headers for name in header.stored))
    for name in variables or ():
        if name not in held:
            raise ValueError(f"No {kind} file has the variable {name!r}. {suggestion(name, held)}")
    for name in layout.units or ():
        if name not in held:
            raise ValueError(
                f"units names {name!r}, which no {kind} file has. {suggestion(name, held)}"
            )
    names = held if variables is None else list(variables)
    headers = [h for h in headers if set(h.fields) & set(names) and h.known().any()]
    if not headers:
        raise ValueError(f"No {kind} file holds a variable with a valid time. Check the paths.")
    _check_alike(headers)
    leads_by_file = _leads(headers, layout)
    times, time_codes = _union([header.times[header.known()] for header in headers])
    leads, lead_codes = _union(leads_by_file)
    members, member_codes = _members(headers)

    series = {}
    for name in names:
        holders = [index for index, header in enumerate(headers) if name in header.fields]
        if not holders:
            raise ValueError(f"No {kind} file has a valid time for {name!r}. Check the paths.")
        field, places = _common_field(name, [headers[index] for index in holders])
        sources = []
        for index in holders:
            header = headers[index]
            cells = time_codes[index] * leads.size + lead_codes[index]
            order = np.argsort(cells, kind="stable")
            own = member_codes[index] if field.has_members else np.zeros(1, int)
            sources.append(
                Source(
                    path=header.path,
                    stamp=header.stamp,
                    store=header.stores.get(name) or FileStore(header.path, header.stamp, name),
                    time_dims=header.time_dims,
                    member_dim=header.member_dim,
                    cells=cells[order],
                    records=np.flatnonzero(header.known())[order],
                    members=own,
                    places=places[header.fields[name].token],
                )
            )
        count = len(members) if field.has_members and members is not None else 1
        shape = (times.size, leads.size, count, *field.sizes.values())
        flags = tuple(flag for flag in layout.missing or () if not isinstance(flag, str))
        labels = times, leads if forecasts else None
        reader = Reader(name, shape, field.dtype, sources, *labels, flags)
        own_leads = [leads_by_file[index] for index in holders] if forecasts else None
        period = _period(name, field, [headers[index] for index in holders], own_leads)
        series[name] = Series(field, reader, _stored(headers[holders[0]], name, field), period)
    return Archive(headers, times, leads if forecasts else None, members, series)


def _union(labels: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """All labels in order, and the position among them of each that was given."""
    codes, unique = pd.factorize(np.concatenate(labels), sort=True)
    return np.asarray(unique), np.split(codes, np.cumsum([len(one) for one in labels])[:-1])


def _check_alike(headers: Sequence[Header]) -> None:
    def calendar(header: Header) -> str:
        date = header.times[header.known()][0]
        return f"the {date.calendar} calendar" if hasattr(date, "calendar") else "ordinary dates"

    def leads(header: Header) -> str:
        return "leads in months" if header.leads.dtype.kind == "f" else "leads of fixed length"

    for describe in (calendar, leads):
        first = describe(headers[0])
        if other := next((header for header in headers if describe(header) != first), None):
            raise ValueError(
                f"{other.path} has {describe(other)}, but {headers[0].path} has {first}. "
                "Open the two kinds of file separately."
            )


def _leads(headers: Sequence[Header], layout: Layout) -> list[np.ndarray]:
    """Each file's leads, in months where its valid times keep step with the calendar."""
    leads = [header.leads[header.known()] for header in headers]
    offset = layout.offset()
    asked = bool(months_in(layout.lead_units)) or (offset is not None and offset.dtype.kind == "f")
    if all(header.derived for header in headers) and (asked or offset is None):
        spans = np.concatenate(leads)
        ragged = np.unique(spans).size > max(np.unique(one).size for one in leads)
        if asked or (ragged and _are_months_apart(spans)):
            starts = np.concatenate([header.times[header.known()] for header in headers])
            months = months_between(starts, add_leads(starts, spans))
            if months is not None:
                leads = np.split(months, np.cumsum([len(one) for one in leads])[:-1])
            elif asked:
                raise ValueError(
                    "The valid times are not whole or half months after the starts, so the leads "
                    "cannot be in months. Leave out lead_units, and give lead_offset in days."
                )
    if offset is None:
        return leads
    if offset.dtype.kind != leads[0].dtype.kind:
        units = "months" if leads[0].dtype.kind == "f" else "days or hours"
        raise ValueError(
            f"lead_offset is {layout.lead_offset!r}; give it in {units}, as the leads."
        )
    return [one + offset for one in leads]


def _are_months_apart(spans: np.ndarray) -> bool:
    """A quick look, which spares an archive of daily leads the arithmetic on the calendar."""
    halves = spans / np.timedelta64(1, "D") / (365.25 / 24)
    return bool((abs(halves - np.round(halves)) < 0.25 + 0.02 * abs(halves)).all())


def _members(headers: Sequence[Header]) -> tuple[np.ndarray | None, list[np.ndarray]]:
    labels = [np.empty(0, int) if h.members is None else h.members for h in headers]
    if not any(one.size for one in labels):
        return None, labels
    if any(one.dtype.kind not in "iuf" for one in labels):
        labels = [id_index(one).to_numpy() for one in labels]
    members, codes = _union(labels)
    first = next(one for one in labels if one.size)
    if first.size == members.size:  # The files' own order spares a copy of every block.
        return first, [pd.Index(first).get_indexer(one) for one in labels]
    return members, codes


def _common_field(name: str, headers: Sequence[Header]) -> tuple[Field, dict[str, Places]]:
    """A variable's field in the archive, and how each variant in the files is placed on it."""
    variants: dict[str, Header] = {}
    for header in headers:
        variants.setdefault(header.fields[name].token, header)
    first = headers[0]
    fields = [header.fields[name] for header in variants.values()]
    common = _with_all_stations(fields)
    places: dict[str, Places] = {}
    for (token, header), field in zip(variants.items(), fields, strict=True):
        units = field.attrs.get("units"), common.attrs.get("units")
        if units_differ(*units):
            raise ValueError(
                f"{name!r} is in {units[0]!r} in {header.path}, but in {units[1]!r} in "
                f"{first.path}. Convert one, or open the two kinds of file separately."
            )
        if field.has_members != common.has_members:
            has, lacks = (header, first) if field.has_members else (first, header)
            raise ValueError(
                f"{name!r} has members in {has.path}, but none in {lacks.path}. Give that file a "
                "member coordinate, or leave it out."
            )
        found = _places(field, common)
        if found is None:
            raise ValueError(
                f"The grid of {name!r} in {header.path} differs from that of the files before it: "
                f"it has {_grid_text(field)}, and they have {_grid_text(common)}. Open the files "
                "of each grid separately, or regrid them."
            )
        places[token] = found
    varying = [
        key
        for key, coord in common.coords.variables.items()
        if not coord.ndim and not all(coord.equals(f.coords.variables.get(key)) for f in fields)
    ]
    dtype = np.result_type(*(field.dtype for field in fields))
    static = all(field.static for field in fields)
    return replace(
        common, coords=common.coords.drop_vars(varying), dtype=dtype, static=static
    ), places


def _grid_text(field: Field) -> str:
    blank = field.blank()
    sizes = ", ".join(f"{dim}: {size}" for dim, size in field.sizes.items())
    level = axis_of(blank, "level")
    at = "" if level is None else f" at {level} {blank[level].values.tolist()}"
    return f"{describe_places(blank)}{at} ({sizes})"


def _with_all_stations(fields: Sequence[Field]) -> Field:
    """The first field, with the stations that only the others have."""
    field = fields[0]
    ids, dim = id_names(field.coords), station_dim(field.coords)
    if not ids or len(fields) == 1:
        return field
    coords = field.coords
    for other in fields[1:]:
        if set(other.coords.variables) == set(coords.variables):
            new = ~id_index(other.coords[ids[0]]).isin(id_index(coords[ids[0]]))
            options: dict[str, Any] = {
                "coords": "minimal",
                "compat": "override",
                "join": "override",
            }
            coords = xr.concat([coords, other.coords.isel({dim: new})], dim, **options)
    return replace(field, coords=coords, sizes={**field.sizes, dim: coords.sizes[dim]})


def _places(field: Field, common: Field) -> Places | None:
    """Where a file's field holds the archive's labels, or None if it is on another grid."""
    if field is common:
        return tuple((dim, None) for dim in common.sizes)
    blank, onto = field.blank(), common.blank()
    try:
        steps = space_steps(blank, onto, None)
    except ValueError:
        return None
    places: dict[Hashable, tuple[Hashable, np.ndarray | None]] = {}
    for step in steps:
        order = np.where(step.found.values, step.positions[0], -1)
        shape = tuple(field.sizes[dim] for dim in step.source)
        if order.shape == shape and np.array_equal(order.ravel(), np.arange(order.size)):
            places.update({t: (s, None) for t, s in zip(step.target, step.source, strict=True)})
        elif order.ndim == len(shape) == 1 and np.count_nonzero(order >= 0) == shape[0]:
            if (order < 0).any() and step.target != (station_dim(onto),):
                return None
            places[step.target[0]] = (step.source[0], order)
    if len(places) != len(field.sizes) or set(places) != set(common.sizes):
        return None
    for ours, theirs in zip(places_of(blank) or (), places_of(onto) or (), strict=False):
        if (
            ours.size == theirs.size == 1
            and abs((ours.values.item() - theirs.values.item() + 1) % 360 - 1) > 1e-4
        ):
            return None
    return tuple(places[dim] for dim in common.sizes)


def _stored(header: Header, name: str, field: Field) -> dict[Hashable, int]:
    chunks = header.stored[name]
    stored = {dim: chunks[dim] for dim in field.sizes if dim in chunks}
    if header.member_dim in chunks:
        stored["member"] = chunks[header.member_dim]
    times = header.times.reshape(tuple(header.time_dims.values()))
    for axis, dim in enumerate(header.time_dims):
        along = np.moveaxis(times, axis, 0).reshape(times.shape[axis], -1)[:, 0]
        stored["time" if len(set(along)) > 1 else "lead"] = chunks.get(dim, 1)
    return stored


def _period(
    name: str, field: Field, headers: Sequence[Header], leads: Sequence[np.ndarray] | None
) -> Period | None:
    """What a variable's values cover. ``leads`` are each header's, as the archive has them."""
    packing = max(header.packing.get(name, 0.0) for header in headers)
    bounded = [(index, h) for index, h in enumerate(headers) if h.bounds is not None]
    if field.static or not bounded:
        return period_without_bounds(field.attrs, packing)
    statistic = statistic_of(field.attrs)
    if statistic == INSTANT:
        return Period(INSTANT)
    begins, ends = (
        np.concatenate([h.bounds[side][h.known()] for _, h in bounded if h.bounds is not None])
        for side in (0, 1)
    )
    times = np.concatenate([header.times[header.known()] for _, header in bounded])
    spans = None if leads is None else np.concatenate([leads[index] for index, _ in bounded])
    return Period.from_bounds(statistic, times, spans, begins, ends, packing)
