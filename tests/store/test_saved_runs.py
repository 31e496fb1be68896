import json
import shutil
import signal
import subprocess
from dataclasses import replace

import firedrake as fd
import h5py
import numpy as np
import pytest
from support import COMMAND, DATA, environment, norm, random_problem, read_csv

import pointwise_ocp as ocp
from pointwise_ocp.store import folder


def timeless(history):
    return [{key: value for key, value in row.items() if key != "seconds"} for row in history]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result(command, tmp_path, stop):
    words = ["example", "1", "--max-dofs", "6000", "--no-plots", "--out", "out"]
    with subprocess.Popen(
        [*COMMAND, *words],
        env=environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    ) as process:
        while not process.stdout.readline().lstrip().startswith("3 "):
            assert process.poll() is None
        process.send_signal(stop)
        errors = process.communicate()[1]
    assert stop == signal.SIGKILL or (process.returncode == 130 and "--resume" in errors and "Traceback" not in errors)
    before = ocp.load("out")
    assert before.summary["stop_reason"] is None and len(before.history) >= 4
    assert before.state.dat.data_ro.any()
    assert command(*words, "--resume")[0] == 0
    after = ocp.load("out").history
    assert after[: len(before.history)] == before.history
    assert timeless(after) == timeless(ocp.solve(*ocp.example(1), max_dofs=6000).history)


@pytest.mark.parametrize("marking", ["bulk", "predictive"])
@pytest.mark.parametrize("first", [{"tolerance": 0.3}, {"max_levels": 0}, {"max_dofs": 2500}])
@pytest.mark.slow
def test_resuming_to_a_tighter_tolerance_equals_an_unbroken_run(tmp_path, marking, first):
    problem = ocp.example(3).problem
    ocp.run(problem, out=tmp_path, plots=False, marking=marking, **first)
    resumed = ocp.run(problem, out=tmp_path, plots=False, marking=marking, tolerance=0.17, resume=True)
    assert timeless(resumed.history) == timeless(ocp.solve(problem, marking=marking, tolerance=0.17).history)
    again = ocp.run(problem, out=tmp_path, plots=False, marking=marking, tolerance=0.5, resume=True)
    assert again.history == resumed.history


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"source": lambda x: x[0] * (1 + 1e-7)}, "equation.source"),
        ({"regularization": 0.011}, "control.regularization"),
        ({"bounds": (-5, 6)}, "control.upper"),
        ({"mesh": ocp.shape("square", 6)}, "mesh"),
        ({"boundary": [ocp.Dirichlet("all", 1e-9)]}, "dirichlet"),
        ({"observations": random_problem(1, 3, 1).observations}, "observations"),
    ],
)
def test_resume_refuses_a_changed_problem(tmp_path, change, key):
    problem = random_problem(0, 3, 0.01, source=lambda x: x[0])
    ocp.run(problem, out=tmp_path, plots=False, max_levels=1)
    with pytest.raises(ocp.InputError, match=f"changed in .*{key}"):
        ocp.run(replace(problem, **change), out=tmp_path, resume=True)
    with pytest.raises(ocp.InputError, match=r"changed in adapt\.alpha"):
        ocp.run(problem, out=tmp_path, resume=True, alpha=1)


