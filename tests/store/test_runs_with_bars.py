"""What a run with error bars saves: its tables, its fields at full degree, and all that resuming needs."""

import json
from dataclasses import replace

import firedrake as fd
import known_cases
import numpy as np
import pytest
import vtk
from support import read_csv
from vtk.util.numpy_support import vtk_to_numpy

import pointwise_ocp as ocp
from pointwise_ocp.store.paraview import lagrange_order


def test_the_files_hold_the_bars(tmp_path):
    result = ocp.run(known_cases.with_bounds("square").problem, accuracy=1e-4, out=tmp_path, plots=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["error_bars"], summary["cost_error_bar"]) == (result.error_bars.tolist(), result.cost_error_bar)
    assert [float(row["error_bar"]) for row in read_csv(tmp_path / "sensor_results.csv")] == summary["error_bars"]
    last = read_csv(tmp_path / "history.csv")[-1]
    assert (float(last["error_bar"]), last["degree"]) == (max(summary["error_bars"]), "4")
    assert (summary["problem"]["control_space"], summary["format_version"]) == ("variational", 2)


@pytest.mark.parametrize("name", ["l-shape", "disc", "MOOSE constant source"])
def test_the_fields_come_back_at_full_degree(tmp_path, name):
    result = ocp.run(known_cases.CASES[name][0]().problem, accuracy=1e-2, out=tmp_path, plots=False)
    saved = ocp.load(tmp_path)
    for field, tolerance in (("state", 1e-11), ("adjoint", 1e-11), ("control", 1e-2)):
        integrals = [fd.assemble(getattr(run, field) ** 2 * fd.dx(run.mesh, degree=12)) for run in (saved, result)]
        assert integrals[0] == pytest.approx(integrals[1], rel=tolerance)


@pytest.mark.parametrize("degree", range(1, 7))
def test_the_nodes_are_in_vtks_order(degree):
    for cell, vertices in ((vtk.vtkLagrangeTriangle(), 3), (vtk.vtkLagrangeTetra(), 4)):
        nodes = np.array(lagrange_order(vertices, degree)) / degree
        cell.GetPointIds().SetNumberOfIds(len(nodes))
        cell.GetPoints().SetNumberOfPoints(len(nodes))
        cell.Initialize()
        assert np.reshape(cell.GetParametricCoords(), (-1, 3))[:, : vertices - 1] == pytest.approx(nodes[:, 1:])


@pytest.mark.parametrize("name", ["square", "cube"])
def test_paraview_reads_the_state_between_the_nodes(tmp_path, name):
    result = ocp.run(known_cases.with_bounds(name).problem, degree=3, max_levels=0, out=tmp_path, plots=False)
    reader = vtk.vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "solution_0.vtu"))
    reader.Update()
    grid, dimension = reader.GetOutput(), result.mesh.geometric_dimension
    state, points, values = vtk_to_numpy(grid.GetPointData().GetArray("state")), [], []
    for number in range(0, grid.GetNumberOfCells(), 3):
        cell, point = grid.GetCell(number), [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(vtk.reference(0), [0.13, 0.41, 0.2 * (dimension - 2)], point, weights)
        points.append(point[:dimension])
        values.append(state[[cell.GetPointId(node) for node in range(len(weights))]] @ weights)
    assert values == pytest.approx(result.state_at(points), abs=1e-12)
    assert len(state) == result.state.function_space().dim()


@pytest.mark.parametrize("name", ["l-shape", "DEWATER", "misfit"])
def test_a_killed_run_and_a_tightened_one_resume_to_the_unbroken_result(tmp_path, name):
    problem = known_cases.CASES["square" if name == "misfit" else name][0]().problem
    problem = replace(problem, regularization={"misfit": 0.1}) if name == "misfit" else problem

    def kill(level):
        if level.level == 1:
            raise KeyboardInterrupt

    options = {"degree": 3, "plots": False}
    unbroken = ocp.solve(problem, accuracy=1e-5 if name != "DEWATER" else 1e-3, degree=3)
    with pytest.raises(KeyboardInterrupt):
        ocp.run(problem, accuracy=unbroken.settings.accuracy, out=tmp_path / "killed", on_level=kill, **options)
    ocp.run(problem, accuracy=50 * unbroken.settings.accuracy, out=tmp_path / "loose", **options)
    for folder in ("killed", "loose"):
        resumed = ocp.run(problem, accuracy=unbroken.settings.accuracy, out=tmp_path / folder, resume=True, **options)
        assert [row["ndof"] for row in resumed.history] == [row["ndof"] for row in unbroken.history]
        assert resumed.state_at_points == pytest.approx(unbroken.state_at_points, rel=1e-10)
        assert resumed.error_bars == pytest.approx(unbroken.error_bars, rel=1e-3)


def test_a_changed_actuator_is_not_resumed(tmp_path):
    problem = known_cases.moose_constant_source().problem
    ocp.run(problem, out=tmp_path, plots=False)
    for change, key in (({"profile": 2}, r"profile of actuator\[1\]"), ({"upper": 5}, r"in actuator\[1\]")):
        with pytest.raises(ocp.InputError, match=key):
            ocp.run(replace(problem, actuators=[replace(problem.actuators[0], **change)]), out=tmp_path, resume=True)
