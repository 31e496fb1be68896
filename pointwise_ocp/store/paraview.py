"""solution.pvd, which lists one VTK file for each rank."""

from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from ..mesh.simplices import signed_volumes
from ..parallel import Comm, failing_together, on_root
from .folder import COLLECTION, atomically
from .snapshot import Snapshot


def write_vtk(folder: Path, snapshot: Snapshot, is_variational: bool, comm: Comm) -> None:
    name = f"solution_{comm.rank}.vtu" if len(snapshot.mesh.cells) else None
    with failing_together(comm):
        if name:
            with atomically(folder / name) as draft:
                meshio.vtu.write(draft, _as_meshio(snapshot, is_variational), compression=None, header_type="UInt64")
    names = [name for name in comm.allgather(name) if name]
    on_root(comm, lambda: _write_collection(folder / COLLECTION, names))


def _as_meshio(snapshot: Snapshot, is_variational: bool) -> meshio.Mesh:
    mesh, is_controlled = snapshot.mesh, snapshot.on_cells["control_region"]
    # The control jumps to 0 at its region's edge, so the vertices there exist once for each side.
    codes, cells = np.unique(2 * mesh.cells.astype(np.int64) + is_controlled[:, None], return_inverse=True)
    vertices, is_inside = np.divmod(codes, 2)
    cells = cells.reshape(mesh.cells.shape)
    flipped = signed_volumes(mesh.corners()) < 0
    cells[flipped, :2] = cells[flipped, 1::-1]
    point_data = {name: values[vertices] for name, values in snapshot.on_vertices.items()}
    point_data["projected_control"] = point_data["projected_control"] * is_inside
    cell_data = {name: [values] for name, values in {**snapshot.on_cells, "region": mesh.regions}.items()}
    if is_variational:
        point_data["control"] = point_data["projected_control"]
        del cell_data["control"]
    points = np.pad(mesh.vertices[vertices], ((0, 0), (0, 3 - mesh.dimension)))
    return meshio.Mesh(points, [("triangle" if mesh.dimension == 2 else "tetra", cells)], point_data, cell_data)


def _write_collection(path: Path, names: list[str]) -> None:
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for part, name in enumerate(names):
        ElementTree.SubElement(collection, "DataSet", timestep="0", part=str(part), file=name)
    with atomically(path) as draft:
        ElementTree.ElementTree(root).write(draft, xml_declaration=True, encoding="utf-8")
