from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from support import random_problem

import pointwise_ocp as ocp
from pointwise_ocp.solvers import Duals
from pointwise_ocp.solvers.green import MatrixFreeGreen, StoredGreen
from pointwise_ocp.solvers.pdas import solve_pdas


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_satisfies_the_variational_inequality(seed):
    """(p + λu, v − u) ≥ 0 for all admissible v, with pyadjoint's gradient."""
    random = np.random.default_rng(seed)
    dimension, regularization = 2 + seed % 2, 10 ** random.uniform(-5, -3)
    result = ocp.solve(random_problem(seed, 5, regularization, (-0.5, 1), dimension, 5), max_levels=0)
    gradient = ocp.reduced_functional(result).derivative().dat.data_ro
    u = result.control.dat.data_ro
    assert u.min() >= -0.5 and u.max() <= 1 and 0 < np.isin(u, (-0.5, 1)).sum() < len(u)
    worst = np.where(gradient > 0, -0.5, 1)
    assert gradient @ (worst - u) >= -1e-9 * regularization


@pytest.mark.parametrize("bounds", [(-5, 5), (0, None), (None, None)])
@pytest.mark.parametrize("regularization", [1e2, 1, 1e-3, 1e-6, 1e-8])
def test_it_converges_for_every_regularization(regularization, bounds):
    for seed in range(4):
        for level in ocp.adapt(random_problem(seed, 5, regularization, bounds), max_levels=1):
            assert level.optimality_residual <= 1e-8


def test_tolerances_are_relative():
    def solve(scale):
        problem = random_problem(3, 5, 1e-5, (-5 * scale, 5 * scale))
        rows = problem.observations
        return ocp.solve(
            replace(problem, observations=ocp.Observations(rows.points, scale * rows.targets)), max_levels=0
        )

    for scale in (1e-12, 1e12):
        assert solve(scale).control.dat.data_ro / scale == pytest.approx(solve(1).control.dat.data_ro, abs=1e-7)


def test_failure_is_an_error():
    with pytest.raises(ocp.ConvergenceError, match="pdas did not converge"):
        ocp.solve(random_problem(0, 5, 1e-6), max_iterations=1)


def test_the_warm_start_saves_iterations():
    result = ocp.solve(random_problem(0, 5, 1e-7), max_dofs=2e4)
    cold = solve_pdas(result.discrete, Duals.zero(5))
    assert result.history[-1]["iterations"] < cold.iterations


@pytest.mark.parametrize(("dimension", "regularization"), [(2, 1e-2), (2, 1e-7), (3, 1e-6)])
def test_matrix_free_equals_stored(dimension, regularization):
    result = ocp.solve(random_problem(0, 150, regularization, (-30, 30), dimension, 32 // dimension), max_levels=0)
    discrete = result.discrete
    free, stored = (solve_pdas(discrete, Duals.zero(150), kind(discrete)) for kind in (MatrixFreeGreen, StoredGreen))
    assert (free.control == result.solution.control).all()
    assert discrete.controls.norm(free.control - stored.control) <= 1e-7 * discrete.controls.norm(stored.control)


@pytest.mark.parametrize(
    "options",
    [
        {"linear_solver": "mumps"},
        {"linear_solver": "gamg"},
        {"petsc": {"ksp_type": "cg", "pc_type": "gamg"}},
        {"petsc": {"pc_type": "lu"}},
    ],
)
def test_linear_solvers_agree(options):
    problem = random_problem(0, 3, 1e-4, dimension=3, source=1, boundary=[ocp.Dirichlet("all", lambda x: x[0] / 10)])
    direct, other = (ocp.solve(problem, max_levels=0, **chosen) for chosen in ({}, options))
    assert other.cost == pytest.approx(direct.cost, rel=1e-8)


def test_petsc_options_are_in_force_and_checked():
    problem = random_problem(0, 3, 1e-4)
    with pytest.raises(ocp.ConvergenceError, match="linear solver"):
        ocp.solve(problem, petsc={"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2})
    with pytest.raises(ocp.InputError, match=r"solver\.petsc.*nonsense"):
        ocp.solve(problem, petsc={"ksp_type": "nonsense"})
    with pytest.warns(ocp.InputWarning, match="ksp_typo"):
        ocp.solve(problem, max_levels=0, petsc={"ksp_typo": "cg"})
    assert not [key for key in fd.PETSc.Options().getAll() if key.startswith("pointwise")]
