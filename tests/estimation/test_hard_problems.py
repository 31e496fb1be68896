"""Problem files on which the next degree is blind too: necks, layers, corners, jumps, poles and rounding."""

import json
import warnings

import numpy as np
import pytest
import ufl
from hard_cases import streams
from support import DATA

import pointwise_ocp as ocp

HARD = DATA / "hard"
BARS = {"state_at_points": "error_bars", "target_values": "target_error_bars", "cost": "cost_error_bar"}
QUICK = {"dirichlet-sqrt", "flux-patch-formula", "layer-mean-only", "leading-edge-flux", "wall-foil"}
CASES = [
    pytest.param(folder.name, marks=() if folder.name in QUICK else pytest.mark.slow)
    for folder in sorted(HARD.iterdir())
    if folder.name != "checkerboard"
]


def assert_covered(name, summary):
    expected = json.loads((HARD / name / "expected.json").read_text())
    assert BARS.keys() & expected.keys()
    for key in BARS.keys() & expected.keys():
        assert (np.abs(np.subtract(summary[key], expected[key])) <= summary[BARS[key]]).all(), key


@pytest.mark.parametrize("name", CASES)
def test_the_accuracy_is_met_with_the_truth_inside_the_bars(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*not to be trusted")
        summary = ocp.solve(*ocp.read_problem(HARD / name / "problem.toml")).summary
    assert (summary["stop_reason"], summary["untrusted_values"]) == ("accuracy", [])
    assert_covered(name, summary)


@pytest.mark.slow
def test_a_corner_that_no_mesh_resolves_is_named_as_the_reason(command):
    _, output, errors = command("solve", HARD / "checkerboard" / "problem.toml", "--no-plots", "--out", "out")
    summary = ocp.load("out").summary
    assert summary["stop_reason"] == "smallest_cells" and "NOT met" in output and "rounding" not in output
    assert "are not to be trusted: near (0.5, 0.5)" in errors
    assert_covered("checkerboard", summary)


def test_the_rule_s_errors_along_a_straight_kink_add_up():
    folder = HARD / "rod-mean-bang-bang"
    truth = json.loads((folder / "expected.json").read_text())["target_values"]
    for result in ocp.adapt(*ocp.read_problem(folder / "problem.toml")):
        assert abs(result.target_values[1] - truth[1]) <= result.summary["error_bar_parts"]["targets"]["kinks"][1]


@pytest.mark.parametrize("step", [lambda x: x[1] < 0.5, lambda x: x[1] <= 0.5])
def test_a_fixed_value_that_jumps_at_a_vertex_is_covered(step):
    known, sides = streams.front(1e-9), [ocp.Dirichlet("left", lambda x: ufl.conditional(step(x), 1, 0))]
    for result in ocp.adapt(
        ocp.Problem(ocp.shape("square"), known.problem.observations, boundary=sides), accuracy=1e-4
    ):
        assert (abs(result.state_at_points - known.values) <= result.error_bars).all()
