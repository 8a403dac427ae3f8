"""Tell when two ``units`` attributes clearly differ. Nothing is ever converted."""

from __future__ import annotations

import math
import re
from collections import Counter

# Spellings, then the size in base units and the powers of those. The temperature scales count as
# different bases, since they differ by an offset.
_KNOWN: list[tuple[str, float, dict[str, int]]] = [
    ("k kelvin kelvins degk degreek degreesk degreeskelvin", 1, {"K": 1}),
    ("c celsius degc degreec degreesc degreecelsius degreescelsius degcelsius", 1, {"degC": 1}),
    ("f fahrenheit degf degreef degreesf degreefahrenheit degreesfahrenheit", 1, {"degF": 1}),
    ("m meter meters metre metres gpm", 1, {"m": 1}),
    ("mm millimeter millimeters millimetre millimetres", 1e-3, {"m": 1}),
    ("cm centimeter centimeters centimetre centimetres", 1e-2, {"m": 1}),
    ("dam", 10, {"m": 1}),
    ("km kilometer kilometers kilometre kilometres", 1e3, {"m": 1}),
    ("in inch inches", 0.0254, {"m": 1}),
    ("ft foot feet", 0.3048, {"m": 1}),
    ("s sec second seconds", 1, {"s": 1}),
    ("min minute minutes", 60, {"s": 1}),
    ("h hr hour hours", 3600, {"s": 1}),
    ("d day days", 86400, {"s": 1}),
    ("month months", 2629746, {"s": 1}),
    ("yr year years", 31556952, {"s": 1}),
    ("kg kilogram kilograms", 1, {"kg": 1}),
    ("g gram grams", 1e-3, {"kg": 1}),
    ("pa pascal pascals", 1, {"kg": 1, "m": -1, "s": -2}),
    ("hpa hectopascal hectopascals mb mbar millibar millibars", 100, {"kg": 1, "m": -1, "s": -2}),
    ("kpa", 1e3, {"kg": 1, "m": -1, "s": -2}),
    ("j joule joules", 1, {"kg": 1, "m": 2, "s": -2}),
    ("w watt watts", 1, {"kg": 1, "m": 2, "s": -3}),
    ("kt kts kn knot knots", 1852 / 3600, {"m": 1, "s": -1}),
    ("mph", 0.44704, {"m": 1, "s": -1}),
    ("% percent", 0.01, {}),
    ("1 fraction", 1, {}),
]
_UNITS = {name: (size, bases) for names, size, bases in _KNOWN for name in names.split()}
_FACTOR = re.compile(r"(/?)\s*([a-z%]+|1)([+-]?\d+)?[\s.*]*")
_WATER_DENSITY = 1000.0


def units_differ(first: object, second: object) -> bool:
    """Whether both units are understood and are not the same.

    A depth of water equals its mass on an area: ``mm`` does not differ from ``kg m-2``.
    """
    if not isinstance(first, str) or not isinstance(second, str) or first == second:
        return False
    one, other = _parse(first), _parse(second)
    if one is None or other is None:
        return False
    return one[1] != other[1] or not math.isclose(one[0], other[0], rel_tol=1e-6)


def raise_units(units: str | None, power: float) -> str | None:
    """``units`` to a power, in UDUNITS spelling, or None where they are unknown."""
    if power == 0:
        return "1"
    if units is None or power == 1 or units == "1":
        return units
    return f"{units if units.isalpha() else f'({units})'}^{power:g}"


def _parse(units: str) -> tuple[float, dict[str, int]] | None:
    text = units.lower().strip().removesuffix(" of water equivalent")
    text = re.sub(r"\*\*|\^|_", "", text).replace("°", "deg").replace(" per ", "/")
    text = re.sub(r"\b(deg|degrees?) ", r"\1", text)
    factors = _FACTOR.findall(text)
    if not factors or _FACTOR.sub("", text) or any(name not in _UNITS for _, name, _ in factors):
        return None
    size = 1.0
    powers: Counter[str] = Counter()
    for divides, name, exponent in factors:
        power = int(exponent or 1) * (-1 if divides else 1)
        size *= _UNITS[name][0] ** power
        powers.update({base: power * times for base, times in _UNITS[name][1].items()})
    mass = powers.pop("kg", 0)
    powers["m"] += 3 * mass
    return size / _WATER_DENSITY**mass, {base: power for base, power in powers.items() if power}
