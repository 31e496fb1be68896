"""Runs to an accuracy on curved domains, against exact solutions. Every level's bars must hold."""

import json
import math
import sys

import numpy as np
import pytest
from netgen import occ
from support import launch

import pointwise_ocp as ocp

pytestmark = pytest.mark.filterwarnings("error::pointwise_ocp.InputWarning")


def ball(dimension, radius=1.0):
    return occ.Circle((0, 0), radius).Face() if dimension == 2 else occ.Sphere((0, 0, 0), radius)


def meshed(model, dimension, size):
    return occ.OCCGeometry(model, dim=dimension).GenerateMesh(maxh=size)


def assert_bars_hold(problem, exact, accuracy, cost=None):
    for result in ocp.adapt(problem, accuracy=accuracy):
        assert (np.abs(result.state_at_points - exact) <= result.error_bars).all(), result.history[-1]
        assert cost is None or abs(result.cost - cost) <= result.cost_error_bar
    assert result.stop_reason == "accuracy" and result.error_bars.max() <= accuracy


@pytest.mark.parametrize(
    ("dimension", "gram", "accuracy"),
    [(2, 1 / (8 * math.pi), 1e-8), pytest.param(3, 1 / (12 * math.pi), 2.5e-4, marks=pytest.mark.slow)],
)
def test_control_of_the_centre(tmp_path, dimension, gram, accuracy):
    """With M = (G, G), the sensor reads M / (λ + M). At λ = M, an error of 2.5e-4 there is one of 0.1 % in M."""
    ball(dimension, 1000).WriteStep(str(tmp_path / "ball.step"))
    domain = ocp.read_mesh(tmp_path / "ball.step", scale=1e-3)
    problem = ocp.Problem(domain, ocp.Observations([(0,) * dimension], [1]), regularization=gram)
    assert_bars_hold(problem, 0.5, accuracy, cost=0.25)


@pytest.mark.parametrize(("dimension", "accuracy"), [(2, 1e-9), pytest.param(3, 5e-5, marks=pytest.mark.slow)])
def test_a_quadratic_state_whose_error_is_all_geometry(dimension, accuracy):
    """The coarse ball has cells with two faces on the sphere, which cannot follow it until they are cut."""
    points = np.array([(0, 0, 0), (0.3, 0.2, 0.1), (0.6, 0.8, 0)])[: 5 - dimension, :dimension]
    mesh = meshed(ball(dimension), dimension, 0.6)
    problem = ocp.Problem(mesh, ocp.Observations(points), source=1, boundary=[ocp.Robin("all", 1, 0)])
    assert_bars_hold(problem, (3 - (points**2).sum(axis=1)) / (2 * dimension), accuracy)


def test_sensors_on_and_beside_a_curved_interface():
    mesh = meshed(occ.Glue([ball(2) - ball(2, 0.5), ball(2, 0.5)]), 2, 0.6)
    points = np.array([(0, 0), (0.3, 0.39), (0.3, 0.4), (0.7, 0)])
    squares = (points**2).sum(axis=1)
    problem = ocp.Problem(mesh, ocp.Observations(points), source=1, diffusion={1: 1, 2: 0.01})
    assert_bars_hold(problem, np.where(squares > 0.25, 1 - squares, 0.75 + 100 * (0.25 - squares)) / 4, 1e-8)


def thin_ring(inner=0.97):
    """Netgen's cells bulge by as much as the wall is thick."""
    radii = np.array([0.985, 0.973])
    observations = ocp.Observations(radii[:, None] * [[0.6, 0.8], [-0.28, 0.96]])
    exact = (1 - radii**2) / 4 - (1 - inner**2) / 4 * np.log(radii) / math.log(inner)
    return ocp.Problem(meshed(ball(2) - ball(2, inner), 2, 0.5), observations, source=1), exact


def test_a_wall_too_thin_for_its_first_cells():
    assert_bars_hold(*thin_ring(), 1e-8)


def figures():
    sphere = ocp.Problem(meshed(ball(3), 3, 0.6), ocp.Observations([(0.3, 0.2, 0.1)]), source=1)
    results = ocp.solve(thin_ring()[0], accuracy=1e-8), ocp.solve(sphere, degree=3, max_levels=0)
    return [float(x) for result in results for x in (result.history[-1]["cells"], *result.state_at_points)]


@pytest.mark.slow
def test_three_ranks_curve_the_cells_alike():
    program = "import json, test_curved_domains as t; print(json.dumps(t.figures()))"
    process = launch(sys.executable, "-c", program, ranks=3)
    assert process.returncode == 0, process.stderr
    assert json.JSONDecoder().raw_decode(process.stdout)[0] == pytest.approx(figures(), rel=1e-8)
