"""Readings in groups, each with one Green's function, so that thousands cost no more to check than five."""

import math
from typing import NamedTuple

import numpy as np

from ..model.reading_kinds import Quantity
from ..parallel import total
from .data_doubts import field_doubts
from .influence import Influence
from .steering import Evidence, Steering

# Each reading is taken to have at least this share of the largest change in its group.
POOLED = 0.3


class Group(NamedTuple):
    """Readings for which one Green's function stands: a mean of their own."""

    changes: np.ndarray
    """With the next degree."""
    own_changes: np.ndarray
    """Without what reaches them by way of the amplitudes, which has arisen at other readings."""
    mean_change: float
    influence: Influence
    flux_share: float = 0.0
    """The fluxes' weight in the mean."""
    rough_targets: np.ndarray | float = 0.0
    """In each cell, what the rule may miss of the field targets that are read."""

    @property
    def exposures(self) -> np.ndarray:
        """How many times the mean's error each reading is taken to have."""
        return np.maximum(self.own_changes / (self.mean_change or 1.0), 1)


def site_group(
    evidence: Evidence, members: np.ndarray, changes: np.ndarray, own: np.ndarray, importance: np.ndarray
) -> Group:
    """The mean puts more weight on the worse members."""
    weights = importance[members] * (own[members] + POOLED * (own[members].max() or 1.0))
    weights /= weights.sum()
    # With its members' signs, so that their errors add up in it and cannot cancel.
    signed, strengths = (evidence.real_values - evidence.values)[members], np.zeros(len(changes))
    strengths[members] = np.where(signed >= -0.01 * np.abs(signed).max(), weights, -weights)
    field = evidence.discrete.green(strengths)
    influence = Influence.of(evidence, field, evidence.check.green(field, strengths))
    flux_share = float(weights @ evidence.discrete.sites.measuring(Quantity.HEAT)[members])
    return Group(changes[members], own[members], float(weights @ own[members]), influence, flux_share)


def cost_group(evidence: Evidence, steered: Steering, cost: float) -> Group:
    """Its Green's function is the adjoint."""
    discrete, solution = evidence.discrete, evidence.solution
    influence = Influence.of(evidence, solution.adjoint, evidence.adjoint)
    misfit, weights = 0.0, [target.weight for target in discrete.sites.fields]
    if fields := discrete.field_targets:
        misfit = math.sqrt(2 * fields.cost(solution.state) / (fields.measure or 1.0))
        influence.indicators[:] += misfit * evidence.products.unbalanced(evidence.adjoint)
    change = max(abs(evidence.real_cost - cost), abs(steered.cost - cost))
    flux_share = float(np.abs(solution.duals.strengths) @ discrete.sites.measuring(Quantity.HEAT))
    rough = misfit * field_doubts(evidence, weights)
    return Group(np.array([change]), np.array([change]), change, influence, flux_share, rough)


def field_group(evidence: Evidence, number: int, distance: float, better: float) -> Group:
    """For half the square of one field target's distance, which the next degree makes `better`."""
    discrete, check, targets = evidence.discrete, evidence.check, evidence.discrete.sites.fields
    field = discrete.linear.transposed.solve(discrete.field_targets.misfit_load(number, evidence.solution.state))
    corrected = check.answer(field, check.fine.field_targets.misfit_load(number, evidence.state.field))
    volume = total(discrete.comm, discrete.volumes[np.isin(discrete.grid.owned.regions, targets[number].tags)])
    rough = distance / math.sqrt(volume) * field_doubts(evidence, [float(k == number) for k in range(len(targets))])
    change = abs(better**2 - distance**2) / 2
    return Group(np.array([change]), np.array([change]), change, Influence.of(evidence, field, corrected), 0.0, rough)
