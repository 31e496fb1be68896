"""A flow that carries heat, against closed forms, pyadjoint and TAO."""

import json
import sys
import warnings
from pathlib import Path

import firedrake as fd
import numpy as np
import parallel_cases
import pytest
from bar_coverage import measured
from hard_cases import FLOW_CASES, FRESH_FLOWS, domains, ducts, stating
from support import launch, quartered_mesh

import pointwise_ocp as ocp
from pointwise_ocp.discrete import stabilisation
from pointwise_ocp.discrete.linear import LinearSolver
from pointwise_ocp.discrete.operator import Operator
from pointwise_ocp.estimation.groups import field_group
from pointwise_ocp.estimation.next_degree import NextDegree
from pointwise_ocp.estimation.steering import Evidence
from pointwise_ocp.solvers.green import StoredGreen
from pointwise_ocp.solvers.saddle import SaddlePreconditioner

ENDS = [ocp.Dirichlet(["left", "right"])]
DUCT = """
mesh.shape = "square"
equation = { diffusion = 0.01, velocity = ["4*y*(1 - y)", 0], capacity = 2 }
boundary = [{ on = "left", dirichlet = 10 }]
actuator = [{ name = "floor", side = "bottom" }]
observations = { points = [[0.8, 0.1]], targets = [15] }
"""


def duct(peclet=100, **more):
    return ocp.Problem(ocp.shape("square"), **{"diffusion": 1 / peclet, "velocity": [1, 0], "boundary": ENDS} | more)


def swirl(dimension=2, kappa=1e-3, **more):
    """Free of divergence, and along all walls."""

    def velocity(x):
        u, v = fd.pi * x[0], fd.pi * x[1]
        return [fd.sin(u) * fd.cos(v), -fd.cos(u) * fd.sin(v), 0][:dimension]

    sides = [ocp.Dirichlet(1), ocp.Dirichlet(3, lambda x: x[0]), ocp.Robin(4, 2, 1)]
    sensors = ocp.Observations(np.array([(0.3, 0.6, 0.4), (0.8, 0.2, 0.6)])[:, :dimension], [1, 0.4])
    data = {"diffusion": kappa, "velocity": velocity, "capacity": 2, "source": 0.1, "boundary": sides}
    return ocp.Problem(quartered_mesh(dimension, 2), **{"observations": sensors, "regularization": 0.1} | data | more)


@pytest.mark.parametrize("peclet", [1, 100, 1000])
@pytest.mark.parametrize("build", [ducts.two_heaters, ducts.warm_on_average, ducts.warm_at_a_point])
def test_optima_in_a_plane_duct_lie_within_their_bars(build, peclet):
    run = measured("", build(peclet, 2), 0.05 if peclet > 100 else 1e-3)
    assert (run.stop_reason, run.covered) == ("accuracy", run.values)


@pytest.mark.slow
@pytest.mark.parametrize(("peclet", "accuracy"), [(1, 1e-2), (100, 1e-2), (1000, 0.1)])
def test_the_optimum_in_a_cube_lies_within_its_bars(peclet, accuracy):
    run = measured("", ducts.warm_at_a_point(peclet, 3), accuracy)
    assert (run.stop_reason, run.covered) == ("accuracy", run.values)


@pytest.mark.slow
def test_two_ranks_give_the_closed_forms(tmp_path):
    process = launch(sys.executable, parallel_cases.__file__, "flows", tmp_path / "found.json", ranks=2)
    assert process.returncode == 0, process.stderr
    found = json.loads((tmp_path / "found.json").read_text())
    assert len(found) == 6 and all(reason == "accuracy" and share < 1 for reason, share in found.values()), found


@pytest.mark.parametrize("name", ["cooled walls at 1000", "front at 1000", "plume 2d at 10000"])
def test_the_bars_hold_while_the_layers_are_not_resolved(name):
    known = FLOW_CASES[name][0]()
    levels = list(ocp.adapt(known.problem, accuracy=1e-4, max_levels=2))
    assert abs(levels[0].state_at_points - known.values).max() > 0.01, "the first mesh is to be far too coarse"
    for level in levels:
        assert (abs(level.state_at_points - known.values) <= level.error_bars).all()


def test_layers_are_resolved_only_as_far_as_the_accuracy_needs():
    run = measured("", FLOW_CASES["front at 30000"][0](), 1e-2, max_dofs=50_000)
    assert (run.stop_reason, run.covered) == ("accuracy", run.values)


