"""Refinement follows a geometry only where the mesh lies on it."""

import math

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI
from netgen import csg, occ

import pointwise_ocp as ocp
from pointwise_ocp.mesh.curved import from_netgen
from pointwise_ocp.mesh.simplices import signed_volumes

pytestmark = pytest.mark.filterwarnings("error::pointwise_ocp.InputWarning")


def refined(source, times=2):
    domain = from_netgen(source, MPI.COMM_SELF)
    return domain.refine(domain.mesh, np.full(len(domain.mesh.cells), times * domain.dimension)).mesh


def volume(mesh):
    return np.abs(signed_volumes(mesh.corners())).sum()


def planar(face, size):
    return occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=size)


def test_a_csg_cube_keeps_its_volume():
    geometry = csg.CSGeometry()
    geometry.Add(csg.OrthoBrick(csg.Pnt(0, 0, 0), csg.Pnt(1, 1, 1)))
    assert volume(refined(geometry.GenerateMesh(maxh=0.5))) == pytest.approx(1, rel=1e-12)


def test_a_scaled_square_keeps_its_area():
    source = planar(occ.Rectangle(100, 100).Face(), 40)
    source.Scale(1e-3)
    assert volume(refined(source)) == pytest.approx(0.01, rel=1e-12)


def test_a_scaled_disc_is_refined_towards_its_scaled_circle():
    source = planar(occ.Circle((200, 0), 100).Face(), 50)
    source.Scale(1e-3)
    mesh = refined(source)
    assert np.linalg.norm(mesh.vertices[mesh.boundary_vertices([1])] - [0.2, 0], axis=1) == pytest.approx(0.1)


def test_a_deformed_mesh_is_refined_as_it_stands():
    source = planar(occ.Circle((0, 0), 1).Face(), 0.5)
    before = volume(refined(source, 0))
    source.Coordinates()[:, 1] *= 2
    with pytest.warns(ocp.InputWarning, match="does not lie on side 1"):
        assert volume(refined(source)) == pytest.approx(2 * before, rel=1e-12)


def test_vertices_stay_on_the_rim_where_two_faces_meet():
    mesh = refined(occ.OCCGeometry(occ.Cylinder((0, 0, 0), occ.Z, 1, 0.3)).GenerateMesh(maxh=0.6), 1)
    mantle, lid, floor = (mesh.vertices[mesh.boundary_vertices([side])] for side in (1, 2, 3))
    assert np.linalg.norm(mantle[:, :2], axis=1) == pytest.approx(1, abs=1e-12)
    assert (floor[:, 2], lid[:, 2]) == (pytest.approx(0, abs=1e-12), pytest.approx(0.3, abs=1e-12))


def test_netgens_quadrilaterals_are_split_and_follow_the_geometry():
    source = occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.4, quad_dominated=True)
    with pytest.warns(ocp.InputWarning, match="quadrilaterals are split"):
        mesh = refined(source)
    assert np.linalg.norm(mesh.vertices[mesh.boundary_vertices([0, 1])], axis=1) == pytest.approx(1)


def test_netgens_prisms_and_second_order_cells_fill_their_solid():
    rod = occ.Box((0, 0, 0), (1, 2, 0.1))
    rod.faces.Min(occ.Z).Identify(rod.faces.Max(occ.Z), "layer", occ.IdentificationType.CLOSESURFACES)
    with pytest.warns(ocp.InputWarning, match="prisms are split"):
        mesh = refined(occ.OCCGeometry(rod).GenerateMesh(maxh=0.7), 1)
    assert volume(mesh) == pytest.approx(0.2) and not mesh.boundary_vertices([0]).any()
    source = occ.OCCGeometry(occ.Box((0, 0, 0), (1, 2, 1))).GenerateMesh(maxh=1)
    source.SecondOrder()
    with pytest.warns(ocp.InputWarning, match="second order"):
        assert volume(refined(source, 1)) == pytest.approx(2)


def test_a_run_that_ends_with_a_wrong_volume_says_so():
    plate, pin = occ.Rectangle(4, 4).Face(), occ.Circle((2, 2), 0.3).Face()
    pin.name = "pin"
    source = planar(occ.Glue([plate - pin, pin]), 1)
    problem = ocp.Problem(source, ocp.Observations([(1, 1)], [1]))
    with pytest.warns(ocp.InputWarning, match="area of region pin is .* too small") as notices:
        result = ocp.solve(problem, max_levels=0)
    area = fd.assemble(1 * fd.dx(result.region_tags["pin"], domain=result.mesh))
    assert f"{1 - area / (0.09 * math.pi):.1%}" in str(notices[0].message)
    ocp.solve(problem, max_levels=0, degree=2)
    ocp.solve(problem, max_levels=5, marking="uniform")
