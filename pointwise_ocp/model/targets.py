"""A target as the user states it: a mean, a flux, a whole field or an extreme."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from ..errors import InputError
from ..mesh.tags import Part
from ..value_checks import one_of
from .fields import Data
from .formula import constant_if_closed
from .items import bounds, describe, label, parts
from .reading_kinds import TARGET_KINDS


@dataclass(frozen=True)
class Target:
    """Something to aim at, to bound, or only to read.

    "mean" is that of the state over `region` (all of it by default) or `side`; "flux" is what enters through `side`.
    Either adds weight/2 × (reading − value)² to the cost, and stays between `lower` and `upper`.
    "max", "min" and "spread" are read there too. Only what lies beyond their `value` is a misfit.
    "field" adds weight/2 × the integral of (state − value)², where `value` may be a function of the coordinates.
    In time, the value and the bounds may hold t, and hold only `during` two times.
    `origin` says where the target came from, for messages.
    """

    kind: str
    _: KW_ONLY
    name: str = ""
    region: Part | Sequence[Part] | None = None
    side: Part | Sequence[Part] | None = None
    value: Data | None = None
    weight: float | str = 1.0
    lower: Data | None = None
    upper: Data | None = None
    during: Sequence[float | str] | None = None
    origin: str = ""

    def __post_init__(self) -> None:
        name = label(self.origin or "target", self.name)
        key = describe(self.origin or "target", name)
        reading = TARGET_KINDS[one_of(f"{key}: kind", self.kind, TARGET_KINDS)]
        if self.region is not None and self.side is not None:
            raise InputError(f"{key} has both region and side. Keep one, or make two targets.")
        lower, upper = bounds(key, self.lower, self.upper)
        value = reading.checked_value(key, self.value, self.side is not None, (lower, upper))
        if isinstance(weight := constant_if_closed(f"{key}: weight", self.weight), float) and weight < 0:
            raise InputError(f"{key}: the weight is negative. Use 0 or more.")
        vars(self).update(
            name=name,
            region=parts(f"{key}: region", self.region),
            side=parts(f"{key}: side", self.side),
            value=value,
            weight=weight,
            lower=lower,
            upper=upper,
        )