@pytest.mark.parametrize("name", ["stream under a wall", "stream by formula", "tubular reactor", "water heater"])
@pytest.mark.slow
def test_regions_formulas_and_units(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ocp.InputWarning)
        run = measured(name, FRESH_FLOWS[name][0](), 1e-5)
    assert (run.stop_reason, run.covered) == ("accuracy", run.values)


def test_a_flow_that_jumps_inside_cells_is_integrated_piece_by_piece():
    # y = x, whatever the flow along x, if the source makes up for it.
    def speed(x):
        return fd.conditional(x[1] < 0.4 + 0.1 * fd.sin(7 * x[1] ** 2), 3, 1)

    data = {"velocity": lambda x: [speed(x), 0], "source": speed, "boundary": [ocp.Dirichlet("all", lambda x: x[0])]}
    result = ocp.solve(duct(1, **data), degree=2, max_levels=0)
    edge = 0.5
    for _ in range(100):
        edge = 0.4 + 0.1 * np.sin(7 * edge**2)
    assert result.state_at([(0.3, 0.47)]) == pytest.approx([0.3], abs=1e-10)
    assert result.heat_balance["convection"] == pytest.approx(-1 - 2 * edge, rel=1e-5)


def test_an_unresolved_outlet_does_not_spoil_what_is_upstream(monkeypatch):
    def error():
        result = ocp.solve(problem, degree=3, max_levels=0)
        return abs(result.state_at([(0.2, 0.3), (0.23, 0.71)]) - [0.2, 0.23]).max()

    problem = ocp.Problem(ocp.shape("square", 8), diffusion=1e-4, velocity=[1, 0], source=1, boundary=ENDS)
    assert error() < 1e-4
    monkeypatch.setattr(stabilisation, "_MARGIN", 0)
    assert error() > 0.1


@pytest.mark.slow
def test_the_adjoint_must_be_transposed(monkeypatch):
    monkeypatch.setattr(Operator, "transposed", property(lambda self: self))
    run = measured("", ducts.warm_on_average(100, 2), 1e-3, max_dofs=20_000)
    assert run.largest_error > 0.1
    assert not all(check.passed for check in ocp.verify(swirl(), degree=2, max_levels=0))


TARGETS = [
    ocp.Target("flux", side=1, value=-0.1),
    ocp.Target("flux", side=[3, 4], value=0),
    ocp.Target("mean", value=1),
]
ACTUATORS = [ocp.Actuator(region=1), ocp.Actuator(side=2, lower=0), ocp.Actuator(point=(0.6, 0.7))]
KINDS = {
    "actuators": {"actuators": ACTUATORS, "targets": [*TARGETS, ocp.Target("field", region=3, value=1)], "budget": 3},
    "variational": {"targets": TARGETS, "bounds": (0, 0.5), "budget": 0.2},
    "constant": {"control_space": "constant", "exact": ocp.ExactSolution(0, lambda x: (1 + x[0] - x[1]) / 10)},
}


