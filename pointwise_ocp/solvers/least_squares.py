"""Weighted least squares with a linear term and bounds, in which every number knows the size of its rounding."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

EPSILON = float(np.finfo(float).eps)
# What arithmetic leaves in a sum, as a share of the sum of its terms' magnitudes.
ROUNDING = 8 * EPSILON


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """With v = rows x: minimise ½ Σ weights (v − targets)² + slope·x subject to lower ≤ v ≤ upper.

    The first rows are the identity: their weights regularize x, and their bounds are those on x.
    """

    rows: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    slope: np.ndarray
    row_sizes: np.ndarray
    """The magnitudes of the terms that each entry of `rows` was computed from."""
    data_sizes: np.ndarray
    """The same for each row's target and bounds, beyond their own magnitudes."""
    slope_sizes: np.ndarray
    precision: float
    """What cancels to this share of its terms is 0: a tie."""

    @property
    def count(self) -> int:
        return len(self.slope)

    @cached_property
    def units(self) -> np.ndarray:
        """Amounts of each x that move the rows about equally, by Sinkhorn's balancing."""
        squares, units = self.rows[self.count :] ** 2, np.ones(self.count)
        for _ in range(10):
            of_rows = squares @ units**2
            effects = 1 / np.where(of_rows > 0, of_rows, np.inf) @ squares * self.count / max(len(squares), 1)
            units = np.where(effects > 0, effects, 1) ** -0.5
        return units

    def value_sizes(self, x: np.ndarray) -> np.ndarray:
        """The magnitudes of the terms in each v."""
        return self.row_sizes @ np.abs(x) + self.data_sizes

    def extents(self, x: np.ndarray) -> np.ndarray:
        """What each v would be if every x acted as strongly as the strongest, and none cancelled."""
        strongest = np.abs(x / self.units).max(initial=0)
        return self.row_sizes @ (strongest * self.units) + self.data_sizes

    def violations(self, x: np.ndarray) -> np.ndarray:
        values = self.rows @ x
        return np.maximum(self.lower - values, values - self.upper).clip(min=0)

    def limits(self, sides: np.ndarray) -> np.ndarray:
        """The upper ones where the side is positive, else the lower ones."""
        return np.where(sides > 0, self.upper, self.lower)

    def boxed(self, x: np.ndarray) -> np.ndarray:
        return x.clip(self.lower[: self.count], self.upper[: self.count])


class Point(NamedTuple):
    x: np.ndarray
    held: np.ndarray
    """For each row: 1 if it is held at its upper bound, −1 at its lower one, or 0."""
    iterations: int = 0


def without(vectors: np.ndarray, directions: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Less their projections on the columns of `directions`, in the norm of scales × vector. What cancels is 0."""
    if not directions.size:
        return vectors
    scaled = scales[:, None] * directions
    basis = orth(scaled / np.linalg.norm(scaled, axis=0), 1e-10)
    rest = vectors - (vectors * scales) @ basis @ basis.T / scales
    return np.where(np.abs(rest) > 100 * EPSILON * np.abs(vectors), rest, 0)
