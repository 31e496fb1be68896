"""Named numbers that any formula may use: known, known to within a deviation, or to be fitted."""

import keyword
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, suggestion, warn
from ..units import spelling
from ..units.amounts import Amount, StatedUnit, stated, unit_of
from ..units.inferring import Inferred, inferred
from ..units.spelling import Conversion
from ..units.system import UnitSystem
from ..value_checks import number
from .formula import RESERVED, constant

MAX_PARAMETERS, MAX_VARIED = 1000, 100
_BARE = Inferred(Conversion(), "", "")
# So many kelvin are hardly meant as a difference.
_A_TEMPERATURE = 200
_NEXT_TO_NOTHING = 3e-3
_FORMS = "Write { value = 400, uncertainty = 80 }, or { guess = 150, lower = 50, upper = 250 } to have it fitted."


@dataclass(frozen=True)
class Parameter:
    """A `value`, whose `uncertainty` is one standard deviation; or a `guess`, to be fitted between `lower` and `upper`.

    Each may have a unit, and the uncertainty may be a share, such as "20 %". `correlation` gives, by name, that
    with other uncertain parameters, as a fit reports it.
    """

    value: float | str | None = None
    _: KW_ONLY
    uncertainty: float | str | None = None
    correlation: Mapping[str, float] | None = None
    guess: float | str | None = None
    lower: float | str | None = None
    upper: float | str | None = None


@dataclass(frozen=True)
class Resolved:
    """In the problem's units."""

    name: str
    value: float
    uncertainty: float
    guess: float | None
    lower: float
    upper: float
    stated_unit: StatedUnit | None
    unit: Inferred
    correlation: Mapping[str, float]

    @property
    def is_fitted(self) -> bool:
        return self.guess is not None

    @property
    def is_varied(self) -> bool:
        return self.is_fitted or self.uncertainty > 0

    @property
    def is_a_factor(self) -> bool:
        """Whether it is fitted in its logarithm, in which a guess that is ten times off is near."""
        return self.lower >= 0 and (self.guess or 0) > 0 and self.upper > 2 * self.lower

    @property
    def shift(self) -> float:
        """Added before the logarithm is taken, so that a factor can reach 0."""
        return max(_NEXT_TO_NOTHING * (self.guess or 0) - self.lower, 0.0)

    @property
    def scale(self) -> float:
        """A change of it that is neither small nor large."""
        size = self.value + self.shift if self.is_a_factor else max(abs(self.value), abs(self.guess or 0))
        width = self.upper - self.lower if self.is_fitted else 10 * self.uncertainty
        return (
            max(min(size or math.inf, width), 1e-3 * size * (not self.is_fitted)) if size or width < math.inf else 1.0
        )


