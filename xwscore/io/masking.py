"""Turn stored numbers into values: NaN where they are flagged or not valid, and the rest unpacked.

Flags and ranges are judged on the stored numbers, as CF (section 2.5.1) has it.
"""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from xwscore.io.storage import SLAB, StoredVariable
from xwscore.kernels.engine import Twin, run_faster
from xwscore.options import current_execution

PACKING_ATTRIBUTES = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
"""The attributes that no longer apply once values are unpacked."""

# What the netCDF library stores where nothing was written, if a variable names no fill value.
# Bytes have none, since their range is too small to spare one.
_UNWRITTEN = {
    "f4": 9.9692099683868690e36,
    "f8": 9.9692099683868690e36,
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
}

# A scale with so few digits was chosen as a decimal (0.1, 0.0254), not worked out from the data.
_DECIMAL_DIGITS = 4

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)

# The numbers that 16 bits can hold. Fewer values than that are not worth setting up the twin for.
_CODES = 2**16
# In seconds, as `Twin` has them: what the twin saves on each value, and the time to compile.
_SAVING, _COMPILING = 1e-9, 0.2


@dataclass(frozen=True, kw_only=True)
class Packing:
    """How a variable's stored numbers become values: (number * scale + offset) / divisor."""

    stored: np.dtype
    """The type of the numbers, in this machine's byte order, and unsigned if they are meant so."""
    dtype: np.dtype
    """The type of the values. It is the stored one if the file names no flag and no packing."""
    flags: tuple[Any, ...] = ()
    low: Any = None
    high: Any = None
    scale: float = 1
    offset: float = 0
    divisor: float = 1
    arithmetic: np.dtype
    """The type in which the values are worked out."""
    step: float = 0
    """The distance between neighbouring values if they are packed into integers, and else 0."""
    doubt: tuple[Any, str] | None = None
    """See `StoredVariable.doubt`."""

    def unpack(self, numbers: np.ndarray, out: np.ndarray) -> None:
        """Write the values into the floats ``out``, which may be the same memory as ``numbers``."""
        twin = None
        is_short = numbers.dtype.kind in "iu" and numbers.itemsize == 2 and out.dtype.kind == "f"
        if is_short and numbers.size >= _CODES and _is_one_run(numbers) and _is_one_run(out):
            types = self.stored, *self._working_types, out.dtype
            twin = Twin(
                code=("unpack", len(self.flags), *(one.str for one in types)),
                saving=_SAVING * out.size,
                compiling=_COMPILING,
                values=out.size,
                exact=True,
            )
        run_faster(
            lambda compiled: (self._in_one_pass if compiled else self._work_out)(numbers, out),
            twin,
            current_execution(),
        )

    def _in_one_pass(self, numbers: np.ndarray, out: np.ndarray) -> None:
        """`_work_out` for integers of 16 bits, by its twin."""
        from xwscore.kernels.compiled.decoding import unpack

        self._warn_of_doubt(numbers.view(self.stored.newbyteorder(numbers.dtype.byteorder)))
        swapped = not numbers.dtype.isnative
        unpack(numbers.reshape(-1).view(self.stored), swapped, *self._for_twin, out.reshape(-1))

    @functools.cached_property
    def _for_twin(self) -> tuple[Any, ...]:
        """Its flags, limits, terms and type. They are judged on every code, as NumPy would."""
        codes = np.arange(_CODES, dtype=np.uint16).view(self.stored)
        flags = [int(code) for flag in self.flags for code in codes[codes == flag]]
        valid = codes if self.low is None else codes[codes >= self.low]
        valid = valid if self.high is None else valid[valid <= self.high]
        limits = (int(valid.min()), int(valid.max())) if valid.size else (1, 0)
        # Adding -0.0 changes no number, where 0.0 would change -0.0.
        terms = np.array([self.scale, self.offset or -0.0, self.divisor], self._working_types[0])
        return tuple(flags or [_CODES]), limits, terms, np.empty(0, self._working_types[1])

    @property
    def _working_types(self) -> tuple[np.dtype, np.dtype]:
        """The floats of the twin's arithmetic and of its values. float32 holds 16 bits exactly."""
        return (self.arithmetic, self.dtype) if self.dtype.kind == "f" else (_SINGLE, _SINGLE)

    def _work_out(self, numbers: np.ndarray, out: np.ndarray) -> None:
        is_plain = (self.scale, self.offset, self.divisor) == (1, 0, 1)
        if numbers.size > SLAB:  # Every step below then finds its input in the processor's cache.
            rows = SLAB * len(numbers) // numbers.size
            for first in range(0, len(numbers), max(rows, 1)):
                part = slice(first, first + rows) if rows else first
                self._work_out(numbers[part], out[part])
            return
        if is_plain and out.dtype == self.stored and numbers.dtype.kind == "f":
            # NumPy may not see that they are one array, and then copies it twice.
            if numbers.ctypes.data != out.ctypes.data or numbers.dtype != out.dtype:
                out[...] = numbers
            numbers = out
        elif numbers.dtype != self.stored:
            numbers = numbers.astype(self.stored)
        gaps = self._gaps(numbers)
        if is_plain:
            out[...] = numbers
        else:
            values = out if out.dtype == self.arithmetic else np.empty(out.shape, self.arithmetic)
            values[...] = numbers
            with np.errstate(over="ignore", invalid="ignore"):  # Flags may be huge.
                if self.scale != 1:
                    values *= self.scale
                if self.offset != 0:
                    values += self.offset
                if self.divisor != 1:
                    values /= self.divisor
                out[...] = values.astype(self.dtype, copy=False)
        if gaps is not None:
            np.copyto(out, np.nan, where=gaps)

    def whole(self, numbers: np.ndarray) -> np.ndarray:
        """The values in a new array. Integers stay integers if none is missing."""
        if self.dtype.kind != "f" and self._gaps(numbers.astype(self.stored)) is None:
            return numbers.astype(self.stored)
        out = np.empty(numbers.shape, self.dtype if self.dtype.kind == "f" else _DOUBLE)
        self.unpack(numbers, out)
        return out

    def _gaps(self, numbers: np.ndarray) -> np.ndarray | None:
        """Where the numbers are no values, or None if they all are."""
        self._warn_of_doubt(numbers)
        tests = [numbers == flag for flag in self.flags]
        if self.low is not None:
            tests.append(numbers < self.low)
        if self.high is not None:
            tests.append(numbers > self.high)
        found = [test for test in tests if test.any()]
        return np.logical_or.reduce(found) if found else None

    def _warn_of_doubt(self, numbers: np.ndarray) -> None:
        if self.doubt is not None and (numbers == self.doubt[0]).any():
            warnings.warn(self.doubt[1], stacklevel=2)


