from pathlib import Path

import numpy as np
import pytest
from support import read_csv


@pytest.fixture
def problem(command):
    Path("p.toml").write_text('mesh.shape = "square"\n[control]\n[observations]\npoints = [[0.3, 0.6]]\ntargets = [2]')
    return "p.toml"


def test_a_sweep_agrees_with_the_sine_series(command, problem):
    status, output, errors = command("sweep", problem, "--range", 1e-3, 1e-1, "--count", 3, "--accuracy", 1e-4)
    assert (status, errors) == (0, "") and "sweep.csv, sweep.png" in output
    rows = read_csv("results/p-sweep/sweep.csv")
    weights, misfits, norms, costs = np.array([list(row.values())[:4] for row in rows], float).T
    assert list(rows[0])[:4] == ["regularization", "misfit", "control_norm", "cost"]
    assert weights.tolist() == [1e-3, 1e-2, 1e-1]
    # The square of the Green's function's norm.
    k = np.pi * np.arange(1, 2000)
    gram = np.sum((2 * np.outer(np.sin(0.3 * k), np.sin(0.6 * k)) / np.add.outer(k**2, k**2)) ** 2)
    assert misfits == pytest.approx(2 * weights / (weights + gram), abs=1e-4)
    assert norms == pytest.approx(2 * np.sqrt(gram) / (weights + gram), rel=1e-3)
    assert costs == pytest.approx(2 * weights / (weights + gram), abs=1e-4)

    again = ("sweep", problem, "--values", 0.5, "--max-levels", 0, "--no-plots")
    assert command(*again)[0] == 2 and len(read_csv("results/p-sweep/sweep.csv")) == 3
    assert command(*again, "--overwrite")[0] == 0
    assert [path.name for path in Path("results/p-sweep").iterdir()] == ["sweep.csv"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--range 0 1", "--range"),
        ("--range 1 1", "equal"),
        ("--count 1", "--count"),
        ("--values 1 -1", "regularization"),
        ("--values 1 --count 3", "--count"),
    ],
)
def test_refusals(command, problem, words, message):
    status, _, errors = command("sweep", problem, *words.split())
    assert status == 2 and message in errors and not Path("results/p-sweep").exists()


def test_a_plain_simulation_has_nothing_to_sweep(command):
    Path("p.toml").write_text('mesh.shape = "square"')
    status, _, errors = command("sweep", "p.toml")
    assert status == 2 and "plain simulation" in errors
