"""Read a ``units`` attribute: the grammar of UDUNITS, and the spellings of weather.

Common names are in a table. Any other is looked up in pint, whose registry takes most of a
second to load, and which cannot read products such as ``kg m-2`` itself.
"""

from __future__ import annotations

import functools
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

Powers = frozenset[tuple[str, float]]


@dataclass(frozen=True)
class Unit:
    """A value in this unit is ``value * size + offset`` in SI units."""

    size: float
    powers: Powers = frozenset()
    """The power of each SI base unit."""
    offset: float = 0.0
    ratio_of: frozenset[str] = frozenset()
    """The base units that cancelled, which tell ``kg kg-1`` from ``mol mol-1``."""

    def __mul__(self, other: Unit) -> Unit:
        """The product. It has no offset, since a temperature in it is a difference."""
        ours, theirs = dict(self.powers), dict(other.powers)
        powers = {base: ours.get(base, 0) + theirs.get(base, 0) for base in {*ours, *theirs}}
        cancelled = {base for base, power in powers.items() if not power}
        return Unit(
            self.size * other.size,
            frozenset(pair for pair in powers.items() if pair[1]),
            ratio_of=self.ratio_of | other.ratio_of | cancelled,
        )

    def __pow__(self, power: float) -> Unit:
        powers = frozenset((base, power * own) for base, own in self.powers)
        return self if power == 1 else Unit(self.size**power, powers, ratio_of=self.ratio_of)


def si(size: float = 1.0, offset: float = 0.0, **powers: float) -> Unit:
    """A multiple of a product of SI base units."""
    return Unit(size, frozenset(powers.items()), offset)


_ZERO_CELSIUS = 273.15
_YEAR = 365.2425 * 86400
_BY_VOLUME = frozenset(["mol"])

# In lower case, and without a plural's s. These count before pint, for which C is a coulomb, mb
# a millibarn, and kt a kilotonne.
_SPELLINGS = {
    "k kelvin degk degkelvin": si(K=1),
    "c celsius centigrade degc degcelsius celsiusscale": si(1, _ZERO_CELSIUS, K=1),
    "f fahrenheit degf degfahrenheit": si(5 / 9, _ZERO_CELSIUS - 32 * 5 / 9, K=1),
    "m meter metre gpm": si(m=1),
    "mm millimeter millimetre": si(1e-3, m=1),
    "cm centimeter centimetre": si(1e-2, m=1),
    "dam gpdm gpdam": si(10, m=1),
    "km kilometer kilometre": si(1e3, m=1),
    "in inch inches": si(0.0254, m=1),
    "ft foot feet": si(0.3048, m=1),
    "s sec second": si(s=1),
    "min minute": si(60, s=1),
    "h hr hour": si(3600, s=1),
    "d day": si(86400, s=1),
    "mon month": si(_YEAR / 12, s=1),
    "yr year": si(_YEAR, s=1),
    "kg kilogram": si(kg=1),
    "g gram": si(1e-3, kg=1),
    "pa pascal": si(kg=1, m=-1, s=-2),
    "hpa hectopascal mb mbar millibar": si(100, kg=1, m=-1, s=-2),
    "kpa": si(1e3, kg=1, m=-1, s=-2),
    "j joule": si(kg=1, m=2, s=-2),
    "w watt": si(kg=1, m=2, s=-3),
    "mps": si(m=1, s=-1),
    "kt kts kn knot": si(1852 / 3600, m=1, s=-1),
    "kph kmh kmph": si(1 / 3.6, m=1, s=-1),
    "mph": si(0.44704, m=1, s=-1),
    "cumec cms": si(m=3, s=-1),
    "cfs cusec": si(0.3048**3, m=3, s=-1),
    "sv sverdrup": si(1e6, m=3, s=-1),
    "deg degtrue degt degnorth degeast degn dege": si(0.017453292519943295, rad=1),
    "rad radian": si(rad=1),
    "fraction proportion count": si(),
    "% percent percentage pct": si(0.01),
    "okta octa": si(1 / 8),
    "tenth": si(0.1),
    "ppm": si(1e-6),
    "ppb": si(1e-9),
    "ppmv": Unit(1e-6, ratio_of=_BY_VOLUME),
    "ppbv": Unit(1e-9, ratio_of=_BY_VOLUME),
    "pptv": Unit(1e-12, ratio_of=_BY_VOLUME),
}
_NAMED = {name: unit for names, unit in _SPELLINGS.items() for name in names.split()}

