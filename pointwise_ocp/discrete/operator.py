"""A level's matrix, with the nodes that it leaves fixed."""

import numpy as np
from firedrake.petsc import PETSc

from ..mesh.simplices import batches
from ..parallel import total
from .space import Space

EPSILON = float(np.finfo(float).eps)


class Operator:
    def __init__(self, space: Space, matrix: PETSc.Mat, is_fixed: np.ndarray) -> None:
        self.space, self.matrix, self.is_fixed = space, matrix, is_fixed
        self.unknowns: int = space.comm.allreduce(int(np.count_nonzero(~is_fixed)))
        self.diagonal: np.ndarray = matrix.getDiagonal().array_r.copy()

    def applied(self, field: np.ndarray) -> np.ndarray:
        """A times a field, as a load on all nodes."""
        values, image = self.matrix.createVecs()
        values.array[:] = field[: self.space.owned]
        self.matrix.mult(values, image)
        return self.space.as_load(image.array_r)

    def rounding(self, field: np.ndarray, image: np.ndarray) -> float:
        """The share of a field's energy that rounding in `applied`, which gave the image, may account for."""
        owned, comm = field[: self.space.owned], self.space.comm
        return EPSILON * total(comm, self.diagonal @ owned**2) / (abs(total(comm, field @ image)) or np.inf)

    def applied_to_differences(self, field: np.ndarray) -> np.ndarray:
        """Σ_j A_ij (y_j − y_i): all of A y but what A does to a constant, and without the rounding of that."""
        space, (starts, columns, entries) = self.space, self.matrix.getValuesCSR()
        if space.comm.size > 1:
            order = np.argsort(space.global_numbers)
            columns = order[np.searchsorted(space.global_numbers[order], columns)]
        image = np.zeros(space.size)
        for rows in batches(space.owned, 2048):
            own, inside = starts[rows.start : rows.stop + 1], slice(starts[rows.start], starts[rows.stop])
            differences = field.take(columns[inside]) - np.repeat(field[rows], np.diff(own))
            image[rows] = np.add.reduceat(entries[inside] * differences, own[:-1] - own[0])
        return image
