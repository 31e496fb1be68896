from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
import quadprog
from support import quartered_mesh

import pointwise_ocp as ocp
from pointwise_ocp.solvers import Duals
from pointwise_ocp.solvers.green import MatrixFreeGreen
from pointwise_ocp.solvers.pdas import solve_pdas

BOUNDS = (-8.0, 12.0)


def plate(dimension, observations, **more):
    return ocp.Problem(
        quartered_mesh(dimension, 6 if dimension == 2 else 2),
        observations,
        diffusion={1: 1, 2: 3, 3: 1, 4: 3},
        reaction=2,
        source=1,
        boundary=[ocp.Dirichlet(1), ocp.Robin(2, 4, 0.1)],
        bounds=BOUNDS,
        control_region=[1, 2, 3],
        **more,
    )


def dense_system(result):
    """y(z) = offset + matrix · u at the control's nodes, from plain Firedrake; also the nodes and weights."""
    mesh, space = result.mesh, result.state.function_space()
    y, v, dimension = fd.TrialFunction(space), fd.TestFunction(space), mesh.geometric_dimension
    stiffness = fd.inner(fd.grad(y), fd.grad(v))
    form = stiffness * fd.dx((1, 3)) + 3 * stiffness * fd.dx((2, 4)) + 2 * y * v * fd.dx + 4 * y * v * fd.ds(2)
    vertices = mesh.coordinates.dat.data_ro
    free = np.flatnonzero(vertices[:, 0] > 0)
    operator = fd.assemble(form).petscmat[:, :][np.ix_(free, free)]

    def basis_at(points):
        rows = np.zeros((len(points), len(vertices)))
        for row, point in zip(rows, points, strict=True):
            cell, local = mesh.locate_cell_and_reference_coordinate(point, tolerance=1e-10)
            row[space.cell_node_list[cell]] = [1 - local.sum(), *local]
        return rows[:, free]

    corners = vertices[space.cell_node_list]
    corners = corners[(corners.mean(axis=1)[:, :2] < 0.5).any(axis=1)]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / (2 if dimension == 2 else 6)
    shift = 1 / np.sqrt(dimension + 2)  # the symmetric rule of degree 2
    rule = np.full((1, dimension + 1), 1 / (dimension + 1))
    if result.problem.control_space == "variational":
        rule = shift * np.eye(dimension + 1) + (1 - shift) * rule
    nodes, weights = (rule @ corners).reshape(-1, dimension), np.repeat(volumes / len(rule), len(rule))
    green = np.linalg.solve(operator, basis_at(result.problem.observations.points).T).T
    return (
        green @ fd.assemble(v * fd.dx + 0.4 * v * fd.ds(2)).dat.data_ro[free],
        green @ basis_at(nodes).T * weights,
        nodes,
        weights,
    )


