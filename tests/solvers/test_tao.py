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
    linear = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": limit}
    with pytest.raises(ocp.ConvergenceError, match=r"DIVERGED_(MAX_)?IT"):
        ocp.solve(random_problem(0, 3, 1e-2), max_levels=0, petsc=linear)


@pytest.mark.parametrize("limit", ["many", 2.5, -1, None])
def test_a_limit_that_is_no_whole_number_is_refused(limit):
    with pytest.raises(ocp.InputError, match=r"solver\.petsc\.tao_max_it must be"):
        ocp.solve(*ocp.example(1), method="tron", petsc={"tao_max_it": limit})


def test_options_that_nothing_uses_are_reported():
    with pytest.warns(ocp.InputWarning, match='nothing used tao_max_it, since the method is "pdas"'):
        ocp.solve(*ocp.example(1), max_levels=0, petsc={"tao_max_it": 5})
    with pytest.warns(ocp.InputWarning, match="tao_max_itt"):
        ocp.solve(*ocp.example(1), max_levels=0, method="tron", petsc={"tao_max_itt": 5})


@pytest.mark.filterwarnings("error::pointwise_ocp.InputWarning")
def test_a_comparison_gives_tao_its_options():
    trials = ocp.compare(*reference_case("small-lambda"), max_levels=0, petsc={"tao_max_it": 1})
    assert [trial.converged for trial in trials] == [True, False, False, False]


def heaters(**more):
    actuators = [ocp.Actuator(point=point, lower=0, upper=2) for point in [(0.3, 0.4), (0.7, 0.7), (0.2, 0.8)]]
    rows = ocp.Observations([(0.5, 0.5), (0.2, 0.6), (0.8, 0.3)], [0.5, 0.3, 0.2])
    return ocp.Problem(ocp.shape("square"), rows, actuators=actuators, **more)


def with_integrals():
    targets = [ocp.Target("flux", side="left", value=-1), ocp.Target("mean", value=0.1)]
    return random_problem(0, 3, 1e-3, (0, 5), divisions=4, targets=targets)


@pytest.mark.parametrize("problem", [heaters, with_integrals])
def test_the_methods_agree_at_a_higher_degree(problem):
    trials = list(ocp.compare(problem(), degree=2, max_levels=1))
    assert [trial.method for trial in trials] == ["pdas", *TAO] * 2
    for trial in trials:
        assert trial.converged and trial.control_distance <= 1e-6
        assert trial.cost == pytest.approx(trials[4 * trial.level].cost, rel=1e-7)
    ours, theirs = (ocp.solve(problem(), degree=2, accuracy=1e-3, method=method) for method in ("pdas", "tron"))
    assert theirs.stop_reason == "accuracy"
    assert theirs.state_at_points == pytest.approx(ours.state_at_points, abs=1e-6)


def test_what_cannot_be_compared_is_refused_at_once():
    with pytest.raises(ocp.InputError, match="a budget"):
        ocp.compare(heaters(budget=1))
    with pytest.raises(ocp.InputError, match="plain simulation"):
        ocp.compare(ocp.Problem(ocp.shape("square"), source=1))
    with pytest.raises(ocp.InputError, match="Did you mean 'tron'"):
        ocp.compare_level(ocp.solve(*ocp.example(1), max_levels=0), ["trone"])
