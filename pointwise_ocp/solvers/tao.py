"""PETSc TAO's bound-constrained methods on the reduced functional."""

import numpy as np
from firedrake.petsc import PETSc

from ..discrete.discretization import Discretization
from ..discrete.linear import petsc_options
from ..errors import InputError, PointwiseError
from ..model.model import Model
from ..model.settings import PetscOptions
from ..parallel import anywhere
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

    def __init__(self, discrete: Discretization, control: np.ndarray, scaled: bool = True) -> None:
        self._discrete = discrete
        self._weights = discrete.controls.weights
        self.scaling = np.sqrt(self._weights) if scaled else np.ones_like(self._weights)
        self._lift = -discrete.unconstrained_control(discrete.adjoint_lift)
        self.centre_on(control)

    def centre_on(self, control: np.ndarray) -> None:
        discrete, sites = self._discrete, self._discrete.sites
        self._centre = control
        self.misfits = sites.weights * (discrete.uncontrolled_state - sites.targets + discrete.response(control))
        self.adjoint = discrete.green(self.misfits) + discrete.adjoint_lift
        self._centre_gradient = control - discrete.unconstrained_control(self.adjoint)
        self._latest = np.zeros_like(control), np.zeros(len(sites)), self._centre_gradient

    def vector(self, control: np.ndarray) -> PETSc.Vec:
        values = np.clip(self.scaling * control, PETSc.NINFINITY, PETSc.INFINITY)
        return PETSc.Vec().createWithArray(values, size=(len(values), None), comm=self._discrete.comm)

    def value_and_gradient(self, tao: PETSc.TAO | None, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        discrete = self._discrete
        step, change, l2_gradient = self._evaluate(x)
        gradient.array[:] = self._weights * l2_gradient / self.scaling
        tracking = float(change @ (self.misfits + discrete.sites.weights * change / 2))
        return tracking / discrete.regularization + discrete.controls.inner(step, self._centre + step / 2 + self._lift)

    def mult(self, matrix: PETSc.Mat | None, x: PETSc.Vec, image: PETSc.Vec) -> None:
        """The Hessian's action, under the name that PETSc's Python matrices call."""
        image.array[:] = self._weights * self._effects(x.array_r / self.scaling)[1] / self.scaling

    def residual(self, x: PETSc.Vec) -> float:
        step, _, l2_gradient = self._evaluate(x)
        control = self._centre + step
        return optimality_residual(self._discrete, control, control - l2_gradient)

    def _evaluate(self, x: PETSc.Vec) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The step from the centre, its change of the state at the sites, and the L² gradient."""
        step = (x.array_r - self.scaling * self._centre) / self.scaling
        if anywhere(self._discrete.comm, step != self._latest[0]):
            change, gradient_change = self._effects(step)
            self._latest = step, change, self._centre_gradient + gradient_change
        return self._latest

    def _effects(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a step adds to the state at the sites and to the L² gradient."""
        discrete = self._discrete
        change = discrete.response(step)
        return change, step - discrete.unconstrained_control(discrete.green(discrete.sites.weights * change))


def solve_tao(discrete: Discretization, start: Duals, method: str, scaled: bool = True) -> Solution:
    """TAO's own verdict is ignored. If it stops short of our measure, it starts again from there."""
    require_no_state_bounds(discrete.model, method)
    settings, controls = discrete.settings, discrete.controls
    limit = int(settings.petsc.get("tao_max_it") or settings.max_iterations or _MAX_ITERATIONS)
    control = controls.project(discrete.unconstrained_control(discrete.green(start.misfits) + discrete.adjoint_lift))
    objective = Objective(discrete, control, scaled)
    options = (_OPTIONS if scaled else _UNSCALED_OPTIONS)[method]
    iterations = 0
    for restart in range(_MAX_RESTARTS + 1):
        residual = optimality_residual(discrete, control, discrete.unconstrained_control(objective.adjoint))
        if residual <= settings.optimality_tolerance:
            duals = Duals(objective.misfits, np.zeros_like(objective.misfits))
            return Solution(control, discrete.state(control), objective.adjoint, duals, iterations, residual)
        if iterations >= limit or restart == _MAX_RESTARTS:
            break
        control, spent = _minimize(discrete, objective, control, method, options, limit - iterations)
        iterations += spent
        objective.centre_on(control)
    raise NotConverged(method, iterations, residual, 'Raise solver.max_iterations, or use method = "pdas".')


def _minimize(
    discrete: Discretization, objective: Objective, control: np.ndarray, method: str, options: PetscOptions, limit: int
) -> tuple[np.ndarray, int]:
    controls = discrete.controls
    x = objective.vector(control)
    iterations, least, improved_at = -1, np.inf, 0

    def stop_on_our_measure(tao: PETSc.TAO) -> None:
        nonlocal iterations, least, improved_at
        iterations, value = tao.getIterationNumber(), tao.getObjectiveValue()
        if value < least:
            least, improved_at = value, iterations
        if objective.residual(tao.getSolution()) <= discrete.settings.optimality_tolerance:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)
        elif iterations - improved_at >= _PATIENCE:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)
        elif iterations >= limit:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_MAXITS)

    tao = PETSc.TAO().create(comm=discrete.comm)
    tao.setType(method)
    tao.setSolution(x)
    tao.setObjectiveGradient(objective.value_and_gradient, x.duplicate())
    tao.setVariableBounds((objective.vector(controls.lower), objective.vector(controls.upper)))
    hessian = PETSc.Mat().createPython((x.getSizes(),) * 2, objective, comm=discrete.comm)
    hessian.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    hessian.setUp()
    tao.setHessian(lambda *_: None, hessian)
    tao.setConvergenceTest(stop_on_our_measure)
    tao.setTolerances(gatol=0, grtol=0, gttol=0)
    tao.setMaximumIterations(limit)
    from_user = {key: value for key, value in discrete.settings.petsc.items() if key.startswith("tao_")}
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
