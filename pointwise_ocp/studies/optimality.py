"""Karush, Kuhn and Tucker's conditions for the amplitudes, from the tape alone.

A heavy sensor's force, weight × misfit, is mostly rounding, and would hide any price. So the result must name the
forces. They are checked to be those of its misfits, and then to balance the prices and the regularization. Such
forces exist only at an optimum, whoever found them.
"""

import numpy as np

from ..discrete.discretization import Discretization
from ..solvers.actuated import ActuatedSolution, actuators_of
from .magnitudes import Magnitudes
from .taping import TapedProblem

# What rounding and iterative solves may leave in a response. TAO stops earlier.
_ROUNDING = 1e-10


def imbalance_of_amplitudes(
    discrete: Discretization, solution: ActuatedSolution, taped: TapedProblem, sizes: Magnitudes, limit: float
) -> float:
    """The worst violation of a condition, against its own terms. Rounding counts as `limit` at most."""
    sites, controls, amplitudes, duals = discrete.sites, actuators_of(discrete), solution.control, solution.duals
    values, _ = taped.values_and_cost(taped.controls.of(controls, amplitudes))
    misfits, is_tracked = duals.strengths - duals.multipliers, sites.weights > 0
    of_misfits = np.where(
        is_tracked,
        np.abs(misfits / np.where(is_tracked, sites.weights, 1) - (values - sites.targets)) / sizes.sites,
        misfits != 0,
    )

    lagrangian = taped.lagrangian(taped.controls.of(controls, amplitudes), duals.strengths)
    gradient = taped.controls.gradient(controls, lagrangian.derivative())
    # The readings' pull on an amplitude, if none of them cancelled.
    pulls = np.abs(duals.strengths) @ sizes.sites
    pulls += discrete.field_targets.measure * sizes.state**2
    noise = _ROUNDING if discrete.settings.method == "pdas" else limit / 10
    terms = np.abs(controls.prices) + discrete.regularization * sizes.control + noise / limit * pulls / sizes.control
    if solution.unfelt.size:
        # Along these, the slope is the mesh's error, and was rightly passed over.
        terms = terms + _slope_of_errors(solution, controls.sizes) / limit
    is_stopped = np.where(gradient > 0, amplitudes <= controls.lower, amplitudes >= controls.upper)
    of_gradient = np.abs(gradient * ~is_stopped) / np.where(terms > 0, terms, 1)
    outside = np.maximum(controls.lower - amplitudes, amplitudes - controls.upper) / sizes.control
    return float(np.r_[of_misfits, of_gradient, outside].max())


def _slope_of_errors(solution: ActuatedSolution, powers: np.ndarray) -> np.ndarray:
    """In each amplitude, by a wide margin."""
    along = np.abs(solution.duals.strengths) @ np.abs(solution.unfelt_errors)
    return 10 * np.abs(solution.unfelt) @ along * powers**2
