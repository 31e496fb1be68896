"""The bookkeeping of a run: its clock, and each level's row of the history."""

from typing import TypeVar

from ..discrete.discretization import Discretization
from ..estimation.estimator import Estimate, Row
from ..estimation.exact import ExactErrors, ExactReadings
from ..estimation.units import Units
from ..mesh.fidelity import warn_of_unfit_cells, warn_of_wrong_volume
from ..model.problem import Problem
from ..model.settings import Settings
from ..solvers import Solution
from ..solvers.solution import cost
from ..timing import Stopwatch
from .level import Level, Start
from .limits import stop_reason
from .misfit import level_misfit, require_wanted_misfit

Kind = TypeVar("Kind", bound=Level)


class Recorder:
    def __init__(self, problem: Problem, settings: Settings, start: Start | None) -> None:
        self._problem, self._settings, model = problem, settings, problem.model
        self.clock = Stopwatch(start.saved_row["seconds"] if start and start.saved_row else 0.0)
        self._warned_of: set[str] = set()
        self._exact: ExactErrors | ExactReadings | None = None
        if problem.exact and settings.has_error_bars:
            self._exact = ExactReadings(model)
        elif problem.exact:
            self._exact = ExactErrors(model, Units.of(model, settings), settings.quadrature_degree)

    def level(
        self, kind: type[Kind], start: Start, discrete: Discretization, solution: Solution, estimate: Estimate
    ) -> Kind:
        history = (*start.history, start.saved_row or self._row(len(start.history), discrete, solution, estimate))
        reason = stop_reason(self._settings, history)
        level = kind(
            self._problem, self._settings, history, reason, self.clock.phases, start, discrete, solution, estimate
        )
        require_wanted_misfit(level)
        if reason and discrete.space.degree == 1:
            warn_of_wrong_volume(discrete.model.domain, discrete.grid.owned)
        elif reason:
            part, degree = discrete.grid.topology.owned_part(), discrete.space.degree
            warn_of_unfit_cells(discrete.model.domain, part, degree, solution.state, history[-1]["error_bar"])
        if discrete.model.actuators and estimate.bars:
            from ..estimation.undetermined import warn_if_undetermined

            warn_if_undetermined(discrete, solution, estimate.bars, bool(reason), self._warned_of)
        return level

    def _row(self, number: int, discrete: Discretization, solution: Solution, estimate: Estimate) -> Row:
        row: Row = {"level": number, "cells": discrete.grid.cell_count, "ndof": discrete.ndof}
        row |= {"cost": cost(discrete, solution), **estimate.columns, "iterations": solution.iterations}
        if discrete.model.wanted_misfit:
            row["regularization"] = discrete.regularization
            row["misfit"] = level_misfit(discrete, solution.state, solution.control)
        with self.clock.phase("errors"):
            errors = self._exact.measure(discrete, solution) if self._exact else {}
        if errors:
            errors["effectivity"] = row["estimator"] / errors["error"] if errors["error"] else float("inf")
        return {**row, "seconds": self.clock.elapsed, **errors}
