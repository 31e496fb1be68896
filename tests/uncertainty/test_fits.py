import json

import numpy as np
import pytest
from noisy_repeats import heated_plate
from rods import COOLED, DEPTHS, cooled, rod, solved, uncertain
from scipy.optimize import least_squares
from scipy.special import exp1, k0
from support import COMMAND, launch, read_csv

import pointwise_ocp as ocp

NOISE = np.random.default_rng(3).normal(size=400)
FILE = """
[parameters]
k = { guess = 20 }
h = { guess = 0.4 }
q = { value = 10, uncertainty = 0.1 }
[mesh]
shape = "square"
[equation]
diffusion = "k"
source = "3*exp(-20*((x - 0.3)^2 + y^2))"
[[boundary]]
on = "left"
neumann = "q"
[[boundary]]
on = "right"
robin = { coefficient = "h", ambient = 0 }
[observations]
points = [[0.1, 0.4], [0.5, 0.4], [0.9, 0.4]]
names = ["<b>A</b>", "$B$", "_C"]
targets = [7.1, 5.1, 3.1]
uncertainty = 0.05
"""


def fitted(guess, **bounds):
    return ocp.Parameter(guess=guess, **bounds)


def by_scipy(model, readings, start, noise):
    found = least_squares(
        lambda values: (model(*values) - readings) / noise, start, x_scale=start, xtol=1e-14, ftol=1e-14
    )
    return found.x, np.linalg.inv(found.jac.T @ found.jac)


def assert_alike(result, values, covariance, rel=1e-3):
    names, deviations = list(result.parameter_uncertainties), np.sqrt(covariance.diagonal())
    for name, value, deviation in zip(names, values, deviations, strict=False):
        assert abs(result.parameters[name] - value) <= result.parameter_error_bars[name] + 1e-7 * value
        assert result.parameter_uncertainties[name] == pytest.approx(deviation, rel=rel)
    correlations = (covariance / np.outer(deviations, deviations))[: len(names), : len(names)]
    assert result.parameter_correlations == pytest.approx(correlations, abs=rel)


@pytest.mark.parametrize("guesses", [(20, 0.4), (0.2, 40), (20, 40), (0.2, 0.4)])
def test_a_steady_fit_from_ten_times_off(guesses):
    readings, parameters = cooled() + 0.05 * NOISE[:5], dict(zip("kh", map(fitted, guesses), strict=True)) | {"q": 10}
    result, _ = solved(
        rod(DEPTHS, readings, {"uncertainty": 0.05}, diffusion="k", boundary=COOLED, parameters=parameters)
    )
    assert_alike(result, *by_scipy(lambda k, h: cooled(10, k, h), readings, [2, 4], 0.05))
    assert result.problem.model.parameters.values == result.parameters


def test_one_that_may_have_either_sign_or_stands_in_a_product():
    readings, parameters = cooled(-10), {"q": fitted(1), "half": fitted(10), "h": 4}
    result, _ = solved(
        rod(DEPTHS, readings, {"uncertainty": 0.05}, diffusion="2*half", boundary=COOLED, parameters=parameters)
    )
    assert result.parameters == pytest.approx({"q": -10, "half": 1, "h": 4}, rel=1e-4)


def test_without_a_stated_noise_the_residuals_show_it():
    readings, parameters = cooled() + 0.05 * NOISE[:5], {"k": fitted(1), "h": fitted(1), "q": 10}
    result, _ = solved(rod(DEPTHS, readings, diffusion="k", boundary=COOLED, parameters=parameters))
    noise = np.linalg.norm(result.state_at_points - readings) / np.sqrt(3)
    assert_alike(result, *by_scipy(lambda k, h: cooled(10, k, h), readings, [2, 4], noise))
    result, warned = solved(rod(DEPTHS[:2], readings[:2], diffusion="k", boundary=COOLED, parameters=parameters))
    assert "no residuals that would show the noise" in warned and np.isinf(result.parameter_uncertainties["k"])


def test_a_fit_with_an_amplitude_and_an_uncertain_parameter():
    readings, parameters = cooled() + 0.05 * NOISE[:5], {"k": fitted(20), "h": uncertain(4, 0.2)}
    given = {"diffusion": "k", "boundary": COOLED[1:], "actuators": [ocp.Actuator(side="left")]}
    result, _ = solved(rod(DEPTHS, readings, {"uncertainty": 0.05}, parameters=parameters, **given))
    values, covariance = by_scipy(lambda k, q: cooled(q, k), readings, [2, 10], 0.05)
    covariance += np.outer(values, values) * 0.05**2  # both follow h in proportion
    assert_alike(result, values, covariance)
    assert abs(result.amplitudes[0] - values[1]) <= result.amplitude_error_bars[0] + 1e-6
    assert result.amplitude_uncertainties == pytest.approx(np.sqrt(covariance[1, 1:]), rel=1e-3)


