"""What is known about a case."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Truth:
    times: np.ndarray
    """The end of each step."""
    readings: np.ndarray
    """At those times: a row for each sensor, and then one for each target."""
    schedules: Sequence[np.ndarray] = ()
    """The optimal ones of the free actuators, which come before the known ones."""
    cost: float | None = None
    really: Callable[[Sequence[np.ndarray]], np.ndarray] | None = None
    """The readings that any schedules of the free actuators give."""

    def doubt(self, values: np.ndarray | float) -> float:
        """How far true values of one kind may themselves be off. An offset in them costs only its rounding."""
        swing = np.ptp(values) or np.abs(values).max()
        return float((1e-10 if self.schedules else 1e-11) * swing + 1e-14 * np.abs(values).max())

    @property
    def cost_doubt(self) -> float:
        """A perfect fit costs the square of the readings' doubt."""
        return self.doubt(self.cost) + self.times[-1] * self.doubt(self.readings) ** 2

    @property
    def schedule_doubt(self) -> float:
        return 1e-8 * max(np.abs(schedule).max() for schedule in self.schedules)


def step_ends(end: float, step: float) -> np.ndarray:
    return step * np.arange(1, round(end / step) + 1)
