from dataclasses import replace
from pathlib import Path

import firedrake as fd
import numpy as np
import pyadjoint
import pytest
from netgen import occ
from support import manufactured, random_problem

import pointwise_ocp as ocp
from pointwise_ocp.controls.actuated import solving as actuated
from pointwise_ocp.discrete.discretization import Discretization
from pointwise_ocp.solvers import tao_program
from pointwise_ocp.solvers.green import MatrixFreeGreen, StoredGreen
from pointwise_ocp.solvers.tao import Objective


def failures(problem, max_dofs=300, **options):
    checks = ocp.verify(problem, max_dofs=max_dofs, **options)
    assert len(checks) >= 9
    return [check.name for check in checks if not check.passed]


def scale(monkeypatch, owner, name, factor):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments, **options: factor * right(*arguments, **options))


def square(*observations, **more):
    return ocp.Problem(ocp.shape("square"), ocp.Observations(*observations) if observations else None, **more)


def wells():
    """A linear program."""
    actuators = [ocp.Actuator(point=point, price=1, lower=0) for point in [(0.3, 0.4), (0.6, 0.7), (0.1, 0.1)]]
    return square([(0.5, 0.5), (0.2, 0.7)], None, None, [1, 1], actuators=actuators)


def every_actuator_and_target():
    return square(
        actuators=[
            ocp.Actuator(point=(0.3, 0.4), upper=0.01),
            ocp.Actuator(side="top", price=0.1),
            ocp.Actuator(region="all", profile=lambda x: x[0]),
        ],
        boundary=[ocp.Dirichlet("left"), ocp.Dirichlet("bottom", lambda x: x[0]), ocp.Robin("right", 2, 0.5)],
        targets=[
            ocp.Target("field", value=lambda x: x[0] * x[1]),
            ocp.Target("flux", side="left", value=1),
            ocp.Target("flux", side=["top", "right"], value=1),
            ocp.Target("mean", side="top", upper=0.3),
        ],
        regularization=0.01,
        budget=5,
    )


def with_budget():
    targets = [ocp.Target("flux", side="left", value=-1), ocp.Target("mean", upper=0.1)]
    return square([(0.5, 0.5)], [1], regularization=1e-3, budget=3, bounds=(0, None), targets=targets)


def curved(shape, dimension):
    return ocp.Problem(
        occ.OCCGeometry(shape, dim=dimension).GenerateMesh(maxh=0.6),
        ocp.Observations(np.array([(0.2, 0.1, 0), (0.9, 0.3, 0.1)])[:, :dimension], [1, 0]),
        regularization=1e-2,
        bounds=(0, 3),
        targets=[ocp.Target("flux", side="all", value=-1)],
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "degree"),
    [
        pytest.param(lambda: manufactured(2), None, id="general"),
        pytest.param(lambda: manufactured(3, "variational", bounded=True), None, id="variational-bounded"),
        pytest.param(lambda: manufactured(2, "constant"), 2, id="constant-quadratic"),
        pytest.param(every_actuator_and_target, 3, id="actuators"),
        pytest.param(with_budget, 3, id="budget"),
        pytest.param(lambda: curved(occ.Circle((0, 0), 1).Face(), 2), 3, id="disc"),
        pytest.param(lambda: curved(occ.Sphere((0, 0, 0), 1), 3), 2, id="ball"),
    ],
)
def test_every_kind_of_problem_agrees_with_pyadjoint(problem, degree):
    assert failures(problem(), 500, degree=degree) == []


@pytest.mark.parametrize(
    "problem",
    [
        pytest.param(lambda: square([(0.3, 0.4)], [0]), id="met-at-zero"),
        pytest.param(lambda: square([(0.3, 0.4)], [293], boundary=[ocp.Dirichlet("all", 293)]), id="met-by-the-walls"),
        pytest.param(lambda: square([(0.3, 0.4)], None, None, None, [1]), id="slack-bound"),
        pytest.param(lambda: square([(0.3, 0.4)], [1e-9], regularization=1e9), id="tiny-control"),
        pytest.param(lambda: random_problem(0, 5, 1e-10, (None, None)), id="tiny-misfit"),
    ],
)
def test_a_vanishing_misfit_or_control_is_no_failure(problem):
    assert failures(problem()) == []


def test_infeasible_bounds_are_checked_as_targets():
    with pytest.warns(ocp.InputWarning, match="checked as targets"):
        assert failures(square([(0.3, 0.4)], None, None, [5], bounds=(0, 1))) == []


def test_a_broken_adjoint_fails_the_command(command, monkeypatch):
    assert command("verify", 2, "--max-dofs", 300)[0] == 0
    scale(monkeypatch, Discretization, "green", 1.0001)
    status, output, errors = command("verify", 2, "--max-dofs", 300)
    assert status == 1 and "do not match" in errors
    failed = [line for line in output.splitlines() if line.startswith("FAILED")]
    for name in ("gradient against", "Hessian action", "Taylor test of the Hessian", "Green's functions"):
        assert any(name in line for line in failed)


def test_a_broken_hessian_callback_is_caught(monkeypatch):
    monkeypatch.setattr(Objective, "mult", lambda self, matrix, x, image: x.copy(image))
    failed = failures(ocp.example(2).problem)
    assert len(failed) == 2 and all("Hessian" in name for name in failed)


