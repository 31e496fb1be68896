"""The mesh that the view gets must fill the domain and carry the fields, however it was cut up or thinned."""

import numpy as np
import pytest
from mpi4py import MPI

import pointwise_ocp as ocp
from pointwise_ocp.mesh.simplices import local_facets, signed_volumes
from pointwise_ocp.report import body as bodies
from pointwise_ocp.report.pieces import INSIDE_CELL


def body_of(mesh, degree, field):
    def positions(cells, coordinates):
        return np.einsum("pi,pia->pa", coordinates, mesh.corners(cells))

    at_points = {"field": lambda cells, coordinates: field(positions(cells, coordinates))}
    return bodies.gather_body(bodies.Source(mesh, degree, positions, at_points), MPI.COMM_SELF)


def facet_area(vertices, cells, is_chosen):
    rows, sides = np.nonzero(is_chosen)
    corners = vertices[cells[rows[:, None], local_facets(vertices.shape[1])[sides]]]
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)).clip(min=0)).sum() / (vertices.shape[1] - 1)


@pytest.mark.parametrize(("name", "volume", "surface"), [("l-shape", 3, 8), ("fichera", 7 / 8, 6)])
def test_pieces_follow_a_field_of_high_degree_and_keep_the_cells_facets(name, volume, surface):
    mesh = ocp.shape(name, 2).mesh
    body = body_of(mesh, 4, lambda x: x[:, 0] ** 4)
    volumes = np.abs(signed_volumes(body.vertices[body.cells]))
    assert volumes.sum() == pytest.approx(volume) and not body.is_thinned
    centres = body.vertices[body.cells].mean(axis=1)
    assert body.on_vertices["field"][body.cells].mean(axis=1) == pytest.approx(centres[:, 0] ** 4, abs=0.02)
    assert facet_area(body.vertices, body.cells, body.facet_tags >= 0) == pytest.approx(surface)
    all_facets = facet_area(mesh.vertices, mesh.cells, np.ones(mesh.cells.shape, bool))
    assert facet_area(body.vertices, body.cells, body.facet_tags != INSIDE_CELL) == pytest.approx(all_facets)


@pytest.mark.parametrize(("name", "divisions", "volume", "surface"), [("l-shape", 60, 3, 8), ("fichera", 16, 7 / 8, 6)])
def test_a_large_mesh_is_thinned_and_keeps_its_shape(monkeypatch, name, divisions, volume, surface):
    mesh = ocp.shape(name, divisions).mesh
    most = len(mesh.cells) // 3
    monkeypatch.setitem(bodies.MOST_CELLS, mesh.dimension, most)
    body = body_of(mesh, 1, lambda x: x[:, 0] + 3 * x[:, 1])
    assert body.is_thinned and most / 3 < len(body.cells) <= most
    assert np.abs(signed_volumes(body.vertices[body.cells])).sum() == pytest.approx(volume, rel=0.01)
    assert facet_area(body.vertices, body.cells, body.facet_tags >= 0) == pytest.approx(surface, rel=0.01)
    assert body.on_vertices["field"] == pytest.approx(body.vertices[:, 0] + 3 * body.vertices[:, 1])


def test_the_outline_of_a_cube_is_its_twelve_edges():
    lines = body_of(ocp.shape("cube", 3).mesh, 1, lambda x: x[:, 0]).outline
    assert np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1).sum() == pytest.approx(12)
