"""What a level of the adaptive loop hands to the user."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..adaptive.level import Level
from ..discrete.forms import projection
from ..errors import InputError, point_text
from ..estimation.residuals import projected_control
from ..mesh.locate import locate
from ..model.numpy_ufl import Expr
from ..parallel import combine


class Indicators(NamedTuple):
    """DG0 Functions. `total` is the root of the sum of the first three's squares."""

    state: fd.Function
    adjoint: fd.Function
    control: fd.Function
    oscillation: fd.Function
    total: fd.Function


@dataclass(frozen=True, eq=False)
class Result(Level):
    """The optimum on one mesh. Arrays over points are in the order of the observations."""

    @property
    def mesh(self) -> fd.MeshGeometry:
        return self.discrete.grid.mesh

    @cached_property
    def state(self) -> fd.Function:
        return self.discrete.grid.linears.function(self.solution.state, "state")

    @cached_property
    def adjoint(self) -> fd.Function:
        return self.discrete.grid.linears.function(self.solution.adjoint, "adjoint")

    @cached_property
    def control(self) -> fd.Function | Expr:
        """A DG0 Function, or for the variational control `projected_control`."""
        if self.problem.model.is_variational:
            return self.projected_control
        discrete = self.discrete
        return discrete.grid.cell_function(discrete.controls.cell_means(self.solution.control), "control")

    @cached_property
    def projected_control(self) -> Expr:
        """Π(−p/λ) as UFL, since no finite element space holds its kinks; 0 outside the control region."""
        discrete = self.discrete
        is_controlled = discrete.grid.cell_function(discrete.controls.is_controlled, "control_region")
        return fd.conditional(is_controlled > 0.5, projection(self.problem.model, self.adjoint), 0)

    @cached_property
    def indicators(self) -> Indicators:
        arrays, grid = self.estimate.indicators._asdict(), self.discrete.grid
        return Indicators(*(grid.cell_function(array, f"indicator_{name}") for name, array in arrays.items()))

    def control_at(self, points: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
        """The control at any points of the domain. On a facet, the mean of the cells beside it."""
        model, discrete, solution = self.problem.model, self.discrete, self.solution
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
