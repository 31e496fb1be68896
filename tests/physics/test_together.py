"""The terms of real parts with each other, and with all else that a run can do."""

import json
import sys
from dataclasses import replace

import numpy as np
import physics_cases
import pytest
from physics_cases import everything, figures
from support import launch

import pointwise_ocp as ocp

RUN = {"accuracy": 0.02, "degree": 2}
DISTRIBUTED = {"actuators": (), "regularization": 1e-6, "bounds": (0, None)}


def agree(first, second):
    (values, bars), (others, other_bars) = first, second
    return (np.abs(np.subtract(values, others)) <= np.add(bars, other_bars)).all()


@pytest.fixture(scope="module")
def solved():
    return ocp.solve(everything(), **RUN)


def test_the_bound_holds_and_the_heat_adds_up(solved):
    balance = solved.heat_balance
    assert solved.stop_reason == "accuracy" and solved.target_multipliers[0] > 0
    assert solved.target_values[0] == pytest.approx(330, abs=1e-6)
    assert abs(balance["imbalance"]) < 1e-9 * balance["control"]
    assert solved.target_values[2:] == pytest.approx([balance["sides"]["3"], balance["sides"]["2"]])
    assert balance["sides"]["2"] < balance["radiated"]["2"] < 0
    assert balance["radiated"]["4"] == pytest.approx(balance["sides"]["4"])


def test_newton_starts_from_the_last_level(solved):
    cold = solved.discrete.model.terms.typical_state
    carried = solved.start.state.on(solved.discrete.space)
    assert np.abs(carried - solved.solution.state).max() < 0.05 * np.abs(cold - solved.solution.state).max()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:equation.velocity")
@pytest.mark.parametrize(
    "changes",
    [{}, DISTRIBUTED, {"contacts": ()}, {"velocity": [0, 0.01], "capacity": "1e6 + 100*T"}],
    ids=["actuators", "distributed", "no contact", "flow"],
)
def test_pyadjoint_confirms_it(changes):
    checks = ocp.verify(everything(**changes), degree=2, max_dofs=300)
    assert len(checks) >= 6 and [check for check in checks if not check.passed] == []


@pytest.mark.slow
def test_a_linear_contact_has_pyadjoint_s_hessian():
    checks = ocp.verify(everything(diffusion=20, boundary=[ocp.Dirichlet(3, 100)]), degree=2, max_dofs=300)
    assert len(checks) >= 10 and [check for check in checks if not check.passed] == []


@pytest.mark.slow
def test_a_resumed_run_meets_the_unbroken_one_and_knows_its_problem(solved, tmp_path):
    options = {"out": tmp_path, "plots": False, **RUN}
    ocp.run(everything(), max_levels=1, **options)
    resumed = ocp.run(everything(), resume=True, **options)
    assert resumed.ndof == pytest.approx(solved.ndof, rel=0.05) and agree(figures(resumed), figures(solved))
    laws = everything().diffusion
    for key, changes in {
        "equation.diffusion": {"diffusion": laws | {1: "max(50 - 0.02*T, 40)"}},
        r"contact\[1].conductance": {"contacts": [ocp.Contact((1, 2), 300)]},
        "mesh.axisymmetric": {"axisymmetric": False, "thickness": 1},
    }.items():
        with pytest.raises(ocp.InputError, match=f"has changed in .*{key}"):
            ocp.run(everything(**changes), resume=True, **options)


@pytest.mark.slow
def test_a_sweep_and_a_wanted_misfit_meet_the_single_solve(solved):
    _, point = ocp.sweep(everything(), regularizations=[1e-4, 1e-3], **RUN)
    assert point.total_power == pytest.approx(solved.amplitudes.sum(), abs=2 * solved.amplitude_error_bars.sum())
    chosen = ocp.solve(everything(regularization={"misfit": point.misfit}), **RUN)
    assert chosen.regularization == pytest.approx(1e-3, rel=0.01)


