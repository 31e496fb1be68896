"""The published benchmarks in time, against their exact solutions and the digits that are printed for them."""

import numpy as np
import pytest
from time_cases import SETS
from time_cases.published import SCHEDULES
from time_coverage import judged

import pointwise_ocp as ocp

CASES = SETS["published"]
# The times, a row for each sensor, and a unit in the last place of the coarsest number.
PRINTED = {
    "nafems t3": ([32], [[36.60311596]], 1e-8),
    "beck ramp": ([5, 10, 15, 20, 25], [[35.70569736, 62.41912623, 109.7405289, 175.3867424, 257.5697284]], 1e-7),
    "beck inverse": ([5, 10, 15, 20, 25], [[35.706, 62.419, 109.741, 175.387, 257.570]], 1e-9),
    "theis": ([10, 830], [[0.5178744840, 1.115200389], [0.2331343908, 0.8175216471]], 1e-9),
    "cylinder": ([190, 380], [[186.4852793, 410.0109668]], 1e-7),
    "ogata banks": ([0.5], [[0.8679100544], [0.5395066941], [0.1804751275]], 1e-10),
} | {
    name: (case["step"] * np.arange(1, case["steps"] + 1), case["state_series"], 1e-11)
    for name, case in SCHEDULES.items()
}
PRINTED_SCHEDULES = {"beck inverse": ([[136973.361, 586979.461, 924628.879, 1318334.83, 1684080.34]], 1e-2)} | {
    name: (case["schedules"], 1e-9) for name, case in SCHEDULES.items()
}
COSTLY = ("theis", "ogata banks", "cube")


def columns_at(times, moments):
    return np.abs(np.subtract.outer(times, moments)).argmin(axis=0)


@pytest.mark.parametrize("name", CASES)
def test_a_truth_has_the_printed_digits(name):
    (_, truth), (moments, readings, digit) = CASES[name][0](), PRINTED[name]
    assert np.abs(truth.readings[:, columns_at(truth.times, moments)] - readings).max() <= digit
    if name in PRINTED_SCHEDULES:
        schedules, digit = PRINTED_SCHEDULES[name]
        assert np.abs(np.subtract(truth.schedules, schedules)).max() <= digit


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n in COSTLY)) for n in CASES])
def test_a_benchmark_is_met_within_its_bars_and_its_accuracy(name):
    build, (*_, accuracy) = CASES[name]
    problem, truth = build()
    result = ocp.solve(problem, accuracy=accuracy)
    run = judged(result, truth, accuracy)
    assert run.stop_reason == "accuracy", str(run)
    assert run.shares.max() <= 1 and run.largest_error <= accuracy, str(run)
    assert result.state_series_error_bars[:, 1:].max() <= accuracy

    moments, readings, digit = PRINTED[name]
    columns = columns_at(result.times, moments)
    misses = np.abs(result.state_series[:, columns] - readings)
    assert (misses <= result.state_series_error_bars[:, columns] + digit).all()
    if name in PRINTED_SCHEDULES:
        schedules, digit = PRINTED_SCHEDULES[name]
        assert (np.abs(np.subtract(result.schedules, schedules)) <= np.add(result.schedule_error_bars, digit)).all()
