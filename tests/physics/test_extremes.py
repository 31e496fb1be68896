"""The search for peaks, and optima that extremes shape."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import quartered_mesh

import pointwise_ocp as ocp
from pointwise_ocp.discrete.extremes import tops_of
from pointwise_ocp.mesh.lagrange import firedrake_element, multi_indices
from pointwise_ocp.report.answer import limits

ENDS = [ocp.Dirichlet(["left", "right"], 0)]


@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (2, 4), (3, 3)])
def test_no_point_of_a_cell_or_facet_is_above_the_top_that_is_found(dimension, degree):
    element, random = firedrake_element(dimension, degree), np.random.default_rng(0)
    values, sides = random.normal(size=(200, len(element.nodes))), random.integers(-1, dimension + 1, 200)
    heights, places = tops_of(element, values, sides)
    points = multi_indices(dimension, 23) / 23
    is_on = (sides[:, None] < 0) | (points.T[sides] == 0)
    dense = np.where(is_on, values @ element.values(points).T, -np.inf).max(axis=1)
    assert (heights >= dense - 1e-12).mean() >= 0.99 and (heights > dense + 1e-6).any() == (degree > 1)
    assert heights == pytest.approx((values * element.values(places)).sum(axis=1))
    assert not places[sides >= 0, sides[sides >= 0]].any()


def test_extremes_are_read_between_the_nodes_and_say_where_they_lie():
    """y = x − x³ on every line across."""
    targets = [ocp.Target("max"), ocp.Target("mean"), ocp.Target("spread", side="top"), ocp.Target("min", side="left")]
    result = ocp.solve(ocp.Problem(ocp.shape("square"), source="6*x", boundary=ENDS, targets=targets))
    assert result.target_values == pytest.approx([2 / 27**0.5, 0.25, 2 / 27**0.5, 0], abs=1e-12)
    top, none, (highest, lowest), _ = result.target_points
    assert top[0, 0] == pytest.approx(3**-0.5, abs=1e-6) and none.shape == (0, 2)
    assert highest == pytest.approx([3**-0.5, 1], abs=1e-6) and lowest.tolist() in ([0, 1], [1, 1])


def test_a_maximum_at_a_point_source_is_named_infinite(command, tmp_path):
    (tmp_path / "p.toml").write_text("""
        mesh.shape = "square"
        actuator = [{ name = "wire", point = [0.3, 0.4] }]
        observations = { points = [[0.7, 0.7]], targets = [1] }
        target = [{ kind = "max", name = "hot" }, { kind = "min", name = "cold" }, { kind = "max", side = "top" }]
        adapt.accuracy = 1e-3
    """)
    status, output, _ = command("solve", "p.toml", "--out", "out", "--no-plots")
    assert status == 0 and "The max “hot” is infinite, at the point source wire." in output
    assert ocp.load("out").summary["target_values"] == [np.inf, pytest.approx(0, abs=1e-3), 0]


@pytest.mark.parametrize("x", [0.35, 0.425, 0.45, 0.525, 0.55, 0.575, 0.6, 0.65])
def test_a_maximum_alone_limits_what_a_price_would_raise_without_end(x):
    """The source a + 6bx peaks where the responses are as the prices. The optimum is no vertex: the peak's moving
    holds it. The peak is a level ridge, so rounding decides where along it the probes bind.
    """
    price = -2 * (1 + x)
    heaters = [ocp.Actuator(region="all", profile=1, price=-1), ocp.Actuator(region="all", profile="6*x", price=price)]
    problem = ocp.Problem(ocp.shape("square"), boundary=ENDS, actuators=heaters, targets=[ocp.Target("max", upper=1)])
    result = ocp.solve(problem, accuracy=1e-6, max_levels=0)
    truth = np.linalg.solve([[x * (1 - x) / 2, x - x**3], [0.5 - x, 1 - 3 * x**2]], [1, 0])
    assert result.stop_reason == "accuracy" and result.target_values[0] <= 1 + 1e-9
    assert (np.abs(result.amplitudes - truth) <= result.amplitude_error_bars).all()
    assert result.amplitude_error_bars.max() < 1e-2
    assert result.target_multipliers[0] == pytest.approx(2 / (x * (1 - x)), rel=1e-4)


def test_two_hot_spots_of_different_heaters_are_not_taken_for_one_ridge():
    heaters = [
        ocp.Actuator(region="all", profile=f"exp(-40*((x - {c})^2 + (y - 0.5)^2))", price=-1) for c in (0.2, 0.75)
    ]
    result = ocp.solve(ocp.Problem(ocp.shape("square"), actuators=heaters, targets=[ocp.Target("max", upper=1)]))
    sites = result.discrete.sites
    binding = [
        p for p, m in zip(sites.probes, result.solution.duals.multipliers[1:], strict=True) if m and p.role == "peak"
    ]
    assert sorted(all(spot.point[0] < 0.5 for _, spot in each.combination) for each in binding) == [False, True]


def test_a_maximum_and_a_minimum_share_their_misfit():
    """With the ends cooled, a unit source gives 1/2 at the ends and 5/8 in the middle."""
    targets = [ocp.Target("max", value=1, weight=3), ocp.Target("min", value=1)]
    cooled, heater = [ocp.Robin(["left", "right"], 1, 0)], [ocp.Actuator(region="all")]
    result = ocp.solve(
        ocp.Problem(ocp.shape("square"), boundary=cooled, actuators=heater, targets=targets, regularization=0.01)
    )
    best = minimize_scalar(lambda q: (3 * max(5 / 8 * q - 1, 0) ** 2 + max(1 - q / 2, 0) ** 2 + 0.01 * q**2) / 2)
    assert (result.amplitudes[0], result.cost) == pytest.approx((best.x, best.fun), rel=1e-6)


@pytest.mark.slow
def test_a_distributed_control_holds_a_whole_line_at_its_bound():
    """The mean is to be 1. λ d⁴y/dx⁴ = c holds on either side of the middle, where y touches its bound."""
    regularization, bound = 0.005, 0.9

    def optimum(c):  # y = ax + bx³ + cx⁴/24λ, so that y(½) = bound and y'(½) = 0
        quartic = np.polynomial.Polynomial([0, 0, 0, 0, c / 24 / regularization])
        a, b = np.linalg.solve([[0.5, 0.125], [1, 0.75]], [bound - quartic(0.5), -quartic.deriv()(0.5)])
        y = quartic + np.polynomial.Polynomial([0, a, 0, b])
        return (2 * y.integ()(0.5) - 1) ** 2 / 2 + regularization * (y.deriv(2) ** 2).integ()(0.5), y

    cost, y = optimum(minimize_scalar(lambda c: optimum(c)[0]).x)
    targets = [ocp.Target("mean", value=1), ocp.Target("max", upper=bound)]
    sensors = ocp.Observations([(0.2, 0.3)], [0], [0])
    problem = ocp.Problem(ocp.shape("square"), sensors, boundary=ENDS, targets=targets, regularization=regularization)
    result = ocp.solve(problem, accuracy=1e-4)
    assert result.stop_reason == "accuracy" and abs(result.cost - cost) <= result.cost_error_bar
    assert abs(result.state_at_points[0] - y(0.2)) <= result.error_bars[0]
    assert (np.abs(result.target_values - [2 * y.integ()(0.5), bound]) <= result.target_error_bars).all()


def test_a_minimum_is_not_found_beside_a_source_that_heats():
    """The coldest point of the body is on its cooled sides."""
    body = {
        "axisymmetric": True,
        "boundary": [ocp.Robin("all", 2, 0)],
        "actuators": [ocp.Actuator(point=(0, 0.3), price=1, lower=0)],
    }
    whole, sides = (
        ocp.solve(
            ocp.Problem(ocp.shape("square"), targets=[ocp.Target("min", lower=1, **where)], **body), accuracy=1e-3
        )
        for where in ({}, {"side": ["right", "top", "bottom"]})
    )
    assert (
        whole.stop_reason == "accuracy" and abs(whole.amplitudes - sides.amplitudes) <= whole.amplitude_error_bars < 0.1
    )
    assert whole.summary["extremes"]["lowest"]["value"] == pytest.approx(1)


def test_an_overshoot_where_two_fixed_values_meet_is_no_maximum():
    sides = [ocp.Dirichlet("left", 100), ocp.Dirichlet("bottom", 0)]
    result = ocp.solve(ocp.Problem(ocp.shape("square"), boundary=sides, targets=[ocp.Target("spread")]), accuracy=0.01)
    assert result.stop_reason == "accuracy" and result.target_values == pytest.approx([100], abs=1e-9)
    with pytest.raises(ocp.InputError, match="two fixed values meet and disagree"):
        ocp.Problem(ocp.shape("cube", 2), boundary=sides, targets=[ocp.Target("max", upper=105)], regularization=1)


def test_a_window_that_no_heating_meets_is_refused_on_a_small_mesh():
    heaters = [ocp.Actuator(side=side) for side in ("left", "right", "top")]
    window = [ocp.Target("min", lower=1), ocp.Target("max", upper=1.1)]
    problem = ocp.Problem(ocp.shape("square"), boundary=[ocp.Robin("all", 2, 0)], actuators=heaters, targets=window)
    with pytest.raises(ocp.InfeasibleError, match="are infeasible: no admissible"):
        ocp.solve(problem, accuracy=1e-3, max_dofs=40_000)


def test_a_sweep_holds_the_bound_at_each_regularization():
    """A unit source gives 3/32 at the sensor and 1/8 in the middle, so the bound allows 8."""
    sensors, heater = ocp.Observations([(0.25, 0.5)], [1]), [ocp.Actuator(region="all")]
    problem = ocp.Problem(
        ocp.shape("square"), sensors, boundary=ENDS, actuators=heater, targets=[ocp.Target("max", upper=1)]
    )
    values, response = np.array([1e-4, 1e-3, 1e-2, 0.1]), 3 / 32
    powers = [point.total_power for point in ocp.sweep(problem, regularizations=values, accuracy=1e-6)]
    assert powers == pytest.approx(np.minimum(response / (response**2 + values), 8))


def test_the_bar_covers_a_higher_peak_that_the_mesh_does_not_show_yet():
    """The left half has a parabola of height 1, which every degree gets right. The right half is apart from it."""
    sides, height = [ocp.Dirichlet([1, 2], 0)], 1.001
    problem = ocp.Problem(
        quartered_mesh(2, 2),
        source={1: 8, 3: 8, "rest": f"{height}*(3*pi)^2*sin(3*pi*(1 - x))"},
        boundary=sides,
        contacts=[ocp.Contact(([1, 3], [2, 4]), 0)],
        targets=[ocp.Target("max")],
    )
    result = ocp.solve(problem, degree=2, max_levels=0)
    error, bar = abs(result.target_values[0] - height), result.target_error_bars[0]
    assert result.target_points[0][0, 0] == pytest.approx(0.5) and 1e-4 < error <= bar
    assert result.summary["error_bar_parts"]["targets"]["between_nodes"][0] > error


def test_an_extreme_within_its_value_has_no_share_in_the_cost():
    """The mean has the Green function x(1 − x)/2, whose squared norm is λ. So half the misfit is left."""
    targets = [ocp.Target("mean", value=1), ocp.Target("max", value=5)]
    problem = ocp.Problem(ocp.shape("square"), boundary=ENDS, targets=targets, regularization=1 / 120)
    result = ocp.solve(problem)
    assert result.cost == pytest.approx(0.25) and "makes up 50 % of the cost" in " ".join(limits(result.summary))
