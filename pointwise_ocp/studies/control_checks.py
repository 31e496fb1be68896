"""What `verify` compares for each kind of control: TAO's objective, PDAS's responses, and optimality."""

import numpy as np

from ..controls.actuated.solving import ActuatedSolution, actuators_of, small_program
from ..discrete.discretization import Discretization
from ..solvers import Solution
from ..solvers.green import Green, green_functions
from ..solvers.tao import Objective
from ..solvers.tao_driver import Quadratic
from ..solvers.tao_program import ProgramObjective
from .magnitudes import Magnitudes
from .taping import TapedProblem

# What rounding and iterative solves may leave in a site's value, against its magnitude. TAO stops earlier.
ROUNDING = 1e-10


class _Checks:
    def __init__(self, taped: TapedProblem, sizes: Magnitudes) -> None:
        self._taped, self._sizes = taped, sizes


class FunctionChecks(_Checks):
    def objective(self, discrete: Discretization, centre: np.ndarray) -> Quadratic:
        return Objective(discrete, centre)

    def response(self, discrete: Discretization, control: np.ndarray) -> tuple[np.ndarray, Green | None]:
        """At the sites; and the Green's functions, if PDAS uses them."""
        return (green := green_functions(discrete)).response(control), green

    def imbalance(self, discrete: Discretization, solution: Solution, limit: float, gradient_size: float) -> float:
        """Wherever pyadjoint's gradient of the Lagrangian is not 0, a bound must stop the control."""
        controls, taped = discrete.controls, self._taped
        regularization, control = discrete.regularization, solution.control
        theirs = taped.controls.of(controls, control)
        derivative = taped.functional(theirs, solution.duals.multipliers).derivative()
        pull = taped.controls.gradient(controls, derivative) - regularization * taped.controls.values(controls, theirs)
        gradient, margin = pull + regularization * control, ROUNDING * np.abs(control)
        is_stopped = np.where(gradient > 0, control <= controls.lower + margin, control >= controls.upper - margin)

        def norm(values: np.ndarray) -> float:
            return controls.norm(self._sizes.control * values)

        error = max(norm(gradient * ~is_stopped), norm(controls.sample(solution.adjoint) - pull))
        return error / (norm(pull) + norm(regularization * control) + ROUNDING / limit * gradient_size or 1.0)


class AmplitudeChecks(_Checks):
    def objective(self, discrete: Discretization, centre: np.ndarray) -> Quadratic:
        objective = ProgramObjective(small_program(discrete), discrete.settings.optimality_tolerance)
        objective.centre_on(centre)
        return objective

    def response(self, discrete: Discretization, control: np.ndarray) -> tuple[np.ndarray, Green | None]:
        return small_program(discrete).response @ control, None

    def imbalance(self, discrete: Discretization, solution: Solution, limit: float, gradient_size: float) -> float:
        """The worst of Karush, Kuhn and Tucker's conditions against its own terms. Rounding counts as `limit` at most.

        A heavy sensor's force, weight × misfit, is mostly rounding, and would hide any price. So the result must name
        the forces. They are checked to be those of its misfits, and then to balance the prices and the
        regularization. Such forces exist only at an optimum, whoever found them.
        """
        assert isinstance(solution, ActuatedSolution)
        taped, sizes, duals = self._taped, self._sizes, solution.duals
        sites, controls, amplitudes = discrete.sites, actuators_of(discrete), solution.control
        values, _ = taped.values_and_cost(taped.controls.of(controls, amplitudes))
        misfits, is_tracked = duals.strengths - duals.multipliers, sites.weights > 0
        of_misfits = np.where(
            is_tracked,
            np.abs(misfits / np.where(is_tracked, sites.weights, 1) - (values - sites.targets)) / sizes.sites,
            misfits != 0,
        )

        lagrangian = taped.lagrangian(taped.controls.of(controls, amplitudes), duals.strengths)
        gradient = taped.controls.gradient(controls, lagrangian.derivative())
        # The readings' pull on an amplitude, if none of them cancelled.
        pulls = np.abs(duals.strengths) @ sizes.sites
        pulls += discrete.field_targets.measure * sizes.state**2
        noise = ROUNDING if discrete.settings.method == "pdas" else limit / 10
        terms = (
            np.abs(controls.prices) + discrete.regularization * sizes.control + noise / limit * pulls / sizes.control
        )
        if solution.unfelt.size:
            # Along these, the slope is the mesh's error, and was rightly passed over.
            terms = terms + _slope_of_errors(solution, controls.sizes) / limit
        is_stopped = np.where(gradient > 0, amplitudes <= controls.lower, amplitudes >= controls.upper)
        of_gradient = np.abs(gradient * ~is_stopped) / np.where(terms > 0, terms, 1)
        outside = np.maximum(controls.lower - amplitudes, amplitudes - controls.upper) / sizes.control
        return float(np.r_[of_misfits, of_gradient, outside].max())


def checks_for(discrete: Discretization, taped: TapedProblem, sizes: Magnitudes) -> FunctionChecks | AmplitudeChecks:
    return (FunctionChecks if discrete.model.control.follows_adjoint else AmplitudeChecks)(taped, sizes)


def _slope_of_errors(solution: ActuatedSolution, powers: np.ndarray) -> np.ndarray:
    """In each amplitude, by a wide margin."""
    along = np.abs(solution.duals.strengths) @ np.abs(solution.unfelt_errors)
    return 10 * np.abs(solution.unfelt) @ along * powers**2
