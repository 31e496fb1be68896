"""A run's figures, by the names of their files."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from ..store.series import is_in_time
from ..store.summary import Summary, control_kind
from ..units.captions import Captions
from .amplitudes import amplitudes_figure
from .curves import History, history_figures
from .field_figures import active_sets_figure, fields_figure, mesh_figure
from .residuals import residuals_figure
from .series_figures import schedules_figure, series_figure
from .slices import Slices

Drawers = dict[str, Callable[[], Figure]]


def plots(summary: Summary, history: History) -> Drawers:
    """Those that need no fields."""
    drawers = history_figures(history, summary)
    if is_in_time(summary):
        if summary["sensors"] or summary["targets"]:
            drawers["series"] = partial(series_figure, summary)
        if summary["actuators"]:
            drawers["schedules"] = partial(schedules_figure, summary)
    elif summary.get("actuators"):
        drawers["actuators"] = partial(amplitudes_figure, summary["actuators"], Captions.of(summary))
    return drawers | ({"sensor_residuals": partial(residuals_figure, summary)} if summary.get("residuals") else {})


def pictures(summary: Summary, slices: Callable[[], Slices]) -> Drawers:
    drawers: Drawers = {"fields": lambda: fields_figure(slices()), "mesh": lambda: mesh_figure(slices())}
    if control_kind(summary).follows_adjoint:
        drawers["active_sets"] = lambda: active_sets_figure(slices())
    return drawers
