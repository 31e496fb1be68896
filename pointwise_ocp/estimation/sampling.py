"""Features of the formulas that a cell's quadrature rule does not see, and that no error estimate could."""

import functools
from collections.abc import Iterator

import numpy as np

from ..mesh.lagrange import equispaced_element
from ..mesh.quadrature import place, rule
from ..mesh.simplices import Simplices, batches
from ..model.fields import Field
from ..model.model import Model
from ..parallel import anywhere, combine, failing_together, total

# By dimension: the formulas are searched at about this many points across the domain.
_RESOLUTION, _CLOSER = {2: 512, 3: 64}, 2
_FEWEST_DIVISIONS, _RULE_DEGREE, _FIT_DEGREE = 12, 11, 3
# A cell hides something if a polynomial fits this many times worse between the rule's nodes than at them.
_HIDDEN = 4
_SMALLEST_SPOT, _AROUND_A_SPOT = 1e-8, {2: 16, 3: 80}
# Data that is not finite in the middle of cells this small, as shares of the domain, has more than a pole.
_SMALLEST = 0.01


def resolve_formulas(model: Model, mesh: Simplices) -> Simplices:
    return _with_searched_spots(model, _with_outlined_spots(model, mesh))


def _with_outlined_spots(model: Model, mesh: Simplices) -> Simplices:
    """Refine until a vertex lies in each spot that a comparison or an exponential outlines, however small it is."""
    is_new = np.ones(len(mesh.cells), bool)
    while True:
        is_near = np.zeros(len(mesh.cells), bool)
        is_new &= mesh.diameters() > _SMALLEST_SPOT * model.domain.extent
        for field, cells, simplices in _formulas(model, mesh, is_new):
            may_enclose = _may_enclose(field, simplices)
            # More cells than this follow a line, at which the formula comes near to a switch or touches it.
            is_spot = combine(model.comm, may_enclose.sum(axis=0)) <= _AROUND_A_SPOT[model.dimension]
            is_near[cells[may_enclose[:, is_spot].any(axis=1)]] = True
        if not anywhere(model.comm, is_near):
            return mesh
        mesh, _, halvings = model.domain.refine(mesh, is_near)
        is_new = halvings > 0


def _may_enclose(field: Field, simplices: np.ndarray) -> np.ndarray:
    """For each simplex and outline: it has one sign at the vertices, but bends enough to have the other between."""
    nodes = equispaced_element(simplices.shape[1] - 1, 3)
    found = [np.empty((0, field.outlines(simplices[:0]).shape[-1]), bool)]
    for rows in batches(len(simplices), 2048):
        values = np.nan_to_num(field.outlines(place(nodes.nodes, simplices[rows])), posinf=1e300, neginf=-1e300)
        values *= np.sign(values[:, :1])
        at_vertices = values[:, nodes.vertex_nodes]
        sags = (nodes.nodes @ at_vertices - values).max(axis=1)
        is_clear = at_vertices.min(axis=1) > 1e-9 * sags
        found.append(is_clear & (sags > 1e-9 * at_vertices.max(axis=1)) & (values.min(axis=1) < sags))
    return np.concatenate(found)


def _with_searched_spots(model: Model, mesh: Simplices) -> Simplices:
    """Refine until each spot that a fine search finds is seen by the rules too."""
    is_new, resolution = np.ones(len(mesh.cells), bool), _RESOLUTION[model.dimension]
    while True:
        is_hiding, widths = np.zeros(len(mesh.cells), bool), mesh.diameters() / model.domain.extent
        exponents = np.log2(widths * resolution).round().clip(max=np.log2(_RESOLUTION[model.dimension]) - 1)
        is_searched = is_new & (2**exponents >= _FEWEST_DIVISIONS)
        with failing_together(model.comm):
            for field, cells, simplices in _formulas(model, mesh, widths > _SMALLEST):
                # Many a rule has a node in the middle.
                is_hiding[cells[~np.isfinite(field.unchecked(simplices.mean(axis=1)))]] = True
        sizes = _typical_sizes(model, mesh)
        with failing_together(model.comm):
            searched = _formulas(model, mesh, is_searched & ~is_hiding)
            for (field, cells, simplices), size in zip(searched, sizes, strict=True):
                for exponent in np.unique(exponents[cells]):
                    own = exponents[cells] == exponent
                    is_hiding[cells[own][_hides(field, simplices[own], int(2**exponent), size)]] = True
        if not anywhere(model.comm, is_hiding):
            return mesh
        mesh, _, halvings = model.domain.refine(mesh, is_hiding)
        # Around what has been found the search is finer, for the sake of its fringes.
        is_new, resolution = halvings > 0, _CLOSER * _RESOLUTION[model.dimension]


def _typical_sizes(model: Model, mesh: Simplices) -> list[float]:
    """About the mean magnitude of each formula, against which the far tail of a spot is nothing."""
    sizes = []
    for field, _, simplices in _formulas(model, mesh, np.ones(len(mesh.cells), bool)):
        volumes = np.ptp(simplices, axis=1).max(axis=1) ** (simplices.shape[1] - 1)
        values = np.nan_to_num(np.abs(field.unchecked(simplices.mean(axis=1))), posinf=0)
        sizes.append(total(model.comm, volumes * values) / (total(model.comm, volumes) or 1.0))
    return sizes


def crossed_cells(model: Model, mesh: Simplices) -> np.ndarray:
    """A mask of the cells in or on which a formula passes from one branch to another."""
    is_crossed = np.zeros(len(mesh.cells), bool)
    for field, cells, simplices in _formulas(model, mesh, np.ones(len(mesh.cells), bool)):
        signs = field.switches(simplices) < 0
        is_crossed[cells[(signs != signs[:, :1]).any(axis=(1, 2))]] = True
    return is_crossed


def _formulas(model: Model, mesh: Simplices, is_chosen: np.ndarray) -> Iterator[tuple[Field, np.ndarray, np.ndarray]]:
    """Each with the chosen cells that it acts in or on, and the corners of those cells or facets."""
    listed: list[tuple[Field | None, tuple[int, ...], bool]] = [
        *((field, term.tags, term.on_sides) for term in model.terms.data_terms for field in term.factors),
        *((each.profile, each.tags, each.on_sides) for each in model.actuators),
        *((each.value, each.tags, False) for each in model.sites.fields),
        *((field, tags, False) for tags, field in model.bound_pieces),
    ]
    for field, tags, on_sides in dict.fromkeys(listed):
        if field is None or field.is_polynomial:
            continue
        if on_sides:
            cells, sides = mesh.boundary_facets(tags)
            cells, sides = cells[is_chosen[cells]], sides[is_chosen[cells]]
            yield field, cells, mesh.vertices[mesh.facet_vertices(cells, sides)]
        else:
            cells = np.flatnonzero(np.isin(mesh.regions, tags) & is_chosen)
            yield field, cells, mesh.corners(cells)


def _hides(field: Field, simplices: np.ndarray, divisions: int, typical: float) -> np.ndarray:
    nodes, fit, dense, at_dense = _search_tables(simplices.shape[1] - 1, divisions)
    values, hides = field(place(nodes, simplices)), np.empty(len(simplices), bool)
    fitted = values @ fit.T
    seen = np.abs(values - fitted @ np.linalg.pinv(fit).T).mean(axis=1)
    seen += 1e-10 * np.maximum(np.abs(values).max(axis=1), typical)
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