@pytest.mark.slow
def test_tao_finds_the_same_optimum():
    problem = everything(targets=[ocp.Target("max")])
    ours = ocp.solve(problem, **RUN)
    assert agree(figures(ours), figures(ocp.solve(problem, method="tron", **RUN)))
    assert all(trial.cost == pytest.approx(ours.cost, rel=1e-7) for trial in ocp.compare_level(ours))


def test_radiation_is_the_same_on_any_scale():
    kelvin = (5000 / 0.5 / 5.670374419e-8 + 300**4) ** 0.25
    sides = [ocp.Neumann("left", "5 kW/m²"), ocp.Radiation("right", 0.5, "300 K")]
    problem = ocp.Problem(ocp.shape("square"), ocp.Observations([(1, 0.5)]), boundary=sides, thickness=1, units={})
    for units, truth in (({}, kelvin - 273.15), ({"state": "°F", "power": "kW"}, 1.8 * kelvin - 459.67)):
        assert ocp.solve(replace(problem, units=units)).state_at_points == pytest.approx([truth], rel=1e-9)


def test_a_law_may_be_constant_in_pieces():
    sides = [ocp.Robin(["left", "right"], "where(T < 1, 1, 2)", 0)]
    problem = ocp.Problem(ocp.shape("square"), ocp.Observations([(0.5, 0.5)]), source=10, boundary=sides)
    assert ocp.solve(problem).state_at_points == pytest.approx([3.75])


@pytest.mark.slow
def test_a_conductivity_may_have_a_high_peak():
    """Kirchhoff's transform is linear between the sides. The pieces meet at 20 and at 152/3."""
    sides, law = [ocp.Dirichlet("left", 4), ocp.Dirichlet("right", 300)], "max(400, min(250*T, 8000 - 150*T))"
    problem = ocp.Problem(ocp.shape("square"), ocp.Observations([(0.8, 0.5)]), diffusion=law, boundary=sides)
    whole = 125 * (20**2 - 4**2) + 2700 * (152 / 3 - 20) + 400 * (300 - 152 / 3)
    result = ocp.solve(problem, accuracy=0.1)
    assert abs(result.state_at_points[0] - (300 - 0.2 * whole / 400)) <= result.error_bars[0] <= 0.1


def test_a_law_may_be_a_function_of_the_point_and_the_state():
    sides = [ocp.Dirichlet("left", 0), ocp.Dirichlet("right", 2)]
    problem = ocp.Problem(
        ocp.shape("square"), ocp.Observations([(0.375, 0.5)]), boundary=sides, diffusion=lambda x, state: 1 + state
    )
    assert ocp.solve(problem, accuracy=1e-6).state_at_points == pytest.approx([1], abs=1e-6)


@pytest.mark.slow
def test_a_law_in_a_spot_inside_cells_has_its_slope():
    """In x < 0.3 the sink is 4T, stated as a source and as a reaction."""
    common = {"boundary": [ocp.Dirichlet("right", 0)], "actuators": [ocp.Actuator(side="left")], "regularization": 0.1}
    sensors = ocp.Observations([(0.6, 0.5)], [1])
    first, second = (
        figures(ocp.solve(ocp.Problem(ocp.shape("square"), sensors, **common, **sink), accuracy=1e-4))
        for sink in ({"source": "-4*T*(x < 0.3)"}, {"reaction": "4*(x < 0.3)"})
    )
    assert agree(first, second) and max(first[1]) < 1e-3


@pytest.mark.slow
def test_two_ranks_resume_a_run_and_give_the_serial_results(solved, tmp_path):
    ocp.run(everything(), out=tmp_path / "out", max_levels=1, plots=False, **RUN)
    process = launch(sys.executable, physics_cases.__file__, tmp_path, ranks=2)
    assert process.returncode == 0, process.stderr
    found = json.loads((tmp_path / "found.json").read_text())
    assert agree(found["2d"], figures(solved)) and all(found["verified"])
    assert found["3d"][0] == pytest.approx(
        figures(ocp.solve(everything(3), degree=2, max_levels=1))[0], rel=1e-4, abs=1e-6
    )
    assert ocp.load(tmp_path / "out").state_at([(0.02, 0.03)]) == pytest.approx(found["2d"][0][:1])
