"""Solves with one level's operator: one factorisation or multigrid hierarchy, used many times."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from ..errors import ConvergenceError, InputError, warn
from ..model.settings import PetscOptions
from .space import Space

_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky"}
PRESETS: dict[str, PetscOptions] = {
    "cholmod": {**_DIRECT, "pc_factor_mat_solver_type": "cholmod"},
    "mumps": {**_DIRECT, "pc_factor_mat_solver_type": "mumps"},
    "gamg": {
        "ksp_type": "cg",
        "pc_type": "gamg",
        "pc_gamg_threshold": 0.01,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    },
}
# In force for any Krylov method: PETSc's own default of 1e-5 would spoil the optimality system.
_ACCURACY = {"ksp_rtol": 1e-11, "ksp_atol": 0.0, "ksp_max_it": 2000}
_prefixes = (f"pointwise_{number}_" for number in itertools.count())


def choose_preset(unknowns: int, dimension: int, ranks: int, solves: int) -> str:
    """A factorisation if it pays for itself over the expected solves; see docs/performance.md."""
    if ranks == 1:
        return "cholmod" if dimension == 2 or unknowns < min(12_000 * solves, 400_000) else "gamg"
    # MUMPS's distributed solves are hardly faster than multigrid's, so it wins only while it factors at once.
    return "mumps" if unknowns < min(5_000 * solves, 200_000 if dimension == 2 else 50_000) else "gamg"


@contextmanager
def petsc_options(target: PETSc.Object, options: PetscOptions, from_user: PetscOptions) -> Iterator[None]:
    """Put options in force for `target` alone, and report those of the user's that PETSc rejects."""
    prefix = next(_prefixes)
    target.setOptionsPrefix(prefix)
    database = PETSc.Options(prefix)
    merged = {**options, **from_user}
    for key, value in merged.items():
        database[key] = value
    try:
        yield
        if unused := [key for key in from_user if not database.used(key)]:
            warn(f"solver.petsc: PETSc did not use {', '.join(unused)}. Check the spelling.")
    except PETSc.Error as error:
        if not from_user:
            raise
        cause = [line.partition("] ")[2] for line in str(error).splitlines() if " at " not in line]
        raise InputError(f"solver.petsc: PETSc rejects {dict(from_user)}: {' '.join(filter(None, cause))}") from error
    finally:
        for key in merged:
            del database[key]


class LinearSolver:
    """Solves A x = load on the vertices that are not fixed."""

    def __init__(
        self, space: Space, matrix: PETSc.Mat, is_fixed: np.ndarray, preset: str, options: PetscOptions
    ) -> None:
        if preset == "cholmod" and space.comm.size > 1:
            raise InputError('solver.linear_solver: "cholmod" runs on one rank only. Use "mumps" or "gamg".')
        self.solves = 0
        self.preset = preset
        self._space, self._whole = space, matrix
        self._free = np.flatnonzero(~is_fixed)
        free = PETSc.IS().createGeneral(space.global_numbers[self._free].astype(PETSc.IntType), comm=space.comm)
        self.matrix = _without_zeros(matrix.createSubMatrix(free, free))
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solution, self._load = self.matrix.createVecs()
        self._ksp = PETSc.KSP().create(comm=space.comm)
        self._ksp.setOperators(self.matrix)
        if self.matrix.size[0]:
            # A preset's details belong to its own preconditioner.
            base = {"ksp_type": "cg"} if options.get("pc_type", "cholesky") != "cholesky" else PRESETS[preset]
            with petsc_options(self._ksp, {**_ACCURACY, **base}, options):
                self._ksp.setFromOptions()
                self._ksp.setUp()
                self._ksp.getPC().setUpOnBlocks()

    def unknown_numbers(self) -> np.ndarray:
        """For each vertex its row in `matrix`, or −1 if it is fixed."""
        numbers = np.full(self._space.owned, -1.0)
        numbers[self._free] = np.arange(*self.matrix.getOwnershipRange())
        return self._space.field(numbers).astype(np.int64)

    def solve(self, load: np.ndarray, fixed_values: np.ndarray | None = None) -> np.ndarray:
        """The field that answers this load. `fixed_values` is over the owned vertices, 0 at free ones."""
        right_side = self._space.summed(load)
        result = np.zeros_like(right_side)
        if fixed_values is not None:
            values, image = self._whole.createVecs()
            values.array[:] = result[:] = fixed_values
            self._whole.mult(values, image)
            right_side -= image.array_r
        self._load.array[:] = right_side[self._free]
        if self._load.norm(PETSc.NormType.INFINITY) != 0:
            self._ksp.solve(self._load, self._solution)
            self.solves += 1
            if (reason := self._ksp.getConvergedReason()) < 0:
                name = next(name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason)
                raise ConvergenceError(
                    f'the linear solver did not converge ({name}). Check solver.petsc, or try linear_solver = "mumps".'
                )
            result[self._free] = self._solution.array_r
        return self._space.field(result)


def _without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """Right angles leave exact zeros in the pattern, which would only add fill and work."""
    starts, columns, values = matrix.getValuesCSR()
    kept = values != 0
    starts = np.r_[0, np.cumsum(kept)][starts].astype(PETSc.IntType)
    compact = PETSc.Mat().createAIJ(matrix.getSizes(), csr=(starts, columns[kept], values[kept]), comm=matrix.comm)
    matrix.destroy()
    return compact
