"""Units as engineers spell them, read by Pint.

"W/mK" is to Pint a watt per millikelvin, and "C" a coulomb. So a text has several readings, the literal one first,
and the dimension that is due chooses among them.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

Symbols = Mapping[str, float]
"""A unit as the exponent of each symbol."""

_LONGEST = 80
_METRES = {"m": 1.0, "mm": 1e-3}
_HABITS: dict[str, Any] = {
    r"\b[Cc]\b": "degC",
    r"\b[Ff]\b": "degF",
    r"(?<=[/(])([cm]?m)([KkC])\b": lambda own: own[1] + (" degC" if own[2] == "C" else " K"),
    r"^Wm\b": "W m",
    r"\bk\b": "K",
    r"\bw\b": "W",
    r"\by\b": "year",
    r"\bkw\b": "kW",
    r"\bbtu\b": "Btu",
    r"\bMMBtu\b": "megaBtu",
    r"\bmils?\b": "thou",
    r"\bgpm\b": "(gal/min)",
    r"\bgpd\b": "(gal/d)",
    r"\bMGD\b": "(Mgal/d)",
    r"\blps\b": "(l/s)",
    r"\bcfs\b": "(ft**3/s)",
    r"\bcfm\b": "(ft**3/min)",
    r"\b(m|ft) ?(a ?s ?l|a ?m ?s ?l|aod|ahd|nn|nhn|nap)\b": r"\1",
}
# To some trades the M or m of these is a million or a thousand of the whole. Barrels and Calories differ between
# trades too, and decibels do not scale.
_TRAPS = re.compile(r"\bMm\b|\bMM\*\*3 /|\b[Mm](?:Btu|BTU)|\bmgal|(?i:\bbbl|barrel)|\bCal\b|\bdB|decibel")
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Conversion(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: float) -> float:
        """To 14 digits, so that 302 °F is 150 °C and not a hair more."""
        exact = float(value) * self.factor + self.offset
        if self == (1, 0) or not exact or not math.isfinite(exact):
            return exact
        return round(exact, 13 - math.floor(math.log10(max(abs(exact), 300 * bool(self.offset))))) + 0.0


def is_known(text: str) -> bool:
    return any(True for _ in _readings(text))


@functools.lru_cache(1000)
def conversion(text: str, due: str, is_level: bool) -> Conversion | None:
    """None if no reading of the text has the dimension of `due`."""
    if text == due:
        return Conversion()
    if text in _METRES and due in _METRES:
        return Conversion(_METRES[text] / _METRES[due])
    quantity, wanted = _registry().Quantity, _registry().parse_units(due)
    for unit in _readings(text):
        if unit.dimensionality == wanted.dimensionality and not (is_level and "delta_" in format(unit, "D")):
            own, other = (quantity(1.0, each) - quantity(0.0, each) for each in (unit, wanted))
            offset = quantity(0.0, unit).m_as(wanted) if is_level else 0.0
            return Conversion(float(own.m_as(other.units)), float(offset))
    return None


def dimensionality(text: str) -> list[float] | None:
    """Its powers of length, time, temperature and mass, in the likeliest reading that has no others."""
    names = ("[length]", "[time]", "[temperature]", "[mass]")
    found = [unit for unit in _readings(text) if set(unit.dimensionality) <= set(names)]
    found.sort(key=lambda unit: any(word in format(unit, "D") for word in ("millikelvin", "boltzmann")))
    return [float(found[0].dimensionality.get(name, 0)) for name in names] if found else None


def has_offset(text: str, due: str) -> bool:
    """Whether it is a scale of temperature that does not start at absolute zero, and `due` is one of temperature."""
    found = conversion(text, "K", True)
    return bool(found and found.offset and conversion(text, due, True))


def metres(text: str) -> float | None:
    """None unless it is a unit of length."""
    found = conversion(text, "m", False)
    return found and found(1.0)


def symbols(text: str, likes: tuple[str, ...]) -> Symbols | None:
    """Of the first reading with the dimension of one of these units; "" stands for any."""
    for like in likes:
        for unit in _readings(text):
            if not like or unit.dimensionality == _registry().parse_units(like).dimensionality:
                items = _registry().Quantity(1, unit).unit_items()
                return {name if name == "thou" else _registry().get_symbol(name): float(power) for name, power in items}
    return None


def spelled(unit: Symbols) -> str:
    """Such as W/(m² K)."""

    def power(symbol: str, exponent: float) -> str:
        raised = f"{exponent:g}".translate(_RAISED) if exponent == int(exponent) else f"^{exponent:g}"
        return symbol + raised * (exponent != 1)

    above, below = ([power(s, abs(exponent)) for s, exponent in unit.items() if exponent * way > 0] for way in (1, -1))
    if not below:
        return " ".join(above)
    return f"{' '.join(above) or 1}/" + (f"({' '.join(below)})" if len(below) > 1 else below[0])


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _readings(text: str) -> Iterator[Any]:
    if not (tidy := _tidied(text)):
        return
    for cased in dict.fromkeys((tidy, re.sub(r"(?!deg)\b\w+", _lowered, tidy))):
        habitual = cased
        for habit, meaning in _HABITS.items():
            habitual = re.sub(habit, meaning, habitual)
        for spelling in dict.fromkeys((cased, habitual)):
            above, *below = spelling.split("/")
            for grouped in dict.fromkeys((spelling, f"{above}/({' '.join(below)})" if below else spelling)):
                try:
                    yield _registry().parse_units(grouped)
                except Exception:  # Pint's parser has no one type of error
                    continue


def _lowered(word: re.Match[str]) -> str:
    """But a mega must not turn into a milli."""
    is_mega = re.fullmatch(r"M([A-Za-z]{1,2}|GD|gal|GAL|MBtu)", word[0]) and word[0].lower() not in ("mm", "min", "mil")
    return word[0] if is_mega else word[0].lower()


def _tidied(text: str) -> str | None:
    """In Pint's syntax. None for what is more than names and small powers, since Pint would work out 9**9**9."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).replace("−", "-").strip()
    text = {'"': "in", "''": "in", "'": "ft"}.get(text, text)
    text = re.sub(r"(?i)(?:°|\bdeg(?:rees?)?)[ .]*([cfr])(?![a-z])", lambda scale: f" deg{scale[1].upper()}", text)
    text = re.sub(r"(?i)(?:°|\bdeg(?:rees?)? ?)(?= ?(?:k|kelvin|celsius|fahrenheit)\b)", " ", text)
    text = re.sub(r"[·⋅∙×.]|(?<!\*)\*(?!\*)|-(?=[^\W\d]| deg)", " ", text)
    text = re.sub(r"(?<=[^\W\d]|\))\s*(?:\^|\*\*)?\s*(-?\d)(?!\d)", r"**\1 ", text)
    is_plain = re.fullmatch(r"(?:1(?= */))?(?:[^\W\d]|[ /()%]|(?<=[^ ])\*\*-?\d )+", text)
    return " ".join(text.split()) if is_plain and len(text) <= _LONGEST and not _TRAPS.search(text) else None
