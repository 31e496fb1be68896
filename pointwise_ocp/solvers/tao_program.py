"""PETSc TAO's methods on the actuators' program, where only the amplitudes are bounded."""

from dataclasses import replace

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.linalg import pinvh

from ..errors import InputError
from ..model.settings import PetscOptions, Settings
from .least_squares import without
from .program import Optimum, Program, solve_program
from .solution import NotConverged
from .tao_driver import Quadratic, minimise

OPTIONS: dict[str, PetscOptions] = {
    "blmvm": {"tao_blmvm_mat_lmvm_scale_type": "scalar", "tao_blmvm_mat_lmvm_hist_size": 30},
    "tron": {"tao_subset_type": "matrixfree", "tao_tron_pc_type": "none", "pc_type": "none"},
    "bntr": {"tao_bnk_pc_type": "none"},
}
# An iteration costs no PDE solve here, and hundreds of actuators that act alike need thousands.
MAX_ITERATIONS = 50_000
# Against the largest, a curvature this small may be none.
_FLAT = 1e-12
# Against the terms that it is the sum of, a gradient this small is rounding.
_ROUNDING = 1e-14
# TAO's answer may be this many optimality tolerances from the optimum.
_MOST_OFF = 1e3


def solve_with_tao(program: Program, settings: Settings) -> Optimum:
    """With `settings.method`, on this rank alone.

    TAO cannot tell that a cost has no minimum or many, nor that a heavy sensor hides a price from it. `solve_program`
    tells, and gives the forces. The amplitudes are TAO's own, or there are none.
    """
    method = settings.method
    if np.isfinite(program.lower).any() or np.isfinite(program.upper).any():
        raise InputError(f'solver.method: TAO\'s {method} can bound only the amplitudes. Use method = "pdas".')
    objective, judge = ProgramObjective(program, settings.optimality_tolerance), solve_program(program)
    settings = replace(settings, max_iterations=settings.max_iterations or MAX_ITERATIONS)
    iterations, _ = minimise(objective, method, OPTIONS[method], settings)
    amplitudes, pulls = objective.centre, -objective.gradient * objective.scaling * objective.unit
    # The scaling may leave an amplitude an ulp inside its bound.
    limits = np.where(pulls > 0, program.most, program.least)
    is_held = np.abs(amplitudes - limits) <= 1e-15 * np.abs(amplitudes)
    amplitudes = np.where(is_held, limits, amplitudes)
    off = _from_the_optima(program, judge, amplitudes)
    units = program.least_squares.units
    size = max(np.abs(amplitudes / units).max(), np.abs(judge.amplitudes / units).max()) or 1.0
    if (distance := float(((off - judge.errors) / units).max() / size)) > _MOST_OFF * settings.optimality_tolerance:
        advice = (
            "It stops short of the optimum in a combination of amplitudes that the sensors barely feel, where a small "
            'price or regularization may decide. Use method = "pdas".'
        )
        raise NotConverged(method, iterations, distance, advice)
    return replace(
        judge,
        amplitudes=amplitudes,
        bound_multipliers=pulls * is_held,
        errors=judge.errors + off,
        iterations=iterations,
    )


def _from_the_optima(program: Program, optimum: Optimum, amplitudes: np.ndarray) -> np.ndarray:
    """How far each amplitude is from the nearest optimum."""
    return np.abs(without(amplitudes - optimum.amplitudes, optimum.ties, 1 / program.least_squares.units))


class ProgramObjective(Quadratic):
    """The cost over `unit`, in amplitudes that are scaled to have the curvature 1 and about the size 1."""

    def __init__(self, program: Program, tolerance: float) -> None:
        self.comm, self.lower, self.upper = MPI.COMM_SELF, program.least, program.most
        self._program, self._tolerance = program, tolerance
        hessian = program.hessian + program.response.T @ (program.weights[:, None] * program.response)
        hessian += program.regularization * np.eye(len(hessian))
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
        return (program.weights * misfits) @ program.response + program.slope_at(amplitudes)
