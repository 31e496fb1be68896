"""The size that facets need in narrow necks and thin coats.

A facet of width h on a side of radius R lies h²/8R off that side. A cell can follow the side only if this is a small
share of the gap to the next side. So h must be about √(gap R), which is far more than the gap.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from netgen import meshing
from scipy.spatial import KDTree

from ...mesh.projection import project

# The share of the gap by which a facet may lie off its side, and the share that is aimed at if it is further off.
_MOST_SAG, _AIMED_SAG = 0.5, 0.3
# A facet shrinks by no more than this at once, since a coarse one tells only roughly where the gap is narrow.
_MOST_SHRINKAGE = {1: 8, 2: 4}
_PROBES = {1: np.array([[1, 5], [3, 3], [5, 1]]) / 6, 2: np.array([[2, 2, 2], [4, 1, 1], [1, 4, 1], [1, 1, 4]]) / 6}
_NEIGHBOURS = {1: 8, 2: 16}
# Where two sides meet at no angle, no size will do. That is left to refinement, within so many widths of the place.
_CUSP = 2.0


class _Facets(NamedTuple):
    """The segments or the triangles of a Netgen mesh."""

    source: meshing.Mesh
    vertices: np.ndarray
    nodes: np.ndarray
    sides: np.ndarray

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1] - 1

    def onto_sides(self, facets: np.ndarray, points: np.ndarray) -> np.ndarray:
        feet, sides = np.empty_like(points), self.sides[facets]
        for side in np.unique(sides).tolist():
            feet[sides == side] = project(self.source, self.dimension, side, points[sides == side])
        return np.where(np.isnan(feet), points, feet)


def neck_limits(source: meshing.Mesh, dimension: int, known: np.ndarray) -> tuple[np.ndarray, float]:
    """Rows (x, y, z, the largest cell there) where the mesh's elements of this dimension are too wide for a gap, and
    about how many elements the necks will take in the end. The mesh was made under the `known` limits.
    """
    table = (source.Elements1D() if dimension == 1 else source.Elements2D()).NumPy()
    facets = _Facets(source, np.array(source.Coordinates()), table["nodes"][:, : dimension + 1] - 1, table["index"])
    corners = facets.vertices[facets.nodes]
    widths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean(axis=1)
    at_probes = _sags_over_gaps(facets, widths)
    # The least counts for the number of elements, since a gap that is narrow at one point takes few.
    excess, throughout = at_probes.max(axis=1), at_probes.min(axis=1)
    shrinkages = np.sqrt(excess / _AIMED_SAG).clip(max=_MOST_SHRINKAGE[dimension]) * (excess > _MOST_SAG)
    limits = [np.empty((0, 4))]
    for divisions in range(2, _MOST_SHRINKAGE[dimension] + 1):
        rows = np.flatnonzero(np.ceil(shrinkages) == divisions)
        steps = np.array([row for row in product(range(divisions), repeat=dimension + 1) if sum(row) == divisions - 1])
        points = facets.onto_sides(rows, (steps + 1 / (dimension + 1)) / divisions @ corners[rows])
        points = np.pad(points.reshape(-1, source.dim), [(0, 0), (0, 3 - source.dim)])
        limits.append(np.column_stack([points, np.repeat(widths[rows] / shrinkages[rows], len(steps))]))
    wanted = np.vstack(limits)
    if len(known):
        # Netgen keeps to a limit only roughly, and asking again would change nothing.
        distances, nearest = KDTree(known[:, :3]).query(wanted[:, :3])
        wanted = wanted[wanted[:, 3] < 0.8 * known[nearest, 3] + 0.3 * (distances - known[nearest, 3]).clip(min=0)]
    return wanted, float(np.sum((throughout / _AIMED_SAG) ** (dimension / 2)))


def _sags_over_gaps(facets: _Facets, widths: np.ndarray) -> np.ndarray:
    """For each facet and probe how far the facet lies off its side, over the gap from there to another side."""
    corners, probes, every = facets.vertices[facets.nodes], _PROBES[facets.dimension], np.arange(len(widths))
    centres, spans = corners.mean(axis=1), corners[:, 1:] - corners[:, :1]
    sags = np.linalg.norm(facets.onto_sides(every, centres) - centres, axis=1)
    bent = np.flatnonzero(sags > 1e-6 * widths)
    points = facets.onto_sides(bent, probes @ corners[bent]).reshape(-1, centres.shape[1])
    count = min(_NEIGHBOURS[facets.dimension], len(centres))
    rows = np.repeat(bent[:, None] * len(probes) + np.arange(len(probes)), count)
    own, others = rows // len(probes), KDTree(centres).query(points, count)[1].ravel()
    points = np.repeat(points, count, axis=0)

    # Within one side, only a facet that is turned the other way lies across a gap.
    sizes = np.sqrt(np.linalg.det(spans @ spans.swapaxes(1, 2)))
    is_turned = np.linalg.det(spans[own] @ spans[others].swapaxes(1, 2)) < -0.9 * sizes[own] * sizes[others]
    kept = (facets.sides[own] != facets.sides[others]) | is_turned
    rows, own, others, points = rows[kept], own[kept], others[kept], points[kept]
    tails = ((points - corners[others, 0])[:, None] @ np.linalg.pinv(spans)[others])[:, 0]
    kept = (tails.min(axis=1) >= 0) & (tails.sum(axis=1) <= 1)
    rows, own, others, points, tails = rows[kept], own[kept], others[kept], points[kept], tails[kept]
    feet = facets.onto_sides(others, corners[others, 0] + (tails[:, None] @ spans[others])[:, 0])
    ratios = sags[own] / np.linalg.norm(feet - points, axis=1).clip(min=1e-300)

    excess, kept = np.zeros(len(widths) * len(probes)), np.flatnonzero(ratios > _MOST_SAG)
    kept = kept[_is_neck(facets, own[kept], others[kept], points[kept], _CUSP * widths[own[kept]])]
    np.maximum.at(excess, rows[kept], ratios[kept])
    return excess.reshape(-1, len(probes))


def _is_neck(facets: _Facets, own: np.ndarray, others: np.ndarray, points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Whether each pair of facets has material between them, and their sides do not meet within reach of the point."""
    is_neck = ~(facets.nodes[own][:, :, None] == facets.nodes[others][:, None]).any(axis=(1, 2))
    pairs = np.column_stack([facets.sides[own], facets.sides[others]])
    for pair in np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0).tolist():
        rows = np.flatnonzero((pairs == pair).all(axis=1))
        if len(shared := np.intersect1d(*(facets.nodes[facets.sides == side] for side in pair))):
            is_neck[rows] &= KDTree(facets.vertices[shared]).query(points[rows])[0] > reach[rows]
        if facets.dimension == 2:
            first, second = ({face.domin, face.domout} for face in map(facets.source.FaceDescriptor, pair))
            is_neck[rows] &= bool(first & second - {0})
    return is_neck
