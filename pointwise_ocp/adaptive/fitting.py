"""Fitting the parameters on one level: Gauss and Newton's method, with the amplitudes optimal at every step."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..controls.linearised import Linearised
from ..discrete.carried import CarriedState
from ..discrete.discretization import Discretization
from ..errors import ConvergenceError, InputError
from ..model.model import Model
from ..model.parameters import Resolved
from ..model.settings import Settings
from ..model.variation import require_signs
from ..progress import report
from ..solvers import Solution
from ..timing import Stopwatch
from ..uncertainty.regression import Regression, residuals_of
from ..uncertainty.slopes import slopes_by
from ..uncertainty.step import bounded_step, step_scales, values_after
from .level import Start
from .methods import optimiser_for
from .misfit import regularization_for
from .solving import solve_level, solve_on, warm_start

_MOST_STEPS, _MOST_UNTESTED, _MOST_HELD = 100, 4, 3
# How closely λ is found.
_OF_A_DECADE = 3e-4
# Steps in the logarithm or in the parameter's scale: the first, the longest and the shortest.
_FIRST_REACH, _MOST_REACH, _LEAST_REACH = 1.2, 2.5, 1e-9
# The shares of the fall in the cost that was expected.
_POOR, _GOOD = 0.01, 0.5
# A slide is taken if it leaves less than this share of the cost.
_AFTER_A_SLIDE = 0.98
# A step is left out below this share of the accuracy, if it is also below this share of a deviation.
_OF_THE_ACCURACY, _OF_A_DEVIATION = 0.01, 0.003
# The way from the guess is made with elements of this degree, and this many times the accuracy.
_ROUGH_DEGREE, _ROUGHLY = 2, 30


class _Trial(NamedTuple):
    linearised: Linearised
    residuals: np.ndarray

    @property
    def fitted(self) -> list[Resolved]:
        return self.linearised.discrete.model.parameters.fitted


def column_of(name: str) -> str:
    """In the history."""
    return f"fitted_{name}"


def fit_level(model: Model, settings: Settings, start: Start, clock: Stopwatch) -> tuple[Discretization, Solution]:
    """`solve_level`, at the parameters that fit best on it. It leaves their derivatives in the level's `slopes`."""
    if not model.parameters.fitted:
        return solve_level(model, settings, start, clock)
    goal = settings.accuracy or settings.tolerance or 0.0
    if start.history:
        model = model.at({own.name: start.history[-1][column_of(own.name)] for own in model.parameters.fitted})
    elif (settings.degree or 1) > _ROUGH_DEGREE or model.time:
        degree = min(settings.degree or 1, _ROUGH_DEGREE)
        rough = replace(settings, degree=degree, accuracy=_ROUGHLY * goal or None)
        model = model.at(_fitted(model, rough, start, clock, is_rough=True).discrete.model.parameters.values)
    found = _fitted(model, settings, start, clock, is_rough=False)
    return found.discrete, found.solution


def _fitted(model: Model, settings: Settings, start: Start, clock: Stopwatch, is_rough: bool) -> Linearised:
    search = _Search(*solve_level(model, settings, start, clock), is_rough)
    with clock.phase("solve"):
        search.descend()
        if model.wanted_misfit and not is_rough:
            search.meet(model.wanted_misfit)
        search.keep_slopes()
    return search.best.linearised


