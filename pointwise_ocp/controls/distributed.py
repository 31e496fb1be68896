"""The distributed control: Newton steps on the sites' duals, or TAO on its values."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..discrete.discretization import Discretization
from ..errors import ConvergenceError, InputError
from ..estimation.estimator import Earlier, Row
from ..estimation.steering import Evidence, Steering
from ..model.reading_kinds import Quantity
from ..model.settings import METHODS
from ..solvers import Duals, Solution
from ..solvers.feasibility import Obstruction, unavoidable_violation
from ..solvers.green import MatrixFreeGreen, StoredGreen
from ..solvers.pdas import solve_pdas
from ..solvers.tao import solve_tao
from .optimiser import Method, Optimiser, Trial

# The shares of the hoped-for bar that quadrature at the control's kinks, the linear solver and the optimiser may take.
_KINKS, _ITERATION, _OPTIMISER = 0.1, 0.05, 1e-3
_MOST_SOLVES = 3


class Distributed(Optimiser):
    def solve(self, discrete: Discretization, start: Duals, method: str) -> Solution:
        return solve_pdas(discrete, start) if method == "pdas" else solve_tao(discrete, start, method)

    def methods(self) -> dict[str, Method]:
        of_tao = (method for method in METHODS if method != "pdas")
        return {
            **super().methods(),
            **{f"{method}, unscaled": partial(solve_tao, method=method, scaled=False) for method in of_tao},
            "pdas, stored": lambda discrete, start: solve_pdas(discrete, start, StoredGreen(discrete)),
            "pdas, matrix-free": lambda discrete, start: solve_pdas(discrete, start, MatrixFreeGreen(discrete)),
        }

    def prepare(self, discrete: Discretization, history: Sequence[Row], earlier: Earlier | None) -> float:
        """From the history alone, so that the bar is the same after resuming and for any accuracy."""
        if not discrete.settings.has_error_bars:
            if discrete.model.wanted_misfit:
                discrete.keep_green_fields()
            return 0.0
        cells, degree, dimension = discrete.grid.cell_count, discrete.space.degree, discrete.model.dimension
        if not history:
            discrete.keep_green_fields()
            return _scale(discrete) * min(1e-3, cells ** (-(degree + 1) / dimension))
        last = history[-1]
        bar = last["worst_bar"] * float(np.clip((last["cells"] / cells) ** (2 * degree / dimension), 1e-3, 0.2))
        # The bars count what an iteration leaves in the Green's functions, but a bound must hold to all digits.
        size = (
            np.abs(earlier.values).max(initial=0)
            if earlier and discrete.model.is_quadratic and not discrete.sites.has_bounds
            else 0.0
        )
        discrete.keep_green_fields(min(_ITERATION * bar / size, 1e-6) if size else 0.0)
        return bar

    def optimum(self, discrete: Discretization, duals: Duals, bar: float, is_near: bool = True) -> Solution:
        """Unless the duals are near the optimum's, its kinks are first sought with the plain rule."""
        settings, sites = discrete.settings, discrete.sites
        if not settings.has_error_bars:
            return self.solve(discrete, duals, settings.method)
        tolerance = settings.optimality_tolerance
        if settings.method == "pdas":
            tolerance = min(max(_OPTIMISER * bar / _scale(discrete), 1e-13), tolerance)
        influence = np.zeros(discrete.space.size)
        for quantity in (Quantity.STATE, Quantity.HEAT):
            if (is_read := sites.measuring(quantity)).any():
                influence += np.abs(discrete.green(is_read / np.sqrt(is_read.sum()))) / discrete.per_state[is_read][0]
        if not sites.has_bar.any():
            influence = discrete.green(np.ones(len(sites)))

        def follow_kinks(adjoint: np.ndarray) -> bool:
            return discrete.controls.follow_kinks(discrete.free(adjoint), influence, _KINKS * bar)

        if not is_near:
            discrete.controls.forget_kinks()
        elif duals.strengths.any():
            follow_kinks(discrete.green(duals.strengths) + discrete.adjoint_lift)
        for remaining in reversed(range(_MOST_SOLVES)):
            solution = self.solve(discrete.seen_from_the_sites(optimality_tolerance=tolerance), duals, settings.method)
            duals = solution.duals
            if not (remaining and follow_kinks(solution.adjoint)):
                break
        return replace(solution, state=discrete.state(solution.control))

    def trial(self, discrete: Discretization, duals: Duals, bar: float, is_near: bool = True) -> Trial:
        discrete.keep_green_fields()
        solution = self.optimum(discrete, duals, bar, is_near)
        return Trial(solution.control, solution.state, solution.duals)

    def reached(self, discrete: Discretization, duals: Duals) -> tuple[np.ndarray, Solution]:
        solution = solve_pdas(discrete.seen_from_the_sites(optimality_tolerance=1e-12), duals)
        return discrete.uncontrolled_state + discrete.response(solution.control), solution

    def telling_regularization(self, discrete: Discretization) -> float:
        weights = discrete.sites.weights
        pattern = discrete.controls.sample(discrete.green(weights / math.sqrt(weights.sum() or 1.0)))
        return discrete.controls.inner(pattern, pattern) or 1.0

    def violations(
        self, discrete: Discretization, proof: Obstruction, earlier: list[float]
    ) -> tuple[Obstruction | None, list[float]]:
        """Its proofs are not the sharpest, so only one that is tried on mesh after mesh gives violations to compare."""
        again = unavoidable_violation(discrete, discrete.green, proof.multipliers)
        return again, earlier if again else []

    def steering(self, evidence: Evidence) -> Steering:
        discrete, solution, check = evidence.discrete, evidence.solution, evidence.check
        coarse, fine, regularization = discrete.controls, check.fine.controls, discrete.regularization
        better = fine.projected_samples(evidence.adjoint.field / -regularization)
        # These arrays are a level's largest, so each takes the place of the last.
        gain, change = fine.inner(better, better), np.subtract(better, evidence.control, out=better)
        values = evidence.real_values + check.response_at_sites(change)
        shape = fine.cell_means(np.square(change, out=change)) * discrete.volumes
        del better, change

        own = coarse.projected_samples(discrete.free(solution.adjoint))
        shift = values - discrete.uncontrolled_state - discrete.response(own)
        try:
            view = _shifted(discrete, shift)
            moved = solve_pdas(view, solution.duals).control
            values, gain = view.uncontrolled_state + view.response(moved), gain + coarse.inner(moved - own, moved + own)
        except (InputError, ConvergenceError):
            pass  # the bounds are barely met, so the control cannot make up for the shift
        cost = discrete.sites.tracking_cost(discrete.model.observations, values) + regularization / 2 * gain
        return Steering(values, cost, shape, *np.empty((2, 0)))

    def passed_on(self, evidence: Evidence, guards: np.ndarray) -> np.ndarray:
        discrete, solution = evidence.discrete, evidence.solution
        is_flux = discrete.sites.measuring(Quantity.HEAT)
        if is_flux.any() and not is_flux.all():
            shift = np.copysign(guards, evidence.real_values - evidence.values) * ~is_flux
            with suppress(InputError, ConvergenceError):
                view = _shifted(discrete, shift)
                return np.abs(view.response(solve_pdas(view, solution.duals).control - solution.control)) * is_flux
        return 0 * guards


def _shifted(discrete: Discretization, shift: np.ndarray) -> Discretization:
    """The level's small problem with its sites shifted, to be solved to some digits of that shift."""
    least = np.abs(shift).max(initial=0) / _scale(discrete)
    tolerance = min(max(_OPTIMISER * least, 1e-13), 1e-8)
    return discrete.seen_from_the_sites(shift, optimality_tolerance=tolerance, max_iterations=None)


def _scale(discrete: Discretization) -> float:
    """How far the control has to move the sites."""
    sites, free = discrete.sites, discrete.uncontrolled_state
    wanted = np.clip(np.where(sites.weights > 0, sites.targets, free), sites.lower, sites.upper)
    return float(np.abs(wanted - free).max() or np.abs(free).max() or 1.0)