@pytest.mark.parametrize("accuracy", [0.02, 1e-3, 1e-5])
def test_the_bars_of_a_fit_hold_and_narrow_with_the_accuracy(accuracy):
    def model(k, leak, radii=np.array([0.2, 0.5, 1.0, 2.0])):  # noqa: B008
        return 20 / (2 * np.pi * k) * k0(radii * np.sqrt(leak / k))

    readings = model(2, 3) + 0.01 * NOISE[:4]
    problem = ocp.Problem(
        ocp.polygon([[-12, -12], [12, -12], [12, 12], [-12, 12]]),
        ocp.Observations([[0.2, 0], [0, 0.5], [-0.6, 0.8], [2, 0]], readings, uncertainty=0.01),
        diffusion="k",
        reaction="leak",
        actuators=[ocp.Actuator(point=[0, 0], amplitude=20)],
        parameters={"k": fitted(20), "leak": fitted(0.3)},
    )
    result, _ = solved(problem, accuracy=accuracy, degree=2 if accuracy > 1e-4 else 4)
    values, covariance = by_scipy(model, readings, [2, 3], 0.01)
    assert_alike(result, values, covariance, rel=0.02)
    assert (np.abs(result.state_at_points - model(*values)) <= result.error_bars).all()
    assert result.error_bars.max() <= accuracy and result.parameter_error_bars["k"] < 10 * accuracy


@pytest.mark.slow
def test_a_pumping_test_against_the_fit_of_theis_solution():
    times, radii = np.geomspace(1e-3, 0.5, 30), np.array([[30], [90]])

    def model(k, c):
        return (-788 / (4 * np.pi * k) * exp1(radii**2 * c / (4 * k * times))).ravel()

    readings = model(460, 1.8e-4) + 0.05 * NOISE[:60]
    problem = ocp.Problem(
        ocp.polygon(2e4 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])),
        ocp.Observations(
            [[30, 0], [90, 0]], series=[ocp.Series(times, each) for each in readings.reshape(2, -1)], uncertainty=0.05
        ),
        diffusion="k",
        capacity="c",
        actuators=[ocp.Actuator(point=[0, 0], amplitude=-788)],
        time=ocp.Time(0.5, 0.05),
        parameters={"k": fitted(4600), "c": fitted(1.8e-5)},
    )
    result, warned = solved(problem)
    assert_alike(result, *by_scipy(model, readings, [460, 1.8e-4], 0.05))
    assert not warned and result.parameter_error_bars["k"] <= 0.1 * result.parameter_uncertainties["k"]


def test_a_fit_in_time_with_a_schedule():
    times, depths = np.arange(1, 21) * 0.05, (0.1, 0.9)

    def model(k, first, second):
        both = (first * heated_plate(x, times, k) + (second - first) * heated_plate(x, times - 0.5, k) for x in depths)
        return np.concatenate(list(both))

    # With larger residuals, the joint fit and the nested one differ in terms of second order.
    readings = model(0.7, 2, 1) + 0.001 * NOISE[:40]
    sensors = {"series": [ocp.Series(times, each) for each in readings.reshape(2, -1)], "uncertainty": 0.01}
    given = {"boundary": [ocp.Neumann("right")], "actuators": [ocp.Actuator(side="left")], "time": ocp.Time(1, 0.5)}
    result, _ = solved(rod(depths, None, sensors, diffusion="k", capacity=1, parameters={"k": fitted(7)}, **given))
    values, covariance = by_scipy(model, readings, [0.7, 2, 1], 0.01)
    assert_alike(result, values, covariance)
    assert (np.abs(result.schedules[0] - values[1:]) <= result.schedule_error_bars[0]).all()
    assert result.schedule_uncertainties[0] == pytest.approx(np.sqrt(covariance.diagonal()[1:]), rel=1e-3)


def test_one_that_the_readings_put_at_zero_has_its_deviation():
    readings, given = cooled() - 0.05, {"diffusion": 2, "source": "f", "boundary": COOLED}
    result, warned = solved(
        rod(DEPTHS, readings, {"uncertainty": 0.05}, parameters={"f": fitted(1, lower=0), "q": 10, "h": 4}, **given)
    )
    assert result.parameters["f"] == pytest.approx(0, abs=1e-9) and "f ends at its lower bound" in warned
    assert result.parameter_uncertainties["f"] == pytest.approx(0.05 / np.linalg.norm((2 - DEPTHS**2) / 4), rel=1e-3)


