"""The reduced functional, written again in plain Firedrake and taped by pyadjoint.

On purpose this shares only the mesh and the problem's data with `discrete`: it is what that is checked against.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import firedrake as fd
import firedrake.adjoint
import numpy as np
import pyadjoint
import ufl

from ..mesh.labels import labels_of
from ..model.fields import RegionalField
from ..model.model import Model

_DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def taped_functional(model: Model, control: fd.Function, degree: int) -> pyadjoint.ReducedFunctional:
    """J(u) + (p_g, u) on a tape of its own, for a discontinuous control."""
    mesh = control.function_space().mesh()
    x, space = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "P", 1)
    trial, v = fd.TrialFunction(space), fd.TestFunction(space)
    sides, regions = (labels.covering for labels in labels_of(model.domain))
    dx_control = fd.dx(regions(model.control_tags), domain=mesh)

    def weighted(data: RegionalField, integrand: ufl.classes.Expr) -> ufl.Form:
        return sum(
            field.expression(x) * integrand * fd.dx(regions(tags), domain=mesh, degree=degree)
            for tags, field in data.pieces
            if not field.is_zero
        )

    a = weighted(model.diffusion, fd.inner(fd.grad(trial), fd.grad(v))) + weighted(model.reaction, trial * v)
    load = control * v * dx_control + weighted(model.source, v)
    fixed = []
    for side in model.sides:
        ds, data = fd.ds(sides(side.tags), domain=mesh, degree=degree), side.data.expression(x)
        if side.is_dirichlet:
            fixed.append((data, sides(side.tags)))
        elif side.coefficient:
            a += side.coefficient.expression(x) * trial * v * ds
            load += side.coefficient.expression(x) * data * v * ds
        else:
            load += data * v * ds

    state, lift = fd.Function(space), fd.Function(space)
    with pyadjoint.stop_annotating():
        bcs = [fd.DirichletBC(space, data, tags) for data, tags in fixed]
        if model.exact_adjoint and fixed:
            lift_bc = fd.DirichletBC(space, model.exact_adjoint.expression(x), sides(model.dirichlet_tags))
            fd.solve(a == fd.Constant(0) * v * fd.dx, lift, bcs=lift_bc, solver_parameters=_DIRECT)
        at_points, weights, targets = _sensor_data(model, mesh)

    with _own_tape() as tape:
        fd.solve(a == load, state, bcs=bcs, solver_parameters=_DIRECT)
        observed = fd.assemble(fd.interpolate(state, at_points))
        value = fd.assemble(weights / 2 * (observed - targets) ** 2 * fd.dx)
        value += fd.assemble((model.regularization / 2 * control + lift) * control * dx_control)
        return pyadjoint.ReducedFunctional(value, pyadjoint.Control(control), tape=tape)


def _sensor_data(model: Model, mesh: fd.MeshGeometry) -> tuple[fd.FunctionSpace, fd.Function, fd.Function]:
    rows = model.observations
    # The sites are known to be inside, so Firedrake's generous tolerance does no harm.
    points = fd.VertexOnlyMesh(mesh, model.sites.points[model.sites.of_row], missing_points_behaviour="error")
    space, as_listed = fd.FunctionSpace(points, "DG", 0), fd.FunctionSpace(points.input_ordering, "DG", 0)

    def spread(values: np.ndarray) -> fd.Function:
        listed = fd.Function(as_listed)
        listed.dat.data_wo[:] = values if mesh.comm.rank == 0 else values[:0]
        return fd.assemble(fd.interpolate(listed, space))

    return space, spread(rows.weights), spread(np.nan_to_num(rows.targets))


@contextmanager
def _own_tape() -> Iterator[pyadjoint.Tape]:
    was_annotating = pyadjoint.annotate_tape()
    with pyadjoint.set_working_tape() as tape:
        if not was_annotating:
            pyadjoint.continue_annotation()
        try:
            yield tape
        finally:
            if not was_annotating:
                pyadjoint.pause_annotation()
