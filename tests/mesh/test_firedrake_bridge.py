"""The shortcuts through Firedrake's private names must give a mesh that behaves like any other."""

import json
import sys
from types import SimpleNamespace

import bridge_cases
import firedrake as fd
import numpy as np
import pytest
from firedrake.cython import dmcommon
from firedrake.petsc import PETSc
from support import launch, quartered_mesh

import pointwise_ocp as ocp
from pointwise_ocp.discrete.grid import Grid
from pointwise_ocp.mesh import firedrake_bridge
from pointwise_ocp.mesh.bisection import bisect
from pointwise_ocp.mesh.firedrake_import import from_firedrake


@pytest.fixture(params=[2, 3])
def meshes(request):
    original = quartered_mesh(request.param, 2)
    arrays = from_firedrake(original).mesh
    return original, Grid(bisect(arrays, np.arange(len(arrays.cells)) % 3).mesh, fd.COMM_WORLD)


def test_petsc_accepts_the_graph(meshes):
    plex = meshes[1].mesh.topology_dm.clone()
    plex.setOptionsPrefix("checked_")
    for check in ("symmetry", "skeleton", "faces"):
        PETSc.Options()[f"checked_dm_plex_check_{check}"] = True
    plex.setFromOptions()
    assert plex.getHeightStratum(0) == (0, meshes[1].cell_count)


def test_tables_equal_those_that_firedrake_derives(meshes):
    grid = meshes[1]
    topology = grid.mesh.topology
    assert (topology.entity_orientations == dmcommon.entity_orientations(topology, topology.cell_closure)).all()
    assert (topology._entity_classes == dmcommon.get_entity_classes(topology.topology_dm)).all()
    assert (grid.linears.functions.cell_node_list == grid.arrays.cells).all()
    assert (grid.linears.constants.cell_node_list.ravel() == np.arange(grid.cell_count)).all()
    assert dmcommon.closure_ordering.__module__ == dmcommon.__name__


def test_integrals_agree_with_the_original_mesh(meshes):
    def integrals(mesh):
        x = fd.SpatialCoordinate(mesh)
        cubic = fd.Function(fd.FunctionSpace(mesh, "P", 3)).interpolate(x[0] ** 3 + x[0] * x[1] + 1)
        measures = [fd.dx, fd.dx(2), fd.dx(3), fd.ds, fd.ds(1), fd.ds(4)]
        kink = fd.jump(fd.grad(cubic), fd.FacetNormal(mesh)) ** 2 * fd.dS
        return [*(fd.assemble(cubic * measure) for measure in measures), fd.assemble(kink)]

    assert integrals(meshes[1].mesh) == pytest.approx(integrals(meshes[0]), abs=1e-12)


def test_firedrake_can_checkpoint_the_mesh(meshes, tmp_path):
    mesh = meshes[1].mesh
    saved = fd.Function(fd.FunctionSpace(mesh, "P", 3), name="f").interpolate(fd.SpatialCoordinate(mesh)[0] ** 3)
    with fd.CheckpointFile(str(tmp_path / "f.h5"), "w") as file:
        file.save_function(saved)
    with fd.CheckpointFile(str(tmp_path / "f.h5"), "r") as file:
        loaded = file.load_function(mesh := file.load_mesh(mesh.name), "f")
    assert fd.errornorm(fd.SpatialCoordinate(mesh)[0] ** 3, loaded) < 1e-13


def test_distinct_meshes_share_a_checkpoint_file(tmp_path):
    states = [ocp.solve(*ocp.example(1), max_levels=levels).state for levels in (0, 1, 1)]
    names = [state.function_space().mesh().name for state in states]
    assert names[0] != names[1] == names[2]
    with fd.CheckpointFile(str(tmp_path / "f.h5"), "w") as file:
        for index, state in enumerate(states):
            file.save_function(state, name=f"state{index}")
    with fd.CheckpointFile(str(tmp_path / "f.h5"), "r") as file:
        meshes = {name: file.load_mesh(name) for name in set(names)}
        for index, state in enumerate(states):
            loaded = file.load_function(meshes[names[index]], f"state{index}")
            assert fd.norm(loaded) == pytest.approx(fd.norm(state), rel=1e-12)


def test_another_release_goes_the_public_way_to_the_same_results(monkeypatch, tmp_path):
    expected = bridge_cases.figures(tmp_path / "a")
    monkeypatch.setattr(firedrake_bridge, "_INSTALLED_RELEASE", "2027.4.2")
    monkeypatch.delattr(firedrake_bridge, "_Graph")
    with pytest.warns(ocp.InputWarning, match=r"Firedrake 2027\.4\.2.*tested with 2026\.10.*public interface"):
        assert bridge_cases.figures(tmp_path / "b") == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_the_public_way_gives_the_same_results_on_three_ranks(tmp_path):
    process = launch(sys.executable, bridge_cases.__file__, tmp_path / "a", ranks=3)
    assert process.returncode == 0, process.stderr
    assert json.loads(process.stdout) == pytest.approx(bridge_cases.figures(tmp_path / "b"), rel=1e-9)


def test_a_complex_petsc_is_refused_by_name(monkeypatch):
    monkeypatch.setattr("pointwise_ocp.mesh.firedrake_public.PETSc", SimpleNamespace(ScalarType=np.complex128))
    with pytest.raises(ocp.InputError, match="built for complex numbers"):
        ocp.solve(*ocp.example(1), max_levels=0)
