"""Data that is infinite at a point, or along a line or a plane, and whether it has an integral all the same."""

from itertools import combinations

import numpy as np

from ..errors import InputError, point_text
from .fields import Field

# A pole's order is read from the growth between these distances, as shares of the way to the simplex's middle.
_FAR, _NEAR = 1e-3, 1e-6
_BORDERLINE = 0.02


def has_poles(field: Field, simplices: np.ndarray) -> bool:
    """On the corners, edges or faces of these simplices. One that leaves no finite integral is refused."""
    if field.is_polynomial:
        field(simplices)
        return False
    size = simplices.shape[1]
    simplices = simplices[~np.isfinite(field.unchecked(simplices)).all(axis=1)]
    for count in range(1, size):
        for corners in combinations(range(size), count):
            places = simplices[:, corners].mean(axis=1)
            is_pole = ~np.isfinite(field.unchecked(places))
            poles, middles = places[is_pole], simplices[is_pole].mean(axis=1)
            far, near = (np.abs(field(poles + share * (middles - poles))) for share in (_FAR, _NEAR))
            # r^-a has an integral if a is less than the number of directions that lead away from the pole.
            if (is_steep := near > far * (_FAR / _NEAR) ** (size - count - _BORDERLINE)).any():
                raise InputError(
                    f"{field.key} is not finite at {point_text(poles[is_steep.argmax()])}, and grows too fast "
                    "there to have an integral. Look for a division by zero."
                )
    return len(simplices) > 0
