"""The variational forms of −div(κ∇y) + σy = f + u and its boundary conditions.

No form names a tag. Numbers and masks by region or side are coefficients, so that the kernels are the same
for two regions and for two thousand.
"""

from collections.abc import Iterator, Sequence

import firedrake as fd
import numpy as np
import ufl

from ..model.fields import Field, Piece, RegionalField, by_tag
from ..model.model import Model
from ..model.numpy_ufl import Expr
from .space import Space

# The polynomial degree of each kind of term with linear elements and constant data.
STIFFNESS, LOAD, MASS = 0, 1, 2


def rule_degree(space: Space, data_degree: int, term: int | None = None) -> int:
    """Of the rule for a term with constant data, or for one whose data varies or that lies on the boundary."""
    return 2 * (space.degree - 1) + (data_degree if term is None else 2 if space.is_curved else term)


def operator_form(model: Model, space: Space, degree: int) -> ufl.Form:
    """(κ∇y, ∇v) + (σy, v) + (βy, v) on the Robin sides. Symmetric, so it serves the adjoint too."""
    y, v = fd.TrialFunction(space.functions), fd.TestFunction(space.functions)
    stiffness = _in_cells(model.diffusion, space, degree, STIFFNESS)
    terms = [kappa * fd.inner(fd.grad(y), fd.grad(v)) * dx for kappa, dx in stiffness]
    terms += [sigma * y * v * dx for sigma, dx in _in_cells(model.reaction, space, degree, MASS)]
    if robin := [(side.tags, side.coefficient) for side in model.sides if side.coefficient]:
        terms.append(_on_sides(robin, space) * y * v * fd.ds(degree=rule_degree(space, degree)))
    return sum(terms)


def load_form(model: Model, space: Space, degree: int) -> ufl.Form | None:
    """(f, v) + (flux, v) on the Neumann sides + (β·ambient, v) on the Robin sides; None if all are 0."""
    v = fd.TestFunction(space.functions)
    terms = [f * v * dx for f, dx in _in_cells(model.source, space, degree, LOAD)]
    if sides := [side for side in model.sides if not side.is_dirichlet and not side.data.is_zero]:
        one = Field("one", 1.0, model.dimension)
        inflow = _on_sides([(side.tags, side.data) for side in sides], space)
        inflow = inflow * _on_sides([(side.tags, side.coefficient or one) for side in sides], space)
        terms.append(inflow * v * fd.ds(degree=rule_degree(space, degree)))
    return sum(terms) if terms else None


def projection(model: Model, space: Space, adjoint: fd.Function) -> Expr:
    """Π(−p/λ), before it is restricted to the control region."""
    u = -adjoint / fd.Constant(model.regularization)
    if model.lower:
        u = fd.max_value(u, regional(model.lower, space))
    if model.upper:
        u = fd.min_value(u, regional(model.upper, space))
    return u


def inside(tags: Sequence[int], value: Expr, space: Space) -> Expr:
    """The value in these regions, and 0 elsewhere even if it is not finite there."""
    mask = space.cell_function(np.isin(space.topology.mesh.regions, tags), "region")
    return fd.conditional(mask > 0.5, value, 0)


def regional(data: RegionalField, space: Space) -> Expr:
    return sum((part for part in _parts(data, space) if part is not None), ufl.zero())


def coefficient(field: Field, mesh: fd.MeshGeometry) -> Expr:
    """A number becomes a Constant, so that problems which differ in it share their kernels."""
    return fd.Constant(field.constant) if field.is_constant else field.expression(fd.SpatialCoordinate(mesh))


def _in_cells(data: RegionalField, space: Space, degree: int, term: int) -> Iterator[tuple[Expr, ufl.Measure]]:
    for part, kind in zip(_parts(data, space), (term, None), strict=True):
        if part is not None and not data.is_zero:
            yield part, fd.dx(degree=rule_degree(space, degree, kind))


def _parts(data: RegionalField, space: Space) -> tuple[Expr | None, Expr | None]:
    """The part that is a number in each region, and the part that is formulas."""
    if len(data.pieces) == 1:
        whole = coefficient(data.pieces[0][1], space.mesh)
        return (whole, None) if data.is_cellwise_constant else (None, whole)
    numbers, formulas = _sorted_out(data.pieces)
    return (
        space.cell_function(by_tag(numbers, space.topology.mesh.regions), data.key) if numbers else None,
        sum(inside(tags, coefficient(field, space.mesh), space) for tags, field in formulas) if formulas else None,
    )


def _on_sides(pieces: Sequence[Piece], space: Space) -> Expr:
    """The data on its sides, and 0 on the others."""
    facets, mesh = fd.FunctionSpace(space.mesh, "DGT", 0), space.topology.mesh
    cells, sides = mesh.boundary_facets()

    def on_facets(values: np.ndarray) -> fd.Function:
        function = fd.Function(facets)
        function.dat.data_wo_with_halos[facets.cell_node_list[cells, sides]] = values
        return function

    numbers, formulas = _sorted_out(pieces)
    tags = mesh.facet_tags[cells, sides]
    return on_facets(by_tag(numbers, tags)) + sum(
        fd.conditional(on_facets(np.isin(tags, own)) > 0.5, coefficient(field, space.mesh), 0)
        for own, field in formulas
    )


def _sorted_out(pieces: Sequence[Piece]) -> tuple[list[Piece], list[Piece]]:
    """The pieces that are numbers, and one piece for each distinct formula."""
    formulas: dict[Expr, Piece] = {}
    for tags, field in pieces:
        if not field.is_constant:
            formulas[field.generic] = (*formulas.get(field.generic, ((),))[0], *tags), field
    return [piece for piece in pieces if piece[1].is_constant], list(formulas.values())
