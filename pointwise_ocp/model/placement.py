"""Actuators and targets with their names resolved on a domain."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError, point_text
from ..mesh.domain import Domain
from ..units.amounts import Amount, unit_of
from ..units.dimensions import AREA, COST, LENGTH, POWER, PURE, TIME, VOLUME, Dimension
from ..units.system import Unit, UnitSystem, warn_if_bare_beside
from .actuators import Actuator
from .fields import Field, holds_time
from .formula import Formula
from .items import converted_bounds, describe
from .reading_kinds import TARGET_KINDS, Quantity, Reading
from .targets import Target

MAX_ACTUATORS = MAX_TARGETS = 2000
_SOURCES = {"point": POWER, "side": POWER / AREA, "region": POWER / VOLUME}


@dataclass(frozen=True, eq=False)
class Placed:
    name: str
    described: str
    """For messages."""
    kind: str
    where: str
    """For tables."""
    tags: tuple[int, ...]
    on_sides: bool
    lower: float
    upper: float
    courses: Mapping[str, Field] = field(default_factory=dict, kw_only=True)
    """By key: the bounds that vary in time, and a known amplitude."""


@dataclass(frozen=True, eq=False)
class PlacedActuator(Placed):
    """Its kind is "region", "side" or "point"."""

    point: np.ndarray
    """Empty unless it is a point source."""
    profile: Field | None
    """None spreads a unit of power evenly."""
    price: float
    amplitude: Dimension
    schedule: str
    rate: float

    @property
    def strength(self) -> float:
        """What a unit of a point source puts in."""
        return float(self.profile(self.point)) if self.profile else 1.0


@dataclass(frozen=True, eq=False)
class PlacedTarget(Placed):
    reading: type[Reading]
    value: Field | None
    weight: float
    """0 if there is no value."""
    during: Sequence[float | str] | None = None

    @property
    def has_aim(self) -> bool:
        return self.value is not None or math.isfinite(self.lower) or math.isfinite(self.upper)


def place_actuators(
    actuators: Sequence[Actuator], domain: Domain, fixed: Sequence[int], units: UnitSystem, in_time: bool = False
) -> list[PlacedActuator]:
    placed = []
    for key, actuator in _keyed("actuator", actuators, Actuator, MAX_ACTUATORS):
        kind = "point" if actuator.point is not None else "side" if actuator.side is not None else "region"
        # Amplitude × profile is a source, whose unit goes to the profile only if that states it.
        is_lone = isinstance(actuator.profile, Formula) and actuator.profile.lone_parameter
        size = actuator.profile.constant() if is_lone else actuator.profile
        shape = _SOURCES[kind] if isinstance(size, Amount) and units else PURE
        amplitude = POWER if actuator.profile is None else _SOURCES[kind] / shape
        common = _placed(key, actuator, domain, units, amplitude)
        if units:
            for given, due in ((actuator.point or (), LENGTH), ((actuator.lower, actuator.upper), amplitude)):
                warn_if_bare_beside([unit_of(each) for each in given if each and not holds_time(each)], units[due])
        point = np.array([units[LENGTH].converted(f"{key}.point", each) for each in actuator.point or ()], float)
        if kind == "point":
            common["where"] = f"at {units[LENGTH].after(point_text(point))}"
            common["described"] += f" {common['where']}"
            if len(point) != domain.dimension:
                raise InputError(
                    f"{common['described']} has {len(point)} coordinates, but the mesh is {domain.dimension}D."
                )
        if kind == "side" and (clash := set(fixed).intersection(common["tags"])):
            raise InputError(
                f"{common['described']} is on the Dirichlet side {domain.boundary.describe(clash)!r}, where no flux "
                "can change the state. Leave that side insulated, or make it a Neumann or Robin side."
            )
        profile = None
        if actuator.profile is not None:
            profile = Field(f"{key}.profile", actuator.profile, domain.dimension, units[shape])
        price = Unit(units, COST / amplitude, COST * TIME if in_time else COST).converted(
            f"{key}.price", actuator.price
        )
        rate = math.inf if actuator.rate is None else units[amplitude / TIME].converted(f"{key}.rate", actuator.rate)
        if actuator.amplitude is not None:
            known = Field(
                f"{key}.amplitude", actuator.amplitude, domain.dimension, units[amplitude], may_hold_time=True
            )
            common["courses"]["amplitude"] = known
            common |= {"lower": known.constant, "upper": known.constant} if known.in_time is None else {}
        common |= {"schedule": actuator.schedule if actuator.amplitude is None else "known", "rate": rate}
        placed.append(
            PlacedActuator(**common, kind=kind, point=point, profile=profile, price=price, amplitude=amplitude)
        )
    return placed


def place_targets(
    targets: Sequence[Target], domain: Domain, units: UnitSystem, inner: Sequence[int] = ()
) -> list[PlacedTarget]:
    """`inner` are the tags of the fixed sides inside the domain, through which a flux can be read."""
    placed = []
    for key, target in _keyed("target", targets, Target, MAX_TARGETS):
        reading, value, weight = TARGET_KINDS[target.kind], None, 0.0
        if target.value is not None:
            value = Field(f"{key}.value", target.value, domain.dimension, units[reading.aims_at], may_hold_time=True)
            weight = units[reading.weighs()].converted(f"{key}.weight", target.weight)
        place = _placed(key, target, domain, units, reading.aims_at, inner if reading.quantity is Quantity.HEAT else ())
        placed.append(
            PlacedTarget(**place, kind=target.kind, reading=reading, value=value, weight=weight, during=target.during)
        )
    return placed


def _keyed(noun: str, given: Any, kind: type, most: int) -> list[tuple[str, Any]]:
    listed: Sequence[Any] = [given] if isinstance(given, kind) else given
    if not isinstance(listed, Sequence) or not all(isinstance(entry, kind) for entry in listed):
        raise InputError(f"{noun}s must be a list of {kind.__name__}(...).")
    if len(listed) > most:
        raise InputError(f"there are {len(listed):,} {noun}s; the limit is {most:,}. Group them.")
    return [(entry.origin or f"{noun}[{number}]", entry) for number, entry in enumerate(listed, 1)]


def _placed(
    key: str, given: Actuator | Target, domain: Domain, units: UnitSystem, bounded: Dimension, inner: Sequence[int] = ()
) -> dict[str, Any]:
    on_sides = given.side is not None
    noun, parts, where = ("side", domain.boundary, given.side) if on_sides else ("region", domain.regions, given.region)
    is_point = getattr(given, "point", None) is not None
    tags = () if is_point else parts.resolve("all" if where is None else where, f"{key}.{noun}", inner)
    described = describe(key, given.name)
    lower, upper = converted_bounds(described, given.lower, given.upper, units[bounded])
    return {
        "name": given.name,
        "described": described,
        "where": f"{noun} {parts.describe(tags)}" if tags else "",
        "tags": tags,
        "on_sides": on_sides,
        "lower": lower,
        "upper": upper,
        "courses": {
            side: Field(f"{described}: {side}", data, domain.dimension, units[bounded], may_hold_time=True)
            for side in ("lower", "upper")
            if holds_time(data := getattr(given, side))
        },
    }