def test_a_fit_that_leads_where_nothing_can_be_solved_says_so():
    given = {
        "diffusion": 2,
        "reaction": "2*leak",
        "boundary": COOLED,
        "parameters": {"leak": fitted(1), "q": 10, "h": 4},
    }
    with pytest.raises(ocp.InputError, match=r"the fit cannot go on from leak = .*reaction must be 0 or more"):
        ocp.solve(rod(DEPTHS, cooled() + 1, {"uncertainty": 0.05}, **given))


@pytest.mark.parametrize("guess", [0, 1e-6, 1])
def test_a_guess_of_next_to_nothing_finds_its_scale(guess):
    given = {"diffusion": 1e7, "source": "f", "boundary": [ocp.Dirichlet("right", 300)]}
    problem = rod(DEPTHS, 301 - DEPTHS**2, {"uncertainty": 0.01}, parameters={"f": fitted(guess)}, **given)
    result, warned = solved(problem)
    assert (result.parameters["f"], warned) == (pytest.approx(2e7, rel=1e-4), "")


@pytest.mark.slow
def test_a_place_on_a_map_is_fitted():
    def problem(east, place, readings=None):
        square = ocp.polygon(np.array([[0, 0], [200, 0], [200, 200], [0, 200]]) + np.array([east, 0]))
        rows = ocp.Observations([[east + x, 90] for x in (60, 100, 140, 170)], readings, uncertainty=0.1)
        return ocp.Problem(square, rows, source="exp(-((x - a)^2 + (y - 100)^2)/200)", parameters={"a": place})

    readings = ocp.solve(problem(0, 120), accuracy=1e-3).state_at_points
    near, far = (ocp.solve(problem(east, fitted(east + 110), readings)) for east in (0, 5e5))
    assert far.parameters["a"] - 5e5 == pytest.approx(120, abs=0.01)
    assert far.parameter_uncertainties == pytest.approx(near.parameter_uncertainties, rel=0.01)


@pytest.mark.slow
def test_a_law_in_the_temperature_from_no_slope_and_ten_times_off():
    readings = (np.sqrt(1 + 2 * 0.01 * 100 * (1 - DEPTHS) / 2) - 1) / 0.01
    given = {"diffusion": "k*(1 + b*T)", "boundary": [ocp.Neumann("left", 100), ocp.Dirichlet("right")]}
    result, _ = solved(
        rod(DEPTHS, readings, {"uncertainty": 0.01}, parameters={"k": fitted(20), "b": fitted(0)}, **given)
    )
    assert result.parameters == pytest.approx({"k": 2, "b": 0.01}, rel=1e-3)


def test_a_bound_that_is_only_touched_tells_nothing_apart():
    given = {"boundary": [ocp.Dirichlet("right")], "actuators": [ocp.Actuator(side="left", lower=90, upper=100)]}
    problem = rod(DEPTHS, 200 * (1 - DEPTHS), {"uncertainty": 1}, diffusion="k", parameters={"k": fitted(0.1)}, **given)
    result, warned = solved(problem)
    assert "do not determine k" in warned and np.isinf(result.amplitude_uncertainties).all()


def test_with_weights_the_same_noise_moves_a_parameter_and_an_amplitude_together():
    weights, noises = np.array([9, 1, 1, 1, 4]), np.array([0.3, 0.1, 0.2, 0.1, 0.02])
    given = {"boundary": [ocp.Dirichlet("right", "o")], "actuators": [ocp.Actuator(side="left")]}
    problem = rod(DEPTHS, 3 - DEPTHS, {"uncertainty": noises, "weights": weights}, parameters={"o": fitted(1)}, **given)
    result, rows = ocp.solve(problem), np.column_stack([np.ones(5), 1 - DEPTHS])
    gains = np.linalg.solve(rows.T * weights @ rows, rows.T * weights) * noises
    found = [result.parameter_uncertainties["o"], *result.amplitude_uncertainties]
    assert found == pytest.approx(np.linalg.norm(gains, axis=1), rel=1e-5)


def test_a_fit_stays_within_its_bounds_and_says_so():
    parameters = {"k": fitted(1, upper=1.5), "h": 4, "q": 10}
    result, warned = solved(
        rod(DEPTHS, cooled(), {"uncertainty": 1}, diffusion="k", boundary=COOLED, parameters=parameters)
    )
    assert result.parameters["k"] == pytest.approx(1.5) and "k ends at its upper bound" in warned
    assert result.parameter_uncertainties["k"] > 0.1


