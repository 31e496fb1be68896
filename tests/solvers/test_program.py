import pickle
from dataclasses import replace

import exact_programs
import numpy as np
import pytest
import quadprog
from scipy.optimize import linprog, lsq_linear

from pointwise_ocp.errors import ConvergenceError
from pointwise_ocp.solvers import program as module
from pointwise_ocp.solvers.program import Infeasible, Program, Unbounded, solve_program

INF = np.inf


def program(response, **given):
    response = np.array(response, float)
    rows, count = response.shape
    hessian = np.array(given.pop("hessian", np.zeros((count, count))), float)
    of_rows = {"offset": 0, "weights": "targets" in given, "targets": 0, "lower": -INF, "upper": INF}
    of_amplitudes = {"gradient": 0, "least": -INF, "most": INF}
    return Program(
        response,
        hessian=hessian,
        regularization=given.get("regularization", 0.0),
        prices=np.zeros(count) + given.get("prices", 0),
        **{key: np.zeros(rows) + given.get(key, absent) for key, absent in of_rows.items()},
        **{key: np.zeros(count) + given.get(key, absent) for key, absent in of_amplitudes.items()},
    )


def cost(p, q):
    return p.weights @ (p.offset + p.response @ q - p.targets) ** 2 / 2 + q @ p.hessian @ q / 2 + p.gradient @ q


def inequalities(p):
    """A and b of A q ≤ b."""
    identity = np.eye(len(p.least))
    limits = np.r_[p.upper - p.offset, p.offset - p.lower, p.most, -p.least]
    return np.vstack([p.response, -p.response, identity, -identity])[limits < INF], limits[limits < INF]


def assert_optimal(p, optimum, tolerance=1e-10):
    q, of_rows, of_bounds = optimum.amplitudes, optimum.multipliers, optimum.bound_multipliers
    v, size = p.offset + p.response @ q, np.abs(p.offset) + np.abs(p.response) @ np.abs(q)
    slack = tolerance * (size + size.max(initial=0))
    assert (
        (p.least <= q).all() and (q <= p.most).all() and (p.lower - slack <= v).all() and (v <= p.upper + slack).all()
    )
    assert (q == p.most)[of_bounds > 0].all() and (q == p.least)[of_bounds < 0].all()
    assert (v >= p.upper - slack)[of_rows > 0].all() and (v <= p.lower + slack)[of_rows < 0].all()
    # Weight × misfit is mostly rounding if the weight is large, so the forces are the optimum's, once they fit that.
    misfits = optimum.strengths - of_rows
    assert (np.abs(misfits - p.weights * (v - p.targets)) <= p.weights * (slack + tolerance * np.abs(p.targets))).all()
    gradient = optimum.strengths @ p.response + p.hessian @ q + p.gradient + p.regularization * q + p.prices + of_bounds
    terms = np.abs(optimum.strengths) @ np.abs(p.response) + np.abs(p.hessian) @ np.abs(q) + np.abs(p.gradient)
    assert (np.abs(gradient) <= tolerance * (terms + p.regularization * np.abs(q) + np.abs(p.prices))).all()


def random_program(seed, is_linear=False):
    rng = np.random.default_rng(seed)
    rows, count = rng.integers(1, 25), rng.integers(1, 10)
    response, offset, inside = rng.normal(size=(rows, count)), rng.normal(size=rows), rng.normal(size=count)
    root = rng.normal(size=(count + 1, count)) * (not is_linear)

    def margins(length):
        return np.where(rng.random(length) < 0.5, rng.random(length), INF)

    return program(
        response,
        offset=offset,
        weights=rng.random(rows) * (rng.random(rows) < 0.7) * (not is_linear),
        targets=3 * rng.normal(size=rows),
        lower=offset + response @ inside - margins(rows),
        upper=offset + response @ inside + margins(rows),
        hessian=root.T @ root * 10 ** rng.uniform(-4, 0),
        gradient=rng.normal(size=count),
        least=inside - margins(count),
        most=inside + margins(count),
    )


