"""The state equation on one space: its matrix, its data, and solves with it."""

from functools import cached_property

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating

from ..errors import InputError
from ..mesh.quadrature import corners, place
from ..mesh.simplices import batches
from ..model.model import Model
from ..model.well_posedness import diffusion_values
from ..parallel import anywhere, failing_together
from .forms import load_form, operator_form
from .space import Space


class Equation:
    """A y = F + the control's load, on the nodes that no Dirichlet side fixes."""

    def __init__(self, model: Model, space: Space, data_degree: int) -> None:
        self.model, self.space = model, space
        self.is_fixed = space.boundary_nodes(model.dirichlet_tags)[: space.owned]
        self.unknowns: int = space.comm.allreduce(int(np.count_nonzero(~self.is_fixed)))
        with failing_together(space.comm):
            self.diffusion = self._diffusion_at_corners()
            self.fixed_state = self._dirichlet_values()
        self.matrix = space.matrix(operator_form(model, space, data_degree))
        with stop_annotating():
            form = load_form(model, space, data_degree)
            self.load = np.zeros(space.size) if form is None else space.as_load(fd.assemble(form).dat.data_ro)
        if anywhere(space.comm, ~np.isfinite(self.load)) or not np.isfinite(self.matrix.norm()):
            raise InputError(
                "equation or boundary: the data is not finite between the mesh's vertices. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )

    def applied(self, field: np.ndarray) -> np.ndarray:
        """A times a field, as a load on all nodes."""
        values, image = self.matrix.createVecs()
        values.array[:] = field[: self.space.owned]
        self.matrix.mult(values, image)
        return self.space.as_load(image.array_r)

    @cached_property
    def fixed_adjoint(self) -> np.ndarray | None:
        """The boundary values of a manufactured adjoint."""
        if self.model.exact_adjoint is None:
            return None
        values = np.zeros(self.space.owned)
        with failing_together(self.space.comm):
            values[self.is_fixed] = self.model.exact_adjoint(self.space.positions(self.is_fixed))
        return values

    def _dirichlet_values(self) -> np.ndarray:
        """Where two sides meet, the later one counts."""
        space, mesh = self.space, self.space.topology.mesh
        sides = [side for side in self.model.sides if side.is_dirichlet]
        number_of = {tag: number for number, side in enumerate(sides) for tag in side.tags}
        cells, local = mesh.boundary_facets(self.model.dirichlet_tags)
        tags, inverse = np.unique(mesh.facet_tags[cells, local], return_inverse=True)
        numbers = np.full(space.size, -1)
        on_facets = np.array([number_of[tag] for tag in tags.tolist()], int)[inverse]
        np.maximum.at(numbers, space.facet_nodes(cells, local), on_facets[:, None])
        numbers, points = numbers[: space.owned][self.is_fixed], space.positions(self.is_fixed)
        fixed = np.empty(len(points))
        for number, side in enumerate(sides):
            fixed[numbers == number] = side.data(points[numbers == number])
        values = np.zeros(space.owned)
        values[self.is_fixed] = fixed
        return values

    def _diffusion_at_corners(self) -> np.ndarray:
        """κ in all cells, ghosts too: one column if it is constant in each, else one for each vertex."""
        mesh, diffusion = self.space.topology.mesh, self.model.diffusion
        if diffusion.is_cellwise_constant:
            return diffusion(np.broadcast_to(0.0, (len(mesh.cells), 1, mesh.dimension)), mesh.regions)
        values = np.empty(mesh.cells.shape)
        for rows in batches(len(values)):
            points = place(corners(mesh.dimension), mesh.corners(rows))
            values[rows] = diffusion_values(self.model, points, mesh.regions[rows])
        return values
