"""Error bars for the amplitudes, and for the fields that they are to match."""

import math
from typing import NamedTuple

import numpy as np

from .guards import MARGIN, POOLED
from .steering import Evidence, Steering


class AmplitudeBars(NamedTuple):
    amplitudes: np.ndarray
    site_guards: np.ndarray
    """Those given, or what they do to a site by way of the amplitudes if that is more."""
    field: float = 0.0
    """The root mean square of what these errors do to the state where a field is aimed at."""


def amplitude_bars(
    evidence: Evidence, steering: Steering, site_guards: np.ndarray, source_guards: np.ndarray
) -> AmplitudeBars:
    """The change that the next degree shows, and what the guards, as independent errors, would add to it."""
    discrete, solution = evidence.discrete, evidence.solution
    if not len(steering.amplitudes):
        return AmplitudeBars(np.empty(0), site_guards)
    from ..solvers.actuated import ActuatedSolution, actuators_of

    assert isinstance(solution, ActuatedSolution)
    program, optimum = solution.program, solution.optimum
    powers = np.abs(actuators_of(discrete).unit_powers)
    typical = np.max(np.abs(steering.gradient)[powers > 0] / powers[powers > 0], initial=0)
    gradient_guards = np.full(len(powers), POOLED * typical)
    gradient_guards[[each.kind == "point" for each in discrete.model.actuators]] += source_guards
    gradient_guards *= powers

    free, held = np.flatnonzero(optimum.bound_multipliers == 0), np.flatnonzero(optimum.multipliers)
    response, rows = program.response[:, free], program.response[np.ix_(held, free)]
    hessian = response.T @ (program.weights[:, None] * response) + program.hessian[np.ix_(free, free)]
    inverse = _pseudo_inverse(np.block([[hessian, rows.T], [rows, np.zeros((len(held), len(held)))]]))[: len(free)]
    to_sites = inverse[:, : len(free)] @ response.T * program.weights
    to_sites[:, held] += inverse[:, len(free) :]
    spread = np.hstack([to_sites * site_guards, inverse[:, : len(free)] * gradient_guards[free]])

    bars = MARGIN * np.abs(steering.amplitudes)
    bars[free] += np.linalg.norm(spread, axis=1) + 1e-12 * np.abs(solution.control[free])
    # The triangle has the same row products, and is not as wide as the sites are many.
    site_guards = np.maximum(site_guards, np.linalg.norm(response @ np.linalg.qr(spread.T, mode="r").T, axis=1))
    if not discrete.field_targets:
        return AmplitudeBars(bars, site_guards)
    curvature = discrete.shared["responses"][1]
    change = np.nan_to_num(steering.amplitudes, posinf=0)
    seen, guarded = change @ curvature @ change, (spread * (curvature[np.ix_(free, free)] @ spread)).sum()
    measure = discrete.field_targets.measure or 1.0
    return AmplitudeBars(
        bars, site_guards, (MARGIN * math.sqrt(abs(seen)) + math.sqrt(abs(guarded))) / math.sqrt(measure)
    )


def _pseudo_inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric matrix whose rows are in different units."""
    scales = np.ones(len(matrix))
    for _ in range(8):
        largest = np.abs(scales[:, None] * matrix * scales).max(axis=1, initial=0)
        scales /= np.sqrt(np.where(largest > 0, largest, 1))
    return scales[:, None] * np.linalg.pinv(scales[:, None] * matrix * scales, 1e-15, hermitian=True) * scales
