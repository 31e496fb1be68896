"""The user's units, and those that follow from them."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from numbers import Real
from typing import Any

from ..errors import InputError, suggestion, warn
from . import spelling
from .amounts import Amount, StatedUnit, stated
from .captions import HEAT, NEUTRAL, UNNAMED, WATER, Words
from .dimensions import BASES, COST, LENGTH, Dimension
from .spelling import Conversion, Symbols

# For each base, units of the dimensions that it may have, the likeliest first.
_LIKES = {"length": ("m",), "time": ("s",), "state": ("K", "m", ""), "power": ("W", "m³/s", "")}
CURRENCY = r"[$€£]|eur|usd"
ADD_UNITS = "Add a [units] table, even an empty one (in Python, units=Units())"


@dataclass(frozen=True)
class Units:
    """Those of bare numbers, formulas and results. `state` is "m" for a head, and `power` then such as "m^3/d"."""

    length: str = "m"
    time: str = "s"
    state: str = "°C"
    power: str = "W"

    def __post_init__(self) -> None:
        for base in BASES:
            _symbols(base, getattr(self, base))


class UnitSystem:
    """It is false, converts nothing and has empty labels if the user names no units."""

    def __init__(self, units: Units | Mapping[str, str] | None = None) -> None:
        if isinstance(units, Mapping):
            if unknown := [key for key in units if key not in BASES]:
                raise InputError(f"unknown key 'units.{unknown[0]}'. {suggestion(unknown[0], BASES)}")
            units = Units(**units)
        if not isinstance(units, Units | None):
            raise InputError('units must be given as Units(), or such as Units(length="mm").')
        self.named = asdict(units) if units else {}
        self._bases = {base: _symbols(base, text) for base, text in self.named.items()}

    def __bool__(self) -> bool:
        return bool(self.named)

    def __getitem__(self, dimension: Dimension | None) -> "Unit":
        """None stands for a sum of unlike things."""
        return Unit(self, dimension)

    @cached_property
    def words(self) -> Words:
        if not self:
            return UNNAMED
        state = spelling.spelled(self._bases["state"])
        if state == Units.state or spelling.conversion(state, "K", False):
            return HEAT
        return WATER if spelling.metres(state) else NEUTRAL

    @cached_property
    def has_two_times(self) -> bool:
        """Whether water's rates are for another time than the unit of time."""
        per = [symbol for symbol, exponent in self._bases.get("power", {}).items() if exponent == -1]
        return self.words is WATER and bool(per) and not set(per) & set(self._bases["time"])

    @property
    def metres(self) -> float:
        """In its unit of length."""
        return spelling.metres(self[LENGTH].label) or math.nan

    def label(self, dimension: Dimension) -> str:
        if not self:
            return ""
        product = defaultdict[str, float](float)
        for base in ("power", "time", "length", "state"):
            for symbol, exponent in self._bases[base].items():
                is_kelvin = symbol == "°C" and not dimension.is_level
                product["K" if is_kelvin else symbol] += exponent * getattr(dimension, base)
        if product["W"] == product["s"] == 1:
            product = defaultdict(float, {"J": 1, **product, "W": 0, "s": 0})
        return spelling.spelled(product)

    def warn_of_doubts(self) -> None:
        if self.words is WATER and spelling.conversion(self.named["power"], "W", False):
            warn(f'units.state is a head, but units.power is {self.named["power"]}. For wells, set power = "m^3/d".')
        if (
            self.words is HEAT
            and (power := self.named["power"]) != Units.power
            and spelling.conversion(power, "m³/s", False)
        ):
            warn(f'units.power is a flow, but units.state is {self.named["state"]}. For a head, set state = "m".')


