"""The distributed control: its values at the nodes of a quadrature rule in each controlled cell."""

from collections import defaultdict
from collections.abc import Iterator

import firedrake as fd
import numpy as np
from scipy.sparse import csr_array

from ...mesh.locate import Incidences
from ...mesh.quadrature import rule
from ...mesh.simplices import batches
from ...model.model import Model
from ...model.numpy_ufl import Expr
from ...model.well_posedness import bound_values, projected_control
from ...parallel import combine, failing_together
from ..coefficients import projection
from ..grid import Grid
from ..measure import Measure
from .control import Control

# About what a method needs on a level when it does not store the Green's functions.
_MATRIX_FREE_SOLVES = 100


class DistributedControl(Control):
    keeps_green_fields = True

    def __init__(self, model: Model, grid: Grid, measure: Measure) -> None:
        self.comm, self._model, self._measure, self._space = grid.comm, model, measure, measure.space
        self.is_controlled = np.isin(grid.owned.regions, model.control_tags)
        self._cells = np.flatnonzero(self.is_controlled)
        self._regions = grid.owned.regions[self._cells]
        self._has_plain_bounds = all(bound.is_cellwise_constant for bound in (model.lower, model.upper) if bound)

    def cell_integrals(self, values: np.ndarray) -> np.ndarray:
        """Over each controlled cell."""
        return (self.weights * values).reshape(len(self._cells), -1).sum(axis=1) if len(self._cells) else np.empty(0)

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        means = np.zeros(len(self.is_controlled))
        means[self._cells] = self.cell_integrals(values) / self.cell_integrals(np.ones(1))
        return means

    def from_cells(self, values: np.ndarray) -> np.ndarray:
        """A number for each controlled cell, at the nodes."""
        return np.repeat(values, len(self.weights) // max(len(values), 1))

    def total(self) -> tuple[csr_array | None, np.ndarray]:
        return csr_array(np.ones((1, self._space.size))), np.empty(0)

    def powers(self, control: np.ndarray) -> dict[str, float]:
        tags = self._model.control_tags
        by_tag = np.bincount(np.searchsorted(tags, self._regions), self.cell_integrals(control), len(tags))
        powers: dict[str, float] = defaultdict(float)
        for name, power in zip(self._model.control_names, combine(self.comm, by_tag.astype(float)), strict=True):
            powers[name] += float(power)
        return dict(powers)

    def at_bounds(self, free: np.ndarray) -> dict[str, np.ndarray]:
        unconstrained = self.sample(free)
        return {"lower": unconstrained <= self.lower, "upper": unconstrained > self.upper}

    def singular_points(self, control: np.ndarray, strengths: np.ndarray, found: Incidences) -> np.ndarray:
        (points, cells, _), model = found, self._model
        free = self.cell_means((control > self.lower) & (control < self.upper))
        is_unbounded = np.where(strengths[points] > 0, not model.lower, not model.upper) & self.is_controlled[cells]
        return points[(strengths[points] != 0) & (is_unbounded | (free[cells] > 0.5))]

    def expected_solves(self, sites: int, is_stored: bool) -> int:
        return sites + 1 if is_stored else _MATRIX_FREE_SOLVES

    def density(self, control: np.ndarray, free: np.ndarray, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
        return projected_control(self._model, free, points, regions)

    def unclipped(self, control: np.ndarray, free: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return free * self.is_controlled[:, None]

    def in_cells(self, control: np.ndarray, free: np.ndarray, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        if self._model.control.is_cellwise:
            return np.broadcast_to(self.cell_means(control)[cells, None], free.shape)
        return super().in_cells(control, free, points, cells)

    def function(self, control: np.ndarray, free: Expr) -> Expr:
        if self._model.control.is_cellwise:
            return self._space.cell_function(self.cell_means(control), "control")
        return self.projected(control, free)

    def projected(self, control: np.ndarray, free: Expr) -> Expr:
        is_controlled = self._space.cell_function(self.is_controlled, "control_region")
        return fd.conditional(is_controlled > 0.5, projection(self._model, self._space, free), 0)

    def probes(self, control: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        yield self.load(ones := np.ones_like(control)), self.norm(control) / self.norm(ones)

    def _plain_bounds(self, cells_of_nodes: np.ndarray | None, count: int) -> list[np.ndarray]:
        """Bounds that are numbers, at `count` nodes a cell or a piece of one."""
        model = self._model
        if all(len(bound.pieces) == 1 for bound in (model.lower, model.upper) if bound):
            bounds = bound_values(model, np.zeros((1, model.dimension)), np.array(model.control_tags[:1]))
            return [np.broadcast_to(bound, self.weights.shape) for bound in bounds]
        regions = self._regions if cells_of_nodes is None else self._regions[cells_of_nodes]
        centres = self._space.topology.mesh.corners(self._cells).mean(axis=1)
        centres = centres if cells_of_nodes is None else centres[cells_of_nodes]
        return [np.repeat(bound, count) for bound in bound_values(model, centres, regions)]


class CellwiseControl(DistributedControl):
    """One node a cell is the piecewise constant control, for elements of any degree.

    The rule of degree 2, with n + 1 nodes, is the variational one that the paper's estimator goes with.
    """

    def __init__(self, model: Model, grid: Grid, measure: Measure) -> None:
        super().__init__(model, grid, measure)
        space = measure.space
        self.degree = 2 if model.control.has_kinks else 1
        self.unknowns = 0 if model.control.has_kinks else grid.cell_count
        self.nodes, node_weights = rule(model.dimension, self.degree)
        if space.degree == 1 and measure.is_even:
            self.weights = np.outer(measure.of_cells(grid.volumes)[self._cells], node_weights).ravel()
            entries = np.tile(self.nodes.ravel(), len(self._cells))
        else:
            exact = measure.weighted(space.maps.in_cells(self._cells, 2 * space.degree))
            self.weights = exact.weights.sum(axis=1)
            entries = (space.moments(1.0, exact) / self.weights[:, None]).ravel()
        columns = np.repeat(space.cell_nodes[self._cells], len(self.nodes), axis=0).ravel()
        kind = np.int32 if len(columns) < 2**31 else np.int64
        starts = np.arange(0, len(columns) + 1, space.cell_nodes.shape[1], dtype=kind)
        self._sampling = csr_array((entries, columns, starts), (len(self.weights), space.size))
        with failing_together(self.comm):
            bounds = self._plain_bounds(None, len(self.nodes)) if self._has_plain_bounds else self._sampled_bounds()
        self.lower, self.upper = bounds

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        means = np.zeros(len(self.is_controlled))
        means[self._cells] = values.reshape(-1, len(self.nodes)).mean(axis=1)
        return means

    def carried_to(self, other: Control, control: np.ndarray, unconstrained: np.ndarray) -> np.ndarray:
        assert isinstance(other, DistributedControl)
        return other.from_cells(control)

    def _sampled_bounds(self) -> list[np.ndarray]:
        """At the nodes; for a constant control, the bounds' means over each cell."""
        model, cells = self._model, self._cells
        points, weights = rule(model.dimension, 2 if model.control.has_kinks else 5)
        bounds = np.empty((2, len(cells), len(self.nodes)))
        for rows in batches(len(cells)):
            values = np.array(bound_values(model, self._space.maps.place(cells[rows], points), self._regions[rows]))
            bounds[:, rows] = values if model.control.has_kinks else (values * weights).sum(axis=2, keepdims=True)
        return list(bounds.reshape(2, -1))