class Parameters:
    """Those of one model. Formulas ask it for their names, and it notes what they have asked for."""

    def __init__(self, listed: Mapping[str, Resolved]) -> None:
        self.by_name = listed
        self.used: set[str] = set()
        self.in_formulas: set[str] = set()
        """Those that do not stand alone, so that no place says which unit is due."""
        self.levels: set[str] = set()
        """Those that stand alone for a value of the state."""
        self.shaping: set[str] = set()
        """Those in formulas of the position or the time."""

    @classmethod
    def of(cls, given: Any, units: UnitSystem, levels: Collection[str] = ()) -> "Parameters":
        """`levels` are known to be values of the state, and no differences."""
        if not isinstance(given := {} if given is None else given, Mapping):
            raise InputError("parameters must be a table of names, such as h = 400.")
        if len(given) > MAX_PARAMETERS:
            raise InputError(f"there are {len(given):,} parameters; the limit is {MAX_PARAMETERS:,}.")
        found = cls(
            {
                _checked_name(name): _resolved(name, as_parameter(name, given[name]), units, name in levels)
                for name in given
            }
        )
        if len(found.varied) > MAX_VARIED:
            raise InputError(f"{len(found.varied)} parameters are fitted or uncertain; the limit is {MAX_VARIED}.")
        if np.linalg.eigvalsh(found.correlations).min(initial=0) < -1e-9:
            raise InputError("parameters: the correlations contradict each other. Give them with more digits.")
        return found

    @property
    def values(self) -> dict[str, float]:
        return {name: each.value for name, each in self.by_name.items()}

    @property
    def fitted(self) -> list[Resolved]:
        return [each for each in self.by_name.values() if each.is_fitted]

    @property
    def varied(self) -> list[Resolved]:
        """The fitted ones, then the uncertain ones."""
        return self.fitted + self.uncertain

    @property
    def uncertain(self) -> list[Resolved]:
        return [each for each in self.by_name.values() if each.uncertainty]

    @property
    def correlations(self) -> np.ndarray:
        """Between the uncertain ones."""
        places = {each.name: k for k, each in enumerate(self.uncertain)}
        matrix = np.eye(len(places))
        for own in self.by_name.values():
            for other, value in own.correlation.items():
                key = f"parameters.{own.name}.correlation.{other}"
                if other == own.name or not {own.name, other} <= places.keys():
                    raise InputError(f"{key}: a correlation is between two parameters that each have an uncertainty.")
                if matrix[pair := (places[own.name], places[other])] not in (0, value) or abs(value) > 1:
                    raise InputError(f"{key} must be one number from -1 to 1 for the pair.")
                matrix[pair] = matrix[pair[::-1]] = value
        return matrix

    def at(self, values: Mapping[str, float]) -> "Parameters":
        return Parameters({name: replace(own, value=values.get(name, own.value)) for name, own in self.by_name.items()})

    def __contains__(self, name: str) -> bool:
        return name in self.by_name

    def names(self) -> list[str]:
        return list(self.by_name)

    def alone(self, name: str) -> float:
        """With its unit, for the place in which it stands to check and convert."""
        own = self.by_name[name]
        if not own.stated_unit:
            return own.value
        factor, offset = own.unit.conversion
        return Amount((own.value - offset) / factor, own.stated_unit)

    def number(self, name: str) -> float:
        own = self.by_name[name]
        if own.unit.doubt:
            raise InputError(
                f"parameters.{name} is in {own.unit.label}, which a formula cannot take, since {own.unit.doubt}. Give "
                "it as a bare number, or let it stand alone."
            )
        self.in_formulas.add(name)
        return own.value

    def knob(self, name: str) -> Any:
        self.number(name)
        return self._knobs[name]

    def knob_alone(self, name: str, value: float) -> Any:
        """For the value that it has in one place."""
        from .knobs import Knob

        return Knob(value, name=name)

    def warn_of_doubts(self, units: UnitSystem) -> None:
        for name, own in self.by_name.items():
            if name not in self.used and own.is_fitted:
                raise InputError(f'parameters.{name} is to be fitted, but no formula uses it. Write it as "{name}".')
            if name not in self.used:
                warn(f"parameters.{name} is used by no formula.")
            is_kelvin = own.stated_unit and spelling.conversion(own.stated_unit.text, "K", True) == Conversion()
            is_a_difference = not own.unit.conversion.offset
            if (
                is_kelvin
                and name in self.in_formulas
                and units.named["state"] != "K"
                and is_a_difference
                and own.value >= _A_TEMPERATURE
            ):
                warn(f"parameters.{name} is in K, so a formula takes it as a difference. Give a temperature in °C.")

    @cached_property
    def _knobs(self) -> dict[str, Any]:
        """All at once, so that their order in a form is always the same."""
        return {name: self.knob_alone(name, value) for name, value in self.values.items()}


def as_parameter(name: str, given: Any) -> Parameter:
    if not isinstance(given, Mapping):
        return given if isinstance(given, Parameter) else Parameter(given)
    keys = [each.name for each in fields(Parameter)]
    if unknown := [key for key in given if key not in keys]:
        raise InputError(f"unknown key 'parameters.{name}.{unknown[0]}'. {suggestion(unknown[0], keys)}")
    return Parameter(**given)