@pytest.mark.parametrize(
    ("given", "words", "open_ones"),
    [
        (
            {"diffusion": "a*b", "boundary": [ocp.Neumann("left", 10), ocp.Robin("right", "h")]},
            "cannot tell a and b apart",
            "ab",
        ),
        (
            {"diffusion": "a", "boundary": [ocp.Neumann("left", "b"), ocp.Robin("right", "h")]},
            "cannot tell a, b and h",
            "abh",
        ),
        (
            {"diffusion": "a", "boundary": [ocp.Dirichlet("left", "b"), ocp.Dirichlet("right", "h")]},
            "do not determine a",
            "a",
        ),
    ],
)
def test_what_the_readings_cannot_tell_apart_is_named(given, words, open_ones):
    parameters = {name: fitted(3) for name in "abh"}
    result, warned = solved(
        rod(DEPTHS, cooled() + 0.05 * NOISE[:5], {"uncertainty": 0.05}, parameters=parameters, **given)
    )
    assert words in warned
    assert "".join(name for name, own in result.parameter_uncertainties.items() if np.isinf(own)) == open_ones
    assert np.isfinite(result.state_uncertainties).all() and "∞" in repr(result)


@pytest.mark.parametrize("regularization", [0, 1e-3])
def test_an_amplitude_that_makes_up_for_a_parameter_leaves_both_open(regularization):
    given = {"boundary": [ocp.Dirichlet("right")], "actuators": [ocp.Actuator(side="left")], "diffusion": "k"}
    parameters = {"k": fitted(3, lower=0.5, upper=10)}
    problem = rod(
        DEPTHS, 1 - DEPTHS, {"uncertainty": 0.05}, parameters=parameters, regularization=regularization, **given
    )
    result, warned = solved(problem)
    assert (
        "do not determine k" in warned
        and np.isinf([result.parameter_uncertainties["k"], *result.amplitude_uncertainties]).all()
    )


@pytest.mark.slow
def test_what_only_the_mesh_tells_apart_is_named():
    """Two sources that mirror each other about the sensors' line, on a mesh that does not."""
    source = "a*exp(-60*((x - 0.3)^2 + (y - 0.4)^2)) + b*exp(-60*((x - 0.7)^2 + (y - 0.4)^2))"
    rows = ocp.Observations([[0.5, y] for y in (0.2, 0.4, 0.6, 0.8)], [0.5, 0.9, 0.6, 0.25], uncertainty=0.1)
    domain = ocp.polygon([[0, 0], [0.37, 0], [1, 0], [1, 1], [0, 1]])
    problem = ocp.Problem(
        domain, rows, source=source, parameters={name: fitted(50, lower=1, upper=500) for name in "ab"}
    )
    result, warned = solved(problem, degree=1, accuracy=0.05)
    assert "cannot tell a and b apart" in warned and np.isinf(result.parameter_uncertainties["a"])


def test_a_run_is_saved_reported_and_resumed(command, tmp_path):
    (tmp_path / "fit.toml").write_text(FILE)
    assert command("solve", "fit.toml", "--degree", 2, "--accuracy", 1e-5, "--max-levels", 1, "--no-plots")[0] == 0
    status, output, _ = command("solve", "fit.toml", "--degree", 2, "--accuracy", 1e-5, "--resume")
    whole = ocp.solve(*ocp.read_problem(tmp_path / "fit.toml", degree=2, accuracy=1e-5))
    folder = tmp_path / "results/fit"
    summary, page = json.loads((folder / "summary.json").read_text()), (folder / "report.html").read_text()
    assert status == 0 and summary["level"] > 1 and "one standard deviation" in output
    for key in ("parameters", "parameter_uncertainties"):
        assert summary[key] == pytest.approx(getattr(whole, key), rel=1e-4)
    assert [row["kind"] for row in read_csv(folder / "parameter_results.csv")] == ["fitted", "fitted", "uncertain"]
    assert "How sure the answer is" in page and "<b>A</b>" not in page and (folder / "sensor_residuals.png").exists()
    assert command("report", folder)[0] == 0


@pytest.mark.slow
def test_two_ranks_fit_alike(tmp_path):
    (tmp_path / "fit.toml").write_text(FILE + "[time]\nend = 2\nstep = 1\ninitial = 'steady'\n")
    done = launch(*COMMAND, "solve", "fit.toml", "--no-plots", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    summary, (alone, _) = (
        json.loads((tmp_path / "results/fit/summary.json").read_text()),
        solved(ocp.read_problem(tmp_path / "fit.toml").problem),
    )
    for key in ("parameters", "parameter_uncertainties"):
        assert summary[key] == pytest.approx(getattr(alone, key), rel=1e-3)
