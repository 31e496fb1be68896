import gc
import re
import weakref
from dataclasses import fields, replace

import firedrake as fd
import numpy as np
import pytest
from netgen import geom2d, occ
from pyop2 import compilation
from support import ROOT, manufactured, norm, random_problem

import pointwise_ocp as ocp
from pointwise_ocp.mesh.domain import make_domain
from pointwise_ocp.model.settings import Options

ONE_POINT = ocp.Observations([(0.5, 0.5)], [1])


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "api.md").read_text()
    for name in ocp.__all__:
        assert getattr(ocp, name) and f"`{name}" in manual
    assert set(Options.__annotations__) == {field.name for field in fields(ocp.Settings)}


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
@pytest.mark.slow
def test_the_documented_programs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        exec(block, names)
    assert names["result"].error_bars.max() <= names["result"].settings.accuracy


def test_results_keep_the_order_of_the_points():
    points = np.array([(0.9, 0.1), (0.25, 0.25), (0.5, 0.375), (0.11, 0.83), (0.25, 0.25)])
    with pytest.warns(ocp.InputWarning, match="point 5 .* repeats observations, point 2"):
        problem = ocp.Problem(fd.UnitSquareMesh(4, 4), ocp.Observations(points, [1, 2, 3, 4, 5]), regularization=0.01)
    for result in ocp.adapt(problem, max_levels=2):
        evaluator = fd.PointEvaluator(result.mesh, points, tolerance=1e-9)
        assert result.state_at_points == pytest.approx(evaluator.evaluate(result.state), abs=1e-13)


def test_repeated_points_are_merged_by_weight():
    mesh = ocp.shape("square")
    with pytest.warns(ocp.InputWarning):
        twice = ocp.solve(ocp.Problem(mesh, ocp.Observations([(0.3, 0.4)] * 2, [1, 5], [3, 1])), max_levels=1)
    once = ocp.solve(ocp.Problem(mesh, ocp.Observations([(0.3, 0.4)], [2], [4])), max_levels=1)
    assert twice.state_at_points == pytest.approx([once.state_at_points[0]] * 2)
    assert twice.cost == pytest.approx(once.cost + (3 * 1**2 + 1 * 3**2) / 2)


@pytest.mark.parametrize(
    ("options", "reason", "is_met"),
    [
        ({"tolerance": 0.1}, "tolerance", lambda row: row["estimator"] <= 0.1),
        ({"max_dofs": 700}, "max_dofs", lambda row: row["ndof"] >= 700),
        ({"max_levels": 2}, "max_levels", lambda row: row["level"] >= 2),
    ],
)
@pytest.mark.parametrize("marking", ["maximum", "predictive"])
def test_the_loop_stops_at_the_first_level_that_meets_a_limit(marking, options, reason, is_met):
    result = ocp.solve(*ocp.example(1), marking=marking, **options)
    assert result.stop_reason == reason
    assert [is_met(row) for row in result.history] == [False] * result.level + [True]


@pytest.mark.parametrize("number", [1, 5])
@pytest.mark.parametrize("max_dofs", [10_000, 30_000])
def test_predictive_marking_lands_near_the_limit(number, max_dofs):
    result = ocp.solve(*ocp.example(number), marking="predictive", max_dofs=max_dofs)
    assert max_dofs <= result.ndof < 1.25 * max_dofs
    assert result.level <= 7


def test_a_problem_solved_exactly_stops_at_once():
    result = ocp.solve(ocp.Problem(ocp.shape("square"), ocp.Observations([(0.5, 0.5)], [0])))
    assert (result.level, result.cost, result.estimator) == (0, 0, 0)


def test_a_mesh_without_free_vertices_is_solved_and_refined():
    problem = ocp.Problem(ocp.shape("square", 1), ONE_POINT)
    assert ocp.solve(problem, max_levels=0).cost == 0.5
    for space in ("constant", "variational"):
        assert ocp.solve(replace(problem, control_space=space), max_dofs=2000).cost == pytest.approx(
            0.5 / 1.0116, rel=1e-3
        )


def test_no_kernel_compiles_after_the_first_level(monkeypatch):
    levels = ocp.adapt(manufactured(2), max_levels=3)
    next(levels)
    loaded, load = [], compilation.load
    monkeypatch.setattr(compilation, "load", lambda *a, **k: loaded.append(a) or load(*a, **k))
    monkeypatch.setattr("pyop2.global_kernel.load", compilation.load, raising=False)
    mesh = list(levels)[-1].mesh
    assert not loaded
    fd.assemble(fd.SpatialCoordinate(mesh)[0] ** 1.234 * fd.dx)
    assert loaded, "the spy must see a kernel that is new"


def test_earlier_levels_are_freed():
    meshes = [weakref.ref(result.mesh.topology) for result in ocp.adapt(manufactured(2), max_levels=3)]
    gc.collect()
    assert sum(mesh() is not None for mesh in meshes[1:-1]) == 0


def test_the_loop_frees_levels_without_pythons_help():
    gc.disable()
    try:
        levels = ocp.adapt(*ocp.example(1), max_levels=11)
        meshes = [weakref.ref(result.mesh.topology) for result in levels]
    finally:
        gc.enable()
    assert sum(mesh() is not None for mesh in meshes[1:9]) == 0


