"""The state equation on one space: its operator, its load and its fixed values."""

import math
from collections.abc import Iterable, Sequence
from functools import cache, cached_property, partial

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from pyadjoint import stop_annotating
from ufl.algorithms import expand_derivatives

from ..errors import InputError
from ..model.model import Model
from ..model.terms import Terms
from ..model.terms.term import Term
from ..model.variation import have_like_coefficients
from ..model.well_posedness import check_signs
from ..parallel import anywhere, failing_together, total
from .cellwise import CellConduction, CellwiseOperator, is_cellwise
from .contacts import Contacts
from .forms import Forms
from .integrals import Integrals
from .operator import Operator
from .space import Space
from .stabilisation import add_damping, streamlines
from .term_integrals import About, absorption_matrix, add_corrections, on_a_constant


class Equation:
    """A y = F + the control's load, on the nodes that no Dirichlet side fixes.

    If the data depends on the state, this is the equation's tangent at the state `about`; see `Forms` for its feedback.
    It takes the operator of the equation `like` if only their loads and fixed values differ. With at least
    `cellwise_from` unknowns it is not assembled, if its terms allow.
    """

    operator: Operator
    streamlines: np.ndarray
    contacts: Contacts | None

    def __init__(
        self,
        model: Model,
        integrals: Integrals,
        about: About = None,
        has_feedback: bool = True,
        like: "Equation | None" = None,
        cellwise_from: float = math.inf,
    ) -> None:
        self.model, self._integrals, self.space, self.about = model, integrals, (space := integrals.space), about
        with failing_together(space.comm):
            check_signs(model, space.topology.mesh)
        with stop_annotating():
            self.forms = Forms(model.terms, integrals.measure, about, has_feedback)
        self.load = _assembled(self.forms.load(fd.TestFunction(space.functions)), space)
        self.is_fixed = space.boundary_nodes(model.terms.fixed_tags)[: space.owned]
        if like and have_like_coefficients(model, like.model):
            self.operator, self.streamlines, self.contacts = like.operator, like.streamlines, like.contacts
            _follow_rough_data(model.terms, integrals, about, None, self.load)
        else:
            self._set_operator(cellwise_from if has_feedback else math.inf)
        with failing_together(space.comm):
            self.fixed_state = self._dirichlet_values()
        if anywhere(space.comm, ~np.isfinite(self.load)) or not self.operator.is_finite:
            raise InputError(
                "equation or boundary: the data is not finite between the mesh's vertices"
                f"{', or has no finite slope in T' * (about is not None)}. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )

    def energy(self) -> Operator:
        """That of the symmetric terms."""
        if self.operator.is_symmetric:
            return self.operator
        y, v = fd.TrialFunction(self.space.functions), fd.TestFunction(self.space.functions)
        matrix = self.space.matrix(self.forms.energy(y, v))
        if self.contacts:
            self.contacts.add_to(matrix)
        return Operator(self.space, matrix, self.is_fixed)

    def mass(self) -> PETSc.Mat:
        """∫ c y v, of a problem in time."""
        storage, space = self.model.terms.storage, self.space
        assert storage and self.model.time
        with stop_annotating():
            ends = fd.TrialFunction(space.functions), fd.TestFunction(space.functions)
            matrix = space.matrix(Forms([storage], self._integrals.measure).matrix(*ends))
        _follow_rough_data([storage], self._integrals, self.about, matrix, None)
        matrix.scale(1 / self.model.time.line.shift)
        return matrix

    def nodes_fixed_by(self, tags: Sequence[int]) -> np.ndarray:
        """A mask of the owned nodes, for the tags of Dirichlet conditions."""
        return np.isin(
            self._fixing_sides, [k for k, (own, _) in enumerate(self.model.terms.fixed_values) if own[0] in tags]
        )

    def remainder(self, state: np.ndarray) -> np.ndarray:
        """What the tangent misses of the residual at this state, as a load."""
        with stop_annotating():
            y, v = self.space.function(state, "trial"), fd.TestFunction(self.space.functions)
        return _assembled(self.forms.remainder(y, v), self.space)

    def feedback(self) -> np.ndarray:
        return _assembled(self.forms.feedback(fd.TestFunction(self.space.functions)), self.space)

    def adjoint_remainder(self, state: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
        """What the transposed tangent at this state does to a field, beyond what this one does."""
        with stop_annotating():
            y, p = self.space.function(state, "trial"), self.space.function(adjoint, "adjoint")
        return np.nan_to_num(_assembled(fd.derivative(self.forms.remainder(y, p), y), self.space), posinf=0, neginf=0)

    def _set_operator(self, cellwise_from: float) -> None:
        terms, integrals, space = self.model.terms, self._integrals, self.space
        with failing_together(space.comm):
            self.streamlines = streamlines(terms, integrals.measure)
        self.contacts = Contacts(terms, integrals) if terms.contacts else None
        assembled = partial(_matrix, terms, integrals, self.forms, self.about, self.streamlines, self.contacts)
        on_ones = cache(partial(_on_a_constant, terms, integrals, self.forms, self.about))
        if total(space.comm, ~self.is_fixed) >= cellwise_from and is_cellwise(terms):
            _follow_rough_data(terms, integrals, self.about, None, self.load)
            at_sides = absorption_matrix(terms.on_sides, integrals, self.about)
            at_sides = at_sides + self.contacts.share() if self.contacts else at_sides
            conduction = CellConduction.of(terms, integrals.measure)
            self.operator = CellwiseOperator(conduction, at_sides, self.is_fixed, on_ones, assembled)
        else:
            is_damped = anywhere(space.comm, self.streamlines)
            self.operator = Operator(space, assembled(self.load), self.is_fixed, terms.is_symmetric, on_ones, is_damped)

    @cached_property
    def fixed_adjoint(self) -> np.ndarray | None:
        """The boundary values of a manufactured adjoint."""
        if self.model.exact_adjoint is None:
            return None
        values = np.zeros(self.space.owned)
        with failing_together(self.space.comm):
            values[self.is_fixed] = self.model.exact_adjoint(self.space.positions(self.is_fixed))
        return values

    @cached_property
    def _fixing_sides(self) -> np.ndarray:
        """For each owned node the number of its Dirichlet condition, or −1. Where two meet, the later one counts."""
        space, mesh = self.space, self.space.topology.mesh
        sides = self.model.terms.fixed_values
        number_of = {tag: number for number, (tags, _) in enumerate(sides) for tag in tags}
        cells, local = mesh.boundary_facets(self.model.terms.fixed_tags)
        tags, inverse = np.unique(mesh.facet_tags[cells, local], return_inverse=True)
        numbers = np.full(space.size, -1)
        on_facets = np.array([number_of[tag] for tag in tags.tolist()], int)[inverse]
        np.maximum.at(numbers, space.facet_nodes(cells, local), on_facets[:, None])
        return numbers[: space.owned]

    def _dirichlet_values(self) -> np.ndarray:
        space, sides = self.space, self.model.terms.fixed_values
        numbers, points = self._fixing_sides[self.is_fixed], space.positions(self.is_fixed)
        fixed = np.empty(len(points))
        for number, (_, value) in enumerate(sides):
            fixed[numbers == number] = value(points[numbers == number])
        values = np.zeros(space.owned)
        values[self.is_fixed] = fixed
        return values


def _matrix(
    terms: Terms,
    integrals: Integrals,
    forms: Forms,
    about: About,
    streamlines: np.ndarray,
    contacts: Contacts | None,
    load: np.ndarray | None = None,
) -> PETSc.Mat:
    """A `load` gets its part of the rough data on the way."""
    space = integrals.space
    with stop_annotating():
        matrix = space.matrix(forms.matrix(fd.TrialFunction(space.functions), fd.TestFunction(space.functions)))
    _follow_rough_data(terms, integrals, about, matrix, load)
    if anywhere(space.comm, streamlines):
        add_damping(matrix, integrals.measure, streamlines)
        matrix.assemble()
    if contacts:
        contacts.add_to(matrix)
    return matrix


def _follow_rough_data(
    terms: Iterable[Term], integrals: Integrals, about: About, matrix: PETSc.Mat | None, load: np.ndarray | None
) -> None:
    if not integrals.store:
        return
    rough = (data for term in terms for data in term.data_terms() if data.integrand)
    rough = (data for data in rough if not all(each.is_polynomial for each in data.factors))
    # Data that follows the state enters both sides of the tangent.
    chosen = [each for each in rough if about is not None or (load if each.role == "load" else matrix) is not None]
    with failing_together(integrals.space.comm):
        for data in chosen:
            add_corrections(data, integrals, matrix, load, about)
    if matrix is not None and any(data.role != "load" or about is not None for data in chosen):
        matrix.assemble()


def _on_a_constant(terms: Terms, integrals: Integrals, forms: Forms, about: About, is_transposed: bool) -> np.ndarray:
    space, ends = integrals.space, (ufl.as_ufl(1), fd.TestFunction(integrals.space.functions))
    load = np.sum([on_a_constant(term, integrals, is_transposed, about) for term in terms], axis=0)
    return space.as_load(space.summed(load)) + _assembled(
        forms.through_data(*ends[:: -1 if is_transposed else 1]), space
    )


def _assembled(form: ufl.Form, space: Space) -> np.ndarray:
    with stop_annotating():
        # The slope of a law that is constant in pieces vanishes only once it is worked out.
        return (
            np.zeros(space.size)
            if form.empty() or expand_derivatives(form).empty()
            else space.as_load(fd.assemble(form).dat.data_ro)
        )
