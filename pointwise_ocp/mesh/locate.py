"""Which cells hold which points, and how far cells are from the points."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .simplices import Simplices, barycentric, batches, over_corners

# Up to this many points, comparing with each is faster than asking a tree.
_FEW_POINTS = 8
_BRANCHES = 8


class Incidences(NamedTuple):
    """A row for each pair of a point and a closed cell that holds it."""

    points: np.ndarray
    cells: np.ndarray
    coordinates: np.ndarray
    """Barycentric, and exactly zero where the point is on a facet."""


def point_tree(points: np.ndarray) -> Any:
    # Firedrake's kernels can make the process flush denormals to zero. SciPy's median split then recurses
    # until it crashes, if most points have one coordinate of exactly 0.
    from scipy.spatial import KDTree  # slow to import, and a few points need none

    return KDTree(points, balanced_tree=False)


def locate(mesh: Simplices, points: np.ndarray, diameters: np.ndarray | None = None) -> Incidences:
    diameters = mesh.diameters() if diameters is None else diameters
    tree = point_tree(points)
    near = np.flatnonzero(nearest_distances(mesh.vertices, points)[mesh.cells[:, 0]] <= 1.001 * diameters)
    # A centroid is within 3/4 of the diameter of all of its cell.
    found = tree.query_ball_point(mesh.corners(near).mean(axis=1), 0.76 * diameters[near], return_sorted=False)
    cells = np.repeat(near, [len(indices) for indices in found])
    indices = np.fromiter((index for indices in found for index in indices), np.intp, len(cells))
    coordinates = np.empty((len(cells), mesh.dimension + 1))
    for rows in batches(len(cells)):
        coordinates[rows] = barycentric(mesh.corners(cells[rows]), points[indices[rows]])
    # Far from the origin, or in a tiny cell, the rounding of the coordinates decides.
    rounding = 16 * np.finfo(float).eps * np.abs(points[indices]).max(axis=1) / diameters[cells]
    coordinates[np.abs(coordinates) <= (1e-11 + rounding)[:, None]] = 0
    inside = (coordinates >= 0).all(axis=1)
    coordinates = coordinates[inside]
    return Incidences(indices[inside], cells[inside], coordinates / coordinates.sum(axis=1, keepdims=True))


def barycentric_gradients(corners: np.ndarray) -> np.ndarray:
    """Indexed by cell, coordinate and axis."""
    tail = np.linalg.inv(np.swapaxes(corners[:, 1:] - corners[:, :1], 1, 2))
    return np.concatenate([-tail.sum(axis=1, keepdims=True), tail], axis=1)


def pairs_within(
    mesh: Simplices, points: np.ndarray, cells: np.ndarray, distance: float = 0.0, share: float = 1e-9
) -> Incidences:
    """Like `locate` among these cells, but widened by a distance and a share of their size, and nothing set to 0.

    It descends through boxes around the points, so long thin cells cost no more than others.
    """
    order = point_tree(points).indices if len(points) > _BRANCHES else np.arange(len(points))
    boxes = [(points[order], points[order])]
    while len(boxes[-1][0]) > 1:
        starts = np.arange(0, len(boxes[-1][0]), _BRANCHES)
        boxes.append((np.minimum.reduceat(boxes[-1][0], starts), np.maximum.reduceat(boxes[-1][1], starts)))
    found = [(np.empty(0, int), np.empty(0, int), np.empty((0, mesh.dimension + 1)))]
    for rows in batches(len(cells), 4096):
        corners = mesh.corners(cells[rows])
        gradients = barycentric_gradients(corners)
        slack = share + distance * np.linalg.norm(gradients, axis=2)
        margins = distance + share * np.ptp(corners, axis=1).max(axis=1, keepdims=True)
        low, high = corners.min(axis=1) - margins, corners.max(axis=1) + margins
        own, box = np.arange(len(corners)), np.zeros(len(corners), int)
        for level, (lows, highs) in enumerate(reversed(boxes)):
            if level:
                own, box = own.repeat(_BRANCHES), (_BRANCHES * box[:, None] + np.arange(_BRANCHES)).ravel()
                own, box = own[box < len(lows)], box[box < len(lows)]
            for axis in range(mesh.dimension):
                meets = (lows[box, axis] <= high[own, axis]) & (highs[box, axis] >= low[own, axis])
                own, box = own[meets], box[meets]
            # The most that each barycentric coordinate reaches in the box.
            ends = np.where(gradients[own] > 0, highs[box, None], lows[box, None]) - corners[own, :1]
            coordinates = np.einsum("ijk,ijk->ij", gradients[own], ends)
            coordinates[:, 0] += 1
            meets = (coordinates >= -slack[own]).all(axis=1)
            own, box, coordinates = own[meets], box[meets], coordinates[meets]
        found.append((order[box], cells[rows][own], coordinates))
    return Incidences(*map(np.concatenate, zip(*found, strict=True)))


def close_pairs(points: np.ndarray, distance: float) -> np.ndarray:
    """A row with the numbers of each two points that are no further apart."""
    if len(points) > _FEW_POINTS:
        return point_tree(points).query_pairs(distance, output_type="ndarray")
    return np.argwhere(np.triu(np.linalg.norm(points - points[:, None], axis=2) <= distance, 1))


def nearest_distances(positions: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From each position, whose last index is the axis, to the nearest of the points."""
    if len(points) > _FEW_POINTS:
        return point_tree(points).query(positions)[0]
    squares = (sum((positions[..., axis] - z) ** 2 for axis, z in enumerate(point)) for point in points)
    return np.sqrt(functools.reduce(np.minimum, squares))


def farthest_distances(mesh: Simplices, points: np.ndarray) -> np.ndarray:
    """D_T = min over the points z of max over x in T of |x − z|."""
    best = np.full(len(mesh.cells), np.inf)
    if len(points) <= _FEW_POINTS:
        for point in points:
            distances = nearest_distances(mesh.vertices, point[None])
            np.minimum(best, over_corners(distances, mesh.cells, np.maximum), out=best)
        return best
    tree = point_tree(points)
    for rows in batches(len(mesh.cells)):
        open_cells, checked, count = np.arange(rows.start, rows.stop), 0, 3
        while len(open_cells):
            corners = mesh.corners(open_cells)
            centroid_distances, nearest = tree.query(corners.mean(axis=1), k=list(range(checked + 1, count + 1)))
            for candidates in nearest.T:
                reach = np.linalg.norm(corners - points[candidates, None], axis=2).max(axis=1)
                best[open_cells] = np.minimum(best[open_cells], reach)
            # A point is no nearer to a cell's farthest corner than to its centroid.
            open_cells = open_cells[(centroid_distances[:, -1] < best[open_cells]) & (count < len(points))]
            checked, count = count, min(3 * count, len(points))
    return best
