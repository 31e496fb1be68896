"""PETSc's options for each kind of linear solver, and the choice among them."""

import math

import numpy as np

from ..errors import InputError
from ..mesh.simplices import signed_volumes
from ..model.settings import PetscOptions
from ..parallel import anywhere
from .cellwise import CellwiseOperator
from .operator import Operator
from .space import Space

# The cube of a cell's diameter over its volume is at most this in a bisected box.
_REGULAR = 45
_SMOOTHER: PetscOptions = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1}
_FOR_SYMMETRIC: dict[str, PetscOptions] = {
    "krylov": {"ksp_type": "cg"},
    "cholmod": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"},
    "mumps": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
    "redundant": {
        "ksp_type": "preonly",
        "pc_type": "redundant",
        "redundant_pc_type": "cholesky",
        "redundant_pc_factor_mat_solver_type": "cholmod",
    },
    "smoother": {**_SMOOTHER, "mg_levels_pc_type": "sor"},
}
_FOR_OTHERS: dict[str, PetscOptions] = {
    "krylov": {"ksp_type": "gmres", "ksp_gmres_restart": 100, "ksp_max_it": 300},
    "mumps": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    # PETSc's SOR has no true transpose.
    "smoother": {**_SMOOTHER, "mg_levels_pc_type": "bjacobi", "mg_levels_sub_pc_type": "ilu"},
}


def choose_preset(operator: Operator, solves: int) -> str:
    """A factorisation if it pays for itself over the expected solves; see docs/performance.md."""
    if isinstance(operator, CellwiseOperator):
        return "cellwise"
    return _chosen(operator, operator.unknowns, operator.space.degree, solves)


def cellwise_from(space: Space, solves: int) -> float:
    """From so many unknowns it pays to do without a matrix. Up to degree 2 it never does."""
    return _iterated_from(space, solves) if space.degree > 2 and space.element.dimension == 3 else math.inf


def coarse_preset(linears: Operator) -> str:
    """Each rank solves with small factors of its own sooner than MUMPS does with shared ones."""
    preset = _chosen(linears, linears.unknowns, 1, 2)
    return "redundant" if preset == "mumps" else preset


def preset_options(preset: str, operator: Operator) -> PetscOptions:
    options = _FOR_SYMMETRIC if operator.is_symmetric else _FOR_OTHERS
    if preset == "cholmod" and not operator.is_symmetric:
        raise InputError(
            'solver.linear_solver: "cholmod" needs a symmetric matrix, which this equation does not have. '
            'Use "mumps" or "auto".'
        )
    if preset == "cholmod" and operator.space.comm.size > 1:
        raise InputError('solver.linear_solver: "cholmod" runs on one rank only. Use "mumps" or "gamg".')
    if preset == "gamg":
        return {**options["krylov"], "pc_type": "gamg", "pc_gamg_threshold": 0.01, **options["smoother"]}
    return options[preset]


def two_level_options(operator: Operator, coarse_unknowns: int) -> PetscOptions:
    """The linear elements are solved with once, and not to a tolerance."""
    coarse = preset_options(_chosen(operator, coarse_unknowns, 1, 2), operator)
    coarse = {key: value for key, value in coarse.items() if not key.startswith("ksp_")} | {"ksp_type": "preonly"}
    return {
        **preset_options("krylov", operator),
        "pc_type": "mg",
        "pc_mg_levels": 2,
        "pc_mg_galerkin": "both",
        **preset_options("smoother", operator),
        **{f"mg_coarse_{key}": value for key, value in coarse.items()},
    }


def _iterated_from(space: Space, solves: int) -> int:
    """In 3D, above degree 1. A mesher's cells take about three times the steps of those cut from boxes."""
    mesh = space.topology.owned_part()
    is_irregular = anywhere(space.comm, mesh.diameters() ** 3 > _REGULAR * np.abs(signed_volumes(mesh.corners())))
    return max(min(2500 * solves, 300_000), min(7500 * solves, 100_000) * is_irregular)


def _chosen(operator: Operator, unknowns: int, degree: int, solves: int) -> str:
    dimension, is_serial = operator.space.element.dimension, operator.space.comm.size == 1
    if operator.is_damped:
        # Multigrid is slower there and may fail, but the factors of more unknowns take over 6 GB.
        is_direct = dimension == 2 or unknowns < 500_000
    elif degree > 1:
        is_direct = dimension == 2 or unknowns < _iterated_from(operator.space, solves)
    elif is_serial:
        is_direct = dimension == 2 or unknowns < min(12_000 * solves, 400_000)
    else:
        # MUMPS's distributed solves are hardly faster than multigrid's, so it wins only while it factors at once.
        is_direct = unknowns < min(5_000 * solves, 200_000 if dimension == 2 else 50_000)
    # MUMPS is the quicker to order and factorise such wide rows.
    is_wide = dimension == 3 and degree > 1 and unknowns > (15_000 if degree > 3 else 50_000)
    return "gamg" if not is_direct else "cholmod" if is_serial and operator.is_symmetric and not is_wide else "mumps"
