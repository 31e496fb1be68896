"""Against closed forms, published values, and differences of whole runs."""

import noisy_repeats
import numpy as np
import pytest
from rods import COOLED, DEPTHS, rod, solved, uncertain

import pointwise_ocp as ocp
from pointwise_ocp.controls.actuated.linearised import LinearisedAmplitudes
from pointwise_ocp.transient import linearised

TWO = [ocp.Actuator("flux", side="left"), ocp.Actuator("source", region="all")]
RESPONSES = np.column_stack([1 / 4 + 1 - DEPTHS, 1 / 4 + (1 - DEPTHS**2) / 2])


def test_becks_deviations():
    times, readings = np.arange(1, 6) * 5, [35.706, 62.419, 109.741, 175.387, 257.570]
    problem = ocp.Problem(
        ocp.polygon([[0, 0], [0.1, 0], [0.1, 0.01], [0, 0.01]]),
        ocp.Observations([[0.01, 0.005]], series=[ocp.Series(times, readings)], uncertainty=1),
        diffusion=40,
        capacity=4e6,
        boundary=[ocp.Neumann(2)],
        actuators=[ocp.Actuator(side=4, profile=1)],
        time=ocp.Time(25, 5, 30),
    )
    result, warned = solved(problem)
    published = [24005.146, 41225.983, 44593.100, 45451.814, 45639.737]
    assert result.schedule_uncertainties[0] == pytest.approx(published, rel=1e-3)
    assert (result.amplitude_uncertainties, warned) == (pytest.approx(published[-1:], rel=1e-3), "")


@pytest.mark.parametrize(("weights", "regularization"), [(None, 0), ([1, 2, 3, 4, 5], 0.1), (None, 30)])
def test_amplitudes_scatter_as_least_squares_does(weights, regularization):
    noises = np.array([0.01, 0.02, 0.03, 0.02, 0.05])
    sensors = {"uncertainty": noises, "weights": weights}
    given = {"boundary": [ocp.Robin("right", 4)], "actuators": TWO, "regularization": regularization}
    result, _ = solved(rod(DEPTHS, RESPONSES @ [3, 5], sensors, **given))
    weighted = RESPONSES.T * (noises**-2 if weights is None else weights)
    gains = np.linalg.solve(weighted @ RESPONSES + regularization * np.eye(2), weighted) * noises
    assert result.amplitude_uncertainties == pytest.approx(np.linalg.norm(gains, axis=1), rel=1e-6)
    assert result.summary["total_power_uncertainty"] == pytest.approx(np.linalg.norm(gains.sum(axis=0)), rel=1e-6)
    assert not result.state_uncertainties.any()
    assert result.settings.accuracy == pytest.approx(1e-4)


def test_readings_at_one_point_count_as_several():
    given = {"boundary": [ocp.Robin("right", 4)], "actuators": TWO[:1]}
    with pytest.warns(ocp.InputWarning, match="repeated"):
        problem = rod([0.5] * 4, 1, {"uncertainty": 0.3}, **given)
    assert ocp.solve(problem).amplitude_uncertainties == pytest.approx([0.15 / 0.75])


def test_parameters_reach_the_amplitude_the_state_and_the_flux_and_the_largest_is_named():
    parameters = {"k": uncertain(2, 0.1), "h": uncertain(4, 0.8), "leak": uncertain(0, 0.01)}
    boundary = [ocp.Robin("right", "h"), ocp.Neumann("top", "0*leak")]
    given = {"boundary": boundary, "diffusion": "k", "actuators": TWO[:1], "parameters": parameters}
    result, _ = solved(rod([0.5], 5, **given))
    parts = np.array([10 * 0.5 / 2**2 * 0.1, 10 / 4**2 * 0.8])
    assert result.state_uncertainties == pytest.approx([np.hypot(*parts)], rel=1e-4)
    assert result.amplitude_uncertainties == pytest.approx([2 * np.hypot(*parts)], rel=1e-4)
    assert result.actuators[0]["mostly_from"] == "h (94 %)"
    assert result.summary["uncertainty_parts"]["sensors"]["parameter k"] == pytest.approx(parts[:1], rel=1e-4)


@pytest.mark.parametrize("correlation", [-1, -0.6, 1])
def test_correlated_parameters_add_up_or_cancel(correlation):
    parameters = {"q": uncertain(10, 0.5), "h": ocp.Parameter(4, uncertainty=0.2, correlation={"q": correlation})}
    result, _ = solved(rod([0.5], boundary=COOLED, parameters=parameters))
    by_flux, by_cooling = 0.75 * 0.5, -10 / 4**2 * 0.2
    variance = by_flux**2 + by_cooling**2 + 2 * correlation * by_flux * by_cooling
    assert result.state_uncertainties == pytest.approx([variance**0.5], rel=1e-4)
    assert result.sensors[0]["mostly_from"] == "q with h (100 %)"


