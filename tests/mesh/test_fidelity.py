"""The volume that facets miss of their sides, against circles and spheres."""

import math
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from netgen import occ

from pointwise_ocp import shape
from pointwise_ocp.mesh.bisection import bisect
from pointwise_ocp.mesh.cell_maps import CellMaps
from pointwise_ocp.mesh.curved import from_netgen
from pointwise_ocp.mesh.curving import curved_positions
from pointwise_ocp.mesh.fidelity import missed_volumes
from pointwise_ocp.mesh.lagrange import firedrake_element
from pointwise_ocp.mesh.simplices import signed_volumes

SELF = MPI.COMM_SELF


def meshed(model, size, dimension):
    return from_netgen(occ.OCCGeometry(model, dim=dimension).GenerateMesh(maxh=size), SELF)


def unit_ball(dimension):
    return meshed(occ.Circle((0, 0), 1).Face() if dimension == 2 else occ.Sphere((0, 0, 0), 1), 0.4, dimension)


def maps_of(domain, mesh, degree):
    element = firedrake_element(mesh.dimension, degree)
    if degree == 1:
        return CellMaps.straight(mesh, element)
    return CellMaps(mesh, element, *curved_positions(domain, mesh, element.nodes, SELF))


def off_the_unit_sphere(maps):
    rules = maps.on_facets(*maps.mesh.boundary_facets(), 25)
    return sum((rule.weights * np.abs(np.linalg.norm(rule.points, axis=2) - 1)).sum() for rule in rules)


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("dimension", [2, 3])
def test_what_curved_facets_miss(dimension, degree):
    domain = unit_ball(dimension)
    maps = maps_of(domain, domain.mesh, degree)
    missed = missed_volumes(domain, maps, SELF)
    assert 0.7 < missed.sum() / off_the_unit_sphere(maps) < 2
    assert not missed[(domain.mesh.facet_tags < 0).all(axis=1)].any()


def test_vertices_that_lag_behind_their_side_count():
    domain = unit_ball(2)
    maps = maps_of(domain, bisect(domain.mesh, np.full(len(domain.mesh.cells), 4)).mesh, 4)
    assert off_the_unit_sphere(maps) > 0.01
    assert missed_volumes(domain, maps, SELF).sum() == pytest.approx(off_the_unit_sphere(maps), rel=0.02)


def test_an_interface_counts_for_both_regions_and_flat_sides_for_none():
    plate, pin = occ.Rectangle(4, 4).Face(), occ.Circle((2, 2), 1).Face()
    domain = meshed(occ.Glue([plate - pin, pin]), 0.5, 2).scaled(1e-3)
    mesh = domain.mesh
    lacking = math.pi * 1e-6 - np.abs(signed_volumes(mesh.corners(mesh.regions == 2))).sum()
    missed = missed_volumes(domain, maps_of(domain, mesh, 1), SELF)
    assert np.bincount(mesh.regions, missed)[1:] == pytest.approx([lacking, lacking], rel=0.02)


def test_rounding_is_no_miss():
    domain = unit_ball(2)
    mesh = domain.mesh
    for _ in range(8):
        mesh = domain.refine(mesh, (mesh.facet_tags > 0).any(axis=1)).mesh
    assert not missed_volumes(domain, maps_of(domain, mesh, 6), SELF).any()
    shrunk = replace(mesh, vertices=mesh.vertices * (1 - 1e-11))
    assert missed_volumes(domain, maps_of(domain, shrunk, 6), SELF).sum() == pytest.approx(2e-11 * math.pi, rel=0.02)


def test_a_mesh_without_geometry_misses_nothing():
    domain = shape("square", 2, SELF)
    assert missed_volumes(domain, maps_of(domain, domain.mesh, 2), SELF).tolist() == [0] * 8
