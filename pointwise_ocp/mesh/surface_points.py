"""Points on or near a curved side, which the flat facets of a mesh may cut off on any level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from .domain import Domain
from .locate import locate, point_tree
from .partition import rebalance
from .simplices import Simplices

# As shares of the domain's extent: how closely the mesh follows the side at such a point,
# and how far outside a point's rounded coordinates may put it.
_GAP, _ROUNDING = 1e-6, 1e-4
# A facet is nowhere further from the true side than this many times its centre is.
_BULGE = 4
_CANDIDATES, _MOST_BISECTIONS = 12, 60


def with_points_held(domain: Domain, points: np.ndarray, fixed_tags: Sequence[int]) -> tuple[Domain, np.ndarray]:
    """The domain refined at such points, and the points moved just far enough inside to stay there.

    A point at one of the `fixed_tags` is put on that side, where it will be refused.
    """
    if domain.geometry is None:
        return domain, points
    alone, mesh, extent = replace(domain, comm=MPI.COMM_SELF), domain.mesh, domain.extent
    for remaining in reversed(range(_MOST_BISECTIONS)):
        cells, sides, feet = _nearest_facets(mesh, points)
        tags, distances = mesh.facet_tags[cells, sides], np.linalg.norm(feet - points, axis=1)
        gaps = domain.geometry.distances(mesh.vertices[mesh.facet_vertices(cells, sides)].mean(axis=1), tags)
        is_outside = np.bincount(locate(mesh, points).points, minlength=len(points)) == 0
        is_doubtful = (gaps > 1e-3 * _GAP * extent) & (distances <= _BULGE * gaps + _ROUNDING * extent * is_outside)
        coarse = cells[is_doubtful & (gaps > _GAP * extent)]
        if not (len(coarse) and remaining):
            break
        mesh = alone.refine(mesh, np.bincount(coarse, minlength=len(mesh.cells)) > 0).mesh

    centres, facets = mesh.corners(cells).mean(axis=1), mesh.vertices[mesh.facet_vertices(cells, sides)]
    normals = np.linalg.svd(facets[:, 1:] - facets[:, :1])[2][:, -1]
    depths = np.abs((normals * (centres - feet)).sum(axis=1))
    shares = np.minimum(_BULGE * _GAP * extent / depths, 1) * ~np.isin(tags, fixed_tags)
    moved = np.where(is_doubtful[:, None], feet + shares[:, None] * (centres - feet), points)
    return replace(domain, mesh=rebalance(mesh, MPI.COMM_SELF)), moved


def _nearest_facets(mesh: Simplices, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point the cell and side of the nearest boundary facet, and about the nearest place on it."""
    cells, sides = mesh.boundary_facets()
    facets = mesh.vertices[mesh.facet_vertices(cells, sides)]
    near = point_tree(facets.mean(axis=1)).query(points, k=min(_CANDIDATES, len(cells)))[1]
    corners = facets[near]
    edges, offsets = corners[:, :, 1:] - corners[:, :, :1], points[:, None] - corners[:, :, 0]
    tail = (offsets[:, :, None] @ np.linalg.pinv(edges))[:, :, 0]
    weights = np.concatenate([1 - tail.sum(axis=2, keepdims=True), tail], axis=2).clip(min=0)
    feet = (weights[..., None] * corners).sum(axis=2) / weights.sum(axis=2, keepdims=True)
    best = np.arange(len(points)), np.linalg.norm(feet - points[:, None], axis=2).argmin(axis=1)
    return cells[near[best]], sides[near[best]], feet[best]
