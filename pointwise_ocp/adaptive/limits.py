"""When a run stops."""

from collections.abc import Sequence

from ..estimation.estimator import Row
from ..model.settings import Settings

# Bars within this factor of the rounding floor that have stopped falling are rounding.
_NEAR_THE_FLOOR, _STALLED = 1000, 0.5


def stop_reason(settings: Settings, history: Sequence[Row]) -> str | None:
    row = history[-1]
    if settings.accuracy is not None and row["worst_bar"] <= settings.accuracy:
        return "accuracy"
    if row["estimator"] <= (settings.tolerance or 0.0):
        return "tolerance"
    if "rounding_floor" in row and _is_rounding(settings.accuracy or settings.tolerance, history):
        return "rounding"
    if settings.max_dofs is not None and row["ndof"] >= settings.max_dofs:
        return "max_dofs"
    if settings.max_levels is not None and row["level"] >= settings.max_levels:
        return "max_levels"
    return None


def _is_rounding(goal: float | None, history: Sequence[Row]) -> bool:
    bar, floor = history[-1]["worst_bar"], history[-1]["rounding_floor"]
    if bar <= 2 * floor or (goal is not None and goal < floor):
        return True
    earlier = [row["worst_bar"] for row in history if 4 * row["ndof"] <= history[-1]["ndof"]]
    return bar <= _NEAR_THE_FLOOR * floor and bool(earlier) and bar > _STALLED * earlier[-1]
