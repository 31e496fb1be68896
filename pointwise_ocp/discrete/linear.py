"""Solves with one level's operator: one factorisation or multigrid hierarchy, used many times."""

import copy
from functools import partial

import numpy as np
from firedrake.petsc import PETSc

from ..model.settings import PetscOptions
from ..parallel import anywhere, largest
from .cellwise import CellwiseOperator
from .cellwise_solver import CellwiseSolver
from .operator import CLOSELY, EPSILON, Operator
from .petsc_solver import PetscSolver, times_block
from .space import Space

# The tolerance of a step that mends rounding.
_STEP = 1e-3


class LinearSolver:
    """Solves A x = load on the nodes that are not fixed.

    With `mends_rounding`, what rounding in the matrix has done to a solution is mended.
    """

    def __init__(
        self, operator: Operator, linears: Space, preset: str, options: PetscOptions, mends_rounding: bool = False
    ) -> None:
        self.operator, self._space, self._mends_rounding = operator, operator.space, mends_rounding
        self.method: PetscSolver | CellwiseSolver
        if preset == "cellwise":
            assert isinstance(operator, CellwiseOperator)
            self.method = CellwiseSolver(operator, linears, partial(PetscSolver, operator, linears, "gamg", options))
        else:
            self.method = PetscSolver(operator, linears, preset, options)

    @property
    def matrix(self) -> PETSc.Mat:
        """Of the free nodes."""
        return self.method.matrix

    @property
    def transposed(self) -> "LinearSolver":
        """For the adjoint equation. It shares the factorisation or the hierarchy."""
        if self.operator.is_symmetric:
            return self
        view = copy.copy(self)
        view.operator = self.operator.transposed
        return view

    @property
    def solves(self) -> int:
        """With A and with its transpose."""
        return self.method.solves

    @property
    def preset(self) -> str:
        return self.method.preset

    @property
    def is_direct(self) -> bool:
        return self.method.is_direct

    @property
    def least_rounding(self) -> float:
        """The least that is worth mending: an iteration leaves more than a factorisation."""
        return 0.0 if self.is_direct else CLOSELY

    def unknown_numbers(self) -> np.ndarray:
        """For each node its row in `matrix`, or −1 if it is fixed."""
        numbers = np.full(self._space.owned, -1.0)
        numbers[self.method.free] = np.arange(*self.matrix.getOwnershipRange())
        return self._space.field(numbers).astype(np.int64)

    def solve(
        self,
        load: np.ndarray,
        fixed_values: np.ndarray | None = None,
        tolerance: float = 0.0,
        rounding: float = CLOSELY,
    ) -> np.ndarray:
        """The field that answers this load. `fixed_values` is over the owned nodes, 0 at free ones.

        A `tolerance` lets an iteration stop sooner, at that share of the first residual. `rounding` is the share of
        the field that rounding may change before that is mended.
        """
        field, operator = self._solved(load, fixed_values, tolerance), self.operator
        rounding, comm, last = max(rounding, tolerance), self._space.comm, np.inf
        if not self._mends_rounding or operator.rounding(field, operator.applied(field)) <= rounding:
            return field
        size = largest(comm, np.abs(field))
        while True:
            step = self._solved(operator.residual(field, load, 0.0), None, _STEP)
            if not (change := largest(comm, np.abs(step))) < last / 2:
                return field
            field += step
            # Each step leaves about the share of the error that the solve itself left.
            if change * max(change / min(last, size), 0 if self.is_direct else _STEP) <= max(rounding, EPSILON) * size:
                return field
            last = change

    def solve_block(self, loads: np.ndarray, tolerance: float) -> np.ndarray:
        """For columns of sums at the owned nodes, with 0 at the fixed ones. No rounding is mended."""
        solutions, free = np.zeros(loads.shape, order="F"), self.method.free
        solutions[free] = self.method.solve_block(loads[free], tolerance, self.operator.is_transposed)
        return solutions

    def _solved(self, load: np.ndarray, fixed_values: np.ndarray | None, tolerance: float) -> np.ndarray:
        result = np.zeros(self._space.owned)
        if fixed_values is not None and anywhere(self._space.comm, fixed_values):
            result[:] = fixed_values
            load = load - self.operator.applied(fixed_values)
        free = self.method.free
        result[free] = self.method.solve(self._space.summed(load)[free], tolerance, self.operator.is_transposed)
        return self._space.field(result)


class NearbySolver(LinearSolver):
    """For an operator that hardly differs from another's, with that one's factorisation or hierarchy."""

    def __init__(self, operator: Operator, other: LinearSolver) -> None:
        vars(self).update(vars(other), operator=operator)

    def solve_block(self, loads: np.ndarray, tolerance: float) -> np.ndarray:
        """One correction leaves the square of the difference."""
        first, operator = super().solve_block(loads, tolerance), self.operator
        return first + super().solve_block(
            loads - times_block(operator.matrix, first, operator.is_transposed), tolerance
        )
