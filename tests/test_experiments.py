import re
import runpy
import sys

import pytest
from support import ROOT, launch, read_csv

import pointwise_ocp as ocp

EXPERIMENTS = ROOT / "experiments"


@pytest.fixture
def quick_run(tmp_path, monkeypatch, capsys):
    def run(script):
        monkeypatch.syspath_prepend(EXPERIMENTS)
        monkeypatch.setattr(sys, "argv", [script, "--quick", "--out", str(tmp_path)])
        runpy.run_path(str(EXPERIMENTS / script), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("number", range(1, 8))
@pytest.mark.slow
def test_an_example_script_draws_the_figures_that_the_docs_show(quick_run, tmp_path, number):
    assert f"Example {number}, maximum" in quick_run(f"example_{number}.py")
    shown = {path.name for path in (ROOT / "docs" / "figures").glob(f"example_{number}_*.png")}
    assert {path.name for path in tmp_path.iterdir()} == shown


@pytest.mark.slow
def test_the_solver_study(quick_run, tmp_path):
    quick_run("solver_study.py")
    rows = read_csv(tmp_path / "solver_study.csv")
    assert {"pdas", "tron, unscaled", "pdas, matrix-free", "pyadjoint"} <= {row["method"] for row in rows}
    assert all(float(row["control_distance"]) < 1e-5 for row in rows if row["converged"] == "True")
    assert (rows[-1]["method"], rows[-1]["converged"]) == ("pyadjoint", "True")
    assert (tmp_path / "solver_study.png").exists()


def test_the_coverage_study(quick_run, tmp_path):
    assert "with an error above it: 0" in quick_run("bar_coverage.py")
    assert all(row["covered"] == row["values"] for row in read_csv(tmp_path / "bar_coverage.csv"))


@pytest.mark.slow
def test_the_race():
    process = launch(sys.executable, EXPERIMENTS / "race.py", "--quick", "--cases", "square")
    assert process.returncode == 0, process.stderr
    assert "true error" in process.stdout and "4 actuators" in process.stdout and "12 values" in process.stdout


@pytest.mark.slow
def test_the_race_in_time():
    process = launch(sys.executable, EXPERIMENTS / "race_in_time.py", "--quick", "--cases", "square")
    assert process.returncode == 0, process.stderr
    assert "true error" in process.stdout and "100 steps" in process.stdout and "1,000 rows" in process.stdout


@pytest.mark.slow
def test_the_cost_of_a_fit():
    process = launch(sys.executable, EXPERIMENTS / "parameter_cost.py", "--quick", "--only", "fits")
    assert process.returncode == 0, process.stderr
    assert process.stdout.count("fit of two") == 2


@pytest.mark.slow
def test_the_benchmark():
    process = launch(sys.executable, EXPERIMENTS / "benchmark.py", "--quick", "--only", "control", "creep")
    assert process.returncode == 0, process.stderr
    assert "variational control, error" in process.stdout and "level 0" in process.stdout


@pytest.mark.slow
def test_the_stress_benchmark():
    process = launch(sys.executable, EXPERIMENTS / "stress.py", "--quick")
    assert process.returncode == 0, process.stderr
    assert process.stdout.count("ratio") == 2 and "2 problems: median" in process.stdout


# That one gives the optimiser matrices that no mesh made, which the public API cannot.
@pytest.mark.parametrize("script", sorted({path.name for path in EXPERIMENTS.glob("*.py")} - {"exact_programs.py"}))
def test_a_script_uses_only_the_public_api(script):
    text = (EXPERIMENTS / script).read_text()
    assert not re.findall(r"pointwise_ocp\.\w+ import|import pointwise_ocp\.|\.discrete\b|\.solution\b|\.model\b", text)
    assert set(re.findall(r"\bocp\.(\w+)", text)) <= set(ocp.__all__)
