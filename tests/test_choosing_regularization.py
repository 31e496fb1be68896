"""`sweep` and a wanted misfit, against Fourier series."""

from dataclasses import replace

import known_cases
import numpy as np
import pytest
import series
from scipy.optimize import brentq

import pointwise_ocp as ocp

POINTS, TARGETS = [(0.3, 0.4), (0.7, 0.55)], np.array([1, -0.5])
PROBLEM = ocp.Problem(ocp.shape("square"), ocp.Observations(POINTS, TARGETS), diffusion=2, reaction=10)
GRAM = series.gram(POINTS, (2, 2), 10)


def exact(regularization):
    """The misfit, the control's norm and the cost."""
    values, cost = series.unbounded_optimum(GRAM, TARGETS, regularization)
    squares = (values - TARGETS) @ (values - TARGETS)
    return np.sqrt(squares / 2), np.sqrt((2 * cost - squares) / regularization), cost


def test_a_sweep_picks_a_telling_range_and_meets_the_accuracy_throughout():
    points = ocp.sweep(PROBLEM, accuracy=1e-6)
    assert len(points) == 12 and points[0].misfit < 0.05 * points[-1].misfit and points[-1].misfit > 0.9 * exact(1e9)[0]
    for point in points:
        misfit, norm, cost = exact(point.regularization)
        assert (point.misfit, point.cost) == pytest.approx((misfit, cost), abs=1e-6)
        assert point.control_norm == pytest.approx(norm, rel=1e-4) and point.error_bar <= 1e-6


def test_a_sweep_without_an_accuracy_uses_the_papers_method():
    points = ocp.sweep(PROBLEM, regularizations=[1e-2, 1e-4], max_dofs=20_000)
    assert [point.cost for point in points] == pytest.approx([exact(1e-4)[2], exact(1e-2)[2]], rel=5e-3)
    assert points[0].error_bar is None and points[0].ndof == points[1].ndof


def test_the_regularization_for_a_misfit():
    result = ocp.solve(replace(PROBLEM, regularization={"misfit": 0.25}), accuracy=1e-7)
    assert result.regularization == pytest.approx(brentq(lambda x: exact(x)[0] - 0.25, 1e-8, 1, xtol=1e-16), rel=1e-6)
    assert np.sqrt(np.mean((result.state_at_points - TARGETS) ** 2)) == pytest.approx(0.25, abs=1e-8)


def test_both_work_with_actuators():
    """Between walls at 0 an even source gives y(½) = q/8, so the misfit is λ/(λ + 1/64)."""
    problem = ocp.Problem(
        ocp.shape("square"),
        ocp.Observations([(0.5, 0.3)], [1]),
        boundary=[ocp.Dirichlet(["left", "right"])],
        actuators=[ocp.Actuator(region="all")],
        regularization={"misfit": 0.2},
    )
    assert ocp.solve(problem).regularization == pytest.approx(1 / 256)
    for point in ocp.sweep(problem, count=4):
        assert point.misfit == pytest.approx(point.regularization / (point.regularization + 1 / 64))
        assert point.total_power == pytest.approx(8 * (1 - point.misfit))


@pytest.mark.parametrize(("misfit", "message"), [(0.1, r"least possible misfit is 0\.87(5|49)"), (2, "it is only 1")])
@pytest.mark.parametrize("options", [{"accuracy": 1e-4}, {"max_dofs": 20_000}])
def test_a_misfit_that_no_regularization_gives(misfit, message, options):
    sensor, sides = ocp.Observations([(0.5, 0.3)], [1]), [ocp.Dirichlet(["left", "right"])]
    problem = ocp.Problem(ocp.shape("square"), sensor, boundary=sides, bounds=(0, 1), regularization={"misfit": misfit})
    with pytest.raises(ocp.InputError, match=message):
        ocp.solve(problem, **options)


def test_a_sweep_follows_the_kinks_of_each_value_on_few_meshes():
    problem, values = known_cases.with_bounds("square").problem, np.geomspace(1e-4, 1e-2, 5)
    points = ocp.sweep(problem, regularizations=values, accuracy=1e-6)
    assert all(point.error_bar <= 1e-6 for point in points) and len({point.ndof for point in points}) <= 2
    for point in points[::2]:
        alone = ocp.solve(replace(problem, regularization=point.regularization), accuracy=1e-7)
        misses = alone.state_at_points - problem.observations.targets
        assert point.misfit == pytest.approx(np.sqrt(np.mean(misses**2)), abs=point.error_bar + 1e-7)
