"""The projection Π onto the control's bounds, with its corners rounded over a width.

With it the dual problem is smooth, and its optima for falling widths follow the interior point method's path.
A line search on it minds no single node, whereas each one can cut that method's step short.
"""

import numpy as np

from ..discrete.controls import Control

# So many widths from a corner, its rounding ends. A control that is nearly bang-bang has most of its nodes beyond.
_REACH = 64


class Projection:
    """Π itself if the width is 0."""

    def __init__(self, controls: Control, width: float = 0.0) -> None:
        self._controls, self._width = controls, width

    def __call__(self, values: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """The values are at these of the control's nodes."""
        lower, upper = self._controls.lower[rows], self._controls.upper[rows]
        projected = values.clip(lower, upper)
        if self._width:
            near = self._near(values, projected)
            at_lower, at_upper = (self._lift(values[near] - bound[near])[0] for bound in (lower, upper))
            projected[near] += at_lower - at_upper
        return projected

    def slopes(self, values: np.ndarray) -> np.ndarray:
        lower, upper = self._controls.lower, self._controls.upper
        if not self._width:
            return (values > lower) & (values < upper)

        def ramp_slopes(distances: np.ndarray) -> np.ndarray:
            tails = self._lift(distances)[1]
            return np.where(distances > 0, 1 - tails, tails)

        slopes, near = np.zeros(len(values)), self._near(values, self._controls.project(values))
        slopes[near] = (ramp_slopes(values[near] - lower[near]) - ramp_slopes(values[near] - upper[near])).clip(min=0)
        return slopes

    def _near(self, values: np.ndarray, projected: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.abs(values - projected) < _REACH * self._width)

    def _lift(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By how much the hyperbola (d + √(d² + width²))/2 lies above max(d, 0), and how steeply that falls.

        It is lowered to end at the reach.
        """
        radius = np.sqrt(distances**2 + self._width**2)
        lift = self._width**2 / 2 / (radius + np.abs(distances))
        least = self._width / 2 / (np.hypot(_REACH, 1) + _REACH)
        return (lift - least).clip(min=0), lift / radius * (lift > least)
