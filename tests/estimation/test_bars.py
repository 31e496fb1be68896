"""Error bars against answers that are known without the package."""

import math
from dataclasses import replace

import firedrake as fd
import known_cases
import numpy as np
import pytest
import series
from bar_coverage import measured
from support import manufactured

import pointwise_ocp as ocp


def test_the_series_give_the_published_values():
    assert series.gram([(0.5, 0.5)])[0, 0] == pytest.approx(0.01160084, abs=5e-9)
    assert known_cases.CASES["reaction"][0]().cost == pytest.approx(0.3223475, abs=1e-7)  # one unit of its last digit
    assert known_cases.moose_point_loads().amplitudes == pytest.approx([-860.03129, 74.10253, 510.77110], abs=2e-5)
    assert known_cases.dewater().cost == pytest.approx(2853.9647, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "accuracy"),
    [
        ("square", 1e-2),
        ("l-shape", 1e-4),
        ("λ = 1e-9", 1e-2),
        ("near each other", 1e-2),
        ("near a wall", 1e-2),
        ("strong reaction", 1e-1),
        ("disc", 1e-6),
        ("NAFEMS T4", 1e-4),
        ("beside a corner", 1e-2),
        ("checkerboard 100", 1e-2),
        pytest.param("layers 1 : 1000", 1e-4, marks=pytest.mark.slow),
        pytest.param("limits at 12 sensors", 1e-2, marks=pytest.mark.slow),
        pytest.param("60 sensors", 1e-1, marks=pytest.mark.slow),
        pytest.param("example 4", 1e-4, marks=pytest.mark.slow),
        pytest.param("fichera", 1e-2, marks=pytest.mark.slow),
        pytest.param("beside an edge", 1e-2, marks=pytest.mark.slow),
    ],
)
def test_the_bars_cover_both_errors_without_much_to_spare(name, accuracy):
    run = measured(name, known_cases.CASES[name][0](), accuracy)
    assert run.stop_reason == "accuracy" and run.covered == run.values
    assert run.largest_error <= run.largest_bar <= min(accuracy, 30 * run.largest_error)


def test_step_14_needs_few_unknowns():
    known = known_cases.step_14()
    result = ocp.solve(known.problem, accuracy=2.9e-6)
    assert abs(result.state_at_points - known.values) <= result.error_bars and result.ndof < 5000


@pytest.mark.parametrize("degree", [1, 2, 3, pytest.param(6, marks=pytest.mark.slow)])
def test_the_error_falls_at_twice_the_degree(degree):
    known = known_cases.CASES["centre"][0]()
    levels = [
        (level.ndof, abs(level.cost - known.cost), level.cost_error_bar)
        for level in ocp.adapt(replace(known.problem, control_space="variational"), degree=degree, max_dofs=10_000)
    ]
    ndof, errors, bars = np.array(levels[-3:]).T
    assert (errors <= bars).all() and np.polyfit(np.log(ndof), np.log(errors), 1)[0] < -0.8 * min(degree, 4)


def test_a_named_constant_control_stays_and_its_own_error_is_counted():
    known = known_cases.CASES["centre"][0]()
    result = ocp.solve(replace(known.problem, control_space="constant"), accuracy=1e-3)
    assert result.control.ufl_element().degree() == 0
    assert 1e-4 < abs(result.state_at_points - known.values) <= result.error_bars <= 1e-3


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_regions_every_condition_and_an_active_limit(dimension):
    accuracy = 1e-5 if dimension == 2 else 1e-3
    free = ocp.solve(manufactured(dimension, "variational"), accuracy=accuracy)
    assert free.history[-1]["error"] <= free.error_bars[0] <= accuracy
    held = ocp.solve(manufactured(dimension, "variational", bounded=True), accuracy=accuracy)
    assert held.multipliers == pytest.approx([0.6], abs=0.01 if dimension == 2 else 0.1)


def test_a_run_that_ends_at_another_limit_says_so(command):
    _, output, _ = command("example", 1, "--accuracy", 1e-11, "--max-dofs", 1000, "--no-plots", "--out", "out")
    assert f"NOT met: the bars are {ocp.load('out').summary['error_bar']:.1e}" in output and "max_dofs" in output


def test_without_accuracy_or_degree_there_are_no_bars():
    result = ocp.solve(*ocp.example(1), max_levels=1)
    assert result.error_bars is None and "error_bar" not in result.history[-1]


