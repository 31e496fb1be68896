"""Every integral takes the body's depth: with the depth x, a plane mesh is a body of revolution."""

import numpy as np
import pytest

import pointwise_ocp as ocp
from pointwise_ocp.model.fields import Field, RegionalField
from pointwise_ocp.model.problem import with_model


def ring(depth=lambda x: x[0], **data):
    """Radii from 1 to 2, and the height 1."""
    problem = ocp.Problem(ocp.polygon([(1, 0), (2, 0), (2, 1), (1, 1)]), **data)
    pieces = [(problem.model.domain.regions.all_tags, Field("depth", depth, 2))]
    return with_model(problem, depth=RegionalField("depth", pieces))


def test_a_tube_has_its_closed_form():
    # y = 1 − r² + c ln r, and 3 (2 − y) enters at r = 2.
    c, sides = 19 / (0.5 + 3 * np.log(2)), [ocp.Dirichlet(4), ocp.Robin(2, 3, 2)]
    targets = [ocp.Target("flux", side=4), ocp.Target("flux", side=2), ocp.Target("mean")]
    problem = ring(observations=ocp.Observations([(1.4, 0.3)]), source=4, boundary=sides, targets=targets)
    result = ocp.solve(problem, accuracy=1e-7)
    mean = (1.5 - 15 / 4 + c * (2 * np.log(2) - 0.75)) / 1.5
    assert result.state_at_points == pytest.approx([1 - 1.4**2 + c * np.log(1.4)], abs=result.error_bars[0])
    assert (abs(result.target_values - [2 - c, c - 8, mean]) <= result.target_error_bars).all()
    assert (result.heat_balance["source"], result.heat_balance["imbalance"]) == pytest.approx((6, 0), abs=1e-10)


@pytest.mark.parametrize(("space", "degree"), [("constant", 1), ("constant", 2), ("variational", 2)])
def test_the_control_is_weighted_like_the_equation(space, degree):
    # Insulated all round, ∫ σy = ∫ u. So u is constant, and the mean m = u minimises (m − 1)²/2 + λ/2 × 1.5 m².
    data = {"reaction": 1, "boundary": [ocp.Neumann("all")], "regularization": 2, "control_space": space}
    result = ocp.solve(ring(**data, targets=[ocp.Target("mean", value=1)]), degree=degree, max_levels=0)
    assert (*result.target_values, *result.powers.values()) == pytest.approx((0.25, 0.375), rel=1e-9)


def test_pyadjoint_sees_the_same_depth():
    actuators = [ocp.Actuator(region="all"), ocp.Actuator(side=1)]
    targets = [ocp.Target("field", value=lambda x: x[1]), ocp.Target("flux", side=4, value=1)]
    problem = ring(boundary=[ocp.Dirichlet(4), ocp.Dirichlet(3)], actuators=actuators, targets=targets)
    assert all(check.passed for check in ocp.verify(problem, degree=2, max_levels=0))