def test_the_edge_of_a_source_may_be_uncertain():
    given = {
        "source": "6*(x < edge)",
        "boundary": [ocp.Dirichlet("right")],
        "parameters": {"edge": uncertain(0.4, 0.01)},
    }
    result = ocp.solve(ocp.Problem(ocp.shape("square", 2), ocp.Observations([[0.2, 0.4], [0.7, 0.4]]), **given))
    assert result.state_uncertainties == pytest.approx([6 * 0.6 * 0.01, 6 * 0.3 * 0.01], rel=1e-3)


def test_in_time_the_end_of_a_pulse_and_the_material_may_be_uncertain():
    parameters = {"off": uncertain(0.33, 0.01), "k": uncertain(1, 0.02), "c": uncertain(2, 0.1)}
    given = {"diffusion": "k", "capacity": "c", "time": ocp.Time(1, 0.25), "parameters": parameters}
    result, _ = solved(rod([0.2], boundary=[ocp.Neumann("left", "t < off")], **given), accuracy=1e-6)

    def exact(off=0.33, k=1, c=2):
        return noisy_repeats.heated_plate(0.2, result.times, k, c) - noisy_repeats.heated_plate(
            0.2, result.times - off, k, c
        )

    parts = [
        (exact(**{name: own.value + 1e-5}) - exact(**{name: own.value - 1e-5})) / 2e-5 * own.uncertainty
        for name, own in parameters.items()
    ]
    assert result.state_series_uncertainties[0] == pytest.approx(np.linalg.norm(parts, axis=0), rel=1e-3, abs=1e-9)


def test_a_known_amplitude_has_the_deviation_of_its_end_and_a_switch_on_a_reported_time_is_named():
    actuators = [ocp.Actuator(side="left", amplitude="b*t + (t < off)")]
    given = {
        "actuators": actuators,
        "time": ocp.Time(1, 0.5),
        "parameters": {"b": uncertain(10, 1), "off": uncertain(0.5, 0.01)},
    }
    result, warned = solved(rod([0.02], boundary=[ocp.Dirichlet("right")], **given), accuracy=1e-3)
    assert result.amplitude_uncertainties == pytest.approx([1]) and "first order misleads for off:" in warned


def test_a_steady_start_carries_a_far_parameter_into_a_short_run():
    given = {"diffusion": 2, "capacity": 1e4, "time": ocp.Time(1, 0.5, "steady"), "source": "t*(x < 0.1)"}
    problem = rod([0.05], boundary=COOLED, parameters={"q": 10, "h": uncertain(4, 0.1)}, **given)
    assert solved(problem, accuracy=1e-4)[0].state_series_uncertainties[0] == pytest.approx(
        [10 / 16 * 0.1] * 3, rel=1e-3
    )


def test_in_time_each_reading_counts_alike_however_often_its_sensor_is_read():
    series = [ocp.Series(np.arange(1, count + 1) / count, np.full(count, 0.2)) for count in (4, 20)]
    problem = rod(
        [0.3, 0.6],
        None,
        {"series": series, "uncertainty": 0.1},
        time=ocp.Time(1, 0.5),
        source="f",
        parameters={"f": {"guess": 0, "upper": 0}},
    )
    assert solved(problem)[0].cost == pytest.approx(24 * 2**2 / 2)


def scheduled(readings, times, **given):
    sensors = {"series": [ocp.Series(times, readings)], "uncertainty": 0.02, "weights": given.pop("weights", None)}
    return rod([0.2], None, sensors, boundary=[ocp.Neumann("right")], **given)


@pytest.mark.parametrize("steps", [10, 500])
def test_a_schedule_with_bounds_and_weights_scatters_as_its_free_steps_do(steps, monkeypatch):
    monkeypatch.setattr(linearised, "_MOST_SOLVES", 200)
    times = np.arange(1, steps + 1) * 0.1
    responses = np.column_stack(
        [
            -np.diff([noisy_repeats.heated_plate(0.2, times - 0.1 * k) for k in (j, j + 1)], axis=0)[0]
            for j in range(steps)
        ]
    )
    given = {"actuators": [ocp.Actuator(side="left", upper=1.5)], "regularization": 1e-3, "weights": 2}
    result, _ = solved(scheduled(responses @ (1 + np.sin(7 * times)), times, time=ocp.Time(times[-1], 0.1), **given))
    is_free = result.schedules[0] < 1.5
    free = responses[:, is_free]
    gains = np.linalg.solve(2 * free.T @ free + 1e-3 * np.eye(is_free.sum()), 2 * free.T)
    assert 0 < is_free.mean() < 1 and not result.schedule_uncertainties[0][~is_free].any()
    assert result.schedule_uncertainties[0][is_free] == pytest.approx(0.02 * np.linalg.norm(gains, axis=1), rel=3e-3)


