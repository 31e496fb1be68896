"""`compare`, `sweep`, `inspect` and a wanted misfit in time; and a known amplitude in the steady studies."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import read_csv

import pointwise_ocp as ocp

pytestmark = pytest.mark.filterwarnings("ignore:the error bars of")
POINTS = [(0.4, 0.45), (0.8, 0.2)]
FILE = """
[mesh]
shape = "square"
[time]
end = 1
step = 0.125
initial = "20 + x"
[equation]
capacity = 2.5
[[boundary]]
on = "all"
robin = { coefficient = 2, ambient = { series = "log.csv", column = "ambient" } }
[[actuator]]
side = "top"
lower = 0
upper = 30
[observations]
points = [[0.5, 0.7]]
names = ["probe"]
series = "log.csv"
[control]
regularization = 1e-4
[adapt]
accuracy = 0.02
"""


def heated(**changes):
    arguments = {
        "observations": ocp.Observations(POINTS, ["1 + sin(7*t)", 0.8]),
        "boundary": [ocp.Robin("all", 2, 0)],
        "actuators": [
            ocp.Actuator(side="top", profile=2, schedule="ramps", lower=0, upper=6),
            ocp.Actuator(region="all", amplitude="2*t"),
        ],
        "regularization": 1e-3,
        "time": ocp.Time(0.5, 0.05, 0.3),
    }
    return ocp.Problem(ocp.shape("square"), **arguments | changes)


def misfit_of(result):
    times = result.times[1:]
    return np.sqrt(np.mean((result.state_series[:, 1:] - [1 + np.sin(7 * times), 0.8 + 0 * times]) ** 2))


@pytest.fixture
def problem_file(command):
    rows = (f"{k / 10},{20.5 + k / 5},{20 + k % 3}\n" for k in range(11))
    Path("log.csv").write_text("t,probe,ambient\n" + "".join(rows))
    Path("bar.toml").write_text(FILE)
    return "bar.toml"


@pytest.mark.parametrize("steps", [10, pytest.param(500, marks=pytest.mark.slow)])
def test_all_methods_find_the_same_schedule(steps):
    """So many steps make the program keep states among its unknowns."""
    result = ocp.solve(heated(time=ocp.Time(steps / 20, 0.05, 0.3)), accuracy=1e-2)
    assert result.schedules[0].min() == 0 and result.schedules[0].max() > 1
    trials = ocp.compare_level(result)
    assert [trial.method for trial in trials] == ["pdas", "blmvm", "tron", "bntr"]
    for trial in trials:
        assert trial.converged and trial.iterations > 0 and trial.control_distance < 1e-4, trial
        assert trial.cost == pytest.approx(result.cost, rel=1e-9)


def test_all_methods_find_an_optimum_of_zero():
    problem = heated(observations=ocp.Observations(POINTS), actuators=[ocp.Actuator(side="top", lower=0, upper=30)])
    assert all(trial.converged for trial in ocp.compare(problem, accuracy=1e-2))


def test_a_method_that_runs_out_of_iterations_is_marked():
    trials = ocp.compare(heated(), accuracy=1e-2, max_levels=0, petsc={"tao_max_it": 1})
    assert {trial.method: trial.converged for trial in trials}.items() >= {"pdas": True, "blmvm": False}.items()


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"actuators": [ocp.Actuator(side="top", rate=1)]}, "rate"),
        ({"budget": 4}, "budget"),
        ({"observations": ocp.Observations(POINTS, [1, None], upper=[None, "1 + t"])}, "bounds on the state"),
        ({"actuators": [ocp.Actuator(side="top", amplitude="t")]}, "nothing to optimise"),
    ],
)
def test_compare_refuses_what_tao_cannot_take(changes, word):
    with pytest.raises(ocp.InputError, match=word):
        ocp.compare(heated(**changes), accuracy=1e-2)


def test_compare_level_refuses_a_rate():
    result = ocp.solve(heated(actuators=[ocp.Actuator(side="top", rate=1)]), accuracy=1e-2)
    with pytest.raises(ocp.InputError, match="rate"):
        ocp.compare_level(result)
    assert ocp.compare_level(result, "pdas")[0].converged


def test_a_sweep_agrees_with_single_runs_and_has_the_mean_power():
    points = ocp.sweep(heated(), regularizations=[1e-1, 1e-4], accuracy=1e-3)
    assert [point.regularization for point in points] == [1e-4, 1e-1]
    for point in points:
        result = ocp.solve(heated(regularization=point.regularization), accuracy=1e-3)
        assert point.stop_reason == "accuracy" and point.error_bar <= 1e-3
        assert point.misfit == pytest.approx(misfit_of(result), abs=2e-3)
        mean = np.trapezoid(result.schedules[0], result.times) / 0.5
        assert point.total_power == pytest.approx(2 * mean + 0.5, rel=1e-2)


def test_a_sweep_finds_a_telling_range():
    misfits = [point.misfit for point in ocp.sweep(heated(), count=4, accuracy=1e-2)]
    assert np.all(np.diff(misfits) > 0) and misfits[-1] > 1.5 * misfits[0]


def test_a_sweep_needs_a_free_amplitude():
    with pytest.raises(ocp.InputError, match="all amplitudes are known"):
        ocp.sweep(heated(actuators=[ocp.Actuator(side="top", amplitude="t")]), accuracy=1e-2)


def test_a_wanted_misfit_is_met():
    result = ocp.solve(heated(regularization={"misfit": 0.7}), accuracy=1e-3)
    assert misfit_of(result) == pytest.approx(0.7, abs=1e-4)
    again = ocp.solve(heated(regularization=result.regularization), accuracy=1e-3)
    assert misfit_of(again) == pytest.approx(0.7, abs=2e-3)


def test_a_misfit_out_of_reach_is_refused():
    with pytest.raises(ocp.InputError, match="least possible misfit"):
        ocp.solve(heated(regularization={"misfit": 1e-3}), accuracy=1e-2)


def test_inspect_shows_the_times_the_start_the_capacity_and_the_logs(command, problem_file):
    status, output, _ = command("inspect", problem_file, "--out", "page.html")
    facts = dict(line.strip().split("  ", 1) for line in output.split("\n\n")[0].splitlines()[1:])
    facts = {key: text.strip() for key, text in facts.items()}
    assert status == 0 and facts["time"] == "0 to 1, in 8 steps of 0.125"
    assert (facts["initial"], facts["capacity"]) == ("20 + x", "2.5")
    assert "log.csv" in facts["log 1"] and "probe" in facts["log 1"] and "ambient" in facts["log 2"]
    assert "log 2" in Path("page.html").read_text()


@pytest.mark.slow
def test_the_commands_take_a_problem_in_time(command, problem_file):
    status, output, _ = command("verify", problem_file)
    assert status == 0 and "gradient against the stepper" in output
    assert command("compare", problem_file)[0] == 0
    assert Path("results/bar-comparison/comparison.csv").read_text().count("tron") > 0
    assert command("sweep", problem_file, "--count", 3)[0] == 0
    assert len(read_csv(Path("results/bar-sweep/sweep.csv"))) == 3


def steady_pair():
    """With a known amplitude, and with the same source as data."""
    heater = ocp.Actuator(side="top", lower=0)
    rows, sides = ocp.Observations(POINTS, [1.5, 0.9]), [ocp.Robin("all", 2, 0)]
    as_data = ocp.Problem(ocp.shape("square"), rows, boundary=sides, actuators=[heater], source=5, regularization=1e-2)
    return replace(as_data, source=0, actuators=[heater, ocp.Actuator(region="all", amplitude=5)]), as_data


def test_a_known_steady_amplitude_acts_as_data():
    known, as_data = (ocp.solve(each, accuracy=1e-5) for each in steady_pair())
    assert known.amplitudes == pytest.approx([*as_data.amplitudes, 5], abs=1e-4) and as_data.amplitudes[0] > 0.1
    assert known.state_at_points == pytest.approx(as_data.state_at_points, abs=2e-5)
    # It is an actuator still, so the regularization counts it.
    assert known.cost == pytest.approx(as_data.cost + 1e-2 / 2 * 5**2, abs=2e-5)
    assert all(trial.converged and trial.control_distance < 1e-6 for trial in ocp.compare_level(known))


def test_a_known_steady_amplitude_is_swept_as_data():
    known, as_data = (ocp.sweep(each, regularizations=[1e-3, 1], accuracy=1e-4) for each in steady_pair())
    for own, other in zip(known, as_data, strict=True):
        assert (own.misfit, own.total_power) == pytest.approx((other.misfit, other.total_power + 5), abs=1e-3)


@pytest.mark.slow
def test_a_known_steady_amplitude_is_verified():
    assert all(check.passed for check in ocp.verify(steady_pair()[0], accuracy=1e-3))
