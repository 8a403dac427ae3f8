"""Compare ``units`` attributes, and tell how values in one become values in another."""

from __future__ import annotations

import math
import re
import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xwscore.labels.unit_parser import Unit, parse_units, si

_NOT_STATED = {"", "-", "~", "?", "unknown", "none", "n/a", "unitless", "dimensionless", "numeric"}
_WATER_DENSITY = si(1000.0, kg=1, m=-3)
_GRAVITY = si(9.80665, m=1, s=-2)  # The standard value, which defines the geopotential metre.
_AMOUNTS_OF_WATER = [unit.powers for unit in (si(m=1), si(m=1, s=-1), si(m=3), si(m=3, s=-1))]
_DECIMALS = 9  # More than any reading has.
_ROUNDING = 1e-13  # What some hundreds of additions can lose, in double precision.
_PER_TIME = re.compile(
    r"(?P<amount>.+?)(?:(?:\s*/\s*|\s+per\s+)(?:\(?\d+\s*)?[a-z]+\)?|[\s.*]+[a-z]+(?:\^|\*\*)?-1)",
    re.IGNORECASE,
)


class UnitsWarning(UserWarning):
    """Two arrays that are scored together state different units."""


@dataclass(frozen=True)
class Conversion:
    """New values are ``values * scale + offset``."""

    scale: float = 1.0
    offset: float = 0.0
    keeps_decimals: bool = field(default=False, compare=False)
    """Whether a reading comes out as the decimal that it equals. A user's own scale is plain."""

    def is_close(self, other: Conversion) -> bool:
        """Whether two are the same, to the digits with which people write them."""
        same_scale = math.isclose(self.scale, other.scale, rel_tol=1e-6)
        return same_scale and math.isclose(self.offset, other.offset, abs_tol=1e-6)

    def __call__(self, values: Any) -> Any:
        """The converted values of an array. Single precision stays single."""
        if self == Conversion():
            return values
        is_single = values.dtype == np.float32
        if self.keeps_decimals and is_single and self.scale == 1:
            # Both are then rounded alike, so that 273.15 K is exactly 0 degC, and no frost.
            return values + np.float32(self.offset)
        converted = values.astype(np.float64) * self.scale + self.offset
        if self.keeps_decimals and (self.offset or not is_single):
            converted = as_decimals(converted, abs(self.offset))
        return converted.astype(np.float32) if is_single else converted


def as_decimals(values: Any, size: float = 0.0) -> Any:
    """Doubles as the short decimals from which only the rounding of arithmetic parts them.

    Readings often equal a threshold, and 0.1 + 0.2 mm must not exceed 0.3 mm. ``size`` is that
    of a term which has cancelled.
    """
    with np.errstate(invalid="ignore", over="ignore"):  # Infinities stay as they are.
        short = np.round(values, _DECIMALS)
        is_near = abs(short - values) <= _ROUNDING * (abs(values) + size)
    return np.where(is_near, short, values)


def stated_units(units: object) -> str | None:
    """A ``units`` attribute as text, or None if it is absent or a placeholder."""
    is_stated = units is not None and str(units).strip().lower() not in _NOT_STATED
    return str(units) if is_stated else None


def can_compare(first: str, second: str) -> bool:
    """Whether two units are spelt alike, or both are understood."""
    return _spelt_alike(first, second) or None not in (parse_units(first), parse_units(second))


def conversion(source: str, target: str) -> Conversion | None:
    """The way from one unit to another, or None if there is none that is known.

    A depth of water equals its mass on an area, so ``kg m-2`` is ``mm``.
    """
    if _spelt_alike(source, target):
        return Conversion()
    one, other = parse_units(source), parse_units(target)
    if one is None or other is None:
        return None
    if one.powers != other.powers:
        one, other = _as_kind_of(one, source, other), _as_kind_of(other, target, one)
    if one.powers != other.powers or _are_unlike_ratios(one, other):
        return None
    scale, offset = one.size / other.size, (one.offset - other.offset) / other.size
    return Conversion(_decimal(scale), _decimal(offset), keeps_decimals=True)


def _decimal(number: float) -> float:
    """A short decimal without what binary fractions add, so that m to mm is exactly 1000."""
    short = float(f"{number:.10g}")
    return short if math.isclose(short, number, rel_tol=1e-14) else number


def _as_kind_of(unit: Unit, text: str, other: Unit) -> Unit:
    """A depth of water as a mass, or a geopotential height as a geopotential, if ``other`` is."""
    if unit.powers in _AMOUNTS_OF_WATER and (unit * _WATER_DENSITY).powers == other.powers:
        return unit * _WATER_DENSITY
    is_height = text.strip().lower().startswith(("gp", "geopotential"))
    return unit * _GRAVITY if is_height and (unit * _GRAVITY).powers == other.powers else unit


def _are_unlike_ratios(one: Unit, other: Unit) -> bool:
    """Whether one is a share by mass and the other by volume or by number."""
    are_ratios = not one.powers and one.ratio_of and other.ratio_of
    return bool(are_ratios) and ("kg" in one.ratio_of) != ("kg" in other.ratio_of)


def _spelt_alike(first: str, second: str) -> bool:
    if first.split() == second.split():
        return True
    # Case tells mW from MW, but not psu from PSU.
    return first.lower() == second.lower() and None in (parse_units(first), parse_units(second))


def units_differ(first: object, second: object) -> bool:
    """Whether both units are understood and are not the same."""
    one, other = stated_units(first), stated_units(second)
    if one is None or other is None or not can_compare(one, other):
        return False
    found = conversion(one, other)
    return found is None or not found.is_close(Conversion())


def units_in_doubt(first: object, second: object) -> bool:
    """Whether both units are stated, in two spellings that cannot be compared."""
    one, other = stated_units(first), stated_units(second)
    return one is not None and other is not None and not can_compare(one, other)


def is_depth(units: object) -> bool:
    """Whether the units are those of an amount of rain."""
    text = stated_units(units)
    return text is not None and conversion(text, "mm") is not None


def amount_of_rate(units: object) -> tuple[str, float] | None:
    """For a rate: the units of what it adds up to, and the seconds in which 1 adds up to 1.

    ``mm/day`` gives ``mm`` and 86400. Units that are no rate give None.
    """
    text = (stated_units(units) or "").strip()
    per_time = _PER_TIME.fullmatch(text)
    for amount in ([per_time["amount"]] if per_time else []) + ["J m-2", "kg m-2"]:
        if text and (found := conversion(f"({amount})/s", text)):
            return amount, found.scale
    return None


def raise_units(units: str | None, power: float) -> str | None:
    """``units`` to a power, or None where they are unknown."""
    if power == 0:
        return "1"
    if units is None or power == 1 or units == "1":
        return units
    # UDUNITS has no fractional powers. It refuses mm^(0.5), but would read mm^0.5 as the number 5.
    exponent = f"{power:g}" if power == int(power) else f"({power:g})"
    return f"{units if units.isalpha() else f'({units})'}^{exponent}"


def without_pint(array: xr.DataArray) -> xr.DataArray:
    """An array of pint quantities as plain numbers with a ``units`` attribute. Others stay."""
    pint = sys.modules.get("pint")
    # The public `data` would read a lazily opened file.
    if pint is None or not isinstance(quantity := array.variable._data, pint.Quantity):
        return array
    units = format(quantity.units, "~C") or "1"
    return array.copy(data=quantity.magnitude).assign_attrs(units=units.replace("Δ", ""))
