"""Whether a mesh belongs to a domain, even if it does not descend from the domain's first mesh."""

import numpy as np
from mpi4py import MPI

from .cell_maps import CellMaps
from .domain import Domain
from .lagrange import equispaced_element
from .locate import nearest_distances
from .simplices import Simplices, is_from_bisection, side_numbers, side_range

# As a share of the extent, how closely two meshes of one model agree beyond the model's own tolerance.
_SLACK = 1e-9


def is_mesh_of(domain: Domain, mesh: Simplices) -> bool:
    """Only a CAD model or a polygon has other meshes than its first. `mesh` is whole."""
    first, mesh = (
        each.select(np.flatnonzero(side_numbers(each.facet_tags).any(axis=1))) for each in (domain.mesh, mesh)
    )
    if not domain.boundary.places or mesh.dimension != first.dimension or _contacts(mesh) != _contacts(first):
        return False
    slack = _SLACK * domain.extent + 4 * _distance_from_curved_sides(domain, first)
    if _distance_from_curved_sides(domain, mesh) > slack:
        return False
    if mesh.dimension == 2 and _distance(_corners(mesh), _corners(first)) > slack:
        return False
    curved, flat = (domain.geometry.curved_sides, domain.geometry.flat_sides) if domain.geometry else ((), ())
    for side in {side for side, _ in _contacts(first)}:
        ours, theirs = (each.vertices[np.unique(_facets(each, side))] for each in (first, mesh))
        if side not in curved:
            is_alike = np.abs(_moments(domain, mesh, side) - _moments(domain, first, side)).max() <= slack
        else:
            # A side's surface goes on beyond its edges, so it matters where on it the vertices lie.
            widths = [np.ptp(each.vertices[_facets(each, side)], axis=1).max() for each in (first, mesh)]
            normal = np.linalg.svd(ours - ours[0], full_matrices=False)[2][-1]
            is_in_plane = side not in flat or np.abs((theirs - ours[0]) @ normal).max() <= slack
            is_alike = is_in_plane and _distance(ours, theirs) <= 2 * max(widths)
        if not is_alike:
            return False
    return True


def _contacts(mesh: Simplices) -> set[tuple[int, int]]:
    """Each side with each region that it bounds."""
    sides = side_numbers(mesh.facet_tags)
    cells, facets = np.nonzero(sides)
    return set(zip(sides[cells, facets].tolist(), mesh.regions[cells].tolist(), strict=True))


def _facets(mesh: Simplices, side: int) -> np.ndarray:
    return mesh.facet_vertices(*np.nonzero(side_numbers(mesh.facet_tags) == side))


def _vertices_and_sides(mesh: Simplices) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex once for each side that it lies on."""
    sides = side_numbers(mesh.facet_tags)
    cells, facets = np.nonzero(sides)
    codes = np.unique(mesh.facet_vertices(cells, facets).astype(np.int64) << 32 | sides[cells, facets, None])
    return codes >> 32, codes & 0xFFFFFFFF


def _corners(mesh: Simplices) -> np.ndarray:
    return mesh.vertices[np.flatnonzero(np.bincount(_vertices_and_sides(mesh)[0]) > 1)]


def _distance(points: np.ndarray, others: np.ndarray) -> float:
    """Hausdorff's."""
    if not (len(points) and len(others)):
        return np.inf if len(points) or len(others) else 0.0
    return float(max(nearest_distances(others, points).max(), nearest_distances(points, others).max()))


def _distance_from_curved_sides(domain: Domain, mesh: Simplices) -> float:
    """Of the vertices that the mesher made. Later ones may lag behind."""
    if domain.geometry is None:
        return 0.0
    lowest, highest = side_range(mesh.vertex_ids, *_vertices_and_sides(mesh), MPI.COMM_SELF)
    rows = np.flatnonzero((highest > 0) & ~is_from_bisection(mesh.vertex_ids))
    return float(np.abs(domain.geometry.moves(mesh.vertices[rows, None], lowest[rows], highest[rows])).max())


def _moments(domain: Domain, mesh: Simplices, side: int) -> np.ndarray:
    """The size, the centre and the spread of a side with straight edges, all as lengths."""
    cells, facets = np.nonzero(side_numbers(mesh.facet_tags) == side)
    rules = CellMaps.straight(mesh, equispaced_element(mesh.dimension, 1)).on_facets(cells, facets, 2)
    points = np.vstack([rule.points.reshape(-1, mesh.dimension) for rule in rules])
    weights = np.concatenate([rule.weights.ravel() for rule in rules])
    spread = np.cov(points.T, aweights=weights, ddof=0).ravel() / domain.extent
    return np.r_[weights.sum() / domain.extent ** (mesh.dimension - 2), weights @ points / weights.sum(), spread]
