"""Formulas and series in t as polynomials in pieces, against their integrals in closed form."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pointwise_ocp as ocp
from pointwise_ocp.model.fields import Field
from pointwise_ocp.model.time.course import Course
from pointwise_ocp.model.time.timeline import Timeline
from pointwise_ocp.units.system import UnitSystem

TIMES = np.arange(5.0)
AFTER = 1.0 * (TIMES > 1.3)
ROOT_PI = math.sqrt(math.pi)
INTEGRALS = {
    "t < 2": TIMES.clip(max=2),
    "t < 1.999999": TIMES.clip(max=1.999999),
    "t < 2.0000000001": TIMES.clip(max=2),
    "t <= 2.5": TIMES.clip(max=2.5),
    "1e6*(1.3 < t < 1.300001)": AFTER,
    "1e6*(abs(t - 1.3) < 5e-7)": AFTER,
    "1e10*(t < 1e-10)": 1.0 * (TIMES > 0),
    "2^31*(2 < t < 2 + 2^-31)": 1.0 * (TIMES > 2),
    "1e4*max(0, 1 - 1e4*abs(t - 1.3))": AFTER,
    "1e4*exp(-((t - 1.3)/1e-4)^2)": ROOT_PI * AFTER,
    "1e4*e^(-((t - 1.3)/1e-4)^2)": ROOT_PI * AFTER,
    "1e4*exp(-3 - ((t - 1.3)/1e-4)^2)": ROOT_PI * math.exp(-3) * AFTER,
    "1 + 1e4/cosh(1e4*(t - 1.3))^2": TIMES + 2 * AFTER,
    "1e7*e^(-1e7*t)": 1.0 * (TIMES > 0),
    "sqrt(t)": TIMES**1.5 / 1.5,
    "where(t > 1, sqrt(t - 1), 0)": (TIMES - 1).clip(min=0) ** 1.5 / 1.5,
    "100*sin(100*t)": 1 - np.cos(100 * TIMES),
    "sin(20*pi*t) > 0.9999": TIMES * math.acos(0.9999) / math.pi,
}


def course(data, end=4, step=1):
    return Course(Field("datum", data, 2, may_hold_time=True), Timeline(ocp.Time(end, step), UnitSystem()))


@pytest.mark.parametrize("formula", INTEGRALS)
def test_a_formula_keeps_its_integral(formula):
    assert course(formula).signal.integrals(TIMES)[:, 0] == pytest.approx(INTEGRALS[formula], abs=1e-8)


def test_a_pole_that_has_an_integral_is_followed():
    assert course("1/sqrt(t)").signal.integrals(TIMES)[:, 0] == pytest.approx(2 * np.sqrt(TIMES), abs=1e-6)


def test_the_rounding_beside_nought_over_nought_is_no_pulse():
    assert len(course("(1 - exp(-t))/t").signal.breaks) < 100


@given(st.floats(0.1, 3.9), st.floats(-7, -2), st.sampled_from(["exp(-{}^2)/sqrt(pi)", "0.5/cosh({})^2"]))
def test_a_pulse_is_found_wherever_it_lies(centre, exponent, shape):
    width = 10**exponent
    signal = course("1 + " + shape.format(f"((t - {centre!r})/{width!r})") + f"/{width!r}").signal
    assert signal.integrals(TIMES[-1:])[0, 0] == pytest.approx(5, abs=1e-6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("1/t", "not finite for t = 0. "),
        ("1/(t - 1.3)", "not finite for t = 1.3. "),
        ("1/(t - 2)^2", "not finite for t = 2. "),
        ("tan(t)", "not finite for t = 1.570796"),
        ("sqrt(t - 1)", "not finite"),
        ("exp(1000*t)", "not finite"),
        ("sin(1e7*t)", "varies too fast"),
        ("x*t", "not on the position"),
    ],
)
def test_what_cannot_be_followed_is_refused(formula, message):
    with pytest.raises(ocp.InputError, match=message):
        _ = course(formula).signal


def test_a_jump_at_a_reported_time_makes_no_sliver():
    assert np.diff(course("t < 0.3333333333", 1, 1 / 3).signal.breaks).min() > 1e-3


@pytest.mark.parametrize(
    "formula",
    [
        "x < 0.5 and t < 1.5",
        "where(t > 1.5, x, y*t)",
        "where(x < 0.5 and t > 1.5, 1, 2)",
        "(x + t)*(y - t)/(1 + t)",
        "where(x < 0.5 or t > 1.5, y, t)",
    ],
)
def test_products_add_up_to_the_formula(formula):
    own, points = course(formula), np.random.default_rng(0).random((20, 2))
    for time in (0.7, 1.6, 3.9):
        total = sum(shape(points) * signal(np.array([time]))[0, 0] for shape, signal in own.products)
        assert total == pytest.approx(own.values(points, time), abs=1e-9)


def test_many_nested_tests_of_place_and_time_are_left_whole():
    formula = "".join(f"where(x < {k / 30} and t < {k / 8}, {k}, " for k in range(1, 26)) + "0" + ")" * 25
    assert course(formula).products is None


def test_a_pulse_within_a_spot_has_its_landmarks():
    own = course("exp(-(((t - 1.3)/1e-4)^2 + (x - t/4)^2))")
    assert own.products is None
    assert own.landmarks == pytest.approx([0, 1.2999, 1.3001, 4], abs=1e-9)


def test_rows_at_one_time_make_a_jump_also_at_the_start():
    signal = course(ocp.Series([0, 0, 2, 2, 4], [7, 1, 1, 3, 5])).signal
    assert signal(np.array([0, 1, 2, 3.0]))[:, 0] == pytest.approx([7, 1, 1, 4])
    assert signal.integrals(TIMES[-1:])[0, 0] == pytest.approx(10)


def test_a_missing_value_is_bridged():
    assert course(ocp.Series([0, 2, 4], [1, np.nan, 5])).at(TIMES) == pytest.approx(1 + TIMES)


def test_a_series_must_cover_the_run():
    with pytest.raises(ocp.InputError, match="runs from 0 to 2, but is needed from 0 to 4"):
        _ = course(ocp.Series([0, 1, 2], [1, 1, 1])).signal
