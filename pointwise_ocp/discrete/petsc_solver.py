"""PETSc's solver for an operator's free nodes. It checks that it solved, whatever the options."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from ..errors import ConvergenceError, InputError, warn
from ..model.settings import PetscOptions
from ..parallel import combine
from .multigrid import interpolation
from .operator import Operator
from .presets import preset_options, two_level_options
from .space import Space

# In force for any Krylov method: PETSc's own default of 1e-5 would spoil the optimality system.
PRECISION = 1e-11
_ACCURACY = {"ksp_rtol": PRECISION, "ksp_atol": 0.0, "ksp_max_it": 2000}
_LARGEST_RESIDUAL, _ROUNDING, _MOST_REFINEMENTS = 1e-8, 1e-13, 200
# Without symmetry the preconditioned residual says less about the error, so a loose tolerance is cut by this.
_UNSYMMETRIC = 0.01
# The per cent that MUMPS adds to its estimate, and the values of its INFOG(1) that ask for more.
_WORKSPACE, _MOST_WORKSPACE, _OUT_OF_WORKSPACE = "mat_mumps_icntl_14", 20_000, (-8, -9, -11, -14, -17, -20)
# PETSc's codes of errors.
_ZERO_PIVOTS, _OUT_OF_MEMORY = (71, 81), 55
_NOT_DEFINITE = (
    "the equation's matrix is not positive definite in double precision. Look for a part that is extremely thin, "
    "for diffusions that differ by 1e12 or more, or for a part that only a tiny Robin coefficient or reaction holds."
)
_prefixes = (f"pointwise_{number}_" for number in itertools.count())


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


@contextmanager
def _in_our_words() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        if error.ierr in _ZERO_PIVOTS:
            raise ConvergenceError(_NOT_DEFINITE) from None
        if error.ierr == _OUT_OF_MEMORY:
            raise MemoryError from None
        raise


class PetscSolver:
    def __init__(self, operator: Operator, linears: Space, preset: str, options: PetscOptions) -> None:
        space, self._options = operator.space, preset_options(preset, operator)
        self.preset, self.solves, self._operator, self._from_user = preset, 0, operator, options
        self.free = np.flatnonzero(~operator.is_fixed)
        free = PETSc.IS().createGeneral(space.global_numbers[self.free].astype(PETSc.IntType), comm=space.comm)
        self.matrix = operator.matrix.createSubMatrix(free, free)
        self.matrix = _without_zeros(self.matrix) if space.degree == 1 else self.matrix
        self.matrix.setOption(PETSc.Mat.Option.SPD, operator.is_symmetric)
        self._solution, self._load, self._residual, self._step = (self.matrix.createVecRight() for _ in range(4))
        self._diagonal = self.matrix.getDiagonal()
        self._interpolation = None
        # A preset's details belong to its own preconditioner.
        if options.get("pc_type") == "cholesky" and not operator.is_symmetric:
            raise InputError('solver.petsc: "cholesky" needs a symmetric matrix, which this equation does not have.')
        if options.get("pc_type", "cholesky") != "cholesky":
            self._options = preset_options("krylov", operator)
        elif preset == "gamg" and space.degree > 1:
            self._interpolation = interpolation(linears, space, operator.is_fixed)
            if coarse := self._interpolation.size[1]:
                self._options = two_level_options(operator, coarse)
            else:
                self._interpolation = None
        if self.matrix.size[0]:
            self._set_up()

    @property
    def is_direct(self) -> bool:
        return not self.matrix.size[0] or self._ksp.getPC().getType() in ("lu", "cholesky")

    def solve(self, load: np.ndarray, tolerance: float, is_transposed: bool) -> np.ndarray:
        """Both are over this rank's free nodes."""
        self._load.array[:] = load
        if self._load.norm(PETSc.NormType.INFINITY) == 0:
            return np.zeros(len(load))
        self.solves += 1
        try:
            return self._solved(tolerance if self._operator.is_symmetric else _UNSYMMETRIC * tolerance, is_transposed)
        except ConvergenceError:
            if self._operator.is_symmetric or self.is_direct or self._from_user:
                raise
        # No multigrid is sure to converge with a drift.
        self.preset, self._options = "mumps", preset_options("mumps", self._operator)
        self._set_up()
        return self._solved(0.0, is_transposed)

    def solve_block(self, loads: np.ndarray, tolerance: float, is_transposed: bool) -> np.ndarray:
        """For each column. A factorisation takes them all at once, and their sum is checked."""
        if self.is_direct and self.matrix.size[0] and not (is_transposed or self._from_user) and loads.shape[1] > 1:
            given, found = _dense(self.matrix, loads), _dense(self.matrix, np.zeros(loads.shape, order="F"))
            with _in_our_words():
                self._ksp.matSolve(given, found)
            solutions, comm = found.getDenseArray(readonly=True).copy(order="F"), self._operator.space.comm
            weights = 1 / combine(comm, np.abs(loads).sum(axis=0)).clip(min=1e-300)
            self._load.array[:], self._solution.array[:] = loads @ weights, solutions @ weights
            if self._ksp.getConvergedReason() > 0 and self._left(False) <= self._allowed(_LARGEST_RESIDUAL):
                self.solves += loads.shape[1]
                return solutions
        return np.reshape([self.solve(load, tolerance, is_transposed).copy() for load in loads.T], loads.shape[::-1]).T

    def preconditioned(self, load: np.ndarray) -> np.ndarray:
        """One solve with the factors, or one cycle of multigrid. It is not checked."""
        if self.matrix.size[0]:
            self._load.array[:] = load
            self._ksp.getPC().apply(self._load, self._solution)
        return self._solution.array_r

    def _solved(self, tolerance: float, is_transposed: bool) -> np.ndarray:
        self._ksp.rtol = max(self._tolerance, tolerance)
        self._apply(self._load, self._solution, is_transposed)
        self._refine(min(max(_LARGEST_RESIDUAL, 1000 * tolerance), 0.5), is_transposed)
        return self._solution.array_r

    def _set_up(self, workspace: int | None = None) -> None:
        self._ksp = PETSc.KSP().create(comm=self._operator.space.comm)
        self._ksp.setOperators(self.matrix)
        options = {**_ACCURACY, **self._options}
        from_user = {**self._from_user, **({_WORKSPACE: workspace} if workspace else {})}
        with petsc_options(self._ksp, options, from_user):
            self._ksp.setFromOptions()
            if self._interpolation and self._ksp.getPC().getType() == "mg":
                self._ksp.getPC().setMGInterpolation(1, self._interpolation)
            with _in_our_words():
                self._ksp.setUp()
                self._ksp.getPC().setUpOnBlocks()
        self._tolerance = self._ksp.rtol

    @_in_our_words()
    def _apply(self, load: PETSc.Vec, solution: PETSc.Vec, is_transposed: bool) -> None:
        solve = PETSc.KSP.solveTranspose if is_transposed else PETSc.KSP.solve
        solve(self._ksp, load, solution)
        while (reason := self._ksp.getConvergedReason()) < 0:
            if not (workspace := self._more_workspace()):
                name = next(name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason)
                if name == "DIVERGED_INDEFINITE_MAT":
                    raise ConvergenceError(_NOT_DEFINITE)
                raise ConvergenceError(f"the linear solver did not converge ({name}). {self._advice()}")
            rtol = self._ksp.rtol
            self._set_up(workspace)
            self._ksp.rtol = rtol
            solve(self._ksp, load, solution)

    def _more_workspace(self) -> int | None:
        """MUMPS shares out its work as it goes, so its estimate of the memory can fall short by chance."""
        if not self._is_mumps():
            return None
        factor = self._ksp.getPC().getFactorMatrix()
        workspace = max(4 * factor.getMumpsIcntl(14), 200)
        return workspace if factor.getMumpsInfog(1) in _OUT_OF_WORKSPACE and workspace <= _MOST_WORKSPACE else None

    def _is_mumps(self) -> bool:
        preconditioner = self._ksp.getPC()
        return preconditioner.getType() in ("lu", "cholesky") and preconditioner.getFactorSolverType() == "mumps"

    def _refine(self, tolerance: float, is_transposed: bool) -> None:
        """PETSc calls one step of anything a solve. Repeat it on the true residual until that is small."""
        allowed, previous = self._allowed(tolerance), np.inf
        for step in range(_MOST_REFINEMENTS):
            if (size := self._left(is_transposed)) <= allowed:
                if step and self._from_user and tolerance == _LARGEST_RESIDUAL:
                    warn("solver.petsc: these options do not solve accurately, so each solve is repeated until it is.")
                return
            if not size < previous:
                break
            previous = size
            self._apply(self._residual, self._step, is_transposed)
            self._solution.axpy(1, self._step)
        raise ConvergenceError(
            f"the linear solver leaves a residual of {size / self._load.norm():.1e} of the load. {self._advice()}"
        )

    def _allowed(self, tolerance: float) -> float:
        """Rounding alone leaves a residual in proportion to the terms that it is the sum of."""
        self._residual.pointwiseMult(self._diagonal, self._solution)
        return tolerance * self._load.norm() + _ROUNDING * self._residual.norm()

    def _left(self, is_transposed: bool) -> float:
        (self.matrix.multTranspose if is_transposed else self.matrix.mult)(self._solution, self._residual)
        self._residual.aypx(-1, self._load)
        return self._residual.norm()

    def _advice(self) -> str:
        other = "gamg" if self._is_mumps() else "mumps"
        return f'{"Check solver.petsc, or try" if self._from_user else "Try"} linear_solver = "{other}".'


