"""Error bars for the sensors, the targets, the amplitudes and the cost, from elements of one degree more.

A bar covers two errors: against the exact optimum, and against what the returned control really does.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..discrete.discretization import Discretization
from ..mesh.simplices import Simplices
from ..model.model import Model
from ..model.settings import Settings
from ..parallel import total
from ..progress import report
from ..solvers import Solution
from .bar_forecast import Shares, refine_for_bars
from .estimator import Bars, Indicators, Row
from .guards import Guards
from .next_degree import NextDegree
from .sampling import resolve_formulas
from .separation import resolve_points
from .singularities import Singularities
from .steering import Evidence, steering
from .tally import Tally


@dataclass(frozen=True, eq=False)
class BarEstimate:
    columns: Row
    bars: Bars
    indicators: Indicators
    shares: Shares
    model: Model
    settings: Settings
    singularities: Singularities

    def joined(self, other: "BarEstimate") -> "BarEstimate":
        """Refines for the solutions of both, which share a mesh."""
        ours, theirs = self.shares, other.shares
        smooth, control = np.maximum(ours.smooth, theirs.smooth), np.maximum(ours.control, theirs.control)
        # No one solution has the worse of both errors in every cell.
        *own, both = (total(self.model.comm, a + b) for a, b in (ours[:2], theirs[:2], (smooth, control)))
        factor, orders = max(own) / (both or 1.0), np.minimum(ours.point_orders, theirs.point_orders)
        return replace(
            self,
            shares=Shares(factor * smooth, factor * control, np.maximum(ours.peaks, theirs.peaks), orders, ours.degree),
        )

    def refine_predictively(self, mesh: Simplices, most_cells: float) -> tuple[Simplices, bool]:
        goal = max(self.settings.accuracy or 0.0, self.settings.tolerance or 0.0)
        return refine_for_bars(self.model, mesh, self.shares, self.singularities, goal, most_cells)


class BarEstimator:
    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._settings, self._singularities = model, settings, Singularities(model)

    def first_mesh(self, mesh: Simplices) -> Simplices:
        return resolve_points(self._model, resolve_formulas(self._model, mesh), self._singularities)

    def __call__(self, discrete: Discretization, solution: Solution, check: NextDegree | None = None) -> BarEstimate:
        """Several solutions on one mesh can share a `check`."""
        report(f"error bars, from degree {discrete.space.degree + 1}")
        evidence = Evidence.of(discrete, solution, check or NextDegree(discrete))
        tally = Tally(
            evidence, steering(evidence), Guards(evidence, self._singularities.exponents(discrete.grid.owned))
        )
        return BarEstimate(*tally.totals(), self._model, self._settings, self._singularities)