class _Search:
    def __init__(self, discrete: Discretization, solution: Solution, is_rough: bool) -> None:
        self._model, self._is_rough, self._reach, self._untested = discrete.model, is_rough, _FIRST_REACH, 0
        self._fault: str | None = None
        """Why the last trial could not be solved."""
        self.best = _trial(optimiser_for(discrete.model).linearised(discrete, solution))

    def descend(self) -> None:
        self._reach, self._untested = _FIRST_REACH, 0
        for _ in range(_MOST_STEPS):
            linearised, residuals = self.best
            regression = Regression(linearised, self.keep_slopes())
            gain = float(np.linalg.norm(regression.jacobian @ bounded_step(regression, residuals, self.best.fitted)))
            if self._model.comm.bcast(gain <= self._enough() or self._untested >= _MOST_UNTESTED):
                return
            if not self._step(regression, gain):
                return
        if not self._is_rough:
            raise ConvergenceError(
                f"the fit has not settled in {_MOST_STEPS} steps, at {self._values()}. The readings may not tell these "
                "apart: give one a value, or narrow their bounds."
            )

    def _step(self, regression: Regression, gain: float) -> bool:
        """Whether any lowers the cost. One rank decides, since the ranks' rounding may differ."""
        best, decided = self.best, self._model.comm.bcast
        while self.best is best:
            step = decided(bounded_step(regression, best.residuals, best.fitted, self._reach))
            if (length := float(np.abs(step / step_scales(regression, best.fitted)).max())) < _LEAST_REACH:
                if self._fault and not self._is_rough:
                    raise InputError(
                        f"the fit cannot go on from {self._values()}, although the readings ask for that: "
                        f"{self._fault} Give the parameters a lower and an upper bound."
                    )
                return False
            if (trial := self._tried(values_after(best.fitted, step))) is None:
                self._slide(regression, step)
                self._reach = length / 4 if self.best is best else self._reach
                continue
            cost, expected = (each @ each for each in (best.residuals, best.residuals + regression.jacobian @ step))
            quality = decided((cost - trial.residuals @ trial.residuals) / max(cost - expected, 1e-300))
            # The cost is known only to about the accuracy, so it cannot judge a smaller step.
            is_small = decided(gain < self._goal() / 2 and length < 0.1)
            if quality > _POOR or is_small:
                self.best, self._untested = trial, self._untested + (quality <= _POOR)
            if quality > _GOOD:
                self._reach = min(2 * self._reach, _MOST_REACH)
            elif not is_small:
                self._reach = length / (2 if quality > _POOR else 4)
        return True

    def _slide(self, regression: Regression, step: np.ndarray) -> None:
        """Along the edge of what can be solved, with one of the parameters that move most held as it is."""
        best, decided, fault = self.best, self._model.comm.bcast, self._fault
        for held in np.argsort(-np.abs(step / step_scales(regression, best.fitted)))[: _MOST_HELD * (len(step) > 1)]:
            reaches = np.where(np.arange(len(step)) == held, _LEAST_REACH, self._reach)
            trial = self._tried(
                values_after(best.fitted, decided(bounded_step(regression, best.residuals, best.fitted, reaches)))
            )
            if decided(
                trial is not None
                and trial.residuals @ trial.residuals < _AFTER_A_SLIDE * best.residuals @ best.residuals
            ):
                self.best = trial or best
                return
        self._fault = fault

    def _goal(self) -> float:
        """The accuracy, as a norm of the residuals."""
        linearised = self.best.linearised
        settings = linearised.discrete.settings
        return math.sqrt(linearised.measured.weights.sum()) * (settings.accuracy or settings.tolerance or 0.0)

    def _enough(self) -> float:
        """A step that changes the residuals by less is left out."""
        deviation, allowed = math.sqrt(np.mean(self.best.residuals**2)), _OF_THE_ACCURACY * self._goal()
        if self._is_rough:
            return 10 * allowed + deviation
        return min(allowed, max(_OF_A_DEVIATION * deviation, allowed / 1000))

    def _values(self) -> str:
        return ", ".join(f"{own.name} = {own.value:.6g}" for own in self.best.fitted)

    def keep_slopes(self) -> dict[str, np.ndarray]:
        discrete = self.best.linearised.discrete
        if discrete.slopes is None:
            discrete.slopes = slopes_by(self.best.linearised, self.best.fitted)
        return discrete.slopes

    def meet(self, misfit: float) -> None:
        """With the λ whose fit has this misfit. λ stays as it is during each descent, since it is part of the cost."""

        def fit_with(regularization: float) -> float:
            values = self.best.linearised.discrete.model.parameters.values
            self.best = self._solved(self._model.at(values), regularization)
            self.descend()
            return self._model.comm.bcast(self.best.linearised.solution.misfit(self.best.linearised.discrete))

        level = self.best.linearised.discrete
        fit_with(regularization_for(level, misfit, fit_with, level.regularization, _OF_A_DECADE))
        level = self.best.linearised.discrete
        level.model = level.model.but(wanted_misfit=misfit)

    def _tried(self, values: Mapping[str, float]) -> _Trial | None:
        """None if the problem cannot be solved with them."""
        report("fit: " + ", ".join(f"{name} = {value:.6g}" for name, value in values.items()))
        regularization = self.best.linearised.discrete.regularization
        try:
            require_signs(model := self._model.at(values))
            trial = self._solved(model, regularization)
        except (InputError, ConvergenceError) as error:
            self._fault = str(error)
            return None
        self._fault = None
        return trial if np.isfinite(trial.residuals).all() else None

    def _solved(self, model: Model, regularization: float) -> _Trial:
        return _trial(solved_beside(self.best.linearised, model.but(regularization=regularization, wanted_misfit=None)))


def solved_beside(near: Linearised, model: Model, degree: int | None = None) -> Linearised:
    """On the same mesh, starting from that answer."""
    level, solution = near.discrete, near.solution
    row = {**(level.history[-1] if level.history else {}), **optimiser_for(model).hints(level)}
    state = None if model.terms.is_linear else CarriedState.of(level.space, solution.state)
    discrete = Discretization(
        model, level.grid, level.settings, degree, about=lambda space: warm_start(model, state, space)
    )
    discrete, found = solve_on(discrete, Start(level.grid.owned, solution.duals.of(level.sites.stated), (row,)))
    return optimiser_for(model).linearised(discrete, found)


def _trial(linearised: Linearised) -> _Trial:
    return _Trial(linearised, residuals_of(linearised))
