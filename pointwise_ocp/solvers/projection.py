"""The projection Π onto the control's bounds, with its corners rounded over a width.

With it the dual problem is smooth, and its optima for falling widths follow the interior point method's path.
A line search on it minds no single node, whereas each one can cut that method's step short.
"""

import numpy as np

from ..discrete.controls import Control

# So many widths outside the bounds, the rounding ends. A control that is nearly bang-bang has most of its nodes there.
_REACH = 100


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
            projected[near] += self._lift(values[near] - lower[near])[0] - self._lift(values[near] - upper[near])[0]
        return projected

    def slopes(self, values: np.ndarray) -> np.ndarray:
        lower, upper = self._controls.lower, self._controls.upper
        if not self._width:
            return (values > lower) & (values < upper)

        def ramp_slopes(distances: np.ndarray) -> np.ndarray:
            lift, radius = self._lift(distances)
            return np.where(distances > 0, 1 - lift / radius, lift / radius)

        slopes, near = np.zeros(len(values)), self._near(values, self._controls.project(values))
        slopes[near] = (ramp_slopes(values[near] - lower[near]) - ramp_slopes(values[near] - upper[near])).clip(min=0)
        return slopes

    def _near(self, values: np.ndarray, projected: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.abs(values - projected) < _REACH * self._width)

    def _lift(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By how much the hyperbola (d + √(d² + width²))/2 lies above max(d, 0); and that root."""
        radius = np.sqrt(distances**2 + self._width**2)
        return self._width**2 / 2 / (radius + np.abs(distances)), radius
