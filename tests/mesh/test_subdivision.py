import numpy as np
import pytest

from pointwise_ocp.mesh.lagrange import firedrake_element
from pointwise_ocp.mesh.subdivision import Subdivision


@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (2, 6), (3, 3)])
def test_the_mass_matrices_are_the_sums_over_the_nodes(dimension, degree):
    element, random = firedrake_element(dimension, degree), np.random.default_rng(0)
    tree, width = Subdivision(element, 2 * degree, 3), len(element.nodes)
    tree.splits = [np.array([True, False, True]), np.arange(2 * tree.branching) % 3 == 0]
    basis = np.array([tree.at_nodes(np.tile(unit, (3, 1))) for unit in np.eye(width)])
    weights, shares = random.random((2, *basis.shape[1:]))
    expected = np.zeros((3, width, width))
    np.add.at(expected, tree.owners()[0], np.einsum("ilq,jlq,lq->lij", basis, basis, weights * shares))
    assert tree.products(weights.ravel(), shares.ravel()) == pytest.approx(expected, abs=1e-10)