def overridden(given: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """With other values, or other guesses."""
    changed = dict(given)
    for name, value in values.items():
        if name not in given:
            known = suggestion(name, given) if given else "The problem has no [parameters]."
            raise InputError(f"there is no parameter {name!r} to set. {known}")
        own = as_parameter(name, given[name])
        if isinstance(value, Mapping | Parameter):
            changed[name] = value
        else:
            changed[name] = replace(own, value=value) if own.guess is None else replace(own, guess=value)
    return changed


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(f"parameters: {name!r} is no name for a formula. Use letters a to z, digits and _.")
    if name in RESERVED or keyword.iskeyword(name):
        meaning = RESERVED.get(name, "a word of the formulas' syntax")
        raise InputError(
            f"parameters.{name}: in a formula, {name} is {meaning}. Choose another name, such as {name}_1."
        )
    return name


def _resolved(name: str, given: Parameter, units: UnitSystem, is_a_level: bool) -> Resolved:
    key, is_fitted = f"parameters.{name}", given.guess is not None
    if is_fitted == (given.value is not None):
        raise InputError(f"{key} needs either a value or a guess. {_FORMS}")
    if stray := [
        own
        for own in (("uncertainty", "correlation") if is_fitted else ("lower", "upper"))
        if getattr(given, own) is not None
    ]:
        raise InputError(f"{key}.{stray[0]} does not go with a {'guess' if is_fitted else 'value'}. {_FORMS}")
    if not isinstance(pairs := given.correlation or {}, Mapping):
        raise InputError(f"{key}.correlation must name the other parameter, as in correlation = {{ k = -0.8 }}.")
    correlation = {other: number(f"{key}.correlation.{other}", value) for other, value in pairs.items()}
    absent = {"lower": -math.inf, "upper": math.inf}
    numbers = {
        own: constant(f"{key}.{own}".removesuffix(".value"), entry)
        for own, entry in vars(replace(given, correlation=None)).items()
        if entry is not None and not (isinstance(stated(entry), float) and stated(entry) == absent.get(own))
    }
    first = numbers["guess" if is_fitted else "value"]
    is_share = (own := unit_of(numbers.get("uncertainty"))) and own.text == "%" and unit_of(first) != own
    share = float(numbers.pop("uncertainty")) / 100 if is_share else 0.0
    stated_unit = next(filter(None, map(unit_of, (first, *numbers.values()))), None)
    scales = filter(None, (unit_of(entry) for own, entry in numbers.items() if own != "uncertainty"))
    is_a_level = is_a_level or any(spelling.has_offset(each.text, "K") for each in scales)
    unit = inferred(key, stated_unit, units, is_a_level) if stated_unit else _BARE
    bare = [own for own, entry in numbers.items() if entry and not unit_of(entry)]
    if bare and unit.doubt:
        raise InputError(f"{key}.{bare[0]} needs a unit too, such as {unit.label}, since {unit.doubt}.")
    if bare and stated_unit and unit.conversion != Conversion():
        warn(f"{key}.{bare[0]} has no unit, so it is in {unit.label or 'none'}, and not in {stated_unit.text}.")

    def converted(own: str, absent: float) -> float:
        if not (text := unit_of(entry := numbers.get(own, absent))):
            return entry
        is_level = is_a_level and own != "uncertainty"
        if (conversion := spelling.conversion(text.text, unit.label, is_level)) is None:
            raise InputError(f"{key}: its {own} is in {text.text}, which does not go with {unit.label or 'no unit'}.")
        return number(f"{key}.{own}", conversion(entry))

    value = converted("guess" if is_fitted else "value", 0.0)
    if share and unit.label != unit.difference_label:
        raise InputError(f"{key}.uncertainty: a share of a temperature has no meaning. Give it in K.")
    uncertainty, (lower, upper) = (
        share * abs(value) or converted("uncertainty", 0.0),
        map(converted, *zip(*absent.items(), strict=True)),
    )
    if uncertainty < 0:
        raise InputError(f"{key}.uncertainty is negative. Give one standard deviation.")
    if not lower < upper:
        raise InputError(f"{key}: lower ({lower:.12g}) must be less than upper ({upper:.12g}).")
    if not lower <= value <= upper:
        raise InputError(
            f"{key}: the guess, {value:.12g}, must lie between lower ({lower:.12g}) and upper ({upper:.12g})."
        )
    return Resolved(
        name, value, uncertainty, value if is_fitted else None, lower, upper, stated_unit, unit, correlation
    )
