"""One rank's part of a level's fields as plain arrays: what is saved, exported and drawn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..adaptive.level import Level
from ..mesh.lagrange import Lagrange, equispaced_element, multi_indices
from ..mesh.simplices import Simplices, batches
from ..model.well_posedness import bound_values
from ..parallel import failing_together

CHANGES = "change_nodes"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`on_vertices["projected_control"]` holds in the cells where `on_cells["control_region"]` is 1. A vertex on a
    contact is there once for each sheet, with one id.

    A run with error bars adds arrays whose names end in "_nodes" to `on_cells`, with a column for each node of
    `element`. Its control is "control_nodes" clipped to "lower_nodes" and "upper_nodes", which may have one column.

    The last level of a run in time adds CHANGES: by cell, node and frame, the state then less that at the end.
    """

    mesh: Simplices
    on_vertices: dict[str, np.ndarray]
    on_cells: dict[str, np.ndarray]
    frames: tuple[int, ...] = ()
    """For each frame, its place among the reported times."""

    @property
    def has_nodes(self) -> bool:
        return "state_nodes" in self.on_cells

    @cached_property
    def degree(self) -> int:
        degree = 1
        while (
            self.has_nodes and len(multi_indices(self.mesh.dimension, degree)) < self.on_cells["state_nodes"].shape[1]
        ):
            degree += 1
        return degree

    @property
    def element(self) -> Lagrange:
        return equispaced_element(self.mesh.dimension, self.degree)

    def values(self, name: str, cells: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """A field of `on_vertices` at one point in each of these cells, given by barycentric coordinates."""
        if not self.has_nodes:
            return np.einsum("pi,pi->p", self.on_vertices[name].take(self.mesh.cells.take(cells, axis=0)), coordinates)

        def read(name: str) -> np.ndarray:
            nodes = self.on_cells[f"{name}_nodes"]
            if nodes.shape[1] == 1:
                return nodes[cells, 0]
            values = np.empty(len(cells))
            for rows in batches(len(cells), 2048):
                values[rows] = np.einsum("pi,pi->p", nodes[cells[rows]], self.element.values(coordinates[rows]))
            return values

        return np.clip(read("control"), read("lower"), read("upper")) if name == "projected_control" else read(name)

    def in_frames(self, cells: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """The state as `values` gives it, with a column for each frame."""
        changes = np.empty((len(cells), len(self.frames)))
        for rows in batches(len(cells), 2048):
            basis = self.element.values(coordinates[rows]).astype(np.float32)
            changes[rows] = (basis[:, None] @ self.on_cells[CHANGES][cells[rows]])[:, 0]
        return changes + self.values("state", cells, coordinates)[:, None]

    def in_cells(self, name: str, nodes: np.ndarray) -> np.ndarray:
        """Of a run with error bars: a field, or "position", at the same barycentric points in every cell."""
        if name == "projected_control":
            return np.clip(*(self.in_cells(part, nodes) for part in ("control", "lower", "upper")))
        if name == "position":
            curved = self.on_cells.get("position_nodes")
            return nodes @ self.mesh.corners() if curved is None else self.element.values(nodes) @ curved
        values = self.on_cells[f"{name}_nodes"]
        return values.repeat(len(nodes), axis=1) if values.shape[1] == 1 else values @ self.element.values(nodes).T

    def positions(self, cells: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        if "position_nodes" not in self.on_cells:
            return np.einsum("pi,pia->pa", coordinates, self.mesh.corners(cells))
        return np.einsum("pi,pia->pa", self.element.values(coordinates), self.on_cells["position_nodes"][cells])


def snapshot_of(level: Level) -> Snapshot:
    discrete, solution, indicators = level.discrete, level.solution, level.estimate.indicators
    model, controls, space = discrete.model, discrete.controls, discrete.space
    on_cells = {
        "control": controls.cell_means(solution.control),
        "control_region": controls.is_controlled.astype(np.int8),
        **{f"active_{side}": np.zeros(len(controls.is_controlled), np.float32) for side in ("lower", "upper")},
        **{f"indicator_{name}": getattr(indicators, name) for name in ("state", "adjoint", "control")},
        "oscillation": indicators.oscillation,
    }
    for side, is_active in level.at_bounds.items():
        on_cells[f"active_{side}"][:] = controls.cell_means(is_active)
    vertices = space.vertex_nodes if space.degree > 1 else slice(None)
    on_vertices = {"state": solution.state[vertices], "adjoint": solution.adjoint[vertices]}
    with failing_together(model.comm):
        on_vertices["projected_control"] = _control_at_vertices(level, on_vertices["adjoint"])
        on_cells |= _at_nodes(level) if level.settings.has_error_bars else {}
    return Snapshot(discrete.grid.owned, on_vertices, on_cells)


def _control_at_vertices(level: Level, adjoint: np.ndarray) -> np.ndarray:
    """Where regions meet, that of the highest tag."""
    discrete, model, arrays = level.discrete, level.discrete.model, level.discrete.grid.arrays
    regions, points = np.full(len(arrays.vertices), -1, arrays.regions.dtype), arrays.vertices[:, None]
    controlled = np.flatnonzero(np.isin(arrays.regions, model.control_tags))
    np.maximum.at(regions, arrays.cells[controlled].ravel(), np.repeat(arrays.regions[controlled], model.dimension + 1))
    return discrete.controls.density(level.solution.control, discrete.free(adjoint[:, None]), points, regions)[:, 0]


def _at_nodes(level: Level) -> dict[str, np.ndarray]:
    discrete, solution = level.discrete, level.solution
    model, space, cells = discrete.model, discrete.space, np.arange(discrete.grid.topology.owned_cells)
    nodes = equispaced_element(model.dimension, space.degree).nodes
    table, inside = space.element.values(nodes).T, discrete.controls.is_controlled
    arrays = {name: getattr(solution, name)[space.cell_nodes[cells]] @ table for name in ("state", "adjoint")}
    arrays |= {"position": space.maps.place(cells, nodes)} if space.is_curved else {}
    arrays["control"] = discrete.controls.unclipped(solution.control, discrete.free(arrays["adjoint"]), nodes)
    for number, (side, bound) in enumerate((("lower", model.lower), ("upper", model.upper))):
        places = nodes if bound and not bound.is_cellwise_constant else nodes.mean(axis=0, keepdims=True)
        arrays[side] = np.zeros((len(cells), len(places)))
        points = space.maps.place(cells[inside], places)
        arrays[side][inside] = bound_values(model, points, discrete.grid.owned.regions[inside])[number]
    return {f"{name}_nodes": array for name, array in arrays.items()}
