"""The first mesh around point sources and the sensors that see them.

Their errors are known beforehand, and a level in time is dear, so none is spent on finding them.
"""

import math

import numpy as np

from ..mesh.locate import locate, point_tree
from ..mesh.simplices import Simplices
from ..model.model import Model
from ..parallel import anywhere

# Cells of this many times the distance from a source leave a bar of the last share of what the source does there.
_WIDTH, _SHARE = 1.6, 0.1
# More points would fill the mesh with cells that the bars may not ask for.
_MOST_POINTS = 24


def graded_to_the_points(model: Model, mesh: Simplices, degree: int, accuracy: float) -> Simplices:
    sensors, sources = np.split(model.held_points, [len(model.sites.points)])
    if not (len(sensors) and len(sources) and accuracy) or len(model.held_points) > _MOST_POINTS:
        return mesh
    distances = np.r_[point_tree(sources).query(sensors)[0], point_tree(sensors).query(sources)[0]]
    shares = accuracy / _effects(model, distances).clip(min=1e-300)
    widths = (_WIDTH * distances * (shares / _SHARE) ** (1 / (degree + 1))).clip(min=model.domain.smallest_diameter)
    while True:
        points, cells, _ = locate(mesh, model.held_points)
        is_wide = np.bincount(cells[mesh.diameters()[cells] > widths[points]], minlength=len(mesh.cells)) > 0
        if not anywhere(model.comm, is_wide):
            return mesh
        mesh = model.domain.refine(mesh, is_wide).mesh


def _effects(model: Model, distances: np.ndarray) -> np.ndarray:
    """About what the strongest source does at these distances; at most what the aims ask for, if there are any."""
    assert model.time
    _, drive, aims, schedules = model.time
    numbers = [number for number, each in enumerate(model.actuators) if each.kind == "point"]
    reaches = schedules.listed(np.maximum(np.abs(schedules.least), np.abs(schedules.most)))
    power = max(abs(model.actuators[k].strength) * np.abs(reaches[k]).max() for k in numbers)
    whole, sources = model.domain.mesh, model.held_points[len(model.sites.points) :]
    points, cells, _ = locate(whole, sources)
    at = sources[points, None], whole.regions[cells]
    conductance = (model.terms.conductivity(*at) * (model.depth(*at) if model.depth else 1)).max()
    wanted = np.concatenate([np.empty(0), *(aim.wanted for aim in aims.sensors)])
    start = drive.initial(*at).mean() if drive.initial else wanted[:1].sum()
    asked = 2 * np.abs(wanted - start).max() if len(wanted) else np.inf
    spreading = 2 * math.pi * (2 * distances) ** (model.dimension - 2)
    effects = np.minimum(power / (conductance * spreading), asked) if conductance else 0 * distances
    return np.where(np.isfinite(effects), effects, 0)
