"""Cells that follow a curved boundary.

The nodes of an edge on a curved side are projected onto it, and then those of a face. Each such bulge goes into
the cells around it as a polynomial of its own degree. So a map's k-th derivatives stay of the size hᵏ, which is
what elements of high degree need to keep their order (Lenoir, SIAM J. Numer. Anal. 23, 1986).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..parallel import Comm, anywhere, reduce_by_key
from .domain import Domain, Geometry
from .simplices import (
    Simplices,
    batches,
    entity_keys,
    local_edges,
    local_facets,
    over_corners,
    side_numbers,
    side_range,
)
from .small_matrices import determinants, inverses
from .untangling import Handles, freedoms_of, untangled

Basis = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

# Nowhere may a cell be squeezed to less than this share of its straight volume.
_LEAST_JACOBIAN = 0.02
# What is left of the bulges around such a cell after each attempt to mend it.
_RETREATS = (0.9, 0.9, 0.8, 0.8, 0.7, 0.5, 0.5)
_NEWTON_STEPS = 30


class FullBulges(NamedTuple):
    """What following the sides in full would do."""

    cells: np.ndarray
    moves: np.ndarray
    """Of those cells' nodes."""
    is_squeezed: np.ndarray
    lags: np.ndarray
    """How far each vertex of the mesh still is from its side."""


def curved_positions(domain: Domain, mesh: Simplices, nodes: np.ndarray, comm: Comm) -> tuple[np.ndarray, np.ndarray]:
    """The cells that are curved, and where the barycentric `nodes` lie in them, indexed by cell, node and axis.

    Where a cell is too thin for the curve, it follows the curve only in part. `fitting` sees to it that few are.
    """
    if domain.geometry is None or not domain.geometry.curved_sides:
        return np.empty(0, int), np.empty((0, len(nodes), mesh.dimension))
    cells, bulges, _ = _all_bulges(domain.geometry, mesh, nodes, comm)
    corners = mesh.corners(cells)
    moves = _without_folds(corners, nodes, bulges, comm)
    is_curved = moves.any(axis=(1, 2))
    return cells[is_curved], (nodes @ corners + moves)[is_curved]


