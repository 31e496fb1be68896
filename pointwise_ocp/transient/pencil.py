"""A level's M y' + A y, as the matrices K = A + s₀M and M, and solves with A + sM.

Blocks have a row for each owned node and a column for each vector; those of loads hold the sums over the ranks.
"""

import numpy as np
from firedrake.petsc import PETSc

from ..discrete.discretization import Discretization
from ..discrete.linear import LinearSolver, NearbySolver
from ..discrete.operator import Operator
from ..discrete.petsc_solver import times_block
from ..parallel import combine
from .mass import Mass

# The projection makes up for an inexact solve, but for the square of its error.
_TOLERANCE = 1e-7


class Pencil:
    """`near` is one of nearly the same level, whose solvers it uses."""

    def __init__(self, discrete: Discretization, near: "Pencil | None" = None) -> None:
        assert discrete.model.time
        self.space, self.operator, self.shifts = discrete.space, discrete.operator, discrete.model.time.shifts
        self.shift, self.mass = self.shifts[0], Mass(discrete)
        self._solvers, self._solver_for = {self.shift: discrete.linear}, discrete.solver_for
        self._near = near
        self.weights = np.abs(self.operator.diagonal)[:, None]
        """Of an inner product that is cheap, and as good to graded meshes as the energy."""

    def stiffness(self, block: np.ndarray, is_transposed: bool = False) -> np.ndarray:
        return times_block(self.operator.matrix, block, is_transposed and not self.operator.is_symmetric)

    def inner(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return combine(self.space.comm, first.T @ second)

    def solve(self, loads: np.ndarray, shift: float, is_transposed: bool = False) -> np.ndarray:
        """With 0 at the fixed nodes."""
        solver = self._solver(shift)
        return (solver.transposed if is_transposed else solver).solve_block(loads, _TOLERANCE)

    def lifts(self, fixed: np.ndarray, is_transposed: bool = False) -> np.ndarray:
        """The fields with these fixed values that K takes to 0."""
        lifts, is_used = np.zeros_like(fixed), combine(self.space.comm, np.abs(fixed).sum(axis=0)) > 0
        if is_used.any():
            own = fixed[:, is_used]
            lifts[:, is_used] = own - self.solve(self.stiffness(own, is_transposed), self.shift, is_transposed)
        return lifts

    def mended(self, field: np.ndarray, load: np.ndarray, rate: float, is_transposed: bool = False) -> np.ndarray:
        """From one column that answers the load at this rate on a basis, a field that does so in each cell.

        A basis holds what is singular at every source and every sensor, and lends its answers a little of each.
        """
        left = load - self.stiffness(field, is_transposed) - (rate - self.shift) * self.mass(field)
        return self.space.fields(field + self.solve(left, self.nearest_shift(rate), is_transposed))[:, 0]

    def nearest_shift(self, rate: float) -> float:
        return min(self.shifts, key=lambda shift: abs(rate - shift) / (rate + shift))

    def forget(self, shift: float) -> None:
        self._solvers.pop(shift, None)

    def _solver(self, shift: float) -> LinearSolver:
        if shift not in self._solvers:
            self._solvers[shift] = self._shifted(shift)
        return self._solvers[shift]

    def _shifted(self, shift: float) -> LinearSolver:
        own, matrix = self.operator, self.operator.matrix.copy()
        matrix.axpy(shift - self.shift, self.mass.matrix, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
        operator = Operator(self.space, matrix, own.is_fixed, own.is_symmetric, None, own.is_damped)
        return NearbySolver(operator, self._near._solver(shift)) if self._near else self._solver_for(operator)
