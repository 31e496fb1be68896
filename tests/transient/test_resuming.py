"""Going on with a run in time, and the user's own files in its folder."""

import json
from pathlib import Path

import pytest
from lumped import HEATER, LOG, RISING, read, text, written

import pointwise_ocp as ocp
from pointwise_ocp.store.fingerprint import differences, fingerprint

SOLVE = ("solve", "problem.toml", "--no-plots", "--out")
STEADY = {"time": None, "side": "dirichlet = 0", "equation": "source = 1"}
OWN = ("series.csv", "schedule.csv", "series.png", "schedules.png")
FULL = text(
    equation='source = "exp(-(x - t/4)^2)"\ncapacity = 2',
    time='end = 4\nstep = 1\ninitial = "1.0*(x < 0.01)"',
    side='neumann = "t*(x < 0.02) + 2.0*(t > 0)"',
    sensors='points = [[0.3, 0.4], [0.6, 0.7]]\nnames = ["a", "c"]',
    aims='series = ["log.csv", ""]\ntargets = ["", "3*t"]',
    more=f'{HEATER}rate = 5\nupper = "9 + t"\n{HEATER}price = 0\n{HEATER}amplitude = {{ series = "lamp.csv" }}\n'
    '[[target]]\nkind = "mean"\nlower = 0\nduring = [2, 4]',
)
CHANGES = {
    "end": ("end = 4", "end = 3"),
    "step": ("step = 1", "step = 0.5"),
    "capacity": ("capacity = 2", "capacity = 3"),
    "initial state in a thin layer": ("1.0*(x", "2.0*(x"),
    "moving source": ("t/4", "t/5"),
    "spot on a side": ("t*(x < 0.02)", "t*(x < 0.2)"),
    "value at the start": ("(t > 0)", "(t >= 0)"),
    "target": ("3*t", "4*t"),
    "window of a bound of 0": ("[2, 4]", "[3, 4]"),
    "actuator's bound": ("9 + t", "9 + 2*t"),
    "schedule": ("price = 0", 'schedule = "ramps"'),
    "actuator with the rate": (f'rate = 5\nupper = "9 + t"\n{HEATER}', f'upper = "9 + t"\n{HEATER}rate = 5\n'),
    "reading": ("2,2,1", "2,2.001,1"),
    "reading's time": ("2,2,1", "2.1,2,1"),
    "logged amplitude": ("2.5,7", "2.5,7.001"),
}


def printed(old="", new=""):
    files = {"problem.toml": FULL, "log.csv": LOG, "lamp.csv": "t,q\n0,1\n2.5,7\n4,1\n"}
    assert any(old in each for each in files.values())
    return fingerprint(read({name: each.replace(old, new) for name, each in files.items()}).problem.model)


@pytest.mark.filterwarnings("ignore::pointwise_ocp.InputWarning")
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_noticed(command, change):
    assert differences(printed(), printed(*CHANGES[change]))


def test_another_spelling_is_no_change(command):
    assert not differences(printed(), printed("3*t", "t + 2*t"))


def test_an_interrupted_run_ends_like_an_unbroken_one(command):
    def interrupt(result):
        raise KeyboardInterrupt

    case = read(side="dirichlet = 0", aims='series = "log.csv"\ncolumns = ["a"]', more=HEATER + "rate = 9")
    whole = ocp.run(*case, out="whole", plots=False)
    assert whole.level > 0
    with pytest.raises(KeyboardInterrupt):
        ocp.run(*case, out="broken", plots=False, on_level=interrupt)
    Path("broken/summary.json").unlink()  # as if it were killed just before writing that
    assert command(*SOLVE, "broken", "--resume")[0] == 0
    for name in ("series.csv", "schedule.csv"):
        assert Path("broken", name).read_text() == Path("whole", name).read_text()

    Path("log.csv").write_text(LOG.replace("2,2,1", "2,2.5,1"))
    status, _, errors = command(*SOLVE, "broken", "--resume")
    assert status == 2 and "changed in observations in time" in errors


def test_a_steady_run_leaves_the_users_files_alone(command):
    written(dict.fromkeys(OWN, "mine"), **STEADY)
    assert command(*SOLVE, ".", "--resume")[0] == 0
    assert command(*SOLVE, ".", "--overwrite")[0] == 0
    Path("other").mkdir()
    Path("other/series.csv").write_text("mine")
    assert command(*SOLVE, "other")[0] == 0
    assert {Path(name).read_text() for name in (*OWN, "other/series.csv")} == {"mine"}


def test_a_steady_run_clears_away_an_earlier_one_in_time(command):
    written(more=HEATER + "amplitude = 1")
    assert command(*SOLVE, "out")[0] == 0
    assert command(*SOLVE, "out", "--overwrite")[0] == 0
    written(**STEADY)
    assert command(*SOLVE, "out", "--overwrite")[0] == 0
    assert "times" not in json.loads(Path("out/summary.json").read_text())
    assert not Path("out/series.csv").exists() and not Path("out/schedule.csv").exists()


def test_a_run_in_time_spares_a_file_that_no_run_wrote(command):
    written({"schedule.csv": "mine"}, more=HEATER + "amplitude = 1")
    status, _, errors = command(*SOLVE, ".", "--overwrite")
    assert status == 2 and "schedule.csv is not from an earlier run" in errors
    assert Path("schedule.csv").read_text() == "mine"


@pytest.mark.parametrize(
    "parts",
    [
        {"equation": f"source = {RISING}"},
        {"aims": 'series = "log.csv"\ncolumns = ["a"]', "more": HEATER},
        {"aims": f"targets = [{RISING}]", "more": HEATER},
        {"aims": "targets = [1]", "more": f"{HEATER}upper = {RISING}"},
    ],
)
def test_a_log_that_the_problem_reads_is_never_overwritten(command, parts):
    written(equation="source = 1")
    assert command(*SOLVE, "out", "--no-fields")[0] == 0
    written({"out/series.csv": LOG}, **{key: part.replace("log.csv", "out/series.csv") for key, part in parts.items()})
    status, _, errors = command(*SOLVE, "out", "--overwrite")
    assert status == 2 and "the problem reads out/series.csv" in errors
    assert Path("out/series.csv").read_text() == LOG