@pytest.mark.parametrize(
    ("kind", "degree"),
    [("actuators", 2), ("variational", 2), pytest.param("constant", 1, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_every_kind_of_control_and_target_agrees_with_pyadjoint(kind, degree):
    checks = ocp.verify(swirl(**KINDS[kind]), degree=degree, max_levels=0)
    assert len(checks) >= 9 and [check for check in checks if not check.passed] == []


@pytest.mark.parametrize("more", [{"bounds": (0, 0.5)}, {"actuators": ACTUATORS}])
def test_tao_finds_the_same_optimum(more):
    trials = ocp.compare_level(ocp.solve(swirl(**more), degree=2, max_levels=0), from_zero=True)
    assert all(trial.converged and trial.cost == pytest.approx(trials[0].cost, rel=1e-9) for trial in trials)


def test_a_field_target_s_adjoints_run_upstream():
    aims = {"actuators": [ocp.Actuator(region="all")], "targets": [ocp.Target("field", value=1)]}
    result = ocp.solve(duct(5, regularization=0.1, **aims), degree=4, max_levels=0)
    discrete, solution = result.discrete, result.solution
    assert discrete.controls.sample(solution.adjoint) == pytest.approx(-0.1 * result.amplitudes, rel=1e-9)
    evidence = Evidence.of(discrete, solution, NextDegree(discrete, solution.state))
    green = field_group(evidence, 0, 1.0, 1.0).influence.corrected
    assert abs(green.gap).max() < 0.02 * abs(green.field).max()
    # y = 1 solves the equation with the fixed value 1, so all of a load leaves through the sides.
    assert evidence.products.outflow(green).sum() == pytest.approx(green.load.sum(), rel=1e-10)


def test_the_saddle_point_preconditioner_inverts_the_newton_matrix():
    discrete = ocp.solve(swirl(targets=TARGETS), degree=2, max_levels=0).discrete
    green, sites = StoredGreen(discrete), np.arange(len(discrete.sites))
    green.linearize(shares := np.ones(len(discrete.controls.weights), bool))
    strengths = SaddlePreconditioner(discrete, shares, sites, 0.1 + 0 * sites)(1.0 + sites)
    assert 0.1 * strengths + green.gram(strengths) == pytest.approx(1 + sites, rel=1e-8)


def test_the_transpose_keeps_a_constant_apart_rightly():
    discrete = ocp.solve(swirl(reaction=1), degree=2, max_levels=0).discrete
    field = np.random.default_rng(0).random(discrete.space.size)
    for operator in (discrete.operator, discrete.operator.transposed):
        assert operator.residual(field, 0 * field, rounding=0) == pytest.approx(-operator.applied(field), abs=1e-12)


@pytest.mark.parametrize(("kappa", "degree", "preset"), [(1, 1, "gamg"), (1, 3, "gamg"), (1e-7, 3, "mumps")])
def test_multigrid_solves_both_equations_or_gives_way_to_a_factorisation(kappa, degree, preset):
    problem = ocp.Problem(ocp.shape("cube", 4), diffusion=kappa, velocity=[1, 0, 0], boundary=ENDS)
    discrete = ocp.solve(problem, degree=degree, max_levels=0, linear_solver="mumps").discrete
    multigrid, load = LinearSolver(discrete.operator, discrete.grid.linears, "gamg", {}), np.ones(discrete.space.size)
    for ours, exact in ((multigrid.transposed, discrete.linear.transposed), (multigrid, discrete.linear)):
        assert ours.solve(load) == pytest.approx(exact.solve(load), rel=1e-6)
    assert multigrid.preset == preset


@pytest.mark.parametrize("options", [{"linear_solver": "cholmod"}, {"petsc": {"pc_type": "cholesky"}}])
def test_a_solver_for_symmetric_matrices_is_refused(options):
    with pytest.raises(ocp.InputError, match="needs a symmetric matrix"):
        ocp.solve(duct(source=1), **options)


@pytest.mark.parametrize("control", [{"bounds": (0, 1)}, {"actuators": [ocp.Actuator(region="all", upper=1)]}])
def test_a_bound_is_infeasible_only_if_it_is(control):
    # With u = 1 everywhere, y = x up to the outlet's layer.
    def solve(least):
        sensor = ocp.Observations([(0.5, 0.4)], None, None, [least])
        return ocp.solve(duct(300, observations=sensor, regularization=1, **control), accuracy=1e-2, max_dofs=60_000)

    assert solve(0.49).state_at_points == pytest.approx([0.49])
    with pytest.raises(ocp.InfeasibleError, match=r"misses by 0\.(1|099|09\d)"):
        solve(0.6)


def test_a_heater_downstream_of_every_sensor_is_named_and_left_off():
    heaters = [ocp.Actuator("before", region="all", profile=lambda x: fd.conditional(x[0] < 0.25, 4, 0))]
    heaters.append(ocp.Actuator("after", region="all", profile=lambda x: fd.conditional(x[0] > 0.75, 4, 0)))
    sensors = ocp.Observations([(0.4, 0.3), (0.45, 0.6)], [1, 2])
    with pytest.warns(ocp.InputWarning, match="amplitudes of 'after'"):
        result = ocp.solve(duct(200, observations=sensors, actuators=heaters), accuracy=1e-2, max_dofs=50_000)
    assert result.amplitudes == pytest.approx([1.5 / (1 - 4 / 200), 0], abs=1e-2)


def test_the_heat_balance_counts_what_the_flow_carries(command):
    Path("duct.toml").write_text(DUCT)
    status, output, errors = command("solve", "duct.toml", "--accuracy", 1e-3, "--out", "out")
    summary = ocp.load("out").summary
    balance, power = summary["heat_balance"], summary["total_power"]
    assert (status, errors, summary["problem"]["velocity"]) == (0, "", "[4*y*(1 - y), 0]")
    carried = balance["carried"]
    assert carried["left"] == pytest.approx(2 * 2 / 3 * 10) and sum(carried.values()) == pytest.approx(
        balance["convection"]
    )
    assert balance["convection"] == pytest.approx(-power - balance["sides"]["left"], abs=1e-9)
    assert "the flow carries in, counted from a state of 0: left 13.3333, right -14.077" in output
    page = Path("out/report.html").read_text()
    assert all(text in page for text in ("13.3333 in through left", "σy + c v·∇y = f + u", "Velocity v</th><td>[4*y"))


def test_a_resumed_run_ends_like_an_unbroken_one(tmp_path):
    problem, options = swirl(kappa=0.01, bounds=(0, 0.5)), {"accuracy": 1e-6, "degree": 2, "plots": False}
    ocp.run(problem, out=tmp_path / "broken", max_levels=1, **options)
    resumed = ocp.run(problem, out=tmp_path / "broken", max_levels=2, resume=True, **options)
    unbroken = ocp.run(problem, out=tmp_path / "unbroken", max_levels=2, **options)
    assert (resumed.ndof, resumed.cost) == (unbroken.ndof, pytest.approx(unbroken.cost, rel=1e-10))


def test_a_flow_always_gets_error_bars():
    assert ocp.solve(swirl(kappa=1), tolerance=0.1).error_bars is not None


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"velocity": lambda x: [x[0], 0]}, "far from free of divergence"),
        ({"capacity": lambda x: 1 + x[0]}, "far from free of divergence"),
        ({"velocity": {1: [1, 0], 2: [0, 0], 3: [0, 0], 4: [0, 0]}}, r"divergence, most of all near \(0.5, "),
        ({"velocity": [1, 0.1]}, r"enters through '3', as at \([.\d]+, 0\)"),
        ({"boundary": [ocp.Robin(1, 0.1), ocp.Dirichlet(2)]}, "enters through '1'"),
    ],
)
def test_a_doubtful_flow_gets_a_warning(data, message):
    with pytest.warns(ocp.InputWarning, match=message):
        ocp.Problem(quartered_mesh(2), **{"velocity": [1, 0], "boundary": [ocp.Dirichlet(1)]} | data)


