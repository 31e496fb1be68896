"""The state equation and the sites' values, written again in plain Firedrake.

On purpose this shares with `discrete` only the mesh, its tags, the degrees of the rules and the problem's data:
it is what that is checked against. Tags enter as coefficients, so that their number adds no kernels.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl

from ..discrete.forms import LOAD, MASS, STIFFNESS, rule_degree
from ..discrete.space import Space
from ..model.fields import Piece, RegionalField
from ..model.model import Model
from ..model.numpy_ufl import Expr
from ..model.placement import Placed

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}


class PlainForms:
    """Make it, and all that it makes, while no tape records."""

    def __init__(self, model: Model, space: Space, data_degree: int) -> None:
        self.model, self.space, self._data_degree = model, space, data_degree
        self.mesh, self.functions = space.mesh, space.functions
        self.x = fd.SpatialCoordinate(self.mesh)
        self.dx, self.ds = (measure(self.mesh, degree=rule_degree(space, data_degree)) for measure in (fd.dx, fd.ds))
        self._diffusion = self._terms(model.diffusion, STIFFNESS)
        self._reaction, self._source = self._terms(model.reaction, MASS), self._terms(model.source, LOAD)
        neumann = [side for side in model.sides if not side.is_dirichlet and not side.coefficient]
        robin = [side for side in model.sides if side.coefficient]
        self._flux, self._ambient = (self._data([(s.tags, s.data) for s in sides], True) for sides in (neumann, robin))
        self._exchange = self._data([(side.tags, side.coefficient) for side in robin if side.coefficient], True)

    def operator(self, y: Expr, v: Expr) -> ufl.Form:
        form = sum(kappa * fd.inner(fd.grad(y), fd.grad(v)) * dx for kappa, dx in self._diffusion)
        return form + sum(sigma * y * v * dx for sigma, dx in self._reaction) + self._exchange * y * v * self.ds

    def load(self, v: Expr) -> ufl.Form:
        inflow = (self._flux + self._exchange * self._ambient) * v * self.ds
        return sum(f * v * dx for f, dx in self._source) + inflow

    def fixing(self, pieces: Sequence[Piece]) -> list[fd.DirichletBC]:
        """One condition for all of these sides. Where two meet, the later one counts."""
        values, is_fixed = fd.Function(self.functions), np.zeros(self.space.owned, bool)
        for tags, field in pieces:
            nodes = self._nodes_on(tags)
            whole = fd.Function(self.functions)
            whole.assign(field.constant) if field.is_constant else whole.interpolate(field.expression(self.x))
            values.dat.data[nodes] = whole.dat.data_ro[nodes]
            is_fixed |= nodes

        class AtNodes(fd.DirichletBC):
            nodes = np.flatnonzero(self.space.field(is_fixed)).astype(fd.utils.IntType)

        return [AtNodes(self.functions, values, "on_boundary")] if pieces else []

    def over(self, where: Placed, integrand: Expr) -> ufl.Form:
        """The integral over an actuator's or a target's regions or sides."""
        return self.restricted(integrand, where.tags, where.on_sides) * (self.ds if where.on_sides else self.dx)

    def inflow(self, tags: Sequence[int], y: Expr, control_load: Callable[[Expr], ufl.Form]) -> ufl.Form:
        """Through these sides, without what actuators send through them. See `discrete.flows` for the formula."""
        form = self.restricted(self._flux + self._exchange * (self._ambient - y), tags, True) * self.ds
        if fixed := set(tags).intersection(self.model.dirichlet_tags):
            share = fd.Function(self.functions)
            share.dat.data_wo[:] = sum(self._nodes_on([tag]) for tag in fixed) / self._sides_at_nodes.clip(min=1)
            flow = sum(kappa for kappa, _ in self._diffusion) * fd.dot(fd.grad(y), fd.FacetNormal(self.mesh))
            correction = self.restricted(flow, fixed, True)
            correction -= self.restricted(share * flow, self.model.dirichlet_tags, True)
            form += self.operator(y, share) - self.load(share) - control_load(share)
            form += correction * fd.ds(self.mesh, degree=2 * self.space.degree)
        return form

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

    @cached_property
    def _sides_at_nodes(self) -> np.ndarray:
        return np.sum([self._nodes_on([tag]) for tag in self.model.dirichlet_tags], axis=0)

    def _nodes_on(self, tags: Sequence[int]) -> np.ndarray:
        return self.space.boundary_nodes(tags)[: self.space.owned]

    def _terms(self, data: RegionalField, term: int) -> list[tuple[Expr, ufl.Measure]]:
        """The numbers with a rule that is just exact for them, and the formulas with the data's."""
        numbers = [piece for piece in data.pieces if piece[1].is_constant]
        formulas = [piece for piece in data.pieces if not piece[1].is_constant]
        exact = fd.dx(self.mesh, degree=rule_degree(self.space, self._data_degree, term))
        return [(self._data(pieces, False), dx) for pieces, dx in ((numbers, exact), (formulas, self.dx)) if pieces]

    def _data(self, pieces: Sequence[Piece], on_sides: bool) -> Expr:
        numbers = {tag: field.constant for tags, field in pieces if field.is_constant for tag in tags}
        formulas: dict[Expr, list[int]] = defaultdict(list)
        for tags, field in pieces:
            if not field.is_constant:
                formulas[field.expression(self.x)] += tags
        return self.by_tag(numbers, on_sides) + sum(self.restricted(*each, on_sides) for each in formulas.items())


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
