"""A sparse preconditioner for the Newton system of many sites and a small λ, or many active bounds.

Plain conjugate gradients need about √(sites/λ) steps there. But c = (D + H)⁻¹ r is part of the solution of

    [  0      Aᵀ         −Oᵀ        ] [y]   [  0 ]
    [  A     −M         −M Lᵀ       ] [p] = [  0 ]
    [ −O    −L M    −(D + L M Lᵀ)   ] [c]   [ −r ]

which has nearly the size and sparsity of two copies of the mesh. M is the mass matrix of the inactive controls
over λ. The sites' values are O y + L (the control's load), where L is 0 but for fluxes and the budget.
"""

import numpy as np
from firedrake.petsc import PETSc

from ..discrete.discretization import Discretization
from ..discrete.petsc_solver import petsc_options
from ..model.settings import PetscOptions

_OPTIONS: PetscOptions = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
}
# The per cents that MUMPS may add to its estimate, in turn. Tiny diagonals delay pivots, which it cannot foresee.
_WORKSPACES = (200, 1000, 5000, 25_000)


class SaddlePreconditioner:
    def __init__(self, discrete: Discretization, shares: np.ndarray, sites: np.ndarray, diagonal: np.ndarray) -> None:
        self._sites, self._diagonal, self._comm = sites, diagonal, discrete.comm
        operator = discrete.linear.matrix
        starts, columns, values = operator.getValuesCSR()
        own = np.arange(*operator.getOwnershipRange())
        rows = np.repeat(own, np.diff(starts))
        # Unknown k's y is row 2k and its p is row 2k + 1. PETSc skips the negative rows of fixed nodes.
        numbers = discrete.linear.unknown_numbers()
        y, p, c = 2 * numbers, 2 * numbers + 1, 2 * operator.size[0] + np.arange(len(sites))
        self._holds_sites = self._comm.rank == self._comm.size - 1

        mass = discrete.controls.mass(shares) / discrete.regularization
        on_state, on_load = discrete.observation[sites].tocoo(), discrete.observer.on_load[sites]
        mixed, direct, mass = (on_load @ mass).tocoo(), (on_load @ mass @ on_load.T).tocoo(), mass.tocoo()
        off_diagonal = [
            (2 * rows + 1, 2 * columns, values),
            (c[on_state.row], y[on_state.col], -on_state.data),
            (c[mixed.row], p[mixed.col], -mixed.data),
        ]
        blocks = [
            *off_diagonal,
            *((right, left, entries) for left, right, entries in off_diagonal),
            (p[mass.row], p[mass.col], -mass.data),
            (c[direct.row], c[direct.col], -direct.data),
            (c, c, -diagonal * self._holds_sites),
            *((2 * own + half, 2 * own + half, np.zeros(len(own))) for half in (0, 1)),
        ]
        all_rows, all_columns, entries = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        matrix = PETSc.Mat().create(comm=self._comm)
        matrix.setSizes(((2 * len(own) + len(sites) * self._holds_sites, None),) * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(all_rows.astype(PETSc.IntType), all_columns.astype(PETSc.IntType))
        matrix.setValuesCOO(entries)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._solution, self._load = matrix.createVecs()
        self._site_rows = slice(2 * len(own), None)
        self._ksp = PETSc.KSP()
        for workspace in _WORKSPACES:
            self._ksp.destroy().create(comm=self._comm).setOperators(matrix)
            with petsc_options(self._ksp, {**_OPTIONS, "mat_mumps_icntl_14": workspace}, {}):
                self._ksp.setFromOptions()
                self._ksp.setUp()
            reason = self._ksp.getPC().getFailedReason()
            if reason != PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
                break
        matrix.destroy()
        self.has_failed = reason != 0

    def suits(self, sites: np.ndarray, diagonal: np.ndarray) -> bool:
        return np.array_equal(self._sites, sites) and np.abs(np.log(diagonal / self._diagonal)).max() < 1

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        if self._holds_sites:
            self._load.array[self._site_rows] = -residual
        self._ksp.solve(self._load, self._solution)
        return self._comm.bcast(self._solution.array_r[self._site_rows].copy(), root=self._comm.size - 1)

    def destroy(self) -> None:
        """On several ranks PETSc would otherwise keep each step's factors until the level ends."""
        for held in (self._ksp, self._solution, self._load):
            held.destroy()
