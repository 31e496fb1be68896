"""The optimum with actuators: their responses on this mesh, and the small program for the amplitudes."""

from dataclasses import dataclass

import numpy as np

from ..discrete.actuators import ActuatorControl
from ..discrete.discretization import Discretization
from ..errors import InputError, warn
from ..progress import report
from .feasibility import Obstruction
from .program import Infeasible, Optimum, Program, Unbounded, solve_program
from .solution import Duals, Solution

_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class ActuatedSolution(Solution):
    program: Program
    optimum: Optimum


def solve_actuated(discrete: Discretization, method: str) -> Solution:
    sites, nothing = discrete.sites, np.empty(0)
    if not discrete.model.actuators:
        state = discrete.state(nothing)
        duals = Duals(sites.weights * (discrete.values(state, nothing) - sites.targets), np.zeros(len(sites)))
        return Solution(nothing, state, discrete.adjoint(duals.strengths, state), duals, 0, 0.0)
    program = small_program(discrete)
    optimum = _optimum(discrete, program, method)
    amplitudes, state = optimum.amplitudes, discrete.state(optimum.amplitudes)
    misfits = sites.weights * (program.offset + program.response @ amplitudes - sites.targets)
    duals = Duals(misfits, optimum.multipliers)
    adjoint = discrete.adjoint(duals.strengths, state)
    residual = _stationarity(program, optimum, duals)
    return ActuatedSolution(amplitudes, state, adjoint, duals, optimum.iterations, residual, program, optimum)


def small_program(discrete: Discretization) -> Program:
    controls, sites = actuators_of(discrete), discrete.sites
    if "responses" not in discrete.shared:
        discrete.shared["responses"] = _responses(discrete)
    response, field_hessian, field_gradient = discrete.shared["responses"]
    return Program(
        response,
        discrete.uncontrolled_state,
        sites.weights,
        sites.targets,
        sites.lower,
        sites.upper,
        field_hessian + discrete.regularization * np.eye(len(field_gradient)),
        field_gradient + controls.prices,
        controls.lower,
        controls.upper,
    )


def actuators_of(discrete: Discretization) -> ActuatorControl:
    assert isinstance(discrete.controls, ActuatorControl)
    return discrete.controls


def named(discrete: Discretization, numbers: np.ndarray | tuple[int, ...]) -> str:
    names = [repr(discrete.model.actuator_names[number]) for number in numbers]
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)


def warn_if_undetermined(discrete: Discretization, solution: Solution, bars: np.ndarray) -> None:
    if isinstance(solution, ActuatedSolution) and (numbers := solution.optimum.undetermined):
        warn(
            f"the amplitudes of {named(discrete, numbers)} are not unique: others give the same cost. These are "
            "the ones of least norm. Add sensors or targets that tell them apart, or a control.regularization."
        )
    elif len(loose := np.flatnonzero(bars > 0.5 * (np.abs(solution.control).max() or np.inf))):
        warn(
            f"the sensors hardly determine the amplitudes of {named(discrete, loose)}: their error bars are as large "
            "as the amplitudes. Add sensors, bounds or a control.regularization, or ask for a tighter accuracy."
        )


def _responses(discrete: Discretization) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sites' response to each amplitude, and the field targets' Hessian and gradient at 0."""
    controls, fields, solve = actuators_of(discrete), discrete.field_targets, discrete.linear.solve
    response, count = controls.direct.copy(), len(controls.weights)
    hessian, gradient = np.zeros((count, count)), np.zeros(count)
    if not fields and len(response) < count:
        for site, unit in enumerate(np.eye(len(response))):
            report(f"response of site {site + 1} of {len(response)}")
            response[site] += controls.sample(discrete.green(unit))
        return response, hessian, gradient
    for number in range(count):
        report(f"response to actuator {number + 1} of {count}")
        state = solve(load := controls.unit_load(number))
        response[:, number] += discrete.observer(state, load)
        if fields:
            hessian[number] = controls.sample(solve(fields.curvature(state)))
    if fields:
        gradient = controls.sample(solve(fields.adjoint_load(discrete.state(np.zeros(count)))))
    return response, (hessian + hessian.T) / 2, gradient


def _optimum(discrete: Discretization, program: Program, method: str) -> Optimum:
    try:
        if method == "pdas":
            return solve_program(program)
        from .tao_program import solve_with_tao

        return solve_with_tao(program, discrete.settings.overridden({"method": method}))
    except Infeasible as proof:
        raise Obstruction(proof.multipliers, proof.violation, proof.bound_multipliers) from None
    except Unbounded as ray:
        moves = [
            f"{named(discrete, numbers)} {'goes' if len(numbers) == 1 else 'go'} {way}"
            for sign, way in ((1, "up"), (-1, "down"))
            if len(numbers := np.flatnonzero(sign * ray.direction > 1e-6))
        ]
        raise InputError(
            f"the cost has no minimum: it falls without end as {' and '.join(moves)}. Give these actuators a "
            "lower or upper bound, check the sign of their price, or set control.regularization above 0."
        ) from None


def _stationarity(program: Program, optimum: Optimum, duals: Duals) -> float:
    """The Lagrangian's gradient, against the terms that it is the sum of."""
    amplitudes, response = optimum.amplitudes, program.response
    gradient = duals.strengths @ response + program.hessian @ amplitudes + program.gradient + optimum.bound_multipliers
    strengths = program.weights * (abs(program.offset) + abs(program.targets)) + abs(duals.strengths)
    terms = strengths @ abs(response) + abs(program.hessian) @ abs(amplitudes) + abs(program.gradient)
    return float(np.linalg.norm(gradient) / (np.linalg.norm(terms) or 1.0))
