"""The primal-dual active set method: Newton steps on the dual problem until our measure is met."""

import copy
import itertools

import numpy as np

from ..discrete.discretization import Discretization
from .dual import DualProblem
from .feasibility import Obstruction, out_of_reach, unavoidable_violation
from .green import Green, MatrixFreeGreen, green_functions
from .solution import Duals, NotConverged, Solution, optimality_residual

_MAX_ITERATIONS = 500
# Below this relative size, a gradient that has stopped falling is rounding error.
_ROUNDING = 1e-9
# Iterations spent on sharpening a proof of infeasibility.
_SHARPENING = 4
_CONTINUATION_STEPS, _MOST_CONTINUATION_STEPS = 3, 30


def solve_pdas(discrete: Discretization, start: Duals, green: Green | None = None) -> Solution:
    green = green or green_functions(discrete)
    if obstruction := out_of_reach(discrete, green):
        raise obstruction
    dual, duals, spent = DualProblem(discrete, green), start, 0
    if isinstance(green, MatrixFreeGreen) and not start.strengths.any():
        duals, spent = _continuation(discrete, green)
    tolerance = discrete.settings.optimality_tolerance
    limit = discrete.settings.max_iterations or _MAX_ITERATIONS
    unconstrained, previous_defect = dual.unconstrained_control(duals), np.inf
    obstructions: list[Obstruction] = []
    for iteration in itertools.count(spent):
        control = discrete.controls.project(unconstrained)
        change = green.response(control)
        exact = Duals(discrete.sites.weights * (dual.free_misfits + change), duals.multipliers)
        residual = optimality_residual(discrete, control, dual.unconstrained_control(exact))
        defect, bound_defect = dual.defects(duals, change)

        is_converged = residual <= tolerance and bound_defect <= tolerance / 100
        # The residual divides the rounding in y(z) by λ. When that is all it holds, the iterate is the better dual.
        if is_converged or previous_defect / 2 <= defect <= _ROUNDING:
            duals = exact if is_converged else duals
            adjoint = green.field(duals.strengths) + discrete.adjoint_lift
            return Solution(control, discrete.state(control), adjoint, dual.settled(duals, change), iteration, residual)
        if obstruction := unavoidable_violation(discrete, green.field, duals.multipliers):
            obstructions.append(obstruction)
        if len(obstructions) > _SHARPENING or (obstructions and iteration >= limit):
            raise max(obstructions, key=lambda found: found.violation)
        if iteration >= limit:
            break
        duals, moved = dual.improved(duals, change, unconstrained, accuracy=float(np.clip(defect, 1e-6, 1e-2)))
        # Near the end, adding the small change avoids the cancellation in summing the Green's functions anew.
        unconstrained = moved if defect < 1e-5 else dual.unconstrained_control(duals)
        previous_defect = defect
    advice = "Raise solver.max_iterations or the regularization."
    if duals.multipliers.any():
        advice = "The bounds on the state may be barely attainable: relax them, or raise solver.max_iterations."
    raise NotConverged("pdas", iteration, max(residual, bound_defect), advice)


def _continuation(discrete: Discretization, green: Green) -> tuple[Duals, int]:
    """A start for many points and a small λ: a few steps for each of a falling sequence of larger λ.

    Also returns the number of steps.
    """
    duals = Duals.zero(len(discrete.sites))
    stiffness = max(float(discrete.sites.weights @ green.scales), 1.0)
    factors = 10.0 ** np.arange(int(np.log10(stiffness)) - 1, 0, -1)
    spent = 0
    for factor in factors:
        relaxed = copy.copy(discrete)
        relaxed.regularization = factor * discrete.regularization
        relaxed_green = MatrixFreeGreen(relaxed)
        dual = DualProblem(relaxed, relaxed_green)
        unconstrained = dual.unconstrained_control(duals)
        for step in range(_MOST_CONTINUATION_STEPS):
            change = relaxed_green.response(discrete.controls.project(unconstrained))
            # Multipliers that lag behind λ drive all of the control to its bounds, and the steps then crawl.
            if step >= _CONTINUATION_STEPS and dual.defects(duals, change)[1] < 1e-3:
                break
            spent += 1
            duals, unconstrained = dual.improved(duals, change, unconstrained, accuracy=1e-2)
    return duals, spent
