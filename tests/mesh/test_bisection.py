from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import Delaunay

from pointwise_ocp.mesh.bisection import bisect
from pointwise_ocp.mesh.domain import make_domain
from pointwise_ocp.mesh.shapes import shape
from pointwise_ocp.mesh.simplices import INTERIOR, barycentric, signed_volumes


def rough_mesh(dimension, random):
    """The unit box with named sides, shaken inside, with random regions."""
    mesh = shape("square" if dimension == 2 else "cube", 3 if dimension == 2 else 2).mesh
    is_free = (mesh.vertices > 0) & (mesh.vertices < 1)
    vertices = mesh.vertices + is_free * random.uniform(-0.1, 0.1, mesh.vertices.shape)
    return replace(mesh, vertices=vertices, regions=random.integers(1, 4, len(mesh.cells)))


def volumes(mesh):
    return np.abs(signed_volumes(mesh.corners()))


def quality(mesh):
    return (volumes(mesh) / mesh.diameters() ** mesh.dimension).min()


def assert_conforming(mesh):
    """A facet has two cells or is tagged as boundary; a hanging node would leave one with neither."""
    facets = [
        (frozenset(cell) - {vertex}, tag)
        for cell, tags in zip(mesh.cells.tolist(), mesh.facet_tags.tolist(), strict=True)
        for vertex, tag in zip(cell, tags, strict=True)
    ]
    uses = Counter(facet for facet, _ in facets)
    assert all(uses[facet] == (2 if tag == INTERIOR else 1) for facet, tag in facets)
    assert len(np.unique(mesh.vertices, axis=0)) == len(np.unique(mesh.vertex_ids)) == len(mesh.vertices)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dimension", [2, 3])
def test_twenty_rounds_keep_the_mesh_sound(dimension, seed):
    random = np.random.default_rng(seed)
    mesh = first = rough_mesh(dimension, random)
    focus = random.uniform(0, 1, dimension)
    for _ in range(20):
        marked = np.zeros(len(mesh.cells), bool)
        marked[random.integers(len(marked), size=3)] = True
        marked[np.argsort(np.linalg.norm(mesh.centroids() - focus, axis=1))[:4]] = True
        fine, parents, halvings = bisect(mesh, marked)
        assert (np.bincount(parents)[marked] >= 2).all()
        assert volumes(fine) == pytest.approx(volumes(mesh)[parents] / 2.0**halvings)
        assert np.bincount(parents, volumes(fine)) == pytest.approx(volumes(mesh))
        assert (barycentric(mesh.corners(parents), fine.centroids()) > 0).all()
        assert (fine.regions == mesh.regions[parents]).all()
        mesh = fine
    assert_conforming(mesh)
    for tag in range(1, 2 * dimension + 1):
        assert (mesh.vertices[mesh.boundary_vertices([tag]), (tag - 1) // 2] == (tag - 1) % 2).all()
    assert mesh.diameters().min() < first.diameters().min() / 30
    assert quality(mesh) > quality(first) / (3 if dimension == 2 else 6)


@pytest.mark.parametrize("dimension", [2, 3])
def test_counts_are_met_on_an_unstructured_mesh_with_ties(dimension):
    random = np.random.default_rng(0)
    regular = np.eye(3) if dimension == 3 else np.array([[1, 0], [0.5, 0.75**0.5]])
    points = np.vstack([np.zeros(dimension), regular, random.uniform(1, 2, (8, dimension))])
    mesh = make_domain(points, Delaunay(points).simplices).mesh
    counts = random.integers(0, 5, len(mesh.cells))
    fine, parents, halvings = bisect(mesh, counts)
    assert (halvings >= counts[parents]).all()
    assert_conforming(fine)


def test_the_longest_edge_is_the_one_cut():
    corners = np.array([[0, 0, 0], [1, 0.1, 0], [0.2, 3, 0], [0.3, 0.4, 1]])
    a, b = max(combinations(corners, 2), key=lambda edge: np.linalg.norm(edge[0] - edge[1]))
    fine = bisect(make_domain(corners, np.array([[0, 1, 2, 3]])).mesh, [1]).mesh
    assert fine.vertices[4:].tolist() == [((a + b) / 2).tolist()]
