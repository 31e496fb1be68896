"""What a run says when its bars cannot be trusted, or cannot be narrowed."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import DATA, read_csv

import pointwise_ocp as ocp
from pointwise_ocp.adaptive.limits import stop_reason
from pointwise_ocp.estimation import bars

HEATED_EDGE = DATA / "hard" / "layer-heated-edge-thin" / "problem.toml"
HILL = """
    mesh.shape = "square"
    equation.source = "2*pi^2*sin(pi*x)*sin(pi*y)"
    observations.points = [[0.3, 0.4]]
"""


def test_a_layer_that_no_degree_resolves_is_named_with_its_place(command):
    words = ("solve", HEATED_EDGE, "--accuracy", 0.1, "--max-levels", 0, "--out", "out")
    _, output, errors = command(*words)
    summary = ocp.load("out").summary
    assert summary["stop_reason"] == "max_levels" and "sensor 1" in summary["untrusted_values"]
    assert "not yet trusted" in output and "NOT met" in output and summary["trouble_near"][0] < 0.25
    for text in (errors, Path("out/report.html").read_text()):
        assert "are not to be trusted: near (" in text


def test_bars_that_are_narrow_but_not_trusted_do_not_meet_the_accuracy():
    settings = ocp.Settings(accuracy=1.0, tolerance=1.0)
    row = {"level": 0, "ndof": 50, "estimator": 0.1, "worst_bar": 0.1, "rounding_floor": 1e-15, "untrusted": 0}
    assert stop_reason(settings, [row]) == "accuracy"
    assert stop_reason(settings, [row | {"untrusted": 1}]) is None


def test_an_accuracy_below_rounding_still_refines_down_to_it(command):
    Path("hill.toml").write_text(HILL)
    _, output, _ = command("solve", "hill.toml", "--accuracy", 1e-20, "--degree", 6, "--no-plots", "--out", "out")
    summary = ocp.load("out").summary
    error = abs(summary["state_at_points"][0] - np.sin(0.3 * np.pi) * np.sin(0.4 * np.pi))
    assert summary["stop_reason"] == "rounding" and "rounding in double precision" in output and "NOT met" in output
    assert error <= summary["error_bars"][0] < 1e-12


def test_a_run_whose_bars_grow_returns_its_best_level(command, monkeypatch):
    """No problem is known to do this for certain, so the bars are given a part that grows with the mesh."""
    composed = bars.composed

    def growing(evidence, *rest):
        columns, found, *others = composed(evidence, *rest)
        found.site_parts["growing"] = np.array([1e-7 * evidence.discrete.ndof])
        return columns | dict.fromkeys(("estimator", "error_bar", "worst_bar"), found.sites[0]), found, *others

    monkeypatch.setattr(bars, "composed", growing)
    Path("hill.toml").write_text(HILL)
    words = ("solve", "hill.toml", "--accuracy", 1e-8, "--degree", 2, "--no-plots", "--out", "out")
    _, output, _ = command(*words)
    *before, last = read_csv("out/history.csv")
    best = min(before, key=lambda row: float(row["worst_bar"]))
    assert 0 < int(best["level"]) < len(before) - 1 and (last["repeats"], last["ndof"]) == (best["level"], best["ndof"])
    assert "no longer narrows" in output and f"This is level {best['level']} again" in output
    saved = ocp.load("out")
    assert saved.summary["stop_reason"] == "stalled" and saved.summary["ndof"] == int(best["ndof"])
    assert command(*words, "--resume")[0] == 0 and ocp.load("out").summary["ndof"] == int(best["ndof"])


def test_the_summary_s_parts_add_up_to_the_bars(tmp_path):
    problem = ocp.Problem(
        ocp.shape("l-shape"),
        ocp.Observations([(-0.5, 0.5), (0.3, 0.4)], [1, 0.5]),
        actuators=[ocp.Actuator(region="all"), ocp.Actuator(point=(-0.5, -0.4))],
        targets=[ocp.Target("field", value=0.3), ocp.Target("mean")],
    )
    ocp.run(problem, out=tmp_path, accuracy=1e-3, plots=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    keys = {"sensors": "error_bars", "targets": "target_error_bars", "amplitudes": "amplitude_error_bars"}
    for kind, key in (keys | {"cost": "cost_error_bar"}).items():
        parts = summary["error_bar_parts"][kind]
        assert len(parts) > 1 and np.sum(list(parts.values()), axis=0) == pytest.approx(summary[key], rel=1e-12)
