"""Moving vertices without crushing a cell, alike on any number of ranks."""

from dataclasses import replace

import numpy as np

from ..parallel import Comm, anywhere, reduce_by_key
from .locate import barycentric_gradients
from .simplices import Simplices, over_corners, side_numbers, signed_volumes
from .untangling import Handles, extremes, freedoms_of, untangled

# A move may shrink a cell to this share of its volume, and no further.
_LEAST_SHRINKAGE = 0.2
# A cell that is lower than this share of a move takes none of it.
_LEAST_HEIGHT = 0.01
# The share of a move that is passed on to a vertex in its way, and through how many cells at most.
_PUSH, _MOST_PUSHES = 0.8, 12


def moved(mesh: Simplices, moves: np.ndarray, is_free: np.ndarray, flat_sides: frozenset[int], comm: Comm) -> Simplices:
    """The free vertices may be moved too, to make way, and so may those on the flat sides, within them."""
    moves = _pushing(mesh, moves, is_free, comm)
    if anywhere(comm, len(_crushed(mesh, moves)) > 0):
        of_facets = mesh.facet_vertices(*np.nonzero(side_numbers(mesh.facet_tags)))
        slopes = np.vstack([-np.ones(mesh.dimension), np.eye(mesh.dimension)])[None]
        freedoms = freedoms_of(mesh, mesh.vertex_ids, of_facets, flat_sides, comm)
        moves = untangled(
            mesh.vertices, mesh.cells, Handles(mesh.vertex_ids, mesh.cells, slopes, freedoms), moves, comm
        )
    return replace(mesh, vertices=mesh.vertices + _without_folding(mesh, moves, comm))


def out_of_the_way(
    mesh: Simplices, cells: np.ndarray, bulges: np.ndarray, flat_sides: frozenset[int], comm: Comm
) -> Simplices:
    """The mesh with the inner vertices of these cells moved as curving would move their nodes."""
    is_free = np.ones(len(mesh.vertices), bool)
    is_free[mesh.facet_vertices(*np.nonzero(side_numbers(mesh.facet_tags)))] = False
    is_free = reduce_by_key(comm, mesh.vertex_ids, is_free, np.logical_and)
    moves = extremes(mesh.vertex_ids, mesh.cells[cells][:, :, None], bulges[:, None], comm)
    return moved(mesh, moves * is_free[:, None], is_free, flat_sides, comm)


def _crushed(mesh: Simplices, moves: np.ndarray) -> np.ndarray:
    """The vertices of each cell that these moves would crush."""
    cells = mesh.cells[over_corners(np.abs(moves).sum(axis=1), mesh.cells) > 0]
    corners = mesh.vertices[cells]
    return cells[signed_volumes(corners + moves[cells]) / signed_volumes(corners) < _LEAST_SHRINKAGE]


def _pushing(mesh: Simplices, moves: np.ndarray, is_free: np.ndarray, comm: Comm) -> np.ndarray:
    """The moves, with the inner vertices that are in their way pushed ahead, as in a wall thinner than its cells."""
    for _ in range(_MOST_PUSHES):
        if not anywhere(comm, len(cells := _crushed(mesh, moves)) > 0):
            break
        pushes = _PUSH * extremes(mesh.vertex_ids, cells[:, :, None], moves[cells][:, None], comm)
        moves = np.where(is_free[:, None] & (np.abs(pushes) > np.abs(moves)), pushes, moves)
    return moves


def _without_folding(mesh: Simplices, moves: np.ndarray, comm: Comm) -> np.ndarray:
    """Shorten the moves that would crush a cell; a later refinement completes them."""
    while anywhere(comm, len(cells := _crushed(mesh, moves)) > 0):
        corners, factors = mesh.vertices[cells], np.ones(len(moves))
        # Each refinement would squeeze a cell that cannot give way a little more, until nothing were left of it.
        heights = 1 / np.linalg.norm(barycentric_gradients(corners), axis=2).max(axis=1)
        factors[cells] = 0.5
        factors[cells[heights < _LEAST_HEIGHT * np.linalg.norm(moves[cells], axis=2).max(axis=1)]] = 0
        moves = moves * reduce_by_key(comm, mesh.vertex_ids, factors, np.minimum)[:, None]
    return moves
