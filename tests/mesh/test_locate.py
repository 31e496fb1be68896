from dataclasses import replace

import numpy as np
import pytest

from pointwise_ocp.mesh.bisection import bisect
from pointwise_ocp.mesh.locate import farthest_distances, locate
from pointwise_ocp.mesh.shapes import shape


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (0.3, 1e5)])
def test_a_point_is_in_every_closed_cell_that_touches_it(scale, shift):
    mesh = shape("cube", 2).mesh
    mesh = replace(mesh, vertices=scale * mesh.vertices + shift)
    points = [(0.5, 0.5, 0.5), (0.2, 0.2, 0.2), (0.3, 0.3, 0.1), (0.3, 0.2, 0.1), (1.00001, 0.3, 0.2)]
    assert np.bincount(locate(mesh, scale * np.array(points) + shift).points, minlength=5).tolist() == [24, 6, 2, 1, 0]


@pytest.mark.parametrize("count", [3, 9, 200])
@pytest.mark.parametrize("name", ["l-shape", "fichera"])
def test_farthest_distances_equal_brute_force(name, count):
    random = np.random.default_rng(count)
    mesh = shape(name, 2).mesh
    mesh = bisect(mesh, random.integers(0, 5, len(mesh.cells))).mesh
    points = random.uniform(0, 1, (count, mesh.dimension))
    expected = np.linalg.norm(mesh.corners()[:, :, None] - points, axis=3).max(axis=1).min(axis=1)
    assert farthest_distances(mesh, points) == pytest.approx(expected, rel=1e-14)
