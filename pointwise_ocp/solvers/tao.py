"""PETSc TAO's bound-constrained methods on the reduced functional."""

import numpy as np
from firedrake.petsc import PETSc

from ..discrete.linear import petsc_options
from ..discrete.operators import Discretization
from ..errors import InputError, PointwiseError
from ..parallel import anywhere
from ..problem import Model
from ..settings import PetscOptions
from .solution import Duals, NotConverged, Solution, optimality_residual

_MAX_ITERATIONS = 2000
_MAX_RESTARTS = 20
# Iterations without descent. They mean that rounding hides it, which a restart from a new centre mends.
_PATIENCE = 3
_OPTIONS: dict[str, PetscOptions] = {
    # The Hessian is the identity plus a low rank. TAO's diagonal guess at it costs many times the iterations.
    "blmvm": {"tao_blmvm_mat_lmvm_scale_type": "none"},
    "tron": {"tao_subset_type": "matrixfree", "tao_tron_pc_type": "none", "pc_type": "none"},
    "bntr": {"tao_bnk_pc_type": "none"},
}
# Without the scaling the identity is a poor guess, and BLMVM does best with a fitted multiple of it.
_UNSCALED_OPTIONS = _OPTIONS | {"blmvm": {"tao_blmvm_mat_lmvm_scale_type": "scalar"}}


def require_no_state_bounds(model: Model, method: str) -> None:
    if method != "pdas" and model.sites.has_bounds:
        raise InputError(f'solver.method: TAO\'s {method} cannot take bounds on the state. Use PDAS: method = "pdas".')


