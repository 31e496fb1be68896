"""A level's matrix, with the nodes that it leaves fixed."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from ..mesh.simplices import batches
from ..parallel import total
from .space import Space

EPSILON = float(np.finfo(float).eps)
# The share of a field that rounding may change before that is mended.
CLOSELY = 1e-11


class Operator:
    """A, or its transpose. `on_a_constant(is_transposed)` gives what that does to the field 1, without rounding.

    A `matrix` that is a function is made when it is first needed.
    """

    def __init__(
        self,
        space: Space,
        matrix: PETSc.Mat | Callable[[], PETSc.Mat],
        is_fixed: np.ndarray,
        is_symmetric: bool = True,
        on_a_constant: Callable[[bool], np.ndarray] | None = None,
        is_damped: bool = False,
    ) -> None:
        self.space, self._matrix, self.is_fixed, self.on_a_constant = space, matrix, is_fixed, on_a_constant
        self.is_symmetric, self.is_transposed = is_symmetric, False
        self.is_damped = is_damped
        """Whether a drift outweighs the conduction in some cell."""
        self.unknowns: int = space.comm.allreduce(int(np.count_nonzero(~is_fixed)))

    @cached_property
    def matrix(self) -> PETSc.Mat:
        return self._matrix if isinstance(self._matrix, PETSc.Mat) else self._matrix()

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.matrix.getDiagonal().array_r.copy()

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.matrix.norm()))

    @property
    def transposed(self) -> "Operator":
        """That of the adjoint equation. It shares the matrix."""
        if self.is_symmetric:
            return self
        view = copy.copy(self)
        view.is_transposed = not self.is_transposed
        return view

    def restricted(self, lower: Space, embedding: csr_array, is_fixed: np.ndarray) -> "Operator":
        """To the elements of a lower degree, whose `embedding` this is."""
        space, rows = self.space, embedding[: self.space.owned]
        structure = rows.indptr.astype(PETSc.IntType), lower.global_numbers[rows.indices], rows.data
        into = PETSc.Mat().createAIJ(((space.owned, None), (lower.owned, None)), csr=structure, comm=space.comm)
        return Operator(lower, self.matrix.ptap(into), is_fixed)

    def applied(self, field: np.ndarray) -> np.ndarray:
        """A times a field, as a load on all nodes."""
        values, image = self.matrix.createVecs()
        values.array[:] = field[: self.space.owned]
        (self.matrix.multTranspose if self.is_transposed else self.matrix.mult)(values, image)
        return self.space.as_load(image.array_r)

    def residual(self, field: np.ndarray, load: np.ndarray, rounding: float) -> np.ndarray:
        """load − A y. If a plain product may be wrong by more than this share, the constant in y is kept apart.

        Rounding leaves the rows of the diffusion with sums that are not quite 0. These act as a reaction, which
        can rival the true one in a good conductor that is weakly cooled, and which grows with every refinement.
        """
        image = self.applied(field)
        if self.on_a_constant and self.rounding(field, image) > rounding:
            image = self.applied_to_differences(field) + self.on_a_constant(self.is_transposed) * field
        return load - image

    def rounding(self, field: np.ndarray, image: np.ndarray) -> float:
        """The share of a field's energy that rounding in `applied`, which gave the image, may account for."""
        owned, comm = field[: self.space.owned], self.space.comm
        return EPSILON * total(comm, self.diagonal @ owned**2) / (abs(total(comm, field @ image)) or np.inf)

    def applied_to_differences(self, field: np.ndarray) -> np.ndarray:
        """Σ_j A_ij (y_j − y_i): all of A y but what A does to a constant, and without the rounding of that."""
        matrix = self.matrix.transpose(PETSc.Mat()) if self.is_transposed else self.matrix
        space, (starts, columns, entries) = self.space, matrix.getValuesCSR()
        if space.comm.size > 1:
            order = np.argsort(space.global_numbers)
            columns = order[np.searchsorted(space.global_numbers[order], columns)]
        image = np.zeros(space.size)
        for rows in batches(space.owned, 2048):
            own, inside = starts[rows.start : rows.stop + 1], slice(starts[rows.start], starts[rows.stop])
            differences = field.take(columns[inside]) - np.repeat(field[rows], np.diff(own))
            image[rows] = np.add.reduceat(entries[inside] * differences, own[:-1] - own[0])
        return image
