"""What a level's own degree adds to a field: the field less the nearest one of the degree below."""

import numpy as np

from ..discrete.discretization import Discretization
from ..discrete.linear import LinearSolver
from ..discrete.presets import choose_preset
from ..discrete.space import Space

_SOLVES, _TOLERANCE = 2, 0.05


class PreviousDegree:
    """Nearest in the level's own energy, so that neither quadrature nor curved sides come into the comparison."""

    def __init__(self, level: Discretization) -> None:
        self._level, grid, space = level, level.grid, level.space
        if space.degree == 1:
            return
        self._space = lower = grid.linears if space.degree == 2 else Space(grid.mesh, grid.topology, space.degree - 1)
        self._embedding = space.embedding(lower)
        is_fixed = lower.boundary_nodes(level.model.terms.fixed_tags)[: lower.owned]
        self._energy = level.equation.energy()
        operator = self._energy.restricted(lower, self._embedding, is_fixed)
        self._linear = LinearSolver(operator, grid.linears, choose_preset(operator, _SOLVES), {})

    def gap(self, field: np.ndarray) -> np.ndarray:
        if (space := self._level.space).degree == 1:
            return field
        in_cells = field[space.cell_nodes[: space.topology.owned_cells]]
        at_nodes = in_cells[:, :1] + (in_cells - in_cells[:, :1]) @ space.element.values(self._space.element.nodes).T
        rest = field - self._embedding @ self._space.from_cells(at_nodes)
        load = self._embedding.T @ self._energy.applied(rest)
        return rest - self._embedding @ self._linear.solve(load, None, _TOLERANCE)
