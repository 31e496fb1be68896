"""Actuators and targets with their names resolved on a domain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, point_text
from ..mesh.domain import Domain
from .actuators import Actuator
from .fields import Field
from .reading_kinds import TARGET_KINDS, Reading
from .targets import Target

MAX_ACTUATORS = MAX_TARGETS = 2000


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


@dataclass(frozen=True, eq=False)
class PlacedActuator(Placed):
    """Its kind is "region", "side" or "point"."""

    point: np.ndarray
    """Empty unless it is a point source."""
    profile: Field | None
    """None spreads a unit of power evenly."""
    price: float


@dataclass(frozen=True, eq=False)
class PlacedTarget(Placed):
    reading: type[Reading]
    value: Field | None
    weight: float
    """0 if there is no value."""

    @property
    def has_aim(self) -> bool:
        return self.value is not None or math.isfinite(self.lower) or math.isfinite(self.upper)


def place_actuators(actuators: Sequence[Actuator], domain: Domain, fixed: Sequence[int]) -> list[PlacedActuator]:
    placed = []
    for key, actuator in _keyed("actuator", actuators, Actuator, MAX_ACTUATORS):
        common, point = (
            _placed(key, actuator, domain),
            np.array(() if actuator.point is None else actuator.point, float),
        )
        kind = "point" if len(point) else "side" if common["on_sides"] else "region"
        if kind == "point":
            common["where"] = f"at {point_text(point)}"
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
        profile = None if actuator.profile is None else Field(f"{key}.profile", actuator.profile, domain.dimension)
        placed.append(PlacedActuator(**common, kind=kind, point=point, profile=profile, price=float(actuator.price)))
    return placed


def place_targets(targets: Sequence[Target], domain: Domain) -> list[PlacedTarget]:
    placed = []
    for key, target in _keyed("target", targets, Target, MAX_TARGETS):
        value = None if target.value is None else Field(f"{key}.value", target.value, domain.dimension)
        weight = float(target.weight) if value else 0.0
        place, reading = _placed(key, target, domain), TARGET_KINDS[target.kind]
        placed.append(PlacedTarget(**place, kind=target.kind, reading=reading, value=value, weight=weight))
    return placed


def _keyed(noun: str, given: Any, kind: type, most: int) -> list[tuple[str, Any]]:
    listed: Sequence[Any] = [given] if isinstance(given, kind) else given
    if not isinstance(listed, Sequence) or not all(isinstance(entry, kind) for entry in listed):
        raise InputError(f"{noun}s must be a list of {kind.__name__}(...).")
    if len(listed) > most:
        raise InputError(f"there are {len(listed):,} {noun}s; the limit is {most:,}. Group them.")
    return [(entry.origin or f"{noun}[{number}]", entry) for number, entry in enumerate(listed, 1)]


def _placed(key: str, given: Actuator | Target, domain: Domain) -> dict[str, Any]:
    on_sides = given.side is not None
    noun, parts, where = ("side", domain.boundary, given.side) if on_sides else ("region", domain.regions, given.region)
    is_point = getattr(given, "point", None) is not None
    tags = () if is_point else parts.resolve("all" if where is None else where, f"{key}.{noun}")
    return {
        "name": given.name,
        "described": f"{key} {given.name!r}" if given.name else key,
        "where": f"{noun} {parts.describe(tags)}" if tags else "",
        "tags": tags,
        "on_sides": on_sides,
        "lower": -math.inf if given.lower is None else float(given.lower),
        "upper": math.inf if given.upper is None else float(given.upper),
    }
