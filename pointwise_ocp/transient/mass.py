"""M times a block, without its matrix where all cells' blocks are multiples of one."""

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from ..discrete.discretization import Discretization
from ..discrete.petsc_solver import times_block
from ..mesh.quadrature import rule


class Mass:
    def __init__(self, discrete: Discretization) -> None:
        assert discrete.model.terms.storage
        self._equation, self._space = discrete.equation, (space := discrete.space)
        capacity, mesh = discrete.model.terms.storage.scalars[0], discrete.grid.owned
        self._is_alike = capacity.is_cellwise_constant and discrete.measure.is_even and not space.is_curved
        if self._is_alike:
            nodes, weights = rule(mesh.dimension, 2 * space.degree)
            basis, self._nodes = space.element.values(nodes), space.cell_nodes[: len(mesh.cells)].T
            self._reference = basis.T @ (weights[:, None] * basis)
            contents = discrete.volumes * capacity(mesh.centroids()[:, None], mesh.regions)[:, 0]
            places = self._nodes.ravel(), np.arange(self._nodes.size)
            self._gathering = csr_array((np.tile(contents, len(basis.T)), places), (space.size, self._nodes.size))

    @cached_property
    def matrix(self) -> PETSc.Mat:
        return self._equation.mass()

    def __call__(self, block: np.ndarray) -> np.ndarray:
        if not block.shape[1]:
            return block
        if not self._is_alike:
            return times_block(self.matrix, block)
        in_cells = np.ascontiguousarray(self._space.fields(block))[self._nodes].reshape(len(self._nodes), -1)
        return self._space.summed_block(self._gathering @ (self._reference @ in_cells).reshape(-1, block.shape[1]))
