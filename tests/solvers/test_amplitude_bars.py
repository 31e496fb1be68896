"""Each part of an amplitude's bar, in a case where the exact optimum lies outside all the other parts."""

from types import SimpleNamespace

import amplitude_coverage
import numpy as np
import pytest

import pointwise_ocp as ocp
from pointwise_ocp.controls.actuated.amplitudes import Sensitivity

pytestmark = pytest.mark.filterwarnings("ignore:.*the amplitudes of")

# In a wall that is held at 0, a unit of these profiles raises y by x(1 − x)/2 and x(1 − x²)/3.
PROFILES = {"even": 1, "rising": lambda x: 2 * x[0]}
PLACES = np.array([0.25, 0.75])
RESPONSE = np.column_stack([PLACES * (1 - PLACES) / 2, PLACES * (1 - PLACES**2) / 3])


def wall(amplitudes, sensors=2, **each):
    """Its targets are what these amplitudes reach. Degree 4 is exact."""
    actuators = [ocp.Actuator(name, region="all", profile=profile, **each) for name, profile in PROFILES.items()]
    rows = ocp.Observations([(x, 0.5) for x in PLACES[:sensors]], (RESPONSE @ amplitudes)[:sensors])
    problem = ocp.Problem(ocp.shape("square"), rows, boundary=[ocp.Dirichlet(["left", "right"])], actuators=actuators)
    return ocp.solve(problem, degree=4, max_levels=0)


def bars(result, change=(0, 0), gradient=(0, 0), site_guards=(0, 0)):
    """If this is all that the next degree shows, and the guards say."""
    sites = len(result.site_values)
    values = result.site_values + RESPONSE[:sites] @ change
    steering = SimpleNamespace(values=values, amplitudes=np.array(change, float), gradient=np.array(gradient, float))
    sensitivity = Sensitivity(result.discrete, result.solution, np.ones(sites))
    return sensitivity.bars(steering, np.array(site_guards[:sites], float), np.zeros(2), 0.0)


def assert_needs(part, found, errors):
    assert sum(found.parts.values()) == pytest.approx(found.amplitudes)
    assert (np.abs(errors) <= found.amplitudes).all() and found.amplitudes.max() <= 3 * np.abs(errors).max()
    assert (np.abs(errors) > found.amplitudes - found.parts[part]).any()


def test_the_next_degree_s_change_may_be_half_of_the_error():
    assert_needs("next degree", bars(wall([3, 2]), change=[0.01, -0.02]), np.array([0.0199, -0.0399]))


def test_an_error_that_is_hidden_at_a_sensor():
    errors = np.linalg.solve(RESPONSE, [0.99e-4, 0])
    assert_needs("hidden at the sites", bars(wall([3, 2]), site_guards=[1e-4, 0]), errors)


def test_an_error_that_is_hidden_in_one_actuator_s_gradient_while_it_shows_in_another_s():
    errors = np.linalg.solve(RESPONSE.T @ RESPONSE, [0, 0.29e-6])
    assert_needs("hidden at the actuators", bars(wall([3, 2]), gradient=[1e-6, 0]), errors)


def test_the_optimiser_s_own_error():
    exact = wall([3, 2])
    rough = ocp.solve(exact.problem, degree=4, max_levels=0, method="blmvm", optimality_tolerance=0.3)
    assert np.abs(rough.amplitudes - [3, 2]).max() > 1e-3
    assert_needs("optimiser", bars(rough), rough.amplitudes - [3, 2])
    assert (np.abs(rough.amplitudes - [3, 2]) <= rough.amplitude_error_bars).all()


def test_a_bound_holds_for_sure_only_if_its_multiplier_exceeds_the_errors():
    result, shift = wall([3, -1e-4], lower=0), np.array([0.99e-4, 0])
    errors = np.array([3, -1e-4]) + np.linalg.solve(RESPONSE, -shift) - result.amplitudes
    assert result.amplitudes[1] == 0 < errors[1]
    assert_needs("bounds that may not hold", bars(result, site_guards=[1e-4, 0]), errors)
    assert bars(result, site_guards=[1e-7, 0]).amplitudes[1] == 0


def test_every_one_of_many_optima_is_covered():
    result, reached = wall([3, 2], sensors=1, lower=0), RESPONSE[0] @ [3, 2]
    errors = np.abs(np.diag(reached / RESPONSE[0]) - result.amplitudes).max(axis=0)
    assert_needs("other optima", bars(result), errors)


def test_a_price_that_wins_by_less_than_the_errors_leaves_the_choice_open():
    result = wall([3, 2], sensors=1, lower=0, price=1e-3)
    assert result.amplitudes[1] == 0 and bars(result, gradient=[1e-5, 0]).amplitudes[1] == 0
    assert bars(result, gradient=[1e-4, 0]).amplitudes[1] >= RESPONSE[0] @ [3, 2] / RESPONSE[0, 1] - 0.2


def test_twins_with_different_prices_keep_narrow_bars_on_a_rough_mesh():
    """Whatever the mesh's error is, it is the same for both."""
    twins = [ocp.Actuator(region="all", lower=0, price=price) for price in (1e-12, 2e-12)]
    problem = ocp.Problem(ocp.shape("square"), actuators=twins, targets=[ocp.Target("field", value=1)])
    result = ocp.solve(problem, degree=2, max_levels=0)
    assert result.amplitudes[1] == result.amplitude_error_bars[1] == 0
    assert result.amplitude_error_bars[0] < 0.1 * result.amplitudes[0]


@pytest.mark.slow
def test_seeded_problems_are_covered():
    outcomes = {seed: amplitude_coverage.outcome(seed) for seed in range(24)}
    assert {seed: each for seed, each in outcomes.items() if not each.is_right} == {}
