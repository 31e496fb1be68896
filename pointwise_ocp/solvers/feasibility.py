"""Proofs that no admissible control keeps the state within its bounds on a given mesh."""

from collections.abc import Callable

import numpy as np

from ..discrete.discretization import Discretization
from ..errors import InfeasibleError
from .green import Green

# Against the terms that it is the sum of, a value this small is zero.
_CANCELLED = 1e-10
_MOST_NAMED = 8


class Obstruction(InfeasibleError):
    """Every control breaks a bound at one of the sites with a multiplier by at least `violation`."""

    def __init__(self, multipliers: np.ndarray, violation: float) -> None:
        super().__init__(f"the bounds on the state cannot be met on this mesh, by {violation:.3g}.")
        self.multipliers, self.violation = multipliers, violation

    def explained(self, discrete: Discretization, is_settled: bool) -> InfeasibleError:
        rows, sites = discrete.model.observations, discrete.sites
        signs = np.sign(self.multipliers)[sites.of_row]
        is_upper, is_lower = rows.upper == sites.upper[sites.of_row], rows.lower == sites.lower[sites.of_row]
        culprits = np.flatnonzero((signs > 0) & is_upper | (signs < 0) & is_lower)
        culprits = culprits[np.argsort(-np.abs(self.multipliers)[sites.of_row[culprits]], kind="stable")]
        listed = [
            f"{rows.describe(row)} "
            + (f"(upper {rows.upper[row]:g})" if signs[row] > 0 else f"(lower {rows.lower[row]:g})")
            for row in np.sort(culprits[:_MOST_NAMED])
        ]
        more = f"; and {len(culprits) - _MOST_NAMED} more" if len(culprits) > _MOST_NAMED else ""
        where, advice = " on the finest mesh allowed", "Allow a finer one, or relax the bounds."
        if is_settled:
            where, advice = "", "Relax these bounds, or widen the control's bounds or region."
        return InfeasibleError(
            f"the bounds on the state are infeasible{where}: no admissible control can meet them at "
            f"{'; '.join(listed)}{more}. Every control misses by {self.violation:.3g} or more. {advice}"
        )


def out_of_reach(discrete: Discretization, green: Green) -> Obstruction | None:
    """The commonest case: points that miss their bounds even with all of the control at one of its own."""
    controls, sites, model = discrete.controls, discrete.sites, discrete.model
    for exists, extreme, limits, sign in (
        (model.lower, controls.lower, sites.upper, 1),
        (model.upper, controls.upper, sites.lower, -1),
    ):
        if exists and np.isfinite(limits).any():
            state = discrete.uncontrolled_state + green.response(extreme + np.zeros_like(controls.weights))
            if found := unavoidable_violation(discrete, green.field, sign * (sign * (state - limits)).clip(min=0)):
                return found
    return None


def unavoidable_violation(
    discrete: Discretization, green: Callable[[np.ndarray], np.ndarray], multipliers: np.ndarray
) -> Obstruction | None:
    """Farkas' test: the least weighted mean of the violations, with the multipliers as weights."""
    if not multipliers.any():
        return None
    significant = np.where(np.abs(multipliers) > 1e-9 * np.abs(multipliers).max(), multipliers, 0)
    model = discrete.model
    if bool(model.lower) != bool(model.upper):
        # With one bound missing the influence must keep its sign, and the iterates only tend to that.
        significant *= 1 + (1e-3 if model.lower else -1e-3) * np.sign(significant)
    controls, sites, weights = discrete.controls, discrete.sites, significant / np.abs(significant).sum()
    influence = controls.sample(green(weights))
    magnitude = np.abs(controls.sample(green(np.abs(weights))))
    influence[np.abs(influence) <= _CANCELLED * magnitude] = 0
    best = np.where(influence > 0, controls.lower, np.where(influence < 0, controls.upper, 0))
    reach = controls.inner(influence, best)
    involved = weights != 0
    margins = (discrete.uncontrolled_state - np.where(weights > 0, sites.upper, sites.lower))[involved]
    violation = weights[involved] @ margins + reach
    is_proven = violation > _CANCELLED * (np.abs(margins).max() + abs(reach))
    return Obstruction(weights, float(violation)) if is_proven else None
