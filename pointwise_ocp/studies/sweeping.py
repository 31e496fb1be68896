"""The trade between misfit and control, over a range of regularizations."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from ..adaptive.choices import as_solved, completed_settings
from ..adaptive.level import Level, Start
from ..adaptive.loop import levels
from ..adaptive.methods import estimator_for, optimiser_for
from ..adaptive.recorder import Recorder
from ..adaptive.refinement import mark, refine
from ..adaptive.solving import optimum_on, solve_level
from ..discrete.carried import CarriedState
from ..discrete.discretization import Discretization
from ..errors import InputError
from ..estimation.bars import BarEstimate, BarEstimator
from ..estimation.estimator import Earlier, Estimate
from ..estimation.next_degree import NextDegree
from ..model.problem import Problem, with_model
from ..model.settings import Options, ReadingsAccuracy, Settings
from ..progress import report
from ..runs.result import Result
from ..solvers import Solution
from ..timing import Stopwatch
from ..value_checks import positive, whole_number

MAX_VALUES = 1000
# A chosen range ends where the misfit is within this share of its limits, or is this small a part of what it was.
_TAIL, _CLOSE_FIT = 0.05, 5e-3
_DECADES_DOWN, _DECADES_UP = 10, 2
# The other values join in once the smallest is within this factor of the accuracy, a level or so from its end.
_NEAR = 100


@dataclass(frozen=True)
class SweepPoint:
    regularization: float
    misfit: float
    control_norm: float
    cost: float
    total_power: float
    """In time, its mean over the run."""
    error_bar: float | None
    ndof: int
    stop_reason: str


def sweep(
    problem: Problem,
    settings: Settings | None = None,
    regularizations: Sequence[float] | np.ndarray | None = None,
    count: int = 12,
    **options: Unpack[Options],
) -> list[SweepPoint]:
    """Solve for each regularization, or for `count` over a telling range. The points come by rising λ.

    All share the meshes and their factorisations. The smallest λ, which is the hardest, shapes them alone until its
    bars near the accuracy; from then on they are refined for every λ that still misses it. A nonlinear equation has a
    tangent for each λ, and a problem in time a basis, so there each goes on from the mesh of the one before.
    """
    problem.model.control.require_free(
        "a plain simulation has no regularization to sweep. Add [control] or [[actuator]]."
    )
    model = problem.model
    if model.time and not model.time.schedules.size:
        raise InputError("there is nothing to sweep: all amplitudes are known. Use solve, or leave one of them free.")
    if not (model.sites.weights.any() or any(target.weight for target in model.sites.fields)):
        raise InputError(
            "there is nothing to sweep: the problem has bounds alone, and no target whose misfit a regularization "
            "could trade. Use solve, or give a sensor a target."
        )
    whole_number("count", count if regularizations is None else 2, 2, MAX_VALUES)
    if regularizations is not None:
        whole_number("the number of regularizations", len(regularizations), 1, MAX_VALUES)
        key, unit = "each regularization", model.units[model.control_dimensions.regularization]
        values = sorted({positive(key, unit.converted(key, value)) for value in regularizations})
    settings = completed_settings(_with(problem, problem.model.regularization), settings, options)
    if settings.accuracy is not None and not isinstance(settings.accuracy, ReadingsAccuracy):
        # At a large λ the cost is huge, and holding it to the accuracy would take the finest mesh for the worst answer.
        settings = replace(settings, accuracy=ReadingsAccuracy(settings.accuracy))
    problem = as_solved(problem, settings)
    if regularizations is None:
        values = np.geomspace(*_telling_range(problem, settings), int(count)).tolist()

    if model.time or model.parameters.fitted or not model.terms.is_linear:
        return list(_in_turn(problem, settings, values))
    points: list[SweepPoint] = []
    start = None
    while values:
        met, start = _round(problem, settings, values, start)
        points += met
        values = [value for value in values if value not in {point.regularization for point in met}]
    return sorted(points, key=lambda point: point.regularization)


def _in_turn(problem: Problem, settings: Settings, values: list[float]) -> Iterator[SweepPoint]:
    start = None
    for value in values:
        report(f"regularization {value:.3g}")
        yield _point(level := _first_level(_with(problem, value), settings, start))
        state = CarriedState.of(level.discrete.space, level.solution.state)
        start = Start(level.start.mesh, level.solution.duals.of(level.discrete.sites.stated), state=state)
        del level


def _round(
    problem: Problem, settings: Settings, values: list[float], start: Start | None
) -> tuple[list[SweepPoint], Start | None]:
    """Solve all values on one mesh. Gives those that are done, and a mesh refined for the others."""
    met, unmet = [], None
    for level in _on_one_mesh(problem, settings, values, start):
        if level.stop_reason:
            met.append(_point(level))
        elif unmet is None:
            unmet = level
        elif isinstance(unmet.estimate, BarEstimate) and isinstance(level.estimate, BarEstimate):
            unmet = replace(unmet, estimate=unmet.estimate.joined(level.estimate))
    return met, refine(problem.model, mark(unmet)) if unmet else None


def _on_one_mesh(problem: Problem, settings: Settings, values: list[float], start: Start | None) -> Iterator[Level]:
    """On that of `start`, if there is one and they have bars. Otherwise the first value finds it."""
    hardest, estimator = _with(problem, values[0]), estimator_for(problem.model, settings)
    check: NextDegree | None = None
    first: Level

    def estimated(
        discrete: Discretization, solution: Solution, earlier: Earlier | None = None
    ) -> tuple[Solution, Estimate]:
        nonlocal check
        if not isinstance(estimator, BarEstimator):
            return estimator(discrete, solution) if settings.tolerance else (solution, first.estimate)
        if check is None:
            check = NextDegree(discrete, solution.state)
            if discrete.model.is_quadratic and len(values) > 1:
                check.keep_green_fields()
        elif discrete.sites.extremes:
            check = check.of_variant(discrete)
        return estimator(discrete, solution, earlier, check)

    if start and settings.has_error_bars and settings.marking == "predictive":
        discrete, solution = solve_level(hardest.model, settings, start, Stopwatch(), settings.accuracy or 0.0)
        first = Recorder(hardest, settings, None).level(
            Result, start, discrete, *estimated(discrete, solution, start.earlier)
        )
    else:
        first = _first_level(
            hardest, settings, start, _NEAR * (settings.accuracy or 0.0) * (settings.marking == "predictive")
        )
    yield (level := first)
    start, bar = replace(first.start, saved_row=None), max(settings.accuracy or 0.0, first.estimator)
    for value in values[1:]:
        report(f"regularization {value:.3g}")
        discrete, solution = optimum_on(
            first.discrete.with_regularization(value), level.solution.duals, bar, is_near=False
        )
        recorder = Recorder(_with(problem, value), settings, None)
        yield (level := recorder.level(Result, start, discrete, *estimated(discrete, solution)))


def _with(problem: Problem, regularization: float) -> Problem:
    return with_model(problem, regularization=regularization, wanted_misfit=None)


def _first_level(problem: Problem, settings: Settings, start: Start | None, bar: float = 0.0) -> Level:
    """That is the last, or whose estimate is under `bar`."""
    return next(
        filter(lambda level: level.stop_reason or level.estimator < bar, levels(Result, problem, settings, start))
    )


def _telling_range(problem: Problem, settings: Settings) -> tuple[float, float]:
    """From a coarse mesh: the decades over which the misfit falls."""
    rough = replace(settings, max_dofs=min(settings.max_dofs or math.inf, 1000))
    level = _first_level(_with(problem, 1.0), rough, None)
    level.discrete.keep_green_fields()
    optimiser = optimiser_for(problem.model)
    top = math.ceil(math.log10(optimiser.telling_regularization(level.discrete))) + _DECADES_UP
    exponents, misfits, duals = range(top, top - _DECADES_UP - _DECADES_DOWN - 1, -1), [], level.solution.duals
    for exponent in exponents:
        discrete = level.discrete.with_regularization(10.0**exponent)
        solution = optimiser.solve(discrete, duals, "pdas")
        misfits.append(solution.misfit(discrete))
        duals = solution.duals
        if misfits[-1] < _CLOSE_FIT * misfits[0]:
            break
    left = (np.array(misfits) - misfits[-1]) / (misfits[0] - misfits[-1] or 1.0)
    high = max(int(np.argmax(left < 1 - _TAIL)) - 1, 0)
    low = int(np.argmax((np.array(misfits) <= (1 + _TAIL) * misfits[-1]) & (left <= _TAIL)))
    return 10.0 ** exponents[min(max(low, high + 2), len(exponents) - 1)], 10.0 ** exponents[high]


def _total_power(level: Level) -> float:
    if (time := level.problem.model.time) and level.evolution:
        means = time.schedules.integrals(level.evolution.schedule) / time.line.end
        return sum(level.discrete.controls.powers(means).values())
    return sum(level.powers.values())


def _point(level: Level) -> SweepPoint:
    discrete, solution = level.discrete, level.solution
    assert level.stop_reason
    return SweepPoint(
        level.regularization,
        solution.misfit(discrete),
        solution.norm(discrete),
        level.cost,
        _total_power(level),
        level.history[-1].get("error_bar"),
        level.ndof,
        level.stop_reason,
    )
