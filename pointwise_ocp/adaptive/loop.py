"""The adaptive loop: solve, estimate, mark, refine."""

from collections.abc import Iterator

from ..model.problem import Problem
from ..model.settings import Settings
from .choices import as_solved
from .fit_bars import with_the_fit
from .fitting import fit_level
from .level import Start
from .methods import estimator_for
from .recorder import Kind, Recorder
from .refinement import first_start, mark, refine


def levels(kind: type[Kind], problem: Problem, settings: Settings, start: Start | None = None) -> Iterator[Kind]:
    """Yield each level as a `kind`, which is also what a user's marking function is given."""
    problem = as_solved(problem, settings)
    estimator = with_the_fit(problem.model, estimator_for(problem.model, settings))
    recorder = Recorder(problem, settings, start)
    clock = recorder.clock
    start = start or first_start(problem.model, settings, estimator, clock)
    while True:
        discrete, solution = fit_level(problem.model, settings, start, clock)
        with clock.phase("estimate"):
            solution, estimate = estimator(discrete, solution, start.earlier)
        level = recorder.level(kind, start, discrete, solution, estimate)
        with clock.phase("output"):
            yield level
        if level.stop_reason:
            return
        if recorder.return_to:
            start = recorder.return_to
            continue
        with clock.phase("refine"):
            marks = mark(level)
            del level, discrete, solution  # so that two levels are never in memory together
            start = refine(problem.model, marks)
