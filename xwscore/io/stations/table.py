"""Reports from a table that is long (a row for each station and time) or wide."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xwscore.io.filenames import label_in_name
from xwscore.io.layout import Layout
from xwscore.io.stations.reports import ID_ATTRS, STATION, Listed, Reports, blank, combinations
from xwscore.io.stations.sites import Register, ids_in, read_positions, take_positions
from xwscore.io.tables.cells import read_cells
from xwscore.io.tables.dates import Rows, take_time, times_of
from xwscore.io.tables.numbers import NumberReader, share_of_numbers, without_flags
from xwscore.io.tables.table import Column, Table, split_units
from xwscore.labels.matching.dates import to_leads

_ROW = "row"
_UNNAMED = "value"
"""The variable of a wide table that nothing names."""
_USUAL_FLAGS = (-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, 9999.9, 99999)


def listed_in_table(
    path: str, stamp: str, layout: Layout, forecasts: bool, variables: Collection[str] | None
) -> Listed:
    """A table's rows as records. ``variables`` are those wanted, by the names the user has."""
    given = [layout.station_dim, layout.time_dim, layout.init_dim, layout.lead_dim]
    table = read_cells(path, stamp, layout.encoding, filter(None, [*given, layout.member_dim]))
    reader = NumberReader(table.columns, layout.decimal, layout.missing)
    ids = table.take("station", layout.station_dim, "station_dim")
    ensemble = _take_ensemble(table, layout) if forecasts else {}
    start = ensemble.pop("start", None)
    time = take_time(table, layout)
    _check_times(table, time, start, ensemble, layout)
    positions = read_positions(take_positions(table), reader)
    table.columns = [column for column in table.columns if column.heading]  # Less a row index.

    own_id = _id_in_name(path, table, layout, variables, bool(positions)) if ids is None else None
    is_wide = ids is None and own_id is None and not positions
    if is_wide:
        name = _wide_name(path, layout, variables)
        columns = _wide_columns(table, layout)
        grid = np.stack([_numbers(path, column, reader) for column in columns], axis=1)
        held, values, units = [name], {name: grid}, {name: None}
    else:
        units, values = _long_values(path, table, reader, layout, variables)
        held = list(units)
    size = (next(iter(time.values())) if time else start).cells.size  # type: ignore[union-attr]
    has_values = np.zeros(size, bool)
    for one in values.values():
        has_values |= ~np.isnan(one.reshape(size, -1)).all(axis=1)

    members, member_codes = _members(ensemble.get("member"), has_values)
    series = [np.zeros(size, int) if ids is None else ids.distinct[0], *member_codes]
    rows = Rows(has_values, combinations(series)[0] if member_codes else series[0])
    coords = _record_coords(time, start, ensemble.get("lead"), reader, layout, rows)
    dated = ~np.isnat(next(iter(coords.values())).values)
    if is_wide:
        labels = np.array([column.heading for column in columns], dtype=object)
        sites = {STATION: xr.Variable(STATION, labels, ID_ATTRS)}
    else:
        codes, sites = _sites(ids, own_id, positions, dated, has_values)

    sizes: dict[Hashable, int] = {_ROW: size}
    if members is not None:
        coords[layout.member_dim or "member"] = members
        sizes["member"] = members.size
    sizes[STATION] = next(iter(sites.values())).size
    reports = {}
    for name, one in values.items():
        at = np.nonzero(~np.isnan(one))
        along = [at[0], *(m[at[0]] for m in member_codes), at[1] if is_wide else codes[at[0]]]
        reports[name] = Reports.of(sizes, along, one[at], first_line=table.first_line)
    arrays = {
        name: blank(
            sizes,
            values[name].dtype if name in values else np.float64,
            {"units": units[name]} if units[name] else {},
        )
        for name in held
    }
    return Listed(xr.Dataset(arrays, {**coords, **sites}), reports)


def _take_ensemble(table: Table, layout: Layout) -> dict[str, Column]:
    """The columns of a forecast's start, lead and member."""
    keywords = {"start": "init_dim", "lead": "lead_dim", "member": "member_dim"}
    found = {role: table.take(role, getattr(layout, key), key) for role, key in keywords.items()}
    return {role: column for role, column in found.items() if column is not None}


