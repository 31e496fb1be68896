"""Combinations of amplitudes that the sensors feel only through the mesh's error, such as that of mirrored sources.

The program would choose among them by that error. Their response is taken out of it, so that the prices, the
regularization or the least norm choose, as they do in the exact problem.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space, svd

from ...discrete.discretization import Discretization
from ...errors import ConvergenceError, InputError
from ...estimation.next_degree import NextDegree
from ...solvers import Solution
from .shifted_program import amplitude_units, without_slope_along
from .solving import ActuatedSolution, actuated_solution, actuators_of, optimum_of

# A response or a multiplier may be all error if it is no more than this many times its change with the next degree.
_DOUBT = 1.5
# What is left where the terms cancel to under this share can have the same error in both degrees by chance.
_WEAK, _DOUBT_IF_WEAK = 1e-2, 4.0
# If λ outweighs that error and the amplitudes move by less than this share, they were determined after all.
_NOTABLE = 0.05
# A response that nothing cancels is unfelt only under this share of what its power would do in the open.
_HIDDEN = 1e-4
_CORRECTIONS = 3


def without_unfelt(discrete: Discretization, solution: Solution, check: NextDegree) -> Solution:
    assert isinstance(solution, ActuatedSolution)
    if (settled := _settled(discrete, solution, check)).refusal:
        raise settled.refusal
    return settled


def _settled(discrete: Discretization, solution: ActuatedSolution, check: NextDegree) -> ActuatedSolution:
    program, units = solution.program, amplitude_units(discrete)
    is_held = program.face(_firm_multipliers(discrete, solution, check)).held != 0
    is_firm, is_read = is_held[: len(units)], is_held | (program.least_squares.weights > 0)
    is_read[: len(units)] = False
    free, prices = np.diag(units)[:, ~is_firm], actuators_of(discrete).prices
    # A combination is a tie only if it is free of charge, so those are looked at first.
    spaces = [free @ null_space((prices @ free)[None]), free] if (prices @ free).any() else [free]
    for space in spaces:
        unfelt, errors = _unfelt(discrete, solution, check, is_read, space)
        if unfelt.size:
            break
    else:
        return solution

    response, rows = program.response.copy(), is_read[program.sites]
    response[rows] = without_slope_along(discrete, response[rows], unfelt)
    blind = replace(program, response=response, prices=prices)
    try:
        optimum = solution.optimum
        for correction in range(_CORRECTIONS):
            # So that the sites have the same values in both programs, and their bounds hold.
            taken_out = (program.response - response) @ optimum.amplitudes * (correction > 0)
            blind = replace(blind, offset=program.offset + taken_out)
            optimum = optimum_of(discrete, blind, discrete.settings.method)
    except (InputError, ConvergenceError):
        return solution  # the optimum rests on that error, which the bars will show
    move, size = (np.abs(each / units).max() for each in (optimum.amplitudes - solution.control, optimum.amplitudes))
    curvatures = program.weights @ (program.response @ unfelt) ** 2 / (unfelt**2).sum(axis=0)
    if not optimum.undetermined and move <= _NOTABLE * size and curvatures.max() <= program.regularization:
        return solution
    return replace(actuated_solution(discrete, blind, optimum), unfelt=unfelt, unfelt_errors=errors)


def _firm_multipliers(discrete: Discretization, solution: ActuatedSolution, check: NextDegree) -> np.ndarray:
    """For each row of the program; 0 where one may be all error. The least against its terms are looked at first."""
    program, strengths = solution.program, solution.duals.strengths
    face = program.face(multipliers := program.multipliers_of(solution.optimum))
    held, releases = face.basis[face.is_held], face.directions @ face.releases
    terms = (np.abs(strengths) @ np.abs(program.response) + np.abs(program.prices)) @ np.abs(releases)
    shares = np.divide(np.abs(multipliers[held]), terms, out=np.ones(len(held)), where=terms > 0)
    for number in np.argsort(shares)[: np.count_nonzero(shares < _WEAK)]:
        changes = strengths * _change(discrete, solution, check, releases[:, number])
        if abs(multipliers[held[number]]) > _DOUBT_IF_WEAK * max(abs(changes.sum()), np.linalg.norm(changes)):
            break
        multipliers[held[number]] = 0
    return multipliers


def _unfelt(
    discrete: Discretization, solution: ActuatedSolution, check: NextDegree, is_read: np.ndarray, space: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Among the columns' combinations, from the one that the rows feel least. Also the changes in their responses."""
    program, problem = solution.program, solution.program.least_squares
    rows = problem.rows[is_read]
    norms = np.linalg.norm(rows * amplitude_units(discrete), axis=1)
    norms[norms == 0] = 1
    unfelt, errors = [solution.unfelt], [solution.unfelt_errors]
    if rows.size and space.size:
        _, sizes, right = svd(rows @ space / norms[:, None], full_matrices=False, lapack_driver="gesvd")
        # Those under the precision are ties to the program itself.
        for number in reversed(np.flatnonzero(sizes > problem.precision)):
            combination = space @ right[number]
            change = _change(discrete, solution, check, combination)[is_read[program.sites]]
            is_weak = sizes[number] <= _WEAK * np.linalg.norm(np.abs(rows) @ np.abs(combination) / norms)
            if sizes[number] > (_DOUBT_IF_WEAK if is_weak else _DOUBT) * np.linalg.norm(change / norms[: len(change)]):
                break
            if not is_weak and _is_coarse(discrete, combination, change, is_read[program.sites]):
                break
            unfelt.append(combination[:, None])
            errors.append(np.zeros((len(program.offset), 1)))
            errors[-1][is_read[program.sites], 0] = change
    return np.hstack(unfelt), np.hstack(errors)


def _is_coarse(discrete: Discretization, combination: np.ndarray, change: np.ndarray, is_read: np.ndarray) -> bool:
    """Whether the error in a response could hide a real one, such as the edge of a plume that is not resolved yet."""
    power = np.abs(combination / amplitude_units(discrete)).max()
    of_a_power = discrete.per_state[is_read] / discrete.conductance
    return bool((np.abs(change) > _HIDDEN * power * of_a_power).any())


def _change(
    discrete: Discretization, solution: ActuatedSolution, check: NextDegree, amplitudes: np.ndarray
) -> np.ndarray:
    """What the next degree adds to the sites' response to these amplitudes."""
    fine = check.fine
    response = check.response(discrete.response_field(amplitudes), amplitudes)
    at_sites = fine.observer(response.field, response.load) + check.remainder(response)
    return at_sites + fine.observer.direct @ amplitudes - solution.program.response @ amplitudes
