"""From one mesh to the next: what to refine, and refining it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..discrete.carried import CarriedState
from ..errors import InputError
from ..estimation.estimator import Earlier, Estimator
from ..estimation.marking import mark as mark_by_strategy
from ..mesh.partition import rebalance, share_of
from ..mesh.simplices import Simplices
from ..model.model import Model
from ..model.settings import Settings
from ..parallel import anywhere, failing_together
from ..solvers import Duals
from ..timing import Stopwatch
from .level import Level, Start
from .memory import OLD_LEVELS

_MOST_BISECTIONS = 12


class Marks(NamedTuple):
    """What is left of a level once it is marked."""

    start: Start
    """The next level's, but with the mesh still unrefined."""
    apply: Callable[[Simplices], tuple[Simplices, bool]]
    """Gives the refined mesh, and whether the stopping limits shaped it."""


def first_start(model: Model, settings: Settings, estimator: Estimator, clock: Stopwatch) -> Start:
    with clock.phase("refine"):
        mesh = share_of(model.domain.mesh, model.comm) if settings.max_levels == 0 else estimator.first_mesh()
        return Start(rebalance(mesh, model.comm), Duals.zero(len(model.sites)), (), settings.max_levels == 0)


def mark(level: Level) -> Marks:
    settings, estimate, row, domain = level.settings, level.estimate, level.history[-1], level.problem.model.domain
    mesh = level.discrete.grid.topology.owned_part()
    duals, is_linear = level.solution.duals.of(level.discrete.sites.stated), level.problem.model.terms.is_linear
    state = None if is_linear else CarriedState.of(level.discrete.space, level.solution.state)
    start = Start(mesh, duals, level.history, level.start.is_aimed, earlier=_readings(level), state=state)
    if settings.marking == "predictive":
        assert settings.max_dofs is not None
        most_cells = 1.01 * row["cells"] * settings.max_dofs / max(row["ndof"], 1)
        return Marks(start, lambda mesh: estimate.refine_predictively(mesh, most_cells))
    is_open = mesh.diameters() > domain.smallest_diameter
    if callable(settings.marking):
        counts = _checked_counts(settings.marking(level), is_open, level)
    else:
        squared = estimate.indicators.total**2 * is_open
        counts = mark_by_strategy(settings.marking, squared, settings.theta, mesh, domain.comm)
    return Marks(start, lambda mesh: (domain.refine(mesh, counts).mesh, False))


def refine(model: Model, marks: Marks) -> Start:
    OLD_LEVELS.free(model.comm, len(marks.start.history))
    mesh, is_aimed = marks.apply(marks.start.mesh)
    return replace(marks.start, mesh=rebalance(mesh, model.comm), is_aimed=marks.start.is_aimed or is_aimed)


def _readings(level: Level) -> Earlier | None:
    """For the next level to be held against. If λ is chosen anew there, it solves another problem."""
    bars, is_read = level.estimate.bars, level.discrete.sites.is_reported
    if bars is None or level.estimate.columns["untrusted"] or level.problem.model.wanted_misfit:
        return None
    if level.site_series:
        return Earlier(*(each[is_read, 1:].ravel() for each in level.site_series))
    return Earlier(level.site_values[is_read], bars.sites[is_read])


def _checked_counts(marked: Any, is_open: np.ndarray, level: Level) -> np.ndarray:
    """The bisections of each cell that a user's marking function asks for."""
    comm = level.discrete.comm
    values = np.asarray(marked.dat.data_ro if hasattr(marked, "dat") else marked)
    with failing_together(comm):
        if values.shape != is_open.shape:
            raise InputError(
                f"marking must return a DG0 Function, or an array with an entry for each of this rank's "
                f"{len(is_open)} cells; what it returned has the shape {values.shape}."
            )
        if values.dtype.kind not in "biuf" or not np.isin(values, range(_MOST_BISECTIONS + 1)).all():
            raise InputError(
                f"marking must return True or False for each cell, or its bisections from 0 to {_MOST_BISECTIONS}. "
                "Compare an indicator with a threshold, as in eta > 0.5 * eta.max()."
            )
    counts = values.astype(np.int16) * is_open
    if not anywhere(comm, counts):
        raise InputError(f"marking chose no cell that can be refined on level {level.level}, so the run cannot go on.")
    return counts
