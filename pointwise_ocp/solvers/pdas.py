"""The primal-dual active set method: Newton steps on the dual problem until our measure is met."""

import math
from contextlib import suppress
from functools import cache

import numpy as np

from .. import progress
from ..discrete.discretization import MAX_STORED_POINTS, Discretization
from ..parallel import largest, total
from .dual import Crawling, DualProblem
from .feasibility import Obstruction, out_of_reach, unavoidable_violation
from .green import Green, MatrixFreeGreen, StoredGreen, green_functions
from .interior import interior_points
from .projection import Projection
from .solution import Duals, NotConverged, Solution, optimality_residual

_MAX_ITERATIONS = 500
# Active set steps before an interior point start is made instead. With few sites they cost much less than that.
_PATIENCE, _PATIENCE_WITH_FEW_SITES = 12, 60
# Below this relative size, a gradient that has stopped falling is rounding error.
_ROUNDING = 1e-9
# Iterations spent on sharpening a proof of infeasibility.
_SHARPENING = 4
_CONTINUATION_STEPS = 3
# Interior points have stalled if, under the gap `_NEAR`, these steps leave this share of it.
_NEAR, _STALL_STEPS, _STALLED = 1e-2, 3, 0.25
# A width gets steps until this share of its defect is left, and is then divided by `_NARROWING`.
_STEPS_A_WIDTH, _ENOUGH, _NARROWING = 15, 0.2, 4


def solve_pdas(discrete: Discretization, start: Duals, green: Green | None = None) -> Solution:
    green = green or green_functions(discrete)
    if obstruction := out_of_reach(discrete, green):
        raise obstruction
    search = _Search(discrete, green)
    if isinstance(green, MatrixFreeGreen) and not start.strengths.any():
        if discrete.sites.has_bounds:
            return search.active_sets(search.interior_start())
        start = search.continued_start()
    patience = _PATIENCE_WITH_FEW_SITES if len(discrete.sites) <= MAX_STORED_POINTS else _PATIENCE
    has_bounds = discrete.sites.has_bounds or discrete.model.lower or discrete.model.upper
    try:
        return search.active_sets(start, patience if has_bounds else math.inf)
    except Crawling:
        pass
    if search.may_round and start.strengths.any() and (width := search.fitting_width(start)):
        with suppress(Crawling):
            return search.active_sets(search.rounded_start(start, width), _PATIENCE_WITH_FEW_SITES)
    return search.active_sets(search.interior_start())