def _is_one_run(array: np.ndarray) -> bool:
    return array.flags.c_contiguous and array.flags.aligned


def packing_of(variable: StoredVariable, described: str) -> Packing:
    """The packing that a variable's attributes state. ``described`` names it in a warning."""
    attrs, native = variable.attrs, variable.dtype.newbyteorder("=")
    scale, offset = (_number(attrs, key) for key in ("scale_factor", "add_offset"))
    is_packed = scale is not None or offset is not None
    stored = _meant_type(native, attrs)
    named = [one for key in ("_FillValue", "missing_value") for one in _numbers(attrs.get(key))]
    flags = [flag for one in named for flag in _as_stored(one, stored, native)]
    dtype = _value_type(stored, scale, offset) if is_packed or flags else stored
    packing = Packing(stored=stored, dtype=dtype, arithmetic=dtype)
    if is_packed:
        packing = _with_arithmetic(packing, scale, offset, may_narrow=not variable.is_label)
    low, high = None, None
    if not variable.is_label:  # Longitudes from 0 to 360 often claim to lie within -180 to 180.
        low, high = _valid_range(variable, stored, scale, offset)

    doubt = variable.doubt
    # Such integers may well use their whole range, and only netCDF marks what was never written.
    is_dense = stored.kind in "iu" and (is_packed or stored != native)
    has_default = native.str[1:] in _UNWRITTEN and (variable.is_netcdf or not is_dense)
    if "_FillValue" not in attrs and has_default:
        fill = np.array(_UNWRITTEN[native.str[1:]], native).view(stored)[()]
        if not is_dense:
            flags.append(fill)
        elif low is None or high is None:  # A whole range says by itself whether it is a value.
            flags.append(fill)
            doubt = (
                fill,
                f"{described} is packed, names no _FillValue and holds {fill}, which netCDF "
                "stores where nothing was written. It is read as missing. If it is a value, give "
                "the variable a valid_range that includes it.",
            )
    return replace(packing, flags=tuple(dict.fromkeys(flags)), low=low, high=high, doubt=doubt)


