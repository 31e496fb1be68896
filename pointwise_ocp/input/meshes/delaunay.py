"""A graded mesh of any valid polygon, by longest-edge Delaunay refinement (Rivara's algorithm).

New vertices lie within the triangles that ask for them, so the lips of a narrow slit never see each other.
"""

from typing import NamedTuple

import numpy as np
import pythoncdt

_SMALLEST_ANGLE, _LARGEST_ANGLE = np.radians(20), np.radians(120)
# As a share of the extent. A wall that is thinner than this gets long right triangles of about this length.
_WALL_CELL = 1e-3


class Triangulation(NamedTuple):
    vertices: np.ndarray
    triangles: np.ndarray
    segments: np.ndarray
    sides: np.ndarray
    """The number of the side that each segment lies on."""


def refined_delaunay(corners: np.ndarray, segments: np.ndarray, sides: np.ndarray, size: float) -> Triangulation:
    vertices, wall_cell = corners, _WALL_CELL * np.ptp(corners, axis=0).max()
    while True:
        triangles, neighbours = _constrained_delaunay(vertices, segments)
        ends, points = _splits(vertices, triangles, neighbours, size, wall_cell)
        if not len(points):
            return Triangulation(vertices, triangles, segments, sides)
        _, cut, rows = np.intersect1d(edge_codes(segments), edge_codes(ends), assume_unique=True, return_indices=True)
        halves = np.column_stack([len(vertices) + rows, segments[cut, 1]])
        segments, sides = np.vstack([segments, halves]), np.r_[sides, sides[cut]]
        segments[cut, 1] = halves[:, 0]
        vertices = np.vstack([vertices, points])


def _constrained_delaunay(vertices: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangles, and the neighbour across the edge from each corner to the next, or −1."""
    mesh = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    mesh.insert_vertices(vertices)
    mesh.insert_edges(segments.astype(np.uintc))
    mesh.erase_outer_triangles_and_holes()
    table = mesh.triangles_array()
    neighbours = table["neighbors"].astype(np.int64)
    return table["vertices"].astype(np.int64), np.where(neighbours == pythoncdt.NO_NEIGHBOR, -1, neighbours)


def _splits(
    vertices: np.ndarray, triangles: np.ndarray, neighbours: np.ndarray, size: float, wall_cell: float
) -> tuple[np.ndarray, np.ndarray]:
    """The edges to break next, and the vertex that breaks each."""
    edges = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2)
    lengths = np.linalg.norm(vertices[edges[..., 0]] - vertices[edges[..., 1]], axis=2)
    # From here on, a triangle's edges go from the shortest to the longest.
    rows = np.arange(len(triangles))
    order = rows[:, None], np.lexsort([edge_codes(edges), lengths])
    edges, neighbours, apexes = edges[order], neighbours[order], np.roll(triangles, 1, axis=1)[order]
    short, middle, long = lengths[order].T
    is_sharp = middle**2 + long**2 - short**2 > 2 * middle * long * np.cos(_SMALLEST_ANGLE)
    legs = vertices[edges[:, 2]] - vertices[apexes[:, 2, None]]
    is_blunt = (legs[:, 0] * legs[:, 1]).sum(axis=1) < short * middle * np.cos(_LARGEST_ANGLE)

    # A wall's triangles lie along one of its sides, and pair up across their other long edge.
    is_along = is_sharp & ~is_blunt & (neighbours[:, 1:].min(axis=1) < 0) & (long < wall_cell)
    is_wall = is_along & np.r_[is_along, True][neighbours[:, 1:].max(axis=1)]
    chosen = np.flatnonzero((is_sharp & ~is_wall) | (long > 1.5 * size))

    # Go on across longest edges, to one that is the longest on both of its sides.
    onward = np.where(neighbours[:, 2] < 0, rows, neighbours[:, 2])
    onward = np.where(onward[onward] == rows, rows, onward)
    while (onward[chosen] != chosen).any():
        chosen = np.unique(onward[chosen])
    inner = np.unique(np.minimum(chosen, neighbours[chosen, 2]))
    pairs = np.column_stack([inner, neighbours[inner, 2]])[inner >= 0]
    # A new vertex must not come close to a side, so that side is split instead.
    is_beside = neighbours[pairs, 1] < 0
    beside, pairs, outer = pairs[is_beside], pairs[~is_beside.any(axis=1)], chosen[neighbours[chosen, 2] < 0]
    # A side is split opposite a vertex that is close to it, which makes right angles.
    first, along = vertices[edges[outer, 2, 0]], legs[outer, 1] - legs[outer, 0]
    shares = np.where(is_blunt[outer], -(legs[outer, 0] * along).sum(axis=1) / long[outer] ** 2, 0.5)
    points = [
        first + shares[:, None] * along,
        vertices[edges[beside, 1]].mean(axis=1),
        vertices[np.column_stack([edges[pairs[:, 0], 2], apexes[pairs, 2]])].mean(axis=1),
    ]
    return np.vstack([edges[outer, 2], edges[beside, 1], edges[pairs[:, 0], 2]]), np.vstack(points)


def edge_codes(edges: np.ndarray) -> np.ndarray:
    return edges.min(axis=-1) << 32 | edges.max(axis=-1)
