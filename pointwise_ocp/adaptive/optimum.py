"""One mesh's optimum, as closely as its error bars can hope to be."""

from dataclasses import replace

import numpy as np

from ..discrete.discretization import Discretization
from ..model.reading_kinds import Quantity
from ..solvers import Duals, Solution, solve_discrete
from .level import Start

# The shares of the hoped-for bar that quadrature at the control's kinks, the linear solver and the optimiser may take.
_KINKS, _ITERATION, _OPTIMISER = 0.1, 1e-2, 1e-3
_MOST_SOLVES = 3


def prepare_for_bars(discrete: Discretization, start: Start) -> float:
    """Gives the bar to hope for: from the history alone, so that it is the same after resuming and for any accuracy."""
    cells, degree, dimension = discrete.grid.cell_count, discrete.space.degree, discrete.model.dimension
    if not start.history:
        discrete.keep_green_fields()
        return _scale(discrete) * min(1e-3, cells ** (-(degree + 1) / dimension))
    last = start.history[-1]
    bar = last["worst_bar"] * float(np.clip((last["cells"] / cells) ** (2 * degree / dimension), 1e-3, 0.2))
    # The bars count what an iteration leaves in the Green's functions, but a bound must hold to all digits.
    size = np.abs(start.earlier.values).max(initial=0) if start.earlier and not discrete.sites.has_bounds else 0.0
    discrete.keep_green_fields(min(_ITERATION * bar / size, 1e-6) if size else 0.0)
    return bar


def optimum(discrete: Discretization, duals: Duals, bar: float, is_near: bool = True) -> Solution:
    """Unless the duals are near the optimum's, its kinks are first sought with the plain rule."""
    settings, sites = discrete.settings, discrete.sites
    if not (settings.has_error_bars and discrete.model.is_distributed):
        return solve_discrete(discrete, duals, settings.method)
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
        return discrete.controls.follow_kinks(adjoint / -discrete.regularization, influence, _KINKS * bar)

    if not is_near:
        discrete.controls.forget_kinks()
    elif duals.strengths.any():
        follow_kinks(discrete.green(duals.strengths) + discrete.adjoint_lift)
    for remaining in reversed(range(_MOST_SOLVES)):
        solution = solve_discrete(discrete.seen_from_the_sites(optimality_tolerance=tolerance), duals, settings.method)
        duals = solution.duals
        if not (remaining and follow_kinks(solution.adjoint)):
            break
    return replace(solution, state=discrete.state(solution.control))


def _scale(discrete: Discretization) -> float:
    """How far the control has to move the sites."""
    sites, free = discrete.sites, discrete.uncontrolled_state
    wanted = np.clip(np.where(sites.weights > 0, sites.targets, free), sites.lower, sites.upper)
    return float(np.abs(wanted - free).max() or np.abs(free).max() or 1.0)
