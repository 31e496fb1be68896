"""Problems in time as Python states them, and states them again from their parts."""

from dataclasses import replace

import numpy as np
import pytest

import pointwise_ocp as ocp

POINTS = [(0.3, 0.4), (0.6, 0.7)]
READINGS = ocp.Series([1, 2, 4], [3, 6, 12])


def problem(observations, **more):
    given = {"actuators": [ocp.Actuator(region="all")], "time": ocp.Time(4, 1, 0)} | more
    return ocp.Problem(ocp.shape("square", 2), observations, boundary=[ocp.Neumann("all", 0)], **given)


def aims(observations, **more):
    return problem(observations, **more).model.time.aims.sensors


@pytest.mark.parametrize("target", ["2*t", lambda x, *, t: 2 * t, ocp.Series([0, 4], [0, 8])])
def test_one_target_stands_for_all_sensors(target):
    for aim in aims(ocp.Observations(POINTS, target, 3, upper=9)):
        assert aim.wanted.tolist() == [2, 4, 6, 8]
        assert (aim.weight, aim.upper[-1]) == (3, 9)


@pytest.mark.parametrize("units", [None, ocp.Units()])
def test_a_problem_can_be_stated_again_from_its_own_parts(units):
    rows = ocp.Observations(POINTS, ["t", None], [2, 3], upper=[5, "9 - t"], series=[None, READINGS], during=[2, 4])
    heater = ocp.Actuator(region="all", upper="1 + t", rate=2)
    first = problem(rows, actuators=[heater], units=units, capacity=1.0, thickness=1)
    time = replace(replace(first, source=1), time=ocp.Time(4, 2, 0)).model.time
    assert [aim.wanted.tolist() for aim in time.aims.sensors] == [[2, 4], [6, 12]]
    assert [aim.weight for aim in time.aims.sensors] == [2 * 2, 3 * 1.5]
    assert time.aims.sensors[1].upper[1:].tolist() == [7, 5]
    assert time.schedules.most == pytest.approx([1, 3])
    assert time.schedules.changes.tolist() == [4]


@pytest.mark.parametrize("units", [None, ocp.Units()])
def test_sensors_that_were_only_read_keep_their_weights_once_they_have_readings(units):
    more = {"units": units, "capacity": 1.0, "thickness": 1}
    rows = problem(ocp.Observations(POINTS, weights=[2, 4]), actuators=[], **more).observations
    assert [aim.weight for aim in aims(replace(rows, series=[READINGS] * 2), **more)] == [3, 6]


def test_a_sensor_whose_readings_are_taken_away_has_no_target():
    rows = replace(ocp.Observations(POINTS, [None, 1], series=[READINGS, None]), series=None)
    assert [len(aim.times) for aim in aims(rows)] == [0, 4]


def test_a_number_replaces_a_formula():
    rows = replace(ocp.Observations(POINTS, ["t", "2*t"]), targets=[1, 2])
    assert [aim.wanted[-1] for aim in aims(rows)] == [1, 2]


def test_moved_sensors_keep_their_formulas():
    rows = replace(ocp.Observations(POINTS, ["t", "2*t"]), points=POINTS[::-1])
    assert [aim.wanted[-1] for aim in aims(rows)] == [4, 8]


def test_the_arrays_alone_do_not_pass_for_what_varies():
    rows = ocp.Observations(POINTS, ["t", "2*t"], upper="9 - t")
    for restate in (
        lambda: ocp.Observations(rows.points, rows.targets),
        lambda: ocp.Observations(rows.points, 1, upper=rows.upper),
        lambda: replace(rows, points=rows.points[::-1], targets=rows.targets[::-1]),
    ):
        with pytest.raises(ocp.InputError, match="only marks one that varies in time"):
            restate()


def test_a_sensor_has_a_target_or_readings():
    for target in (1, "t"):
        with pytest.raises(ocp.InputError, match="both a target and a series"):
            ocp.Observations(POINTS[:1], [target], series=[READINGS])


@pytest.mark.parametrize(
    ("arguments", "more", "message"),
    [
        (([0, 1], [1]), {}, "one length"),
        (([1, 0], [1, 1]), {}, "run backward"),
        (([0, 1], [np.nan, np.nan]), {}, "at least one reading"),
        (([0, 1], ["a", "b"]), {}, "lists of numbers"),
        ((np.array(["2025-01-01"], "datetime64[s]"), [1]), {}, "Subtract the start"),
        (([0, 1], [1, 1]), {"unit": 5}, "must be text"),
    ],
)
def test_a_faulty_series_is_refused(arguments, more, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.Series(*arguments, **more)
