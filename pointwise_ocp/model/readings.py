"""Every number that is read off a solution to be aimed at or bounded, as one list of sites."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from .observations import Observations, Sites
from .placement import PlacedTarget
from .reading_kinds import Budget, Point, Quantity, Reading


@dataclass(frozen=True, eq=False)
class Readings(Sites):
    """The sensors' distinct points, then the targets that are sites, then the budget. Only the first have `points`."""

    integrals: tuple[PlacedTarget, ...]
    beyond_points: tuple[PlacedTarget, ...]
    """Those and the budget."""
    fields: tuple[PlacedTarget, ...]
    """The targets that are no sites."""
    is_site: np.ndarray
    """For each target."""

    @classmethod
    def of(cls, sensors: Sites, targets: Sequence[PlacedTarget], budget: float | None) -> "Readings":
        is_site = np.array([target.reading.is_site for target in targets], bool)
        listed = integrals = tuple(compress(targets, is_site))
        if budget is not None:
            listed += (
                PlacedTarget("", "control.budget", Budget.name, "", (), False, -np.inf, budget, Budget, None, 0),
            )
        rows = [(each.weight, each.value.constant if each.value else 0.0, each.lower, each.upper) for each in listed]
        columns = (sensors.weights, sensors.targets, sensors.lower, sensors.upper)
        weights, values, lower, upper = np.hstack([np.array(columns), np.reshape(rows, (-1, 4)).T])
        fields = tuple(compress(targets, ~is_site))
        return cls(sensors.points, weights, values, lower, upper, sensors.of_row, integrals, listed, fields, is_site)

    def measuring(self, quantity: Quantity) -> np.ndarray:
        """A mask."""
        found = np.zeros(len(self), bool)
        for kind, mask in self.by_kind.items():
            found[mask] = kind.quantity is quantity
        return found

    @property
    def has_bar(self) -> np.ndarray:
        return ~self.measuring(Quantity.CONTROL)

    @cached_property
    def by_kind(self) -> dict[type[Reading], np.ndarray]:
        """A mask for each kind that there is."""
        kinds = [Point] * len(self.points) + [each.reading for each in self.beyond_points]
        return {kind: np.array([each is kind for each in kinds]) for kind in dict.fromkeys(kinds)}

    def by_target(self, at_sites: np.ndarray, of_fields: np.ndarray | float) -> np.ndarray:
        """In the user's order."""
        values = np.empty(len(self.is_site))
        values[self.is_site], values[~self.is_site] = at_sites[self.integral_rows], of_fields
        return values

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
