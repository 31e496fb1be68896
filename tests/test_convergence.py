"""Rates and effectivities against exact solutions."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from support import MULTIPLIER, manufactured, quartered_mesh, slope

import pointwise_ocp as ocp


@pytest.mark.parametrize("number", range(1, 8))
def test_examples_reach_their_slopes(number):
    # Examples 2, 6 and 7 settle late, so they get the full size.
    history = ocp.solve(*ocp.example(number), max_dofs=1e5 if number in (2, 6, 7) else 2e4).history
    assert slope(history, "estimator" if number in (1, 5) else "error") <= (-0.42 if number < 5 else -0.25)


def test_uniform_refinement_is_held_back_by_the_dirac_sources():
    history = ocp.solve(*ocp.example(1), marking="uniform", max_dofs=3e4).history
    assert slope(history, "estimator") == pytest.approx(-3 / 8, abs=0.02)
    assert history[-1]["cost"] == pytest.approx(0.994634, abs=2e-5)


@pytest.mark.parametrize("marking", ["bulk", "average", "predictive"])
@pytest.mark.slow
def test_other_markings_are_as_accurate_as_the_papers(marking):
    def accuracy(**options):
        last = ocp.solve(*ocp.example(1), max_dofs=1e4, **options)
        return last.estimator * last.ndof**0.5

    assert accuracy(marking=marking) < (1.5 if marking == "average" else 1.1) * accuracy()


@pytest.mark.parametrize(("number", "alpha"), [(2, 0.5), (3, 1.5), (4, 1.5), (6, 1.99), (7, 1.99)])
@pytest.mark.slow
def test_raising_the_quadrature_moves_the_error_by_under_one_percent(number, alpha):
    case = ocp.example(number)
    domain = replace(
        case.problem.model.domain,
        mesh=ocp.solve(*case, alpha=alpha, max_dofs=3000).discrete.grid.owned,
    )
    problem = replace(case.problem, mesh=domain)
    usual, raised = (ocp.solve(problem, alpha=alpha, max_levels=0, quadrature_degree=d).history[0] for d in (5, 12))
    for key in ("error", "error_adjoint"):
        assert usual[key] == pytest.approx(raised[key], rel=0.01)


@pytest.mark.parametrize("number", [2, 3, 4])
@pytest.mark.slow
def test_variational_control_is_of_second_order(number):
    problem, settings = ocp.example(number)
    history = ocp.solve(replace(problem, control_space="variational"), settings, max_dofs=5e4).history
    assert slope(history, "error_control") <= -0.85
    assert history[-1]["estimator_control"] == 0
    assert number != 2 or history[-1]["error_control"] < 5e-5


@pytest.mark.parametrize(
    ("dimension", "space", "bounded"),
    [
        (2, "constant", False),
        (2, "variational", True),
        (2, "constant", True),
        (3, "constant", False),
        (3, "variational", True),
    ],
)
@pytest.mark.slow
def test_general_operator_converges_optimally(dimension, space, bounded):
    max_dofs = 4e4 * (dimension - 1) if space == "constant" else 2e4
    result = ocp.solve(manufactured(dimension, space, bounded), max_dofs=max_dofs)
    assert slope(result.history, "error", span=50) <= (-0.46 if dimension == 2 else -0.28)
    effectivities = [row["effectivity"] for row in result.history if 20 * row["ndof"] >= result.ndof]
    assert max(effectivities) < 1.35 * min(effectivities)
    if bounded:
        assert result.multipliers == pytest.approx([MULTIPLIER], rel=0.02 if dimension == 2 else 0.03)
        assert result.state_at_points == pytest.approx(result.problem.observations.upper, abs=1e-9)


def heated_plate(length, conductivity, offset, span):
    """The same plate in units in which it is `length` wide and its temperature is offset + span · ŷ."""
    power = conductivity * span / length**2
    points = length * np.array([(0.3, 0.3), (0.7, 0.6), (0.4, 0.8)])
    problem = ocp.Problem(
        quartered_mesh(2, size=length),
        ocp.Observations(points, offset + span * np.array([1.0, 0.4, 0.7])),
        diffusion={1: conductivity, 2: 4 * conductivity, 3: conductivity, 4: 4 * conductivity},
        source=lambda x: power * fd.sin(3 * x[0] / length),
        boundary=[ocp.Dirichlet(1, offset), ocp.Robin([2, 4], 5 * conductivity / length, offset)],
        regularization=1e-4 * length**2 / conductivity**2,
        bounds=(0, 30 * power),
    )
    return ocp.solve(problem, max_dofs=2e4), power


@pytest.mark.parametrize(("length", "conductivity"), [(0.2, 50), (200, 0.05)], ids=["metres", "millimetres"])
def test_real_units_give_the_scaled_twins_answer(length, conductivity):
    (twin, _), (real, power) = heated_plate(1, 1, 0, 1), heated_plate(length, conductivity, 300, 40)
    assert (real.state_at_points - 300) / 40 == pytest.approx(twin.state_at_points, rel=1e-4)
    assert real.cost / 40**2 == pytest.approx(twin.cost, rel=1e-3)
    assert real.control.dat.data_ro.max() / power == pytest.approx(twin.control.dat.data_ro.max(), rel=1e-2)
    for key in ("estimator_state", "estimator_adjoint", "estimator_control"):
        assert real.history[0][key] / 40 == pytest.approx(twin.history[0][key], rel=1e-6)
        assert real.history[-1][key] < real.history[0][key] / 6
