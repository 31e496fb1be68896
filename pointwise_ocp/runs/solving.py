"""Solving without saving."""

from collections.abc import Iterator
from typing import Unpack

from ..adaptive.choices import completed_settings
from ..adaptive.level import Start
from ..adaptive.loop import levels
from ..errors import warn
from ..model.problem import Problem
from ..model.settings import Options, Settings
from .result import Result


def solve(problem: Problem, settings: Settings | None = None, **options: Unpack[Options]) -> Result:
    """Refine until a limit is reached, and return the last level. `options` override `settings`."""
    for result in adapt(problem, settings, **options):
        if result.stop_reason:
            return result
        del result  # so that two levels are never in memory together
    raise AssertionError("the last level has a stop reason")


def adapt(problem: Problem, settings: Settings | None = None, **options: Unpack[Options]) -> Iterator[Result]:
    """Yield each level as it is solved."""
    return results(problem, completed_settings(problem, settings, options))


def results(problem: Problem, settings: Settings, start: Start | None = None) -> Iterator[Result]:
    """The levels, with a warning at the last one for each caveat of its uncertainties."""
    for result in levels(Result, problem, settings, start):
        for caveat in result.doubts.caveats if result.stop_reason and result.doubts else ():
            warn(caveat)
        yield result
        del result  # so that two levels are never in memory together
