"""Optimal schedules whose answer is known by hand, and those that have none or many."""

import numpy as np
import pytest

import pointwise_ocp as ocp
from pointwise_ocp.transient import planning

INSULATED = [ocp.Neumann("all", 0)]


def tank(rows=None, steps=10, **actuator):
    """Heated evenly and insulated, so that its state is the integral of the amplitude."""
    more = {key: actuator.pop(key) for key in ("targets", "regularization", "budget") if key in actuator}
    sensors = rows and ocp.Observations([(0.3, 0.6)], **rows)
    heater, time = ocp.Actuator(region="all", **actuator), ocp.Time(1, 1 / steps)
    return ocp.Problem(ocp.shape("square", 2), sensors, actuators=[heater], boundary=INSULATED, time=time, **more)


def plate(rows, end=1.0, steps=60, regularization=0, **actuator):
    heaters = [ocp.Actuator(side=side, **{"lower": 0, "upper": 6} | actuator) for side in ("left", "bottom")]
    sensors, cooling = ocp.Observations([(0.2, 0.6), (0.6, 0.2), (0.7, 0.7)], **rows), [ocp.Robin(["top", "right"], 2)]
    more = {"regularization": regularization, "time": ocp.Time(end, end / steps)}
    return ocp.Problem(ocp.shape("square"), sensors, actuators=heaters, boundary=cooling, **more)


@pytest.mark.parametrize("steps", [10, 500])
def test_a_tank_is_heated_at_full_power_and_then_held(steps):
    result = ocp.solve(tank({"targets": [1]}, steps, lower=0, upper=2.5), accuracy=1e-8)
    assert result.state_series[0] == pytest.approx(np.minimum(2.5 * result.times, 1), abs=1e-8)
    assert result.schedules[0] == pytest.approx(2.5 * (result.times[1:] < 0.4 + 1e-9), abs=1e-7)
    assert result.summary["total_energy"] == pytest.approx(1)


@pytest.mark.parametrize("steps", [10, 500])
def test_a_price_and_a_regularization_give_the_closed_form(steps):
    """With only the end read, the optimum is the constant (target Δ − price) / (λ + Δ)."""
    rows = {"targets": [3], "during": (1, 1)}
    result = ocp.solve(tank(rows, steps, schedule="ramps", price=1e-3, regularization=0.02), accuracy=1e-8)
    assert result.schedules[0] == pytest.approx((3 / steps - 1e-3) / (0.02 + 1 / steps), rel=1e-8)


def test_a_rate_holds_between_neighbours():
    result = ocp.solve(tank({"targets": ["t^3"]}, 40, rate=1), accuracy=1e-8)
    assert np.diff(result.schedules[0]).max() == pytest.approx(1 / 40, rel=1e-9)


@pytest.mark.parametrize("kind", ["max", "mean"])
def test_a_bound_holds_only_during_its_window(kind):
    bound = ocp.Target(kind, upper=0.2, during=(0, 0.5))
    result = ocp.solve(tank({"targets": [1]}, targets=[bound]), accuracy=1e-7)
    assert result.state_series[0, 1:] == pytest.approx([0.2] * 5 + [1] * 5, abs=1e-7)


def test_only_what_lies_beyond_an_extremes_value_is_a_misfit():
    aims = [ocp.Target("max", value=0.5, weight=3), ocp.Target("min", value=0.1)]
    result = ocp.solve(tank({"targets": ["t"]}, targets=aims), accuracy=1e-7)
    t = result.times[1:]
    assert result.state_series[0, 1:] == pytest.approx(np.minimum(t, (t + 1.5) / 4), abs=1e-7)


def two_spots():
    spots = [ocp.Actuator(region="all", profile=f"exp(-20*((x-{x})^2 + (y-0.47)^2))", lower=0) for x in (0.35, 0.62)]
    sensors, cap = ocp.Observations([(0.2, 0.5), (0.8, 0.5)], ["1 - t", "t"]), ocp.Target("max", upper=0.6)
    more = {"regularization": 1e-6, "targets": [cap], "time": ocp.Time(1, 0.2)}
    return ocp.Problem(ocp.shape("square"), sensors, actuators=spots, **more)


def test_a_peak_that_moves_with_the_schedules_is_held_down_between_the_nodes():
    result = ocp.solve(two_spots(), accuracy=1e-3, max_levels=12)
    assert result.stop_reason == "accuracy" and result.target_series.max() == pytest.approx(0.6, abs=1e-5)
    lattice = np.mgrid[0.3:0.7:200j, 0.4:0.55:60j].reshape(2, -1).T
    assert result.state_at(lattice).max() == pytest.approx(0.6, abs=1e-3)


def test_a_search_for_peaks_that_is_cut_short_widens_the_bar_and_blames_no_bound(monkeypatch):
    monkeypatch.setattr(planning, "_MOST_EXCHANGES", 1)
    result = ocp.solve(two_spots(), accuracy=1e-3, max_levels=2)
    assert result.stop_reason != "accuracy" and result.target_series.max() > 0.61
    assert (result.target_series - result.target_series_error_bars).max() <= 0.6


def test_a_bound_at_the_initial_state_does_not_hold_the_heaters_back():
    """Before heat arrives, elements undershoot a little."""
    free, bounded = (
        ocp.solve(plate({"targets": [1] * 3, **bounds}, 0.1, 100, 1e-4), accuracy=1e-3)
        for bounds in ({}, {"lower": [0] * 3})
    )
    assert bounded.stop_reason == "accuracy" and bounded.ndof < 2 * free.ndof
    assert (
        np.abs(bounded.state_series - free.state_series)
        <= bounded.state_series_error_bars + free.state_series_error_bars
    ).all()


def test_bounds_that_no_schedule_meets_are_refused_with_the_time():
    with pytest.raises(ocp.InfeasibleError, match=r"about (1|0\.999\d) for t = 0\.5, while its lower bound is 1\.5"):
        ocp.solve(tank({"lower": [1.5], "during": (0.5, 1)}, upper=2, price=1, lower=0), accuracy=1e-6)


def test_a_price_that_pays_without_end_is_refused():
    with pytest.raises(ocp.InputError, match="no minimum"):
        ocp.solve(tank({"upper": [1]}, price=1), accuracy=1e-6)


def test_amplitudes_that_no_reading_sees_get_their_whole_range():
    with pytest.warns(ocp.InputWarning, match="do not determine some amplitudes .4 of"):
        result = ocp.solve(tank({"targets": ["t"], "during": (0, 0.6)}, lower=0, upper=5), accuracy=1e-6)
    (schedule,), (bars,) = result.schedules, result.schedule_error_bars
    assert bars[:6].max() < 1e-6 and (schedule[6:] - bars[6:] <= 0).all() and (schedule[6:] + bars[6:] >= 5).all()


def test_two_heaters_that_tie_are_told_and_do_not_stall_the_run():
    with pytest.warns(ocp.InputWarning, match="not unique|do not determine"):
        result = ocp.solve(plate({"lower": [1, 1, 0.5], "during": (0.5, 1)}, price=1), accuracy=1e-3)
    assert result.stop_reason == "accuracy" and max(map(np.max, result.schedule_error_bars)) > 1
