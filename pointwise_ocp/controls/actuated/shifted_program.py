"""The actuators' program again, with what the next degree changes in the sites and in the cost's gradient."""

from dataclasses import replace

import numpy as np

from ...discrete.discretization import Discretization
from ...errors import ConvergenceError, InputError
from ...estimation.next_degree import NextDegree
from ...solvers.least_squares import without
from ...solvers.program import solve_program
from .solving import ActuatedSolution, actuators_of


def gradient_change(
    discrete: Discretization, check: NextDegree, strengths: np.ndarray, adjoint: np.ndarray, better: np.ndarray
) -> np.ndarray:
    """From the adjoints of both degrees for these strengths."""
    coarse, fine = actuators_of(discrete), actuators_of(check.fine)
    change = fine.sample(better) - coarse.sample(adjoint)
    direct = check.fine.observer.direct - discrete.observer.direct
    return without_slope_along(discrete, change, coarse.redundancies()) + strengths @ direct


def without_slope_along(discrete: Discretization, gradients: np.ndarray, *combinations: np.ndarray) -> np.ndarray:
    units = amplitude_units(discrete)
    return without(gradients, np.hstack(combinations) / units[:, None] ** 2, units)


def amplitude_units(discrete: Discretization) -> np.ndarray:
    """The amplitudes that put in about one unit of power each."""
    sizes = actuators_of(discrete).sizes
    return 1 / np.where(sizes > 0, sizes, 1)


def change_of_optimum(
    discrete: Discretization, solution: ActuatedSolution, values: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """If the sites really have these values, and the gradient is greater by this. Ties stay ties."""
    program, amplitudes = solution.program, solution.control
    gradient = without_slope_along(discrete, gradient, solution.optimum.ties, solution.unfelt)
    shifted = replace(program, offset=values - program.response @ amplitudes, prices=program.prices + gradient)
    try:
        if solution.optimum.undetermined and discrete.settings.method != "pdas":
            amplitudes = solve_program(program).amplitudes  # TAO's optimum is not the least
        return solve_program(shifted).amplitudes - amplitudes
    except (InputError, ConvergenceError):
        # The bounds are barely met, or the cost is barely bounded, so the amplitudes may be anywhere.
        return np.full(len(amplitudes), np.inf)
