"""What the change with the next degree can hide, and a bar must cover all the same. docs/method.md explains each."""

import math

import numpy as np
from mpi4py import MPI

from ..parallel import combine, total
from .singularities import SMOOTH, STRONG
from .steering import Evidence

# The change counts this many times, which covers the error if the next degree halves it.
MARGIN = 2.0
# A change can vanish by chance, so each reading also gets this share of the largest of its kind,
POOLED = 0.3
# and this share of what the cells' errors would add up to with random signs.
_SCATTER = 0.5
# The margin on the forecast of what a singularity hides.
_SINGULAR = 1.3


class Guards:
    """`exponents` are those of the singularities that this rank's cells touch."""

    def __init__(self, evidence: Evidence, exponents: np.ndarray) -> None:
        discrete, self._evidence = evidence.discrete, evidence
        model, degree, self._comm = discrete.model, discrete.space.degree, discrete.comm
        self.point_orders = np.where(self._is_rough(), min(4.0 - model.dimension, degree + 1), degree + 1.0)
        """For each sensor and point source, the order in h of the error that arises in its own cell."""
        gain = (degree + 0.5) / (degree + 1.5)
        self._at_points = np.where(self.point_orders <= degree, 1 / (1 - gain**self.point_orders), 1.0)
        # On a ridge a higher degree gains twice the order that a smaller cell does; elsewhere, the same.
        self._in_cells = np.where(exponents < SMOOTH, 1 / (1 - gain ** (4 * exponents)), 1.0)
        points, cells, _ = discrete.incidences
        # A point on a corner reads r^α itself, and not its product with a Green's function's.
        at_corners = np.full(len(self.point_orders), SMOOTH)
        np.minimum.at(at_corners, points, np.where(exponents[cells] < STRONG, exponents[cells], SMOOTH))
        at_corners = combine(self._comm, at_corners, MPI.MIN)
        self.point_orders = np.minimum(self.point_orders, at_corners)
        self._at_points = np.maximum(self._at_points, 1 / (1 - gain ** (2 * at_corners)))
        is_source = points >= len(discrete.sites.points)
        np.maximum.at(self._in_cells, cells[is_source], self._at_points[points[is_source]])

    def hidden(self, indicators: np.ndarray, change: float) -> float:
        """What these products leave unseen of one reading, beyond what the margin on its change covers."""
        singular = _SINGULAR * total(self._comm, (self._in_cells - 1) * indicators) - (MARGIN - 1) * change
        return max(singular, 0.0) + _SCATTER * math.sqrt(total(self._comm, indicators**2))

    def ripples(self, gap: np.ndarray) -> np.ndarray:
        """How much a field of the next degree varies over the cell of each sensor and point source."""
        fine, ripples = self._evidence.check.fine, np.zeros(len(self.point_orders))
        points, cells, _ = fine.point_cells
        ripples[points] = np.ptp(gap[fine.space.cell_nodes[cells]], axis=1)
        return combine(self._comm, ripples, MPI.MAX)

    def local(self, ripples: np.ndarray) -> np.ndarray:
        return 0.7 * (self._at_points - 0.75) * ripples

    def _is_rough(self) -> np.ndarray:
        """Where a Green's function is itself a source: as an unbounded control, or as the misfit of a field."""
        discrete, solution = self._evidence.discrete, self._evidence.solution
        model, controls, sensors = discrete.model, discrete.controls, len(discrete.sites.points)
        is_rough = np.zeros(len(model.held_points))
        is_rough[sensors:] = bool(model.field_targets)
        if model.is_distributed:
            points, cells, _ = discrete.incidences
            free = controls.cell_means((solution.control > controls.lower) & (solution.control < controls.upper))
            strengths = solution.duals.strengths[points]
            is_unbounded = np.where(strengths > 0, not model.lower, not model.upper) & controls.is_controlled[cells]
            is_rough[points[(strengths != 0) & (is_unbounded | (free[cells] > 0.5))]] = 1
        return combine(self._comm, is_rough, MPI.MAX) > 0
