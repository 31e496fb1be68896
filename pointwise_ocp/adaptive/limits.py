"""The settings of a run with every choice made, and when it stops."""

from collections.abc import Sequence

from ..estimation.estimator import Row
from ..model.problem import Problem
from ..model.settings import Options, Settings
from ..solvers.tao import require_no_state_bounds


def completed_settings(problem: Problem, settings: Settings | None, options: Options) -> Settings:
    model = problem.model
    settings = (settings or Settings()).overridden(options).completed(model.dimension, model.domain.extent)
    require_no_state_bounds(model, settings.method)
    return settings


def stop_reason(settings: Settings, history: Sequence[Row]) -> str | None:
    row = history[-1]
    if row["estimator"] <= (settings.tolerance or 0.0):
        return "tolerance"
    if settings.max_dofs is not None and row["ndof"] >= settings.max_dofs:
        return "max_dofs"
    if settings.max_levels is not None and row["level"] >= settings.max_levels:
        return "max_levels"
    return None
