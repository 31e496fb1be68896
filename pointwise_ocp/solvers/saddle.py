"""A sparse preconditioner for the Newton system of many points and a small λ.

Plain conjugate gradients need about √(points/λ) steps there. But (D + H)⁻¹ r = D⁻¹(r − O y), where

    [ Oᵀ D⁻¹ O     A     ] [y]   [ Oᵀ D⁻¹ r ]
    [    A      −M_I / λ ] [p] = [    0     ]

has the size and nearly the sparsity of two copies of the mesh, whatever the number of points.
"""

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import diags_array

from ..discrete.discretization import Discretization
from ..discrete.linear import petsc_options
from ..model.settings import PetscOptions

_OPTIONS: PetscOptions = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for delayed pivots
}


class SaddlePreconditioner:
    def __init__(
        self, discrete: Discretization, is_inactive: np.ndarray, sites: np.ndarray, diagonal: np.ndarray
    ) -> None:
        self.sites, self._diagonal, self._discrete = sites, diagonal, discrete
        self._numbers = numbers = discrete.linear.unknown_numbers()
        self._free = np.flatnonzero(numbers[: discrete.space.owned] >= 0)
        self._observation = discrete.observation[sites]
        tracking = (self._observation.T @ diags_array(1 / diagonal) @ self._observation).tocoo()
        mass = discrete.controls.mass(is_inactive).tocoo()

        operator = discrete.linear.matrix
        starts, columns, values = operator.getValuesCSR()
        own = np.arange(*operator.getOwnershipRange())
        rows = np.repeat(own, np.diff(starts))
        # Unknown k's y is row 2k and its p is row 2k + 1. PETSc skips the negative rows of fixed vertices.
        blocks = [
            (2 * numbers[tracking.row], 2 * numbers[tracking.col], tracking.data),
            (2 * numbers[mass.row] + 1, 2 * numbers[mass.col] + 1, mass.data / -discrete.regularization),
            (2 * rows, 2 * columns + 1, values),
            (2 * rows + 1, 2 * columns, values),
            *((2 * own + half, 2 * own + half, np.zeros(len(own))) for half in (0, 1)),
        ]
        all_rows, all_columns, entries = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        matrix = PETSc.Mat().create(comm=discrete.comm)
        matrix.setSizes(((2 * len(own), None),) * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(all_rows.astype(PETSc.IntType), all_columns.astype(PETSc.IntType))
        matrix.setValuesCOO(entries)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._solution, self._load = matrix.createVecs()
        self._ksp = PETSc.KSP().create(comm=discrete.comm)
        self._ksp.setOperators(matrix)
        with petsc_options(self._ksp, _OPTIONS, {}):
            self._ksp.setFromOptions()
            self._ksp.setUp()
        self.has_failed = self._ksp.getPC().getFailedReason() != 0

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        space = self._discrete.space
        load = space.summed(self._observation.T @ (residual / self._diagonal))
        self._load.array[::2] = load[self._free]
        self._ksp.solve(self._load, self._solution)
        state = np.zeros_like(load)
        state[self._free] = self._solution.array_r[::2]
        return (residual - self._discrete.observe(space.field(state))[self.sites]) / self._diagonal
