"""A user's Firedrake mesh as a domain."""

from collections.abc import Iterator

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..errors import InputError, warn
from ..parallel import Comm
from .domain import Domain
from .firedrake_public import require_real_petsc
from .labels import REGION_LABEL, SIDE_LABEL
from .splitting import split_domain

# Firedrake lists a quadrilateral's corners row by row; this goes round them.
_ROUND = [0, 1, 3, 2]


def from_firedrake(mesh: fd.MeshGeometry) -> Domain:
    """Gather the mesh, with its side and region tags, on every rank."""
    require_real_petsc()
    _require_domain(mesh)
    comm, plex, scalars = mesh.comm, mesh.topology_dm, fd.FunctionSpace(mesh, "P", 1)
    coordinates = mesh.coordinates
    if np.max(coordinates.ufl_element().degree()) > 1:
        warn("the mesh is of higher order; only its corner nodes are used.")
        coordinates = fd.Function(fd.VectorFunctionSpace(mesh, "P", 1)).interpolate(coordinates)
    numbers, layers = scalars.dof_dset.lgmap.indices, mesh.layers - 1 if mesh.extruded else 1

    def stacked(rows: np.ndarray) -> np.ndarray:
        """An extruded mesh lists only its lowest layer; the numbers rise along each column."""
        return (rows[:, None] + np.arange(layers)[:, None]).reshape(-1, rows.shape[1])

    base = scalars.cell_node_list[: mesh.cell_set.size]
    cells = numbers[stacked(_in_round_order(base, mesh))]
    first_cell = comm.exscan(len(cells)) or 0
    regions, offset_of = {}, fd.FunctionSpace(mesh, "DG", 0).dm.getLocalSection().getOffset
    for number, points in _strata(plex, REGION_LABEL, 0):
        rows = stacked(np.array([offset_of(point) for point in points])[:, None])[:, 0]
        regions[number] = first_cell + rows[rows < len(cells)]

    facets, offset_of = {}, scalars.dm.getLocalSection().getOffset
    low, high = plex.getDepthStratum(0)
    for number, points in _strata(plex, SIDE_LABEL, 1):
        closures = (plex.getTransitiveClosure(point)[0].tolist() for point in points)
        rows = np.array([[offset_of(point) for point in closure if low <= point < high] for closure in closures])
        facets[number] = numbers[stacked(np.hstack([rows, rows[:, ::-1] + 1])) if mesh.extruded else rows]
    names = {}
    if mesh.extruded:
        last = comm.allreduce(max([0, *facets]), op=max)
        floor = _in_round_order(base, mesh)[:, : base.shape[1] // 2]
        facets |= {last + 1: numbers[floor], last + 2: numbers[floor + layers]}
        names = {"bottom": [last + 1], "top": [last + 2]}

    vertices, cells = (np.concatenate(comm.allgather(part)) for part in (coordinates.dat.data_ro, cells))
    sides = {number: [rows] for number, rows in _gathered(facets, comm).items()}
    return split_domain(vertices, [cells], sides, _gathered(regions, comm), names, comm=comm)


def _require_domain(mesh: fd.MeshGeometry) -> None:
    if not mesh.extruded and len(mesh.dm_cell_types) > 1:
        raise InputError("Firedrake cannot hand over a mesh of mixed cells. Give its file to read_mesh instead.")
    own, ambient = mesh.topological_dimension, mesh.geometric_dimension
    if own != ambient or own not in (2, 3):
        raise InputError(f"the mesh must fill a domain in 2D or 3D; its cells are {own}D in {ambient}D.")
    if mesh.variable_layers:
        raise InputError("the mesh is extruded with variable layers, which is not supported. Use whole layers.")
    if mesh.extruded_periodic or mesh.coordinates.function_space().finat_element.is_dg():
        raise InputError(
            "the mesh is periodic, or has discontinuous coordinates, which is not supported. "
            "Use the same mesh without periodicity."
        )


def _in_round_order(cells: np.ndarray, mesh: fd.MeshGeometry) -> np.ndarray:
    """As `split_domain` wants the corners: round the base, and then round the top."""
    if cells.shape[1] == mesh.geometric_dimension + 1:
        return cells
    base, top = cells[:, ::2], cells[:, 1::2]
    if mesh.geometric_dimension == 2:
        return np.hstack([base, top[:, ::-1]])
    return np.hstack([base[:, _ROUND], top[:, _ROUND]] if base.shape[1] == 4 else [base, top])


def _strata(plex: PETSc.DMPlex, label: str, height: int) -> Iterator[tuple[int, list[int]]]:
    low, high = plex.getHeightStratum(height)
    for number in plex.getLabelIdIS(label).indices.tolist() if plex.hasLabel(label) else ():
        if number > 0 and plex.getStratumSize(label, number):
            points = plex.getStratumIS(label, number).indices
            if len(points := points[(low <= points) & (points < high)]):
                yield number, points.tolist()


def _gathered(part: dict[int, np.ndarray], comm: Comm) -> dict[int, np.ndarray]:
    parts = comm.allgather(part)
    numbers = sorted({number for part in parts for number in part})
    return {number: np.concatenate([part[number] for part in parts if number in part]) for number in numbers}
