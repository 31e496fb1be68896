"""Error bars for the sensors, the targets, the amplitudes and the cost, from elements of one degree more.

A bar covers two errors: against the exact optimum, and against what the returned control really does.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..discrete.discretization import Discretization
from ..mesh.fitting import without_wedges
from ..mesh.partition import share_of
from ..mesh.simplices import Simplices
from ..model.junctions import warn_of_infinite_fluxes
from ..model.model import Model
from ..model.settings import Settings
from ..progress import report
from ..solvers import Solution
from .bar_forecast import Shares, refine_for_bars
from .composition import composed
from .cutting import cut_along_jumps
from .estimator import TRUSTED, Bars, Earlier, Indicators, Row, Shown
from .next_degree import NextDegree
from .sampling import resolve_formulas
from .separation import resolve_hollows, resolve_points
from .steering import Evidence, Steered


@dataclass(frozen=True, eq=False)
class BarEstimate:
    columns: Row
    bars: Bars
    indicators: Indicators
    shares: Shares
    shown: Shown
    model: Model
    settings: Settings
    fit: Any = field(default=None, kw_only=True)
    """What `adaptive.fit_bars` has found."""

    @property
    def site_bars(self) -> np.ndarray:
        """By site, and by time if there is any."""
        return self.bars.sites

    def widened(self, part: str, sites: np.ndarray, amplitudes: np.ndarray, cost: float) -> "BarEstimate":
        """With a further part in its bars. Its columns stay."""
        return replace(self, bars=self.bars.with_part(part, sites, amplitudes, cost))

    def joined(self, other: "BarEstimate") -> "BarEstimate":
        """Refines for the solutions of both, which share a mesh."""
        return replace(self, shares=self.shares.joined(other.shares))

    def refine_predictively(self, mesh: Simplices, most_cells: float) -> tuple[Simplices, bool]:
        goal = max(self.settings.accuracy or 0.0, self.settings.tolerance or 0.0)
        if self.columns["untrusted"]:
            goal = min(goal, self.columns["worst_bar"]) / TRUSTED
        return refine_for_bars(self.model, mesh, self.shares, goal, most_cells)


class BarEstimator:
    def __init__(self, model: Model, settings: Settings, control: Steered) -> None:
        self._model, self._settings, self._control = model, settings, control
        warn_of_infinite_fluxes(model)

    def first_mesh(self) -> Simplices:
        whole = without_wedges(self._model.domain, cut_along_jumps(self._model), (self._settings.degree or 1) + 1)
        mesh = share_of(whole, self._model.comm)
        return resolve_hollows(self._model, resolve_points(self._model, resolve_formulas(self._model, mesh)))

    def __call__(
        self,
        discrete: Discretization,
        solution: Solution,
        earlier: Earlier | None = None,
        check: NextDegree | None = None,
    ) -> tuple[Solution, BarEstimate]:
        """Several solutions on one mesh can share a `check`."""
        report(f"error bars, from degree {discrete.space.degree + 1}")
        solution = self._control.settled(discrete, solution, check := check or NextDegree(discrete, solution.state))
        found = composed(Evidence.of(discrete, solution, check), self._control, earlier)
        return solution, BarEstimate(*found, self._model, self._settings)
