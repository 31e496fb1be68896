"""The state equation and the sites' values, in plain Firedrake.

On purpose this shares with `discrete` only the mesh, the terms' forms, the degrees of the rules, how much each
cell is damped and the contacts' matrix. The adjoint, the values at points and the solvers are what ours are
checked against.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from ..discrete.equation import Equation
from ..discrete.forms import Forms
from ..discrete.measure import Measure
from ..model.fields import Piece
from ..model.numpy_ufl import Expr
from ..model.placement import Placed
from ..model.probes import Combination
from ..parallel import anywhere
from .taped_contacts import CoupledSolve

Fields = Sequence[Expr]
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
_NEWTON = {"snes_linesearch_type": "basic", "snes_rtol": 0.0, "snes_atol": 0.0, "snes_stol": 1e-9, **DIRECT}


class PlainForms:
    """Make it, and all that it makes, while no tape records."""

    def __init__(self, equation: Equation, measure: Measure) -> None:
        model, streamlines, self._start, self._contacts = (
            equation.model,
            equation.streamlines,
            equation.about,
            equation.contacts,
        )
        self.model, self.space, self.integral = model, measure.space, measure.integral
        self._across = measure.across
        self.mesh, self.functions = self.space.mesh, self.space.functions
        self.x, self._terms = fd.SpatialCoordinate(self.mesh), Forms(model.terms, measure, equation.about)
        self.dx = fd.dx(self.mesh, degree=2 * self.space.degree)
        self.unknowns, self._along = self.functions, None
        if anywhere(self.space.comm, streamlines):
            self._along = fd.Function(fd.VectorFunctionSpace(self.mesh, "DG", 0))
            self._along.dat.data_wo[:] = streamlines * math.sqrt(math.factorial(model.dimension))
            if self.space.degree > 1:
                # The damping's projection, which no integrand can hold, is a second unknown.
                self.unknowns = self.functions * fd.FunctionSpace(self.mesh, "DG", self.space.degree - 2)

    def solved(self, load: Callable[[Expr], ufl.Form], bcs: list[fd.DirichletBC]) -> tuple[fd.Function, Fields]:
        """The state for this load beside the equation's own; and that with the other unknowns."""
        unknowns, tests = fd.Function(self.unknowns), fd.TestFunctions(self.unknowns)
        if self._start is not None:
            unknowns.subfunctions[0].dat.data_wo[:] = self._start[: self.space.owned]
        if self._contacts:
            with stop_annotating():
                block = CoupledSolve(self.residual(fd.split(unknowns), tests), unknowns, bcs, self._contacts.matrix)
            unknowns = block.solved(fd.assemble(load(tests[0])))
        elif self._start is not None:
            residual = self.residual(fd.split(unknowns), tests) - load(tests[0])
            fd.solve(residual == 0, unknowns, bcs=bcs, solver_parameters=_NEWTON)
        else:
            residual = self.residual(fd.TrialFunctions(self.unknowns), tests) - load(tests[0])
            fd.solve(ufl.lhs(residual) == ufl.rhs(residual), unknowns, bcs=bcs, solver_parameters=DIRECT)
        fields = fd.split(unknowns)
        return unknowns if len(fields) == 1 else fd.assemble(fd.interpolate(fields[0], self.functions)), fields

    def adjoint_lift(self, bcs: list[fd.DirichletBC]) -> fd.Function:
        """What solves the adjoint equation with no load, and these fixed values."""
        unknowns, tests = fd.Function(self.unknowns), fd.TestFunctions(self.unknowns)
        operator = ufl.lhs(self.residual(fd.TrialFunctions(self.unknowns), tests))
        nothing = self.integral(fd.Constant(0) * tests[0])
        fd.solve(fd.adjoint(operator) == nothing, unknowns, bcs=bcs, solver_parameters=DIRECT)
        return fd.assemble(fd.interpolate(fd.split(unknowns)[0], self.functions))

    def fixing(self, pieces: Sequence[Piece]) -> list[fd.DirichletBC]:
        """One condition for all of these sides."""
        values, is_fixed = self.fixed_values(pieces)

        class AtNodes(fd.DirichletBC):
            nodes = np.flatnonzero(self.space.field(is_fixed)).astype(fd.utils.IntType)

        space = self.functions if self.unknowns is self.functions else self.unknowns.sub(0)
        return [AtNodes(space, values, "on_boundary")] if pieces else []

    def fixed_values(self, pieces: Sequence[Piece]) -> tuple[fd.Function, np.ndarray]:
        """And a mask of the owned nodes that have one. Where two sides meet, the later one counts."""
        values, is_fixed = fd.Function(self.functions), np.zeros(self.space.owned, bool)
        for tags, field in pieces:
            nodes = self._nodes_on(tags)
            whole = fd.Function(self.functions)
            whole.assign(field.constant) if field.is_constant else whole.interpolate(field.expression(self.x))
            values.dat.data[nodes] = whole.dat.data_ro[nodes]
            is_fixed |= nodes
        return values, is_fixed

    def over(self, where: Placed, integrand: Expr) -> ufl.Form:
        """The integral over an actuator's or a target's regions or sides."""
        return self.integral(self.restricted(integrand, where.tags, where.on_sides), where.on_sides)

    def representative(self, load: np.ndarray) -> fd.Function:
        """The Function whose integrals with the basis functions are these, at the owned nodes."""
        with stop_annotating():
            moments, function = fd.Cofunction(self.functions.dual()), fd.Function(self.functions)
            moments.dat.data_wo[:] = load
            self._mass_solver.solve(function, moments)
        return function

    def at_spots(self, combination: Combination, y: Expr) -> ufl.Form:
        """Their cells are known, which tells the two sides of a contact apart."""
        load, element = np.zeros(self.space.size), self.functions.finat_element.fiat_equivalent
        for factor, spot in (each for each in combination if each[1].rank == self.space.comm.rank):
            (basis,) = element.tabulate(0, [spot.coordinates[1:]]).values()
            load[self.functions.cell_node_list[spot.cell]] += factor * basis[:, 0]
        return self.representative(self.space.summed(load)) * y * self.dx

    def inflow(self, tags: Sequence[int], fields: Fields, control_load: Callable[[Expr], ufl.Form]) -> ufl.Form:
        """Through these sides, without what actuators send through them. See `discrete.flows` for the formula."""
        y, terms = fields[0], self._terms.at(fields[0])
        form = self.integral(self.restricted(terms.inflow(y) + fd.Constant(0), tags, True), True)
        if fixed := set(tags).intersection(self.model.terms.fixed_tags):
            share = self.share(tags)
            flow = fd.dot(terms.flux(y), fd.FacetNormal(self.mesh))
            correction = self.restricted(flow, fixed, True)
            correction -= self.restricted(share * flow, self.model.terms.fixed_tags, True)
            form += self.residual(fields, [share]) - control_load(share)
            form += self.integral(correction, True, 2 * self.space.degree)
            if self._contacts:
                with share.dat.vec_ro as shares:
                    form += self.representative((self._contacts.matrix * shares).array_r) * y * self.dx
            if self.model.terms.inner_tags:
                form += self._across(correction, 2 * self.space.degree)
        return form

    def share(self, tags: Sequence[int]) -> fd.Function:
        """Of each fixed node's heat, what passes through these sides."""
        share = fd.Function(self.functions)
        if fixed := set(tags).intersection(self.model.terms.fixed_tags):
            share.dat.data_wo[:] = sum(self._nodes_on([tag]) for tag in fixed) / self._sides_at_nodes.clip(min=1)
        return share

    def restricted(self, value: Expr, tags: Iterable[int], on_sides: bool) -> Expr:
        """0 elsewhere, even if the value is not finite there."""
        return fd.conditional(self.by_tag(dict.fromkeys(tags, 1.0), on_sides) > 0.5, value, 0)

    def by_tag(self, numbers: Mapping[int, float], on_sides: bool) -> fd.Function:
        mesh = self.space.topology.mesh
        tags = mesh.facet_tags if on_sides else mesh.regions
        distinct, inverse = np.unique(tags, return_inverse=True)
        function = fd.Function(fd.FunctionSpace(self.mesh, "DGT" if on_sides else "DG", 0))
        values = np.array([numbers.get(tag, 0.0) for tag in distinct.tolist()])[inverse.ravel()]
        function.dat.data_wo_with_halos[function.function_space().cell_node_list.ravel()] = values
        return function

    def residual(self, fields: Fields, tests: Fields) -> ufl.Form:
        """With the damping of `discrete.stabilisation`, whose means are over the reference cell."""
        form = self._terms.at(fields[0]).residual(fields[0], tests[0])
        if self._along is None:
            return form
        of_y, of_v = (fd.dot(ufl.Jacobian(self.mesh) * self._along, fd.grad(each[0])) for each in (fields, tests))
        damping = (of_y - sum(fields[1:])) * (of_v - sum(tests[1:])) / abs(ufl.JacobianDeterminant(self.mesh))
        return form + damping * self.dx

    @cached_property
    def _mass_solver(self) -> fd.LinearSolver:
        mass = fd.TrialFunction(self.functions) * fd.TestFunction(self.functions) * self.dx
        return fd.LinearSolver(fd.assemble(mass), solver_parameters=DIRECT)

    @cached_property
    def _sides_at_nodes(self) -> np.ndarray:
        return np.sum([self._nodes_on([tag]) for tag in self.model.terms.fixed_tags], axis=0)

    def _nodes_on(self, tags: Sequence[int]) -> np.ndarray:
        return self.space.boundary_nodes(tags)[: self.space.owned]


def point_space(mesh: fd.MeshGeometry, points: np.ndarray) -> fd.FunctionSpace:
    # The points are known to be inside, so Firedrake's generous tolerance does no harm.
    return fd.FunctionSpace(fd.VertexOnlyMesh(mesh, points, missing_points_behaviour="error"), "DG", 0)


def at_points(space: fd.FunctionSpace, values: np.ndarray) -> fd.Function:
    """From a value for each point, in their order."""
    listed = fd.Function(fd.FunctionSpace(space.mesh().input_ordering, "DG", 0))
    listed.dat.data_wo[:] = values if space.comm.rank == 0 else values[:0]
    return fd.assemble(fd.interpolate(listed, space))


def as_listed(function: fd.Function) -> np.ndarray:
    """The inverse of `at_points`."""
    mesh = function.function_space().mesh()
    listed = fd.assemble(fd.interpolate(function, fd.FunctionSpace(mesh.input_ordering, "DG", 0)))
    return mesh.comm.bcast(listed.dat.data_ro.copy())
