"""The sparse program against quadprog, and what it says when there is no one answer."""

from dataclasses import replace

import numpy as np
import pytest
import quadprog
from scipy.sparse import csr_array, eye_array

from pointwise_ocp import ConvergenceError, InfeasibleError
from pointwise_ocp.solvers.sparse_program import SparseProgram, Unbounded


def random_program(seed, count=30):
    random = np.random.default_rng(seed)
    rows = np.vstack([np.diff(np.eye(count), axis=0), random.normal(size=(3, count)) / 3])
    upper = np.r_[np.full(count, 0.5), np.full(count - 1, 0.25), 0.2, 0.2, np.inf]
    fits, links = csr_array(random.normal(size=(40, count)) / 6), csr_array(random.normal(size=(2, count)))
    wanted, prices = random.normal(size=40), random.normal(size=count) / 5
    return SparseProgram(fits, wanted, 1e-3 * eye_array(count).tocsr(), prices, links, csr_array(rows), -upper, upper)


def exact(program):
    bounded, is_finite = program.bounded.toarray(), np.isfinite(program.upper)
    rows = np.vstack([program.links.toarray(), bounded[is_finite], -bounded[is_finite]])
    levels = np.r_[0, 0, program.lower[is_finite], -program.upper[is_finite]]
    hessian = (program.fits.T @ program.fits + program.curvature).toarray()
    return quadprog.solve_qp(hessian, program.fits.T @ program.wanted - program.prices, rows.T, levels, 2)[0]


def tiny(fits, wanted, prices, lower, upper, rows=()):
    count = len(prices)
    fits, rows, links = (csr_array(np.reshape(each, (-1, count)).astype(float)) for each in (fits, rows, ()))
    wanted, prices, lower, upper = (np.array(each, float) for each in (wanted, prices, lower, upper))
    return SparseProgram(fits, wanted, csr_array((count, count)), prices, links, rows, lower, upper)


@pytest.mark.parametrize("seed", range(12))
def test_it_is_solved_to_rounding_from_cold_and_from_another_answer(seed):
    program = random_program(seed)
    answer, other = program.solve(), replace(program, wanted=1.05 * program.wanted)
    assert answer.point == pytest.approx(exact(program), abs=1e-10)
    assert answer.looseness.max() < 1e-8
    assert other.solve(answer).point == pytest.approx(exact(other), abs=1e-10)


def test_only_the_unknowns_that_tie_are_loose():
    answer = tiny([[1, 1, 0], [0, 0, 1]], [1, 2], [0] * 3, [-9] * 3, [9] * 3).solve()
    assert (answer.looseness > 1e-4).tolist() == [True, True, False]
    assert [answer.point[:2].sum(), answer.point[2]] == pytest.approx([1, 2])


def test_a_linear_program_ends_on_its_vertex():
    answer = tiny((), (), [1, 2], [0, 0, 3], [2, 9, np.inf], [[1, 1]]).solve()
    assert answer.point == pytest.approx([2, 1], abs=1e-12) and answer.forces == pytest.approx([1, 0, -2])


def test_bounds_that_exclude_each_other_say_by_how_much():
    program = tiny((), (), [1, 1], [0, 0, 3], [1, 1, np.inf], [[1, 1]])
    with pytest.raises(InfeasibleError):
        program.solve()
    violation, shares = program.least_violation(np.array([2]))
    assert [violation, *shares] == pytest.approx([1, 1])


def test_a_cost_without_a_minimum_is_told():
    with pytest.raises(Unbounded):
        tiny([[1, 0]], [1], [0, 1], [-np.inf] * 2, [np.inf] * 2).solve()


def test_a_wrong_answer_of_the_library_is_not_passed_on(monkeypatch):
    program = random_program(0)
    right, nothing = program.solve(), np.zeros(len(program.lower))
    wrong = program._judged(0.9 * right.point, nothing, np.zeros(2), 1)
    monkeypatch.setattr(SparseProgram, "roughly", lambda _: wrong)
    monkeypatch.setattr("pointwise_ocp.solvers.sparse_program._FINISHING_STEPS", 1)
    with pytest.raises(ConvergenceError, match="did not converge"):
        program.solve()
