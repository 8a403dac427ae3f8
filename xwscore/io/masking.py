"""The missing values that NetCDF's conventions define and that xarray leaves as numbers."""

from __future__ import annotations

import numpy as np
import xarray as xr

# What the netCDF library stores where nothing was written, if a variable names no fill value.
_UNWRITTEN = {
    "f4": np.float32(9.9692099683868690e36),
    "f8": 9.9692099683868690e36,
    "i2": -32767,
    "i4": -2147483647,
    "u2": 65535,
    "u4": 4294967295,
}


def loaded(variable: xr.Variable) -> xr.Variable:
    """A file's variable in memory, with NaN where it was never written or is not valid."""
    encoding, values = variable.encoding, variable.values
    stored = np.dtype(encoding.get("dtype", values.dtype))
    packed = "scale_factor" in encoding or "add_offset" in encoding
    # A packing that names no fill value may use the whole range of its integers.
    fill = None if packed or "_FillValue" in encoding else _UNWRITTEN.get(stored.str[1:])
    gaps = np.False_ if fill is None else values == fill
    for limit, beyond in zip(_valid_range(variable, packed), (np.less, np.greater), strict=True):
        if limit is not None:
            gaps = gaps | beyond(values, limit)
    return xr.Variable(variable.dims, np.where(gaps, np.nan, values) if gaps.any() else values)


def _valid_range(variable: xr.Variable, packed: bool) -> list[float | None]:
    """The least and the greatest valid value after unpacking, where the file states them."""
    attrs, encoding = variable.attrs, variable.encoding
    stated = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    if np.size(stated) != 2 or "_Unsigned" in encoding:
        return [None, None]
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    limits: list[float | None] = []
    for limit, side in zip(stated, (-1, 1), strict=True):
        kind = np.asarray(limit).dtype.kind
        if kind not in "iuf" or scale < 0:
            limits.append(None)
        elif packed and kind != "f":  # Integers are in packed units, and floats in the data's.
            limits.append((float(limit) + side / 2) * scale + offset)
        else:
            limits.append(float(limit) + side * packed * scale / 2)
    return limits
