"""A mesh with fewer cells, for a page: nearby vertices merge, and the cells that collapse are dropped.

Vertices merge within boxes a few times their cells' size, so the grading stays. Only those on the same regions and
sides, facing the same way, merge, so that corners, thin walls and interfaces stay too.
"""

from itertools import combinations

import numpy as np

from ..mesh.simplices import UNTAGGED, Simplices, entity_keys, local_facets
from ..parallel import Comm, reduce_by_key
from .outline import outward_normals
from .pieces import Pieces


def thinned(cells: Pieces, most_cells: int, comm: Comm) -> Pieces:
    """In the result, a vertex's id names its box on every rank."""
    part, count = cells.mesh, comm.allreduce(len(cells.parents))
    sizes = np.zeros(len(part.vertices))
    diameters = part.diameters()
    for column in part.cells.T:
        np.maximum.at(sizes, column, diameters)
    sizes = reduce_by_key(comm, part.vertex_ids, sizes, np.maximum)
    kinds = reduce_by_key(comm, part.vertex_ids, _kinds(part), np.bitwise_or)
    width = 0.6 * (count / most_cells) ** (1 / part.dimension)
    while True:
        keys, first, merged = _boxes(part.vertices / width, sizes, kinds)
        corners = merged.astype(np.int32)[part.cells]
        kept = np.flatnonzero(_survives(corners, part.facet_tags))
        # Boxes wider than this change nothing more: what is left is the domain's own detail.
        if (count := comm.allreduce(len(kept))) <= most_cells or width > 100:
            break
        width *= 1.05 * (count / most_cells) ** (1 / part.dimension)
    coarse = Simplices(part.vertices[first], keys, corners[kept], part.facet_tags[kept], part.regions[kept])
    return Pieces(coarse, cells.parents[kept], cells.holders[first], cells.coordinates[first], cells.centres[kept])


def _boxes(vertices: np.ndarray, sizes: np.ndarray, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The boxes' keys, the vertex that stands for each, and each vertex's box; in the order of the vertices."""
    levels = np.rint(np.log2(sizes))
    scaled = vertices / 2 ** levels[:, None]
    keys = kinds
    for column in (levels, *np.rint(scaled).T):
        keys = entity_keys(keys[:, None]) + column.astype(np.int64).view(np.uint64)
    central_first = np.argsort(np.abs(scaled - np.rint(scaled)).sum(axis=1))
    distinct, first = np.unique(keys[central_first], return_index=True)
    order = np.argsort(central_first[first])
    return distinct[order], central_first[first][order], np.argsort(order)[np.searchsorted(distinct, keys)]


def _kinds(mesh: Simplices) -> np.ndarray:
    """For each vertex, a bit for each direction that its sides face, and bits for those sides and its regions."""
    kinds = np.zeros(len(mesh.vertices), np.int64)
    for column in mesh.cells.T:
        np.bitwise_or.at(kinds, column, 1 << (35 + mesh.regions.astype(np.int64) % 28))
    cells, sides = mesh.boundary_facets()
    normals = outward_normals(mesh, cells, sides)
    directions = np.hstack([normals, -normals]).argmax(axis=1)
    bits = 1 << directions | 1 << (6 + mesh.facet_tags[cells, sides].astype(np.int64) % 29)
    np.bitwise_or.at(kinds, mesh.facet_vertices(cells, sides), bits[:, None])
    return kinds.view(np.uint64)


def _survives(cells: np.ndarray, facet_tags: np.ndarray) -> np.ndarray:
    """Whether a cell has not collapsed, or has a piece of the boundary that has not."""

    def are_distinct(rows: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce([a != b for a, b in combinations(rows.T, 2)])

    survives = are_distinct(cells)
    owners, sides = np.nonzero(facet_tags >= UNTAGGED)
    survives[owners[are_distinct(cells[owners[:, None], local_facets(cells.shape[1] - 1)[sides]])]] = True
    return survives
