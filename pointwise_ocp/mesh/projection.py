"""The nearest points on the faces and edges of a Netgen mesh's geometry."""

import numpy as np
from netgen import meshing


def project(source: meshing.Mesh, dimension: int, number: int, points: np.ndarray) -> np.ndarray:
    """Onto the face (`dimension` 2) or the edge (1) with this number. NaN where Netgen finds no foot."""
    rows = points.reshape(-1, points.shape[-1])
    if not len(rows):
        return points
    # Netgen projects the nodes of the elements that are added to a mesh.
    scratch = meshing.Mesh(dim=source.dim)
    scratch.SetGeometry(source.GetGeometry())
    scratch.AddPoints(np.ascontiguousarray(rows))
    descriptor = source.EdgeDescriptor(number) if dimension == 1 else source.FaceDescriptor(number)
    nodes = np.repeat(np.arange(len(rows), dtype=np.int32)[:, None], dimension + 1, axis=1)
    try:
        scratch.AddElements(dim=dimension, index=scratch.Add(descriptor), data=nodes, project_geometry=True)
    except Exception:  # OpenCascade's errors have no common type in Python
        if len(rows) == 1:
            return np.full_like(points, np.nan)
        halves = [project(source, dimension, number, half) for half in np.array_split(rows, 2)]
        return np.concatenate(halves).reshape(points.shape)
    return np.array(scratch.Coordinates()).reshape(points.shape)
