"""The projection Π onto the control's bounds, with its corners rounded over a width.

With it the dual problem is smooth, and its optima for falling widths follow the interior point method's path.
A line search on it minds no single node, whereas each one can cut that method's step short.
"""

import numpy as np

from ..discrete.controls import Control


class Projection:
    """Π itself if the width is 0."""

    def __init__(self, controls: Control, width: float = 0.0) -> None:
        self._controls, self._width = controls, width

    def __call__(self, values: np.ndarray) -> np.ndarray:
        projected = self._controls.project(values)
        if self._width:
            projected += self._lift(values - self._controls.lower)[0] - self._lift(values - self._controls.upper)[0]
        return projected

    def slopes(self, values: np.ndarray) -> np.ndarray:
        lower, upper = self._controls.lower, self._controls.upper
        if not self._width:
            return (values > lower) & (values < upper)

        def ramp_slopes(distances: np.ndarray) -> np.ndarray:
            lift, radius = self._lift(distances)
            return np.where(distances > 0, 1 - lift / radius, lift / radius)

        return (ramp_slopes(values - lower) - ramp_slopes(values - upper)).clip(min=0)

    def _lift(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By how much the hyperbola (d + √(d² + width²))/2 lies above max(d, 0); and that root."""
        radius = np.sqrt(distances**2 + self._width**2)
        return self._width**2 / 2 / (radius + np.abs(distances)), radius
