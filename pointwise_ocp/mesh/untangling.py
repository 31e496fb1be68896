"""Making room for cells that a curved side squeezes, by moving the vertices or bending the edges around them.

Each squeezed cell asks for the smallest change that would open it, to first order. That may squeeze its neighbours,
which then ask in turn. So the edges across a thin coat come to bend with its sides.
"""

from typing import NamedTuple

import numpy as np

from ..parallel import Comm, anywhere, reduce_by_key
from .simplices import Simplices, side_numbers, side_range
from .small_matrices import determinants

# A cell asks for room where it has less than this share of its straight volume, and aims at this share.
_TIGHT, _ROOMY = 0.25, 0.4
# It gives up if that takes more than this many times the largest move that it has.
_REACH = 2.0
_MOST_ROUNDS = 30


class Handles(NamedTuple):
    """The vertices or the edges of some cells, each of which carries a shape function."""

    keys: np.ndarray
    of_cells: np.ndarray
    slopes: np.ndarray
    """Of the shape functions where the cells are watched, indexed by point, place in the cell and reference axis."""
    freedoms: np.ndarray
    """For each, the projector onto the directions in which it may move."""


def untangled(
    vertices: np.ndarray, simplices: np.ndarray, handles: Handles, moves: np.ndarray, comm: Comm
) -> np.ndarray:
    """The handles' moves, with as little added as gives the cells room."""
    keys, of_cells, slopes, freedoms = handles
    is_new = np.count_nonzero(moves, axis=1) > 0
    for _ in range(_MOST_ROUNDS):
        cells = np.flatnonzero(is_new[of_cells].any(axis=1))
        corners = vertices[simplices[cells]]
        inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        jacobians = _jacobians(inverses, slopes, moves[of_cells[cells]])
        volumes = determinants(jacobians)
        # Points that a symmetry makes equally tight must not be told apart by rounding.
        tight = np.flatnonzero(volumes.min(axis=1) < _TIGHT)
        worst, own = volumes[tight].round(8).argmin(axis=1), of_cells[cells[tight]]
        gains = slopes[worst] @ _adjugates(jacobians[tight, worst]) @ inverses[tight].swapaxes(1, 2)
        gains = (freedoms[own] @ gains[..., None])[..., 0]
        needs, strengths = _ROOMY - volumes[tight, worst], np.linalg.norm(gains, axis=(1, 2))
        able = needs < _REACH * strengths * np.linalg.norm(moves[own], axis=2).max(axis=1)
        if not anywhere(comm, able):
            break
        wishes = gains[able] * (needs[able] / strengths[able] ** 2)[:, None, None]
        steps = (freedoms @ extremes(keys, own[able], wishes, comm)[..., None])[..., 0]
        moves, is_new = moves + steps, np.count_nonzero(steps, axis=1) > 0
    return moves


def extremes(keys: np.ndarray, rows: np.ndarray, wishes: np.ndarray, comm: Comm) -> np.ndarray:
    """For each key and axis, the highest wish plus the lowest. A sum of all would depend on the partition."""
    ends = np.zeros((2, len(keys), wishes.shape[-1]))
    for end, sign in zip(ends, (1, -1), strict=True):
        np.maximum.at(end, np.broadcast_arrays(rows, wishes[..., 0])[0], sign * wishes)
        end[:] = reduce_by_key(comm, keys, end, np.maximum)
    return ends[0] - ends[1]


def freedoms_of(
    mesh: Simplices, keys: np.ndarray, of_facets: np.ndarray, flat_sides: frozenset[int], comm: Comm
) -> np.ndarray:
    """A handle is free inside a region, slides within a flat side, and is held elsewhere.

    `of_facets` has the handles of each facet that lies on a side, or −1 for those that are not among the `keys`.
    """
    cells, facets = np.nonzero(side_numbers(mesh.facet_tags))
    rows, columns = np.nonzero(of_facets >= 0)
    sides, handles = side_numbers(mesh.facet_tags[cells, facets])[rows], of_facets[rows, columns]
    lowest, highest = side_range(keys, handles, sides, comm)
    corners = mesh.vertices[mesh.facet_vertices(cells, facets)]
    spans = corners[:, 1:] - corners[:, :1]
    normals = np.cross(spans[:, 0], spans[:, 1]) if mesh.dimension == 3 else spans[:, 0, ::-1] * [1, -1]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    across = np.full((len(keys), mesh.dimension**2), -1.0)
    np.maximum.at(across, handles, (normals[:, :, None] * normals[:, None]).reshape(-1, mesh.dimension**2)[rows])
    normal_parts = reduce_by_key(comm, keys, across, np.maximum).reshape(-1, mesh.dimension, mesh.dimension)
    slides = (lowest == highest) & np.isin(highest, list(flat_sides))
    return np.eye(mesh.dimension) * (slides | (highest == 0))[:, None, None] - normal_parts * slides[:, None, None]


def _jacobians(inverses: np.ndarray, slopes: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """In each straight cell's own axes, indexed by cell, point, axis and reference axis."""
    return np.eye(slopes.shape[2]) + np.tensordot(moves @ inverses, slopes, (1, 1)).swapaxes(1, 2)


def _adjugates(matrices: np.ndarray) -> np.ndarray:
    """By the theorem of Cayley and Hamilton, since the matrices may be singular."""
    unit, traces = np.eye(matrices.shape[1]), np.trace(matrices, axis1=1, axis2=2)[:, None, None]
    if len(unit) == 2:
        return traces * unit - matrices
    squares = matrices @ matrices
    return (traces**2 - np.trace(squares, axis1=1, axis2=2)[:, None, None]) / 2 * unit - traces * matrices + squares
