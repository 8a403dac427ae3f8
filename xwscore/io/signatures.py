"""Recognise a format by its first bytes, and say what to do about those that are not read."""

from __future__ import annotations

import importlib
import os
import re
from typing import BinaryIO, NamedTuple

GRIB_SUFFIXES = (".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2")
ARRAY_SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf", ".zarr", *GRIB_SUFFIXES)

_HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}

# Enough for the bulletin headers and the padding that may come before a first GRIB message.
_HEAD = 2**14


class Recognised(NamedTuple):
    """A format that is read, or else the reason why the file is not."""

    format: str | None
    reason: str = ""
    sound: bool = False


def is_grib(head: bytes) -> bool:
    """Whether a GRIB message begins in these bytes. Its edition tells it from the word in text."""
    return re.search(b"GRIB...[\x01\x02]", head, re.DOTALL) is not None


def is_netcdf3(head: bytes) -> bool:
    """Whether these are the first bytes of the classic format, or of one of its 64-bit variants."""
    return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def recognise(file: BinaryIO, path: str) -> Recognised:
    """The format of an open file."""
    head = file.read(_HEAD)
    if not head:
        return Recognised(None, "it is empty")
    if is_netcdf3(head):
        return Recognised("netcdf3")
    # HDF5 may follow a user block, whose size is a power of two from 512.
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096, 8192)):
        return Recognised("netcdf4")
    if head.startswith(b"PAR1"):
        return Recognised("parquet")
    if head.startswith(b"PK\x03\x04"):
        return _zipped(file)
    for signature, module in _COMPRESSED.items():
        if head.startswith(signature):
            file.seek(0)
            with importlib.import_module(module).open(file) as unpacked:
                if _is_text(unpacked.read(_HEAD)):
                    return Recognised("csv")
            return _refused("it is compressed as a whole. Unpack it, and give what comes out")
    if head.startswith(b"ustar", 257):
        return _refused("it is a tar archive. Unpack it, and give what comes out")
    if is_grib(head):
        return Recognised("grib")
    if head.startswith(b"\x0e\x03\x13\x01"):
        return _refused("it is HDF4, which is not read. Convert it to NetCDF")
    if re.search(b"BUFR...[\x02-\x04]", head[:128], re.DOTALL):
        return _refused("it is BUFR, which is not read. Save its reports as a CSV table")
    if not _is_text(head):
        return Recognised(None, "it begins like no NetCDF, GRIB, CSV or Parquet file")
    if head.lstrip().startswith(b"<") or path.lower().endswith(ARRAY_SUFFIXES):
        # Such as the error page that a failed download leaves.
        return Recognised(None, f"it holds text and no data, beginning {head[:40]!r}")
    return Recognised("csv")


def _refused(reason: str) -> Recognised:
    return Recognised(None, reason, sound=True)


def _is_text(head: bytes) -> bool:
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):  # UTF-16, half of whose bytes are 0.
        return True
    # UTF-16 without its mark has them in every other place.
    for half, other in ((head[::2], head[1::2]), (head[1::2], head[::2])):
        if other.count(0) > 0.9 * len(other) and 0 not in half:
            return True
    return re.search(b"[\x00-\x08\x0e-\x19]", head) is None


def _zipped(file: BinaryIO) -> Recognised:
    import zipfile

    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if "xl/workbook.xml" in names or "content.xml" in names:
            return _refused("it is a spreadsheet, which is not read. Save its sheet as CSV")
        if {os.path.basename(name) for name in names} & {"zarr.json", ".zgroup"}:
            return _refused("it is a zipped Zarr store. Unzip it, and give the folder")
        if len(names) == 1:
            with archive.open(names[0]) as only:
                if _is_text(only.read(_HEAD)):
                    return Recognised("csv")
    return _refused("it is a zip archive. Unzip it, and give what comes out")
