"""The state equation on one space: its matrix, its data, and solves with it."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from pyadjoint import stop_annotating

from ..errors import InputError
from ..mesh.quadrature import corners, place
from ..mesh.simplices import batches
from ..model.model import Model
from ..model.well_posedness import diffusion_values
from ..parallel import anywhere, failing_together
from .forms import MASS, load_form, operator_form
from .integrals import Integrals
from .operator import Operator
from .space import Space

# The share of a field that rounding may change before that is mended.
CLOSELY = 1e-11


class Equation(Operator):
    """A y = F + the control's load, on the nodes that no Dirichlet side fixes."""

    def __init__(self, model: Model, integrals: Integrals) -> None:
        self.model, self._integrals = model, integrals
        space, data_degree = integrals.space, integrals.data_degree
        with failing_together(space.comm):
            self.diffusion = _diffusion_at_corners(model, space)
        matrix = space.matrix(operator_form(model, space, data_degree))
        with stop_annotating():
            form = load_form(model, space, data_degree)
            self.load = np.zeros(space.size) if form is None else space.as_load(fd.assemble(form).dat.data_ro)
        if integrals.store:
            self._follow_rough_data(matrix)
        super().__init__(space, matrix, space.boundary_nodes(model.dirichlet_tags)[: space.owned])
        with failing_together(space.comm):
            self.fixed_state = self._dirichlet_values()
        if anywhere(space.comm, ~np.isfinite(self.load)) or not np.isfinite(self.matrix.norm()):
            raise InputError(
                "equation or boundary: the data is not finite between the mesh's vertices. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )

    def residual(self, field: np.ndarray, load: np.ndarray, rounding: float) -> np.ndarray:
        """load − A y. If a plain product may be wrong by more than this share, the constant in y is kept apart.

        Rounding leaves the rows of the diffusion with sums that are not quite 0. These act as a reaction, which
        can rival the true one in a good conductor that is weakly cooled, and which grows with every refinement.
        """
        if self.rounding(field, image := self.applied(field)) > rounding:
            image = self.applied_to_differences(field) + self._absorption * field
        return load - image

    @cached_property
    def _absorption(self) -> np.ndarray:
        """What A does to the constant 1, from the terms that do anything to it."""
        load = self._integrals.regional_load(self.model.reaction, MASS)
        for side in (side for side in self.model.sides if side.coefficient):
            row = self._integrals.row(side.tags, True, side.coefficient)
            load[row.indices] += row.data
        return self.space.as_load(self.space.summed(load))

    def _follow_rough_data(self, matrix: PETSc.Mat) -> None:
        integrals, space = self._integrals, self._integrals.space
        terms = [term for term in self.model.data_terms() if not all(each.is_polynomial for each in term.factors)]
        with failing_together(space.comm):
            for tags, on_sides, factors, role in terms:
                rules = integrals.corrections(tags, on_sides, factors)
                if role == "load":
                    row = integrals.load(rules, factors)
                    self.load[row.indices] += row.data
                elif role != "fixed":
                    for rule in (rule for rule in rules if len(rule.cells)):
                        basis = space.slopes(rule) if role == "diffusion" else space.basis(rule)[..., None, :, :]
                        weighted = basis * (factors[0](rule.points) * rule.weights)[:, None, :, None]
                        blocks = (weighted.swapaxes(-1, -2) @ basis).sum(axis=1).reshape(len(rule.cells), -1)
                        numbers = space.global_numbers[space.cell_nodes[rule.cells]]
                        matrix.setValuesRCV(numbers, numbers, blocks, addv=True)
        if any(term.role in ("absorption", "diffusion") for term in terms):
            matrix.assemble()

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


def _diffusion_at_corners(model: Model, space: Space) -> np.ndarray:
    """κ in all cells, ghosts too: one column if it is constant in each, else one for each vertex."""
    mesh = space.topology.mesh
    if model.diffusion.is_cellwise_constant:
        return model.diffusion(np.broadcast_to(0.0, (len(mesh.cells), 1, mesh.dimension)), mesh.regions)
    values = np.empty(mesh.cells.shape)
    for rows in batches(len(values)):
        points = place(corners(mesh.dimension), mesh.corners(rows))
        values[rows] = diffusion_values(model, points, mesh.regions[rows])
    return values
