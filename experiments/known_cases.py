"""Problems whose exact answers are known without the package: by series, closed forms, or another solver."""

import json
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import firedrake as fd
import numpy as np
import series
import ufl
from scipy.optimize import brentq, linprog

import pointwise_ocp as ocp

EXAMPLES = Path(__file__).parents[1] / "examples"
OPTIMA = json.loads(Path(__file__).with_name("accuracy.json").read_text())


@dataclass(frozen=True)
class Known:
    problem: ocp.Problem
    values: np.ndarray
    cost: float | None = None
    amplitudes: np.ndarray | None = None
    really: Callable[[ocp.Result], np.ndarray] | None = None
    """What a result's control really does at the sensors."""
    targets: np.ndarray | None = None
    """The true `target_values`, NaN where unknown."""
    doubt: float = 0.0
    """How far any of the true numbers may itself be off."""


def refereed(result: ocp.Result) -> np.ndarray:
    """By plain Firedrake, with one degree more on a mesh that is 4 times as fine in 2D and twice in 3D."""
    problem, dimension = result.problem, result.mesh.geometric_dimension
    degree, meshes = result.settings.degree, fd.MeshHierarchy(result.mesh, 4 - dimension)
    adjoint = fd.Function(fd.FunctionSpace(meshes[-1], "P", degree))
    fd.prolong(result.adjoint, adjoint)
    x, space = fd.SpatialCoordinate(meshes[-1]), fd.FunctionSpace(meshes[-1], "P", degree + 1)
    f, kappa, sigma, fixed = (
        data(x) if callable(data) else fd.Constant(data)
        for data in (
            problem.source,
            problem.diffusion,
            problem.reaction,
            problem.boundary[0].value if problem.boundary else 0,
        )
    )
    lower, upper = (
        fd.Constant(default if bound is None else bound)
        for bound, default in zip(problem.bounds, (-1e99, 1e99), strict=True)
    )
    control = fd.max_value(lower, fd.min_value(upper, -adjoint / fd.Constant(result.regularization)))
    y, v, state = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
    form = (kappa * fd.inner(fd.grad(y), fd.grad(v)) + sigma * y * v) * fd.dx(degree=2 * degree + 2)
    direct = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
    rule = 13 if dimension == 3 else 25 if problem.bounds == (None, None) else 70  # high for the control's kinks
    fd.solve(
        form == (f + control) * v * fd.dx(degree=rule),
        state,
        fd.DirichletBC(space, fixed, "on_boundary"),
        solver_parameters=direct if dimension == 2 else {"ksp_type": "cg", "pc_type": "sor", "ksp_rtol": 1e-10},
    )
    return fd.PointEvaluator(meshes[-1], problem.observations.points, tolerance=1e-10).evaluate(state)


def with_bounds(name: str) -> Known:
    """The optima in accuracy.json come from NGSolve at a high degree on fine meshes."""
    case = OPTIMA[name]
    sources = {"square": lambda x: 10 * x[0] * x[1], "l-shape": 1, "cube": lambda x: 10 * x[0] * x[2], "fichera": 5}
    problem = ocp.Problem(
        ocp.shape(name),
        ocp.Observations(case["points"], case["targets"]),
        source=sources[name],
        regularization=case["regularization"],
        bounds=case["bounds"],
    )
    return Known(problem, np.array(case["state_at_points"]), case["cost"], really=refereed)


def by_series(
    points: list | np.ndarray,
    targets: list | np.ndarray,
    regularization: float,
    diffusion: tuple[float, float] = (1, 1),
    reaction: float = 0,
    upper: float | None = None,
) -> Known:
    products = series.gram(points, diffusion, reaction)
    values, cost = series.unbounded_optimum(products, np.array(targets, float), regularization, upper)
    problem = ocp.Problem(
        ocp.shape("square" if len(points[0]) == 2 else "cube"),
        ocp.Observations(points, targets, upper=None if upper is None else [upper] * len(points)),
        diffusion=diffusion[0] if diffusion[0] == diffusion[1] else lambda x: ufl.conditional(x[1] < 0.5, *diffusion),
        reaction=reaction,
        regularization=regularization,
    )
    return Known(problem, values, cost, really=refereed)


def scattered(seed: int, count: int, regularization: float, dimension: int = 2, **more: object) -> Known:
    random = np.random.default_rng(seed)
    return by_series(
        random.uniform(0.05, 0.95, (count, dimension)), random.uniform(-1, 1, count), regularization, **more
    )


def paper_example(number: int) -> Known:
    problem = replace(ocp.example(number).problem, control_space="variational")
    return Known(problem, problem.observations.targets + 1, really=refereed)