@pytest.mark.parametrize("space", ["constant", "variational"])
@pytest.mark.parametrize(("dimension", "seed"), [(2, 0), (2, 1), (2, 3), (2, 6), (3, 4), (3, 5)])
def test_agreement_with_a_quadratic_programming_solver(dimension, seed, space):
    random = np.random.default_rng(seed)
    points, regularization = random.uniform(0.15, 0.9, (8, dimension)), 10 ** random.uniform(-4, -1)
    # Bounds near the state of some admissible control are feasible, and far from what the targets ask.
    probe = ocp.solve(plate(dimension, ocp.Observations(points, np.ones(8)), control_space=space), max_levels=0)
    offset, matrix, nodes, weights = dense_system(probe)
    reached = offset + matrix @ (2 + 5 * np.sin(4 * nodes[:, 0] + 3 * nodes[:, 1]))
    targets = [*(reached[:5] + random.uniform(-1, 1, 5)), None, None, None]
    lower, upper = reached - random.uniform(0.001, 0.05, 8), reached + random.uniform(0.001, 0.05, 8)
    lower[[0, 1, 6]], upper[[0, 2, 7]] = -np.inf, np.inf
    rows = ocp.Observations(points, targets, random.uniform(0.5, 2, 8), lower, upper)
    result = ocp.solve(plate(dimension, rows, regularization=regularization, control_space=space), max_levels=0)

    hessian = matrix.T @ (rows.weights[:, None] * matrix) + regularization * np.diag(weights)
    pull = matrix.T @ (rows.weights * (np.nan_to_num(rows.targets) - offset))
    identity = np.eye(len(weights))
    normals = np.vstack([matrix, -matrix, identity, -identity])
    levels = np.r_[lower - offset, offset - upper, np.full(len(weights), BOUNDS[0]), np.full(len(weights), -BOUNDS[1])]
    control, *_, multipliers, _ = quadprog.solve_qp(hessian, pull, normals.T, levels.clip(min=-1e3))

    assert np.count_nonzero(result.multipliers) >= 2
    assert result.control_at(nodes) == pytest.approx(control, abs=1e-7 * np.abs(control).max())
    assert result.state_at_points == pytest.approx(offset + matrix @ control, abs=1e-8)
    assert result.multipliers == pytest.approx(multipliers[8:16] - multipliers[:8], abs=1e-7 * multipliers[:16].max())
    discrete = result.discrete
    matrix_free = solve_pdas(discrete, Duals.zero(8), MatrixFreeGreen(discrete))
    assert matrix_free.control == pytest.approx(result.solution.control, abs=1e-6)


def square(observations, divisions=4, bounds=(0, 10)):
    return ocp.Problem(ocp.shape("square", divisions), observations, bounds=bounds, regularization=1e-3)


def test_infeasible_bounds_name_their_points_only():
    rows = ocp.Observations(
        [(0.2, 0.3), (0.5, 0.5), (0.8, 0.8)], lower=[0.1, 0.8, None], upper=[None, None, 5], names=list("ABC")
    )
    with pytest.raises(ocp.InfeasibleError, match=r"'B' at \(0.5, 0.5\) \(lower 0.8\).* misses by 0\.06") as failure:
        ocp.solve(square(rows))
    assert "'A'" not in str(failure.value) and "'C'" not in str(failure.value)


@pytest.mark.parametrize("bounds", [(0, 10), (0, None)])
def test_bounds_that_conflict_through_the_physics_name_both_points(bounds):
    rows = ocp.Observations(
        [(0.45, 0.5), (0.55, 0.5)], lower=[0.3, None], upper=[None, 0.0 if bounds[1] is None else 0.1]
    )
    with pytest.raises(ocp.InfeasibleError, match=r"point 1.*point 2"):
        ocp.solve(square(rows, bounds=bounds), max_dofs=2e4)


def test_a_mesh_that_is_merely_too_coarse_is_refined():
    # Full power gives 0.7367 at the centre, but only 0.625 on the first mesh.
    problem = square(ocp.Observations([(0.5, 0.5)], lower=[0.73]), divisions=2)
    with pytest.raises(ocp.InfeasibleError, match="finest mesh allowed"):
        ocp.solve(problem, max_levels=0)
    result = ocp.solve(problem, max_dofs=5000)
    assert result.state_at_points == pytest.approx([0.73]) and result.multipliers[0] < 0


def test_the_multiplier_is_the_price_of_its_bound():
    def solve(upper):
        return ocp.solve(
            square(ocp.Observations([(0.3, 0.3), (0.6, 0.6)], [0.5, None], upper=[None, upper]), 8), max_levels=0
        )

    assert (solve(0.1999).cost - solve(0.2001).cost) / 0.0002 == pytest.approx(solve(0.2).multipliers[1], rel=1e-4)
    assert solve(5).multipliers.tolist() == [0, 0]


def test_many_limits_at_once():
    grid = np.linspace(0.1, 0.9, 9)
    points = [(0.52, 0.47), *((x, y) for x in grid for y in grid)]
    rows = ocp.Observations(points, [1] + [None] * 81, upper=[None] + [0.2] * 81)
    result = ocp.solve(square(rows, bounds=(0, 200)), max_dofs=1e4)
    assert result.state_at_points[1:].max() == pytest.approx(0.2, abs=1e-9)
    assert (result.multipliers >= 0).all() and 0 < np.count_nonzero(result.multipliers) < 10


