"""solution.pvd, which lists one VTK file for each rank, and in a run in time for each frame."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from ..mesh.simplices import entity_keys, signed_volumes
from ..parallel import Comm, failing_together, on_root
from ..units.captions import Captions
from .folder import COLLECTION, atomically
from .snapshot import CHANGES, Snapshot
from .vtk_frames import FrameWriter

_EDGES = {3: ((0, 1), (1, 2), (2, 0)), 4: ((0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3))}
_FACES = ((0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1))


def write_vtk(folder: Path, snapshot: Snapshot, has_kinks: bool, captions: Captions, comm: Comm) -> None:
    name = f"solution_{comm.rank}.vtu" if len(snapshot.mesh.cells) else None
    with failing_together(comm):
        if name:
            with atomically(folder / name) as draft:
                content = (_at_full_degree if snapshot.has_nodes else _as_meshio)(snapshot, has_kinks)
                meshio.vtu.write(draft, content, compression=None, header_type="UInt64")
    names = [name for name in comm.allgather(name) if name]
    on_root(comm, lambda: _write_collection(folder / COLLECTION, {"0": names}, captions))


def write_vtk_series(folder: Path, snapshot: Snapshot, times: Sequence[float], captions: Captions, comm: Comm) -> None:
    """The state in each frame. `times` are all the reported ones."""
    mesh, width = snapshot.mesh, len(str(snapshot.frames[-1]))
    names = [f"solution_{comm.rank}_{frame:0{width}}.vtu" for frame in snapshot.frames if len(mesh.cells)]
    with failing_together(comm):
        if names:
            nodes, first, cells = _lagrange_cells(snapshot)
            points = snapshot.in_cells("position", nodes).reshape(-1, mesh.dimension)[first]
            writer = FrameWriter(points, cells, mesh.regions)
            # VTK's nodes are the snapshot's, in another order.
            holders, local = np.divmod(first, len(nodes))
            local = snapshot.element.values(nodes).argmax(axis=1)[local]
            at_end, changes = (snapshot.on_cells[name][holders, local] for name in ("state_nodes", CHANGES))
            for name, change in zip(names, changes.T, strict=True):
                writer.write(folder / name, at_end + change)
    by_frame = zip(*filter(None, comm.allgather(names)), strict=True)
    files = {repr(float(times[frame])): own for frame, own in zip(snapshot.frames, by_frame, strict=True)}
    on_root(comm, lambda: _write_collection(folder / COLLECTION, files, captions))


def _as_meshio(snapshot: Snapshot, has_kinks: bool) -> meshio.Mesh:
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
    if has_kinks:
        point_data["control"] = point_data["projected_control"]
        del cell_data["control"]
    points = np.pad(mesh.vertices[vertices], ((0, 0), (0, 3 - mesh.dimension)))
    return meshio.Mesh(points, [("triangle" if mesh.dimension == 2 else "tetra", cells)], point_data, cell_data)


def _lagrange_cells(snapshot: Snapshot) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A cell's barycentric nodes; for each point, its place among all cells' nodes; and the cells, as points.

    Points are shared within a region, since the control may jump between regions.
    """
    mesh, degree = snapshot.mesh, snapshot.degree
    indices = np.array(lagrange_order(mesh.dimension + 1, degree))
    keys = entity_keys(mesh.vertex_ids[mesh.cells][:, :, None]) @ indices.T.astype(np.uint64)
    keys += entity_keys(mesh.regions.astype(np.uint64)[:, None] + np.uint64(1 << 63))[:, None]
    _, first, cells = np.unique(keys, return_index=True, return_inverse=True)
    cells, flipped = cells.reshape(keys.shape), signed_volumes(mesh.corners()) < 0
    mirrored = [indices.tolist().index([b, a, *rest]) for a, b, *rest in indices.tolist()]
    cells[flipped] = cells[flipped][:, mirrored]
    return indices / degree, first, cells


def _at_full_degree(snapshot: Snapshot, has_kinks: bool) -> meshio.Mesh:
    mesh, (nodes, first, cells) = snapshot.mesh, _lagrange_cells(snapshot)
    point_data = {name: snapshot.in_cells(name, nodes).ravel()[first] for name in snapshot.on_vertices}
    on_cells = {**snapshot.on_cells, "region": mesh.regions}
    cell_data = {name: [values] for name, values in on_cells.items() if not name.endswith("_nodes")}
    if has_kinks:
        point_data["control"] = point_data["projected_control"]
        del cell_data["control"]
    points = snapshot.in_cells("position", nodes).reshape(-1, mesh.dimension)[first]
    kind = "VTK_LAGRANGE_TRIANGLE" if mesh.dimension == 2 else "VTK_LAGRANGE_TETRAHEDRON"
    return meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - mesh.dimension))), [(kind, cells)], point_data, cell_data)


def lagrange_order(vertices: int, degree: int) -> list[tuple[int, ...]]:
    """A simplex's nodes in VTK's order, as barycentric coordinates times the degree: from the outside inwards."""
    if degree <= 0:
        return [(0,) * vertices] * (degree == 0)
    unit = np.eye(vertices, dtype=int)
    nodes = list(degree * unit)
    nodes += [(degree - step) * unit[a] + step * unit[b] for a, b in _EDGES[vertices] for step in range(1, degree)]
    if vertices == 4:
        nodes += [(np.array(node) + 1) @ unit[list(face)] for face in _FACES for node in lagrange_order(3, degree - 3)]
    nodes += [np.array(node) + 1 for node in lagrange_order(vertices, degree - vertices)]
    return [tuple(node.tolist()) for node in nodes]


def _write_collection(path: Path, files: Mapping[str, Sequence[str]], captions: Captions) -> None:
    """`files` are listed by their time."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    if captions.units:
        units = {"coordinates": "length", "state": "state", "control": "source"}
        if len(files) > 1:
            units = {"coordinates": "length", "state": "state", "time": "time"}
        root.append(ElementTree.Comment(", ".join(f"{name} in {captions[key]}" for name, key in units.items())))
    collection = ElementTree.SubElement(root, "Collection")
    for time, names in files.items():
        for part, name in enumerate(names):
            ElementTree.SubElement(collection, "DataSet", timestep=time, part=str(part), file=name)
    with atomically(path) as draft:
        ElementTree.ElementTree(root).write(draft, xml_declaration=True, encoding="utf-8")
