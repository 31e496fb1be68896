"""What a run in time saves: its two tables, its frames, and a series for ParaView."""

import csv
import json
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import vtk
from runs_in_time import block, bowl, bowl_state
from support import COMMAND, launch, read_csv
from vtk.util.numpy_support import vtk_to_numpy

import pointwise_ocp as ocp
from pointwise_ocp.store import frames, vtk_frames
from pointwise_ocp.store.series import write_series
from pointwise_ocp.store.tables import write_json

QUICK = {"degree": 2, "max_levels": 0, "plots": False}


def column(rows, title):
    return [float(row[title]) for row in rows]


def checked_series(folder):
    """The times in solution.pvd, each with its number of cells, once its files are seen to hold the bowl."""
    cells = {}
    for entry in ElementTree.parse(folder / "solution.pvd").iter("DataSet"):
        reader = vtk.vtkXMLUnstructuredGridReader(file_name=str(folder / entry.get("file")))
        reader.Update()
        grid, time = reader.GetOutput(), float(entry.get("timestep"))
        state, cell = vtk_to_numpy(grid.GetPointData().GetArray("state")), grid.GetCell(1)
        assert state == pytest.approx(bowl_state(time, *vtk_to_numpy(grid.GetPoints().GetData()).T[:2]), abs=1e-4)
        point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(vtk.reference(0), [0.13, 0.41, 0.2 * (cell.GetCellDimension() - 2)], point, weights)
        between = state[[cell.GetPointId(node) for node in range(len(weights))]] @ weights
        assert between == pytest.approx(bowl_state(time, *point[:2]), abs=1e-4)
        cells[time] = cells.get(time, 0) + grid.GetNumberOfCells()
    return cells


def test_the_tables_have_a_row_for_each_time(tmp_path):
    ocp.run(block(), out=tmp_path, fields=False, **QUICK)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    series, schedule = read_csv(tmp_path / "series.csv"), read_csv(tmp_path / "schedule.csv")
    name = "<i>$mid$</i>"
    assert list(series[0]) == ["time [s]", f"{name} [°C]", "loss [W]", f"{name} error_bar [K]", "loss error_bar [W]"]
    assert column(series, "time [s]") == column(schedule, "time [s]") == [0, 1, 2, 3, 4, 5, 6]
    assert column(series, f"{name} [°C]") == summary["state_series"][0] == pytest.approx([20, 23, 26, 28, 30, 30, 30])
    assert column(series, f"{name} error_bar [K]") == summary["state_series_error_bars"][0]
    assert column(schedule, "heater [W]") == pytest.approx([2, 2, 2, 2, 0, 0, 0], abs=1e-6)
    assert column(schedule, "lamp [W]") == pytest.approx([1, 1, 0, 0, 0, 0, 0], abs=1e-9)
    assert not list(tmp_path.glob("solution*"))


def test_every_kind_of_schedule_fills_its_column_and_no_two_titles_are_alike(tmp_path):
    names = ["time", "A", "A", "", "actuator 4", "=1+1", "A #2", "A error_bar", 'a,"b"\nü']
    schedules = [[1, 2], [1, 2, 3], [7], *[[0]] * 6]
    summary = {
        "problem": {"dimension": 3},
        "times": [0, 0.1, 0.2],
        "aims": {},
        "actuators": [{"name": name} for name in names],
        "schedules": schedules,
        "schedule_error_bars": [[None, 0.5], [np.inf, 0, 0], *schedules[2:]],
    }
    write_series(tmp_path, summary)
    with (tmp_path / "schedule.csv").open(newline="", encoding="utf-8-sig") as file:
        titles, *rows = csv.reader(file)
    expected = ["time #2", "A", "A #3", "actuator 4 #2", "actuator 4", "'=1+1", "A #2", "A error_bar #2", names[-1]]
    assert titles == ["time", *expected, *(f"{name} error_bar" for name in expected)]
    assert [row[:4] for row in rows] == [
        ["0.0", "1.0", "1.0", "7.0"],
        ["0.1", "2.0", "2.0", "7.0"],
        ["0.2", "2.0", "3.0", "7.0"],
    ]
    assert [row[10:12] for row in rows] == [["", ""], ["0.5", "0.0"], ["0.5", "0.0"]]
    assert not (tmp_path / "series.csv").exists()


