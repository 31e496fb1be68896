import numpy as np
import pytest

from pointwise_ocp.mesh.small_matrices import determinants, inverses


@pytest.mark.parametrize("shape", [(5, 2, 2), (4, 6, 3, 3), (0, 3, 3)])
def test_they_are_numpys(shape):
    matrices = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_allclose(determinants(matrices), np.linalg.det(matrices), rtol=1e-11)
    np.testing.assert_allclose(inverses(matrices), np.linalg.inv(matrices), rtol=1e-9)
