"""Fitting the parameters on one level: Gauss and Newton's method, with the amplitudes optimal at every step."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..controls.linearised import Linearised
from ..discrete.carried import CarriedState
from ..discrete.discretization import Discretization
from ..errors import ConvergenceError, InputError
from ..estimation.estimator import Row
from ..model.model import Model
from ..model.parameters import Resolved
from ..model.settings import Settings
from ..model.variation import require_signs
from ..progress import report
from ..solvers import Solution
from ..timing import Stopwatch
from ..uncertainty.regression import Regression, residuals_of
from ..uncertainty.slopes import slopes_by
from .level import Start
from .methods import optimiser_for
from .solving import solve_level, solve_on, warm_start

_MOST_STEPS, _MOST_UNTESTED, _MOST_REGULARIZATIONS = 100, 4, 12
# The first and the longest step, in the logarithm or in the parameter's scale; and the furthest from the guess.
_FIRST_REACH, _MOST_REACH, _LEAST_REACH, _FURTHEST = 1.2, 2.5, 1e-7, 1e8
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


def fitted_values(model: Model, row: Row) -> dict[str, float]:
    return {own.name: row[column_of(own.name)] for own in model.parameters.fitted}


def fit_level(model: Model, settings: Settings, start: Start, clock: Stopwatch) -> tuple[Discretization, Solution]:
    """`solve_level`, at the parameters that fit best on it. It leaves their derivatives in the level's `slopes`."""
    if not model.parameters.fitted:
        return solve_level(model, settings, start, clock)
    goal = settings.accuracy or settings.tolerance or 0.0
    if start.history:
        model = model.at(fitted_values(model, start.history[-1]))
    elif (settings.degree or 1) > _ROUGH_DEGREE or model.time:
        degree = min(settings.degree or 1, _ROUGH_DEGREE)
        rough = replace(settings, degree=degree, accuracy=_ROUGHLY * goal or None)
        model = model.at(_fitted(model, rough, start, clock, is_rough=True).discrete.model.parameters.values)
    found = _fitted(model, settings, start, clock, is_rough=False)
    return found.discrete, found.solution


def _fitted(model: Model, settings: Settings, start: Start, clock: Stopwatch, is_rough: bool) -> Linearised:
    """A λ that is to be chosen stays as it is during a descent, since it would change the cost."""
    search = _Search(*solve_level(model, settings, start, clock), is_rough)
    with clock.phase("solve"):
        for _ in range(_MOST_REGULARIZATIONS):
            search.descend()
            if not model.wanted_misfit or not search.choose_regularization():
                break
        search.keep_slopes()
    return search.best.linearised


