"""A saved run resumes from its own mesh, whatever first mesh its model gets today."""

import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from netgen import occ
from remeshed_runs import FOLDER, RUNS, pinched_square, tube
from support import launch

import pointwise_ocp as ocp
from pointwise_ocp.mesh.curved import from_netgen
from pointwise_ocp.mesh.likeness import is_mesh_of
from pointwise_ocp.store.checkpoint import read_record
from pointwise_ocp.store.fingerprint import fingerprint


def resume(name, problem, out):
    shutil.copy(FOLDER / f"{name}.h5", out / "checkpoint.h5")
    return ocp.run(problem, out=out, resume=True, plots=False, max_levels=2, **RUNS[name][1])


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_with_data_in_python_goes_on_from_its_own_mesh(tmp_path, name):
    problem, record = RUNS[name][0](), read_record(FOLDER / f"{name}.h5")
    assert fingerprint(problem.model)["mesh"] != record["fingerprint"]["mesh"]
    resumed = resume(name, problem, tmp_path)
    assert list(resumed.history[:2]) == record["history"] and resumed.level == 2
    assert resumed.history[2]["cells"] > record["history"][1]["cells"]
    assert resumed.state_at_points == pytest.approx(record["summary"]["state_at_points"], rel=0.1)


@pytest.mark.parametrize("name", RUNS)
def test_a_changed_function_is_refused(tmp_path, name):
    with pytest.raises(ocp.InputError, match=r"changed in .*(equation.source|profile of actuator\[1\])"):
        resume(name, RUNS[name][0](change=1.01), tmp_path)


def test_other_changes_are_refused(tmp_path):
    problem = tube()
    for change, key in (({"bounds": (None, 600)}, "control.upper"), ({"regularization": 2e-2}, "control.regul")):
        with pytest.raises(ocp.InputError, match=f"changed in {key}"):
            resume("0e85c20-tube", replace(problem, **change), tmp_path)
    with pytest.raises(ocp.InputError, match="changed in mesh"):
        resume("0b26544-pinched-square", pinched_square(gap=1.001e-3), tmp_path)


def block(bore=0.3, height=1.0, spot=0.2, patch=0.3, size=0.6):
    """Of two solids, with a bore, and with a round and a square patch drawn on its faces."""
    solid = occ.Box((0, 0, 0), (2, 1, height)) - occ.Cylinder((0.5, 0.5, 0), occ.Z, bore, height)
    marks = [
        occ.Circle((1.5, 0.5), spot).Face(),
        occ.WorkPlane(occ.Axes((2, patch, 0.6), occ.X, occ.Y)).Rectangle(0.2, 0.2).Face(),
    ]
    return from_netgen(
        occ.OCCGeometry(occ.Glue([solid, occ.Box((0, 1, 0), (2, 1.5, height)), *marks])).GenerateMesh(maxh=size),
        MPI.COMM_SELF,
    )


@pytest.mark.slow
def test_a_mesh_belongs_to_its_own_model_alone():
    domain = block(size=0.4)
    mesh = domain.refine(domain.mesh, np.arange(len(domain.mesh.cells)) % 3 == 0).mesh
    assert is_mesh_of(block(), mesh)
    for change in ({"bore": 0.30001}, {"height": 1.00001}, {"spot": 0.20001}, {"patch": 0.30001}):
        assert not is_mesh_of(block(**change), mesh), change


@pytest.mark.slow
def test_two_ranks_tell_the_same(tmp_path):
    shutil.copy(FOLDER / "0b26544-tube.h5", tmp_path / "checkpoint.h5")
    for change, is_refused in ((1.01, True), (1, False)):
        program = (
            f"import pointwise_ocp as ocp, remeshed_runs as r; ocp.run(r.tube({change}), out={str(tmp_path)!r}, "
            "resume=True, plots=False, max_levels=2, marking='bulk', degree=2)"
        )
        process = launch(sys.executable, "-c", program, ranks=2)
        assert (process.returncode != 0, "cannot be resumed" in process.stderr) == (is_refused, is_refused)
    assert len(ocp.load(tmp_path).history) == 3
