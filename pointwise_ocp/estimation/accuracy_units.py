"""How much of a flux, or of the cost, counts as one unit of the accuracy."""

import math

import numpy as np

from ..discrete.discretization import Discretization
from ..model.reading_kinds import Quantity
from ..model.settings import ChosenAccuracy, ReadingsAccuracy
from ..parallel import combine
from .parts import MARGIN
from .steering import Evidence

# The cost is never asked for more digits than this, nor for less than this many times its rounding.
_COST_DIGITS, _ABOVE_ROUNDING = 11, 100


def site_units(discrete: Discretization, values: np.ndarray) -> np.ndarray:
    model = discrete.model
    units, is_flux = np.ones(len(discrete.sites)), discrete.sites.measuring(Quantity.HEAT)
    if not is_flux.any():
        return units
    if model.units:
        units[is_flux] = _fluxes_per_state(discrete)[is_flux]
    elif isinstance(accuracy := discrete.settings.accuracy, ChosenAccuracy):
        wanted = 10.0 ** -ChosenAccuracy.digits[model.dimension] * np.abs(values[is_flux]).max()
        units[is_flux] = max(wanted / accuracy, discrete.conductance)
    return units


def _fluxes_per_state(discrete: Discretization) -> np.ndarray:
    """What a unit of the state drives through the body, or through a side's exchange if that is less."""
    sites, fixed = discrete.sites, set(discrete.model.terms.fixed_tags)
    exchanges = np.abs(combine(discrete.comm, discrete.observer.on_state @ np.ones(discrete.space.size)))
    exchanges[sites.integral_rows] *= [fixed.isdisjoint(target.tags) for target in sites.integrals]
    return np.where(exchanges > 0, exchanges, np.inf).clip(max=discrete.conductance)


def cost_unit(evidence: Evidence, units: np.ndarray, cost: float, rounding: float) -> float:
    """`units` are the sites'."""
    discrete, duals = evidence.discrete, evidence.solution.duals
    if not (accuracy := discrete.settings.accuracy or discrete.settings.tolerance):
        return 1.0
    unit = max(1.0, 10.0**-_COST_DIGITS * abs(cost) / accuracy, _ABOVE_ROUNDING * rounding / accuracy)
    if not (isinstance(accuracy, ReadingsAccuracy) or discrete.model.units):
        return unit
    slope = float((np.abs(duals.strengths) + discrete.sites.weights * units * accuracy / 2) @ units)
    slope += math.sqrt(2 * discrete.field_targets.cost(evidence.solution.state) * discrete.field_targets.measure)
    return max(unit, MARGIN * slope)
