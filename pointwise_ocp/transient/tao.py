"""PETSc TAO's methods on the schedules' program, where only the amplitudes are bounded."""

from dataclasses import replace

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ..discrete.discretization import Discretization
from ..solvers.solution import NotConverged
from ..solvers.sparse_program import SparseProgram
from ..solvers.tao_driver import Quadratic, minimise
from ..solvers.tao_program import MAX_ITERATIONS, OPTIONS
from .evolution import Evolution
from .planning import Plan

# TAO's schedule may be this many optimality tolerances from the optimum.
_MOST_OFF = 1e4
# An optimum below this many of its units is 0, and its digits are no yardstick.
_NEGLIGIBLE = 1e-4


def with_tao(discrete: Discretization, plan: Plan, method: str) -> Plan:
    """From 0. The plan is the judge, since a small gradient does not show that TAO is near."""
    assert plan.program and plan.answer and discrete.model.time
    schedules, settings, units = discrete.model.time.schedules, discrete.settings, plan.program.units
    objective = ReducedProgram(plan.program.for_regularization(discrete.regularization), schedules.size)
    limited = replace(settings, max_iterations=settings.max_iterations or MAX_ITERATIONS)
    iterations, residual = minimise(objective, method, OPTIONS[method], limited)
    centre, judge = discrete.comm.bcast(objective.centre), plan.schedule / units
    off = np.abs(centre - judge) * (plan.answer.looseness[: schedules.size] < 1e-3)
    if (
        distance := float(off.max() / max(np.abs(judge).max(), _NEGLIGIBLE))
    ) > _MOST_OFF * settings.optimality_tolerance:
        advice = 'It stops short of the optimum in changes that the sensors barely feel. Use method = "pdas".'
        raise NotConverged(method, iterations, distance, advice)
    doubts = plan.answer.doubts + np.pad(off, (0, len(plan.answer.doubts) - len(off)))
    evolution = Evolution(discrete, plan.evolution.small, (centre * units).clip(schedules.least, schedules.most))
    return plan._replace(
        evolution=evolution, answer=plan.answer._replace(iterations=iterations, residual=residual, doubts=doubts)
    )


class ReducedProgram(Quadratic):
    """In the amplitudes alone: the links give the states."""

    def __init__(self, program: SparseProgram, count: int) -> None:
        self.comm, self.unit, self.scaling, self._program = MPI.COMM_SELF, 1.0, np.ones(count), program
        self.lower, self.upper, self._driving = program.lower[:count], program.upper[:count], program.links[:, :count]
        self._chain = splu(csc_array(program.links[:, count:]), "NATURAL", 0.0) if program.links.shape[0] else None
        self.centre_on(np.zeros(count).clip(self.lower, self.upper))

    def centre_on(self, control: np.ndarray) -> None:
        self.centre, self._gradient = control, self.reduced(self._program.gradient(self.whole(control)))

    def value_and_gradient(self, tao: PETSc.TAO | None, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        change = self._curvature(step := x.array_r - self.centre)
        gradient.array[:] = self._gradient + change
        return float(step @ (self._gradient + change / 2))

    def mult(self, matrix: PETSc.Mat | None, x: PETSc.Vec, image: PETSc.Vec) -> None:
        image.array[:] = self._curvature(x.array_r)

    def residual(self, x: np.ndarray) -> float:
        step = (self._gradient + self._curvature(x - self.centre)).clip(x - self.upper, x - self.lower)
        return float(np.linalg.norm(step) / (np.linalg.norm(x) or 1.0))

    def _curvature(self, step: np.ndarray) -> np.ndarray:
        return self.reduced(self._program.hessian @ self.whole(step))

    def whole(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.r_[amplitudes, -self._chain.solve(self._driving @ amplitudes)] if self._chain else amplitudes

    def reduced(self, gradient: np.ndarray) -> np.ndarray:
        own, of_states = np.split(gradient, [len(self.scaling)])
        return own - self._driving.T @ self._chain.solve(of_states, "T") if self._chain else own
