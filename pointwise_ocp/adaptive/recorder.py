"""The bookkeeping of a run: its clock, and each level's row of the history."""

from dataclasses import replace
from typing import TypeVar

from ..discrete.discretization import Discretization
from ..errors import warn
from ..estimation.estimator import Bars, Estimate, Row
from ..estimation.exact import ExactReadings
from ..estimation.paper.exact import ExactErrors
from ..estimation.paper.units import Units
from ..mesh.fidelity import warn_of_wrong_volume
from ..model.problem import Problem, with_parameters_of
from ..model.settings import Settings
from ..solvers import Solution
from ..timing import Stopwatch
from .level import Level, Start
from .limits import FUTILE, is_trusted, stop_reason
from .methods import optimiser_for
from .misfit import require_wanted_misfit
from .trust import distrust, untrusted_values

Kind = TypeVar("Kind", bound=Level)


class Recorder:
    def __init__(self, problem: Problem, settings: Settings, start: Start | None) -> None:
        self._problem, self._settings, model = problem, settings, problem.model
        self.clock = Stopwatch(start.saved_row["seconds"] if start and start.saved_row else 0.0)
        self._best: Start | None = None
        self.return_to: Start | None = None
        """Set once refining no longer helps, if an earlier level had narrower bars."""
        self._optimiser = optimiser_for(model)
        self._exact: ExactErrors | ExactReadings | None = None
        if problem.exact and settings.has_error_bars:
            self._exact = ExactReadings(model)
        elif problem.exact:
            self._exact = ExactErrors(model, Units.of(model, settings), settings.quadrature_degree)

    def level(
        self, kind: type[Kind], start: Start, discrete: Discretization, solution: Solution, estimate: Estimate
    ) -> Kind:
        before = (*start.history, *start.followed_by)
        row = start.saved_row or self._row(len(before), discrete, solution, estimate)
        if estimate.bars and "untrusted" not in row:
            # Bars that were saved untested stay on record if the run goes on, but may not end it.
            tested = row | estimate.columns
            if any(stop_reason(self._settings, (*before, each)) for each in (row, tested)):
                row = tested
        history = (*before, row | {"repeats": len(start.history)} if start.followed_by else row)
        reason = stop_reason(self._settings, history)
        if estimate.bars and not start.followed_by:
            self._note_the_best(start, history, estimate.bars)
            if reason in FUTILE and self._best and self._best is not start:
                rows = history[len(self._best.history) :]
                self.return_to, reason = replace(self._best, saved_row=None, followed_by=rows), None
        problem = self._problem
        if problem.model.parameters.fitted:
            problem = with_parameters_of(problem, problem.model.at(discrete.model.parameters.values))
        level = kind(problem, self._settings, history, reason, self.clock.phases, start, discrete, solution, estimate)
        require_wanted_misfit(level)
        if reason and estimate.bars and (names := untrusted_values(level)):
            warn(f"the {distrust(names, estimate.bars.trouble)}")
        if reason not in (None, "accuracy") and any(each.get("crowded") for each in history):
            warn(
                "the search for the peaks is at its limit, since an extreme binds in very many places. A larger "
                "control.regularization makes them fewer."
            )
        if reason and discrete.space.degree == 1:
            warn_of_wrong_volume(discrete.model.domain, discrete.grid.owned)
        if estimate.bars:
            self._optimiser.warn(discrete, solution, estimate.bars, bool(reason))
        return level

    def _note_the_best(self, start: Start, history: tuple[Row, ...], bars: Bars) -> None:
        """A level that finds more trouble than the ones before it saw puts their bars out of the running."""
        if not is_trusted(history[-1]):
            self._best = None
        elif (
            self._best is None
            or "levels" in bars.site_parts
            or history[-1]["worst_bar"] <= history[len(self._best.history)]["worst_bar"]
        ):
            self._best = start

    def _row(self, number: int, discrete: Discretization, solution: Solution, estimate: Estimate) -> Row:
        row: Row = {"level": number, "cells": discrete.grid.cell_count, "ndof": discrete.ndof}
        row |= {"cost": solution.cost(discrete), **estimate.columns, "iterations": solution.iterations}
        if discrete.sites.extremes:
            row["crowded"] = int(discrete.sites.is_crowded)
        if not discrete.model.terms.is_linear:
            row["contraction"] = discrete.contraction
        if discrete.model.wanted_misfit:
            row["regularization"] = discrete.regularization
            row["misfit"] = solution.misfit(discrete)
        with self.clock.phase("errors"):
            errors = self._exact.measure(discrete, solution) if self._exact else {}
        if errors:
            errors["effectivity"] = row["estimator"] / errors["error"] if errors["error"] else float("inf")
        return {**row, "seconds": self.clock.elapsed, **errors}
