"""The state equation on one space: its operator, its load and its fixed values."""

from functools import cache, cached_property, partial

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from pyadjoint import stop_annotating

from ..errors import InputError
from ..model.model import Model
from ..model.terms import Terms
from ..model.well_posedness import check_signs
from ..parallel import anywhere, failing_together
from .forms import Forms
from .integrals import Integrals
from .operator import Operator
from .stabilisation import add_damping, streamlines
from .term_integrals import add_corrections, on_a_constant


class Equation:
    """A y = F + the control's load, on the nodes that no Dirichlet side fixes."""

    def __init__(self, model: Model, integrals: Integrals) -> None:
        self.model, self._integrals, self.space = model, integrals, (space := integrals.space)
        with failing_together(space.comm):
            check_signs(model, space.topology.mesh)
        with stop_annotating():
            self.forms, v = Forms(model.terms, integrals.measure), fd.TestFunction(space.functions)
            matrix = space.matrix(ufl.lhs(self.forms.residual(fd.TrialFunction(space.functions), v)))
            form = self.forms.residual(ufl.zero(), v)
            self.load = np.zeros(space.size) if form.empty() else space.as_load(-fd.assemble(form).dat.data_ro)
        if integrals.store:
            self._follow_rough_data(matrix)
        with failing_together(space.comm):
            self.streamlines = streamlines(model.terms, integrals.measure)
        if is_damped := anywhere(space.comm, self.streamlines):
            add_damping(matrix, integrals.measure, self.streamlines)
            matrix.assemble()
        self.is_fixed = space.boundary_nodes(model.terms.fixed_tags)[: space.owned]
        on_ones = cache(partial(_on_a_constant, model.terms, integrals))
        self.operator = Operator(space, matrix, self.is_fixed, model.terms.is_symmetric, on_ones, is_damped)
        with failing_together(space.comm):
            self.fixed_state = self._dirichlet_values()
        if anywhere(space.comm, ~np.isfinite(self.load)) or not np.isfinite(matrix.norm()):
            raise InputError(
                "equation or boundary: the data is not finite between the mesh's vertices. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )

    def energy(self) -> Operator:
        """That of the symmetric terms."""
        if self.operator.is_symmetric:
            return self.operator
        y, v = fd.TrialFunction(self.space.functions), fd.TestFunction(self.space.functions)
        with stop_annotating():
            forms = Forms((term for term in self.model.terms if term.is_symmetric), self._integrals.measure)
            return Operator(self.space, self.space.matrix(ufl.lhs(forms.residual(y, v))), self.is_fixed)

    def _follow_rough_data(self, matrix: PETSc.Mat) -> None:
        integrated = (data for data in self.model.terms.data_terms if data.integrand)
        rough = [data for data in integrated if not all(each.is_polynomial for each in data.factors)]
        with failing_together(self.model.comm):
            for data in rough:
                add_corrections(data, self._integrals, matrix, self.load)
        if any(data.role != "load" for data in rough):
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
        sides = self.model.terms.fixed_values
        number_of = {tag: number for number, (tags, _) in enumerate(sides) for tag in tags}
        cells, local = mesh.boundary_facets(self.model.terms.fixed_tags)
        tags, inverse = np.unique(mesh.facet_tags[cells, local], return_inverse=True)
        numbers = np.full(space.size, -1)
        on_facets = np.array([number_of[tag] for tag in tags.tolist()], int)[inverse]
        np.maximum.at(numbers, space.facet_nodes(cells, local), on_facets[:, None])
        numbers, points = numbers[: space.owned][self.is_fixed], space.positions(self.is_fixed)
        fixed = np.empty(len(points))
        for number, (_, value) in enumerate(sides):
            fixed[numbers == number] = value(points[numbers == number])
        values = np.zeros(space.owned)
        values[self.is_fixed] = fixed
        return values


def _on_a_constant(terms: Terms, integrals: Integrals, is_transposed: bool) -> np.ndarray:
    load = np.sum([on_a_constant(term, integrals, is_transposed) for term in terms], axis=0)
    return integrals.space.as_load(integrals.space.summed(load))
