"""The bars in time against independent truth, on one rank and on two."""

import sys

import numpy as np
import pytest
from netgen import occ
from scipy.special import erfc, j0, j1, jn_zeros
from support import launch
from time_cases import SETS
from time_coverage import judged

import pointwise_ocp as ocp
from pointwise_ocp.transient import optimiser

CASES = SETS["hard"]
QUICK = ("quench", "beside a source", "short first step", "contrast in diffusion", "steps with rates")
ON_TWO_RANKS = ("quench", "limits in windows", "billet in a bath", "steady near 300", "plume", "moving source")


def require_covered(name, accuracy):
    problem, truth = CASES[name][0]()
    result = ocp.solve(problem, accuracy=accuracy, max_dofs=150_000, max_levels=12)
    run, balance = judged(result, truth, accuracy), result.heat_balance
    assert run.stop_reason == "accuracy" and run.shares.max() <= 1, f"{name}: {run}"
    assert abs(balance["imbalance"]) <= 1e-7 * max(abs(balance["storage"]), 1), name
    return run


def require_within_bars(result, exact, accuracy):
    errors, bars = np.abs(result.state_series[:, 1:] - exact), result.state_series_error_bars[:, 1:]
    assert result.stop_reason == "accuracy" and (errors <= bars).all() and bars.max() <= accuracy


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in CASES])
def test_the_bars_hold(name):
    require_covered(name, CASES[name][1][0])


@pytest.mark.parametrize("name", ["ogata banks", "nafems t3"])
def test_the_bars_count_a_basis_that_is_far_too_small(name, monkeypatch):
    monkeypatch.setattr(optimiser, "_FOR_THE_BASIS", 1e6)
    problem, truth = SETS["published"][name][0]()
    result = ocp.solve(problem, accuracy=1e-6, max_levels=3)
    run, parts = judged(result, truth, 1e-6), result.summary["error_bar_parts"]["sensors"]
    assert run.largest_error > 1e-4 and run.shares.max() <= 1, str(run)
    assert run.stop_reason != "accuracy" and max(parts["basis"]) > 1e-5


def test_the_basis_leaves_no_spike_at_the_sensors_for_the_mesh_to_chase():
    assert require_covered("steady near 300", 1e-4).ndof < 2000


def test_an_error_that_reaches_a_peak_from_afar_is_refined_where_it_arises():
    assert require_covered("quench", 1e-7).levels <= 6


def test_the_bars_count_the_rounding_of_a_pulses_times():
    sensors, sides = ocp.Observations([(0.3, 0.6)]), [ocp.Neumann("all", 0)]
    problem = ocp.Problem(
        ocp.shape("square"), sensors, source="1e9*(2 < t < 2 + 1e-9)", boundary=sides, time=ocp.Time(3, 3)
    )
    require_within_bars(ocp.solve(problem, accuracy=1e-4), 1, 1e-4)


def test_a_disc_is_quenched_on_its_true_circle():
    mesh, radii = occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.7), np.array([0, 0.6, 0.97])
    sensors = ocp.Observations(np.outer(radii, [0.6, 0.8]))
    result, roots = ocp.solve(ocp.Problem(mesh, sensors, time=ocp.Time(0.2, 0.02, 1)), accuracy=1e-5), jn_zeros(0, 60)
    exact = 2 * j0(np.outer(radii, roots)) / (roots * j1(roots)) @ np.exp(-np.outer(roots**2, result.times[1:]))
    require_within_bars(result, exact, 1e-5)


def test_an_initial_state_may_jump_inside_cells():
    places, time = np.array([0.36, 0.4, 0.45]), ocp.Time(1e-3, 1e-4, "300 + (x < 0.37)")
    sensors = ocp.Observations([(x, 0.02) for x in places])
    strip = ocp.polygon([(0, 0), (1, 0), (1, 0.05), (0, 0.05)])
    result = ocp.solve(ocp.Problem(strip, sensors, boundary=[ocp.Neumann("all", 0)], time=time), accuracy=1e-4)
    assert result.state_series[:, 0].tolist() == [301, 300, 300]
    require_within_bars(result, 300 + erfc((places[:, None] - 0.37) / np.sqrt(4 * result.times[1:])) / 2, 1e-4)


def test_more_sensors_than_the_basis_takes_have_bars_too():
    points = np.random.default_rng(0).uniform(0.05, 0.95, (60, 2))
    problem = ocp.Problem(
        ocp.shape("square"), ocp.Observations(points), source="t*sin(pi*x)*sin(2*pi*y)", time=ocp.Time(0.1, 0.01)
    )
    result, rate = ocp.solve(problem, accuracy=1e-8), 5 * np.pi**2
    shape, times = np.sin(np.pi * points[:, 0]) * np.sin(2 * np.pi * points[:, 1]), result.times[1:]
    require_within_bars(result, np.outer(shape, times / rate + np.expm1(-rate * times) / rate**2), 1e-8)


def test_the_heat_balance_has_what_is_stored():
    sides, time = [ocp.Neumann("left", "3*t"), ocp.Neumann("top", 1)], ocp.Time(2, 1)
    problem = ocp.Problem(ocp.shape("square"), source="x*t^2", boundary=sides, capacity="1 + y", time=time)
    balance = ocp.solve(problem, accuracy=1e-6).heat_balance
    assert [balance["source"], balance["sides"]["left"], balance["storage"]] == pytest.approx([2, 6, -9], rel=1e-6)


@pytest.mark.slow
def test_the_bars_hold_on_two_ranks():
    done = launch(sys.executable, __file__, ranks=2)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    for each in ON_TWO_RANKS:
        require_covered(each, 1e-2)
    alone = ocp.Problem(
        ocp.shape("square", 1),
        ocp.Observations([(0.3, 0.2)]),
        source=1,
        boundary=[ocp.Neumann("all", 0)],
        time=ocp.Time(1, 0.5),
    )
    assert ocp.solve(alone, accuracy=1e-6).state_series[0] == pytest.approx([0, 0.5, 1])
