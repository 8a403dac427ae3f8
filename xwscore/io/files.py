"""Find files, tell whether they have changed, and open them safely."""

from __future__ import annotations

import contextlib
import functools
import glob
import hashlib
import importlib.util
import os
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal

import xarray as xr

from xwscore.io.netcdf3 import declared_size

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]
Format = Literal["netcdf3", "netcdf4", "zarr", "grib", "csv", "parquet"]

_SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".zarr", ".grib", ".grib2", ".grb", ".grb2")
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")
_RAW: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}


class BadFileError(ValueError):
    """A file cannot be read, or is cut short. ``not_found`` says that it is not there at all."""

    def __init__(self, path: str, reason: str, not_found: bool = False) -> None:
        super().__init__(path, reason, not_found)
        self.path, self.reason, self.not_found = path, reason, not_found

    def __str__(self) -> str:
        return f"Cannot read {self.path}: {self.reason}."


class FileChangedError(ValueError):
    """A file is no longer the one whose labels were read.

    It is no `BadFileError`: the file may be sound, so it must not be skipped as a bad one.
    """

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path} changed after it was opened. Open it again, or run the job again."


def find_files(paths: Paths) -> list[str]:
    """The absolute paths that files, folders and patterns stand for, sorted and each once."""
    patterns: list[Any] = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not patterns:
        raise FileNotFoundError("The list of paths is empty. Give a file, a folder or a pattern.")
    found: set[str] = set()
    for pattern in [os.fspath(one) for one in patterns]:
        matches = _matches(pattern) or _matches(pattern.replace("\\", "/"))
        if not matches:
            raise FileNotFoundError(f"No NetCDF, Zarr or GRIB file matches {pattern!r}.")
        found.update(map(os.path.abspath, matches))
    return sorted(found)


def _matches(pattern: str) -> list[str]:
    pattern = os.path.expanduser(pattern)
    named = [pattern] if os.path.lexists(pattern) else _glob(pattern)
    return [file for path in named for file in _files_in(path)]


def _glob(pattern: str) -> list[str]:
    """Like `glob.glob`, but a folder that exists is taken by its name, brackets and all."""
    path = Path(pattern)
    folder = next((parent for parent in path.parents if parent.is_dir()), Path())
    found = glob.glob(str(path.relative_to(folder)), root_dir=folder, recursive=True)
    return [os.path.join(folder, name) for name in found]


def _files_in(path: str) -> list[str]:
    if not os.path.isdir(path) or _is_zarr(path):
        return [path]
    names = [name for name in os.listdir(path) if not name.startswith(".")]
    return [os.path.join(path, name) for name in names if name.lower().endswith(_SUFFIXES)]


def _is_zarr(path: str) -> bool:
    return any(os.path.exists(os.path.join(path, mark)) for mark in _ZARR_MARKS)


def stamp(path: str) -> str:
    """A text that changes whenever the file, or any file of a Zarr store, is written.

    The time of the last status change is part of it, since copying tools restore all else.
    """
    files = sorted(Path(path).rglob("*")) if os.path.isdir(path) else [Path(path)]
    return hashlib.sha256(b"".join(map(_state, files))).hexdigest()[:24]


def _state(file: Path) -> bytes:
    status = file.stat()
    times = f":{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns};"
    return os.fsencode(file) + times.encode()


def check_unchanged(path: str, version: str) -> None:
    """Raise `FileChangedError` unless a file still holds what it did at the `stamp` ``version``."""
    if stamp(path) != version:
        raise FileChangedError(path)


@contextlib.contextmanager
def unchanged_file(path: str, version: str) -> Iterator[BinaryIO]:
    """The open file, checked against its `stamp` before and after it is read, within `reading`."""
    with reading(path), open(path, "rb", buffering=0) as file:
        check_unchanged(path, version)
        yield file
        check_unchanged(path, version)


def format_of(path: str) -> Format:
    """What kind of file this is, by its content."""
    if os.path.isdir(path):
        return "zarr"
    with reading(path), open(path, "rb") as file:
        head = file.read(1024)
    if not head:
        raise BadFileError(path, "it is empty")
    if head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return "netcdf3"
    if head.startswith(b"PAR1"):
        return "parquet"
    if b"GRIB" in head[:128] and not head.startswith(b"\x89HDF"):
        return "grib"
    return "csv" if path.lower().endswith((".csv", ".tsv", ".txt")) else "netcdf4"


@contextlib.contextmanager
def reading(path: str) -> Iterator[None]:
    """Turn whatever a file's library raises into a `BadFileError`."""
    try:
        yield
    except (BadFileError, FileChangedError, ImportError, MemoryError):
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if "HDF error" in reason:
            reason += " (it is damaged, cut short, or still being written)"
        raise BadFileError(
            path, reason.rstrip("."), isinstance(error, FileNotFoundError)
        ) from error


@contextlib.contextmanager
def opened(path: str, version: str) -> Iterator[xr.Dataset]:
    """A file's variables: lazy, unpacked, and with times still as numbers.

    ``version`` is the file's `stamp`. Read values inside `reading`.
    """
    with reading(path):
        engine = _engine(path)
        kept_open = None if engine == "netcdf4" else _open_for_long(path, version, engine)
    if kept_open is not None:
        yield kept_open
        return
    # The netCDF library is not thread-safe, and xarray would lock only some of its calls.
    with netcdf_lock():
        with reading(path), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "variable .* has multiple fill values")
            data = xr.open_dataset(path, engine=engine, lock=False, **_RAW)
        with data:
            yield data


def netcdf_lock() -> Any:
    """The lock that xarray holds while it calls the netCDF library."""
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


@functools.lru_cache(maxsize=8)
def _open_for_long(path: str, version: str, engine: str) -> xr.Dataset:
    """Opening GRIB reads the whole file. Neither it nor Zarr keeps a file handle."""
    if importlib.util.find_spec(engine) is None:
        extra = "grib" if engine == "cfgrib" else engine
        raise ImportError(f"Reading {path} needs {engine}. Install xwscore's '{extra}' extra.")
    if engine == "cfgrib":
        return xr.open_dataset(path, engine=engine, indexpath="", errors="raise", **_RAW)
    return xr.open_dataset(path, engine=engine, consolidated=False, **_RAW)


def _engine(path: str) -> str:
    if os.path.isdir(path):
        return "zarr"
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        head = file.read(1024)
        if head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            # The netCDF library would read what is missing as zeros.
            if size < (declared := declared_size(file)):
                raise BadFileError(path, f"it is truncated, to {size:,} of its {declared:,} bytes")
            return "netcdf4"
    if not size:
        raise BadFileError(path, "it is empty")
    return "cfgrib" if b"GRIB" in head[:128] and not head.startswith(b"\x89HDF") else "netcdf4"