def test_results_are_replaced_only_on_request_and_only_by_results(tmp_path):
    problem = random_problem(0, 5, 1e-6)
    ocp.run(problem, out=tmp_path, plots=False, max_levels=1)
    (tmp_path / "notes.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ocp.InputError, match="--overwrite"):
        ocp.run(problem, out=tmp_path)
    with pytest.raises(ocp.ConvergenceError):
        ocp.run(problem, out=tmp_path, overwrite=True, max_iterations=1)
    with folder.claimed(tmp_path, fd.COMM_WORLD), pytest.raises(ocp.InputError, match="in use"):
        ocp.run(problem, out=tmp_path, overwrite=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    ocp.run(problem, out=tmp_path, overwrite=True, plots=False, fields=False, max_levels=0)
    assert {path.name for path in tmp_path.iterdir()} == {
        "history.csv",
        "summary.json",
        "sensor_results.csv",
        "notes.txt",
    }
    with pytest.raises(ocp.InputError, match="no checkpoint"):
        ocp.run(problem, out=tmp_path, resume=True)


def test_a_failed_write_leaves_the_last_level_whole(tmp_path, monkeypatch):
    problem = random_problem(0, 2, 1e-2)

    def break_the_disk(result):
        monkeypatch.setattr(h5py.Dataset, "__setitem__", lambda *_: (_ for _ in ()).throw(OSError("disk full")))

    with pytest.raises(OSError, match="disk full"):
        ocp.run(problem, out=tmp_path, on_level=break_the_disk)
    saved = ocp.load(tmp_path)
    assert len(saved.history) == len(read_csv(tmp_path / "history.csv")) == 1
    assert saved.control.dat.data_ro.size == saved.history[0]["cells"]


@pytest.mark.parametrize(("dimension", "space"), [(2, "constant"), (3, "variational")])
def test_a_saved_run_loads_back(tmp_path, dimension, space):
    problem = random_problem(0, 3, 1e-3, (None, None), dimension, 4, control_space=space)
    result = ocp.run(problem, out=tmp_path, plots=False, max_levels=1)
    saved = ocp.load(tmp_path)
    assert saved.history == result.history
    assert [{key: float(value) for key, value in row.items()} for row in read_csv(tmp_path / "history.csv")] == list(
        result.history
    )
    assert json.loads((tmp_path / "summary.json").read_text()) == saved.summary
    for name in ("state", "adjoint", "control"):
        ours, theirs = (
            norm(getattr(run, name) * fd.SpatialCoordinate(run.mesh)[0], run.mesh) for run in (saved, result)
        )
        assert ours == pytest.approx(theirs, rel=1e-12)


def test_damaged_and_newer_files_are_refused(tmp_path):
    ocp.run(random_problem(0, 1, 1), out=tmp_path, plots=False, max_levels=0)
    with h5py.File(tmp_path / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ocp.InputError, match="format version 99"):
        ocp.load(tmp_path)
    (tmp_path / "checkpoint.h5").write_bytes(b"rubbish")
    with pytest.raises(ocp.InputError, match="damaged"):
        ocp.load(tmp_path)


def test_a_run_saved_in_format_1_opens_and_resumes(tmp_path):
    """The folder was written by: pointwise-ocp example 2 --max-levels 1 --no-plots. Never write it again."""
    out = shutil.copytree(DATA / "format-1", tmp_path / "out")
    saved = ocp.load(out)
    assert np.max(saved.state.dat.data_ro) == pytest.approx(saved.summary["state_at_points"][0])
    resumed = ocp.run(*ocp.example(2), out=out, plots=False, resume=True, max_levels=3)
    assert resumed.history[:2] == saved.history
    assert resumed.cost == pytest.approx(ocp.solve(*ocp.example(2), max_levels=3).cost, rel=1e-10)


def test_a_run_saved_in_format_2_opens_and_resumes(tmp_path):
    """Written by 0b26544: pointwise-ocp solve problem.toml --max-levels 1 --no-plots. Never write it again."""
    out = shutil.copytree(DATA / "format-2", tmp_path / "out")
    saved = ocp.load(out)
    assert fd.assemble(saved.state * fd.dx) == pytest.approx(saved.summary["target_values"][2], rel=1e-10)
    resumed = ocp.run(*ocp.read_problem(out / "problem.toml"), out=out, resume=True)
    assert (resumed.history[:2], resumed.stop_reason) == (saved.history, "accuracy")
    assert (abs(resumed.amplitudes - saved.summary["amplitudes"]) <= saved.summary["amplitude_error_bars"]).all()


def test_resuming_a_finished_run_without_plots_keeps_its_report(tmp_path):
    ocp.run(*ocp.example(1), out=tmp_path, max_levels=1)
    ocp.run(*ocp.example(1), out=tmp_path, max_levels=1, resume=True, plots=False)
    assert (tmp_path / "report.html").exists()
    ocp.run(*ocp.example(1), out=tmp_path, max_levels=2, resume=True, plots=False)
    assert not (tmp_path / "report.html").exists()


def test_a_closed_pipe_ends_the_run_quietly(tmp_path):
    words = ["example", "1", "--no-plots", "--out", tmp_path]
    with subprocess.Popen(
        [*COMMAND, *words], env=environment(), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        while not process.stdout.readline().lstrip().startswith("1 "):
            assert process.poll() is None
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)
    assert ocp.load(tmp_path).history


def test_a_released_checkpoint_resumes_where_its_cad_model_is_now_meshed_otherwise(tmp_path):
    folder = shutil.copytree(DATA / "format-1-cad", tmp_path / "run")
    text = (folder / "problem.toml").read_text().replace("max_size = 0.5", "max_size = 0.3")

    def resume(text):
        (folder / "problem.toml").write_text(text)
        return ocp.run(*ocp.read_problem(folder / "problem.toml"), out=folder, resume=True, plots=False, max_levels=2)

    for old, new in (("x*y", "x*x"), ("max_size = 0.3", "max_size = 0.3, scale = 1.01"), ("[1] }", "[2] }")):
        with pytest.raises(ocp.InputError, match="cannot be resumed"):
            resume(text.replace(old, new))
    saved = ocp.load(folder).history
    assert resume(text).history[:2] == saved