def test_the_variational_control_is_the_projection_everywhere():
    upper = lambda x: 3 + fd.sin(9 * x[0])  # noqa: E731
    result = ocp.solve(random_problem(1, 4, 1e-4, (-2, upper), control_space="variational"), max_dofs=2000)
    points = np.random.default_rng(0).uniform(0, 1, (400, 2))
    adjoint = fd.PointEvaluator(result.mesh, points, tolerance=1e-9).evaluate(result.adjoint)
    expected = np.clip(-adjoint / 1e-4, -2, 3 + np.sin(9 * points[:, 0]))
    assert (expected == -2).any() and (expected > 2).any()
    assert result.control_at(points) == pytest.approx(expected, abs=1e-9)
    assert float(result.control(tuple(points[0]))) == pytest.approx(expected[0])
    assert result.ndof == 2 * (
        result.state.function_space().dim() - len(fd.DirichletBC(result.state.function_space(), 0, "on_boundary").nodes)
    )
    with pytest.raises(ocp.InputError, match="outside"):
        result.control_at([(2, 2)])


def test_the_constant_control_comes_with_its_far_more_accurate_projection():
    result = ocp.solve(*ocp.example(2), max_dofs=1e4)
    x = fd.SpatialCoordinate(result.mesh)
    exact = fd.min_value(-0.2, fd.max_value(-0.4, fd.ln((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) / (4 * fd.pi)))
    errors = [norm(control - exact, result.mesh) for control in (result.control, result.projected_control)]
    assert errors == pytest.approx([result.history[-1][key] for key in ("error_control", "error_projected")], rel=0.02)
    assert errors[1] < errors[0] / 8


def spline_disc():
    geometry = geom2d.SplineGeometry()
    geometry.AddCircle((0, 0), 1, bc="rim")
    return geometry.GenerateMesh(maxh=0.7)


def occ_disc():
    face = occ.WorkPlane().Circle(1).Face()
    face.edges.name = "rim"
    return occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=0.7)


@pytest.mark.parametrize("make", [occ_disc, spline_disc, lambda: fd.Mesh(occ_disc())])
def test_netgen_meshes_keep_their_true_boundary(make):
    problem = ocp.Problem(make(), ocp.Observations([(0, 0)], [1]), boundary=[ocp.Dirichlet("rim")])
    mesh = ocp.solve(problem, marking="uniform", max_levels=6).mesh
    assert fd.assemble(1 * fd.dx(mesh)) == pytest.approx(np.pi, rel=3e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"mesh": fd.PeriodicUnitSquareMesh(3, 3)}, "periodic"),
        (lambda: {"mesh": "plate.msh"}, "read_mesh"),
        (lambda: {"source": fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "P", 1))}, "cannot follow the mesh"),
        (lambda: {"source": lambda x: x}, "must be a scalar"),
        (lambda: {"source": lambda x: np.sin(x[5])}, "UFL function of x"),
        (lambda: {"bounds": 3}, "pair"),
        (lambda: {"observations": ocp.Observations([(1.001, 0.5)], [1])}, "outside the domain"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.Problem(**{"mesh": ocp.shape("square"), "observations": ONE_POINT, **arguments()})


def test_data_may_be_plain_ufl_with_constants():
    mesh = fd.UnitSquareMesh(4, 4)
    plain = ocp.Problem(
        mesh, ONE_POINT, source=fd.Constant(3) * fd.SpatialCoordinate(mesh)[0], diffusion=fd.Constant(2)
    )
    function = ocp.Problem(mesh, ONE_POINT, source=lambda x: 3 * x[0], diffusion=2, bounds=(-np.inf, np.inf))
    assert ocp.solve(plain, max_levels=1).cost == pytest.approx(ocp.solve(function, max_levels=1).cost, rel=1e-12)


def test_a_point_may_lie_on_an_insulated_side():
    problem = ocp.Problem(
        ocp.shape("square"), ocp.Observations([(1, 0.3)], [0], [0]), source=2, boundary=[ocp.Dirichlet("left")]
    )
    assert ocp.solve(problem, max_dofs=3000).state_at_points == pytest.approx([1], rel=1e-3)


def test_a_spot_that_the_first_mesh_misses_is_pointed_out():
    def spot(x):
        return fd.conditional(abs(x[0] - 0.113) + abs(x[1] - 0.087) < 0.001, 1, 0)

    with pytest.warns(ocp.InputWarning, match="equation.source is 0 wherever"):
        ocp.Problem(ocp.shape("square"), ONE_POINT, source=spot)


def test_a_mesh_in_pieces_is_pointed_out():
    corners = np.array([(0, 0), (2, 0), (0, 2), (3, 0), (5, 0), (3, 2)])
    with pytest.warns(ocp.InputWarning, match="2 pieces"):
        ocp.Problem(make_domain(corners, np.arange(6).reshape(2, 3)), ONE_POINT)


def test_control_at_refuses_points_of_another_dimension():
    with pytest.raises(ocp.InputError, match="2 coordinates"):
        ocp.solve(*ocp.example(1), max_levels=0).control_at([(0.1, 0.2, 0.3), (0.4, 0.5, 0.6)])


def test_many_points_on_an_axis_after_kernels_have_been_loaded():
    ocp.solve(*ocp.example(1), max_levels=0)
    points = [*((0, y) for y in np.linspace(0.1, 0.3, 30)), (0.9, 0.2)]
    rows = ocp.Observations(points, [0] * 31)
    problem = ocp.Problem(ocp.shape("square"), rows, boundary=[ocp.Dirichlet("right", 3)], bounds=(0, 0))
    assert ocp.solve(problem, max_levels=0).state_at_points == pytest.approx(np.full(31, 3))