@pytest.mark.parametrize(
    ("upper", "words"), [(9.9, "barely at its bound"), (10.1, "within two deviations of a bound"), (9, ""), (11, "")]
)
@pytest.mark.parametrize("time", [None, ocp.Time(400, 400)])
def test_a_bound_that_may_come_or_go_is_named(upper, words, time):
    actuators = [ocp.Actuator("lamp", side="left", upper=upper)]
    given = {"boundary": [ocp.Robin("right", "h")], "actuators": actuators, "parameters": {"h": uncertain(4, 0.1)}}
    result, warned = solved(rod([0.5], 7.5, time=time, **given), accuracy=1e-4)
    assert (words in warned and "'lamp'" in warned) if words else not warned
    assert (result.amplitude_uncertainties[0] == 0) == (upper < 10)


def test_a_wide_coefficient_is_named():
    _, warned = solved(rod(boundary=COOLED, parameters={"q": uncertain(10, 8), "h": uncertain(4, 2)}))
    assert "first order may mislead for h," in warned


def test_amplitudes_that_are_not_determined_have_no_small_deviation():
    result, _ = solved(rod([0.5], 1, {"uncertainty": 0.1}, boundary=[ocp.Robin("right", 4)], actuators=TWO))
    assert np.isinf(result.amplitude_uncertainties).all()


def test_a_distributed_control_is_held_as_it_is():
    parameters = {"k": uncertain(2, 0.1)}
    result, _ = solved(
        rod([0.5], 1, diffusion="k", regularization=1e-4, bounds=(0, 40), parameters=parameters), accuracy=1e-3
    )
    assert result.state_uncertainties == pytest.approx(0.05 * result.state_at_points, rel=1e-4)


SENSORS = ocp.Observations([[0.3, 0.4], [0.7, 0.6], [0.5, 0.8], [0.2, 0.8]], [1, 1.5, 1.2, 0.9])
SIDES = [ocp.Dirichlet("left", "g*(1 + y)"), ocp.Robin("right", "3*a", "g"), ocp.Dirichlet("bottom", "g")]
SPREAD = [ocp.Actuator(region="all", profile=each) for each in ("x*a", "y", "1 - x")]
BOUNDED = [ocp.Actuator(side="top", profile="1 + a*x"), ocp.Actuator(region="all", lower=0, upper="2*a")]
FLUXES = [
    ocp.Target("flux", side="left"),
    ocp.Target("flux", side="right", value="-g"),
    ocp.Target("mean", upper="2*g"),
]
VERIFIED = {
    "fluxes": {"actuators": BOUNDED, "targets": FLUXES, "thickness": "2*a", "velocity": ["5*a", 0]},
    "field": {"actuators": BOUNDED, "targets": [ocp.Target("field", value="g + x", weight=100)]},
    "peak": {"actuators": SPREAD, "targets": [ocp.Target("max", upper="2.6*g")]},
    "nonlinear": {"actuators": SPREAD, "diffusion": "k*(1 + 0.2*T^2)"},
    "point": {"actuators": [ocp.Actuator(point=["0.8*a", 0.21]), ocp.Actuator(side="top", amplitude="g")]},
    "distributed": {"bounds": (0, 10), "regularization": 0.01},
    "schedule": {"actuators": BOUNDED, "time": ocp.Time(1, 0.25, "g"), "capacity": "4*a", "targets": FLUXES[:1]},
    "steady start": {"actuators": BOUNDED, "time": ocp.Time(1, 0.25, "steady"), "capacity": "40*a", "source": "g*t"},
}


def verified(case):
    parameters = {"k": uncertain(2, 0.1), "g": uncertain(0.5, 0.1), "a": uncertain(0.5, 0.1)}
    given = {"diffusion": "k", "boundary": SIDES, "regularization": 1e-3, "parameters": parameters} | VERIFIED[case]
    return ocp.verify(ocp.Problem(ocp.shape("square", 4), SENSORS, **given), max_dofs=400)


@pytest.mark.filterwarnings("ignore::pointwise_ocp.InputWarning")
@pytest.mark.parametrize(
    "case",
    [each if each == "fluxes" else pytest.param(each, marks=pytest.mark.slow) for each in VERIFIED],
)
def test_verify_checks_the_derivatives(case):
    checks = verified(case)
    assert [each for each in checks if not each.passed] == []
    assert sum(each.name.startswith("derivative by") for each in checks) == 3


@pytest.mark.filterwarnings("ignore::pointwise_ocp.InputWarning")
def test_verify_finds_a_wrong_derivative(monkeypatch):
    monkeypatch.setattr(LinearisedAmplitudes, "_gradient_change", lambda *_: np.zeros(2))
    assert any(each.name.startswith("derivative by") and not each.passed for each in verified("fluxes"))


@pytest.mark.parametrize("case", noisy_repeats.CASES)
@pytest.mark.slow
def test_the_errors_of_some_noisy_repeats_are_as_large_as_their_deviations(case):
    """The limits are the 0.5 % and 99.5 % points for 12 independent values; most repeats have more."""
    errors, warned = noisy_repeats.scores(case, 12)
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.54 and not warned
    assert np.mean(np.abs(errors) <= 2) > 0.8
