"""Actuators and targets: published benchmarks, a dense solve on plain Firedrake's matrices, and refusals."""

import firedrake as fd
import known_cases
import numpy as np
import point_sources
import pytest
import quadprog
import series
from support import quartered_mesh, read_csv

import pointwise_ocp as ocp


@pytest.mark.parametrize("name", ["moose_point_loads", "moose_constant_source", "dewater"])
def test_a_published_benchmark_holds_to_five_digits_inside_its_bars(command, name):
    status, output, errors = command("solve", known_cases.EXAMPLES / f"{name}.toml", "--no-plots", "--out", "out")
    summary, exact = ocp.load("out").summary, getattr(known_cases, name)().amplitudes
    assert (status, errors, summary["stop_reason"]) == (0, "", "accuracy") and "Total power" in output
    assert (np.abs(summary["amplitudes"] - exact) <= summary["amplitude_error_bars"]).all()
    assert (summary["amplitude_error_bars"] <= 1e-5 * np.abs(exact)).all()
    rows = read_csv("out/actuator_results.csv")
    assert list(rows[0])[:7] == ["name", "amplitude", "error_bar", "power", "lower", "upper", "active"]
    assert [row["active"] for row in rows] == ["lower" if value == 0 else "" for value in exact]


@pytest.mark.parametrize("seed", [0, 1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_random_problem_agrees_with_a_dense_solve(seed):
    random, dimension = np.random.default_rng(seed), 3 if seed == 3 else 2
    points, source = random.uniform(0.1, 0.9, (3, dimension)), random.uniform(0.3, 0.7, dimension)
    targets, prices, kappas = random.uniform(0, 2, 3), random.uniform(-0.02, 0.02, 4), random.uniform(0.5, 3, 4)
    places = [{"region": 1}, {"region": [2, 4], "profile": lambda x: 1 + x[1]}, {"side": 3}, {"point": source}]
    problem = ocp.Problem(
        quartered_mesh(dimension),
        ocp.Observations(points, targets),
        diffusion=dict(enumerate(kappas, 1)),
        reaction=0.5,
        source=lambda x: x[0],
        boundary=[ocp.Dirichlet(1, 0.2), ocp.Robin(4, 2, 1)],
        actuators=[ocp.Actuator(**place, lower=-1, upper=3, price=p) for place, p in zip(places, prices, strict=True)],
        targets=[
            ocp.Target("flux", side=1, value=-2, weight=0.3),
            ocp.Target("field", region=3, value=lambda x: x[0] + x[1], weight=2),
            ocp.Target("mean", side=2, upper=0.9),
        ],
        regularization=1e-3,
        budget=2.5,
    )
    result = ocp.solve(problem, degree=2, max_levels=0)

    space = result.state.function_space()
    y, v, x = fd.TrialFunction(space), fd.TestFunction(space), fd.SpatialCoordinate(result.mesh)

    def dense(form):
        return fd.assemble(form).petscmat[:, :] if len(form.arguments()) == 2 else fd.assemble(form).dat.data_ro.copy()

    def at(places):
        evaluator = fd.PointEvaluator(result.mesh, places, tolerance=1e-10)
        return np.array([evaluator.evaluate(fd.Function(space, val=unit)) for unit in np.eye(space.dim())]).T

    kappa = sum(fd.Constant(k) * fd.inner(fd.grad(y), fd.grad(v)) * fd.dx(tag) for tag, k in enumerate(kappas, 1))
    matrix, fixed = dense(kappa + 0.5 * y * v * fd.dx + 2 * y * v * fd.ds(4)), fd.DirichletBC(space, 0, 1).nodes
    *at_sensors, at_source = at([*points, source])
    forms = (4 * v * fd.dx(1), (1 + x[1]) * v * fd.dx((2, 4)), v * fd.ds(3))
    loads = np.column_stack([*map(dense, forms), at_source, dense(x[0] * v * fd.dx + 2 * v * fd.ds(4))])
    held, right_sides = matrix.copy(), loads.copy()
    held[fixed], right_sides[fixed] = np.eye(len(matrix))[fixed], [0, 0, 0, 0, 0.2]
    states = np.linalg.solve(held, right_sides)
    readings = np.vstack([at_sensors @ states, (matrix @ states - loads)[fixed].sum(axis=0)])
    weights, mean = np.array([1, 1, 1, 0.3]), dense(v * fd.ds(2)) @ states
    curvature = readings.T * weights @ readings + states.T @ dense(2 * y * v * fd.dx(3)) @ states
    pull = weights * [*targets, -2] @ readings + dense(2 * (x[0] + x[1]) * v * fd.dx(3)) @ states
    rows, limits = (
        np.vstack([np.eye(4), -np.eye(4), -np.ones(4), -mean[:4]]),
        [-1] * 4 + [-3] * 4 + [-2.5, mean[4] - 0.9],
    )
    hessian, linear = curvature[:4, :4] + 1e-3 * np.eye(4), pull[:4] - curvature[:4, 4] - prices
    amplitudes = quadprog.solve_qp(hessian, linear, rows.T, np.array(limits))[0]

    assert result.amplitudes == pytest.approx(amplitudes, abs=1e-8)
    assert result.target_values[[0, 2]] == pytest.approx([readings[3] @ [*amplitudes, 1], mean @ [*amplitudes, 1]])
    balance = result.heat_balance
    assert balance["control"] == pytest.approx(loads[:, :4].sum(axis=0) @ amplitudes)
    assert balance["sides"]["1"] == pytest.approx(result.target_values[0])
    assert abs(balance["imbalance"]) <= 1e-8 * max(map(abs, balance["sides"].values()))


@pytest.mark.slow
def test_point_sources_with_a_field_target_converge_at_the_optimal_rate():
    rows = point_sources.errors(2, 1, 50_000)
    assert point_sources.slope(rows, "state") < -0.9 and point_sources.slope(rows, "amplitudes") < -0.85
    assert all(row["amplitudes"] <= row["bar"] for row in rows)


def test_the_flow_through_one_of_several_fixed_sides():
    """y = sin(πx/2) sinh(πy/2) lets in 1 − cosh(π/2) at x = 0, where it meets other fixed sides."""
    exact = ocp.Dirichlet("all", lambda x: fd.sin(np.pi * x[0] / 2) * fd.sinh(np.pi * x[1] / 2))
    result = ocp.solve(
        ocp.Problem(ocp.shape("square"), boundary=[exact], targets=[ocp.Target("flux", side="left")]), accuracy=1e-7
    )
    assert abs(result.target_values - (1 - np.cosh(np.pi / 2))) <= result.target_error_bars <= 1e-7


def test_a_mean_and_a_budget_with_the_distributed_control():
    """With ends held at 0 and a mean as the aim, u is a multiple of x(1 − x)/2 plus the budget's constant."""
    sides, aim = [ocp.Dirichlet(["left", "right"])], [ocp.Target("mean", value=1)]
    products = np.array([[1 / 120, 1 / 12], [1 / 12, 1]])
    strengths = np.linalg.solve(products / 1e-3 + np.diag([1, 0]), [1, 6])
    mean = 1 - strengths[0]
    result = ocp.solve(ocp.Problem(ocp.shape("square"), boundary=sides, targets=aim, regularization=1e-3, budget=6))
    assert abs(result.target_values - mean) <= result.target_error_bars <= result.settings.accuracy
    assert list(result.powers.values()) == pytest.approx([6])


def test_bounds_by_region_and_the_power_of_each():
    problem = ocp.Problem(
        quartered_mesh(2),
        ocp.Observations([(0.4, 0.4)], [100]),
        control_region=[1, 4],
        bounds=(0, {1: 2, 4: 0.5}),
        regularization=1e-9,
    )
    for options in ({"max_dofs": 300}, {"accuracy": 1e-3}):
        result = ocp.solve(problem, **options)
        assert result.powers == pytest.approx({"1": 0.5, "4": 0.125}, rel=1e-4)
        assert result.control_at([(0.2, 0.2), (0.8, 0.8), (0.2, 0.8)]) == pytest.approx([2, 0.5, 0])
        assert abs(result.heat_balance["imbalance"]) < 1e-10


def test_sources_that_the_sensors_hardly_tell_apart_get_wide_bars():
    sensors, bars = [(0.7, 0.3), (0.6, 0.8)], []
    for sources in ([(0.2, 0.3), (0.3, 0.8)], [(0.2, 0.3), (0.2, 0.301)]):
        targets = series.rectangle_green(sensors, sources, (1, 1), insulated=False) @ [1, 2]
        actuators = [ocp.Actuator(point=point) for point in sources]
        result = ocp.solve(
            ocp.Problem(ocp.shape("square"), ocp.Observations(sensors, targets), actuators=actuators), accuracy=1e-5
        )
        assert (np.abs(result.amplitudes - [1, 2]) <= result.amplitude_error_bars).all()
        bars.append(result.amplitude_error_bars.max() / result.error_bars.max())
    assert bars[1] > 50 * bars[0]


def test_amplitudes_that_are_not_unique_are_those_of_least_norm():
    twins = [ocp.Actuator("a", region="all", profile=1), ocp.Actuator("b", region="all", profile=2)]
    problem = ocp.Problem(
        ocp.shape("square"),
        ocp.Observations([(0.5, 0.3)], [0.625]),
        actuators=twins,
        boundary=[ocp.Dirichlet(["left", "right"])],
    )
    with pytest.warns(ocp.InputWarning, match="'a', 'b' are not unique"):
        assert ocp.solve(problem).amplitudes == pytest.approx([1, 2])


SENSOR = ocp.Observations([(0.5, 0.5)], [1], names=["probe"])
HEATER = ocp.Actuator("heater", region="all", lower=0, upper=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"actuators": [ocp.Actuator("well", point=(0.5, 0.5))]}, "'probe'.* is on the point source .*'well'"),
        ({"actuators": [ocp.Actuator("lamp", side="top")]}, "'lamp' is on the Dirichlet side 'top'"),
        ({"actuators": [ocp.Actuator("well", point=(0, 0.5))]}, "'well'.* is on a Dirichlet side"),
        ({"actuators": [ocp.Actuator("well", point=(2, 0.5))]}, "'well'.* is outside the domain"),
        ({"actuators": [HEATER], "bounds": (0, None)}, "control.lower: this belongs to the distributed control"),
        ({"actuators": [HEATER], "budget": -1}, "budget"),
        ({"bounds": (0, 1), "budget": -1}, "budget"),
        ({"actuators": [HEATER], "targets": [ocp.Target("mean", name="core", lower=5)]}, "infeasible.*'core'"),
        (
            {"actuators": [ocp.Actuator("a", region="all"), ocp.Actuator("b", region="all", price=1)]},
            "no minimum.*'a' goes up and 'b' goes down",
        ),
        ({"targets": [ocp.Target("field", value=1)]}, '"field" needs actuators'),
    ],
)
def test_a_refusal_names_its_cause(arguments, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.solve(ocp.Problem(ocp.shape("square"), SENSOR, **arguments))


def test_an_actuator_that_the_sensor_does_not_feel_gets_a_warning():
    odd, sides = (
        ocp.Actuator("odd", region="all", profile=lambda x: fd.sin(2 * np.pi * x[0])),
        [ocp.Dirichlet(["left", "right"])],
    )
    with pytest.warns(ocp.InputWarning, match="hardly determine the amplitudes of 'odd'"):
        ocp.solve(
            ocp.Problem(ocp.shape("square"), SENSOR, boundary=sides, actuators=[odd]), accuracy=1e-4, max_levels=0
        )


def test_a_flux_that_follows_from_a_sensor_is_refined_for_at_the_sensor():
    """All of the power leaves through the one fixed side, so the flux errs only by way of the amplitude."""
    problem = ocp.Problem(
        ocp.polygon([(0, 0), (0.5, 0), (1, 0), (1, 1), (0, 1)]),
        ocp.Observations([(0.501, 0)], [1]),
        boundary=[ocp.Dirichlet(1)],
        actuators=[ocp.Actuator(side=4)],
        targets=[ocp.Target("flux", side=1)],
    )
    loose, tight = (ocp.solve(problem, accuracy=accuracy, max_dofs=5e4) for accuracy in (1e-1, 1e-4))
    assert tight.stop_reason == "accuracy" and abs(loose.target_values - tight.target_values) <= loose.target_error_bars


def test_a_profile_without_net_power_leaves_the_bars_narrow():
    actuators = [ocp.Actuator(region="all"), ocp.Actuator(region="all", profile=lambda x: x[1] - 0.5)]
    sensors = ocp.Observations([(0.3, 0.2), (0.6, 0.7), (0.5, 0.5)], [0.1, 0.3, 0.1])
    result = ocp.solve(ocp.Problem(ocp.shape("square"), sensors, actuators=actuators), accuracy=1e-6)
    assert (result.amplitude_error_bars < 1e-4 * np.abs(result.amplitudes)).all()


def test_huge_fluxes_that_are_exact_on_the_first_mesh_end_there():
    problem = ocp.Problem(
        ocp.shape("square"),
        diffusion=1e8,
        boundary=[ocp.Dirichlet(["left", "right"], 300)],
        actuators=[ocp.Actuator(region="all")],
        targets=[ocp.Target("flux", side="left", value=-1e8, weight=1e6)],
    )
    result = ocp.solve(problem, max_levels=2)
    assert (result.level, result.amplitudes[0]) == (0, pytest.approx(2e8))
