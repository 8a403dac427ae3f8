"""Open an archive of files as one lazy Dataset."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xwscore.io.backend import Reader
from xwscore.io.chunking import BLOCK_BYTES, LARGEST_BLOCK_BYTES, block_shape
from xwscore.io.files import BadFileError, PathLike, Paths, find_files, stamp
from xwscore.io.headers import Field, Header, read_headers, share_fields
from xwscore.io.index import Archive, Series, join
from xwscore.io.layout import Layout, Side, keywords
from xwscore.labels.conventions import member_dims

__all__ = ["open_forecasts", "open_observations"]


def open_forecasts(
    paths: Paths,
    *,
    init_from_name: str | None = None,
    lead_from_name: str | None = None,
    member_from_name: str | None = None,
    init_dim: str | None = None,
    lead_dim: str | None = None,
    member_dim: str | None = None,
    time_dim: str | None = None,
    lead_units: str | None = None,
    lead_offset: str | None = None,
    variables: str | Iterable[str] | None = None,
    init_from_units: bool = False,
    station_dim: str | None = None,
    station_from_name: str | None = None,
    stations: PathLike | None = None,
    filter_by_keys: Mapping[str, Any] | None = None,
    rename: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Open forecast files as one lazy Dataset on ``init``, ``lead`` and ``member``.

    The files may be split by start, lead, member and variable in any way. Most need no keyword.
    Where a file could be read in two ways, the error names the keyword that settles it.

    Parameters
    ----------
    paths : path, pattern or list of them
        NetCDF, GRIB, Zarr, CSV or Parquet. A folder stands for the files in it.
    init_from_name : str, optional
        A ``strftime`` pattern that finds the start in each file's name, such as ``"%Y%m%d"``.
    lead_from_name, member_from_name : str, optional
        Text of the file's name, with ``{}`` where the lead or the member stands: ``"_f{}.nc"``.
    init_dim, lead_dim, member_dim, time_dim : str, optional
        The dimension or coordinate that holds the start, lead, member or valid time.
    lead_units : str, optional
        The units of leads that are plain numbers, such as ``"hours"`` or ``"months"``.
    lead_offset : str, optional
        Added to every lead, such as ``"-12h"`` where daily means are stamped at noon and their
        observations at midnight.
    variables : str or list of str, optional
        The variables to open, by their new names if ``rename`` gives any. By default, all.
    init_from_units : bool, default False
        Take the start from the units of time, as in ``"hours since 2024-01-01"``.
    station_dim : str, optional
        The column or variable that holds the stations' ids, where its name does not say so.
    station_from_name : str, optional
        Text of the file's name, with ``{}`` where the station's id stands: ``"rain_{}.csv"``.
    stations : path, optional
        A table of the stations' ids, positions and elevations.
    filter_by_keys : dict, optional
        The GRIB messages to read, by ecCodes' keys: ``{"typeOfLevel": "isobaricInhPa",
        "level": [850, 500]}``. A list allows any of its values.
    rename : dict, optional
        New names for the files' variables: ``{"2m_temperature": "t2m"}``.
    units : dict, optional
        The units that variables are stored in, where the files state none or the wrong ones:
        ``{"rain": "mm"}``. Nothing is converted.
    missing : number, str or list of them, optional
        Values that stand for a missing one, such as ``-999``.
    date_format : str, optional
        How a table spells its dates, where they could be read in two ways: ``"%d/%m/%Y"``.
    timezone : str, optional
        The zone of a table's times, such as ``"Europe/Oslo"``. By default, UTC.
    decimal, encoding : str, optional
        A table's decimal mark and encoding, where they cannot be told from its content.

    Returns
    -------
    Dataset
        Leads are timedeltas or, if they follow the calendar, numbers with the units ``months``.
        A lead or a member that a start lacks is NaN. Without members there is no ``member``.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _, forecasts = xw.tutorial.write_synthetic(folder, starts=3)
    ...     dict(xw.open_forecasts(forecasts / "*.nc").tas.sizes)
    {'init': 3, 'lead': 6, 'member': 20, 'lat': 16, 'lon': 24}
    """
    return _open(paths, _layout(locals(), "forecasts"), True, variables)


