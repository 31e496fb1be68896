"""Every number that is read off a solution to be aimed at or bounded, as one list of sites."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .observations import Observations, Sites
from .placement import PlacedTarget


@dataclass(frozen=True, eq=False)
class Readings(Sites):
    """The sensors' distinct points, then the means and fluxes, then the budget. Only the first have `points`."""

    kinds: np.ndarray
    """"point", "mean", "flux" or "budget"."""
    integrals: tuple[PlacedTarget, ...]

    @classmethod
    def of(cls, sensors: Sites, targets: Sequence[PlacedTarget], budget: float | None) -> "Readings":
        integrals = tuple(target for target in targets if target.kind != "field")
        rows = [(each.weight, each.value.constant if each.value else 0.0, each.lower, each.upper) for each in integrals]
        rows += [] if budget is None else [(0.0, 0.0, -np.inf, budget)]
        columns = (sensors.weights, sensors.targets, sensors.lower, sensors.upper)
        weights, values, lower, upper = np.hstack([np.array(columns), np.reshape(rows, (-1, 4)).T])
        kinds = ["point"] * len(sensors.points) + [each.kind for each in integrals] + ["budget"] * (budget is not None)
        return cls(sensors.points, weights, values, lower, upper, sensors.of_row, np.array(kinds, str), integrals)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def integral_rows(self) -> slice:
        return slice(len(self.points), len(self.points) + len(self.integrals))

    def tracking_cost(self, observations: Observations, values: np.ndarray) -> float:
        """Over the rows as the user listed them, so that rows which repeat a point count in full."""
        rows = self.integral_rows
        integrals = self.weights[rows] @ (values - self.targets)[rows] ** 2 / 2
        return observations.misfit_cost(values[self.of_row]) + float(integrals)