def round_body(dimension: int) -> Known:
    """With the sensor at the centre, whose Green's function is known."""
    from netgen import occ

    body = occ.WorkPlane().Circle(1).Face() if dimension == 2 else occ.Sphere((0, 0, 0), 1)
    with tempfile.TemporaryDirectory() as folder:
        body.WriteBrep(f"{folder}/body.brep")
        mesh = ocp.read_mesh(f"{folder}/body.brep")
    values, cost = series.unbounded_optimum(np.array([[1 / (4 * dimension * math.pi)]]), np.ones(1), 1e-2)

    def really(result: ocp.Result) -> np.ndarray:
        radius = fd.sqrt(fd.inner(*(fd.SpatialCoordinate(result.mesh),) * 2))
        green = -fd.ln(radius) / (2 * math.pi) if dimension == 2 else (1 / radius - 1) / (4 * math.pi)
        # Only the difference from the exact control is integrated, since the rule errs at the pole.
        difference = result.control - (1 - values[0]) / 1e-2 * green
        return values + fd.assemble(green * difference * fd.dx(degree=25 if dimension == 2 else 15))

    return Known(
        ocp.Problem(mesh, ocp.Observations([[0] * dimension], [1]), regularization=1e-2), values, cost, really=really
    )


def nafems_t4() -> Known:
    sides = [ocp.Dirichlet(1, 100), ocp.Robin([2, 3], 750)]
    plate = ocp.polygon([(0, 0), (0.6, 0), (0.6, 1), (0, 1)])
    return Known(
        ocp.Problem(plate, ocp.Observations([(0.6, 0.2)]), diffusion=52, boundary=sides), np.array([18.2537565])
    )


def step_14() -> Known:
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    frame = ocp.polygon(square.tolist(), [(square / 2).tolist()])
    return Known(ocp.Problem(frame, ocp.Observations([(0.75, 0.75)]), source=1), np.array([0.033447228]))


def _plain(mesh: object, points: list, exact: Callable, **data: object) -> Known:
    problem = ocp.Problem(mesh, ocp.Observations(points), boundary=[ocp.Dirichlet("all", exact)], **data)
    return Known(problem, np.array([float(exact(ufl.as_vector(point))) for point in points]))


