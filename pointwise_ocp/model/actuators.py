"""An actuator as the user states it: one amplitude, which scales a fixed profile."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..errors import InputError
from ..mesh.tags import Part
from ..units.amounts import stated
from ..value_checks import one_of, positive
from .fields import Data, number_in_time
from .formula import constant_if_closed, parsed
from .items import bounds, describe, label, parts

SCHEDULES = ("steps", "ramps", "constant")


@dataclass(frozen=True)
class Actuator:
    """A source in `region`, a flux that enters through `side`, or a source at `point`.

    Without a `profile` it is spread evenly, so that its amplitude is its power.
    `price` × amplitude is added to the cost. In time it has a `schedule`, whose neighbouring amplitudes differ by at
    most `rate` × step. An `amplitude` that is known is not optimised. `origin` says where it came from, for messages.
    """

    name: str = ""
    _: KW_ONLY
    region: Part | Sequence[Part] | None = None
    side: Part | Sequence[Part] | None = None
    point: Sequence[float | str] | np.ndarray | None = None
    profile: Data | None = None
    lower: Data | None = None
    upper: Data | None = None
    price: float | str = 0.0
    schedule: str = "steps"
    rate: float | str | None = None
    amplitude: Data | None = None
    origin: str = ""

    def __post_init__(self) -> None:
        name = label(self.origin or "actuator", self.name)
        key = describe(self.origin or "actuator", name)
        places = [place for place in ("region", "side", "point") if getattr(self, place) is not None]
        if len(places) != 1:
            raise InputError(
                f"{key} needs exactly one of region, side, point; it has {' and '.join(places) or 'none'}."
            )
        lower, upper = bounds(key, self.lower, self.upper)
        one_of(f"{key}: schedule", self.schedule, SCHEDULES)
        rate = None if self.rate is None else constant_if_closed(f"{key}: rate", self.rate)
        if rate is not None:
            if isinstance(rate, float):
                positive(f"{key}: rate", float(rate))
            if self.schedule == "constant":
                raise InputError(f'{key}: a "constant" schedule never changes, so it takes no rate. Remove one.')
        limits = {"lower": lower, "upper": upper, "rate": rate, "schedule": self.schedule != "steps" or None}
        if self.amplitude is not None and (given := [name for name, value in limits.items() if value is not None]):
            raise InputError(f"{key}: its amplitude is known, so it takes no {given[0]}. Remove one of them.")
        vars(self).update(
            rate=rate,
            amplitude=None if self.amplitude is None else number_in_time(f"{key}: amplitude", self.amplitude),
            name=name,
            region=parts(f"{key}: region", self.region),
            side=parts(f"{key}: side", self.side),
            point=None if self.point is None else _coordinates(f"{key}: point", self.point),
            profile=parsed(f"{self.origin or key}.profile", self.profile),
            lower=lower,
            upper=upper,
            price=constant_if_closed(f"{key}: price", self.price),
        )


def _coordinates(key: str, point: object) -> tuple[float, ...]:
    listed = point.tolist() if isinstance(point, np.ndarray) else stated(point)
    if not isinstance(listed, list | tuple) or len(listed) not in (2, 3):
        raise InputError(f"{key} must be 2 or 3 numbers, like [0.2, 0.5]. For several points, give several actuators.")
    return tuple(constant_if_closed(f"{key}'s coordinate", coordinate) for coordinate in listed)
