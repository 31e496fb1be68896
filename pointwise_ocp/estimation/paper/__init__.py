"""The paper's estimator."""

from dataclasses import dataclass

import numpy as np

from ...discrete.discretization import Discretization
from ...mesh.partition import share_of
from ...mesh.simplices import Simplices
from ...model.model import Model
from ...model.settings import Settings
from ...solvers import Solution
from ..estimator import Earlier, Indicators, Row
from .indicators import CellIndicators, cell_indicators
from .prediction import Goal, refine_predictively
from .separation import separate_points
from .units import Units


@dataclass(frozen=True, eq=False)
class PaperEstimate:
    columns: Row
    cells: CellIndicators
    model: Model
    settings: Settings
    bars: None = None

    @property
    def indicators(self) -> Indicators:
        cells = self.cells
        return Indicators(cells.state, cells.adjoint, cells.control, cells.oscillation, np.sqrt(cells.squared))

    def refine_predictively(self, mesh: Simplices, most_cells: float) -> tuple[Simplices, bool]:
        assert self.settings.alpha is not None
        goal = Goal(most_cells, self.settings.tolerance or 0.0)
        smallest = self.model.domain.smallest_diameter
        return refine_predictively(self.model, mesh, self.cells, self.settings.alpha, goal, smallest)


class PaperEstimator:
    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._settings, self._units = model, settings, Units.of(model, settings)

    def first_mesh(self) -> Simplices:
        mesh = share_of(self._model.domain.mesh, self._model.comm)
        return separate_points(self._model, mesh, self._model.domain.smallest_diameter)

    def __call__(
        self, discrete: Discretization, solution: Solution, earlier: Earlier | None = None
    ) -> tuple[Solution, PaperEstimate]:
        cells = cell_indicators(discrete, solution, self._units)
        return solution, PaperEstimate(cells.totals(discrete.comm), cells, self._model, self._settings)