def _check_times(
    table: Table,
    time: dict[str, Column],
    start: Column | None,
    ensemble: dict[str, Column],
    layout: Layout,
) -> None:
    if not time and start is None:
        if table.find("latitude") is not None:
            raise ValueError(
                f"no column holds a time among {table.listing}. If it lists the stations, give it "
                "as stations and leave it out of the paths. Or name the column with time_dim."
            )
        raise ValueError(f"no column holds a time among {table.listing}. Name it with time_dim.")
    if start is None and "lead" in ensemble and not (layout.time_dim or layout.init_from_name):
        heading = next(iter(time.values())).heading
        if "valid" not in heading.lower():
            raise ValueError(
                f"{heading!r} could be the start or the valid time. Say which, with "
                f"init_dim={heading!r} or with time_dim={heading!r}."
            )


def _own_names(layout: Layout, variables: Collection[str] | None) -> list[str]:
    """The variables that the user speaks of, by the names that files have for them."""
    own = {new: old for old, new in (layout.rename or {}).items()}
    names = [*(variables or ()), *(layout.units or ()), *own]
    return list(dict.fromkeys(own.get(name, name) for name in names))


def _stem(path: str) -> str:
    return re.sub(r"(?i)(\.(csv|tsv|txt|dat|parquet|pq|gz|bz2|xz|zip))+$", "", Path(path).name)


def _id_in_name(
    path: str, table: Table, layout: Layout, variables: Collection[str] | None, is_placed: bool
) -> str | None:
    """The station of a table without a column of ids, if its columns are variables."""
    if layout.station_from_name is not None:
        return label_in_name(path, layout.station_from_name, "station_from_name", as_text=True)
    headings = [column.heading for column in table.columns]
    if (register := Register.of(layout)) is not None:
        rows = register.rows_of(np.array([_stem(path)], object))
        if (register.rows_of(np.array(headings, object)) >= 0).any():
            return None
        if rows[0] >= 0:
            return _stem(path)
    spoken_of = set(_own_names(layout, variables))
    if is_placed or not spoken_of & {*headings, *(split_units(one)[0] for one in headings)}:
        return None
    _check_no_ids(table, layout)
    return _stem(path)


def _check_no_ids(table: Table, layout: Layout) -> None:
    """Raise if a column of texts could be that of the stations."""
    for column in table.columns:
        if share_of_numbers(column, layout.missing) <= 0.5:
            raise ValueError(
                f"no heading among {table.listing} marks the stations, and {column.heading!r} "
                f"holds texts. If those are their ids, give station_dim={column.heading!r}. If the "
                "file is one station, give station_from_name, such as '{}.csv'. If they are flags, "
                "name them in missing."
            )


def _wide_name(path: str, layout: Layout, variables: Collection[str] | None) -> str:
    names = _own_names(layout, variables)
    if variables is not None and len(variables) == 1:
        names = names[:1]
    if len(names) > 1 and _stem(path) not in names:
        raise ValueError(
            f"the columns are stations, so it holds one variable, and not {names}. Call the file "
            f"after its variable, as in '{names[0]}.csv', or open one variable at a time."
        )
    return _stem(path) if len(names) > 1 else next(iter(names), _UNNAMED)


def _wide_columns(table: Table, layout: Layout) -> list[Column]:
    if not table.columns:
        raise ValueError(f"none of the columns {table.listing} holds values. Add one.")
    _check_no_ids(table, layout)
    return table.columns


def _long_values(
    path: str, table: Table, reader: NumberReader, layout: Layout, variables: Collection[str] | None
) -> tuple[dict[str, str | None], dict[str, np.ndarray]]:
    """The units of all the variables, and the values of those that are wanted."""

    def is_wanted(name: str) -> bool:
        return variables is None or layout.new_name(name) in variables

    spoken_of = _own_names(layout, variables)
    kinds, value = table.find("variable"), table.find("value")
    if kinds is not None and value is not None:  # A row for each variable, too.
        numbers = _numbers(path, value, reader)
        names = kinds.distinct[1][kinds.distinct[0]]
        held = list(dict.fromkeys(names[~np.isnan(numbers)]))
        chosen = {n: np.where(names == n, numbers, np.nan) for n in held if is_wanted(n)}
        return dict.fromkeys(held), chosen

    units, values = {}, {}
    bare = [split_units(column.heading)[0] for column in table.columns]
    for column, name in zip(table.columns, bare, strict=True):
        if column.heading in spoken_of or bare.count(name) > 1:
            name = column.heading
        is_label = column.is_called("station")  # A second id, or a name.
        if name in spoken_of or (share_of_numbers(column, layout.missing) and not is_label):
            units[name] = split_units(column.heading)[1] or column.units
            if is_wanted(name):
                values[name] = _numbers(path, column, reader)
    if not units:
        raise ValueError(f"none of the columns {table.listing} holds values. Add one.")
    return units, values


