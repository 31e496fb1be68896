"""A step of the fitted parameters within their bounds. A factor steps in its logarithm."""

import math
from collections.abc import Sequence

import numpy as np

from ..model.parameters import Resolved
from .regression import Regression

# Stands in for the logarithm of no bound.
_MOST_LOGARITHM = 1e3


def bounded_step(
    regression: Regression, residuals: np.ndarray, fitted: Sequence[Resolved], reach: np.ndarray | float = np.inf
) -> np.ndarray:
    """To first order, within the bounds and this reach. It makes no move that the readings do not feel."""
    from scipy.optimize import lsq_linear

    scales = step_scales(regression, fitted)
    lower, upper = np.transpose([*map(_room, fitted, scales.tolist())]).clip(-reach, reach)
    felt = regression.patterns.T @ regression.jacobian * scales
    size = np.abs(felt).max(initial=0) or 1.0
    # The least share is in the logarithms, so that of two that act alike neither takes all.
    rows = np.vstack([felt / size, 1e-6 * np.diag(np.minimum(regression.norms * scales / size, 1))])
    wanted = np.r_[-regression.patterns.T @ residuals / size, np.zeros(len(fitted))]
    return scales * lsq_linear(rows, wanted, (lower, upper), "bvls", tol=1e-14).x


def step_scales(regression: Regression, fitted: Sequence[Resolved]) -> np.ndarray:
    pairs = zip(fitted, regression.scales.tolist(), strict=True)
    return np.array([own.value + own.shift if own.is_a_factor else scale for own, scale in pairs])


def _room(own: Resolved, scale: float) -> tuple[float, float]:
    if not own.is_a_factor:
        return (own.lower - own.value) / scale, (own.upper - own.value) / scale
    return math.log((own.lower + own.shift) / scale), min(math.log((own.upper + own.shift) / scale), _MOST_LOGARITHM)


def values_after(fitted: Sequence[Resolved], step: np.ndarray) -> dict[str, float]:
    def moved(own: Resolved, change: float) -> float:
        if own.is_a_factor:
            change = (own.value + own.shift) * math.expm1(change / (own.value + own.shift))
        return float(np.clip(own.value + change, own.lower, own.upper))

    return {own.name: moved(own, change) for own, change in zip(fitted, step.tolist(), strict=True)}
