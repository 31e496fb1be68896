"""PETSc TAO's bound-constrained methods on the reduced functional."""

import numpy as np
from firedrake.petsc import PETSc

from ..discrete.discretization import Discretization
from ..errors import InputError, warn
from ..model.model import Model
from ..model.settings import PetscOptions, Settings
from ..parallel import anywhere
from .solution import Duals, Solution, optimality_residual
from .tao_driver import Quadratic, iteration_limit, minimise, tao_options

_OPTIONS: dict[str, PetscOptions] = {
    # The Hessian is the identity plus a low rank. TAO's diagonal guess at it costs many times the iterations.
    "blmvm": {"tao_blmvm_mat_lmvm_scale_type": "none"},
    "tron": {"tao_subset_type": "matrixfree", "tao_tron_pc_type": "none", "pc_type": "none"},
    "bntr": {"tao_bnk_pc_type": "none"},
}
# Without the scaling the identity is a poor guess, and BLMVM does best with a fitted multiple of it.
_UNSCALED_OPTIONS = _OPTIONS | {"blmvm": {"tao_blmvm_mat_lmvm_scale_type": "scalar"}}


def check_method(model: Model, settings: Settings) -> None:
    require_no_state_bounds(model, settings.method)
    iteration_limit(settings)
    if settings.method == "pdas" and (unused := tao_options(settings)):
        warn(f'solver.petsc: nothing used {", ".join(unused)}, since the method is "pdas" and not one of TAO\'s.')


def require_no_state_bounds(model: Model, method: str) -> None:
    if method != "pdas" and (aimed := [each for each in model.sites.extremes.values() if each.has_aim]):
        raise InputError(
            f"solver.method: TAO's {method} cannot take {aimed[0].described}, since a {aimed[0].kind} is sought by "
            'bounds on the state. Use PDAS: method = "pdas".'
        )
    if method != "pdas" and model.time and len(model.time.schedules.rated):
        raise InputError(f"solver.method: TAO's {method} cannot take an actuator's rate. Use PDAS: method = \"pdas\".")
    if method != "pdas" and model.sites.has_bounds:
        what = "bounds on the state" if model.budget is None else "a budget, or bounds on the state"
        raise InputError(f'solver.method: TAO\'s {method} cannot take {what}. Use PDAS: method = "pdas".')


class Objective(Quadratic):
    """(J(u) + (p_g, u)) / λ. With scaling = √weights TAO's Euclidean product is the L² one, and the bounds a box."""

    def __init__(self, discrete: Discretization, control: np.ndarray, scaled: bool = True) -> None:
        self._discrete, controls = discrete, discrete.controls
        self.comm, self.lower, self.upper, self._weights = (
            discrete.comm,
            controls.lower,
            controls.upper,
            controls.weights,
        )
        self.scaling = np.sqrt(self._weights) if scaled else np.ones_like(self._weights)
        self.unit = discrete.regularization
        self._lift = -discrete.unconstrained_control(discrete.adjoint_lift)
        self.centre_on(control)

    def centre_on(self, control: np.ndarray) -> None:
        discrete, sites = self._discrete, self._discrete.sites
        self.centre = control
        self.misfits = sites.weights * (discrete.uncontrolled_state - sites.targets + discrete.response(control))
        self.adjoint = discrete.green(self.misfits) + discrete.adjoint_lift
        self._centre_gradient = control - discrete.unconstrained_control(self.adjoint)
        self._latest = np.zeros_like(control), np.zeros(len(sites)), self._centre_gradient

    def value_and_gradient(self, tao: PETSc.TAO | None, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        discrete = self._discrete
        step, change, l2_gradient = self._evaluate(x.array_r)
        gradient.array[:] = self._weights * l2_gradient / self.scaling
        tracking = float(change @ (self.misfits + discrete.sites.weights * change / 2))
        return tracking / discrete.regularization + discrete.controls.inner(step, self.centre + step / 2 + self._lift)

    def mult(self, matrix: PETSc.Mat | None, x: PETSc.Vec, image: PETSc.Vec) -> None:
        image.array[:] = self._weights * self._effects(x.array_r / self.scaling)[1] / self.scaling

    def residual(self, x: np.ndarray) -> float:
        step, _, l2_gradient = self._evaluate(x)
        control = self.centre + step
        return optimality_residual(self._discrete, control, control - l2_gradient)

    def _evaluate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The step from the centre, its change of the state at the sites, and the L² gradient."""
        step = self.step_to(x)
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
    require_no_state_bounds(discrete.model, method)
    unconstrained = discrete.unconstrained_control(discrete.green(start.misfits) + discrete.adjoint_lift)
    objective = Objective(discrete, discrete.controls.project(unconstrained), scaled)
    options = (_OPTIONS if scaled else _UNSCALED_OPTIONS)[method]
    iterations, residual = minimise(objective, method, options, discrete.settings)
    control, duals = objective.centre, Duals(objective.misfits, np.zeros_like(objective.misfits))
    return Solution(control, discrete.state(control), objective.adjoint, duals, iterations, residual)
