"""One rank's part of a level's fields as plain arrays: what is saved, exported and drawn."""

from dataclasses import dataclass

import numpy as np

from ..adaptive.level import Level
from ..estimation.residuals import projected_control
from ..mesh.simplices import Simplices
from ..parallel import failing_together


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`on_vertices["projected_control"]` holds in the cells where `on_cells["control_region"]` is 1."""

    mesh: Simplices
    on_vertices: dict[str, np.ndarray]
    on_cells: dict[str, np.ndarray]

    def values(self, name: str, cells: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """A field of `on_vertices` at one point in each of these cells, given by barycentric coordinates."""
        return np.einsum("pi,pi->p", self.on_vertices[name].take(self.mesh.cells.take(cells, axis=0)), coordinates)


def snapshot_of(level: Level) -> Snapshot:
    model, discrete = level.problem.model, level.discrete
    solution, indicators = level.solution, level.estimate.indicators
    controls, arrays = discrete.controls, discrete.grid.arrays
    vertices = np.zeros(len(arrays.vertices), bool)
    vertices[arrays.cells[np.isin(arrays.regions, model.control_tags)]] = True
    projected = np.zeros(len(vertices))
    with failing_together(model.comm):
        inside = np.full(vertices.sum(), model.control_tags[0])
        projected[vertices] = projected_control(model, solution.adjoint[vertices], arrays.vertices[vertices], inside)
    unconstrained = discrete.unconstrained_control(solution.adjoint)
    return Snapshot(
        discrete.grid.owned,
        {"state": solution.state, "adjoint": solution.adjoint, "projected_control": projected},
        {
            "control": controls.cell_means(solution.control),
            "control_region": controls.is_controlled.astype(np.int8),
            "active_lower": controls.cell_means(unconstrained <= controls.lower).astype(np.float32),
            "active_upper": controls.cell_means(unconstrained > controls.upper).astype(np.float32),
            **{f"indicator_{name}": getattr(indicators, name) for name in ("state", "adjoint", "control")},
            "oscillation": indicators.oscillation,
        },
    )
