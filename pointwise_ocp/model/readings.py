"""Every number that is read off a solution to be aimed at or bounded, as one list of sites."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from .observations import Observations, Sites
from .placement import PlacedTarget
from .probes import Combination, Probe, Spot
from .reading_kinds import Budget, Point, Quantity, Reading


@dataclass(frozen=True, eq=False)
class Readings(Sites):
    """The sensors' distinct points, then the targets that are sites, then the budget. Only the first have `points`.

    Those are the *stated* sites. A level adds probes for the extremes, which take over their weights and bounds.
    """

    integrals: tuple[PlacedTarget, ...]
    beyond_points: tuple[PlacedTarget, ...]
    """Those and the budget."""
    fields: tuple[PlacedTarget, ...]
    """The targets that are no sites."""
    is_site: np.ndarray
    """For each target."""
    probes: tuple[Probe, ...] = ()
    located: Mapping[int, Combination] = field(default_factory=dict)
    """By site, where each extreme lies."""
    infinite: Mapping[int, int] = field(default_factory=dict)
    """By site, the actuator at whose point an extreme is infinite."""
    moving: Mapping[Spot, tuple[int, int]] = field(default_factory=dict)
    """The spots that hold a peak down on their own, each with its extreme's site and its sign."""
    is_crowded: bool = False
    """Whether the search for the peaks has ended at its limits."""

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

    @property
    def stated(self) -> slice:
        return slice(len(self.points) + len(self.beyond_points))

    @property
    def budget_row(self) -> int:
        return self.integral_rows.stop

    @cached_property
    def extremes(self) -> dict[int, PlacedTarget]:
        """By site."""
        return {site: each for site, each in enumerate(self.integrals, len(self.points)) if each.reading.signs}

    @property
    def combinations(self) -> dict[int, Combination]:
        """By site, of the extremes and the probes."""
        return {**self.located, **dict(enumerate((each.combination for each in self.probes), self.stated.stop))}

    def with_probes(self, probes: Sequence[Probe], **places: Any) -> "Readings":
        columns = np.array([self.weights, self.targets, self.lower, self.upper])[:, self.stated]
        columns[:, list(self.extremes)] = [[0], [0], [-np.inf], [np.inf]]
        added = np.reshape([(each.weight, each.target, each.lower, each.upper) for each in probes], (-1, 4)).T
        weights, targets, lower, upper = np.hstack([columns, added])
        return replace(self, weights=weights, targets=targets, lower=lower, upper=upper, probes=tuple(probes), **places)

    def with_probes_of(self, other: "Readings") -> "Readings":
        """Those of sites with slightly other aims, each moved as its extreme's bound or value has."""
        probes = []
        for each in other.probes:
            new, old = self.extremes[each.owner], other.extremes[each.owner]
            sign = new.reading.signs[0]
            if each.role == "peak" and np.isfinite(each.upper):
                each = each._replace(upper=each.upper + (new.upper - old.upper if sign > 0 else old.lower - new.lower))
            if each.role == "lead" and new.value and old.value:
                rise = sign * (new.value.constant - old.value.constant)
                each = each._replace(target=each.target + rise * bool(each.combination), lower=each.lower + rise)
            probes.append(each)
        return self.with_probes(probes, located=other.located, infinite=other.infinite, moving=other.moving)

    def bound_multipliers(self, multipliers: np.ndarray) -> np.ndarray:
        """Of the stated sites, from those of all."""
        folded = multipliers[self.stated].copy()
        for probe, multiplier in zip(self.probes, multipliers[self.stated.stop :], strict=True):
            folded[probe.owner] += (probe.role == "peak") * self.extremes[probe.owner].reading.signs[0] * multiplier
        return folded

    def measuring(self, quantity: Quantity) -> np.ndarray:
        """A mask."""
        found = np.zeros(len(self), bool)
        for kind, mask in self.by_kind.items():
            found[mask] = kind.quantity is quantity
        return found

    @property
    def has_bar(self) -> np.ndarray:
        return ~self.measuring(Quantity.CONTROL)

    @property
    def is_reported(self) -> np.ndarray:
        """With a bar, on every level."""
        return self.has_bar & (np.arange(len(self)) < self.stated.stop)

    @cached_property
    def by_kind(self) -> dict[type[Reading], np.ndarray]:
        """A mask for each kind that there is."""
        kinds = [Point] * len(self.points) + [each.reading for each in self.beyond_points]
        kinds += [self.extremes[each.owner].reading for each in self.probes]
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
        rows = slice(len(self.points), None)
        integrals = self.weights[rows] @ (values - self.targets)[rows] ** 2 / 2
        return observations.misfit_cost(values[self.of_row]) + float(integrals)
