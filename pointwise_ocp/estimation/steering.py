"""How the optimum moves with the next degree, from one more solve of the level's own small problem.

The next degree is evaluated once, at the level's duals. What it changes is added to the level's problem as a
constant, and that is solved again: a Newton step for the next degree, with this level's Hessian and exact bounds.
"""

from dataclasses import dataclass

import numpy as np

from ..discrete.discretization import Discretization
from ..errors import ConvergenceError, InputError
from ..solvers import Solution, solve_discrete
from .next_degree import Corrected, NextDegree
from .products import Products


@dataclass(frozen=True, eq=False)
class Evidence:
    """A level's solution, and what the next degree makes of its control."""

    discrete: Discretization
    solution: Solution
    values: np.ndarray
    check: NextDegree
    control: np.ndarray
    """At the nodes of the next degree."""
    state: Corrected
    adjoint: Corrected
    real_values: np.ndarray
    real_cost: float
    products: Products

    @classmethod
    def of(cls, discrete: Discretization, solution: Solution, check: NextDegree) -> "Evidence":
        fine, values = check.fine, discrete.values(solution.state, solution.control)
        unconstrained = check.embedding @ solution.adjoint / -(discrete.regularization or 1.0)
        control = discrete.controls.carried_to(fine.controls, solution.control, unconstrained)
        state = check.state(solution.state, control)
        real = fine.values(state.field, control) + check.remainder(state)
        cost = fine.cost(state.field, control, real, discrete.regularization)
        adjoint = check.green(solution.adjoint, solution.duals.strengths, state.field)
        return cls(
            discrete,
            solution,
            values,
            check,
            control,
            state,
            adjoint,
            real,
            cost,
            Products(discrete, check, solution.state, state),
        )


@dataclass(frozen=True, eq=False)
class Steering:
    values: np.ndarray
    """The sites' values at the next degree's optimum."""
    cost: float
    shape: np.ndarray
    """Over the cells: where the control's own error arises, up to a factor."""
    amplitudes: np.ndarray
    """Their change."""
    gradient: np.ndarray
    """What the next degree adds to the cost's gradient in the amplitudes."""


def steering(evidence: Evidence) -> Steering:
    if evidence.discrete.model.is_distributed:
        return _of_distributed(evidence)
    if evidence.discrete.model.actuators:
        return _of_actuators(evidence)
    return Steering(evidence.real_values, evidence.real_cost, 0 * evidence.products.state_errors, *np.empty((2, 0)))


def _of_distributed(evidence: Evidence) -> Steering:
    discrete, solution, check = evidence.discrete, evidence.solution, evidence.check
    coarse, fine, regularization = discrete.controls, check.fine.controls, discrete.regularization
    better = fine.project(fine.sample(evidence.adjoint.field / -regularization))
    change = better - evidence.control
    values = evidence.real_values + check.response_at_sites(change)

    own = coarse.project(discrete.unconstrained_control(solution.adjoint))
    shift, gain = values - discrete.uncontrolled_state - discrete.response(own), fine.inner(better, better)
    try:
        view = discrete.seen_from_the_sites(shift, optimality_tolerance=1e-13, max_iterations=None)
        moved = solve_discrete(view, solution.duals, "pdas").control
        values, gain = view.uncontrolled_state + view.response(moved), gain + coarse.inner(moved - own, moved + own)
    except (InputError, ConvergenceError):
        pass  # the bounds are barely met, so the control cannot make up for the shift
    cost = discrete.sites.tracking_cost(discrete.model.observations, values) + regularization / 2 * gain
    return Steering(values, cost, fine.cell_means(change**2) * discrete.volumes, *np.empty((2, 0)))


def _of_actuators(evidence: Evidence) -> Steering:
    from ..solvers.actuated import ActuatedSolution, actuators_of
    from .shifted_program import change_of_optimum, gradient_change

    discrete, solution, check = evidence.discrete, evidence.solution, evidence.check
    assert isinstance(solution, ActuatedSolution)
    program, amplitudes, coarse, real = solution.program, solution.control, actuators_of(discrete), evidence.real_values
    gradient = gradient_change(discrete, check, solution.duals.strengths, solution.adjoint, evidence.adjoint.field)
    change = change_of_optimum(discrete, solution, real, gradient)
    if np.isinf(change).any():
        return Steering(real, evidence.real_cost, 0 * evidence.products.state_errors, change, gradient)
    moved, slope = program.response @ change, program.slope_at(amplitudes + change / 2) + gradient
    cost = evidence.real_cost + (program.weights * moved) @ (real - program.targets + moved / 2) + slope @ change
    response = check.response(discrete.linear.solve(coarse.load(change)), change)
    shape = evidence.products.norms(response.gap) * evidence.products.norms(evidence.adjoint.gap)
    if discrete.field_targets:
        reach = np.abs(response.field[check.fine.space.cell_nodes[: len(shape)]]).mean(axis=1)
        shape += reach * evidence.products.unbalanced(evidence.adjoint)
    return Steering(real + moved, float(cost), shape, change, gradient)
