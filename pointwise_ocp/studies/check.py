"""One line of what `verify` finds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    name: str
    deviation: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.deviation <= self.limit
