"""Actuators: a small program for their amplitudes, whose bars follow from its sensitivity."""

import numpy as np

from ...discrete.discretization import Discretization
from ...estimation.estimator import Bars
from ...estimation.next_degree import NextDegree
from ...estimation.steering import Evidence, Sensitive, Steering
from ...solvers import Duals, Solution
from ..linearised import Linearised
from ..optimiser import Optimiser, Trial
from .amplitudes import Sensitivity
from .linearised import LinearisedAmplitudes
from .shifted_program import change_of_optimum, gradient_change
from .solving import ActuatedSolution, small_program, solve_actuated, try_actuated
from .undetermined import warn_if_undetermined
from .unfelt import without_unfelt


class Actuated(Optimiser):
    def __init__(self) -> None:
        self._warned_of: set[str] = set()

    def solve(self, discrete: Discretization, start: Duals, method: str) -> Solution:
        return solve_actuated(discrete, method)

    def trial(self, discrete: Discretization, duals: Duals, bar: float, is_near: bool = True) -> Trial:
        return try_actuated(discrete, discrete.settings.method)

    def telling_regularization(self, discrete: Discretization) -> float:
        program = small_program(discrete.with_regularization(0.0))
        return float(program.weights @ (program.response**2).sum(axis=1) + np.trace(program.hessian)) or 1.0

    def settled(self, discrete: Discretization, solution: Solution, check: NextDegree) -> Solution:
        return without_unfelt(discrete, solution, check)

    def steering(self, evidence: Evidence) -> Steering:
        discrete, solution, check = evidence.discrete, evidence.solution, evidence.check
        assert isinstance(solution, ActuatedSolution)
        program, amplitudes, real = solution.program, solution.control, evidence.real_values
        gradient = gradient_change(discrete, check, solution.duals.strengths, solution.adjoint, evidence.adjoint.field)
        change = change_of_optimum(discrete, solution, real, gradient)
        if np.isinf(change).any():
            return Steering(real, evidence.real_cost, 0 * evidence.products.state_errors, change, gradient)
        moved, slope = program.response @ change, program.slope_at(amplitudes + change / 2) + gradient
        cost = evidence.real_cost + (program.weights * moved) @ (real - program.targets + moved / 2) + slope @ change
        response = check.response(discrete.response_field(change), change)
        shape = evidence.products.norms(response.gap) * evidence.products.norms(evidence.adjoint.gap)
        if discrete.field_targets:
            reach = np.abs(response.field[check.fine.space.cell_nodes[: len(shape)]]).mean(axis=1)
            shape += reach * evidence.products.unbalanced(evidence.adjoint)
        return Steering(real + moved, float(cost), shape, change, gradient)

    def sensitivity(self, evidence: Evidence, units: np.ndarray) -> Sensitive | None:
        assert isinstance(evidence.solution, ActuatedSolution)
        return Sensitivity(evidence.discrete, evidence.solution, units)

    def linearised(self, discrete: Discretization, solution: Solution) -> Linearised:
        assert isinstance(solution, ActuatedSolution)
        return LinearisedAmplitudes(discrete, solution)

    def warn(self, discrete: Discretization, solution: Solution, bars: Bars, is_last: bool) -> None:
        warn_if_undetermined(discrete, solution, bars, is_last, self._warned_of)
