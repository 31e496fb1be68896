"""The residuals against the noise, and the λ that makes them as large."""

import numpy as np
import pytest
from noisy_repeats import heated_plate
from rods import DEPTHS, cooled, rod, solved, uncertain

import pointwise_ocp as ocp

TIMES, NOISE = np.arange(1, 201) * 0.01, np.random.default_rng(5).normal(size=200)
PLATE = heated_plate(0.2, TIMES)
TOO_SMALL = "the deviations are too small"


def logged(readings, step=0.5, **given):
    sensors = {"series": [ocp.Series(TIMES, readings)], "uncertainty": 0.01, "names": ["TC"]}
    given |= {"boundary": [ocp.Neumann("right")], "actuators": [ocp.Actuator(side="left")]}
    return solved(rod([0.2], None, sensors, time=ocp.Time(2, step), **given))


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (0, ""),
        (0.01 * NOISE, ""),
        (0.02 * NOISE, "times the stated noise"),
        (0.004 * NOISE + 0.008 * np.sin(30 * TIMES), "of 'TC' are correlated in time"),
    ],
    ids=["exact", "noise", "more noise", "a wave"],
)
def test_residuals_that_are_not_the_stated_noise_are_warned_of(error, words):
    result, warned = logged(PLATE + error)
    assert (words in warned and TOO_SMALL in warned) if words else not warned
    assert result.summary["residuals"]["is_like_noise"] == (not words)
    assert sum(len(line.get_xdata()) for line in result.plot("sensor_residuals").axes[0].lines[1:]) == len(TIMES)


@pytest.mark.parametrize("memory", [0, 0.3])
def test_a_correlation_that_the_schedule_hides_is_found(memory):
    times, noise = np.arange(1, 2001) * 0.001, np.random.default_rng(1).normal(size=2001)
    sensors = {"series": [ocp.Series(times, heated_plate(0.05, times) + 0.01 * (noise[1:] + memory * noise[:-1]))]}
    given = {"boundary": [ocp.Neumann("right")], "actuators": [ocp.Actuator(side="left")], "time": ocp.Time(2, 0.005)}
    result, warned = solved(rod([0.05], None, sensors | {"uncertainty": 0.01}, **given))
    left = np.array(result.summary["residuals"]["values"])
    assert left[1:] @ left[:-1] < 0.05 * left @ left
    assert ("correlated in time" in warned) == bool(memory)


@pytest.mark.parametrize(("deviation", "is_explained"), [(0.3, True), (0.003, False)])
def test_what_an_uncertain_parameter_explains_is_no_error_of_the_model(deviation, is_explained):
    given = {"boundary": [ocp.Robin("right", 4, "air")], "actuators": [ocp.Actuator(side="left")], "diffusion": 2}
    _, warned = solved(
        rod(DEPTHS, cooled() + 0.3, {"uncertainty": 0.01}, parameters={"air": uncertain(0, deviation)}, **given)
    )
    assert (TOO_SMALL not in warned) == is_explained


def test_noise_chooses_the_regularization_in_time():
    result, warned = logged(PLATE + 0.01 * NOISE, 0.02, regularization="noise")
    assert np.sqrt(np.mean((result.state_series[0, 1:] - (PLATE + 0.01 * NOISE)[1::2]) ** 2)) == pytest.approx(
        0.01, rel=0.15
    )
    assert result.summary["aims"]["sensors"][0]["misfit"] == pytest.approx(0.01, rel=1e-6)
    assert np.abs(result.schedules[0][:-10] - 1).max() < 0.2 and not warned


def test_noise_chooses_it_for_a_distributed_control_with_unlike_sensors():
    noises = np.array([0.01, 0.02, 0.03, 0.02, 0.05])
    result, warned = solved(rod(DEPTHS, 1, {"uncertainty": noises}, regularization="noise"), accuracy=1e-3)
    assert np.mean(((result.state_at_points - 1) / noises) ** 2) == pytest.approx(1, rel=1e-4) and not warned


def test_noise_chooses_it_beside_a_fit():
    readings = np.concatenate([heated_plate(x, TIMES[4::5], 0.7) for x in (0.1, 0.9)]) + 0.01 * NOISE[:80]
    sensors = {"series": [ocp.Series(TIMES[4::5], each) for each in readings.reshape(2, -1)], "uncertainty": 0.01}
    given = {"boundary": [ocp.Neumann("right")], "actuators": [ocp.Actuator(side="left")], "time": ocp.Time(2, 0.1)}
    given |= {"diffusion": "k", "capacity": 1, "regularization": "noise", "parameters": {"k": {"guess": 7}}}
    result, _ = solved(rod([0.1, 0.9], None, sensors, **given))
    assert result.summary["misfit"] == pytest.approx(0.01, rel=1e-3)
    assert abs(result.parameters["k"] - 0.7) < 3 * result.parameter_uncertainties["k"] < 0.03


def test_a_fit_is_optimal_for_the_regularization_that_noise_chooses():
    given = {
        "boundary": [ocp.Dirichlet("right", "o")],
        "actuators": [ocp.Actuator(side="left")],
        "parameters": {"o": {"guess": 3}},
    }
    readings = 10 + 100 * (1 - DEPTHS)
    result, _ = solved(rod(DEPTHS, readings, {"uncertainty": 1}, regularization="noise", **given))
    rows = np.vstack([np.column_stack([np.ones(5), 1 - DEPTHS]), [0, result.regularization**0.5]])
    best = np.linalg.lstsq(rows, np.r_[readings, 0])[0]
    assert [result.parameters["o"], *result.amplitudes] == pytest.approx(best, rel=1e-4)
    assert np.mean((rows[:5] @ best - readings) ** 2) == pytest.approx(1, rel=2e-3)


def test_a_noise_that_no_regularization_reaches():
    result, warned = logged(PLATE + 0.0108 * NOISE / NOISE.std(), regularization="noise")
    assert "So next to none is used" in warned and result.schedules[0] == pytest.approx(1, abs=0.03)
    with pytest.raises(ocp.InputError, match=r"no λ gives the misfit 0\.01 of the readings' uncertainty"):
        logged(PLATE + 0.02 * NOISE, regularization="noise")
    with pytest.raises(ocp.InputError, match=r"needs an uncertainty for all that is aimed at, but .*point 1"):
        rod(DEPTHS, 1, regularization="noise")
