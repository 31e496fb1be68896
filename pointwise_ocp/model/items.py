"""Checks of what actuators and targets both have: a name, a place and bounds."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from ..errors import InputError
from ..units.amounts import are_comparable, stated, unit_of
from ..units.system import Unit
from .fields import holds_time, number_in_time

FAR = 1.2345e299
"""Stands for a bound that varies in time, where a number is due. It is one that no user writes."""


def label(key: str, name: object) -> str:
    if isinstance(name, bool) or not isinstance(name, str | Integral):
        raise InputError(f'{key}: name must be text, such as "heater 1".')
    return str(name)


def describe(key: str, name: str) -> str:
    return f"{key} {name!r}" if name else key


def listed(given: Any, kind: type) -> Any:
    """One alone counts as a list."""
    return [given] if isinstance(given, kind) else given


def parts(key: str, given: Any) -> Any:
    """A name, a tag or a tuple of them, which a later change to the user's list cannot reach."""
    if given is None:
        return None
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    each = tuple(given) if is_list else (given,)
    if not each or any(isinstance(part, bool) or not isinstance(part, str | Integral) for part in each):
        raise InputError(f'{key} must be a name, a tag, a list of these, or "all".')
    return each if is_list else given


def bounds(key: str, lower: object, upper: object) -> tuple[Any, Any]:
    """None where there is no bound, also for an infinite one. One that varies in time is left as it is."""
    least, most = (
        None
        if value is None or (isinstance(value, Real) and value == absent)
        else number_in_time(f"{key}: {side}", value)
        for side, value, absent in (("lower", stated(lower), -math.inf), ("upper", stated(upper), math.inf))
    )
    is_crossed = isinstance(least, float) and isinstance(most, float) and least > most
    if is_crossed and are_comparable(unit_of(least), unit_of(most)):
        raise InputError(f"{key}: lower ({least:.12g}) is greater than upper ({most:.12g}). Swap them.")
    return least, most


def converted_bounds(key: str, lower: object, upper: object, unit: Unit) -> tuple[float, float]:
    """Infinite where there is none."""
    least, most = bounds(key, unit.converted(f"{key}: lower", lower), unit.converted(f"{key}: upper", upper))
    least, most = -FAR if holds_time(least) else least, FAR if holds_time(most) else most
    return -math.inf if least is None else least, math.inf if most is None else most
