"""The refinement around the points that the paper's estimator needs before it can be trusted."""

import numpy as np

from ...mesh.locate import locate
from ...mesh.simplices import Simplices, over_corners
from ...model.model import Model
from ...parallel import anywhere, reduce_by_key


def separate_points(model: Model, mesh: Simplices, smallest: float) -> Simplices:
    """Until no cell's vertex patch holds two points, as the proof of the paper's estimator needs."""
    while anywhere(model.comm, crowded := crowded_cells(model, mesh) & (mesh.diameters() > smallest)):
        mesh = model.domain.refine(mesh, crowded).mesh
    return mesh


def crowded_cells(model: Model, mesh: Simplices) -> np.ndarray:
    """A patch holds one point at most if the lowest and the highest site in it are the same."""
    sites, cells, _ = locate(mesh, model.sites.points)
    extremes = []
    for op, absent in ((np.minimum, len(model.sites)), (np.maximum, -1)):
        around_vertex = np.full(len(mesh.vertices), absent)
        op.at(around_vertex, mesh.cells[cells], sites[:, None])
        extremes.append(over_corners(reduce_by_key(model.comm, mesh.vertex_ids, around_vertex, op), mesh.cells, op))
    return extremes[0] < extremes[1]