def beside_a_corner(dimension: int) -> Known:
    """r^(2/3) sin(2θ/3) about the L-shape's corner; in 3D the L-shape is drawn out."""

    def exact(x: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        angle = ufl.atan2(-x[0] - x[1], x[1] - x[0]) + 3 * math.pi / 4
        return (x[0] ** 2 + x[1] ** 2) ** (1 / 3) * ufl.sin(2 * angle / 3)

    if dimension == 2:
        return _plain(ocp.shape("l-shape"), [(-0.002, 0.001), (0.5, 0.3), (-0.9, -0.95)], exact)
    from netgen import occ

    body = occ.Box((-1, -1, 0), (1, 1, 1)) - occ.Box((0, -1, 0), (1, 0, 1))
    return _plain(occ.OCCGeometry(body).GenerateMesh(maxh=0.6), [(-0.05, 0.03, 0.4), (0.5, 0.3, 0.7)], exact)


def quadrants(first: float, third: float) -> Known:
    """The most singular solution at the centre, where κ is 1 in the second and the fourth quadrant."""
    kappas, quarter = (first, 1.0, third), math.pi / 4

    def swept(exponent: float) -> list[tuple[float, float]]:
        """The angular part and its flux at θ = 0, π/4, 3π/4 and π from the diagonal, about which it is even."""
        ends = [(1.0, 0.0)]
        for kappa, angle in zip(kappas, (quarter, 2 * quarter, quarter), strict=True):
            (value, flux), cos, sin = ends[-1], math.cos(exponent * angle), math.sin(exponent * angle)
            ends.append((value * cos + flux * sin / kappa, flux * cos - value * kappa * sin))
        return ends

    exponent = brentq(lambda trial: swept(trial)[-1][1], 1e-3, 0.999, xtol=1e-15)

    def exact(x: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        angle = abs(ufl.atan2(x[1] - x[0], x[0] + x[1] - 1))
        parts = [
            value * ufl.cos(exponent * (angle - start)) + flux / kappa * ufl.sin(exponent * (angle - start))
            for (value, flux), kappa, start in zip(swept(exponent), kappas, (0, quarter, 3 * quarter), strict=False)
        ]
        angular = ufl.conditional(
            ufl.lt(angle, quarter), parts[0], ufl.conditional(ufl.lt(angle, 3 * quarter), *parts[1:])
        )
        return ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) ** (exponent / 2) * angular

    def diffusion(x: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        return ufl.conditional((x[0] - 0.5) * (x[1] - 0.5) < 0, 1, ufl.conditional(x[0] > 0.5, first, third))

    return _plain(ocp.shape("square"), [(0.6, 0.63), (0.3, 0.42), (0.49, 0.52)], exact, diffusion=diffusion)


def moose_point_loads() -> Known:
    problem = ocp.read_problem(EXAMPLES / "moose_point_loads.toml").problem
    rows, sources = problem.observations, [each.point for each in problem.actuators]
    response = series.rectangle_green(rows.points, sources, (1, 1.4), insulated=False) / 5
    amplitudes = np.linalg.lstsq(response, rows.targets - 300)[0]
    values = 300 + response @ amplitudes
    cost = (values - rows.targets) @ (values - rows.targets) / 2
    return Known(problem, values, cost, amplitudes, lambda result: 300 + response @ result.amplitudes)


def moose_constant_source() -> Known:
    problem = ocp.read_problem(EXAMPLES / "moose_constant_source.toml").problem
    y = problem.observations.points[:, 1]

    def state(amplitude: float) -> np.ndarray:
        return 200 - 50 * y + amplitude * y * (2 - y) / 10

    return Known(problem, state(1000), 0.0, np.array([1000.0]), lambda result: state(result.amplitudes[0]))


def dewater() -> Known:
    problem = ocp.read_problem(EXAMPLES / "dewater.toml").problem
    points, wells = problem.observations.points, [each.point for each in problem.actuators]
    response = -series.rectangle_green(points, wells, (2900, 2000), insulated=True) / 50
    undisturbed = 80 - 20 * points[:, 0] / 2900
    rates = linprog(np.ones(7), response, 50 - undisturbed, bounds=(0, 20_000)).x
    return Known(
        problem,
        undisturbed + response @ rates,
        rates.sum(),
        rates,
        lambda result: undisturbed + response @ result.amplitudes,
    )


_PAIR = [(0.3, 0.4), (0.7, 0.55)], [1, -0.5]
CASES: dict[str, tuple[Callable[[], Known], tuple[float, ...]]] = {
    "square": (partial(with_bounds, "square"), (1e-2, 1e-4, 1e-6)),
    "l-shape": (partial(with_bounds, "l-shape"), (1e-2, 1e-4, 1e-6)),
    "cube": (partial(with_bounds, "cube"), (1e-2, 1e-4)),
    "fichera": (partial(with_bounds, "fichera"), (1e-2, 1e-3)),
    "centre": (partial(by_series, [(0.5, 0.5)], [1], 1e-2), (1e-2, 1e-7)),
    "reaction": (partial(by_series, *_PAIR, 1e-3, (2, 2), 10), (1e-2, 1e-6)),
    "strong reaction": (partial(by_series, *_PAIR, 1e-6, (1, 1), 1e4), (1e-2, 1e-5)),
    **{f"λ = 1e-{n}": (partial(scattered, n, 5, 10.0**-n), (1e-2, 1e-6)) for n in (0, 3, 6, 9)},
    "near each other": (partial(by_series, [(0.4, 0.41), (0.401, 0.4105)], [1, 0.9], 1e-7), (1e-2, 1e-5)),
    "near a wall": (partial(by_series, [(0.37, 0.002), (0.6, 0.6)], [0.5, 1], 1e-6), (1e-2, 1e-5)),
    "near a corner": (partial(by_series, [(0.01, 0.007), (0.6, 0.6)], [0.5, 1], 1e-8), (1e-2, 1e-5)),
    "layers 1 : 1000": (
        partial(by_series, [(0.3, 0.2), (0.6, 0.49), (0.5, 0.8)], [1, 0.2, 0.1], 1e-7, (1, 1000)),
        (1e-2, 1e-6),
    ),
    "60 sensors": (partial(scattered, 1, 60, 1e-6), (1e-2, 1e-4)),
    "limits at 12 sensors": (partial(scattered, 2, 12, 1e-5, upper=0.3), (1e-2, 1e-6)),
    "cube, λ = 1e-2": (partial(scattered, 3, 3, 1e-2, 3), (1e-1, 1e-2)),
    "cube, λ = 1e-9": (partial(scattered, 4, 2, 1e-9, 3), (1e-2,)),
    **{f"example {n}": (partial(paper_example, n), (1e-2, 1e-6) if n < 5 else (1e-3,)) for n in (2, 3, 4, 6)},
    "disc": (partial(round_body, 2), (1e-2, 1e-6)),
    "ball": (partial(round_body, 3), (1e-2, 2e-4)),
    "NAFEMS T4": (nafems_t4, (1e-1, 1e-4)),
    "step-14": (step_14, (1e-3, 2.9e-6)),
    "beside a corner": (partial(beside_a_corner, 2), (1e-2, 1e-7)),
    "beside an edge": (partial(beside_a_corner, 3), (1e-2, 3e-4)),
    "inclusion 1000": (partial(quadrants, 1000, 1), (1e-2, 1e-6)),
    "checkerboard 100": (partial(quadrants, 100, 100), (1e-1, 1e-2)),
    "MOOSE point loads": (moose_point_loads, (1e-2, 1e-6)),
    "MOOSE constant source": (moose_constant_source, (1e-6,)),
    "DEWATER": (dewater, (1e-1, 1e-4)),
}
