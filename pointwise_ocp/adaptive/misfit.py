"""Choosing λ, on each level anew, so that the sensors are met as closely as the user asks."""

import functools
import math
from collections.abc import Callable

from ..discrete.discretization import Discretization
from ..errors import ConvergenceError, InputError, warn
from ..solvers import Duals
from ..uncertainty.residuals import largest_by_chance
from ..units.dimensions import DIFFERENCE
from .level import Level
from .methods import optimiser_for

# λ is sought within this many decades below, and above, the one at which the control starts to tell.
_BELOW, _ABOVE = 13, 9


def with_wanted_misfit(discrete: Discretization, duals: Duals, guess: float | None) -> tuple[Discretization, Duals]:
    def misfit(regularization: float) -> float:
        nonlocal duals
        variant = discrete.with_regularization(regularization)
        values, solution = optimiser.reached(variant, duals)
        duals = solution.duals
        return solution.misfit(variant, values)

    optimiser = optimiser_for(discrete.model)
    assert discrete.model.wanted_misfit
    found = regularization_for(discrete, discrete.model.wanted_misfit, misfit, guess, 1e-12)
    return discrete.with_regularization(found), duals


def regularization_for(
    discrete: Discretization, wanted: float, misfit: Callable[[float], float], guess: float | None, decades: float
) -> float:
    """To within so many `decades`. If no λ gives it, the nearest end of the range."""
    from scipy.optimize import brentq

    centre = math.log10(optimiser_for(discrete.model).telling_regularization(discrete))

    @functools.cache
    def excess(exponent: float) -> float:
        return math.log(max(misfit(10.0**exponent) / wanted, 1e-300))

    here = math.log10(guess) if guess else centre
    step = math.copysign(0.05 if guess else 1.0, -excess(here))
    while (there := min(max(here + step, centre - _BELOW), centre + _ABOVE)) != here:
        try:
            if excess(there) * excess(here) <= 0:
                here = brentq(excess, here, there, xtol=decades)
                break
        except ConvergenceError:
            break
        if step <= -1 and excess(here) - excess(there) < 1e-7 * min(excess(there), 1) and there < centre - 6:
            break  # the bounds hold the misfit up
        here, step = there, math.copysign(min(4 * abs(step), 1.0), step)
    return 10.0**here


def _may_be_chance(level: Level, ratio: float) -> bool:
    """Whether noise can leave so much more than its deviation. Then the least λ is the answer."""
    count = len(optimiser_for(level.problem.model).linearised(level.discrete, level.solution).measured.misfits)
    if (is_chance := ratio * math.sqrt(count) <= largest_by_chance(count)) and level.stop_reason:
        warn(
            f"control.regularization: even with next to none the readings are missed by {ratio:.3g} times their "
            "uncertainty, as noise may have it. So next to none is used."
        )
    return is_chance


def require_wanted_misfit(level: Level) -> None:
    """Refuse a misfit that no λ gives, as soon as that is not the mesh's fault."""
    wanted, rows = level.problem.model.wanted_misfit, level.history
    if not wanted or abs((reached := rows[-1]["misfit"]) - wanted) <= 1e-3 * wanted + rows[-1].get("error_bar", 0):
        return
    doubt = abs(reached - rows[-2]["misfit"]) if len(rows) > 2 else math.inf
    if level.stop_reason or 100 * max(doubt, rows[-1].get("error_bar", 0)) < abs(reached - wanted):
        asked, least = map(level.problem.model.units[DIFFERENCE].after, (f"{wanted:g}", f"{reached:.4g}"))
        if level.problem.model.wants_noise:
            if reached > wanted and _may_be_chance(level, reached / wanted):
                return
            asked += " of the readings' uncertainty"
        if reached > wanted:
            raise InputError(
                f"control.regularization: no λ gives the misfit {asked}. The least possible misfit is "
                f"{least}. Ask for more than that, or widen the control's bounds."
            )
        raise InputError(
            f"control.regularization: no λ gives the misfit {asked}, since with the least control it is only "
            f"{least}. Ask for less than that."
        )
