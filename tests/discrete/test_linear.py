import pytest

import pointwise_ocp as ocp
from pointwise_ocp.discrete.linear import LinearSolver


@pytest.mark.parametrize("options", [{}, {"pc_factor_mat_solver_type": "cholmod"}])
def test_a_matrix_that_is_not_positive_definite_gets_our_own_error(options):
    problem = ocp.Problem(ocp.shape("cube", 12), ocp.Observations([(0.5, 0.5, 0.5)], [1]))
    discrete = ocp.solve(problem, max_levels=0).discrete
    discrete.operator.matrix.shift(-0.2)
    with pytest.raises(ocp.ConvergenceError, match="not positive definite"):
        LinearSolver(discrete.operator, discrete.grid.linears, "cholmod", options)
