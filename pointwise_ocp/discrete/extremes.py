"""Where a field has its peaks, between its nodes too."""

import functools
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..mesh.lagrange import Lagrange, multi_indices
from ..mesh.locate import locate, nearest_distances
from ..mesh.simplices import batches, over_corners
from ..model.hollows import Hollows
from ..model.probes import Spot
from ..parallel import anywhere, largest
from .integrals import Integrals
from .space import Space

_STARTS, _NEWTON_STEPS, _ROUNDING = 3, 12, 1e-14
# So many simplices are searched for each peak that is wanted, and at most for those above a level.
_FOR_A_PEAK, _MOST_SEARCHED = 8, 4000


class Peak(NamedTuple):
    height: float
    spot: Spot


class Patch(NamedTuple):
    """Some of a rank's own cells, or one facet of each."""

    cells: np.ndarray
    sides: np.ndarray
    """−1 for the whole cell."""

    @classmethod
    def of(cls, integrals: Integrals, tags: Sequence[int], on_sides: bool) -> "Patch":
        cells, sides = integrals.simplices(tags, on_sides)
        return cls(cells, np.full(len(cells), -1) if sides is None else sides)

    def without(self, space: Space, hollows: Hollows) -> "Patch":
        """Unless nothing would be left."""
        if not len(hollows.points):
            return self
        mesh, is_near = space.topology.mesh, np.zeros(len(space.topology.mesh.vertices), bool)
        for radius in np.unique(hollows.radii):
            is_near |= nearest_distances(mesh.vertices, hollows.points[hollows.radii == radius]) <= radius
        is_out = over_corners(is_near, mesh.cells, np.logical_or)
        is_out[locate(mesh, hollows.points).cells] = True
        return self.part(~is_out[self.cells]) if anywhere(space.comm, ~is_out[self.cells]) else self

    def part(self, rows: np.ndarray) -> "Patch":
        return Patch(self.cells[rows], self.sides[rows])

    def holds(self, points: np.ndarray) -> np.ndarray:
        return _holds(points, self.sides)

    def ceilings(self, space: Space, field: np.ndarray) -> np.ndarray:
        """What the field cannot exceed in each."""
        element = space.element
        is_on = self.holds(multi_indices(element.dimension, element.degree))
        return np.where(is_on, element.bernstein(field[space.cell_nodes[self.cells]]), -np.inf).max(axis=1)

    def tops(self, space: Space, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The field's highest value in each, and its barycentric coordinates."""
        heights, places = np.empty(len(self.cells)), np.empty((len(self.cells), space.element.dimension + 1))
        for rows in batches(len(heights), 1024):
            heights[rows], places[rows] = tops_of(
                space.element, field[space.cell_nodes[self.cells[rows]]], self.sides[rows]
            )
        return heights, places


def peaks(space: Space, field: np.ndarray, patch: Patch, count: int = 1, level: float = np.inf) -> list[Peak]:
    """On all ranks, from the highest down: up to `count` local maxima, among which those above `level` come first."""
    if space.degree == 1 and count == 1:
        # A linear field is highest at a vertex.
        highest = over_corners(field, space.cell_nodes, np.maximum)[patch.cells]
        patch = patch.part(highest >= highest.max(initial=-np.inf))
    ceilings, element = patch.ceilings(space, field), space.element
    at_nodes = np.where(patch.holds(element.nodes), field[space.cell_nodes[patch.cells]], -np.inf)
    level = min(level, largest(space.comm, at_nodes, -np.inf))
    searched = max(_FOR_A_PEAK * count, min(np.count_nonzero(ceilings > level), _MOST_SEARCHED))
    patch = patch.part(np.argsort(-ceilings, kind="stable")[:searched])
    heights, places = patch.tops(space, field)
    # A top on a cell's boundary is no peak if a cell beside it rises higher.
    corners, around = space.topology.mesh.cells[patch.cells], np.full(len(space.topology.mesh.vertices), -np.inf)
    np.maximum.at(around, corners, heights[:, None])
    is_peak = np.where(places > 1e-12, around[corners], np.inf).min(axis=1) <= heights + _ROUNDING * np.abs(heights)
    rows = np.flatnonzero(is_peak | (places > 1e-12).all(axis=1))
    rows = rows[np.argsort(-heights[rows], kind="stable")][: _FOR_A_PEAK * count]
    own = list(map(Peak, heights[rows].tolist(), spots_at(space, patch.cells[rows], places[rows])))
    found: list[Peak] = []
    for peak in sorted(space.comm.allreduce(own), key=lambda peak: (-peak.height, peak.spot.point)):
        if len(found) < count and not any(other.spot.is_near(peak.spot, 1e-3) for other in found):
            found.append(peak)
    return found


def spots_at(space: Space, cells: np.ndarray, places: np.ndarray) -> list[Spot]:
    mesh, points = space.topology.mesh, space.maps.positions(cells, places).tolist()
    widths = np.linalg.norm(np.ptp(mesh.corners(cells), axis=1), axis=1)
    columns = (
        cells.tolist(),
        map(tuple, places.tolist()),
        map(tuple, points),
        widths.tolist(),
        mesh.regions[cells].tolist(),
    )
    return [Spot(space.comm.rank, *row) for row in zip(*columns, strict=True)]


def _holds(points: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Whether each simplex holds each barycentric point."""
    return np.vstack([points.T == 0, np.ones(len(points), bool)])[sides]


def tops_of(element: Lagrange, values: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the local maxima on a lattice, by Newton's method on each edge, face and cell that may hold a better one."""
    lattice, basis, faces = _tables(element)
    offsets, rows = values[:, :1], np.arange(len(values))
    sampled = np.where(_holds(lattice, sides), (values := values - offsets) @ basis.T, -np.inf)
    heights, places = sampled.max(axis=1), lattice[sampled.argmax(axis=1)]
    coefficients, noise = element.bernstein(values), _ROUNDING * (np.abs(values).max(axis=1) + np.abs(offsets[:, 0]))
    indices, starts = multi_indices(element.dimension, element.degree), []
    for face, on_face, neighbours in faces:
        may_rise = coefficients[:, ~indices[:, ~face].any(axis=1)].max(axis=1) > heights + noise
        own = rows[may_rise & ~np.r_[face, False][sides]]
        local = sampled[own][:, on_face]
        local = np.where(local >= local[:, neighbours].max(axis=2), local, -np.inf)
        best = np.argsort(-local, axis=1, kind="stable")[:, :_STARTS]
        chosen, ranks = np.nonzero(np.isfinite(np.take_along_axis(local, best, axis=1)))
        units, tangents = np.eye(len(face))[face], np.zeros((len(chosen), element.dimension, len(face)))
        tangents[:, : face.sum() - 1] = units[1:] - units[0]
        starts.append((own[chosen], lattice[on_face[best[chosen, ranks]]], tangents))
    owners, points, tangents = map(np.concatenate, zip(*starts, strict=True))
    reached, points = _climbed(element, values[owners], points, tangents)
    order = np.argsort(reached)
    order = order[reached[order] > (heights + noise)[owners[order]]]
    heights[owners[order]], places[owners[order]] = reached[order], points[order]
    return heights + offsets[:, 0], places


def _climbed(
    element: Lagrange, values: np.ndarray, points: np.ndarray, tangents: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each polynomial from its point, along the barycentric directions that are the rows of its `tangents`."""
    directions, slopes = tangents[:, :, 1:], _slopes(element).transpose(1, 2, 0)
    firsts = directions @ np.tensordot(values, slopes, 1)
    seconds = directions[:, None] @ np.tensordot(firsts, slopes, 1)
    heights, radii = (values * element.values(points)).sum(axis=1), np.full(len(points), 0.25)
    floors = 1e-9 * np.abs(values).max(axis=1, keepdims=True) + 1e-300
    rows = np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        basis, radius = element.values(points[rows]), radii[rows, None]
        bends, axes = np.linalg.eigh((seconds[rows] @ basis[:, None, :, None])[..., 0])
        along = ((firsts[rows] @ basis[:, :, None]) * axes).sum(axis=1) / np.maximum(np.abs(bends), floors[rows])
        steps = ((axes @ along.clip(-radius, radius)[:, :, None]) * tangents[rows]).sum(axis=1)
        trials = (points[rows] + steps).clip(min=0)
        trials /= trials.sum(axis=1, keepdims=True)
        reached, moves = (values[rows] * element.values(trials)).sum(axis=1), np.abs(trials - points[rows]).max(axis=1)
        is_higher = reached > heights[rows]
        points[rows[is_higher]], heights[rows[is_higher]] = trials[is_higher], reached[is_higher]
        radii[rows[~is_higher]] = np.abs(steps[~is_higher]).max(axis=1) / 4
        if not len(rows := rows[moves > 1e-8]):
            break
    return heights, points


@functools.cache
def _slopes(element: Lagrange) -> np.ndarray:
    return element.gradients(element.nodes)


@functools.cache
def _tables(element: Lagrange) -> tuple[np.ndarray, np.ndarray, list[tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """The lattice and the basis on it. For each edge, face and the cell: a mask of its vertices, its points of the
    lattice, and each one's neighbours among those.
    """
    steps, corners, faces = multi_indices(element.dimension, 2 * element.degree), range(element.dimension + 1), []
    for face in (np.isin(corners, own) for size in corners[1:] for own in combinations(corners, size + 1)):
        points = np.flatnonzero(~steps[:, ~face].any(axis=1))
        is_beside = np.abs(steps[points, None] - steps[points]).sum(axis=2) <= 2
        nearest = np.argsort(~is_beside, axis=1)[:, : is_beside.sum(axis=1).max()]
        is_beside = np.take_along_axis(is_beside, nearest, axis=1)
        faces.append((face, points, np.where(is_beside, nearest, nearest[:, :1])))
    return (lattice := steps / (2 * element.degree)), element.values(lattice), faces
