"""What a file holds, learnt without reading its fields."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwscore.io.files import BadFileError, opened, reading, stamp
from xwscore.io.layout import Layout, listing, members_of, named, starts_and_leads, with_dates
from xwscore.labels.conventions import role_of
from xwscore.labels.matching.axes import bounds_names, with_marked_coords
from xwscore.labels.matching.time import dates_of, observed_times

_OF_RECORDS = ("start", "lead", "time", "member")
_OF_PACKING = ("valid_range", "valid_min", "valid_max", "actual_range", "coordinates", "bounds")


@dataclass(frozen=True)
class Field:
    """One variable, apart from its times and members. Files that agree on it share one."""

    sizes: dict[Hashable, int]
    coords: xr.Dataset
    dtype: np.dtype
    attrs: dict[Hashable, Any]
    has_members: bool
    static: bool
    """Whether it lacks the time dimensions that its file has, as a land mask does."""
    token: str

    def blank(self) -> xr.DataArray:
        """An array on the field's grid, which takes no memory."""
        zeros = np.broadcast_to(np.zeros((), self.dtype), tuple(self.sizes.values()))
        return xr.DataArray(zeros, self.coords.coords, list(self.sizes), attrs=self.attrs)


@dataclass(slots=True)
class Header:
    """One file. Its records are the positions along ``time_dims``, counted in C order."""

    path: str
    stamp: str
    time_dims: dict[Hashable, int]
    times: np.ndarray
    """The start of each record or, for observations, its time."""
    leads: np.ndarray
    derived: bool
    """Whether the leads were worked out from valid times."""
    member_dim: Hashable | None
    members: np.ndarray | None
    fields: dict[str, Field]
    stored: dict[str, dict[Hashable, int]]
    """The chunks in which each variable is stored."""


def read_headers(
    paths: Iterable[str], layout: Layout, forecasts: bool, variables: Collection[str] | None = None
) -> list[Header | BadFileError]:
    """The header of each file, or why it cannot be read."""
    headers: list[Header | BadFileError] = []
    for path in paths:
        try:
            headers.append(_read_header(path, layout, forecasts, variables))
        except BadFileError as error:
            headers.append(error)
        except ValueError as error:
            raise ValueError(f"In {path}, {error}") from None
    return headers


def share_fields(headers: Iterable[Header | BadFileError], known: dict[str, Field]) -> None:
    """Keep one copy of each grid, however many files are on it."""
    for header in headers:
        if isinstance(header, Header):
            header.fields = {n: known.setdefault(f.token, f) for n, f in header.fields.items()}


def read_attributes(header: Header) -> dict[Hashable, Any]:
    """A file's global attributes."""
    with opened(header.path, header.stamp) as data:
        return dict(data.attrs)


def labelled(data: xr.Dataset, path: str, also: Iterable[str | None] = ()) -> xr.Dataset:
    """A file's contents with all its coordinates marked, in memory, and its times as dates."""
    data = with_marked_coords(data.set_coords([name for name in also if name in data.data_vars]))
    with reading(path):
        for coord in data.coords.variables.values():
            coord.load()
    return with_dates(data)