class _Search:
    """Counts the steps of every kind against one limit, and gathers the proofs of infeasibility that they give."""

    def __init__(self, discrete: Discretization, green: Green) -> None:
        self._discrete, self._green = discrete, green
        self._steps, self._limit = 0, discrete.settings.max_iterations or _MAX_ITERATIONS
        self._obstructions: list[Obstruction] = []
        # A step with rounded corners is an active set step for the bounds on the state, which are slow without H.
        self.may_round = isinstance(green, StoredGreen) or not discrete.sites.has_bounds

    def active_sets(self, duals: Duals, patience: float = math.inf) -> Solution:
        """Raises `Crawling` after `patience` steps, unless the end is near."""
        discrete, green = self._discrete, self._green
        dual = DualProblem(discrete, green, may_give_up=patience < math.inf)
        tolerance, last_step = discrete.settings.optimality_tolerance, self._steps + patience
        unconstrained, previous_defect = dual.unconstrained_control(duals), np.inf
        while True:
            control = discrete.controls.project(unconstrained)
            change = green.response(control)
            exact = Duals(discrete.sites.weights * (dual.free_misfits + change), duals.multipliers)
            residual = optimality_residual(discrete, control, dual.unconstrained_control(exact))
            defect, bound_defect = dual.defects(duals, change)

            is_converged = residual <= tolerance and bound_defect <= tolerance / 100
            # The residual divides the rounding in y(z) by λ. When that is all it holds, the iterate is the better dual.
            if is_converged or previous_defect / 2 <= defect <= _ROUNDING:
                duals = exact if is_converged else duals
                adjoint, settled = green.field(duals.strengths) + discrete.adjoint_lift, dual.settled(duals, change)
                return Solution(control, discrete.state(control), adjoint, settled, self._steps, residual)
            self._look_for_obstruction(duals)
            if self._steps >= self._limit:
                raise NotConverged("pdas", self._steps, max(residual, bound_defect), _advice(duals))
            if self._steps >= last_step and (defect > 1e-4 or self._steps >= last_step + patience):
                raise Crawling
            self._count(f"active sets, defect {defect:.1e}")
            duals, moved = dual.improved(duals, change, unconstrained, accuracy=float(np.clip(defect, 1e-6, 1e-2)))
            # Near the end, adding the small change avoids the cancellation in summing the Green's functions anew.
            unconstrained = moved if defect < 1e-5 else dual.unconstrained_control(duals)
            previous_defect = defect

    def interior_start(self) -> Duals:
        gaps = [math.inf] * _STALL_STEPS
        for duals, gap, width in interior_points(self._discrete, self._green):
            self._count(f"interior point, gap {gap:.1e}")
            self._look_for_obstruction(duals)
            if self._steps >= self._limit:
                break
            if self.may_round and width and _STALLED * gaps[-_STALL_STEPS] < gap < _NEAR:
                return self.rounded_start(duals, width)
            gaps.append(gap)
        self._look_for_obstruction(duals, is_last=True)
        return duals

    def fitting_width(self, duals: Duals) -> float:
        """The widest rounding of Π that hardly shows in the defect of these duals; 0 if all but a narrow one do."""
        controls, dual = self._discrete.controls, DualProblem(self._discrete, self._green)
        unconstrained = dual.unconstrained_control(duals)

        @cache
        def defect(width: float) -> float:
            return dual.defects(duals, self._green.response(Projection(controls, width)(unconstrained)))[0]

        control, width = controls.project(unconstrained), largest(controls.comm, np.abs(unconstrained))
        while not self._is_narrow(width, control):
            # Duals that suit single nodes have a smaller defect at 0 than at any width, which is no guide.
            if defect(width) <= min(2 * defect(width / _NARROWING**2), 20 * defect(0.0)):
                return width
            width /= _NARROWING
        return 0.0

    def rounded_start(self, duals: Duals, width: float) -> Duals:
        """A few steps for each of a falling sequence of widths, until one is small beside the control."""
        discrete = self._discrete
        while True:
            dual = DualProblem(discrete, self._green, width=width)
            unconstrained, defects = dual.unconstrained_control(duals), []
            for _ in range(_STEPS_A_WIDTH):
                change = self._green.response(control := dual.project(unconstrained))
                defects.append(dual.defects(duals, change)[0])
                if defects[-1] <= max(_ENOUGH * defects[0], _ROUNDING) or self._steps >= self._limit:
                    break
                self._count(f"rounded corners, width {width:.1e}")
                self._look_for_obstruction(duals)
                duals, unconstrained = dual.improved(duals, change, unconstrained, accuracy=1e-3)
            if self._is_narrow(width, control) or defects[0] <= _ROUNDING or self._steps >= self._limit:
                return duals
            width /= _NARROWING

    def continued_start(self) -> Duals:
        """For many points and a small λ: a few steps for each of a falling sequence of larger λ."""
        discrete = self._discrete
        duals = Duals.zero(len(discrete.sites))
        stiffness = max(float(discrete.sites.weights @ self._green.scales), 1.0)
        for factor in 10.0 ** np.arange(int(np.log10(stiffness)) - 1, 0, -1):
            relaxed = discrete.with_regularization(factor * discrete.regularization)
            green = MatrixFreeGreen(relaxed)
            dual = DualProblem(relaxed, green)
            unconstrained = dual.unconstrained_control(duals)
            for _ in range(_CONTINUATION_STEPS):
                self._count(f"a start from λ = {relaxed.regularization:.0e}")
                change = green.response(discrete.controls.project(unconstrained))
                duals, unconstrained = dual.improved(duals, change, unconstrained, accuracy=1e-2)
        return duals

    def _is_narrow(self, width: float, control: np.ndarray) -> bool:
        controls = self._discrete.controls
        return width * math.sqrt(total(controls.comm, controls.weights)) <= 0.04 * (controls.norm(control) or math.inf)

    def _count(self, doing: str) -> None:
        self._steps += 1
        progress.report(f"{self._discrete.ndof:,} Ndof, step {self._steps}: {doing}")

    def _look_for_obstruction(self, duals: Duals, is_last: bool = False) -> None:
        found = self._obstructions
        if obstruction := unavoidable_violation(self._discrete, self._green.field, duals.multipliers):
            found.append(obstruction)
        if len(found) > _SHARPENING or (found and (is_last or self._steps >= self._limit)):
            raise max(found, key=lambda each: each.violation)


def _advice(duals: Duals) -> str:
    if duals.multipliers.any():
        return "The bounds on the state may be barely attainable: relax them, or raise solver.max_iterations."
    return "Raise solver.max_iterations or the regularization."
