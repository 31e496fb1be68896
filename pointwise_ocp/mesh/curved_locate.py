"""The cells that hold points once they are curved."""

import numpy as np

from .cell_maps import CellMaps
from .curving import reference_coordinates
from .locate import Incidences, point_tree
from .simplices import barycentric

_CANDIDATES = 16
# How far outside a curved cell a point may lie, in barycentric terms: the cell follows the true side only roughly.
_OVERHANG = 0.02


def in_curved_cells(maps: CellMaps, count: int, points: np.ndarray, found: Incidences) -> tuple[Incidences, np.ndarray]:
    """The straight cells that stay so, and the curved ones that hold a point; with how far inside it is, up to 0.

    `found` is among the first `count` cells, taken as straight.
    """
    element, own = maps.element, maps.curved[maps.curved < count]
    is_straight = maps.curved_row[found.cells] < 0
    rows, cells = found.points[~is_straight], found.cells[~is_straight]
    if len(own):
        sought = np.setdiff1d(np.arange(len(points)), found.points[is_straight])
        ranks = list(range(1, min(_CANDIDATES, len(own)) + 1))
        nearest = point_tree(maps.mesh.corners(own).mean(axis=1)).query(points[sought], k=ranks)[1]
        rows, cells = np.r_[rows, np.repeat(sought, len(ranks))], np.r_[cells, own[nearest.ravel()]]
    guess = barycentric(maps.mesh.corners(cells), points[rows])
    rows, cells, guess = (column[guess.min(axis=1) > -1] for column in (rows, cells, guess))
    coordinates = reference_coordinates(
        maps.curved_nodes[maps.curved_row[cells]],
        lambda at: (element.values(at), element.gradients(at)),
        points[rows],
        guess,
    )
    misses = np.linalg.norm(maps.positions(cells, coordinates) - points[rows], axis=1)
    widths = np.ptp(maps.mesh.corners(cells), axis=1).max(axis=1)
    is_near = (coordinates.min(axis=1) >= -_OVERHANG) & (misses <= 1e-6 * widths)
    parts = zip(found, (rows, cells, coordinates), strict=True)
    both = Incidences(*(np.concatenate([old[is_straight], new[is_near]]) for old, new in parts))
    return both, both.coordinates.min(axis=1).clip(max=0)