def _read_header(
    path: str, layout: Layout, forecasts: bool, variables: Collection[str] | None
) -> Header:
    with reading(path):
        version = stamp(path)
    with opened(path, version) as raw:
        given = (layout.init_dim, layout.lead_dim, layout.member_dim, layout.time_dim)
        data = labelled(raw, path, given)
    if forecasts:
        times, leads, derived = starts_and_leads(data, path, layout)
        members = members_of(data, path, layout)
    else:
        times, leads = _observed(data, layout), xr.Variable((), np.timedelta64(0, "ns"))
        derived, members = False, None
    time_dims = {**times.sizes, **leads.sizes}
    if members is not None and set(members.dims) & set(time_dims):
        raise ValueError(
            f"the start or the lead varies along the members' dimension {members.dims[0]!r}. Give "
            "the ensemble one start, or make the start a dimension of its own."
        )
    grid = _grid(data, [*time_dims, *(() if members is None else members.dims)], given)
    skipped = bounds_names(data)
    arrays = {
        str(name): variable
        for name, variable in data.data_vars.variables.items()
        if variable.dtype.kind in "biuf" and name not in skipped
    }
    if any(variable.ndim for variable in arrays.values()):  # A lone number is then no field.
        arrays = {name: variable for name, variable in arrays.items() if variable.ndim}
    wanted = {n: v for n, v in arrays.items() if variables is None or n in variables}
    return Header(
        path,
        version,
        time_dims,
        times.set_dims(time_dims).values.ravel(),
        leads.set_dims(time_dims).values.ravel(),
        derived,
        None if members is None or not members.ndim else members.dims[0],
        None if members is None else members.values.ravel(),
        {name: _field(array, grid, time_dims, members) for name, array in wanted.items()},
        {name: _stored(array) for name, array in arrays.items()},
    )


def _observed(data: xr.Dataset, layout: Layout) -> xr.Variable:
    name = named(data, layout.time_dim, "time_dim")
    times = observed_times(data, "the file") if name is None else dates_of(data, name, "the file")
    if times is None:
        raise ValueError(f"nothing marks the time among {listing(data)}. Give time_dim.")
    return times


def _grid(data: xr.Dataset, record_dims: list[Hashable], given: Collection[Any]) -> xr.Dataset:
    """The coordinates that are the same for every record."""
    coords = {}
    for name, coord in data.coords.variables.items():
        role = role_of(data, name)
        along = [dim for dim in coord.dims if dim in record_dims]
        if along and role in ("latitude", "longitude") and coord.size:
            first = coord.isel(dict.fromkeys(along, 0))
            if not first.broadcast_equals(coord):
                raise ValueError(f"{name!r} changes along {along[0]!r}. Places must stay fixed.")
            coord, along = first, []
        if not along and (coord.ndim or (role not in _OF_RECORDS and name not in given)):
            attrs = {key: value for key, value in coord.attrs.items() if key not in _OF_PACKING}
            coords[name] = xr.Variable(coord.dims, coord.values, attrs)
    return xr.Dataset(coords=coords)


def _field(
    variable: xr.Variable,
    grid: xr.Dataset,
    time_dims: dict[Hashable, int],
    members: xr.Variable | None,
) -> Field:
    from dask.base import tokenize

    record_dims = [*time_dims, *(() if members is None else members.dims)]
    sizes = {dim: size for dim, size in variable.sizes.items() if dim not in record_dims}
    coords = grid.drop_dims([dim for dim in grid.dims if dim not in sizes])
    single = variable.dtype.kind == "f" and variable.dtype.itemsize <= 4
    dtype = np.dtype(np.float32 if single else np.float64)
    attrs = {key: value for key, value in variable.attrs.items() if key not in _OF_PACKING}
    several = [dim for dim, size in time_dims.items() if size > 1]
    static = bool(several) and not set(record_dims) & set(variable.dims)
    has_members = members is not None and set(members.dims) <= set(variable.dims) and not static
    labels = [(name, c.dims, c.values) for name, c in coords.variables.items()]
    token = tokenize(
        list(sizes.items()), labels, dtype.str, attrs.get("units"), has_members, static
    )
    return Field(
        sizes, coords, dtype, attrs, has_members, static, f"{token}{attrs.get('long_name')}"
    )


def _stored(variable: xr.Variable) -> dict[Hashable, int]:
    chunks = variable.encoding.get("chunksizes") or variable.encoding.get("chunks") or ()
    if variable.encoding.get("chunksizes") and not _is_compressed(variable.encoding):
        return {}  # Any part of such a chunk can be read alone.
    return dict(zip(variable.dims, chunks, strict=False))


def _is_compressed(encoding: dict[Any, Any]) -> bool:
    return any(encoding.get(key) for key in ("zlib", "szip", "zstd", "bzip2", "blosc"))
