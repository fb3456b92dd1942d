"""Units, as in `21.0 ℃` or `1.63 kW`, and how to bring a series to one of them."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rtident.parsing.values import NUMBER

# Only known units count, since "12B" is as likely a code and "1.2 beta" a version.
_PREFIXES = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "h": 2}
_PREFIXES |= {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_TAKE_PREFIXES = frozenset(
    {"W", "w", "Wh", "wh", "Wp", "VA", "VAh", "var", "VAr", "VAR", "varh", "V", "v", "A", "Ah"}
    | {"Hz", "Pa", "bar", "g", "l", "L", "m", "s", "J", "N", "Nm", "Ω", "ohm", "Ohm", "S", "Sv"}
    | {"B", "bit", "bps", "lx", "lm", "mol", "F", "H", "b"}
)
_PLAIN = frozenset(
    {"°C", "°F", "°", "C", "F", "K", "deg", "degC", "degF", "%", "%RH", "%rH", "RH", "‰", "pH"}
    | {"ppm", "ppb", "rpm", "RPM", "dB", "dBm", "dBA", "dB(A)", "psi", "PSI", "psig", "barg"}
    | {"atm", "Torr", "inHg", "mmHg", "m2", "m3", "Nm3", "cm2", "cm3", "t", "lb", "lbs", "gal"}
    | {"gpm", "GPM", "lpm", "LPM", "cfm", "CFM", "ft", "in", "mph", "kn", "kph", "lux", "Lux"}
    | {"NTU", "BTU", "hp", "VDC", "VAC", "Volt", "Volts", "Watt", "Watts", "Amps", "U", "1"}
)
_SECONDS = {"sec": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_NEVER_ALONE = ("U", "1", "H", "b")  # only as in U/min or mH
# Units of one kind of quantity: its name, and the factor and offset that give the first of them.
_KINDS = {
    **dict.fromkeys(("°C", "C", "degC"), ("temperature", 1.0, 0.0)),
    **dict.fromkeys(("°F", "F", "degF"), ("temperature", 5 / 9, -160 / 9)),
    "K": ("temperature", 1.0, -273.15),
    "Pa": ("pressure", 1.0, 0.0),
    "bar": ("pressure", 1e5, 0.0),
    **dict.fromkeys(("psi", "PSI"), ("pressure", 6894.757293168, 0.0)),
    "inHg": ("pressure", 3386.389, 0.0),
    "mmHg": ("pressure", 133.322387415, 0.0),
    **dict.fromkeys(("l", "L"), ("volume", 1.0, 0.0)),
    "m3": ("volume", 1000.0, 0.0),
    **dict.fromkeys(("W", "w", "Watt", "Watts"), ("power", 1.0, 0.0)),
    **dict.fromkeys(("Wh", "wh"), ("energy", 1.0, 0.0)),
}
_UNIT_NAME = re.compile(r"(eng(ineering)?)?units?(ofmeasure(ment)?)?|uom|einheit")
_QUANTITY = re.compile(rf"({NUMBER.pattern})\s*+([^\s\d.,+-].{{0,15}}|1/\w{{1,3}})")


class Unit(NamedTuple):
    base: str
    scale: float


def quantity(text: str) -> tuple[float, Unit] | None:
    """The number as it is written and its unit, if the text is those two.

    >>> quantity("21.0 ℃"), quantity("1.63kW"), quantity("1.2.3")
    ((21.0, Unit(base='°C', scale=1.0)), (1.63, Unit(base='W', scale=1000.0)), None)
    """
    found = _QUANTITY.fullmatch(text.strip())
    unit = known_unit(found[2]) if found else None
    return (float(found[1]), unit) if found and unit else None


def names_unit(plain_name: str) -> bool:
    """For the name of a column or a key, in lower case and without separators."""
    return _UNIT_NAME.fullmatch(plain_name) is not None


def unit_of(text: str) -> Unit:
    """One that is not known is a base of its own."""
    return known_unit(text) or Unit(text.strip(), 1.0)


def convertible(one: Unit, other: Unit) -> bool:
    return _kind(one)[0] == _kind(other)[0]


def converted(value: float, unit: Unit, to: Unit) -> float:
    """Rounded, so that 520 W is exactly 0.52 kW.

    >>> converted(520, unit_of("W"), unit_of("kW")), converted(212, unit_of("°F"), unit_of("C"))
    (0.52, 100.0)
    """
    if unit == to:
        return value
    (_, factor, offset), (_, new_factor, new_offset) = _kind(unit), _kind(to)
    return float(f"{(value * factor + (offset - new_offset)) / new_factor:.14g}")


def _kind(unit: Unit) -> tuple[str, float, float]:
    is_farad = unit.base == "F" and unit.scale != 1.0
    kind, factor, offset = (not is_farad and _KINDS.get(unit.base)) or (unit.base, 1.0, 0.0)
    return kind, factor * unit.scale, offset


@lru_cache(maxsize=256)
def known_unit(text: str) -> Unit | None:
    # NFKC spells ℃, ³ and the micro sign in one way each. º is a common stand-in for °.
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace(" ", "")
    above, slash, below = text.partition("/")
    top = _simple(above)
    if not slash or top is None:
        return top if above not in _NEVER_ALONE else None
    bottom = _simple(below) or (Unit(below, 1.0) if below.isalpha() else None)
    return Unit(f"{top.base}/{bottom.base}", top.scale / bottom.scale) if bottom else None


def _simple(text: str) -> Unit | None:
    if text in _PLAIN or text in _TAKE_PREFIXES:
        return Unit(text, 1.0)
    if text in _SECONDS:
        return Unit("s", _SECONDS[text])
    if text[:1] in _PREFIXES and text[1:] in _TAKE_PREFIXES:
        return Unit(text[1:], 10.0 ** _PREFIXES[text[0]])
    return None
