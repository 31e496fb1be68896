"""A CAD model with many curved details: its coarse first mesh, its sketch, and the degree that it gets."""

import math
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from netgen import occ
from support import ROOT

import pointwise_ocp as ocp
from pointwise_ocp.adaptive.choices import completed_settings
from pointwise_ocp.mesh.curved import from_netgen
from pointwise_ocp.mesh.fitting import unfit_cells, without_wedges

MOULD = ROOT / "experiments" / "mould"


def test_a_sketch_gives_true_sizes_and_knows_where_points_lie(command):
    shutil.copytree(MOULD, "mould")
    # Just inside and just outside the second cartridge, whose radius is 5 mm.
    angles = np.arange(8) * math.pi / 4 + 0.1
    rows = [
        f"{name}{k},{0.115 + radius * math.cos(angle)},0.09,{0.027 + radius * math.sin(angle)},120"
        for name, radius in (("in", 0.0049), ("out", 0.0051))
        for k, angle in enumerate(angles)
    ]
    Path("mould/top.csv").write_text("\n".join(["name,x,y,z,target", *rows]))
    status, output, _ = command("inspect", "mould/problem.toml")
    assert status == 0 and "made when the problem is solved" in output
    assert re.search(rf"H2 +3 +{math.pi * 0.005**2 * 0.18:.3e} +\(0\.115, 0\.09, 0\.027\)", output)
    assert len(re.findall(r" in\d .*, in H2 [^,]*$", output, re.MULTILINE)) == 8
    assert len(re.findall(r" out\d .*, in P20 steel [^,]*$", output, re.MULTILINE)) == 8


@pytest.mark.slow
def test_the_mould_meets_a_kelvin_with_few_unknowns():
    result = ocp.solve(*ocp.read_problem(MOULD / "problem.toml"))
    assert (result.stop_reason, result.settings.degree) == ("accuracy", 2) and result.ndof < 140_000
    misses = np.abs(result.amplitudes - [272.6, 267.6, 267.6, 272.6])
    assert (misses <= result.amplitude_error_bars).all() and result.amplitude_error_bars.max() < 10


def test_cells_with_two_facets_on_a_smooth_side_are_cut():
    domain = from_netgen(occ.OCCGeometry(occ.Sphere((0, 0, 0), 1)).GenerateMesh(maxh=0.6), MPI.COMM_SELF)

    def wedges(mesh):
        cells = unfit_cells(domain, mesh, 3, MPI.COMM_SELF).cells
        return ((mesh.facet_tags[cells] > 0).sum(axis=1) > 1).sum()

    mended = without_wedges(domain, domain.mesh, 3)
    assert wedges(domain.mesh) > 0 == wedges(mended) and len(mended.cells) < 2 * len(domain.mesh.cells)


def warm_block():
    boundary = [ocp.Dirichlet(1, 20), ocp.Dirichlet(2, 120)]
    return ocp.Problem(ocp.shape("cube", 10), ocp.Observations([(0.5, 0.5, 0.5)], weights=[0]), boundary=boundary)


def test_a_rough_accuracy_on_a_large_mesh_gets_degree_two():
    def degree(problem, accuracy):
        return completed_settings(problem, None, {"accuracy": accuracy}).degree

    block = warm_block()
    assert [degree(block, 1), degree(block, 0.1), degree(replace(block, mesh=ocp.shape("cube", 4)), 1)] == [2, 3, 3]


def test_a_resumed_run_keeps_the_degree_that_was_chosen(tmp_path):
    for accuracy in (1, 0.1):
        result = ocp.run(warm_block(), accuracy=accuracy, max_levels=0, out=tmp_path, plots=False, resume=True)
        assert result.settings.degree == 2