def _numbers(path: str, column: Column, reader: NumberReader) -> np.ndarray:
    numbers = without_flags(reader.read(column), reader.flags)
    flagged = np.isin(numbers, np.array(_USUAL_FLAGS, numbers.dtype))
    if not reader.flags and flagged.any():
        row = int(flagged.argmax())
        warnings.warn(
            f"In {path}, {column.cite(row)}, which is read as a number. If it stands for a missing "
            f"value, give missing={numbers[row]:g}.",
            stacklevel=2,
        )
    return numbers


def _members(
    column: Column | None, has_values: np.ndarray
) -> tuple[xr.Variable | None, list[np.ndarray]]:
    """The members' labels and, as a list of one or none, the member of each row."""
    if column is None:
        return None, []
    codes, texts = column.distinct
    if (lacking := (texts == "")[codes] & has_values).any():
        raise ValueError(f"{column.cite(int(lacking.argmax()))}. Give the row its member.")
    labels = pd.unique(texts[codes[has_values]])
    positions = pd.Index(labels).get_indexer(texts)[codes]
    if all(label.isdecimal() for label in labels):
        labels = labels.astype(np.int64)
    return xr.Variable("member", labels), [positions]


def _record_coords(
    time: dict[str, Column],
    start: Column | None,
    lead: Column | None,
    reader: NumberReader,
    layout: Layout,
    rows: Rows,
) -> dict[Hashable, xr.Variable]:
    """Each row's time, start and lead, under the names by which the header will look for them."""
    coords: dict[Hashable, xr.Variable] = {}
    if time:
        times = times_of(time, layout, rows)
        coords[layout.time_dim or "valid_time"] = xr.Variable(_ROW, times)
    if start is not None:
        starts = times_of({"date": start}, layout, rows)
        coords[layout.init_dim or "init"] = xr.Variable(_ROW, starts)
    if lead is not None:
        coords[layout.lead_dim or "lead"] = _leads(lead, reader, rows)
    return coords


def _leads(column: Column, reader: NumberReader, rows: Rows) -> xr.Variable:
    if column.cells.dtype.kind == "m":
        return xr.Variable(_ROW, column.cells)
    if any(re.search("[A-Za-z:]", text) for text in column.distinct[1][:3]):  # "1 days", "24h"
        codes, texts = column.distinct
        lead = xr.Variable(_ROW, pd.to_timedelta(texts, errors="coerce").to_numpy()[codes])
    else:
        units = split_units(column.heading)[1] or column.units
        attrs = {} if to_leads(0, units) is None else {"units": units}
        lead = xr.Variable(_ROW, reader.read(column), attrs)
    if (lacking := pd.isnull(lead.values) & rows.has_values).any():
        raise ValueError(f"{column.cite(int(lacking.argmax()))}, which is no lead. Correct it.")
    return lead


def _sites(
    ids: Column | None,
    own_id: str | None,
    positions: dict[str, xr.Variable],
    dated: np.ndarray,
    has_values: np.ndarray,
) -> tuple[np.ndarray, dict[str, xr.Variable]]:
    """Each row's entry in a list of ids and positions. A station that moves has several."""
    keys = [variable.values for variable in positions.values()]
    if ids is not None:
        id_codes, texts = ids_in(ids)
        placed = (texts != "")[id_codes]
        if (lacking := ~placed & has_values).any():
            raise ValueError(f"{ids.cite(int(lacking.argmax()))}. Give the row its station.")
        keys.append(id_codes)
    elif own_id is not None:
        id_codes, texts = np.zeros(dated.size, int), np.array([own_id], object)
        placed = dated
        keys.append(id_codes)
    else:
        placed = ~np.isnan(keys[0]) & ~np.isnan(keys[min(1, len(keys) - 1)])
        if len(keys) < 2 or (~placed & has_values).any():
            raise ValueError(
                "some rows have neither the id of a station nor a latitude and a longitude. Name "
                "the column of ids with station_dim, or give station_from_name, such as '{}.csv'."
            )
    used = np.flatnonzero(placed & dated)
    codes = np.full(dated.size, -1)
    codes[used], first = combinations(key[used] for key in keys)
    sites = {
        name: xr.Variable(STATION, variable.values[used[first]], variable.attrs)
        for name, variable in positions.items()
    }
    if ids is not None or own_id is not None:
        sites[STATION] = xr.Variable(STATION, texts[id_codes[used[first]]], ID_ATTRS)
    return codes, sites
