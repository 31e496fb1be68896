"""The coarse space of the two-level preconditioner for elements of higher degree: the linear elements."""

import numpy as np
from firedrake.petsc import PETSc

from .space import Space


def interpolation(linears: Space, space: Space, is_fixed: np.ndarray) -> PETSc.Mat:
    """From the linear elements' unknowns to those of the space."""
    is_free = ~is_fixed[space.vertex_nodes[: linears.owned]]
    count = int(is_free.sum())
    numbers = np.where(is_free, (space.comm.exscan(count) or 0) + np.cumsum(is_free) - 1, -1)
    numbers = linears.field(numbers).astype(PETSc.IntType)
    rows = space.embedding(linears)[np.flatnonzero(~is_fixed)]
    rows.data[numbers[rows.indices] < 0] = 0
    rows.eliminate_zeros()
    sizes = ((rows.shape[0], None), (count, None))
    structure = rows.indptr.astype(PETSc.IntType), numbers[rows.indices], rows.data
    return PETSc.Mat().createAIJ(sizes, csr=structure, comm=space.comm)
