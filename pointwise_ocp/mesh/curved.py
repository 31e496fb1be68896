"""Netgen meshes, and Netgen's placing of new vertices on the true boundary."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI
from netgen import meshing

from ..errors import InputError, point_text, warn
from ..parallel import Comm, anywhere, reduce_by_key
from .domain import Domain, make_domain, with_interfaces
from .simplices import INTERIOR, Simplices, over_corners, signed_volumes

# A move may shrink a cell to this share of its volume, and no further.
_LEAST_SHRINKAGE = 0.2


def from_netgen(source: meshing.Mesh, comm: Comm = MPI.COMM_WORLD, *, curved: bool = True) -> Domain:
    """Boundary parts and regions keep Netgen's numbers and names."""
    dimension = source.dim
    vertices = np.array(source.Coordinates())[:, :dimension]
    cells, cell_numbers = _elements(source, dimension)
    facets, facet_numbers = _elements(source, dimension - 1)
    if not len(cells):
        raise InputError("Netgen produced no cells. Check that the shape is closed, or try a smaller mesh.max_size.")
    sides = {int(number): facets[facet_numbers == number] for number in np.unique(facet_numbers)}
    regions = {int(number): np.flatnonzero(cell_numbers == number) for number in np.unique(cell_numbers)}
    domain = make_domain(
        vertices, cells, sides, regions, _names(source, dimension - 1), _names(source, dimension), comm
    )
    domain = with_interfaces(domain, {number: vertices[rows] for number, rows in sides.items()})
    domain = replace(
        domain,
        mesh=comm.bcast(domain.mesh),
        boundary=replace(domain.boundary, places={n: _box(vertices[rows]) for n, rows in sides.items()}),
        regions=replace(domain.regions, places={n: _box(vertices[cells[rows]]) for n, rows in regions.items()}),
    )
    return replace(domain, geometry=_TrueBoundary(source, domain, sides)) if curved else domain


def with_netgen_geometry(domain: Domain, source: meshing.Mesh) -> Domain:
    """Netgen's names and true boundary for a Firedrake mesh, if it still is the Netgen mesh that it came from."""
    vertices = np.array(source.Coordinates())
    is_same = vertices.shape == domain.mesh.vertices.shape and np.array_equal(
        np.unique(vertices, axis=0), np.unique(domain.mesh.vertices, axis=0)
    )
    if anywhere(domain.comm, not is_same):
        warn("the mesh differs from its Netgen mesh, so its boundary is refined as the polygon that it is.")
        return domain
    return from_netgen(source, domain.comm)


def _box(corners: np.ndarray) -> str:
    return " to ".join(point_text(extreme(corners, axis=(0, 1)).round(9)) for extreme in (np.min, np.max))


def _elements(source: meshing.Mesh, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    table = getattr(source, f"Elements{dimension}D")().NumPy()
    if dimension > 1 and table["nodes"].shape[1] > dimension + 1:
        raise InputError("the Netgen mesh must hold first-order triangles or tetrahedra only.")
    return table["nodes"][:, : dimension + 1].astype(np.int64) - 1, np.array(table["index"])


def _names(source: meshing.Mesh, dimension: int) -> dict[str, list[int]]:
    names = defaultdict(list)
    for number, name in enumerate(source.GetRegionNames(dim=dimension), 1):
        if name and name != "default":
            names[name].append(number)
    return names


class _TrueBoundary:
    def __init__(self, source: meshing.Mesh, domain: Domain, sides: dict[int, np.ndarray]) -> None:
        self._source = source
        self._first_new_id = int(domain.mesh.vertex_ids.max()) + 1
        self._negligible = 1e-13 * np.abs(domain.mesh.vertices).max()
        self._curves_of: dict[int, set[int]] = {}
        if domain.dimension == 3:
            segments, curves = _elements(source, 1)
            for side, facets in sides.items():
                self._curves_of[side] = set(curves[np.isin(segments, facets).all(axis=1)].tolist())

    def snap(self, mesh: Simplices, comm: Comm) -> Simplices:
        cells, local = np.nonzero(mesh.facet_tags != INTERIOR)
        tags = mesh.facet_tags[cells, local]
        sides = np.where(tags > 0, tags, INTERIOR - tags)[:, None]
        lowest, highest = np.full(len(mesh.vertices), np.iinfo(np.int32).max), np.zeros(len(mesh.vertices), int)
        for extreme, op in ((lowest, np.minimum), (highest, np.maximum)):
            op.at(extreme, mesh.facet_vertices(cells, local), sides)
            extreme[:] = reduce_by_key(comm, mesh.vertex_ids, extreme, op)

        movable = np.flatnonzero((highest > 0) & (mesh.vertex_ids >= self._first_new_id))
        moves = np.zeros_like(mesh.vertices)
        pairs, group = np.unique(np.column_stack([lowest, highest])[movable], axis=0, return_inverse=True)
        for number, (low, high) in enumerate(pairs.tolist()):
            rows = movable[group.ravel() == number]
            moves[rows] = self._shortest_moves(mesh.vertices[rows], low, high)
        moves[np.abs(moves).max(axis=1) <= self._negligible] = 0
        return replace(mesh, vertices=mesh.vertices + _without_folding(mesh, moves, comm))

    def distances(self, points: np.ndarray, tags: np.ndarray) -> np.ndarray:
        result = np.zeros(len(points))
        for tag in set(tags[tags > 0].tolist()):
            result[tags == tag] = np.linalg.norm(self._shortest_moves(points[tags == tag], tag, tag), axis=1)
        return result

    def _shortest_moves(self, points: np.ndarray, side: int, other_side: int) -> np.ndarray:
        """Onto the side or, between two faces, onto the nearest curve that they share."""
        if side == other_side:
            return self._project(points, self._source.dim - 1, side) - points
        curves = sorted(self._curves_of.get(side, set()) & self._curves_of.get(other_side, set()))
        moves = np.array([self._project(points, 1, curve) - points for curve in curves] or [0 * points])
        return moves[np.linalg.norm(moves, axis=2).argmin(axis=0), np.arange(len(points))]

    def _project(self, points: np.ndarray, dimension: int, number: int) -> np.ndarray:
        """Netgen projects the nodes of the elements that are added to a mesh with a geometry."""
        scratch = meshing.Mesh(dim=self._source.dim)
        scratch.SetGeometry(self._source.GetGeometry())
        scratch.AddPoints(np.ascontiguousarray(points))
        descriptors: Any = self._source.EdgeDescriptors() if dimension == 1 else self._source.FaceDescriptors()
        index = scratch.Add(descriptors[number - 1])
        nodes = np.repeat(np.arange(len(points), dtype=np.int32)[:, None], dimension + 1, axis=1)
        scratch.AddElements(dim=dimension, index=index, data=nodes, project_geometry=True)
        return np.array(scratch.Coordinates())


def _without_folding(mesh: Simplices, moves: np.ndarray, comm: Comm) -> np.ndarray:
    """Shorten the moves that would crush a cell; a later refinement completes them."""
    cells = mesh.cells[over_corners(np.abs(moves).sum(axis=1), mesh.cells) > 0]
    before = signed_volumes(mesh.vertices[cells])
    while True:
        crushed = signed_volumes((mesh.vertices + moves)[cells]) / before < _LEAST_SHRINKAGE
        if not anywhere(comm, crushed):
            return moves
        factors = np.ones(len(moves))
        factors[cells[crushed]] = 0.5
        moves = moves * reduce_by_key(comm, mesh.vertex_ids, factors, np.minimum)[:, None]
