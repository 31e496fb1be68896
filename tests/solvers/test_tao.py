from dataclasses import replace
from functools import partial

import pytest
from support import REFERENCE_CASES, manufactured, random_problem, reference_case

import pointwise_ocp as ocp

TAO = ("blmvm", "tron", "bntr")
CASES = {
    **{f"example-{number}": partial(ocp.example, number) for number in range(1, 8)},
    **{name: partial(reference_case, name) for name in REFERENCE_CASES},
    "general-2d": lambda: (manufactured(2), ocp.Settings()),
    "general-3d-variational": lambda: (manufactured(3, "variational"), ocp.Settings()),
    "unbounded": lambda: (random_problem(0, 4, 1e-3, (None, None)), ocp.Settings()),
    "bounded-below": lambda: (random_problem(0, 60, 1e-3, (0, None)), ocp.Settings()),
}


@pytest.mark.parametrize("name", CASES)
def test_all_methods_give_the_same_control(name):
    result = ocp.solve(*CASES[name](), max_dofs=2000)
    size = result.discrete.controls.norm(result.solution.control)
    for trial in ocp.compare_level(result, TAO, from_zero=True):
        assert trial.converged and trial.optimality_residual <= 1e-8
        assert trial.control_distance <= 1e-6 * size
        assert trial.cost == pytest.approx(result.cost, rel=1e-7)


@pytest.mark.parametrize("method", TAO)
def test_tao_drives_the_adaptive_loop(method):
    ours, theirs = (ocp.solve(*ocp.example(3), max_levels=4, method=name) for name in ("pdas", method))
    assert theirs.ndof == ours.ndof
    assert theirs.history[-1]["error"] == pytest.approx(ours.history[-1]["error"], rel=1e-6)


def test_iterations_do_not_grow_with_the_mesh_and_scaling_is_why():
    problem = replace(ocp.example(1).problem, regularization=1e-2, bounds=(-5, 5))
    counts = {"pdas": [], "tron": []}
    for result in ocp.adapt(problem, max_dofs=3e4):
        for trial in ocp.compare_level(result, list(counts)):
            counts[trial.method].append(trial.iterations)
    assert result.ndof > 100 * result.history[0]["ndof"]
    assert all(max(iterations) == iterations[0] for iterations in counts.values())
    scaled, unscaled = ocp.compare_level(result, ["blmvm", "blmvm, unscaled"], from_zero=True)
    assert unscaled.iterations > 2 * scaled.iterations


def test_tao_options_pass_through_and_its_verdict_is_not_trusted():
    case = reference_case("small-lambda")
    with pytest.raises(ocp.ConvergenceError, match=r"blmvm did not converge.*after 3 iteration"):
        ocp.solve(*case, method="blmvm", petsc={"tao_max_it": 3})
    with pytest.raises(ocp.InputError, match="nonsense"):
        ocp.solve(*case, method="blmvm", petsc={"tao_ls_type": "nonsense"})
    with pytest.raises(ocp.ConvergenceError, match="tron did not converge"):
        ocp.solve(*case, method="tron", petsc={"tao_gatol": 1e9})  # TAO reports success at once


@pytest.mark.parametrize("limit", ["1e1", 1e1, "10"])
def test_a_whole_number_may_be_written_in_any_way(limit):
    case = reference_case("small-lambda")
    with pytest.raises(ocp.ConvergenceError, match=r"after 10 iteration.*Raise solver.petsc.tao_max_it"):
        ocp.solve(*case, method="blmvm", petsc={"tao_max_it": limit})


@pytest.mark.parametrize("limit", ["many", 2.5, -1, None])
def test_a_limit_that_is_no_whole_number_is_refused(limit):
    with pytest.raises(ocp.InputError, match=r"solver\.petsc\.tao_max_it must be"):
        ocp.solve(*ocp.example(1), method="tron", petsc={"tao_max_it": limit})
