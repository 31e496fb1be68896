"""The libraries' answers to the small program: HiGHS's if it is linear, DAQP's if it is quadratic.

HiGHS has a quadratic solver too, but it stalls on many dense rows that are nearly parallel.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from .active_set import LeastSquares, Point, onto_face

_FEASIBLE = 1e-11
_FAR = 1e3


def library_answer(problem: LeastSquares) -> Point | None:
    """Feasible and about optimal; None if the library found no such point."""
    if not problem.factor.any():
        # A vertex at a bound that stands for "none", such as 1e9, would cost the way back from it all its digits.
        lower, upper = problem.lower, problem.upper
        near = replace(
            problem, lower=np.where(lower < -_FAR, -np.inf, lower), upper=np.where(upper > _FAR, np.inf, upper)
        )
        answer = _linear(near)
        is_same = np.array_equal(near.lower, lower) and np.array_equal(near.upper, upper)
        return answer if is_same or (answer and is_feasible(problem, answer.x)) else _linear(problem)
    # DAQP needs curvature in every direction. The more it is given, the surer and the rougher its answer.
    for ridge in (1e-11, 1e-7, 1e-3):
        answer = _quadratic(problem, ridge)
        if is_feasible(problem, answer.x):
            return answer
    return None


def is_feasible(problem: LeastSquares, x: np.ndarray) -> bool:
    return bool(np.isfinite(x).all() and problem.violation(x) <= _FEASIBLE * min(float(np.linalg.norm(x)), 1e2))


def _linear(problem: LeastSquares) -> Point | None:
    import highspy

    count, rows, highs = len(problem.slope), csr_array(problem.rows), highspy.Highs()
    highs.silent()
    options: dict[str, str | float] = {
        "solver": "simplex",
        "presolve": "off",
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
        "small_matrix_value": 1e-12,
        "simplex_iteration_limit": 1000 + 100 * count,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.addVars(count, problem.lower[:count], problem.upper[:count])
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), problem.slope / (np.abs(problem.slope).max() or 1))
    highs.addRows(
        rows.shape[0], problem.lower[count:], problem.upper[count:], rows.nnz, rows.indptr[:-1], rows.indices, rows.data
    )
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    basis, sides = highs.getBasis(), {highspy.HighsBasisStatus.kLower: -1.0, highspy.HighsBasisStatus.kUpper: 1.0}
    held = np.array([sides.get(status, 0.0) for status in (*basis.col_status, *basis.row_status)])
    x = onto_face(problem, np.array(highs.getSolution().col_value), held)
    return Point(x, held, highs.getInfo().simplex_iteration_count) if is_feasible(problem, x) else None


def _quadratic(problem: LeastSquares, ridge: float) -> Point:
    import daqp

    count = len(problem.slope)
    x, _, status, info = daqp.solve(
        problem.factor.T @ problem.factor + ridge * np.eye(count),
        problem.slope - problem.wanted @ problem.factor,
        np.ascontiguousarray(problem.rows),
        problem.upper.clip(max=1e30),
        problem.lower.clip(min=-1e30),
        np.zeros(len(problem.lower), np.int32),
        primal_tol=_FEASIBLE / 10,
        iter_limit=1000 + 50 * count,
    )
    return Point(np.array(x) if status > 0 else np.full(count, np.nan), np.array(info["lam"]), info["iterations"])
