import numpy as np
import pytest
from mpi4py import MPI

import pointwise_ocp as ocp
from pointwise_ocp.estimation.marking import mark
from pointwise_ocp.mesh.locate import locate

MESH = ocp.shape("square", 6).mesh


def marked(strategy, squared, theta=0.5):
    return mark(strategy, squared, theta, MESH, MPI.COMM_SELF)


@pytest.mark.parametrize("seed", range(10))
def test_strategies_follow_their_definitions(seed):
    random = np.random.default_rng(seed)
    squared, theta = random.lognormal(0, 2, len(MESH.cells)), random.uniform(0.1, 0.9)
    assert (marked("maximum", squared, theta) == (squared > theta * squared.max())).all()
    assert (marked("average", squared) == (squared >= squared.mean())).all()
    assert marked("uniform", squared).all()
    descending = np.sort(squared)[::-1]
    smallest = descending[np.searchsorted(np.cumsum(descending), theta * squared.sum())]
    assert (marked("bulk", squared, theta) == (squared >= smallest)).all()


def test_ties_give_a_smallest_set_that_rounding_cannot_change():
    noises = np.random.default_rng(0).normal(0, 1e-12, (2, len(MESH.cells)))
    first, second = (marked("bulk", 1 + noise) for noise in noises)
    assert first.sum() == len(MESH.cells) // 2
    assert (first == second).all()
    assert marked("average", 1 + noises[0]).all()


@pytest.mark.parametrize("name", ["square", "cube"])
def test_the_first_level_separates_the_points(name):
    domain = ocp.shape(name, 2)
    points = np.array([(0.5, 0.5, 0.5), (0.51, 0.5, 0.5), (0.3, 0.7, 0.2)])[:, : domain.dimension]
    first = next(ocp.adapt(ocp.Problem(domain, ocp.Observations(points, [1, 2, 3]))))
    mesh = first.discrete.grid.owned
    sites, cells, _ = locate(mesh, points)
    patches = [np.isin(mesh.cells, mesh.cells[cells[sites == site]]).any(axis=1) for site in range(3)]
    assert np.sum(patches, axis=0).max() == 1
