"""A first guess for an iteration, from the solutions that it has found before."""

import numpy as np

from ..parallel import Comm, combine

_MOST_VECTORS, _MOST_NUMBERS = 24, 10_000_000
# A solution that adds less than this share of its energy would add mostly rounding.
_NOVEL = 1e-6


class EarlierSolutions:
    """Their span, by a basis that is orthonormal in the energy of a symmetric operator A."""

    def __init__(self, comm: Comm, size: int) -> None:
        room = min(_MOST_VECTORS, _MOST_NUMBERS * comm.size // max(comm.allreduce(size), 1))
        self._comm, self._count = comm, 0
        self._basis, self._images = np.empty((room, size)), np.empty((room, size))

    def __bool__(self) -> bool:
        return self._count > 0

    def nearest(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """To A⁻¹ load, and A times it."""
        basis, images = self._basis[: self._count], self._images[: self._count]
        weights = combine(self._comm, basis @ load)
        return weights @ basis, weights @ images

    def add(self, solution: np.ndarray, image: np.ndarray) -> None:
        """`image` is A times it."""
        if self._count == len(self._basis):
            return
        known, known_image = self.nearest(image)
        new, new_image = solution - known, image - known_image
        whole, energy = combine(self._comm, np.array([solution @ image, new @ new_image]))
        if energy > _NOVEL * whole > 0:
            self._basis[self._count], self._images[self._count] = new / np.sqrt(energy), new_image / np.sqrt(energy)
            self._count += 1
