"""What a level of the adaptive loop hands to the user."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np

from .discrete.forms import projection
from .discrete.operators import Discretization
from .errors import InputError, point_text
from .estimation.indicators import CellIndicators
from .estimation.residuals import projected_control
from .evaluation import Expr
from .mesh.locate import locate
from .parallel import combine
from .problem import Problem
from .settings import Settings
from .solvers import Duals, Solution

Row = dict[str, float]


class Indicators(NamedTuple):
    """DG0 Functions. `total` is the root of the sum of the first three's squares."""

    state: fd.Function
    adjoint: fd.Function
    control: fd.Function
    oscillation: fd.Function
    total: fd.Function


@dataclass(frozen=True, eq=False)
class Internals:
    """The level's arrays, for the package's own output and checks."""

    discretization: Discretization
    solution: Solution
    indicators: CellIndicators
    start: Duals
    is_aimed: bool
    """Whether the stopping limits shaped this mesh, so that a run with other limits would not pass through it."""


@dataclass(frozen=True, eq=False)
class Result:
    """The optimum on one mesh. Arrays over points are in the order of the observations."""

    problem: Problem = field(repr=False)
    settings: Settings = field(repr=False)
    history: tuple[Row, ...] = field(repr=False)
    """A row for each level up to this one, with the columns of history.csv."""
    stop_reason: str | None
    """None unless this is the last level."""
    phase_seconds: dict[str, float] = field(repr=False)
    _internals: Internals = field(repr=False)

    @property
    def level(self) -> int:
        return int(self.history[-1]["level"])

    @property
    def ndof(self) -> int:
        return int(self.history[-1]["ndof"])

    @property
    def cost(self) -> float:
        return self.history[-1]["cost"]

    @property
    def estimator(self) -> float:
        return self.history[-1]["estimator"]

    @property
    def optimality_residual(self) -> float:
        return self._internals.solution.optimality_residual

    @property
    def mesh(self) -> fd.MeshGeometry:
        return self._internals.discretization.grid.mesh

    @cached_property
    def state(self) -> fd.Function:
        return self._internals.discretization.grid.linear_function(self._internals.solution.state, "state")

    @cached_property
    def adjoint(self) -> fd.Function:
        return self._internals.discretization.grid.linear_function(self._internals.solution.adjoint, "adjoint")

    @cached_property
    def control(self) -> fd.Function | Expr:
        """A DG0 Function, or for the variational control `projected_control`."""
        if self.problem.model.is_variational:
            return self.projected_control
        discrete = self._internals.discretization
        return discrete.grid.cell_function(discrete.controls.cell_means(self._internals.solution.control), "control")

    @cached_property
    def projected_control(self) -> Expr:
        """Π(−p/λ) as UFL, since no finite element space holds its kinks; 0 outside the control region."""
        discrete = self._internals.discretization
        is_controlled = discrete.grid.cell_function(discrete.controls.is_controlled, "control_region")
        return fd.conditional(is_controlled > 0.5, projection(self.problem.model, self.adjoint), 0)

    @cached_property
    def indicators(self) -> Indicators:
        cells, grid = self._internals.indicators, self._internals.discretization.grid
        arrays = (cells.state, cells.adjoint, cells.control, cells.oscillation, np.sqrt(cells.squared))
        return Indicators(
            *(grid.cell_function(a, f"indicator_{n}") for n, a in zip(Indicators._fields, arrays, strict=True))
        )

    @property
    def state_at_points(self) -> np.ndarray:
        discrete = self._internals.discretization
        return discrete.observe(self._internals.solution.state)[discrete.sites.of_row]

    @property
    def multipliers(self) -> np.ndarray:
        """Of the bounds on y(z): positive at an active upper bound, negative at a lower one, else 0."""
        rows, sites = self.problem.observations, self.problem.model.sites
        at_sites = self._internals.solution.duals.multipliers[sites.of_row]
        binds = np.where(at_sites > 0, rows.upper == sites.upper[sites.of_row], rows.lower == sites.lower[sites.of_row])
        # Rows that repeat one bound share its multiplier.
        return at_sites * binds / np.bincount(sites.of_row, binds).clip(min=1)[sites.of_row]

    def control_at(self, points: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
        """The control at any points of the domain. On a facet, the mean of the cells beside it."""
        model, discrete, solution = self.problem.model, self._internals.discretization, self._internals.solution
        mesh, positions = discrete.grid.owned, np.atleast_2d(np.asarray(points, float))
        if positions.shape[1:] != (model.dimension,):
            raise InputError(f"control_at takes a list of points with {model.dimension} coordinates each.")
        rows, cells, coordinates = locate(mesh, positions)
        if model.is_variational:
            adjoint = (solution.adjoint[mesh.cells[cells]] * coordinates).sum(axis=1)
            values = projected_control(model, adjoint, positions[rows], mesh.regions[cells])
        else:
            values = discrete.controls.cell_means(solution.control)[cells]
        sums, counts = (combine(model.comm, np.bincount(rows, w, len(positions)).astype(float)) for w in (values, None))
        if not counts.all():
            raise InputError(f"the point {point_text(positions[counts.argmin()])} is outside the domain.")
        return sums / counts