def times_block(matrix: PETSc.Mat, block: np.ndarray, is_transposed: bool = False) -> np.ndarray:
    """The product with each column, over this rank's rows."""
    if not block.shape[1]:
        return block
    given = _dense(matrix, block)
    product = matrix.transposeMatMult(given) if is_transposed else matrix.matMult(given)
    values = product.getDenseArray(readonly=True).copy(order="F")
    product.destroy()
    given.destroy()
    return values


def _dense(matrix: PETSc.Mat, block: np.ndarray) -> PETSc.Mat:
    dense = PETSc.Mat().createDense((matrix.getSizes()[0], (None, block.shape[1])), comm=matrix.comm)
    dense.setUp()
    dense.getDenseArray()[:] = block
    dense.assemble()
    return dense


def _without_zeros(matrix: PETSc.Mat) -> PETSc.Mat:
    """Right angles leave exact zeros in the pattern, which would only add fill and work."""
    starts, columns, values = matrix.getValuesCSR()
    kept = values != 0
    starts = np.r_[0, np.cumsum(kept)][starts].astype(PETSc.IntType)
    compact = PETSc.Mat().createAIJ(matrix.getSizes(), csr=(starts, columns[kept], values[kept]), comm=matrix.comm)
    matrix.destroy()
    return compact