@dataclass(frozen=True)
class Unit:
    """The one that is due in some place."""

    system: UnitSystem
    dimension: Dimension | None
    money: Dimension = COST
    """What a currency stands for: the dimension of the cost."""

    @cached_property
    def label(self) -> str:
        return self.system.label(self.dimension) if self.dimension else ""

    def after(self, figure: str) -> str:
        return f"{figure} {self.label}".rstrip()

    def converted(self, key: str, value: Any) -> Any:
        """A bare number for one with a unit. All else stays as it is."""
        value = stated(value)
        if isinstance(value, Amount):
            return self.conversion(key, value.unit)(value)
        if self._hides_another_time and not (value is None or (isinstance(value, Real) and value == 0)):
            warn(
                f"{key} has no unit, so it is in {self.label}, as follows from units.power, although units.time is "
                f"{self.system.named['time']}. Give a number its unit, or set units.time to that of the rates."
            )
        return value

    @cached_property
    def _hides_another_time(self) -> bool:
        """With rates in m³/d, a hydraulic conductivity is in m/d, whatever the unit of time."""
        due = self.dimension
        return bool(due and due.power == 1 and due.length < 0 and not due.time and self.system.has_two_times)

    def conversion(self, key: str, unit: StatedUnit) -> Conversion:
        key = unit.header or key
        product = " If t is the time, write the product with *, as in 2*t." * (unit.text == "t")
        if not self.system:
            if unit.header:
                return Conversion()
            raise InputError(
                f"{key} has the unit {unit.text!r}, but units are not converted yet. {ADD_UNITS}.{product}"
            )
        if self.dimension is None:
            raise InputError(f"{key} can have no unit, since the actuators' amplitudes have unlike ones.")
        # Whatever a price is counted in is the unit of the cost.
        text = re.sub(rf"(?i)^(?:{CURRENCY})(?= */)", f"({self.system.label(self.money)})", unit.text)
        if re.fullmatch(rf"(?i){CURRENCY}", text) and self.dimension.state == COST.state:
            return Conversion()
        if (found := spelling.conversion(text, self.label, self.dimension.is_level)) is not None:
            return found
        fault = "has the wrong dimension" if spelling.is_known(unit.text) else "is not known"
        is_through_thickness = self.dimension.length in (-1, -3) and spelling.conversion(
            text, self.system.label(self.dimension * LENGTH), False
        )
        mend = " If it is for a plane body's whole thickness, divide it by that." * bool(is_through_thickness)
        if text != unit.text and self.money.time:
            raise InputError(f"{key}: the unit {unit.text!r} does not fit. In time a price is such as €/kWh or €/m³.")
        due = self._in_words(self.dimension)
        raise InputError(f"{key}: the unit {unit.text!r} {fault}. Due is {due}.{mend}{product}")

    def _in_words(self, dimension: Dimension) -> str:
        if not any(dimension.exponents.values()):
            return "a pure number"
        words = self.system.words
        names = {"power": words.power, "time": "time", "length": "length", "state": words.state}
        spelt = spelling.spelled({name: getattr(dimension, base) for base, name in names.items()}).replace(" ", " × ")
        if spelt == words.state and not dimension.is_level:
            spelt = f"difference of {spelt}"
        return f"a {spelt}, such as {self.label}" if self.label else "a pure number"


def warn_if_bare_beside(found: Collection[StatedUnit | None], due: Unit) -> None:
    """Of like columns, if some state no unit and another states one that is not the problem's."""
    for unit in filter(None, found) if None in found else ():
        if unit.header and due.conversion("", unit) != Conversion():
            warn(
                f"{unit.header} is in {unit.text}, but a like column states no unit, and is taken to be in {due.label}."
            )
            return


def _symbols(base: str, text: object) -> Symbols:
    default = getattr(Units, base)
    if text == default or (base, text) == ("length", "mm"):
        return {str(text): 1}
    found = spelling.symbols(text, _LIKES[base]) if isinstance(text, str) else None
    is_energy = base == "power" and found and spelling.conversion(str(text), "J", False)
    if not found or is_energy or any(symbol.startswith("Δ") for symbol in found):
        raise InputError(f'units.{base} must be a unit of {base}, such as "{default}"; it is {text!r}.')
    return found
