import firedrake as fd
import pyadjoint
import pytest
from support import manufactured

import pointwise_ocp as ocp
from pointwise_ocp.discrete.discretization import Discretization
from pointwise_ocp.solvers.tao import Objective


@pytest.mark.parametrize(
    "problem",
    [lambda: ocp.example(2).problem, lambda: manufactured(2), lambda: manufactured(3, "variational", bounded=True)],
    ids=["lift", "general", "variational-bounded"],
)
def test_the_adjoint_agrees_with_pyadjoint(problem):
    checks = ocp.verify(problem(), max_dofs=500)
    assert [check.passed for check in checks] == [True] * 5


def test_a_broken_adjoint_fails_the_command(command, monkeypatch):
    assert command("verify", 2, "--max-dofs", 300)[0] == 0
    green = Discretization.green
    monkeypatch.setattr(Discretization, "green", lambda self, strengths: 1.0001 * green(self, strengths))
    status, output, errors = command("verify", 2, "--max-dofs", 300)
    assert status == 1 and "do not match" in errors
    failed = [line for line in output.splitlines() if line.startswith("FAILED")]
    for name in ("gradient against", "Hessian action", "Taylor test of the Hessian"):
        assert any(name in line for line in failed)


def test_a_broken_hessian_callback_is_caught(monkeypatch):
    monkeypatch.setattr(Objective, "mult", lambda self, matrix, x, image: x.copy(image))
    failed = [check.name for check in ocp.verify(*ocp.example(2), max_dofs=300) if not check.passed]
    assert len(failed) == 2 and all("Hessian" in name for name in failed)


def test_the_reduced_functional_is_the_cost():
    result = ocp.solve(*ocp.example(1), max_levels=2)
    functional = ocp.reduced_functional(result)
    assert functional(result.control) == pytest.approx(result.cost, rel=1e-12)
    direction = fd.Function(result.control.function_space()).assign(1)
    assert pyadjoint.taylor_test(functional, result.control, direction) == pytest.approx(2, abs=0.01)


def test_solving_leaves_nothing_on_a_tape_that_is_recording():
    with pyadjoint.set_working_tape() as tape:
        pyadjoint.continue_annotation()
        try:
            result = ocp.solve(*ocp.example(2), max_levels=1, method="tron")
            assert result.indicators.total.dat.data_ro.max() > 0
        finally:
            pyadjoint.pause_annotation()
        assert not tape.get_blocks()
