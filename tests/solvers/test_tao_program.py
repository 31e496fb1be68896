from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import pointwise_ocp as ocp
from pointwise_ocp.solvers.program import Program, Unbounded
from pointwise_ocp.solvers.tao_program import solve_with_tao

pytestmark = pytest.mark.parametrize("method", ["blmvm", "tron", "bntr"])


def program(response, targets, least, most, regularization=0.0, prices=0.0):
    rows, count = np.shape(response)
    endless, zeros = np.full(rows, np.inf), np.zeros(count)
    sites = np.zeros(rows), np.ones(rows), np.array(targets, float), -endless, endless
    cost = regularization * np.eye(count), zeros + prices
    return Program(np.array(response, float), *sites, *cost, zeros + least, zeros + most)


@pytest.mark.parametrize("seed", range(12))
def test_agreement_with_bounded_least_squares_in_any_units(method, seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 12)
    units, scale = 10 ** random.uniform(-4, 4, count), 10 ** random.uniform(-6, 6)
    sensors, heaters = random.uniform(size=(30, 1, 2)), random.uniform(size=(count, 2))
    response = np.exp(-3 * np.linalg.norm(sensors - heaters, axis=2))
    targets = response @ random.uniform(-0.5, 1.5, count) + random.normal(0, 0.05 * (seed % 2), 30)
    least, most = random.choice([0, -np.inf], count), random.choice([1, np.inf], count)
    expected = lsq_linear(response, targets, (least, most), method="bvls", tol=1e-15).x

    scaled = program(scale * response / units, scale * targets, least * units, most * units)
    optimum = solve_with_tao(scaled, ocp.Settings(method=method))
    assert optimum.amplitudes / units == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())
    gradient = (response @ expected - targets) @ response
    assert optimum.bound_multipliers * units / scale**2 == pytest.approx(-gradient, abs=1e-6)


def test_actuators_that_act_alike_are_still_told_apart(method):
    response = np.linspace(1, 2, 20)[:, None] ** [1, 1.001, 3]
    optimum = solve_with_tao(program(response, response @ [1, 2, 3], 0, 10), ocp.Settings(method=method))
    assert optimum.amplitudes == pytest.approx([1, 2, 3], abs=1e-5)


def test_prices_alone_send_each_amplitude_to_a_bound(method):
    linear = program(np.zeros((1, 3)), [0], [-2, 1, 0], [5e3, 4, 1e-3], prices=[-1, 30, -2])
    optimum = solve_with_tao(linear, ocp.Settings(method=method))
    assert optimum.amplitudes.tolist() == [5e3, 1, 1e-3]
    assert optimum.bound_multipliers == pytest.approx([1, -30, 2])


def test_of_many_optima_it_returns_its_own_and_says_that_there_are_more(method):
    """From 0, with both amplitudes scaled to act alike, each takes half of the work. The least in norm is (1, 2)."""
    optimum = solve_with_tao(program([[1, 2]], [5], -np.inf, np.inf), ocp.Settings(method=method))
    assert optimum.amplitudes == pytest.approx([2.5, 1.25]) and optimum.undetermined == (0, 1)


def test_a_price_that_it_cannot_see_is_a_failure(method):
    hidden = replace(program([[1, 1]], [600], 0, np.inf, prices=[1e-9, 2e-9]), weights=np.array([1e6]))
    with pytest.raises(ocp.ConvergenceError, match=f"{method} did not converge.*stops short of the optimum"):
        solve_with_tao(hidden, ocp.Settings(method=method))


def test_its_own_error_is_stated(method):
    response = np.linspace(1, 2, 20)[:, None] ** [1, 2, 3, 4]
    rough = ocp.Settings(method=method, optimality_tolerance=1e-3)
    optimum = solve_with_tao(program(response, response @ [1, 2, 3, 5], 0, 9), rough)
    errors = np.abs(optimum.amplitudes - [1, 2, 3, 5])
    assert (errors <= optimum.errors).all() and (optimum.errors <= errors + 1e-8).all()


def test_refusals(method):
    settings = ocp.Settings(method=method)
    with pytest.raises(Unbounded):
        solve_with_tao(program([[1, 1]], [1], -np.inf, np.inf, prices=[1, 2]), settings)
    with pytest.raises(ocp.InputError, match="only the amplitudes"):
        solve_with_tao(replace(program([[1]], [1], 0, 1), upper=np.ones(1)), settings)
    response = np.linspace(1, 2, 20)[:, None] ** [1, 2, 3, 4]
    with pytest.raises(ocp.ConvergenceError, match=f"{method} did not converge"):
        solve_with_tao(program(response, response @ [1, -2, 3, 5], 0, 4), replace(settings, max_iterations=1))