def test_long_lists_take_a_line_each_and_read_back_alike(tmp_path):
    content = {"ü": [[0.1, np.inf] * 500, []], "rows": [{"a": None, "b": np.nan, "c": "NaN"}], "none": {}}
    for name in ("long", "plain"):
        write_json(tmp_path / name, content, has_long_lists=name == "long")
    long, plain = ((tmp_path / name).read_text(encoding="utf-8") for name in ("long", "plain"))
    assert json.loads(long) == json.loads(plain) and long.count("\n") < 20


@pytest.mark.parametrize(("shape", "degree"), [("square", 1), ("square", 3), ("cube", 3)])
def test_paraview_reads_the_state_at_each_time(tmp_path, monkeypatch, shape, degree):
    monkeypatch.setattr(vtk_frames, "_BLOCK_BYTES", 64)
    problem = bowl(shape=shape)
    result = ocp.run(problem, out=tmp_path, **QUICK | {"degree": degree})
    if degree > 1:
        assert checked_series(tmp_path) == dict.fromkeys([0, 0.5, 1, 1.5, 2], result.summary["cells"])
    reader = vtk.vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "solution_0_4.vtu"))
    reader.Update()
    points = vtk_to_numpy(reader.GetOutput().GetPoints().GetData())[:, : result.mesh.geometric_dimension]
    state = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("state"))
    assert state == pytest.approx(result.state_at(points), abs=1e-10)


def test_the_frames_are_bounded_and_replace_those_of_an_earlier_run(tmp_path, monkeypatch):
    problem = bowl(step=2 / 250)
    cells = ocp.run(problem, out=tmp_path, **QUICK).summary["cells"]
    assert list(checked_series(tmp_path)) == pytest.approx([*np.arange(0, 250, 3) / 125, 2])
    monkeypatch.setattr(frames, "MOST_VALUES", 8 * 6 * cells)
    ocp.run(problem, out=tmp_path, resume=True, **QUICK)
    with h5py.File(tmp_path / "checkpoint.h5") as file:
        assert file.attrs["format_version"] == 3 and file["cells/change_nodes"].shape == (cells, 6, 8)
        assert file["frames"][:].tolist() == [0, 36, 72, 108, 144, 180, 216, 250]
    assert len(checked_series(tmp_path)) == len(list(tmp_path.glob("*.vtu"))) == 8

    steady = ocp.Problem(ocp.shape("square"), ocp.Observations([(0.5, 0.5)], [1]))
    ocp.run(steady, out=tmp_path, overwrite=True, **QUICK)
    assert [path.name for path in tmp_path.glob("s*_0*")] == ["solution_0.vtu"]
    assert not (tmp_path / "series.csv").exists() and ocp.load(tmp_path).summary["format_version"] == 2


@pytest.mark.slow
def test_two_ranks_save_frames_that_one_can_show(tmp_path):
    (tmp_path / "bowl.toml").write_text("""
        mesh = { shape = "square", divisions = 2 }
        time = { end = 2, step = 1, initial = 300 }
        equation.source = "1 + x^2 + 3*y - 2*t"
        boundary = [{ on = "all", dirichlet = "300 + t*(1 + x^2 + 3*y)" }]
        observations.points = [[0.25, 0.75]]
    """)
    words = ("solve", "bowl.toml", "--degree", 2, "--max-levels", 0, "--out", "out")
    process = launch(*COMMAND, *words, ranks=2, cwd=tmp_path)
    assert (process.returncode, process.stderr) == (0, "")
    saved = ocp.load(tmp_path / "out")
    assert checked_series(saved.folder) == dict.fromkeys([0, 1, 2], saved.summary["cells"])
    assert len(list(saved.folder.glob("*.vtu"))) == 6 and 'name="time"' in (saved.folder / "report.html").read_text()
    snapshot = saved._snapshot
    cells = np.arange(len(snapshot.mesh.cells))
    x, y = snapshot.mesh.centroids().T[:, :, None]
    states = snapshot.in_frames(cells, np.full((len(cells), 3), 1 / 3))
    assert states == pytest.approx(bowl_state(np.arange(3), x, y), abs=1e-4)
