"""Many bounds on the state: the interior point start, and the sparse factorisation that it leans on."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from stress import bounded_problem
from support import random_problem

import pointwise_ocp as ocp
from pointwise_ocp import progress
from pointwise_ocp.discrete.discretization import Discretization
from pointwise_ocp.model.reading_kinds import Quantity
from pointwise_ocp.solvers import Duals
from pointwise_ocp.solvers.green import MatrixFreeGreen, StoredGreen
from pointwise_ocp.solvers.interior import interior_points
from pointwise_ocp.solvers.pdas import solve_pdas
from pointwise_ocp.solvers.projection import Projection
from pointwise_ocp.solvers.saddle import SaddlePreconditioner


def capped_hill(seed, count, regularization, bounds, divisions=8, **more):
    random = np.random.default_rng(seed)
    points = random.uniform(0.05, 0.95, (count, 2))
    hill = np.sin(np.pi * points).prod(axis=1)
    rows = ocp.Observations(points, hill + random.normal(0, 0.1, count), lower=0.1 * hill, upper=np.full(count, 0.6))
    return ocp.Problem(ocp.shape("square", divisions), rows, regularization=regularization, bounds=bounds, **more)


def assert_optimal(result):
    """The duality gap is 0: the control is admissible, and minimises the Lagrangian by pyadjoint's gradient."""
    rows, values, multipliers = result.problem.observations, result.state_at_points, result.multipliers
    assert values == pytest.approx(values.clip(rows.lower, rows.upper), abs=1e-9)
    active = multipliers != 0
    assert active.sum() > 10
    assert values[active] == pytest.approx(np.where(multipliers > 0, rows.upper, rows.lower)[active], abs=1e-9)
    assert [check.name for check in ocp.verify(result.problem, max_levels=0) if not check.passed] == []


@pytest.mark.parametrize(("seed", "bounds"), [(0, (-50, 50)), (1, (0, 40)), (2, (0, None))])
def test_a_nearly_bang_bang_control_under_many_bounds_takes_few_steps(seed, bounds):
    result = ocp.solve(capped_hill(seed, 120, 1e-9, bounds, control_space="variational"), max_levels=0)
    assert result.history[-1]["iterations"] < 100
    assert_optimal(result)


@pytest.mark.slow
def test_over_a_thousand_bounds_take_few_steps():
    result = ocp.solve(capped_hill(0, 1200, 1e-5, (None, None), 48), max_levels=0)
    assert result.history[-1]["iterations"] < 30 and result.discrete.linear.solves < 1200
    assert_optimal(result)


def test_rounded_corners_take_over_where_single_nodes_cut_the_steps_short():
    grid = ocp.solve(random_problem(0, 1, 1.0, divisions=40), max_levels=0).discrete.grid
    problem = capped_hill(1, 120, 4e-10, (0, 60), control_space="variational")
    discrete = Discretization(problem.model, grid, ocp.Settings(degree=3))
    with progress.reported_to((heard := []).append):
        solution = solve_pdas(discrete, Duals.zero(120))
    assert any("rounded corners" in text for text in heard) and solution.iterations < 80
    assert solution.optimality_residual < 1e-6
    assert discrete.values(solution.state, solution.control).max() == pytest.approx(0.6, abs=1e-9)


@pytest.mark.parametrize("width", [1e-2, 1, 1e3])
def test_the_rounded_projection_stays_in_the_box_and_has_the_slopes_it_says(width):
    lower, upper = np.repeat([(-1, 2), (0, np.inf), (-np.inf, 0), (-np.inf, np.inf), (1, 1)], 9, axis=0).T
    box = SimpleNamespace(lower=lower, upper=upper, project=lambda values: values.clip(lower, upper))
    project, values, step = Projection(box, width), np.tile(np.arange(-4.0, 5), 5), 1e-4 * width
    assert (project(values) >= lower - 1e-12).all() and (project(values) <= upper + 1e-12).all()
    assert np.abs(project(values) - box.project(values)).max() <= width / 2
    differences = (project(values + step) - project(values - step)) / (2 * step)
    assert project.slopes(values) == pytest.approx(differences, abs=1e-7)


def test_the_rounded_projection_has_no_jump_where_its_rounding_ends():
    values = np.linspace(-200, 200, 400_001)
    lower, upper = np.zeros(len(values)), np.full(len(values), np.inf)
    project = Projection(SimpleNamespace(lower=lower, upper=upper, project=lambda values: values.clip(min=0)), 1.0)
    assert np.diff(project(values)) / 1e-3 == pytest.approx(project.slopes(values + 5e-4)[:-1], abs=1e-4)


