"""The discrete optimal control problem on one mesh."""

from functools import cached_property

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating

from ..errors import InputError
from ..mesh.locate import locate
from ..mesh.quadrature import corners, place
from ..mesh.simplices import batches
from ..model.model import Model
from ..model.settings import Settings
from ..model.well_posedness import diffusion_values, require_found
from ..parallel import anywhere, combine, failing_together
from .controls import ControlSpace
from .forms import load_form, operator_form
from .grid import Grid
from .linear import LinearSolver, choose_preset
from .points import evaluation_matrix

# Up to here PDAS stores a Green's function for each point; see docs/performance.md.
MAX_STORED_POINTS = 48
# About what a method needs on a level when it does not store them.
_MATRIX_FREE_SOLVES = 100


class Discretization:
    """With A the operator, O the point values and B the control's load:

    state    y = A⁻¹(F + B u), with the Dirichlet data
    adjoint  p = A⁻¹ Oᵀ c + p_g, where c holds the strengths of the Dirac sources
    """

    def __init__(self, model: Model, grid: Grid, settings: Settings) -> None:
        self.model, self.grid, self.settings = model, grid, settings
        self.comm, self.sites, self.regularization = grid.comm, model.sites, model.regularization
        self.space = grid.linears
        self.incidences = locate(grid.owned, self.sites.points, grid.diameters)
        self.observation, is_found = evaluation_matrix(grid, self.incidences, len(self.sites))
        require_found(model, is_found)
        self.controls = ControlSpace(model, grid)

        self._is_fixed = grid.arrays.boundary_vertices(model.dirichlet_tags)[: grid.topology.owned_vertices]
        unknowns = self.comm.allreduce(int(np.count_nonzero(~self._is_fixed)))
        self.ndof = 2 * unknowns + (0 if model.is_variational else grid.cell_count)
        with failing_together(self.comm):
            self.diffusion = self._diffusion_at_corners()
            self._fixed_state = self._dirichlet_values()

        with stop_annotating():
            matrix = fd.assemble(
                operator_form(model, self.space.functions, settings.quadrature_degree), mat_type="aij"
            ).petscmat
            self._source_load = np.zeros(len(grid.arrays.vertices))
            if (form := load_form(model, self.space.functions, settings.quadrature_degree)) is not None:
                self._source_load[: len(self._is_fixed)] = fd.assemble(form).dat.data_ro
        if anywhere(self.comm, ~np.isfinite(self._source_load)) or not np.isfinite(matrix.norm()):
            raise InputError(
                "equation or boundary: the data is not finite between the mesh's vertices. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )
        preset = settings.linear_solver
        if preset == "auto":
            is_stored = settings.method == "pdas" and len(self.sites) <= MAX_STORED_POINTS
            solves = len(self.sites) + 1 if is_stored else _MATRIX_FREE_SOLVES
            preset = choose_preset(unknowns, model.dimension, self.comm.size, solves)
        options = {key: value for key, value in settings.petsc.items() if not key.startswith("tao_")}
        self.linear = LinearSolver(self.space, matrix, self._is_fixed, preset, options)

    def state(self, control: np.ndarray) -> np.ndarray:
        return self.linear.solve(self._source_load + self.controls.load(control), self._fixed_state)

    def observe(self, field: np.ndarray) -> np.ndarray:
        return combine(self.comm, self.observation @ field)

    def green(self, strengths: np.ndarray) -> np.ndarray:
        """A⁻¹ Oᵀ c: the adjoint without its lift."""
        return self.linear.solve(self.observation.T @ strengths)

    def green_fields(self) -> np.ndarray:
        """Each site's Green's function, as a column."""
        fields = np.empty((self.space.size, len(self.sites)))
        for site, unit in enumerate(np.eye(len(self.sites))):
            fields[:, site] = self.green(unit)
        return fields

    def response(self, control: np.ndarray) -> np.ndarray:
        """O A⁻¹ B u: what the control adds to the state at the sites."""
        return self.observe(self.linear.solve(self.controls.load(control)))

    @cached_property
    def uncontrolled_state(self) -> np.ndarray:
        """The state at the sites for u = 0."""
        return self.observe(self.state(np.zeros_like(self.controls.weights)))

    @cached_property
    def adjoint_lift(self) -> np.ndarray:
        """p_g, the discrete harmonic extension of a manufactured adjoint's boundary values."""
        no_load = np.zeros(len(self.grid.arrays.vertices))
        if self.model.exact_adjoint is None:
            return no_load
        values = np.zeros(len(self._is_fixed))
        with failing_together(self.comm):
            values[self._is_fixed] = self.model.exact_adjoint(self.grid.arrays.vertices[np.flatnonzero(self._is_fixed)])
        return self.linear.solve(no_load, values)

    def unconstrained_control(self, adjoint: np.ndarray) -> np.ndarray:
        """−p/λ at the control's nodes."""
        return self.controls.sample(adjoint / -self.regularization)

    def _dirichlet_values(self) -> np.ndarray:
        values = np.zeros(len(self._is_fixed))
        for side in self.model.sides:
            if side.is_dirichlet:
                vertices = np.flatnonzero(self.grid.arrays.boundary_vertices(side.tags)[: len(values)])
                values[vertices] = side.data(self.grid.arrays.vertices[vertices])
        return values

    def _diffusion_at_corners(self) -> np.ndarray:
        """κ in all cells, ghosts too: one column if it is constant in each, else one for each vertex."""
        mesh, diffusion = self.grid.arrays, self.model.diffusion
        if diffusion.is_cellwise_constant:
            return diffusion(np.broadcast_to(0.0, (len(mesh.cells), 1, mesh.dimension)), mesh.regions)
        values = np.empty(mesh.cells.shape)
        for rows in batches(len(values)):
            points = place(corners(mesh.dimension), mesh.corners(rows))
            values[rows] = diffusion_values(self.model, points, mesh.regions[rows])
        return values