@pytest.mark.parametrize("factor", [1.5, 1.00001])
@pytest.mark.parametrize(
    ("owner", "name", "caught_by"),
    [
        (StoredGreen, "response", "responses that PDAS uses"),
        (StoredGreen, "field", "Green's functions that PDAS uses"),
        (Discretization, "green_fields", "responses that PDAS uses"),
        (Discretization, "cost", "reported cost"),
        (Discretization, "state", "reported values"),
    ],
)
def test_a_planted_error_is_caught(monkeypatch, owner, name, caught_by, factor):
    scale(monkeypatch, owner, name, factor)
    assert any(caught_by in failed for failed in failures(random_problem(0, 3, 1e-2)))


def test_wrong_responses_are_caught_with_many_sensors(monkeypatch):
    make = MatrixFreeGreen.__init__

    def planted(self, discrete):
        make(self, discrete)
        self.response = lambda control: 1.5 * discrete.response(control)

    monkeypatch.setattr(MatrixFreeGreen, "__init__", planted)
    assert [name.split()[0] for name in failures(random_problem(0, 60, 1e-2))] == ["responses", "optimality"]


def test_wrong_responses_of_actuators_are_caught(monkeypatch):
    assert failures(wells(), degree=1) == []
    right = actuated._responses
    monkeypatch.setattr(actuated, "_responses", lambda discrete: [1.5 * part for part in right(discrete)])
    assert [name.split()[0] for name in failures(wells(), degree=1)] == ["responses", "bounds", "optimality"]


@pytest.mark.filterwarnings("ignore:the sensors hardly determine")
@pytest.mark.parametrize(
    ("folder", "wrong"),
    [
        ("heavy-weight-small-price", [640 - 7 * 40, 6 * 40, 0]),
        ("small-regularization-ignored", [1600 / 3, 0, 0]),
        ("field-target-ignores-price", [999.9994, 999.9994]),
    ],
)
def test_a_wrong_optimum_with_the_right_readings_is_caught(monkeypatch, folder, wrong):
    problem, _ = ocp.read_problem(Path(__file__).parents[1] / "data" / "programs" / folder / "problem.toml")
    assert [check.name for check in ocp.verify(problem, max_levels=0) if not check.passed] == []
    right = actuated.solve_program
    monkeypatch.setattr(actuated, "solve_program", lambda given: replace(right(given), amplitudes=np.array(wrong)))
    assert [check.name.split()[0] for check in ocp.verify(problem, max_levels=0) if not check.passed] == ["optimality"]


def test_forces_that_balance_but_are_not_the_misfits_are_caught(monkeypatch):
    problem = square([(0.5, 0.5)], [1], actuators=[ocp.Actuator(region="all", price=0.01)])
    right = actuated.solve_program
    monkeypatch.setattr(actuated, "solve_program", lambda given: right(replace(given, targets=1.001 * given.targets)))
    assert [name.split()[0] for name in failures(problem, max_levels=0)] == ["optimality"]


@pytest.mark.filterwarnings("ignore:the sensors hardly determine")
def test_the_method_that_the_problem_names_is_the_one_verified(monkeypatch):
    problem = square([(0.5, 0.5)], [1], actuators=[ocp.Actuator(region="all", price=0.01)])
    assert failures(problem, settings=ocp.Settings(method="tron"), max_levels=0) == []
    right = tao_program.solve_with_tao
    monkeypatch.setattr(tao_program, "solve_with_tao", lambda *given: replace(right(*given), amplitudes=np.ones(1)))
    assert failures(problem, settings=ocp.Settings(method="tron"), max_levels=0) != []


def test_a_plain_simulation_has_its_values_checked(monkeypatch):
    problem = square([(0.5, 0.5)], source=1)
    assert [check.passed for check in ocp.verify(problem, max_levels=0, degree=1)] == [True, True]
    with pytest.raises(ocp.InputError, match="no control"):
        ocp.reduced_functional(ocp.solve(problem, max_levels=0, degree=1))
    scale(monkeypatch, Discretization, "state", 1.001)
    assert not ocp.verify(problem, max_levels=0, degree=1)[0].passed


def test_the_reduced_functional_is_the_cost():
    result = ocp.solve(*ocp.example(1), max_levels=2)
    functional = ocp.reduced_functional(result)
    assert functional(result.control) == pytest.approx(result.cost, rel=1e-12)
    direction = fd.Function(result.control.function_space()).assign(1)
    assert pyadjoint.taylor_test(functional, result.control, direction) == pytest.approx(2, abs=0.01)


def test_the_reduced_functional_of_actuators_takes_their_amplitudes():
    rows = ocp.Observations([(0.5, 0.5), (0.2, 0.7)], [1, 2])
    result = ocp.solve(replace(wells(), observations=rows, regularization=1e-3), max_levels=1, degree=1)
    functional = ocp.reduced_functional(result)
    assert functional(result.amplitudes.tolist()) == pytest.approx(result.cost, rel=1e-12)
    assert functional([0.0, 0.0, 0.0]) == pytest.approx((1 + 4) / 2)
    start, direction = ([pyadjoint.AdjFloat(value) for value in values] for values in ([1, 2, 3], [3, -1, 2]))
    assert pyadjoint.taylor_test(functional, start, direction) == pytest.approx(2, abs=0.01)


def test_solving_leaves_nothing_on_a_tape_that_is_recording():
    with pyadjoint.set_working_tape() as tape:
        pyadjoint.continue_annotation()
        try:
            result = ocp.solve(*ocp.example(2), max_levels=1, method="tron")
            assert result.indicators.total.dat.data_ro.max() > 0
            assert ocp.reduced_functional(result).tape is not tape
        finally:
            pyadjoint.pause_annotation()
        assert not tape.get_blocks()
