"""Domains from Netgen meshes, which know their true boundary."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from netgen import meshing

from ..errors import InputError, point_text, warn
from ..parallel import Comm, anywhere
from .domain import Domain, make_domain, with_interfaces
from .true_boundary import TrueBoundary


def from_netgen(
    source: meshing.Mesh, comm: Comm = MPI.COMM_WORLD, *, curved: bool = True, scale: float = 1.0
) -> Domain:
    """Boundary parts and regions keep Netgen's numbers and names. `scale` multiplies all lengths."""
    dimension = source.dim
    vertices = scale * np.array(source.Coordinates())[:, :dimension]
    cells, cell_numbers = _elements(source, dimension)
    if not len(cells):
        raise InputError("Netgen produced no cells. Check that the shape is closed, or try a smaller mesh.max_size.")
    sides = _by_number(*_elements(source, dimension - 1))
    regions = _by_number(np.arange(len(cells)), cell_numbers)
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
    if not curved:
        return domain
    curves = _by_number(*_elements(source, 1)) if dimension == 3 else {}
    geometry = TrueBoundary(source, scale * _own_scale(source), vertices, sides, curves)
    return replace(domain, geometry=geometry) if geometry.curved_sides else domain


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


def _own_scale(source: meshing.Mesh) -> float:
    """The factor of `source.Scale`, which leaves the geometry as it was. Only OpenCascade's corners tell it."""
    shape = getattr(source.GetGeometry(), "shape", None)
    corners = [source[element.vertices[0]].p for element in source.Elements0D()]
    if shape is None or not corners:
        return 1.0
    before = max((abs(x) for vertex in shape.vertices for x in (vertex.p.x, vertex.p.y, vertex.p.z)), default=0)
    after = float(np.abs(corners).max())
    return after / before if before and after and abs(after - before) > 1e-9 * before else 1.0


def _by_number(rows: np.ndarray, numbers: np.ndarray) -> dict[int, np.ndarray]:
    return {int(number): rows[numbers == number] for number in np.unique(numbers)}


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
