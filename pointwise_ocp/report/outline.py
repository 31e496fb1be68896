"""The lines that a draughtsman would draw of a solid: its sharp edges, and the borders between its sides."""

import numpy as np

from ..mesh.simplices import Simplices, entity_keys, local_edges, local_facets
from ..parallel import Comm
from .pieces import AtPoints

_SHARP_COSINE = np.cos(np.radians(50))


def outward_normals(mesh: Simplices, cells: np.ndarray, sides: np.ndarray) -> np.ndarray:
    corners = mesh.vertices[mesh.facet_vertices(cells, sides)]
    edges = corners[:, 1:] - corners[:, :1]
    normals = np.cross(edges[:, 0], edges[:, 1]) if mesh.dimension == 3 else edges[:, 0, ::-1] * [1, -1]
    normals *= np.sign(np.einsum("pa,pa->p", normals, corners[:, 0] - mesh.vertices[mesh.cells[cells, sides]]))[:, None]
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def outline(mesh: Simplices, positions: AtPoints, divisions: int, comm: Comm) -> np.ndarray:
    """Of a 3D mesh, on every rank: segments, indexed by segment, end and axis."""
    cells, sides = mesh.boundary_facets()
    ends = local_facets(3)[sides][:, local_edges(2)].reshape(-1, 2)
    own = np.repeat(cells, 3)
    edges = (
        entity_keys(mesh.vertex_ids[mesh.cells[own[:, None], ends]]),
        np.repeat(mesh.facet_tags[cells, sides], 3),
        np.repeat(outward_normals(mesh, cells, sides).astype(np.float32), 3, axis=0),
    )
    parts = comm.allgather(edges) if comm.size > 1 else [edges]
    keys, tags, normals = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(keys, kind="stable")
    one, other = order[:-1], order[1:]
    is_border = (tags[one] != tags[other]) | (np.einsum("pa,pa->p", normals[one], normals[other]) < _SHARP_COSINE)
    rows = one[(keys[one] == keys[other]) & is_border] - sum(len(part[0]) for part in parts[: comm.rank])
    rows = rows[(rows >= 0) & (rows < len(own))]
    shares = np.linspace(0, 1, divisions + 1)
    coordinates = np.column_stack([1 - shares, shares]) @ np.eye(4)[ends[rows]]
    points = positions(np.repeat(own[rows], len(shares)), coordinates.reshape(-1, 4)).reshape(-1, len(shares), 3)
    return np.concatenate(comm.allgather(np.stack([points[:, :-1], points[:, 1:]], axis=2).reshape(-1, 2, 3)))