class _Search:
    def __init__(self, discrete: Discretization, solution: Solution, is_rough: bool) -> None:
        self._model, self._is_rough = discrete.model, is_rough
        self.best = _trial(optimiser_for(discrete.model).linearised(discrete, solution))

    def descend(self) -> None:
        reach, untested, comm = _FIRST_REACH, 0, self._model.comm
        for _ in range(_MOST_STEPS):
            best, weight = self.best, math.sqrt(self.best.linearised.measured.weights.sum())
            regression = Regression(best.linearised, self.keep_slopes(), best.fitted)
            gain = float(np.linalg.norm(regression.jacobian @ bounded_step(regression, best.residuals, best.fitted)))
            goal = weight * (
                best.linearised.discrete.settings.accuracy or best.linearised.discrete.settings.tolerance or 0.0
            )
            deviation = float(np.linalg.norm(best.residuals)) / math.sqrt(len(best.residuals))
            enough = _OF_THE_ACCURACY * goal
            enough = (
                10 * enough + deviation
                if self._is_rough
                else min(enough, max(_OF_A_DEVIATION * deviation, enough / 1000))
            )
            if comm.bcast(gain <= enough or untested >= _MOST_UNTESTED):
                return
            while self.best is best:
                step = comm.bcast(bounded_step(regression, best.residuals, best.fitted, reach))
                cost, length = best.residuals @ best.residuals, float(np.abs(step / _scales(best.fitted)).max())
                if length < _LEAST_REACH:
                    return
                trial = self._tried(_moved(best.fitted, step))
                expected = cost - np.sum((best.residuals + regression.jacobian @ step) ** 2)
                quality = comm.bcast(
                    (cost - trial.residuals @ trial.residuals) / max(expected, 1e-300) if trial else -np.inf
                )
                # The cost is known only to about the accuracy, so it cannot judge a smaller step.
                is_small = comm.bcast(trial is not None and gain < goal / 2 and length < 0.1)
                if trial and (quality > 0.01 or is_small):
                    self.best, untested = trial, untested + (quality <= 0.01)
                reach = (
                    min(2 * reach, _MOST_REACH)
                    if quality > 0.5
                    else reach
                    if is_small
                    else length / (2 if quality > 0.01 else 4)
                )
        if not self._is_rough:
            values = ", ".join(f"{own.name} = {own.value:.6g}" for own in self.best.fitted)
            raise ConvergenceError(
                f"the fit has not settled in {_MOST_STEPS} steps, at {values}. The readings may not tell these apart: "
                "give one a value, or narrow their bounds."
            )

    def keep_slopes(self) -> dict[str, np.ndarray]:
        discrete = self.best.linearised.discrete
        if discrete.slopes is None:
            discrete.slopes = slopes_by(self.best.linearised, self.best.fitted)
        return discrete.slopes

    def choose_regularization(self) -> bool:
        """Whether that has changed it much."""
        before = self.best.linearised.discrete.regularization
        self.best = self._solved(self._model.at(self.best.linearised.discrete.model.parameters.values))
        return abs(math.log(self.best.linearised.discrete.regularization / before)) > 1e-3

    def _tried(self, values: Mapping[str, float]) -> _Trial | None:
        """None if the problem cannot be solved with them."""
        report("fit: " + ", ".join(f"{name} = {value:.6g}" for name, value in values.items()))
        regularization = self.best.linearised.discrete.regularization
        try:
            require_signs(model := self._model.at(values))
            trial = self._solved(model.but(regularization=regularization, wanted_misfit=None))
        except (InputError, ConvergenceError):
            return None
        return trial if np.isfinite(trial.residuals).all() else None

    def _solved(self, model: Model) -> _Trial:
        return _trial(solved_beside(self.best.linearised, model))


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


def bounded_step(
    regression: Regression, residuals: np.ndarray, fitted: Sequence[Resolved], reach: float = np.inf
) -> np.ndarray:
    """To first order, within the bounds and this reach. It makes no move that the readings do not feel."""
    from scipy.optimize import lsq_linear

    scales = _scales(fitted)
    lower, upper = np.transpose([_room(own) for own in fitted]).clip(-reach, reach)
    felt = regression.patterns.T @ regression.jacobian * scales
    size = np.abs(felt).max(initial=0) or 1.0
    # The least share is in the logarithms, so that of two that act alike neither takes all.
    rows = np.vstack([felt / size, 1e-6 * np.diag(np.minimum(regression.norms * scales / size, 1))])
    wanted = np.r_[-regression.patterns.T @ residuals / size, np.zeros(len(fitted))]
    return scales * lsq_linear(rows, wanted, (lower, upper), "bvls", tol=1e-14).x


def _scales(fitted: Sequence[Resolved]) -> np.ndarray:
    return np.array([own.value if own.is_a_factor else own.scale for own in fitted])


def _room(own: Resolved) -> tuple[float, float]:
    if not own.is_a_factor:
        return (own.lower - own.value) / own.scale, (own.upper - own.value) / own.scale
    lower, upper = _factor_bounds(own)
    return math.log(lower / own.value), math.log(upper / own.value)


def _factor_bounds(own: Resolved) -> tuple[float, float]:
    assert own.guess
    return max(own.lower, own.guess / _FURTHEST), min(own.upper, own.guess * _FURTHEST)


def _moved(fitted: Sequence[Resolved], step: np.ndarray) -> dict[str, float]:
    def moved(own: Resolved, change: float) -> float:
        if own.is_a_factor:
            return float(np.clip(own.value * math.exp(change / own.value), *_factor_bounds(own)))
        return float(np.clip(own.value + change, own.lower, own.upper))

    return {own.name: moved(own, change) for own, change in zip(fitted, step.tolist(), strict=True)}
