"""The estimator of Allendes, Otárola, Rankin and Salgado, extended to −div(κ∇·) + σ.

    E_y(T)  = h² ‖R_y‖_L∞(T) + h ‖J_y‖_L∞(∂T)
    E_p(T)² = h² D^α ‖R_p‖²_L²(T) + h D^α ‖J_p‖²_L²(∂T) + Σ_{z ∈ T} h^(α+2−n) c_z²
    E_u(T)  = ‖u − Π(−p/λ)‖_L²(T)

R is the cell residual and J the facet residual, each divided by the local κ.
"""

import math
from dataclasses import dataclass

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating

from ...discrete.coefficients import inside, projection
from ...discrete.discretization import Discretization
from ...mesh.locate import farthest_distances
from ...parallel import Comm, failing_together, largest, total
from ...solvers import Solution
from .residuals import Residuals
from .units import Units

# The integrand of E_u has kinks, which a rule sees only if its points are dense.
_CONTROL_DEGREE = {2: 10, 3: 8}


@dataclass(frozen=True, eq=False)
class CellIndicators:
    """Arrays over this rank's own cells."""

    state: np.ndarray
    adjoint: np.ndarray
    control: np.ndarray
    oscillation: np.ndarray
    point_share: np.ndarray
    """The share of E_p(T)² that is the term of a Dirac source in the cell."""

    @property
    def squared(self) -> np.ndarray:
        return self.state**2 + self.adjoint**2 + self.control**2

    def totals(self, comm: Comm) -> dict[str, float]:
        parts = {
            "estimator_state": largest(comm, self.state),
            "estimator_adjoint": math.sqrt(total(comm, self.adjoint**2)),
            "estimator_control": math.sqrt(total(comm, self.control**2)),
        }
        return {"estimator": math.hypot(*parts.values()), **parts, "oscillation": largest(comm, self.oscillation)}


def cell_indicators(discrete: Discretization, solution: Solution, units: Units) -> CellIndicators:
    grid, alpha = discrete.grid, units.alpha
    h = grid.diameters
    residuals = Residuals(discrete, solution)
    with failing_together(grid.comm):
        state_in_cells, oscillation = residuals.state_in_cells()
        state = h**2 * state_in_cells + h * residuals.state_on_facets()
        adjoint_squared = h**2 * residuals.adjoint_in_cells_squared() + h * residuals.adjoint_on_facets_squared()
    adjoint_squared *= farthest_distances(grid.owned, discrete.sites.points) ** alpha

    sites, cells, _ = discrete.incidences
    sources = solution.duals.strengths[sites] / residuals.diffusion[cells]
    point_terms = np.bincount(cells, h[cells] ** (alpha + 2 - units.dimension) * sources**2, len(h))
    adjoint_squared += point_terms
    return CellIndicators(
        state=state,
        adjoint=units.adjoint * np.sqrt(adjoint_squared),
        control=units.control * _control_indicator(discrete, solution),
        oscillation=h**2 * oscillation,
        point_share=point_terms / np.where(point_terms > 0, adjoint_squared, 1),
    )


def _control_indicator(discrete: Discretization, solution: Solution) -> np.ndarray:
    model, grid = discrete.model, discrete.grid
    if model.control.has_kinks:
        return np.zeros(len(grid.diameters))
    u = grid.linears.cell_function(discrete.controls.cell_means(solution.control), "control")
    p = grid.linears.function(solution.adjoint, "adjoint")
    gap = inside(
        model.control_tags, u - projection(model, grid.linears, -p / fd.Constant(model.regularization)), grid.linears
    )
    with stop_annotating():
        squared = fd.assemble(
            gap**2 * fd.TestFunction(grid.linears.constants) * fd.dx(degree=_CONTROL_DEGREE[model.dimension])
        )
    return np.sqrt(squared.dat.data_ro)
