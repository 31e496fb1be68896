"""The adaptive loop: solve, estimate, mark, refine."""

import gc
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Unpack

from firedrake.petsc import PETSc

from .estimation.exact import ExactErrors
from .estimation.indicators import estimate
from .estimation.units import Units
from .mesh.simplices import Simplices
from .problem import Problem
from .refinement import first_mesh, next_mesh, solve_on
from .result import Internals, Result, Row
from .settings import Options, Settings
from .solvers import Duals
from .solvers.solution import cost
from .solvers.tao import require_no_state_bounds
from .timing import Stopwatch

_SMALL_LEVEL_CELLS = 10_000
_SMALL_LEVELS_A_BATCH = 10


@dataclass(frozen=True, eq=False)
class Start:
    """The loop's state before a level is solved."""

    mesh: Simplices
    duals: Duals
    history: tuple[Row, ...] = ()
    is_aimed: bool = False
    saved_row: Row | None = None
    """Set when a finished level is solved again to resume from it."""


def solve(problem: Problem, settings: Settings | None = None, **options: Unpack[Options]) -> Result:
    """Refine until a limit is reached, and return the last level. `options` override `settings`."""
    for result in adapt(problem, settings, **options):
        if result.stop_reason:
            return result
        del result  # so that two levels are never in memory together
    raise AssertionError("the last level has a stop reason")


def adapt(problem: Problem, settings: Settings | None = None, **options: Unpack[Options]) -> Iterator[Result]:
    """Yield each level as it is solved."""
    return levels(problem, completed_settings(problem, settings, options))


def completed_settings(problem: Problem, settings: Settings | None, options: Options) -> Settings:
    model = problem.model
    settings = replace(settings or Settings(), **options).completed(model.dimension, model.domain.extent)
    require_no_state_bounds(model, settings.method)
    return settings


def levels(problem: Problem, settings: Settings, start: Start | None = None) -> Iterator[Result]:
    model, clock = problem.model, Stopwatch(start.saved_row["seconds"] if start and start.saved_row else 0.0)
    units = Units.of(model, settings)
    exact = ExactErrors(model, units, settings.quadrature_degree) if problem.exact else None
    with clock.phase("refine"):
        start = start or Start(first_mesh(model, settings), Duals.zero(len(model.sites)), (), settings.max_levels == 0)
    while True:
        discrete, solution = solve_on(model, settings, start.mesh, start.duals, clock)
        with clock.phase("estimate"):
            indicators = estimate(discrete, solution, units)
        row: Row = {"level": len(start.history), "cells": discrete.grid.cell_count, "ndof": discrete.ndof}
        row |= {"cost": cost(discrete, solution), **indicators.totals(model.comm), "iterations": solution.iterations}
        with clock.phase("errors"):
            errors = exact.measure(discrete, solution) if exact else {}
        if errors:
            errors["effectivity"] = row["estimator"] / errors["error"] if errors["error"] else float("inf")
        history = (*start.history, start.saved_row or {**row, "seconds": clock.elapsed, **errors})
        reason = stop_reason(settings, history)
        internals = Internals(discrete, solution, indicators, start.duals, start.is_aimed)
        with clock.phase("output"):
            yield Result(problem, settings, history, reason, clock.phases, internals)
        if reason:
            return
        with clock.phase("refine"):
            mesh, duals = discrete.grid.topology.owned_part(), solution.duals
            del discrete, solution, internals
            _free_earlier_levels(problem, row)
            mesh, is_aimed = next_mesh(model, settings, mesh, indicators, row)
        start = Start(mesh, duals, history, start.is_aimed or is_aimed)


def stop_reason(settings: Settings, history: tuple[Row, ...]) -> str | None:
    row = history[-1]
    if row["estimator"] <= (settings.tolerance or 0.0):
        return "tolerance"
    if settings.max_dofs is not None and row["ndof"] >= settings.max_dofs:
        return "max_dofs"
    if settings.max_levels is not None and row["level"] >= settings.max_levels:
        return "max_levels"
    return None


def _free_earlier_levels(problem: Problem, row: Row) -> None:
    """Firedrake's meshes sit in reference cycles, and PETSc frees parallel objects only when told."""
    # A collection takes as long as a small level, so those are freed in batches.
    if row["cells"] > _SMALL_LEVEL_CELLS or (row["level"] + 1) % _SMALL_LEVELS_A_BATCH == 0:
        gc.collect()
    PETSc.garbage_cleanup(problem.model.comm)