_REWRITES = [
    (r"\s+of\s+water(\s+equivalent)?|\s+w\.?e\.?$", ""),
    (r"^\(?0\s*(-|\.\.|to)\s*1\)?$", "1"),
    (r"geopotential[ _]met(er|re)s?", "gpm"),
    (r"(\bdeg(ree)?s?|°)[ _]*(?=[a-z])(?!per\b)(?!\w+-\d)", "deg"),
    (r"\bdegrees?\b|°", "deg"),
    (r"\bper[ _]?cent\b", "%"),
    (r"[ _]per[ _]", "/"),
    (r"(?<=[a-z])_(?=[a-z])", ""),
    (r"\*\*", "^"),
    (r"\b(m|kg|w|j)(s(?=\^?-1)|m(?=\^?-[23]))", r"\1 \2"),  # ms-1 is no millisecond.
    (r"^tenths\s+of\s+", "0.1 "),
]
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_EXPONENT = r"\s*\^\s*[({]?\s*(?P<raised>[+-]?\d+(?:\.\d+)?)(?:(?<=\d)\s*[)}])?"
_FACTOR = re.compile(
    rf"[\s*·]*(?:\.(?!\d))?\s*(?P<divides>/)?\s*"
    rf"(?:\((?P<group>(?:[^()]|\([^()]*\))*)\)|(?P<number>{_NUMBER})|(?P<name>[^\W\d_]+|%))"
    rf"(?:{_EXPONENT}|(?P<attached>[+-]?\d+))?"
)
# pint reads any prefix on any unit, which makes of ppt a picopint. Only these take one here.
_PREFIXED = {"meter", "gram", "second", "pascal", "bar", "joule", "watt", "liter", "mole", "newton"}
_PREFIXED |= {"watt_hour", "metric_ton", "hertz", "becquerel"}
_BASES = {"meter": "m", "kilogram": "kg", "second": "s", "kelvin": "K", "mole": "mol"}


@functools.lru_cache(maxsize=256)
def parse_units(text: str) -> Unit | None:
    """The unit that a text spells, or None if it is not understood."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    return _product(text)


def _product(text: str) -> Unit | None:
    text, unit, position, divides = text.strip(), None, 0, False
    after_number = False
    while position < len(text):
        found = _FACTOR.match(text, position)
        if found is None or (factor := _factor(found)) is None:
            return None
        # mm/3 h and kg/m2s mean to divide by the time, although UDUNITS would multiply by it.
        belongs = after_number or text[position].isalpha()
        divides = bool(found["divides"]) or (divides and belongs)
        factor **= float(found["raised"] or found["attached"] or 1) * (-1 if divides else 1)
        if unit is None:
            unit = factor
        elif not unit.powers and not divides:  # Tenths of a degree keep the degree's zero.
            unit = Unit(**{**vars(unit * factor), "offset": factor.offset})
        else:
            unit *= factor
        position, after_number = found.end(), found["number"] is not None
    return unit


def _factor(found: re.Match[str]) -> Unit | None:
    if found["group"] is not None:
        return _product(found["group"])
    if found["number"] is not None:
        return si(float(found["number"])) if float(found["number"]) else None
    name = found["name"].lower()
    singular = name.removesuffix("s") if len(name) > 2 else name
    return _NAMED.get(name) or _NAMED.get(singular) or _from_pint(found["name"])


def _from_pint(name: str) -> Unit | None:
    registry = _registry()
    readings = registry.parse_unit_name(name) or registry.parse_unit_name(name.lower())
    if not any(not prefix or unit in _PREFIXED for prefix, unit, _ in readings):
        return None
    prefix, unit, _ = min(readings, key=lambda reading: len(reading[0]))
    zero, one, two = (registry.Quantity(x, prefix + unit).to_base_units() for x in (0.0, 1.0, 2.0))
    size = one.magnitude - zero.magnitude
    if abs(two.magnitude - one.magnitude - size) > 1e-9 * abs(size):
        return None  # Decibels and the like are no multiple of anything.
    powers = {_BASES.get(base, base): power for base, power in one.unit_items()}
    return Unit(size, frozenset(powers.items()), zero.magnitude)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