class Objective:
    """TAO's callbacks for (J(u) + (p_g, u)) / λ, in the variable x = scaling · u.

    With scaling = √weights TAO's Euclidean product is the L² one, and the bounds stay a box.
    Values are differences from a centre, computed without cancellation: J itself changes too
    little near the optimum for a line search to see.
    """

    def __init__(self, problem: Discretization, control: np.ndarray, scaled: bool = True) -> None:
        self._problem = problem
        self._weights = problem.controls.weights
        self.scaling = np.sqrt(self._weights) if scaled else np.ones_like(self._weights)
        self._lift = -problem.unconstrained_control(problem.adjoint_lift)
        self.centre_on(control)

    def centre_on(self, control: np.ndarray) -> None:
        problem, sites = self._problem, self._problem.sites
        self._centre = control
        self.misfits = sites.weights * (problem.uncontrolled_state - sites.targets + problem.response(control))
        self.adjoint = problem.green(self.misfits) + problem.adjoint_lift
        self._centre_gradient = control - problem.unconstrained_control(self.adjoint)
        self._latest = np.zeros_like(control), np.zeros(len(sites)), self._centre_gradient

    def vector(self, control: np.ndarray) -> PETSc.Vec:
        values = np.clip(self.scaling * control, PETSc.NINFINITY, PETSc.INFINITY)
        return PETSc.Vec().createWithArray(values, size=(len(values), None), comm=self._problem.comm)

    def value_and_gradient(self, tao: PETSc.TAO | None, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        problem = self._problem
        step, change, l2_gradient = self._evaluate(x)
        gradient.array[:] = self._weights * l2_gradient / self.scaling
        tracking = float(change @ (self.misfits + problem.sites.weights * change / 2))
        return tracking / problem.regularization + problem.controls.inner(step, self._centre + step / 2 + self._lift)

    def mult(self, matrix: PETSc.Mat | None, x: PETSc.Vec, image: PETSc.Vec) -> None:
        """The Hessian's action, under the name that PETSc's Python matrices call."""
        image.array[:] = self._weights * self._effects(x.array_r / self.scaling)[1] / self.scaling

    def residual(self, x: PETSc.Vec) -> float:
        step, _, l2_gradient = self._evaluate(x)
        control = self._centre + step
        return optimality_residual(self._problem, control, control - l2_gradient)

    def _evaluate(self, x: PETSc.Vec) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The step from the centre, its change of the state at the sites, and the L² gradient."""
        step = (x.array_r - self.scaling * self._centre) / self.scaling
        if anywhere(self._problem.comm, step != self._latest[0]):
            change, gradient_change = self._effects(step)
            self._latest = step, change, self._centre_gradient + gradient_change
        return self._latest

    def _effects(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a step adds to the state at the sites and to the L² gradient."""
        problem = self._problem
        change = problem.response(step)
        return change, step - problem.unconstrained_control(problem.green(problem.sites.weights * change))


def solve_tao(problem: Discretization, start: Duals, method: str, scaled: bool = True) -> Solution:
    """TAO's own verdict is ignored. If it stops short of our measure, it starts again from there."""
    require_no_state_bounds(problem.model, method)
    settings, controls = problem.settings, problem.controls
    limit = int(settings.petsc.get("tao_max_it") or settings.max_iterations or _MAX_ITERATIONS)
    control = controls.project(problem.unconstrained_control(problem.green(start.misfits) + problem.adjoint_lift))
    objective = Objective(problem, control, scaled)
    options = (_OPTIONS if scaled else _UNSCALED_OPTIONS)[method]
    iterations = 0
    for restart in range(_MAX_RESTARTS + 1):
        residual = optimality_residual(problem, control, problem.unconstrained_control(objective.adjoint))
        if residual <= settings.optimality_tolerance:
            duals = Duals(objective.misfits, np.zeros_like(objective.misfits))
            return Solution(control, problem.state(control), objective.adjoint, duals, iterations, residual)
        if iterations >= limit or restart == _MAX_RESTARTS:
            break
        control, spent = _minimize(problem, objective, control, method, options, limit - iterations)
        iterations += spent
        objective.centre_on(control)
    raise NotConverged(method, iterations, residual, 'Raise solver.max_iterations, or use method = "pdas".')


def _minimize(
    problem: Discretization, objective: Objective, control: np.ndarray, method: str, options: PetscOptions, limit: int
) -> tuple[np.ndarray, int]:
    controls = problem.controls
    x = objective.vector(control)
    iterations, least, improved_at = -1, np.inf, 0

    def stop_on_our_measure(tao: PETSc.TAO) -> None:
        nonlocal iterations, least, improved_at
        iterations, value = tao.getIterationNumber(), tao.getObjectiveValue()
        if value < least:
            least, improved_at = value, iterations
        if objective.residual(tao.getSolution()) <= problem.settings.optimality_tolerance:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)
        elif iterations - improved_at >= _PATIENCE:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)
        elif iterations >= limit:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_MAXITS)

    tao = PETSc.TAO().create(comm=problem.comm)
    tao.setType(method)
    tao.setSolution(x)
    tao.setObjectiveGradient(objective.value_and_gradient, x.duplicate())
    tao.setVariableBounds((objective.vector(controls.lower), objective.vector(controls.upper)))
    hessian = PETSc.Mat().createPython((x.getSizes(),) * 2, objective, comm=problem.comm)
    hessian.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    hessian.setUp()
    tao.setHessian(lambda *_: None, hessian)
    tao.setConvergenceTest(stop_on_our_measure)
    tao.setTolerances(gatol=0, grtol=0, gttol=0)
    tao.setMaximumIterations(limit)
    from_user = {key: value for key, value in problem.settings.petsc.items() if key.startswith("tao_")}
    try:
        with petsc_options(tao, options, from_user):
            tao.setFromOptions()
            tao.solve()
    except PETSc.Error as error:
        if isinstance(error.__cause__, PointwiseError | KeyboardInterrupt):
            raise error.__cause__ from None
        raise NotConverged(method, max(iterations, 0), np.nan, 'PETSc raised an error; use method = "pdas".') from error
    finally:
        tao.destroy()
    return controls.project(x.array_r / objective.scaling), max(iterations, 1)