def positions_on_the_sides(domain: Domain, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Likewise for the whole first mesh, but following the sides in full: a thin cell may fold."""
    if domain.geometry is None or not domain.geometry.curved_sides:
        return np.empty(0, int), np.empty((0, len(nodes), domain.dimension))
    cells, bulges, _ = _all_bulges(domain.geometry, domain.mesh, nodes, MPI.COMM_SELF)
    return cells, nodes @ domain.mesh.corners(cells) + _moves(len(cells), nodes, bulges)


def full_bulges(geometry: Geometry, mesh: Simplices, degree: int, least: float, comm: Comm) -> FullBulges:
    """`least` is the share of its straight volume below which a cell counts as squeezed."""
    nodes = _powers(mesh.dimension + 1, degree) / degree
    cells, bulges, lags = _all_bulges(geometry, mesh, nodes, comm)
    moves = _moves(len(cells), nodes, bulges)
    return FullBulges(cells, moves, _is_folded(mesh.corners(cells), nodes, moves, least), lags)


def reference_coordinates(positions: np.ndarray, basis: Basis, points: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The barycentric coordinates of each point in its own curved cell, by Newton's method.

    A point well outside its cell may have none. It gets finite ones that the map does not take to it.
    """
    coordinates, active = np.array(guess, float), np.arange(len(points))
    shapes, targets = positions - positions[:, :1], points - positions[:, 0]
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        values, gradients = basis(coordinates[active])
        misses = targets[active] - np.einsum("pi,pia->pa", values, shapes[active])
        steps = (np.linalg.pinv(shapes[active].swapaxes(1, 2) @ gradients) @ misses[..., None])[..., 0]
        lengths = np.abs(steps).max(axis=1)
        steps /= np.maximum(2 * lengths, 1)[:, None]
        coordinates[active] += np.column_stack([-steps.sum(axis=1), steps])
        active = active[(lengths > 1e-10) & (coordinates[active].min(axis=1) > -2)]
    return coordinates


@dataclass(frozen=True, eq=False)
class _Bulges:
    """How far the inner nodes of some edges, or of some faces, move."""

    keys: np.ndarray
    moves: np.ndarray
    """Indexed by entity, node and axis, with the entity's vertices taken by rising id."""
    uses: list[tuple[np.ndarray, np.ndarray, np.ndarray]]
    """For each place in a cell: the cells with a bulge there, its number, and what carries it to their nodes."""

    def around(self, is_chosen: np.ndarray, comm: Comm) -> np.ndarray:
        """A mask of the entities that belong to one of the chosen cells, on any rank."""
        mask = np.zeros(len(self.keys), bool)
        for rows, entities, _ in self.uses:
            mask[entities[is_chosen[rows]]] = True
        return reduce_by_key(comm, self.keys, mask, np.logical_or)


def _all_bulges(
    geometry: Geometry, mesh: Simplices, nodes: np.ndarray, comm: Comm
) -> tuple[np.ndarray, list[_Bulges], np.ndarray]:
    """The cells that may be curved, the bulges, and how far each vertex still is from its side."""
    is_near = np.zeros(len(mesh.vertices), bool)
    is_near[mesh.facet_vertices(*np.nonzero(np.isin(side_numbers(mesh.facet_tags), list(geometry.curved_sides))))] = 1
    is_near = reduce_by_key(comm, mesh.vertex_ids, is_near, np.logical_or)
    near_corners = over_corners(is_near.view(np.uint8), mesh.cells)
    # A cell can have an edge on a side but no facet.
    cells = np.flatnonzero(near_corners >= 2)
    keys, ends, lowest, highest = _edges_on_sides(mesh, cells, is_near, comm)
    # A vertex that could not yet reach the boundary takes its edges with it.
    of_ends, lags = geometry.moves(mesh.vertices[ends], lowest, highest), np.zeros(len(mesh.vertices))
    np.maximum.at(lags, ends, np.linalg.norm(of_ends, axis=2))

    def edge_moves(inner: np.ndarray, sags: np.ndarray) -> np.ndarray:
        """From the parabola with these sags. From the chord, the nodes of a wide arc would crowd towards its ends."""
        bends = _parabolas(inner, sags)
        return bends + geometry.moves(inner @ (mesh.vertices[ends] + of_ends) + bends, lowest, highest)

    # The edges that give way are quadratic and the same at every degree, so that degrees can be compared.
    sags = edge_moves(np.array([[0.5, 0.5]]), np.zeros((len(keys), mesh.dimension)))[:, 0]
    bent_keys, bends, bent_cells = _giving_way(geometry, mesh, np.flatnonzero(near_corners), is_near, keys, sags, comm)
    cells, inner = np.union1d(cells, bent_cells), _inner_nodes(nodes, 2)
    edges = _bulges(mesh, cells, nodes, keys, edge_moves(inner, sags), 2)
    bulges = [edges, _bulges(mesh, cells, nodes, bent_keys, _parabolas(inner, bends), 2)]
    if mesh.dimension == 3 and len(_inner_nodes(nodes, 3)):
        bulges.append(_curved_faces(geometry, mesh, cells, nodes, edges))
    return cells, bulges, reduce_by_key(comm, mesh.vertex_ids, lags, np.maximum)


def _parabolas(inner: np.ndarray, sags: np.ndarray) -> np.ndarray:
    """At these points of each edge, whose middle moves by its sag."""
    return 4 * inner.prod(axis=1)[:, None] * sags[:, None]


def _edges_on_sides(mesh: Simplices, cells: np.ndarray, is_near: np.ndarray, comm: Comm) -> tuple[np.ndarray, ...]:
    """Of those between near vertices: the keys, the ends, and the lowest and the highest side."""
    holders, facets = np.nonzero(side_numbers(mesh.facet_tags))
    sides = side_numbers(mesh.facet_tags[holders, facets])
    ends = mesh.cells[cells][:, local_edges(mesh.dimension)].reshape(-1, 2)
    keys, ends, _ = _distinct(mesh, ends[is_near[ends].all(axis=1)])
    facet_edges = _facet_edges(mesh)
    rows, columns = np.nonzero(np.isin(facet_edges, keys))
    lowest, highest = side_range(keys, np.searchsorted(keys, facet_edges[rows, columns]), sides[rows], comm)
    return tuple(column[highest > 0] for column in (keys, ends, lowest, highest))


def _facet_edges(mesh: Simplices) -> np.ndarray:
    """The keys of the edges of each facet that lies on a side."""
    facets = mesh.facet_vertices(*np.nonzero(side_numbers(mesh.facet_tags)))
    return entity_keys(mesh.vertex_ids[facets[:, local_edges(mesh.dimension - 1)]])


def _giving_way(
    geometry: Geometry,
    mesh: Simplices,
    cells: np.ndarray,
    is_near: np.ndarray,
    side_keys: np.ndarray,
    sags: np.ndarray,
    comm: Comm,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The keys of the cells' edges, how far their middles move out of the sides' way, and the cells that this bends."""
    pairs, unit = local_edges(mesh.dimension), np.eye(mesh.dimension + 1)
    ends = mesh.cells[cells][:, pairs]
    keys, of_cells = np.unique(entity_keys(mesh.vertex_ids[ends]), return_inverse=True)
    of_cells, facet_edges = of_cells.reshape(len(cells), len(pairs)), _facet_edges(mesh)
    of_facets = np.where(np.isin(facet_edges, keys), np.searchsorted(keys, facet_edges), -1)
    freedoms = freedoms_of(mesh, keys, of_facets, geometry.flat_sides, comm)
    # An edge with no end on a curved side belongs to other cells too.
    freedoms[of_cells[~is_near[ends].any(axis=2)]] = 0
    points, rises = _powers(mesh.dimension + 1, mesh.dimension) / mesh.dimension, (unit[:, 1:] - unit[:, :1])[pairs]
    slopes = 4 * (points[:, pairs[:, ::-1], None] * rises).sum(axis=2)
    moves = np.zeros((len(keys), mesh.dimension))
    moves[np.searchsorted(keys, side_keys)] = sags
    bends = untangled(mesh.vertices, mesh.cells[cells], Handles(keys, of_cells, slopes, freedoms), moves, comm) - moves
    return keys, bends, cells[bends.any(axis=1)[of_cells].any(axis=1)]


def _curved_faces(geometry: Geometry, mesh: Simplices, cells: np.ndarray, nodes: np.ndarray, edges: _Bulges) -> _Bulges:
    """What the faces on curved sides still lack once their edges are curved."""
    rows, facets = np.nonzero(np.isin(side_numbers(mesh.facet_tags[cells]), list(geometry.curved_sides)))
    sides = side_numbers(mesh.facet_tags[cells[rows], facets])
    keys, vertices, first = _distinct(mesh, mesh.cells[cells[rows, None], local_facets(3)[facets]])
    inner, sides, corners = _inner_nodes(nodes, 3), sides[first], mesh.vertices[vertices]
    points = inner @ corners
    for pair in combinations(range(3), 2):
        edge_keys = entity_keys(mesh.vertex_ids[vertices[:, pair]])
        bent = np.flatnonzero(np.isin(edge_keys, edges.keys))
        extension = _extension(_inner_nodes(nodes, 2), inner[:, pair], _degree(nodes))
        points[bent] += extension @ edges.moves[np.searchsorted(edges.keys, edge_keys[bent])]
    moves = geometry.moves(points, sides, sides) - inner @ geometry.moves(corners, sides, sides)
    return _bulges(mesh, cells, nodes, keys, moves, 3)


def _distinct(mesh: Simplices, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sorted keys of these entities, their vertices by rising id, and where each first occurs."""
    keys, first = np.unique(entity_keys(mesh.vertex_ids[vertices]), return_index=True)
    return keys, np.take_along_axis(vertices[first], mesh.vertex_ids[vertices[first]].argsort(axis=1), axis=1), first


def _bulges(
    mesh: Simplices, cells: np.ndarray, nodes: np.ndarray, keys: np.ndarray, moves: np.ndarray, size: int
) -> _Bulges:
    """Of entities with `size` vertices."""
    is_bent = moves.any(axis=(1, 2))
    keys, moves, uses = keys[is_bent], moves[is_bent], []
    for local in permutations(range(mesh.dimension + 1), size):
        ids = mesh.vertex_ids[mesh.cells[cells][:, local]]
        rows = np.flatnonzero((ids[:, :-1] < ids[:, 1:]).all(axis=1))
        rows = rows[np.isin(entity_keys(ids[rows]), keys)]
        if len(rows):
            extension = _extension(_inner_nodes(nodes, size), nodes[:, local], _degree(nodes))
            uses.append((rows, np.searchsorted(keys, entity_keys(ids[rows])), extension))
    return _Bulges(keys, moves, uses)


def _extension(inner: np.ndarray, points: np.ndarray, degree: int) -> np.ndarray:
    """From values at an entity's inner nodes to points of a cell, given by their coordinates for its vertices."""
    size = inner.shape[1]

    def bubbles(at: np.ndarray) -> np.ndarray:
        on_entity = at + (1 - at.sum(axis=1, keepdims=True)) / size
        return at.prod(axis=1, keepdims=True) * _monomials(on_entity, degree - size)

    return np.linalg.solve(bubbles(inner).T, bubbles(points).T).T


def _moves(count: int, nodes: np.ndarray, bulges: list[_Bulges], shares: list[np.ndarray] | None = None) -> np.ndarray:
    """Of the cells' nodes, with these shares of the bulges."""
    moves = np.zeros((count, len(nodes), nodes.shape[1] - 1))
    for number, kind in enumerate(bulges):
        own = kind.moves * shares[number][:, None, None] if shares else kind.moves
        for rows, entities, extension in kind.uses:
            moves[rows] += extension @ own[entities]
    return moves


def _without_folds(corners: np.ndarray, nodes: np.ndarray, bulges: list[_Bulges], comm: Comm) -> np.ndarray:
    """The moves of the cells' nodes, with the bulges flattened where they would fold a cell."""
    shares = [np.ones(len(kind.keys)) for kind in bulges]
    retreats, moves, is_folded = iter(_RETREATS), np.zeros(1), np.zeros(len(corners), bool)
    while True:
        earlier, moves = moves, _moves(len(corners), nodes, bulges, shares)
        changed = np.flatnonzero((moves != earlier).any(axis=(1, 2)))
        is_folded[changed] = _is_folded(corners[changed], nodes, moves[changed], _LEAST_JACOBIAN)
        if not anywhere(comm, is_folded):
            return moves
        retreat = next(retreats, 0.0)
        for kind, share in zip(bulges, shares, strict=True):
            share[kind.around(is_folded, comm)] *= retreat


def _is_folded(corners: np.ndarray, nodes: np.ndarray, moves: np.ndarray, least: float) -> np.ndarray:
    dimension, degree = corners.shape[2], _degree(nodes)
    relative = (moves @ inverses(corners[:, 1:] - corners[:, :1])).swapaxes(1, 2)

    def strains(rows: np.ndarray | slice, slopes: np.ndarray) -> np.ndarray:
        return np.tensordot(relative[rows], slopes, (2, 1)).swapaxes(1, 2)

    is_folded, slopes = np.zeros(len(corners), bool), _slopes(nodes, nodes)
    for rows in batches(len(corners), 1024):
        is_folded[rows] = np.square(strains(rows, slopes)).sum(axis=(2, 3)).max(axis=1) > 0.4**2
    # Only a cell that is strained this much at a node needs a close look.
    if len(suspects := np.flatnonzero(is_folded)):
        slopes = _slopes(nodes, _powers(dimension + 1, 2 * degree + 2) / (2 * degree + 2))
        for rows in batches(len(suspects), 128):
            jacobians = determinants(np.eye(dimension) + strains(suspects[rows], slopes))
            is_folded[suspects[rows]] = jacobians.min(axis=1) < least
    return is_folded


def _slopes(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The gradients of the nodes' basis, by a complex step; indexed by point, node and reference axis."""
    degree, unit = _degree(nodes), np.eye(nodes.shape[1])
    inverse = np.linalg.inv(_monomials(nodes, degree))
    steps = [_monomials(points + 1e-20j * (axis - unit[0]), degree).imag * 1e20 for axis in unit[1:]]
    return np.stack([step @ inverse for step in steps], axis=-1)


def _inner_nodes(nodes: np.ndarray, size: int) -> np.ndarray:
    """Those inside the entity of the first `size` vertices, in its own coordinates."""
    return nodes[((nodes > 1e-12) == (np.arange(nodes.shape[1]) < size)).all(axis=1), :size]


def _degree(nodes: np.ndarray) -> int:
    return len(_inner_nodes(nodes, 2)) + 1


def _powers(size: int, degree: int) -> np.ndarray:
    heads = [row for row in product(range(degree + 1), repeat=size - 1) if sum(row) <= degree]
    return np.array([(*row, degree - sum(row)) for row in heads])


def _monomials(points: np.ndarray, degree: int) -> np.ndarray:
    return (points[:, None] ** _powers(points.shape[1], degree)).prod(axis=2)
