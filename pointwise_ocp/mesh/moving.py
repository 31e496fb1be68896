"""Moving vertices without crushing a cell, alike on any number of ranks."""

from dataclasses import replace

import numpy as np

from ..parallel import Comm, anywhere, reduce_by_key
from .simplices import Simplices, over_corners, signed_volumes

# A move may shrink a cell to this share of its volume, and no further.
_LEAST_SHRINKAGE = 0.2
# The share of a move that is passed on to a vertex in its way, and through how many cells at most.
_PUSH, _MOST_PUSHES = 0.8, 12


def moved(mesh: Simplices, moves: np.ndarray, is_free: np.ndarray, comm: Comm) -> Simplices:
    """The free vertices may be moved too, to make way."""
    return replace(mesh, vertices=mesh.vertices + _without_folding(mesh, _pushing(mesh, moves, is_free, comm), comm))


def passed_on(mesh: Simplices, cells: np.ndarray, moves: np.ndarray, comm: Comm) -> np.ndarray:
    """A move for each vertex of `cells`, from some moves in each of them. Sums would depend on the partition."""
    extremes = np.zeros((2, *mesh.vertices.shape))
    for extreme, sign in zip(extremes, (1, -1), strict=True):
        np.maximum.at(extreme, cells, (sign * moves).max(axis=1, keepdims=True))
        extreme[:] = reduce_by_key(comm, mesh.vertex_ids, extreme, np.maximum)
    return extremes[0] - extremes[1]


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
        pushes = _PUSH * passed_on(mesh, cells, moves[cells], comm)
        moves = np.where(is_free[:, None] & (np.abs(pushes) > np.abs(moves)), pushes, moves)
    return moves


def _without_folding(mesh: Simplices, moves: np.ndarray, comm: Comm) -> np.ndarray:
    """Shorten the moves that would crush a cell; a later refinement completes them."""
    while anywhere(comm, len(cells := _crushed(mesh, moves)) > 0):
        factors = np.ones(len(moves))
        factors[cells] = 0.5
        moves = moves * reduce_by_key(comm, mesh.vertex_ids, factors, np.minimum)[:, None]
    return moves
