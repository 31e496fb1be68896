"""`verify` for a problem in time: on a mesh and a run that are small enough to be stepped through in seconds."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from pyadjoint import ReducedFunctional, stop_annotating

from ..errors import InfeasibleError, InputError, warn
from ..model.items import listed
from ..model.observations import Observations
from ..model.problem import Problem, with_model
from ..model.settings import Options, Settings
from ..model.targets import Target
from ..runs.result import Result
from ..runs.solving import solve
from ..transient.solution import Scheduled
from .check import Check
from .parameter_checks import parameter_checks
from .plain_system import PlainSystem, varies_in_space
from .stepped_problem import SteppedProblem
from .stepper import stops_of
from .time_checks import TimeChecks

# The effort is counted in plain steps. Its product with the unknowns is held to `_WORK`.
_MOST_EFFORT, _WORK, _MOST_AMPLITUDES, _FEWEST_STEPS = 450, 250_000, 1000, 4
_FEWEST_DOFS, _MOST_DOFS = 300, 1500
# A step of a new length needs factorisations, and data that varies in space and time an assembly at each stage.
_NEW_LENGTH, _ASSEMBLED = 4, 6


def functional_in_time(result: Result) -> ReducedFunctional:
    model, evolution = result.problem.model, result.evolution
    assert model.time and evolution
    if not model.time.schedules.size:
        raise InputError("all amplitudes are known, so there is no control, and no reduced functional.")
    for target in (each for each in model.sites.extremes.values() if each.weight):
        raise InputError(f"{target.described}: in time, the reduced functional cannot hold the misfit of an extreme.")
    with stop_annotating():
        stepped = SteppedProblem(PlainSystem(result.discrete), 2, result.regularization, evolution.readings[:, 0])
    return stepped.functional(evolution.schedule)


def verify_in_time(problem: Problem, settings: Settings, options: Options) -> list[Check]:
    assert problem.model.time
    whole, short = problem.model.time.line.count, _shortened(problem, _MOST_EFFORT)
    dofs = int(np.clip(_WORK / _efforts(short)[-1], _FEWEST_DOFS, _MOST_DOFS))
    settings = replace(settings, max_dofs=min(settings.max_dofs or dofs, dofs))
    result = _solved(short, settings, options)
    if result.ndof * _efforts(short)[-1] > 2 * _WORK:  # the first mesh is a large one
        shorter = _shortened(short, _WORK / result.ndof)
        result = result if shorter is short else _solved(shorter, settings, options)
    with stop_annotating():
        checks = result.discrete.comm.bcast(list(TimeChecks(result))) + list(parameter_checks(result))
    assert result.times is not None
    steps = len(result.times) - 1
    note = f", in a run cut to {steps:,} of its {whole:,} steps" * (steps < whole)
    return [replace(check, name=check.name + note) for check in checks]


def _solved(problem: Problem, settings: Settings, options: Options) -> Result:
    # Firedrake's forms have one rule for all cells, so the check does without the pieces of rough data.
    try:
        result = solve(with_model(problem, follows_rough_data=False), settings, **options)
        if not _has_given_way(result):
            return result
    except InfeasibleError:
        pass
    result = solve(with_model(_with_bounds_as_targets(problem), follows_rough_data=False), settings, **options)
    warn("the bounds on the state cannot be met on a mesh or in a run this small, so they are checked as targets.")
    return result


def _has_given_way(result: Result) -> bool:
    """Whether the program had to widen its bounds on the state."""
    assert isinstance(result.solution, Scheduled)
    _, own, answer, _ = result.solution.plan[:4]
    if not (own and answer):
        return False
    program = own.for_regularization(result.regularization)
    values = program.bounded @ answer.point
    beyond = np.abs(values - values.clip(program.lower, program.upper))[own.on_the_state]
    return bool(result.discrete.comm.bcast(beyond.max(initial=0) > 1e-6))


def _efforts(problem: Problem) -> np.ndarray:
    """Up to the end of each step."""
    time = problem.model.time
    assert time
    stops, jumps = stops_of(time)
    efforts = np.where(np.isin(stops[:-1], jumps), 1, 0.4)
    efforts *= 1 + _ASSEMBLED * sum(varies_in_space(course.field) for course in time.drive.courses)
    efforts[np.unique(np.log(np.diff(stops)).round(8), return_index=True)[1]] += _NEW_LENGTH
    return np.cumsum(efforts)[np.searchsorted(stops, time.line.times[1:]) - 1]


def _shortened(problem: Problem, effort: float) -> Problem:
    """Its windows shrink with it, so that all targets and bounds still count."""
    time = problem.model.time
    assert problem.time and time
    line, rows = time.line, problem.observations
    affordable = int(np.searchsorted(_efforts(problem), effort))
    steps = min(affordable, line.count * _MOST_AMPLITUDES // (time.schedules.size or 1))
    steps = max(steps, 1 if len(time.aims.moments) > 10 * line.count else _FEWEST_STEPS)

    def shrunk(given: Any) -> Any:
        if given is None or given.during is None:
            return given
        first, last = (each / line.end * steps for each in line.window("during", given.during))
        return replace(given, during=(math.floor(first) * line.step, max(math.ceil(last), 1) * line.step))

    while steps < line.count:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the whole problem has had its say
                return replace(
                    problem,
                    time=replace(problem.time, end=float(line.times[steps]), step=line.step),
                    observations=shrunk(rows),
                    targets=[shrunk(each) for each in listed(problem.targets, Target)],
                )
        except InputError:  # a log has no reading yet
            steps *= 2
    return problem


def _with_bounds_as_targets(problem: Problem) -> Problem:
    def aim(*given: Any) -> Any:
        return next(
            (each for each in given if each is not None and not (isinstance(each, float) and not np.isfinite(each))),
            None,
        )

    rows = problem.model.observations
    if len(rows):
        entries = [
            [rows.courses.get((key, row), float(getattr(rows, key)[row])) for key in ("targets", "upper", "lower")]
            for row in range(len(rows))
        ]
        values = [None if rows.series and rows.series[row] else aim(*own) for row, own in enumerate(entries)]
        weights = np.where(rows.weights > 0, rows.weights, 1)
        rows = Observations(rows.points, values, weights, during=rows.during, series=rows.series)
    targets = [
        replace(each, value=aim(each.value, each.upper, each.lower), lower=None, upper=None)
        for each in listed(problem.targets, Target)
    ]
    return replace(problem, observations=rows, targets=targets)