def _numbers(attribute: Any) -> list[Any]:
    """The numbers in an attribute, in their own types. Some files hold them as text."""
    numbers = np.ravel(() if attribute is None else attribute)
    try:
        return list(numbers if numbers.dtype.kind in "biuf" else numbers.astype(float))
    except (TypeError, ValueError):
        return []


def _number(attrs: Mapping[str, Any], key: str) -> Any:
    numbers = _numbers(attrs.get(key))
    if key in attrs and (len(numbers) != 1 or not np.isfinite(numbers[0])):
        raise ValueError(f"its {key} is {attrs[key]!r}, which is not one finite number")
    return numbers[0] if numbers else None


def _limits(attrs: Mapping[str, Any]) -> list[Any]:
    """The least and the greatest valid number as the file states them, or None for either."""
    stated = _numbers(attrs.get("valid_range"))
    if len(stated) != 2:
        stated = [(_numbers(attrs.get(key)) or [None])[0] for key in ("valid_min", "valid_max")]
    return [None if limit is None or np.isnan(limit) else limit for limit in stated]


def _meant_type(native: np.dtype, attrs: Mapping[str, Any]) -> np.dtype:
    """NetCDF 3 has no unsigned types, and Zarr's writers may have copied its ways to mark them."""
    if native.kind not in "iu":
        return native
    marked = str(attrs.get("_Unsigned", "")).lower()
    if marked in ("true", "false"):
        return np.dtype(f"{'u' if marked == 'true' else 'i'}{native.itemsize}")
    low, high = _limits(attrs)
    # CF 2.2: bytes whose range reaches past 127. Stated as a byte itself, 255 reads as -1.
    is_stated = native == np.int8 and low is not None and high is not None
    if is_stated and high.dtype.kind in "iu" and low >= 0 and (127 < high < 256 or high < 0):
        return np.dtype(np.uint8)
    return native


def _as_stored(flag: Any, stored: np.dtype, native: np.dtype) -> list[Any]:
    """The stored numbers that a flag stands for, though its attribute be of another type."""
    if np.isnan(flag):
        return []
    if stored.kind == "f":
        with np.errstate(over="ignore"):  # -999.9 as a float32 is not -999.9 as a float64.
            return [stored.type(flag), stored.type(str(flag) if flag.dtype.kind == "f" else flag)]
    if np.isinf(flag) or flag != int(flag):
        return []
    kinds = (kind for kind in (stored, native) if kind.kind != "b")
    fitting = [kind for kind in kinds if np.iinfo(kind).min <= int(flag) <= np.iinfo(kind).max]
    return [np.array(int(flag), kind).view(stored)[()] for kind in fitting[:1]]


def _value_type(stored: np.dtype, scale: Any, offset: Any) -> np.dtype:
    """The type that xarray gives masked or packed values, if that is a float."""
    if scale is None and offset is None:
        return _SINGLE if stored.itemsize <= (4 if stored.kind == "f" else 2) else _DOUBLE
    if scale is None or scale.dtype != _SINGLE or stored == _DOUBLE:
        return _DOUBLE
    if offset is None:
        return _SINGLE
    is_wide = stored.kind in "iu" and stored.itemsize >= 4
    return _SINGLE if offset.dtype == _SINGLE and not is_wide else _DOUBLE