def heaters(seed, count, rows, width):
    """Responses like those of heaters at a depth `width` below the sensors: the deeper, the more alike."""
    rng = np.random.default_rng(seed)
    distances = ((rng.random((rows, 1, 2)) - rng.random((count, 2))) ** 2).sum(axis=2)
    return 1 - np.log(distances + width**2), rng


@pytest.mark.parametrize("with_library", [True, False])
def test_quadratic_programs_agree_with_quadprog(with_library, monkeypatch):
    if not with_library:
        monkeypatch.setattr(module, "library_answer", lambda problem: None)
    for seed in range(80):
        p = random_program(seed)
        matrix, limits = inequalities(p)
        hessian = p.hessian + p.response.T @ (p.weights[:, None] * p.response)
        pull = p.weights * (p.targets - p.offset) @ p.response - p.gradient
        expected = quadprog.solve_qp(hessian, pull, *((-matrix.T, -limits) if len(limits) else ()))[0]
        optimum = solve_program(p)
        assert optimum.amplitudes == pytest.approx(expected, rel=1e-8, abs=1e-9) and not optimum.undetermined
        assert_optimal(p, optimum)


@pytest.mark.parametrize("with_library", [True, False])
def test_linear_programs_agree_with_an_interior_point_method(with_library, monkeypatch):
    if not with_library:
        monkeypatch.setattr(module, "library_answer", lambda problem: None)
    endless = 0
    for seed in range(80):
        p = random_program(seed, is_linear=True)
        matrix, limits = inequalities(p)
        expected = linprog(p.gradient, matrix, limits, bounds=(-1e7, 1e7), method="highs-ipm")
        if np.abs(expected.x).max() > 1e6:
            with pytest.raises(Unbounded) as failure:
                solve_program(p)
            ray, endless = failure.value.direction, endless + 1
            assert p.gradient @ ray < 0 and (matrix @ ray < 1e-8).all()
        else:
            optimum = solve_program(p)
            assert optimum.amplitudes == pytest.approx(expected.x, abs=1e-7) and not optimum.undetermined
            assert_optimal(p, optimum)
    assert 0 < endless < 40


@pytest.mark.parametrize("is_linear", [False, True])
def test_units_change_nothing(is_linear):
    for seed in range(40):
        p, rng = random_program(seed, is_linear), np.random.default_rng(seed)
        p = replace(p, least=p.least.clip(min=-9), most=p.most.clip(max=9))
        q, v, money = (10 ** rng.uniform(-8, 8, size) for size in (len(p.least), len(p.offset), None))
        converted = Program(
            v[:, None] * p.response / q,
            v * p.offset,
            money * p.weights / v**2,
            *(v * row for row in (p.targets, p.lower, p.upper)),
            money * p.hessian / np.outer(q, q),
            money * p.gradient / q,
            q * p.least,
            q * p.most,
        )
        expected, found = solve_program(p), solve_program(converted)
        assert found.amplitudes / q == pytest.approx(expected.amplitudes, rel=1e-8, abs=1e-9)
        assert found.multipliers * v / money == pytest.approx(expected.multipliers, rel=1e-7, abs=1e-8)


def test_amplitudes_are_recovered_where_normal_equations_have_no_digit_left():
    response, rng = heaters(0, 60, 300, 0.7)
    assert 1e8 < np.linalg.cond(response) < 1e11
    powers = rng.uniform(0, 1, 60).clip(0.2, 0.8)
    optimum = solve_program(program(response, targets=response @ powers, least=0.2, most=0.8))
    assert optimum.amplitudes == pytest.approx(powers, abs=1e-5) and not optimum.undetermined


@pytest.mark.parametrize("width", [0.02, 0.3, 1.5])
def test_alike_heaters_cost_no_more_than_by_bvls(width):
    response, rng = heaters(1, 60, 300, width)
    p = program(response, targets=response @ rng.uniform(-0.5, 1.5, 60), least=0, most=1)
    optimum = solve_program(p)
    assert_optimal(p, optimum)
    peer = lsq_linear(response, p.targets, (0, 1), "bvls", tol=1e-15, max_iter=2000).x
    assert cost(p, optimum.amplitudes) <= cost(p, peer) * (1 + 1e-6) + 1e-18


