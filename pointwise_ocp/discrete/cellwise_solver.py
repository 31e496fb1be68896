"""Conjugate gradients for an operator that is applied cell by cell.

The preconditioner adds a solve with the linear elements to one in each cell. All cells share that one's matrix: the
regular simplex's, scaled to the operator's diagonal.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from ..mesh.lagrange import Lagrange
from ..parallel import combine
from .cellwise import CellwiseOperator, slope_table
from .earlier_solutions import EarlierSolutions
from .petsc_solver import PRECISION, PetscSolver
from .presets import coarse_preset
from .space import Space

# Added to the unit diagonal of a cell's matrix, in place of the neighbours that hold it.
_SHIFT = 0.25
# The error's energy is larger than the preconditioned residual's, so a loose tolerance is cut by this.
_MARGIN = 0.6
# More steps than this for each digit mean cells that are far from regular. The assembled matrix then does better.
_STEPS_A_DIGIT = 25


class CellwiseSolver:
    """It stands in for a `PetscSolver`, and hands over to one where it converges slowly."""

    def __init__(self, operator: CellwiseOperator, linears: Space, assembled: Callable[[], PetscSolver]) -> None:
        self._operator, self._linears, self._assembled = operator, linears, functools.cache(assembled)
        self.free, self._own_solves, self._has_given_up = np.flatnonzero(~operator.is_fixed), 0, False
        space, embedding = operator.space, operator.space.embedding(linears)
        coarse = operator.restricted(linears, embedding, operator.is_fixed[space.vertex_nodes[: linears.owned]])
        self._coarse = PetscSolver(coarse, linears, coarse_preset(coarse), {})
        self._from_linears, self._earlier = embedding[: space.owned], EarlierSolutions(space.comm, space.owned)
        holders = np.bincount(space.cell_nodes[: space.topology.owned_cells].ravel(), minlength=space.size)
        self._scales = ~operator.is_fixed / np.sqrt(space.summed(holders.astype(float)) * operator.diagonal)

    @property
    def matrix(self) -> PETSc.Mat:
        return self._assembled().matrix

    @property
    def solves(self) -> int:
        return self._own_solves + (self._assembled().solves if self._has_given_up else 0)

    @property
    def preset(self) -> str:
        return self._assembled().preset if self._has_given_up else "cellwise"

    @property
    def is_direct(self) -> bool:
        return False

    def solve(self, load: np.ndarray, tolerance: float, is_transposed: bool) -> np.ndarray:
        """Both are over this rank's free nodes."""
        if not self._has_given_up:
            residual = np.zeros(self._operator.space.owned)
            residual[self.free] = load
            if (solution := self._iterated(residual, max(_MARGIN * tolerance, PRECISION))) is not None:
                return solution[self.free]
            self._has_given_up = True
        return self._assembled().solve(load, tolerance, is_transposed)

    def solve_block(self, loads: np.ndarray, tolerance: float, is_transposed: bool) -> np.ndarray:
        solutions = np.empty(loads.shape)
        for column, load in enumerate(loads.T):
            solutions[:, column] = self.solve(load, tolerance, is_transposed)
        return solutions

    def _iterated(self, load: np.ndarray, tolerance: float) -> np.ndarray | None:
        residual, smoothed = load.copy(), self._preconditioned(load)
        whole = energy = self._inner(load, smoothed)
        guess, image = self._earlier.nearest(load)
        if self._earlier:
            residual -= image
            energy = self._inner(residual, smoothed := self._preconditioned(residual))
        first, left, change, direction = energy, residual.copy(), np.zeros(len(load)), smoothed
        for step in itertools.count():
            if not energy >= 0:
                return None
            if energy <= tolerance**2 * whole:
                break
            if step > _STEPS_A_DIGIT * (1 + max(math.log10(first / energy), 0) / 2):
                return None
            image = self._operator.times(direction)
            length, previous = energy / self._inner(direction, image), energy
            if not length > 0:
                return None
            change += length * direction
            image *= length
            residual -= image
            energy = self._inner(residual, smoothed := self._preconditioned(residual))
            direction *= energy / previous
            direction += smoothed
        if step:
            self._earlier.add(change, left - residual)
        self._own_solves += 1
        return guess + change

    def _inner(self, first: np.ndarray, second: np.ndarray) -> np.float64:
        return combine(self._operator.space.comm, np.array([first @ second]))[0]

    def _preconditioned(self, residual: np.ndarray) -> np.ndarray:
        """It ignores the fixed nodes, and is 0 there."""
        space, linears, inverse = self._operator.space, self._linears, _cell_inverse(self._operator.space.element)
        field, load = space.field(self._scales * residual, copy=False), np.zeros(space.size)
        for nodes in self._operator.conduction.nodes:
            np.add.at(load, nodes.ravel(), (inverse @ field.take(nodes, mode="clip")).ravel())
        smoothed = space.summed(load, copy=False)
        smoothed *= self._scales
        coarse, free = np.zeros(linears.owned), self._coarse.free
        coarse[free] = self._coarse.preconditioned(linears.summed(self._from_linears.T @ residual)[free])
        smoothed += self._from_linears @ linears.field(coarse)
        return smoothed


@functools.cache
def _cell_inverse(element: Lagrange) -> np.ndarray:
    table, unit = slope_table(element), np.eye(element.dimension)
    matrix = np.einsum("ab,aqi,bqj->ij", np.linalg.inv(unit + 1), table, table)
    roots = np.sqrt(matrix.diagonal())
    return np.linalg.inv(matrix / np.outer(roots, roots) + _SHIFT * np.eye(len(matrix)))