def _with_arithmetic(packing: Packing, scale: Any, offset: Any, may_narrow: bool) -> Packing:
    """Choose how to unpack, so that 3 tenths are the float that is written 0.3.

    ``3 * 0.1`` is greater than that, and would exceed a threshold that it equals. ``3 / 10`` is
    rounded once, to the nearest float.
    """
    scale, offset = (np.float64(1) if scale is None else scale), offset or np.float64(0)
    packing = replace(packing, scale=float(scale), offset=float(offset))
    if packing.stored.kind not in "iu":
        return packing
    packing = replace(packing, step=abs(float(scale)))
    bound = 2 ** (8 * packing.stored.itemsize)
    largest = bound if packing.stored.kind == "u" else bound // 2

    def fits(scale: Fraction, offset: Fraction, bits: int) -> bool:
        """Whether every value is a whole number of so many bits, times one fraction."""
        unit = math.lcm(scale.denominator, offset.denominator)
        return (largest * abs(scale) + abs(offset)) * unit <= 2**bits

    if fits(Fraction(packing.scale), Fraction(packing.offset), 24):
        # Every value is exactly a float32, which takes half the memory and half the time.
        return replace(packing, dtype=_SINGLE, arithmetic=_SINGLE) if may_narrow else packing
    # Tools that copy attributes widen a float32, so that 0.1 becomes 0.10000000149011612.
    with np.errstate(over="ignore"):
        was_single = all(float(np.float32(one)) == float(one) for one in (scale, offset))
    written = [Decimal(str(np.float32(one) if was_single else one)) for one in (scale, offset)]
    exact_scale, exact_offset = map(Fraction, written)
    divisor = math.lcm(exact_scale.denominator, exact_offset.denominator)
    is_decimal = len(written[0].normalize().as_tuple().digits) <= _DECIMAL_DIGITS
    # Offsets that were worked out from the data have endless digits, and so a vast divisor.
    if not is_decimal or divisor > 10**12 or abs(exact_offset) * divisor > 2**40:
        return packing
    is_single = (
        packing.dtype == _SINGLE and divisor <= 2**24 and fits(exact_scale, exact_offset, 24)
    )
    return replace(
        packing,
        scale=float(exact_scale * divisor),
        offset=float(exact_offset * divisor),
        divisor=float(divisor),
        arithmetic=_SINGLE if is_single else _DOUBLE,
    )


def _valid_range(variable: StoredVariable, stored: np.dtype, scale: Any, offset: Any) -> list[Any]:
    """The least and the greatest valid stored number, or None for either."""
    limits = _limits(variable.attrs)
    stated = [limit.dtype for limit in limits if limit is not None]
    # Against CF, some files state the range of the unpacked values. Its type shows it: a float for
    # integers, or that of the packing and not of the stored floats.
    packed_as = [one.dtype for one in (scale, offset) if one is not None]
    is_unpacked = bool(stated and packed_as) and stated[0].kind == "f" and stated[0] != stored
    if is_unpacked and stored.kind == "f":
        is_unpacked = stated[0] in packed_as and variable.is_netcdf  # JSON keeps no types.
    if is_unpacked and scale != 0:
        factor, shift = float(1 if scale is None else scale), float(offset or 0)
        limits = [None if one is None else (float(one) - shift) / factor for one in limits]
        if stored.kind != "f":
            limits = [None if one is None else np.rint(one) for one in limits]
        if factor < 0:
            limits.reverse()
    elif stored.kind == "u":  # Stated in the signed type of the file, 65530 reads as -6.
        bound = 2 ** (8 * stored.itemsize)
        wraps = [one is not None and one.dtype.kind == "i" and one < 0 for one in limits]
        if wraps[1]:
            limits = [
                int(one) + bound if wrap else one for one, wrap in zip(limits, wraps, strict=True)
            ]
    if None not in limits:
        limits.sort()
    return [_limit_as_stored(one, stored, side) for one, side in zip(limits, (-1, 1), strict=True)]


def _limit_as_stored(limit: Any, stored: np.dtype, side: int) -> Any:
    """A lower (``side`` -1) or upper (1) limit, in a type that compares without a conversion."""
    if limit is None or np.isinf(limit):
        return None
    if stored.kind == "f":
        with np.errstate(over="ignore"):
            return stored.type(limit)
    if isinstance(limit, int | np.integer):
        return int(limit)
    return math.ceil(limit) if side < 0 else math.floor(limit)
