"""Runs one of PETSc TAO's methods on a quadratic over a box, until our own measure is met."""

from abc import ABC, abstractmethod

import numpy as np
from firedrake.petsc import PETSc

from .. import progress
from ..discrete.petsc_solver import petsc_options
from ..errors import PointwiseError
from ..model.settings import PetscOptions, Settings
from ..parallel import Comm
from ..value_checks import whole_number
from .solution import NotConverged

_MAX_ITERATIONS = 2000
_MAX_RESTARTS = 20
# Iterations without descent. They mean that rounding hides it, which a restart from a new centre mends.
_PATIENCE = 3


class Quadratic(ABC):
    """TAO's callbacks, in the variable x = scaling · u.

    Values are differences from a centre, computed without cancellation: the function itself changes too
    little near the optimum for a line search to see.
    """

    comm: Comm
    unit: float
    """The cost is this times the function."""
    scaling: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    centre: np.ndarray

    def vector(self, control: np.ndarray) -> PETSc.Vec:
        values = np.clip(self.scaling * control, PETSc.NINFINITY, PETSc.INFINITY)
        return PETSc.Vec().createWithArray(values, size=(len(values), None), comm=self.comm)

    def step_to(self, x: np.ndarray) -> np.ndarray:
        return (x - self.scaling * self.centre) / self.scaling

    @abstractmethod
    def centre_on(self, control: np.ndarray) -> None: ...

    @abstractmethod
    def value_and_gradient(self, tao: PETSc.TAO | None, x: PETSc.Vec, gradient: PETSc.Vec) -> float: ...

    @abstractmethod
    def mult(self, matrix: PETSc.Mat | None, x: PETSc.Vec, image: PETSc.Vec) -> None:
        """The Hessian's action, under the name that PETSc's Python matrices call."""

    @abstractmethod
    def residual(self, x: np.ndarray) -> float:
        """What must fall to the optimality tolerance."""


def tao_options(settings: Settings) -> PetscOptions:
    return {key: value for key, value in settings.petsc.items() if key.startswith("tao_")}


def iteration_limit(settings: Settings) -> int:
    if "tao_max_it" in settings.petsc:
        return whole_number("solver.petsc.tao_max_it", settings.petsc["tao_max_it"], 0)
    return settings.max_iterations or _MAX_ITERATIONS


def minimise(objective: Quadratic, method: str, options: PetscOptions, settings: Settings) -> tuple[int, float]:
    """Centres the objective on its minimum, and returns the iterations and the residual.

    TAO's own verdict is ignored. If it stops short of our measure, it starts again from there.
    """
    limit, iterations = iteration_limit(settings), 0
    for restart in range(_MAX_RESTARTS + 1):
        residual = objective.residual(objective.scaling * objective.centre)
        if residual <= settings.optimality_tolerance:
            return iterations, residual
        if iterations >= limit or restart == _MAX_RESTARTS:
            break
        iterations += _descend(objective, method, options, settings, limit - iterations)
    key = "solver.petsc.tao_max_it" if "tao_max_it" in settings.petsc else "solver.max_iterations"
    advice = f"Raise {key}, or use" if iterations >= limit else "It makes no more progress; use"
    raise NotConverged(method, iterations, residual, f'{advice} method = "pdas".')


def _descend(objective: Quadratic, method: str, options: PetscOptions, settings: Settings, limit: int) -> int:
    iterations, least, improved_at = -1, np.inf, 0

    def stop_on_our_measure(tao: PETSc.TAO) -> None:
        nonlocal iterations, least, improved_at
        iterations, value = tao.getIterationNumber(), tao.getObjectiveValue()
        if value < least:
            least, improved_at = value, iterations
        residual = objective.residual(tao.getSolution().array_r)
        progress.report(f"{method}, iteration {iterations}: residual {residual:.1e}")
        if residual <= settings.optimality_tolerance:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)
        elif iterations - improved_at >= _PATIENCE:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)
        elif iterations >= limit:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_MAXITS)

    x, gradient, lower, upper = map(objective.vector, [objective.centre] * 2 + [objective.lower, objective.upper])
    hessian = PETSc.Mat().createPython((x.getSizes(),) * 2, objective, comm=objective.comm)
    hessian.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    hessian.setUp()
    tao = PETSc.TAO().create(comm=objective.comm)
    tao.setType(method)
    tao.setSolution(x)
    tao.setObjectiveGradient(objective.value_and_gradient, gradient)
    tao.setVariableBounds((lower, upper))
    tao.setHessian(lambda *_: None, hessian)
    tao.setConvergenceTest(stop_on_our_measure)
    tao.setTolerances(gatol=0, grtol=0, gttol=0)
    tao.setMaximumIterations(limit)
    try:
        with petsc_options(tao, options, tao_options(settings)):
            tao.setFromOptions()
            tao.solve()
        reached = np.clip(x.array_r / objective.scaling, objective.lower, objective.upper)
    except PETSc.Error as error:
        if isinstance(error.__cause__, PointwiseError | KeyboardInterrupt):
            raise error.__cause__ from None
        raise NotConverged(method, max(iterations, 0), np.nan, 'PETSc raised an error; use method = "pdas".') from error
    finally:
        for held in (tao, hessian, x, gradient, lower, upper):
            held.destroy()
    objective.centre_on(reached)
    return max(iterations, 1)
