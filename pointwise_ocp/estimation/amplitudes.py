"""Error bars for the amplitudes, and for the fields that they are to match."""

import math
from typing import NamedTuple

import numpy as np

from ..discrete.discretization import Discretization
from ..solvers.actuated import ActuatedSolution, actuators_of
from .steering import Steering

# The change with the next degree counts this many times, which covers the error if that degree halves it.
_MARGIN = 2.0
# One actuator's change can vanish by chance, so each also gets this share of the largest.
_POOLED = 0.3


class AmplitudeBars(NamedTuple):
    amplitudes: np.ndarray
    site_guards: np.ndarray
    """Those given, or what they do to a site by way of the amplitudes if that is more."""
    field: float
    """The root mean square of what the amplitudes' errors do to the state where a field is aimed at."""
    from_gradient: float
    """The most that the error in the cost's gradient does to a site or the field, in the unit of the accuracy."""


class Sensitivity:
    """How the optimal amplitudes answer errors in the sites and in the cost's gradient, with the active bounds held.

    `units` says how much of each site counts as one unit of the accuracy.
    """

    def __init__(self, discrete: Discretization, solution: ActuatedSolution, units: np.ndarray) -> None:
        program, optimum = solution.program, solution.optimum
        self._discrete, self._amplitudes = discrete, solution.control
        self._free = free = np.flatnonzero(optimum.bound_multipliers == 0)
        self._response = response = program.response[:, free]
        held = np.flatnonzero(optimum.multipliers)
        hessian = response.T @ (program.weights[:, None] * response) + program.hessian[np.ix_(free, free)]
        system = np.block([[hessian, response[held].T], [response[held], np.zeros((len(held), len(held)))]])
        self._to_gradient, to_held = np.split(_pseudo_inverse(system)[: len(free)], [len(free)], axis=1)
        self._to_sites = self._to_gradient @ response.T * program.weights
        self._to_sites[:, held] += to_held
        self._on_field = discrete.shared["responses"][1] / (
            (discrete.field_targets and discrete.field_targets.measure) or 1.0
        )
        self._on_readings = response / units[:, None] * (discrete.sites.kinds != "budget")[:, None]

    def amplifications(self) -> np.ndarray:
        """For each site, what a unit of error there does to all readings, in the unit of the accuracy."""
        effects = self._on_readings.T @ self._on_readings + self._on_field[np.ix_(self._free, self._free)]
        return np.sqrt(np.abs((self._to_sites * (effects @ self._to_sites)).sum(axis=0)))

    def bars(self, steering: Steering, site_guards: np.ndarray, source_guards: np.ndarray) -> AmplitudeBars:
        """The change that the next degree shows, and what the guards, as independent errors, would add to it."""
        discrete, free, sizes = self._discrete, self._free, actuators_of(self._discrete).sizes
        gradient_guards = np.full(
            len(sizes), _POOLED * np.max(np.abs(steering.gradient) / np.where(sizes, sizes, np.inf))
        )
        gradient_guards[[each.kind == "point" for each in discrete.model.actuators]] += source_guards
        by_gradient = self._to_gradient * (gradient_guards * sizes)[free]
        # The triangle has the same products of rows, and is not as wide as the sites are many.
        spread = np.transpose(np.linalg.qr(np.hstack([self._to_sites * site_guards, by_gradient]).T, mode="r"))
        bars = _MARGIN * np.abs(steering.amplitudes)
        bars[free] += np.linalg.norm(spread, axis=1) + 1e-12 * np.abs(self._amplitudes[free])
        site_guards = np.maximum(site_guards, np.linalg.norm(self._response @ spread, axis=1))

        change, on_field = np.nan_to_num(steering.amplitudes, posinf=0), self._on_field[np.ix_(free, free)]
        field = _MARGIN * _norm(change[:, None], self._on_field) + _norm(spread, on_field)
        moves = np.column_stack([_MARGIN * self._to_gradient @ steering.gradient[free], by_gradient])
        from_gradient = max(np.linalg.norm(self._on_readings @ moves, axis=1).max(initial=0), _norm(moves, on_field))
        return AmplitudeBars(bars, site_guards, field, from_gradient)


def _norm(columns: np.ndarray, metric: np.ndarray) -> float:
    return math.sqrt(abs((columns * (metric @ columns)).sum()))


def _pseudo_inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric matrix whose rows are in different units."""
    scales = np.ones(len(matrix))
    for _ in range(8):
        largest = np.abs(scales[:, None] * matrix * scales).max(axis=1, initial=0)
        scales /= np.sqrt(np.where(largest > 0, largest, 1))
    return scales[:, None] * np.linalg.pinv(scales[:, None] * matrix * scales, 1e-15, hermitian=True) * scales
