"""PETSc TAO's methods on the actuators' program, where only the amplitudes are bounded."""

from dataclasses import replace

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.linalg import eigvalsh, pinvh

from ..errors import InputError
from ..model.settings import PetscOptions, Settings
from .program import Optimum, Program, solve_program
from .tao_driver import Quadratic, minimise

_OPTIONS: dict[str, PetscOptions] = {
    "blmvm": {"tao_blmvm_mat_lmvm_scale_type": "scalar", "tao_blmvm_mat_lmvm_hist_size": 30},
    "tron": {"tao_subset_type": "matrixfree", "tao_tron_pc_type": "none", "pc_type": "none"},
    "bntr": {"tao_bnk_pc_type": "none"},
}
# An iteration costs no PDE solve here, and hundreds of actuators that act alike need thousands.
_MAX_ITERATIONS = 50_000
# Against the largest, a curvature this small may be none.
_FLAT = 1e-12
# Against the terms that it is the sum of, a gradient this small is rounding.
_ROUNDING = 1e-14


def solve_with_tao(program: Program, settings: Settings) -> Optimum:
    """With `settings.method`, on this rank alone.

    TAO cannot tell that a cost has no minimum or many. Where it may, `solve_program` does, and picks among them.
    """
    method = settings.method
    if np.isfinite(program.lower).any() or np.isfinite(program.upper).any():
        raise InputError(f'solver.method: TAO\'s {method} can bound only the amplitudes. Use method = "pdas".')
    objective = ProgramObjective(program, settings.optimality_tolerance)
    diagnosis = solve_program(program) if objective.may_be_flat() else None
    settings = replace(settings, max_iterations=settings.max_iterations or _MAX_ITERATIONS)
    iterations, _ = minimise(objective, method, _OPTIONS[method], settings)
    if diagnosis and diagnosis.undetermined:
        return replace(diagnosis, iterations=iterations)
    amplitudes, pulls = objective.centre, -objective.gradient * objective.scaling * objective.unit
    # The scaling may leave an amplitude an ulp inside its bound.
    limits = np.where(pulls > 0, program.most, program.least)
    is_held = np.abs(amplitudes - limits) <= 1e-15 * np.abs(amplitudes)
    return Optimum(
        np.where(is_held, limits, amplitudes), np.zeros(len(program.offset)), pulls * is_held, iterations, ()
    )


class ProgramObjective(Quadratic):
    """The cost over `unit`, in amplitudes that are scaled to have the curvature 1 and about the size 1."""

    def __init__(self, program: Program, tolerance: float) -> None:
        self.comm, self.lower, self.upper = MPI.COMM_SELF, program.least, program.most
        self._program, self._tolerance = program, tolerance
        hessian = program.hessian + program.response.T @ (program.weights[:, None] * program.response)
        start = np.zeros(len(hessian)).clip(self.lower, self.upper)
        slopes, roots = np.abs(self._gradient_at(start)), np.sqrt(hessian.diagonal())
        limits = np.abs([self.lower, self.upper])
        reaches = np.minimum(
            np.divide(slopes, roots**2, out=np.full(len(roots), np.inf), where=roots > 0), limits.max(axis=0)
        )
        reaches = np.where(np.isfinite(reaches), reaches, 0)
        self.unit = float(np.max(slopes * reaches + (roots * start) ** 2, initial=0)) or 1.0
        # An amplitude that has only a price crosses its range in one unit.
        self.scaling = np.where(roots > 0, roots / np.sqrt(self.unit), 1 / np.where(reaches > 0, reaches, 1))
        self._hessian = hessian / np.outer(self.scaling, self.scaling) / self.unit
        self.centre_on(start)
        self._first_slopes = np.abs(self.gradient)

    def may_be_flat(self) -> bool:
        values = eigvalsh(self._hessian)
        return bool(values[0] <= _FLAT * values[-1])

    def centre_on(self, control: np.ndarray) -> None:
        self.centre, self.gradient = control, self._gradient_at(control) / self.scaling / self.unit

    def value_and_gradient(self, tao: PETSc.TAO | None, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        step = x.array_r - self.scaling * self.centre
        change = self._hessian @ step
        gradient.array[:] = self.gradient + change
        return float(step @ (self.gradient + change / 2))

    def mult(self, matrix: PETSc.Mat | None, x: PETSc.Vec, image: PETSc.Vec) -> None:
        image.array[:] = self._hessian @ x.array_r

    def residual(self, x: np.ndarray) -> float:
        """The relative length of a projected gradient step, and once that is short, of a Newton step.

        Actuators that act alike can be far from their optimum where the gradient is already small.
        """
        gradient = self.gradient + self._hessian @ (x - self.scaling * self.centre)
        step = gradient.clip(x - self.scaling * self.upper, x - self.scaling * self.lower)
        size = float(np.linalg.norm(x)) or 1.0
        length, is_free = float(np.linalg.norm(step)) / size, step == gradient
        if length > self._tolerance or (np.abs(step) <= _ROUNDING * (size + self._first_slopes)).all():
            return length
        newton = pinvh(self._hessian[np.ix_(is_free, is_free)], rtol=_FLAT) @ gradient[is_free]
        return max(length, float(np.linalg.norm(newton)) / size)

    def _gradient_at(self, amplitudes: np.ndarray) -> np.ndarray:
        program = self._program
        misfits = np.where(program.weights > 0, program.offset - program.targets + program.response @ amplitudes, 0)
        return (program.weights * misfits) @ program.response + program.hessian @ amplitudes + program.gradient