def scattered(count):
    random = np.random.default_rng(0)
    return random.uniform(0.05, 0.95, (count, 2)), random.normal(size=count)


@pytest.mark.parametrize("bounds", [(-5, 5), (0, None)])
def test_many_infeasible_bounds_are_refused_for_good(bounds):
    points, values = scattered(60)
    with pytest.raises(ocp.InfeasibleError, match=r"infeasible: .*point \d+"):
        ocp.solve(square(ocp.Observations(points, lower=values, upper=values + 0.1), bounds=bounds), max_dofs=2e4)


def test_many_active_bounds_with_a_nearly_bang_bang_control(monkeypatch):
    points, noise = scattered(70)
    rows = ocp.Observations(points, np.sin(np.pi * points).prod(axis=1) + 0.1 * noise, upper=np.full(70, 0.6))
    problem = ocp.Problem(ocp.shape("square", 24), rows, regularization=1e-8, bounds=(-50, 50))
    matrix_free = ocp.solve(problem, max_levels=0)
    monkeypatch.setattr("pointwise_ocp.solvers.green.MAX_STORED_POINTS", 70)
    assert matrix_free.cost == pytest.approx(ocp.solve(problem, max_levels=0, max_iterations=2000).cost, rel=1e-8)
    assert matrix_free.state_at_points.max() == pytest.approx(0.6, abs=1e-9)
    assert np.count_nonzero(matrix_free.multipliers) > 10


def test_bounds_that_only_a_concentrated_control_meets():
    rows = ocp.Observations([(0.3, 0.3), (0.35, 0.3)], lower=[None, 4], upper=[1, None])
    result = ocp.solve(square(rows, bounds=(0, None)), max_dofs=2e4)
    assert result.state_at_points == pytest.approx([1, 4]) and result.ndof < 4e4


@pytest.mark.parametrize("method", ["blmvm", "tron", "bntr"])
def test_tao_refuses_and_names_pdas(method):
    with pytest.raises(ocp.InputError, match="PDAS"):
        ocp.solve(square(ocp.Observations([(0.5, 0.5)], upper=[1])), method=method)


def heated(*targets, lower=0, **more):
    actuators = [ocp.Actuator(name=name, point=(x, 0.5), lower=lower, upper=1) for name, x in (("A", 0.3), ("B", 0.7))]
    return ocp.Problem(ocp.shape("square"), actuators=actuators, targets=targets, **more)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (
            lambda: heated(ocp.Target("mean", name="core", lower=1)),
            r"'core', the mean on .* \(lower 1\)\. Every control misses by 0\.8.*'A' \(upper 1\); 'B' \(upper 1\)",
        ),
        (
            lambda: heated(ocp.Target("flux", side="all", upper=-1.5), budget=1),
            r"within control.budget = 1 at target\[1\], the flux on .* \(upper -1.5\).*raise the budget",
        ),
        (
            lambda: heated(ocp.Target("mean", value=1), lower=0.6, budget=1),
            r"control.budget = 1 .*lower bounds.*0\.2.*'A' \(lower 0.6\)",
        ),
        (
            lambda: replace(square(ocp.Observations([(0.5, 0.5)], lower=[0.5])), budget=1),
            r"within control.budget = 1 at observations, point 1",
        ),
        (
            lambda: replace(square(ocp.Observations([(0.5, 0.5)], [1]), bounds=(2, 3)), budget=1),
            r"control.budget = 1 is infeasible: .*misses by 1 ",
        ),
    ],
)
def test_infeasible_targets_and_budgets_are_named(problem, message):
    with pytest.raises(ocp.InfeasibleError, match=message):
        ocp.solve(problem(), degree=2, accuracy=1e-3)
