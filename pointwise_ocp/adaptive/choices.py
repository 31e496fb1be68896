"""What is chosen for the user: the degree, the control's space and, if the problem needs one, an accuracy."""

import math
from dataclasses import replace

import numpy as np

from ..mesh.partition import rebalance, share_of
from ..model.model import Model
from ..model.problem import Problem, with_model
from ..model.settings import ChosenAccuracy, Options, ReadingsAccuracy, Settings
from ..model.statement import DEFAULT_SPACE
from ..parallel import largest, total
from ..solvers import Duals
from ..solvers.tao import check_method
from ..timing import Stopwatch
from ..units.dimensions import STATE
from .level import Start
from .solving import solve_level

# By dimension: the fastest degree, the unknowns that the first level's check may have, and the cells that a point adds.
_BEST_DEGREE, _FIRST_UNKNOWNS, _CELLS_A_POINT = {2: 4, 3: 3}, {2: 400_000, 3: 300_000}, {2: 8, 3: 30}
_FACTORISED = 20_000
# From this share of the state's spread, an accuracy is met sooner with degree 2 on a large first mesh in 3D.
_ROUGH = 0.007
# By dimension, the accuracy as a share of the least uncertainty of a reading.
_OF_THE_NOISE = {2: 0.01, 3: 0.1}


def completed_settings(
    problem: Problem, settings: Settings | None, options: Options, degree_so_far: int | None = None
) -> Settings:
    """A run that is resumed keeps its `degree_so_far`, whatever its new accuracy would choose."""
    model, given = problem.model, (settings or Settings()).overridden(options).in_units(problem.model.units)
    check_method(model, given)
    if given.degree is None and (given.accuracy is not None or not model.fits_the_paper):
        given = replace(given, degree=degree_so_far or _degree(problem, given.accuracy))
    if not model.fits_the_paper and given.accuracy is None and given.tolerance is None:
        if len(noises := model.observations.noises):
            given = replace(given, accuracy=ChosenAccuracy(f"{noises.min() * _OF_THE_NOISE[model.dimension]:.2g}"))
        else:
            given = replace(given, accuracy=_accuracy(as_solved(problem, replace(given, accuracy=1.0)).model, given))
    if model.is_uncertain and given.accuracy is not None and not isinstance(given.accuracy, ReadingsAccuracy):
        # A cost in units of the noise is no difference of the state.
        given = replace(given, accuracy=ReadingsAccuracy(given.accuracy))
    return given.completed(model.dimension, model.domain.extent)


def as_solved(problem: Problem, settings: Settings) -> Problem:
    """A constant control would hold higher degrees back, so with them it is variational unless the user names it."""
    is_high = settings.accuracy is not None or (settings.degree or 1) > 1
    control = problem.model.control
    if not (is_high and control.finest != control.name and problem.control_space is DEFAULT_SPACE):
        return problem
    return with_model(problem, control_space=control.finest)


def _degree(problem: Problem, accuracy: float | None) -> int:
    model, dimension = problem.model, problem.model.dimension
    graded = len(model.sites.points) * model.control.follows_adjoint
    cells = len(model.domain.mesh.cells) + _CELLS_A_POINT[dimension] * graded
    order = math.inf if problem.control_space is DEFAULT_SPACE else model.control.order

    def unknowns(degree: int) -> float:
        return cells * degree**dimension / math.factorial(dimension)

    degree = int(min(order, _BEST_DEGREE[dimension]))
    # In time the solves are many, so a small mesh is factorised, which makes the fewest unknowns the fastest.
    degree += bool(model.time and dimension == 3 and unknowns(degree + 2) <= _FACTORISED)
    if dimension == 3 and unknowns(degree) > _FACTORISED and (accuracy or 0) >= _ROUGH * _stated_spread(model) > 0:
        degree = min(degree, 2)
    while degree > 2 and unknowns(degree + 1) > _FIRST_UNKNOWNS[dimension]:
        degree -= 1
    return degree if unknowns(degree + 1) <= 5 * _FIRST_UNKNOWNS[dimension] else 1


def _stated_spread(model: Model) -> float:
    """Of the states that the problem names as numbers: at its sides, and at its sensors."""
    rows, pairs = model.observations, (zip(side.kind.data, side.fields, strict=True) for side in model.terms.sides)
    at_sides = [
        field.constant for own in pairs for datum, field in own if datum.measures == STATE and field.is_constant
    ]
    states = np.r_[at_sides, rows.targets[rows.weights > 0]]
    return float(np.ptp(states[np.isfinite(states)])) if np.isfinite(states).any() else 0.0


def _accuracy(model: Model, settings: Settings) -> ChosenAccuracy:
    """Some digits of how much the state varies, by a first solve."""
    comm, settings = model.comm, replace(settings, degree=min(settings.degree or 2, 2), accuracy=1.0)
    start = Start(rebalance(share_of(model.domain.mesh, comm), comm), Duals.zero(len(model.sites)))
    discrete, solution = solve_level(
        model, settings.completed(model.dimension, model.domain.extent), start, Stopwatch()
    )
    state = solution.states[: discrete.space.owned]
    count = comm.allreduce(state.size)
    spread = math.sqrt(total(comm, (state - total(comm, state) / count) ** 2) / count)
    spread = max(spread, 1e-4 * largest(comm, np.abs(state))) or 1.0
    return ChosenAccuracy(f"1e{math.floor(math.log10(spread) + 1e-6) - ChosenAccuracy.digits[model.dimension]}")