@pytest.mark.parametrize("is_linear", [False, True])
def test_200_amplitudes_with_2000_bounded_rows(is_linear):
    response, rng = heaters(2, 200, 2000, 0.02)
    wanted = response @ rng.uniform(-0.5, 1.5, 200)
    aim = {"gradient": -1} if is_linear else {"targets": wanted}
    p = program(response, upper=np.quantile(wanted, 0.7), least=0, most=1, **aim)
    optimum = solve_program(p)
    assert_optimal(p, optimum)
    assert np.count_nonzero(optimum.multipliers) > 5


@pytest.mark.parametrize(
    ("p", "amplitudes", "undetermined"),
    [
        (program([[1, 1, 0], [0, 0, 1]], targets=[2, 5]), [1, 1, 5], (0, 1)),
        (program([[1, 1000]], targets=1e6 + 1), [1, 1000], (0, 1)),
        (program([[1, 1]], targets=2, most=[0.5, INF]), [0.5, 1.5], (0, 1)),
        (program([[1, 1]], targets=2, most=1), [1, 1], ()),
        (program([[1, 1]], targets=0, least=0), [0, 0], ()),
        (program([[1, 1]], targets=-1, least=0), [0, 0], ()),
        (program([[1, -1]], targets=0, least=0), [0, 0], (0, 1)),
        (program([[1, 1]], targets=3, least=0, gradient=[1, 2]), [2, 0], ()),
        (program([[1, 1]], targets=3, gradient=1), [1, 1], (0, 1)),
        (program([[1, 1]], lower=4, least=0, gradient=1), [2, 2], (0, 1)),
        (program([[1, 1], [1, 1], [2, 2]], lower=[4, 4, 8], upper=[4, 4, 8]), [2, 2], (0, 1)),
        (program([[1, 0]], targets=1, least=[0, 3]), [1, 3], (1,)),
        (program([[1, 0]], targets=1, least=[0, 3], most=[9, 3]), [1, 3], ()),
        (program(np.empty((0, 2)), hessian=[[1, 1], [1, 1]], gradient=[-2, -2 - 1e-15]), [1, 1], (0, 1)),
        (program(np.empty((0, 2))), [0, 0], (0, 1)),
    ],
)
def test_of_several_optima_the_least_is_taken(p, amplitudes, undetermined):
    optimum = solve_program(p)
    assert optimum.amplitudes == pytest.approx(amplitudes, abs=1e-12 * max(1, *amplitudes))
    assert optimum.undetermined == undetermined


def test_fewer_sensors_than_amplitudes_give_the_least_norm():
    for seed in range(20):
        response, rng = heaters(seed, 12, 4, 0.1)
        targets = response @ rng.random(12) ** 4
        constraints = np.vstack([response, np.eye(12)]).T, np.r_[targets, np.zeros(12)]
        expected = quadprog.solve_qp(np.eye(12), np.zeros(12), *constraints, 4)[0]
        optimum = solve_program(program(response, targets=targets, least=0))
        assert optimum.amplitudes == pytest.approx(expected, abs=1e-9) and optimum.undetermined


def test_infeasible_bounds_come_with_a_proof():
    p = program([[1, 2], [5, 5], [1, 1]], lower=[8, -INF, -INF], upper=[INF, 99, 3], least=0, targets=0)
    with pytest.raises(Infeasible) as failure:
        solve_program(p)
    proof = pickle.loads(pickle.dumps(failure.value))
    assert proof.multipliers == pytest.approx([-1 / 3, 0, 2 / 3]) and proof.violation == pytest.approx(2 / 3)
    assert proof.bound_multipliers == pytest.approx([-1 / 3, 0])


@pytest.mark.parametrize("aim", [{"targets": 0}, {"gradient": 1}])
def test_the_edge_of_feasibility(aim):
    assert solve_program(program([[0.1, 0.2]], lower=0.1 + 0.2, most=1, **aim)).amplitudes == pytest.approx([1, 1])
    with pytest.raises(Infeasible):
        solve_program(program([[0.1, 0.2]], lower=0.3 + 1e-9, most=1, **aim))
    with pytest.raises(Infeasible):
        solve_program(program([[0, 0]], lower=1, **aim))


