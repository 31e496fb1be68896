"""The libraries' answers to the small program: HiGHS's if it is linear, DAQP's if it is quadratic.

HiGHS has a quadratic solver too, but it stalls on many dense rows that are nearly parallel.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .least_squares import LeastSquares, Point

_FEASIBLE = 1e-11
_FAR = 1e3


def library_answer(problem: LeastSquares) -> Point | None:
    """Feasible and about optimal; None if the library found no such point."""
    scaled = _Scaled(problem)
    if not scaled.factor.any():
        # A vertex at a bound that stands for "none", such as 1e9, would cost the way back from it all its digits.
        lower, upper = scaled.lower, scaled.upper
        near = np.where(lower < -_FAR, -np.inf, lower), np.where(upper > _FAR, np.inf, upper)
        is_same = np.array_equal(near[0], lower) and np.array_equal(near[1], upper)
        return _linear(scaled, *near) or (None if is_same else _linear(scaled, lower, upper))
    # DAQP needs curvature in every direction. The more it is given, the surer and the rougher its answer.
    return next(filter(None, (_quadratic(scaled, ridge) for ridge in (1e-11, 1e-7, 1e-3))), None)


def linear_model(rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Any:
    """HiGHS's simplex method, with lower ≤ (x, rows x) ≤ upper and no cost yet."""
    import highspy

    count, sparse, highs = rows.shape[1], csr_array(rows), highspy.Highs()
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
    highs.addVars(count, lower[:count], upper[:count])
    highs.addRows(len(rows), lower[count:], upper[count:], sparse.nnz, sparse.indptr[:-1], sparse.indices, sparse.data)
    return highs


class _Scaled:
    """Minimise ½ ‖factor y‖² + slope·y within bounds on (y, rows y), in y = x / units. The data are of size 1."""

    def __init__(self, problem: LeastSquares) -> None:
        self._problem, count, is_weighted = problem, problem.count, problem.weights > 0
        roots = np.sqrt(problem.weights[is_weighted])
        factor, wanted = roots[:, None] * problem.rows[is_weighted], roots * problem.targets[is_weighted]
        on_cost = np.linalg.norm(factor, axis=0)
        typical = np.median((on_cost * problem.units)[on_cost > 0]) if on_cost.any() else 1.0
        columns = np.where(on_cost > 0, on_cost, typical / problem.units)
        is_bounded = np.isfinite(problem.lower) | np.isfinite(problem.upper)
        self._bounded = np.r_[:count, count + np.flatnonzero(is_bounded[count:])]
        rows = problem.rows[self._bounded] / columns
        norms = np.linalg.norm(rows, axis=1)
        norms[norms == 0] = 1
        lower, upper = problem.lower[self._bounded] / norms, problem.upper[self._bounded] / norms
        self.factor, self.rows = factor / columns, (rows / norms[:, None])[count:]
        slope = problem.slope / columns - wanted @ self.factor
        size = _typical_size(slope[on_cost > 0], lower, upper)
        self.slope, self.lower, self.upper, self._units = slope / size, lower / size, upper / size, size / columns

    def point(self, y: np.ndarray, sides: np.ndarray, iterations: int) -> Point | None:
        """If it is feasible."""
        problem, held = self._problem, np.zeros(len(self._problem.rows), np.int8)
        if not np.isfinite(y).all():
            return None
        x, held[self._bounded] = problem.boxed(y * self._units), np.sign(sides)
        slack = _FEASIBLE * problem.extents(x)
        held[np.abs(problem.limits(held) - problem.rows @ x) > 100 * slack] = 0
        return Point(x, held, iterations) if (problem.violations(x) <= slack).all() else None


def _typical_size(pulls: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """Of the scaled amplitudes: what the cost pulls them to, what the bounds force, or else what they allow."""
    limits = np.abs(np.r_[lower, upper])
    limits = limits[np.isfinite(limits) & (limits > 0)]
    forced = np.maximum(lower, -upper).max(initial=0)
    allowed = np.median(limits) if len(limits) else np.inf
    size = max(forced, min(np.abs(pulls).max(initial=0) or np.inf, allowed))
    return float(size) if np.isfinite(size) else 1.0


def _linear(scaled: _Scaled, lower: np.ndarray, upper: np.ndarray) -> Point | None:
    import highspy

    count, highs = len(scaled.slope), linear_model(scaled.rows, lower, upper)
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), scaled.slope / (np.abs(scaled.slope).max() or 1))
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    basis, sides = highs.getBasis(), {highspy.HighsBasisStatus.kLower: -1, highspy.HighsBasisStatus.kUpper: 1}
    held = np.array([sides.get(status, 0) for status in (*basis.col_status, *basis.row_status)])
    return scaled.point(np.array(highs.getSolution().col_value), held, highs.getInfo().simplex_iteration_count)


def _quadratic(scaled: _Scaled, ridge: float) -> Point | None:
    import daqp

    count = len(scaled.slope)
    y, _, status, info = daqp.solve(
        scaled.factor.T @ scaled.factor + ridge * np.eye(count),
        scaled.slope,
        np.ascontiguousarray(scaled.rows),
        scaled.upper.clip(max=1e30),
        scaled.lower.clip(min=-1e30),
        np.zeros(len(scaled.lower), np.int32),
        primal_tol=_FEASIBLE / 10,
        iter_limit=1000 + 50 * count,
    )
    return scaled.point(np.array(y), np.array(info["lam"]), info["iterations"]) if status > 0 else None