def open_observations(
    paths: Paths,
    *,
    time_dim: str | None = None,
    variables: str | Iterable[str] | None = None,
    station_dim: str | None = None,
    station_from_name: str | None = None,
    stations: PathLike | None = None,
    filter_by_keys: Mapping[str, Any] | None = None,
    rename: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Open observation files as one lazy Dataset on ``time``.

    Times are sorted. One that comes twice is kept once, and is an error if its values differ.

    Parameters
    ----------
    paths : path, pattern or list of them
        NetCDF, GRIB, Zarr, CSV or Parquet. A folder stands for the files in it.
    time_dim : str, optional
        The dimension or coordinate that holds the time, where nothing marks it.
    variables : str or list of str, optional
        The variables to open, by their new names if ``rename`` gives any. By default, all.
    station_dim : str, optional
        The column or variable that holds the stations' ids, where its name does not say so.
    station_from_name : str, optional
        Text of the file's name, with ``{}`` where the station's id stands: ``"rain_{}.csv"``.
    stations : path, optional
        A table of the stations' ids, positions and elevations.
    filter_by_keys : dict, optional
        The GRIB messages to read, by ecCodes' keys: ``{"typeOfLevel": "isobaricInhPa",
        "level": [850, 500]}``. A list allows any of its values.
    rename : dict, optional
        New names for the files' variables: ``{"2m_temperature": "t2m"}``.
    units : dict, optional
        The units that variables are stored in, where the files state none or the wrong ones:
        ``{"rain": "mm"}``. Nothing is converted.
    missing : number, str or list of them, optional
        Values that stand for a missing one, such as ``-999``.
    date_format : str, optional
        How a table spells its dates, where they could be read in two ways: ``"%d/%m/%Y"``.
    timezone : str, optional
        The zone of a table's times, such as ``"Europe/Oslo"``. By default, UTC.
    decimal, encoding : str, optional
        A table's decimal mark and encoding, where they cannot be told from its content.

    Returns
    -------
    Dataset
        On the grid of the first file, or on the stations of all files.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     observations, _ = xw.tutorial.write_synthetic(folder, starts=1)
    ...     dict(xw.open_observations(observations).tas.sizes)
    {'time': 2192, 'latitude': 16, 'longitude': 24}
    """
    obs = _open(paths, _layout(locals(), "observations"), False, variables)
    members = [dim for dim in obs.dims if dim in member_dims(obs) or dim == "M"]
    return obs.squeeze([dim for dim in members if obs.sizes[dim] == 1], drop=True)


def _layout(arguments: Mapping[str, Any], side: Side) -> Layout:
    """The layout from a call's arguments, which must include every keyword of its side."""
    return Layout(**{name: arguments[name] for name in keywords(side)})


def _open(
    paths: Paths, layout: Layout, forecasts: bool, variables: str | Iterable[str] | None
) -> xr.Dataset:
    variables = [variables] if isinstance(variables, str) else variables
    names = None if variables is None else list(variables)
    headers: list[Header] = []
    known: dict[str, Field] = {}
    for path in find_files(paths):
        for header in read_headers([path], layout, forecasts, names):
            if isinstance(header, BadFileError):
                raise header
            share_fields([header], known)
            headers.append(header)
    archive = join(headers, layout, forecasts, names)
    arrays = [_lazy_array(archive, name, series, layout) for name, series in archive.series.items()]
    try:
        data = xr.merge(arrays, join="exact", compat="minimal", combine_attrs="override")
    except ValueError as error:
        raise ValueError(
            f"The variables {', '.join(map(repr, archive.series))} are not all on one grid. Open "
            "those of each grid separately, with variables=."
        ) from error
    variables_first = {name: data.variables[name] for name in data.data_vars}
    return xr.Dataset(variables_first, data.coords, archive.headers[0].attrs)


def _lazy_array(archive: Archive, name: str, series: Series, layout: Layout) -> xr.DataArray:
    field, reader = series.field, series.reader
    coords = archive.coords()
    time = next(iter(coords))
    records = ["_time", "_lead", "_member"]
    attrs = field.attrs if series.period is None else field.attrs | series.period.to_attrs()
    variable = xr.Variable([*records, *field.sizes], reader.lazy(), attrs)
    if field.static:
        first = divmod(int(reader.sources[0].cells[0]), reader.shape[1])
        variable, names = variable[(*first, 0)], {}
    else:
        present = [True, archive.leads is not None, field.has_members]
        names = {
            r: n for r, n, p in zip(records, [time, "lead", "member"], present, strict=True) if p
        }
        variable = variable.isel({record: 0 for record in records if record not in names})
        _check_repeats(series)

    # A chunk spans no more times than a file does, so that selecting one start opens one file.
    per_file = max(np.unique(source.cells // reader.shape[1]).size for source in reader.sources)
    sizes: dict[Hashable, int] = {
        d: per_file if d == "_time" else n for d, n in variable.sizes.items()
    }
    stored = {**series.stored, "_time": series.stored.get("time", 1)}
    stored["_lead"] = series.stored.get("lead", 1)
    aim, most = (size / field.dtype.itemsize for size in (BLOCK_BYTES, LARGEST_BLOCK_BYTES))
    chunks = block_shape(sizes, stored, ["_member"], aim, most)
    token = _token(reader, layout)
    data = xr.Dataset({name: variable}).chunk(chunks, token=token).rename_dims(names)
    labels = {dim: coords[dim] for dim in names.values()}
    return data[name].assign_coords(field.coords.coords).assign_coords(labels)


def _token(reader: Reader, layout: Layout) -> str:
    """A name for dask that differs whenever the values could: they follow from all of this."""
    digest = hashlib.sha256(repr([layout, reader.shape, reader.leads is None]).encode())
    if layout.stations is not None:
        digest.update(stamp(layout.stations).encode())
    for source in reader.sources:
        digest.update(source.stamp.encode() + source.cells.tobytes() + source.members.tobytes())
    return digest.hexdigest()[:32]


def _check_repeats(series: Series) -> None:
    """Read what several files hold, which raises where they differ."""
    reader = series.reader
    rest = [np.arange(size) for size in reader.shape[2:]]
    at_once = max(BLOCK_BYTES // (8 * int(np.prod(reader.shape[1:]))), 1)
    times, leads = np.divmod(reader.repeated_cells(), reader.shape[1])
    unique = np.unique(times)
    for first in range(0, unique.size, at_once):
        some = unique[first : first + at_once]
        wanted = np.unique(leads[np.isin(times, some)])
        for group in [wanted] if at_once > 1 else wanted[:, None]:
            reader.read(some, group, *rest)
