"""Predictive marking: bisect each cell as often as it takes for the indicators to come out equal.

A bisection divides E_p(T)² and E_u(T)² by about 2^(1+2/n), and E_y(T)² by 2^(4/n). In a cell that
holds a Dirac source it divides E_p(T)² by only 2^((α+2−n)/n). With that forecast the mesh can grow
several-fold in one level, and the last level can be aimed at the tolerance or the Ndof limit.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ...mesh.locate import locate, nearest_distances
from ...mesh.simplices import Simplices
from ...model.model import Model
from ...parallel import combine, largest, total
from .indicators import CellIndicators

# A level has this many times the cells of the last one, unless the goal is within REACH times.
GROWTH = 3.0
REACH = 12.0
# Indicators are binned, this many bins to a bisection, so that thresholds need no sorting.
_BINS = 64
_DEEPEST = 40
# Halving a source's cells in every direction adds at most about this many cells for each of them.
_CELLS_PER_GRADING = 60
# Aim this far inside the tolerance: a near miss would cost a whole further level.
_MARGIN = 0.96


@dataclass(frozen=True)
class Goal:
    """Reached by either figure."""

    cells: float
    estimator: float = 0.0

    def is_met(self, cells: float, estimator: float) -> bool:
        return cells >= self.cells or estimator <= self.estimator


def refine_predictively(
    model: Model, mesh: Simplices, indicators: CellIndicators, alpha: float, goal: Goal, smallest: float
) -> tuple[Simplices, bool]:
    """The next mesh, and whether the goal shaped it. Cells of diameter under `smallest` are left alone."""
    forecast = _Forecast(model, mesh, indicators, alpha, smallest)
    goal = Goal(goal.cells, _MARGIN * goal.estimator)
    cells = forecast.cell_count()
    if forecast.cells_needed(goal) > REACH * cells:
        forecast.advance(Goal(GROWTH * cells))
        return forecast.mesh, False
    goal = Goal(min(goal.cells, 1.5 * REACH * cells), goal.estimator)
    # Closing the mesh adds cells that the forecast does not count, so approach in shrinking steps.
    for share in (0.7, 0.8, 1.0, 1.0):
        cells = forecast.cell_count()
        forecast.advance(Goal(cells + max(share * (forecast.cells_needed(goal) - cells), 0.01 * cells)))
        if goal.is_met(forecast.cell_count(), forecast.estimator()):
            break
    return forecast.mesh, True


class _Forecast:
    """A mesh under refinement, with the indicators that it is expected to have."""

    def __init__(
        self, model: Model, mesh: Simplices, indicators: CellIndicators, alpha: float, smallest: float
    ) -> None:
        self.mesh, self._model, self._comm, self._smallest = mesh, model, model.comm, smallest
        dimension = model.dimension
        self._state = indicators.state**2
        is_singular = indicators.point_share > 0.01
        self._smooth = indicators.control**2 + indicators.adjoint**2 * ~is_singular
        self._singular, self._point_share = indicators.adjoint**2 * is_singular, indicators.point_share
        self._diameters = mesh.diameters()
        self._state_gain, self._gain = 2 ** (4 / dimension), 2 ** (1 + 2 / dimension)
        self._singular_gain = 2 ** ((alpha + 2 - dimension) / dimension)
        self._decay = 2 * dimension - alpha
        # In 3D, E_y(T)² is of order h⁴ and the others h⁵. Unweighted, it would take ever more of the
        # cells, although only its maximum enters E, and the slope would end at −4/15, not −1/3.
        self._state_weight = self.cell_count() ** (2 / dimension - 1)

    def cell_count(self) -> int:
        return self._comm.allreduce(len(self.mesh.cells))

    def estimator(self) -> float:
        return math.sqrt(largest(self._comm, self._state) + total(self._comm, self._smooth + self._singular))

    def cells_needed(self, goal: Goal) -> float:
        return min(self._plan(goal)[2], goal.cells)

    def advance(self, goal: Goal) -> None:
        """Grade the mesh towards the Dirac sources, then refine the rest in one go."""
        for _ in range(_DEEPEST):
            excess = np.maximum(self._singular / self._plan(goal)[1], 1) ** (self._diameters > self._smallest)
            graded, room = total(self._comm, excess > 1), goal.cells - self.cell_count()
            if not graded or room <= 0:
                break
            counts = np.ceil(np.log(excess) / math.log(self._singular_gain))
            self._refine(np.minimum(counts, self._model.dimension if room > _CELLS_PER_GRADING * graded else 1))
        self._refine(self._plan(goal)[0])

    def _plan(self, goal: Goal) -> tuple[np.ndarray, float, float]:
        """The bisections of each cell that just meet the goal, the threshold for E(T)², and the cells."""
        comm, is_open = self._comm, self._diameters > self._smallest
        # The cells at a source are graded apart; here they count as if they were smooth.
        summed = self._smooth + self._singular
        squared = (self._state_weight * self._state + summed) * is_open
        top = largest(comm, squared) or 1.0
        with np.errstate(divide="ignore"):
            depths = -np.log(squared / top) / math.log(self._gain)
        # The offset keeps the exact ratios that structured meshes produce away from the bins' edges.
        last = _DEEPEST * _BINS
        bins = np.minimum(depths * _BINS + 0.37, last).astype(np.intp)
        cells = combine(comm, np.bincount(bins, minlength=last + 1))
        sums = combine(comm, np.bincount(bins, summed, last + 1).astype(float))
        states = np.zeros(last + 1)
        np.maximum.at(states, bins, self._state)
        states = combine(comm, states, MPI.MAX)

        def counts(cut: int) -> np.ndarray:
            return ((cut - np.arange(last + 1) + _BINS - 1) // _BINS).clip(min=0)

        def outcome(cut: int) -> tuple[float, float]:
            k = counts(cut)
            return cells @ 2.0**k, math.sqrt(sums @ (2 / self._gain) ** k + (states / self._state_gain**k).max())

        cut = bisect.bisect_left(range(last), True, lo=1, key=lambda cut: goal.is_met(*outcome(cut)))
        return counts(cut)[bins], top / self._gain ** (cut / _BINS), outcome(cut)[0]

    def _refine(self, counts: np.ndarray) -> None:
        self.mesh, parents, halvings = self._model.domain.refine(self.mesh, counts)
        steps = np.arange(halvings.max(initial=0) + 1)
        self._state = self._state[parents] * (self._state_gain**-steps)[halvings]
        self._smooth = self._smooth[parents] * (self._gain**-steps)[halvings]
        self._diameters = self._diameters[parents] * (0.5 ** (steps / self._model.dimension))[halvings]
        self._singular, self._point_share = self._singular[parents], self._point_share[parents]
        split = np.flatnonzero((self._singular > 0) & (halvings > 0))
        self._singular[split] /= self._singular_gain ** halvings[split]
        beside = np.delete(split, locate(self.mesh.select(split), self._model.sites.points).cells)
        # Beside the source only the jumps remain, and their term falls like D^(α − 2n).
        distances = nearest_distances(self.mesh.corners(beside).mean(axis=1), self._model.sites.points)
        nearness = np.minimum(1 / (distances / self._diameters[beside] + 0.5), 1)
        self._smooth[beside] += nearness**self._decay * (1 - self._point_share[beside]) * self._singular[beside]
        self._singular[beside] = 0
