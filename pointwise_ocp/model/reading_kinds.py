"""The kinds of number that are read off a solution. `discrete.readings` gives each its row."""

from enum import Enum, auto
from typing import Any, ClassVar

from ..errors import InputError
from ..units.dimensions import COST, DIFFERENCE, POWER, STATE, VOLUME, Dimension
from .fields import Field, number_in_time
from .formula import parsed

Bounds = tuple[float | None, float | None]


class Quantity(Enum):
    """What a reading measures, and so its unit."""

    STATE = auto()
    HEAT = auto()
    CONTROL = auto()
    """Known exactly, so it has no error bar."""


class Reading:
    name: ClassVar[str]
    quantity: ClassVar[Quantity] = Quantity.STATE
    is_site: ClassVar[bool] = True
    """One linear number, which may be bounded. Else the distance from a formula, which only actuators can seek."""
    aims_at: ClassVar[Dimension] = STATE
    reaches: ClassVar[Dimension] = STATE
    signs: ClassVar[tuple[int, ...]] = ()
    """Of an extreme: it is the first of these times Σ max(sign · y), and is bounded only where that is convex."""

    @classmethod
    def weighs(cls) -> Dimension:
        return COST / cls.reaches**2

    @classmethod
    def checked_value(cls, key: str, value: Any, has_side: bool, bounds: Bounds) -> Any:
        """Of a target of this kind, which is refused if it cannot be read where and as it is stated."""
        return None if value is None else number_in_time(f"{key}: the value of a {cls.name}", value)

    @staticmethod
    def shown(value: Field) -> float | str:
        return value.constant


class Point(Reading):
    name = "point"


class Mean(Reading):
    name = "mean"


class Flux(Reading):
    name, quantity = "flux", Quantity.HEAT
    aims_at = reaches = POWER

    @classmethod
    def checked_value(cls, key: str, value: Any, has_side: bool, bounds: Bounds) -> Any:
        if not has_side:
            raise InputError(f'{key}: a flux passes through a side. Name it, such as side = "left".')
        return super().checked_value(key, value, has_side, bounds)


class Maximum(Reading):
    name = "max"
    signs: ClassVar[tuple[int, ...]] = (1,)

    @classmethod
    def checked_value(cls, key: str, value: Any, has_side: bool, bounds: Bounds) -> Any:
        wrong, right = ("lower", "upper")[:: cls.signs[0]]
        if bounds[wrong == "upper"] is not None:
            raise InputError(f"{key}: a {cls.name} takes {right}, and no {wrong}. Bound a sensor or a mean that way.")
        return super().checked_value(key, value, has_side, bounds)


class Minimum(Maximum):
    name, signs = "min", (-1,)


class Spread(Maximum):
    name, signs = "spread", (1, -1)
    aims_at = reaches = DIFFERENCE


class Budget(Reading):
    name, quantity = "budget", Quantity.CONTROL


class WholeField(Reading):
    name, is_site, reaches = "field", False, DIFFERENCE * VOLUME**0.5

    @classmethod
    def checked_value(cls, key: str, value: Any, has_side: bool, bounds: Bounds) -> Any:
        if has_side:
            raise InputError(f'{key}: a field is aimed at in a region. On a side, use kind = "mean".')
        if value is None:
            raise InputError(f'{key}: a field needs the wanted state as its value, such as value = "1 + x".')
        if bounds != (None, None):
            raise InputError(f"{key}: a field cannot have lower or upper. Bound points or means instead.")
        return parsed(f"{key}: value", value)

    @staticmethod
    def shown(value: Field) -> float | str:
        return str(value)


TARGET_KINDS: dict[str, type[Reading]] = {
    kind.name: kind for kind in (Mean, Flux, WholeField, Maximum, Minimum, Spread)
}