@pytest.mark.filterwarnings("error")
def test_a_flow_along_curved_walls_gets_none():
    swirl(3)
    ocp.Problem(quartered_mesh(2), velocity={1: [1, 0], 2: [1, 0], 3: [0, 0], 4: [0, 0]}, boundary=[ocp.Robin(1, 1)])
    core, spin = domains.ball(0.5, side="seam"), ["-y", "x", 0]
    mesh = domains.cad(core=core, shell=domains.ball(1) - core)
    for velocity in ({"core": spin, "shell": [0, 0, 0]}, spin):
        stating.known(mesh, [stating.inflow("rim", 0)], {(0, 0, 0): 0}, velocity=velocity, reaction=1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("velocity = 1", "equation.velocity must be a list of 2 numbers or formulas"),
        ("velocity = [1, 0, 0]", "one for each axis of the 2D mesh"),
        ('velocity = "x"', "equation.velocity must be a list of 2"),
        ('velocity = "[1, 0]"', "equation.velocity: the character '[' is not allowed"),
        ("velocity = [1, true]", "equation.velocity along y must be a number"),
        ("velocity = [[1, 0], [0, 1]]", "equation.velocity along x must be a number"),
        ('velocity = ["1/x", 0]', "equation.velocity along x is not finite at (0, "),
        ("velocity = { sea = [1, 0] }", "no region 'sea'"),
        ("velocity = [1, 0], capacity = -2", "equation.capacity must be greater than 0"),
        ("reaction = [1, 2]", "equation.reaction must be a number"),
    ],
)
def test_a_bad_flow_is_refused_with_its_key(command, line, message):
    Path("bad.toml").write_text(f'mesh.shape = "square"\nequation = {{ {line} }}')
    status, _, errors = command("solve", "bad.toml")
    assert status == 2 and message in errors


def test_a_velocity_may_be_any_vector_in_python():
    forms = ([1, 0.5], np.array([1, 0.5]), fd.Constant((1, 0.5)), lambda x: fd.as_vector([1, 0.5]), (lambda x: 1, 0.5))
    results = (ocp.solve(duct(3, source=1, velocity=each, boundary=()), degree=2, max_levels=0) for each in forms)
    first, *others = (result.state_at([(0.7, 0.6)]) for result in results)
    assert all(other == pytest.approx(first, rel=1e-12) for other in others)
