"""The variational forms of −div(κ∇y) + σy = f + u and its boundary conditions."""

from collections.abc import Iterator

import firedrake as fd
import ufl

from ..model.fields import Field, RegionalField
from ..model.model import Model
from ..model.numpy_ufl import Expr


def operator_form(model: Model, space: fd.FunctionSpace, degree: int) -> ufl.Form:
    """(κ∇y, ∇v) + (σy, v) + (βy, v) on the Robin sides. Symmetric, so it serves the adjoint too."""
    y, v = fd.TrialFunction(space), fd.TestFunction(space)
    mesh = space.mesh()
    terms = [kappa * fd.inner(fd.grad(y), fd.grad(v)) * dx for kappa, dx in _pieces(model.diffusion, mesh, degree, 0)]
    terms += [sigma * y * v * dx for sigma, dx in _pieces(model.reaction, mesh, degree, 2)]
    for side in model.sides:
        if side.coefficient:
            terms.append(coefficient(side.coefficient, mesh) * y * v * fd.ds(side.tags, degree=degree))
    return sum(terms)


def load_form(model: Model, space: fd.FunctionSpace, degree: int) -> ufl.Form | None:
    """(f, v) + (flux, v) on the Neumann sides + (β·ambient, v) on the Robin sides; None if all are 0."""
    v, mesh = fd.TestFunction(space), space.mesh()
    terms = [f * v * dx for f, dx in _pieces(model.source, mesh, degree, 1)]
    for side in model.sides:
        if not side.is_dirichlet and not side.data.is_zero:
            beta = coefficient(side.coefficient, mesh) if side.coefficient else 1
            terms.append(beta * coefficient(side.data, mesh) * v * fd.ds(side.tags, degree=degree))
    return sum(terms) if terms else None


def projection(model: Model, adjoint: fd.Function) -> Expr:
    """Π(−p/λ), before it is restricted to the control region."""
    mesh = adjoint.function_space().mesh()
    u = -adjoint / fd.Constant(model.regularization)
    if model.lower:
        u = fd.max_value(u, coefficient(model.lower, mesh))
    if model.upper:
        u = fd.min_value(u, coefficient(model.upper, mesh))
    return u


def control_measure(model: Model, degree: int) -> ufl.Measure:
    everywhere = model.control_tags == model.domain.regions.all_tags
    return fd.dx("everywhere" if everywhere else model.control_tags, degree=degree)


def coefficient(field: Field, mesh: fd.MeshGeometry) -> Expr:
    """A number becomes a Constant, so that problems which differ in it share their kernels."""
    return fd.Constant(field.constant) if field.is_constant else field.expression(fd.SpatialCoordinate(mesh))


def _pieces(
    data: RegionalField, mesh: fd.MeshGeometry, degree: int, degree_if_constant: int
) -> Iterator[tuple[Expr, ufl.Measure]]:
    for tags, field in data.pieces:
        if not field.is_zero:
            where = tags if len(data.pieces) > 1 else "everywhere"
            yield coefficient(field, mesh), fd.dx(where, degree=degree_if_constant if field.is_constant else degree)