def test_a_plain_simulation_reads_its_points_and_closes_its_balance():
    sides = [ocp.Dirichlet("left", 3), ocp.Neumann("right", 2)]
    problem = ocp.Problem(ocp.shape("square"), ocp.Observations([(0.3, 0.4), (0, 0.5)]), source=4, boundary=sides)
    result = ocp.solve(problem)
    assert result.state_at_points == pytest.approx([3 + 6 * 0.3 - 2 * 0.3**2, 3], abs=1e-11)
    assert result.state_at([(1, 1)]) == pytest.approx(7, abs=1e-11) and result.control_at([(1, 1)]) == 0
    assert result.heat_balance["sides"] == pytest.approx({"left": -6, "right": 2, "top": 0, "bottom": 0}, abs=1e-10)


def test_the_indicators_are_dg0_functions_whose_squares_add_up_to_the_bar():
    result = ocp.solve(known_cases.with_bounds("square").problem, degree=2, max_levels=2)
    parts = [getattr(result.indicators, name).dat.data_ro for name in ("total", "oscillation")]
    assert (parts[0] ** 2 - parts[1]).sum() + parts[1].max() == pytest.approx(result.history[-1]["worst_bar"])
    assert result.indicators.total.ufl_element().degree() == 0 and result.state.ufl_element().degree() == 2


@pytest.mark.slow
def test_a_marking_function_steers_the_mesh():
    def near_the_left(level):
        x = fd.SpatialCoordinate(level.mesh)
        return fd.Function(level.indicators.total.function_space()).interpolate(fd.conditional(x[0] < 0.2, 1, 0))

    for options in ({}, {"degree": 2}):
        result = ocp.solve(*ocp.example(2), marking=near_the_left, max_levels=4, **options)
        x = result.mesh.coordinates.dat.data_ro[:, 0]
        assert np.count_nonzero(x < 0.25) > 3 * np.count_nonzero(x > 0.75)
    with pytest.raises(ocp.InputError, match="True or False for each cell"):
        ocp.solve(*ocp.example(2), marking=lambda level: level.indicators.total, max_levels=1)


def _between_walls(points, **data):
    sides = [ocp.Dirichlet("left"), ocp.Dirichlet("right", 1)]
    return ocp.Problem(ocp.shape("square"), ocp.Observations(points), boundary=sides, **data)


def test_a_jump_of_the_diffusion_inside_cells_is_covered():
    problem = _between_walls([(0.3, 0.4)], diffusion=lambda x: fd.conditional(x[0] < 0.37, 1, 100))
    result = ocp.solve(problem, accuracy=0.05)
    assert abs(result.state_at_points - 0.3 / (0.37 + 0.63 / 100)) <= result.error_bars <= 0.05


def test_a_spot_between_the_quadrature_points_is_found():
    def source(x):
        return x[0] + fd.exp(-((x[0] - 0.41) ** 2 + (x[1] - 0.57) ** 2) / 0.002**2) / (0.002**2 * math.pi)

    problem = _between_walls([(0.9, 0.1)], source=source, targets=[ocp.Target("flux", side="left")])
    result = ocp.solve(problem, accuracy=1e-3)
    assert abs(result.target_values + 1 + 1 / 6 + 0.59) <= result.target_error_bars <= 1e-3


def test_a_flux_that_is_infinite_gets_a_warning():
    sides, lid = [ocp.Dirichlet("left"), ocp.Dirichlet("top", 1)], ocp.Target("flux", name="lid", side="top")
    with pytest.warns(ocp.InputWarning, match=r"'lid': the true flux is infinite.* \(0, 1\)"):
        ocp.solve(ocp.Problem(ocp.shape("square"), boundary=sides, targets=[lid]), max_levels=0)


def test_the_indicators_of_the_state_are_in_the_whole_energy():
    sides = [ocp.Dirichlet("left"), ocp.Robin("right", 50, lambda x: fd.sin(5 * x[1]))]
    problem = ocp.Problem(ocp.shape("square"), diffusion=2, reaction=3, boundary=sides)
    coarse, fine = (ocp.solve(problem, degree=degree, max_levels=0, quadrature_degree=12) for degree in (1, 2))
    gap = fine.state - fd.Function(fine.state.function_space()).interpolate(coarse.state)
    inside = fd.assemble((2 * fd.grad(gap) ** 2 + 3 * gap**2) * fd.dx(degree=2))
    on_the_side = fd.assemble(50 * gap**2 * fd.ds(fine.side_tags["right"]))
    assert on_the_side > inside / 10
    assert (coarse.indicators.state.dat.data_ro**2).sum() == pytest.approx(inside + on_the_side, rel=1e-7)
