"""Jumps, spots and poles inside formulas, against integrals in closed form."""

import math

import firedrake as fd
import numpy as np
import pytest

import pointwise_ocp as ocp

pytestmark = pytest.mark.filterwarnings("ignore:.*wherever the first mesh samples it")


def radius(x, centre):
    return fd.sqrt(sum((x[axis] - place) ** 2 for axis, place in enumerate(centre)))


def inside(distance, size):
    return fd.conditional(distance < size, 1, 0)


@pytest.mark.parametrize(
    ("shape", "source", "heat", "share"),
    [
        pytest.param("square", lambda x: inside(x[0] + x[1], 0.613), 0.613**2 / 2, 1e-12, id="a-straight-jump"),
        pytest.param("square", lambda x: inside(x[0], 0.2501), 0.2501, 1e-12, id="a-jump-by-a-mesh-line"),
        pytest.param("square", lambda x: abs(x[0] - 0.3), (0.3**2 + 0.7**2) / 2, 1e-12, id="a-kink"),
        pytest.param("square", lambda x: inside(radius(x, (0.4, 0.55)), 0.3), 0.09 * math.pi, 1e-4, id="a-disc"),
        pytest.param("square", lambda x: 1 / radius(x, (0, 0)), 2 * math.asinh(1), 1e-6, id="a-pole"),
        pytest.param("cube", lambda x: inside(x[0] + x[1] + x[2], 0.83), 0.83**3 / 6, 1e-12, id="a-plane"),
    ],
)
def test_the_heat_of_a_rough_source_is_right_on_the_first_mesh(shape, source, heat, share):
    problem = ocp.Problem(ocp.shape(shape), targets=[ocp.Target("mean")], source=source)
    balance = ocp.solve(problem, degree=2, max_levels=0).heat_balance
    assert balance["source"] == pytest.approx(heat, rel=share) and abs(balance["imbalance"]) < 1e-12


def between_walls(points=None, **data):
    sides, targets = [ocp.Dirichlet("left"), ocp.Dirichlet("right")], [ocp.Target("flux", side="left")]
    return ocp.Problem(ocp.shape("square"), points, boundary=sides, targets=targets, **data)


@pytest.mark.parametrize("size", [1e-3, 1e-6])
@pytest.mark.parametrize("spot", [inside, lambda distance, size: fd.exp(-((distance / size) ** 2))])
def test_a_spot_is_found_however_small(spot, size):
    problem = between_walls(source=lambda x: spot(radius(x, (0.41, 0.57)), size) / (math.pi * size**2))
    result = ocp.solve(problem, accuracy=1e-3)
    assert abs(result.target_values + 0.59) <= result.target_error_bars <= 1e-3


def test_a_flat_jump_of_the_diffusion_is_cut_into_the_first_mesh():
    sides = [ocp.Dirichlet("left"), ocp.Dirichlet("right", 1)]
    problem = ocp.Problem(
        ocp.shape("square"),
        ocp.Observations([(0.3, 0.4)]),
        boundary=sides,
        diffusion=lambda x: fd.conditional(abs(x[0] - 0.37) < 1e-4, 1e-4, 1),
    )
    result = ocp.solve(problem, accuracy=1e-9)
    assert result.level == 0 and result.state_at_points == pytest.approx(0.3 / (1 - 2e-4 + 2), rel=1e-11)


def test_a_source_that_is_infinite_along_a_side():
    problem = between_walls(ocp.Observations([(0.25, 0.5)]), source=lambda x: 1 / fd.sqrt(x[0]))
    result = ocp.solve(problem, accuracy=0.05)
    errors = np.r_[result.state_at_points, result.target_values] - [4 / 3 * (0.25 - 0.25**1.5), -4 / 3]
    assert (np.abs(errors) <= np.r_[result.error_bars, result.target_error_bars]).all()


@pytest.mark.parametrize("source", [lambda x: 1 / x[0], lambda x: 1 / radius(x, (0.5, 0.5)) ** 2])
def test_a_pole_without_an_integral_is_refused(source):
    with pytest.raises(ocp.InputError, match=r"source is not finite at .* grows too fast there to have an integral"):
        between_walls(source=source)
