"""The operator without a matrix, against the one that Firedrake assembles."""

import math
from dataclasses import replace

import numpy as np
import pytest
from netgen import occ
from physics_cases import everything
from support import quartered_mesh

import pointwise_ocp as ocp
from pointwise_ocp.discrete import cellwise_solver, discretization
from pointwise_ocp.discrete.cellwise import CellwiseOperator

SENSOR = ocp.Observations([(0.3, 0.4, 0.6)], [1])


def blocks():
    return ocp.Problem(
        quartered_mesh(3, 2),
        SENSOR,
        diffusion={1: 1, 2: [[3, 1, 0], [1, 2, 0.5], [0, 0.5, 1]], "rest": 40},
        source=lambda x: x[0] * x[2],
        boundary=[ocp.Dirichlet(1, "y"), ocp.Robin(4, "2 + x", 1), ocp.Robin(5, "where(x < 0.37, 1, 9)", 0)],
        regularization=1e-2,
    )


def exchange_that_follows_the_state():
    boundary = [ocp.Dirichlet(1, 3), ocp.Robin(4, "1 + T**2", 1)]
    return ocp.Problem(ocp.shape("cube", 2), SENSOR, boundary=boundary, regularization=1e-2)


def rod():
    mesh = occ.OCCGeometry(occ.Cylinder((0, 0, 0), occ.Z, 1, 1)).GenerateMesh(maxh=0.8)
    return ocp.Problem(mesh, SENSOR, source="x*y", boundary=[ocp.Robin(1, 3, "z")], regularization=1e-2)


def radiating_contact():
    problem = everything(3, diffusion={1: 50, "rest": 20})
    return replace(problem, targets=problem.targets[2:])


def solved(monkeypatch, problem, least):
    monkeypatch.setattr(discretization, "cellwise_from", lambda *_: least)
    return ocp.solve(problem, degree=3, accuracy=1e-3, max_levels=0)


@pytest.mark.parametrize(
    "make", [blocks, rod, exchange_that_follows_the_state, pytest.param(radiating_contact, marks=pytest.mark.slow)]
)
def test_it_gives_the_assembled_answers_and_bars(monkeypatch, make):
    assembled, cellwise = (solved(monkeypatch, make(), least) for least in (math.inf, 0))
    assert cellwise.discrete.linear.preset == "cellwise" != assembled.discrete.linear.preset
    operator, random = cellwise.discrete.operator, np.random.default_rng(0)
    field = random.normal(size=operator.space.size)
    values, image = operator.matrix.createVecs()
    values.array[:] = field
    operator.matrix.mult(values, image)
    assert operator.applied(field) == pytest.approx(image.array, abs=1e-10 * np.abs(image.array).max())
    assert operator.diagonal == pytest.approx(operator.matrix.getDiagonal().array, rel=1e-10)
    assert cellwise.state_at_points == pytest.approx(assembled.state_at_points, rel=1e-7)
    assert cellwise.error_bars == pytest.approx(assembled.error_bars, rel=0.1)


@pytest.mark.parametrize("term", [{"diffusion": "1 + x"}, {"reaction": 1}, {"velocity": (1, 0, 0)}])
def test_other_terms_keep_their_matrix(monkeypatch, term):
    problem = ocp.Problem(ocp.shape("cube", 2), SENSOR, regularization=1, **term)
    monkeypatch.setattr(discretization, "cellwise_from", lambda *_: 0)
    assert not isinstance(ocp.solve(problem, degree=2, max_levels=0).discrete.operator, CellwiseOperator)


def test_slow_convergence_hands_over_to_the_matrix(monkeypatch):
    expected = solved(monkeypatch, blocks(), math.inf).state_at_points
    monkeypatch.setattr(cellwise_solver, "_STEPS_A_DIGIT", 1)
    result = solved(monkeypatch, blocks(), 0)
    assert result.discrete.linear.preset == "gamg"
    assert result.state_at_points == pytest.approx(expected, rel=1e-7)


def test_a_named_solver_gets_a_matrix(monkeypatch):
    monkeypatch.setattr(discretization, "cellwise_from", lambda *_: 0)
    result = ocp.solve(blocks(), degree=2, max_levels=0, linear_solver="cholmod")
    assert not isinstance(result.discrete.operator, CellwiseOperator)
