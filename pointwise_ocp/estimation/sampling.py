"""Features of the formulas that a cell's quadrature rule does not see, and that no error estimate could."""

import functools
from collections.abc import Iterator

import numpy as np

from ..mesh.lagrange import equispaced_element
from ..mesh.quadrature import lattice, place, rule
from ..mesh.simplices import Simplices, batches
from ..model.fields import Field
from ..model.model import Model
from ..parallel import anywhere, failing_together

# By dimension: the formulas are searched at about this many points across the domain.
_RESOLUTION, _CLOSER = {2: 512, 3: 64}, 2
_FEWEST_DIVISIONS, _RULE_DEGREE, _FIT_DEGREE = 12, 11, 3
# A cell hides something if a polynomial fits this many times worse between the rule's nodes than at them.
_HIDDEN = 4
# A diffusion jumps in a cell if a polynomial misses it by this share of its mean.
_JUMP = 0.02


def resolve_formulas(model: Model, mesh: Simplices) -> Simplices:
    """Refine until each spot that a fine search finds is seen by the rules too."""
    is_new, resolution = np.ones(len(mesh.cells), bool), _RESOLUTION[model.dimension]
    while True:
        is_hiding, widths = np.zeros(len(mesh.cells), bool), mesh.diameters() / model.domain.extent
        exponents = np.log2(widths * resolution).round().clip(max=np.log2(_RESOLUTION[model.dimension]) - 1)
        is_searched = is_new & (2**exponents >= _FEWEST_DIVISIONS)
        with failing_together(model.comm):
            for field, cells, simplices in _formulas(model, mesh, is_searched):
                for exponent in np.unique(exponents[cells]):
                    own = exponents[cells] == exponent
                    is_hiding[cells[own][_hides(field, simplices[own], int(2**exponent))]] = True
        if not anywhere(model.comm, is_hiding):
            return mesh
        mesh, _, halvings = model.domain.refine(mesh, is_hiding)
        # Around what has been found the search is finer, for the sake of its fringes.
        is_new, resolution = halvings > 0, _CLOSER * _RESOLUTION[model.dimension]


def diffusion_jumps(model: Model, mesh: Simplices) -> np.ndarray:
    """A mask of the cells within which a formula for κ jumps."""
    jumps, nodes = np.zeros(len(mesh.cells), bool), lattice(model.dimension, _FIT_DEGREE + 1)
    basis = equispaced_element(model.dimension, _FIT_DEGREE).values(nodes)
    misfit = np.eye(len(nodes)) - basis @ np.linalg.pinv(basis)
    for tags, field in model.diffusion.pieces:
        cells = np.flatnonzero(np.isin(mesh.regions, tags)) if field.may_jump else np.empty(0, int)
        for rows in batches(len(cells)):
            # Drawn further in than the lattice is, since a tiny cell's facets are blurred by rounding.
            values = field(place(nodes + 1e-4 * (nodes.mean() - nodes), mesh.corners(cells[rows])))
            jumps[cells[rows]] = np.abs(values @ misfit).max(axis=1) > _JUMP * np.abs(values).mean(axis=1)
    return jumps


def _formulas(model: Model, mesh: Simplices, is_chosen: np.ndarray) -> Iterator[tuple[Field, np.ndarray, np.ndarray]]:
    """Each with the chosen cells that it acts in or on, and the corners of those cells or facets."""
    listed: list[tuple[Field | None, tuple[int, ...], bool]] = [
        *(
            (field, tags, False)
            for data in (model.source, model.diffusion, model.reaction)
            for tags, field in data.pieces
        ),
        *((field, side.tags, True) for side in model.sides for field in (side.data, side.coefficient)),
        *((each.profile, each.tags, each.on_sides) for each in model.actuators),
        *((each.value, each.tags, False) for each in model.field_targets),
    ]
    for field, tags, on_sides in listed:
        if field is None or field.is_constant:
            continue
        if on_sides:
            cells, sides = mesh.boundary_facets(tags)
            cells, sides = cells[is_chosen[cells]], sides[is_chosen[cells]]
            yield field, cells, mesh.vertices[mesh.facet_vertices(cells, sides)]
        else:
            cells = np.flatnonzero(np.isin(mesh.regions, tags) & is_chosen)
            yield field, cells, mesh.corners(cells)


def _hides(field: Field, simplices: np.ndarray, divisions: int) -> np.ndarray:
    nodes, fit, dense, at_dense = _search_tables(simplices.shape[1] - 1, divisions)
    values, hides = field(place(nodes, simplices)), np.empty(len(simplices), bool)
    fitted = values @ fit.T
    seen = np.abs(values - fitted @ np.linalg.pinv(fit).T).mean(axis=1) + 1e-10 * np.abs(values).max(axis=1)
    for rows in batches(len(simplices), 50_000 // len(dense)):
        misses = np.abs(field(place(dense, simplices[rows])) - fitted[rows] @ at_dense.T)
        hides[rows] = misses.mean(axis=1) > _HIDDEN * seen[rows]
    return hides


@functools.cache
def _search_tables(dimension: int, divisions: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The rule's nodes with the fit to values there; and the points of the search with the polynomials at them."""
    element, nodes = equispaced_element(dimension, _FIT_DEGREE), rule(dimension, _RULE_DEGREE)[0]
    steps = np.indices((divisions,) * dimension).reshape(dimension, -1).T
    # Off the facets and off round numbers, where formulas tend to have their poles.
    inside = (steps[steps.sum(axis=1) < divisions] + 0.93 / (dimension + 1)) / divisions
    dense = np.column_stack([1 - inside.sum(axis=1), inside])
    return nodes, np.linalg.pinv(element.values(nodes)), dense, element.values(dense)