def test_a_price_that_the_sensors_cannot_stop_has_no_minimum():
    with pytest.raises(Unbounded) as failure:
        solve_program(program([[1, 2, 0], [0, 0, 1]], targets=1, gradient=[1, 1, 0]))
    assert pickle.loads(pickle.dumps(failure.value)).direction == pytest.approx([-1, 0.5, 0])


def test_a_wrong_answer_does_not_pass(monkeypatch):
    exact = module.minimise
    monkeypatch.setattr(module, "minimise", lambda *given: (best := exact(*given))._replace(x=best.x * (1 + 1e-6)))
    with pytest.raises(ConvergenceError, match="fail the test"):
        solve_program(random_program(3))


@pytest.mark.parametrize("light", [{"prices": [1e-9, 2e-9]}, {"regularization": 1e-12}])
def test_an_answer_that_only_a_light_force_speaks_against_does_not_pass(light, monkeypatch):
    p, exact = program([[1, 1]], targets=600, weights=1e12, least=0, **light), module.ties
    optimum = solve_program(p)
    assert_optimal(p, optimum)
    with pytest.raises(AssertionError):
        assert_optimal(p, replace(optimum, amplitudes=np.array([200.0, 400.0]), bound_multipliers=np.zeros(2)))
    monkeypatch.setattr(module, "ties", lambda best: exact(best)._replace(least=np.array([200.0, 400.0])))
    with pytest.raises(ConvergenceError, match="fail the test of stationarity"):
        solve_program(p)


@pytest.mark.parametrize("with_library", [True, False])
def test_seeded_programs_agree_with_rational_arithmetic(with_library, monkeypatch):
    if not with_library:
        monkeypatch.setattr(module, "library_answer", lambda problem: None)
    outcomes = {seed: exact_programs.outcome(seed) for seed in [*range(100), 789, 2134, 12565]}
    assert {seed: each for seed, each in outcomes.items() if not each.is_right} == {}
    assert {each.exact for each in outcomes.values()} == {"unique", "not unique", "infeasible", "unbounded"}
    assert max(each.bar for each in outcomes.values()) < 1e-8


def twins_with_a_field(pull):
    """Both warm a field alike. The gradient favours the second by `pull`, as a price would."""
    return program(np.empty((0, 2)), hessian=[[1, 1], [1, 1]], gradient=[-2, -2 - pull], least=0)


def test_a_pull_that_a_hessian_s_rounding_cannot_explain_decides():
    optimum = solve_program(twins_with_a_field(1e-4))
    assert optimum.amplitudes == pytest.approx([0, 2.0001], abs=1e-12) and not optimum.undetermined


def test_a_pull_that_it_can_explain_is_a_tie():
    optimum = solve_program(replace(twins_with_a_field(1e-8), least=np.full(2, -INF)))
    assert optimum.amplitudes == pytest.approx([1, 1]) and optimum.undetermined == (0, 1)


def test_a_price_decides_however_small_it_is_beside_a_field_target():
    optimum = solve_program(replace(twins_with_a_field(1e-15), prices=np.array([1e-20, 2e-20])))
    assert optimum.amplitudes == pytest.approx([2, 0], abs=1e-12) and not optimum.undetermined


def test_a_curvature_far_above_a_hessian_s_rounding_counts():
    hessian = np.array([[1, 1], [1, 1 + 2.0**-36]])
    optimum = solve_program(program(np.empty((0, 2)), hessian=hessian, gradient=-hessian @ [3, -1]))
    assert (np.abs(optimum.amplitudes - [3, -1]) <= optimum.errors).all() and optimum.errors.max() < 0.01


def test_an_amplitude_that_acts_on_nothing_follows_its_price():
    idle = program([[1, 0]], targets=1e9, gradient=[0, -1e-20], most=[INF, 7])
    assert solve_program(idle).amplitudes == pytest.approx([1e9, 7])
    with pytest.raises(Unbounded):
        solve_program(replace(idle, most=np.full(2, INF)))
