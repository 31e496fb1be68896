"""The discrete control: its values at the nodes of a quadrature rule in each controlled cell.

One node a cell is the piecewise constant control. The rule of degree 2, with n + 1 nodes, is the
variational one. Either way the mass matrix is the diagonal of weights, and the bounds are a box.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..mesh.quadrature import place, rule
from ..mesh.simplices import batches
from ..model.model import Model
from ..model.well_posedness import bound_values
from ..parallel import combine, failing_together, total
from .grid import Grid


class ControlSpace:
    def __init__(self, model: Model, grid: Grid) -> None:
        self.comm = grid.comm
        self.degree = 2 if model.is_variational else 1
        self.nodes, self._node_weights = rule(model.dimension, self.degree)
        self.is_controlled = np.isin(grid.owned.regions, model.control_tags)
        cells = grid.owned.cells[self.is_controlled]
        self.weights = np.outer(grid.volumes[self.is_controlled], self._node_weights).ravel()
        columns = np.repeat(cells, len(self.nodes), axis=0).ravel()
        starts = np.arange(0, len(columns) + 1, cells.shape[1], dtype=np.int32 if len(columns) < 2**31 else np.int64)
        self._sampling = csr_array(
            (np.tile(self.nodes.ravel(), len(cells)), columns, starts), (len(self.weights), len(grid.owned.vertices))
        )
        with failing_together(self.comm):
            self.lower, self.upper = self._bounds(model, grid.owned.vertices, cells)

    def sample(self, field: np.ndarray) -> np.ndarray:
        """A field's values at the nodes."""
        return self._sampling @ field

    def gram(self, fields: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
        """The L² products of the columns of `fields`, over the chosen nodes."""
        nodes, gram = np.flatnonzero(is_chosen), np.zeros((fields.shape[1],) * 2)
        for rows in batches(len(nodes), 65536):
            values = self._sampling[nodes[rows]] @ fields
            gram += values.T @ (self.weights[nodes[rows], None] * values)
        return combine(self.comm, gram)

    def squared_norms(self, fields: np.ndarray) -> np.ndarray:
        """About the diagonal of `gram` over all nodes."""
        return combine(self.comm, self.load(np.ones(1)) @ fields**2)

    def mass(self, is_chosen: np.ndarray) -> csr_array:
        """This rank's share of the basis functions' mass matrix over the chosen nodes."""
        nodes = np.flatnonzero(is_chosen)
        return self._sampling[nodes].T @ diags_array((self.weights * is_chosen)[nodes]) @ self._sampling[nodes]

    def load(self, control: np.ndarray) -> np.ndarray:
        """(u, v) for each basis function v."""
        return self._sampling.T @ (self.weights * control)

    def project(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.lower, self.upper)

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return total(self.comm, (self.weights * first) @ second)

    def norm(self, values: np.ndarray) -> float:
        return float(np.sqrt(self.inner(values, values)))

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """Over all owned cells, with 0 outside the control region."""
        means = np.zeros(len(self.is_controlled))
        means[self.is_controlled] = values.reshape(-1, len(self.nodes)) @ self._node_weights
        return means

    def _bounds(self, model: Model, vertices: np.ndarray, cells: np.ndarray) -> list[np.ndarray]:
        """At the nodes; for a constant control, the bounds' means over each cell."""
        if all(bound is None or bound.is_constant for bound in (model.lower, model.upper)):
            return [
                np.broadcast_to(bound, self.weights.shape)
                for bound in bound_values(model, np.zeros((1, model.dimension)))
            ]
        points, weights = rule(model.dimension, 2 if model.is_variational else 5)
        bounds = np.empty((2, len(cells), len(self.nodes)))
        for rows in batches(len(cells)):
            values = np.array(bound_values(model, place(points, vertices[cells[rows]])))
            bounds[:, rows] = values if model.is_variational else (values * weights).sum(axis=2, keepdims=True)
        return list(bounds.reshape(2, -1))
