"""Cells cut into small straight pieces, which follow a curved side and a field of high degree."""

import functools
from collections.abc import Callable
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ..mesh.simplices import Simplices, local_facets

INSIDE_CELL = np.iinfo(np.int32).min
"""The tag of a piece's facet that is no part of a cell's."""
AtPoints = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From cells, and one barycentric point in each, to values or positions there."""


class Pieces(NamedTuple):
    mesh: Simplices
    parents: np.ndarray
    """Each piece's cell."""
    holders: np.ndarray
    """For each vertex, a cell that it lies in."""
    coordinates: np.ndarray
    """Each vertex's barycentric coordinates in that cell."""
    centres: np.ndarray
    """Each piece's centre, in the barycentric coordinates of its cell."""


def whole_cells(mesh: Simplices, cells: np.ndarray) -> Pieces:
    """Uncut. A vertex's holder is the last of these cells that has it."""
    corners = mesh.dimension + 1
    places = np.full(len(mesh.vertices), -1)
    places[mesh.cells[cells].ravel()] = np.arange(len(cells) * corners)
    rows, local = np.divmod(places[places >= 0], corners)
    centres = np.broadcast_to(1 / corners, (len(cells), corners))
    return Pieces(mesh.select(cells), cells, cells[rows], np.eye(corners)[local], centres)


def divided(mesh: Simplices, cells: np.ndarray, divisions: int, positions: AtPoints) -> Pieces:
    """With every edge in this many parts. Pieces of different cells share no vertices."""
    points, simplices, sides = _lattice(mesh.dimension, divisions)
    holders, coordinates = np.repeat(cells, len(points)), np.tile(points, (len(cells), 1))
    parents, corners = np.repeat(cells, len(simplices)), mesh.dimension + 1
    pieces = Simplices(
        positions(holders, coordinates),
        np.arange(len(holders), dtype=np.uint64),
        (simplices + len(points) * np.arange(len(cells))[:, None, None]).reshape(-1, corners),
        np.where(sides >= 0, mesh.facet_tags[cells][:, sides], INSIDE_CELL).reshape(-1, corners),
        mesh.regions[parents],
    )
    return Pieces(pieces, parents, holders, coordinates, np.tile(points[simplices].mean(axis=1), (len(cells), 1)))


@functools.cache
def _lattice(dimension: int, divisions: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Freudenthal's subdivision: barycentric points, simplices, and the cell's facet that each facet is on, or −1."""
    steps = np.array([np.eye(dimension, dtype=int)[list(order)] for order in permutations(range(dimension))])
    paths = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    starts = np.array(list(product(range(divisions), repeat=dimension)))
    # The cell is the part of a cube where the coordinates fall from each to the next.
    corners = -np.diff(starts[:, None, None] + paths, prepend=divisions, append=0)
    corners = corners[(corners >= 0).all(axis=(2, 3))]
    points, simplices = np.unique(corners.reshape(-1, dimension + 1), axis=0, return_inverse=True)
    is_on = (corners[:, local_facets(dimension)] == 0).all(axis=2)
    sides = np.where(is_on.any(axis=2), is_on.argmax(axis=2), -1)
    return points / divisions, simplices.reshape(-1, dimension + 1), sides
