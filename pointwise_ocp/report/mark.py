"""A point on a picture, with what to say of it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Mark:
    kind: str
    """A "sensor" or an "actuator"; or a "region" or a "side", which shows only when it is asked for."""
    number: int
    """Its row in the table of its kind."""
    name: str
    position: tuple[float, ...]
    details: tuple[str, ...]
    is_at_bound: bool = False