@pytest.mark.slow
def test_a_start_near_a_bang_bang_optimum_needs_no_interior_points():
    problem = replace(bounded_problem(1), mesh=ocp.shape("square", 12))
    level = ocp.solve(problem, max_levels=0, degree=4)
    shifted, steps = level.discrete.seen_from_the_sites(np.random.default_rng(0).normal(0, 1e-2, 120)), []
    with progress.reported_to(steps.append):
        warm = solve_pdas(shifted, level.solution.duals)
    assert any("rounded" in step for step in steps) and not any("interior" in step for step in steps)
    cold = solve_pdas(shifted, Duals.zero(120))
    assert shifted.response(warm.control) == pytest.approx(shifted.response(cold.control), abs=1e-8)


def in_watts(unit, degree=1):
    """Kelvin at the sensors beside a flux and a budget, whose unit the conductivity sets."""
    targets = [ocp.Target("flux", side="left", lower=-0.7 * unit), ocp.Target("mean", value=0.3)]
    more = {"diffusion": unit, "targets": targets, "budget": 5.5 * unit, "control_space": "variational"}
    grid = ocp.solve(random_problem(0, 1, 1.0, divisions=16), max_levels=0).discrete.grid
    problem = capped_hill(0, 30, 1e-7 / unit**2, (0, 40 * unit), **more)
    return Discretization(problem.model, grid, ocp.Settings(degree=degree))


@pytest.mark.parametrize("kind", [StoredGreen, MatrixFreeGreen])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_interior_points_and_active_sets_find_one_optimum_in_any_units(kind, unit):
    discrete, start = in_watts(unit), Duals.zero(33)
    expected = solve_pdas(in_watts(1), start).duals.multipliers
    assert expected[-1] > 0 and expected[-3] < 0
    units = np.where(discrete.sites.measuring(Quantity.STATE), 1, unit)
    *earlier, (duals, *_) = interior_points(discrete, kind(discrete))
    assert len(earlier) < 40
    assert duals.multipliers * units == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())
    duals = solve_pdas(discrete, start, kind(discrete)).duals
    assert duals.multipliers * units == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())


def test_the_sparse_factorisation_asks_for_more_workspace(monkeypatch):
    """Far more sites than nodes, with tiny diagonals, delay nearly every pivot."""
    grid = ocp.solve(random_problem(0, 1, 1.0), max_levels=0).discrete.grid
    discrete = Discretization(capped_hill(0, 1100, 1e-5, (None, None)).model, grid, ocp.Settings())
    arguments = discrete, np.ones(len(discrete.controls.weights)), np.arange(1100), np.full(1100, 1e-12)
    assert not SaddlePreconditioner(*arguments).has_failed
    monkeypatch.setattr("pointwise_ocp.solvers.saddle._WORKSPACES", (200,))
    assert SaddlePreconditioner(*arguments).has_failed


def test_the_sparse_factorisation_inverts_the_newton_matrix():
    discrete = in_watts(1, degree=2)
    random, green = np.random.default_rng(0), StoredGreen(discrete)
    green.linearize(shares := random.uniform(size=len(discrete.controls.weights)))
    sites = np.arange(5, len(discrete.sites))
    diagonal, right_side = 1e-3 * green.scales[sites], random.normal(size=len(sites))
    expected = green.solve(sites, diagonal, right_side, 0)
    assert SaddlePreconditioner(discrete, shares, sites, diagonal)(right_side) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["pdas", "tron"])
def test_each_step_is_reported(method):
    with progress.reported_to((heard := []).append):
        result = ocp.solve(random_problem(0, 5, 1e-5), max_levels=0, method=method)
    assert len(heard) >= result.history[-1]["iterations"] > 1


@pytest.mark.parametrize("is_terminal", [False, True])
def test_the_command_shows_progress_only_in_a_slow_level(command, monkeypatch, is_terminal):
    from pointwise_ocp.cli.terminal import ProgressLine

    words = ("example", 2, "--max-levels", 1, "--no-plots", "--no-fields", "--overwrite")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    for name in ("SECONDS_ON_A_TERMINAL", "SECONDS_IN_A_LOG"):
        monkeypatch.setattr(ProgressLine, name, 1e9)
    assert command(*words)[::2] == (0, "")
    monkeypatch.setattr(ProgressLine, "SECONDS_ON_A_TERMINAL" if is_terminal else "SECONDS_IN_A_LOG", 0)
    status, output, errors = command(*words)
    assert status == 0 and "Ndof, step 1: active sets" in errors and "step 1" not in output
    assert errors.endswith("  \r") if is_terminal else "\r" not in errors
