"""A two-level preconditioner for elements of higher degree, whose coarse space is the linear elements."""

import numpy as np
from firedrake.petsc import PETSc

from ..model.settings import PetscOptions
from .space import Space


def two_level_options(coarse: PetscOptions) -> PetscOptions:
    """`coarse` solves with the linear elements, once and not to a tolerance."""
    return {
        "ksp_type": "cg",
        "pc_type": "mg",
        "pc_mg_levels": 2,
        "pc_mg_galerkin": "both",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
        **{f"mg_coarse_{key}": value for key, value in {**coarse, "ksp_type": "preonly"}.items()},
    }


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
