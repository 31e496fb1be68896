"""A primal active set method for dense least squares with linear constraints, exact to rounding.

It works on the factor and never forms the normal equations, so it keeps the digits that a library's solver loses on
ill-conditioned responses. Each step factors anew, so it is meant to finish from a library's answer.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..errors import ConvergenceError

EPSILON = float(np.finfo(float).eps)
# Against the largest, a singular value this small is zero. The responses come from solves, and are no better.
RANK_TOLERANCE = 1e-11
_PARALLEL = 1e-13


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Minimise ½ ‖factor x − wanted‖² + slope·x subject to lower ≤ (x, rows x) ≤ upper.

    The columns of `factor` and the `rows` have norms of at most about 1.
    """

    factor: np.ndarray
    wanted: np.ndarray
    slope: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    flatness: float = RANK_TOLERANCE
    """Where there is no curvature, this share of the slope counts as none."""

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, self.rows @ x])

    def violation(self, x: np.ndarray) -> float:
        values = self.values(x)
        return float(np.maximum(self.lower - values, values - self.upper).max(initial=0))

    def gaps(self, x: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """The distances to the upper limits where the sign is positive, else to the lower ones."""
        return np.abs(np.where(signs > 0, self.upper, self.lower) - self.values(x))

    def combined(self, multipliers: np.ndarray) -> np.ndarray:
        """The constraints' normals, summed with these weights."""
        count = len(self.slope)
        return multipliers[:count] + multipliers[count:] @ self.rows


class Point(NamedTuple):
    x: np.ndarray
    multipliers: np.ndarray
    """Of the bounds on x, then of the rows: positive at an upper bound, negative at a lower one."""
    iterations: int = 0


class Ray(Exception):
    """The cost falls for ever along `direction`."""

    def __init__(self, direction: np.ndarray) -> None:
        self.direction = direction


def minimise(problem: LeastSquares, start: Point) -> Point:
    """`start` is feasible, or nearly. Its multipliers say which constraints to hold at first."""
    x, held = start.x.copy(), _independent(problem, start)
    tried: set[tuple[bytes, int]] = set()
    idle, count = 0, len(x)
    for iteration in range(1, 200 + 50 * count):
        face = _Face(problem, held)
        x = face.restored(x)
        step, residual = face.step(x)
        length, blocker, side = _ratio_test(problem, x, step, held, np.inf if residual is None else 1.0)
        if length == np.inf:
            raise Ray(step)
        x += length * step
        idle = 0 if length * np.linalg.norm(step) > 1e-13 * np.linalg.norm(x) else idle + 1
        if side:
            held[blocker] = side
            continue
        assert residual is not None
        multipliers, noise = face.multipliers(x, residual)
        wrongness = np.where(problem.lower < problem.upper, -held * multipliers, 0)
        wrong = np.flatnonzero(wrongness > noise)
        # Rounding can make a multiplier's sign wrong; no constraint is let go twice from the same face.
        key = held.tobytes()
        untried = [index for index in wrong[np.argsort(-wrongness[wrong])] if (key, index) not in tried]
        if not untried or idle > 50 + 10 * count:
            x = face.restored(x).clip(problem.lower[:count], problem.upper[:count])
            return Point(x, np.where(wrongness > 0, 0, multipliers), start.iterations + iteration)
        tried.add((key, untried[0]))
        held[untried[0]] = 0
    raise ConvergenceError(
        "the program for the amplitudes did not converge. Add a small control.regularization, or merge actuators "
        "that act alike."
    )


def onto_face(problem: LeastSquares, x: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The nearest point at which the held constraints, which must be independent, are met to rounding."""
    return _Face(problem, held).restored(x)


def _independent(problem: LeastSquares, start: Point) -> np.ndarray:
    """±1 for the start's constraints that are at their limits, less those that follow from the others."""
    count, held = len(start.x), np.sign(start.multipliers).astype(np.int8)
    held[problem.gaps(start.x, held) > 1e-9 * np.linalg.norm(start.x)] = 0
    rows = np.flatnonzero(held[count:])
    triangle, order = qr(problem.rows[rows][:, held[:count] == 0].T, mode="r", pivoting=True)
    held[count + rows[order[np.count_nonzero(np.abs(triangle.diagonal()) > RANK_TOLERANCE) :]]] = 0
    return held


class _Face:
    """Where the held constraints are equalities."""

    def __init__(self, problem: LeastSquares, held: np.ndarray) -> None:
        count = len(problem.slope)
        self._problem, self._is_free, self._rows = problem, held[:count] == 0, np.flatnonzero(held[count:])
        self._limits = np.where(held > 0, problem.upper, problem.lower)
        self._normals = problem.rows[self._rows]
        basis, triangle = qr(self._normals[:, self._is_free].T)
        self._across, self._along = np.hsplit(basis, [len(self._rows)])
        self._triangle = triangle[: len(self._rows)]

    def restored(self, x: np.ndarray) -> np.ndarray:
        """Moved onto the face, unless nearly parallel rows make that a long way, which breaks other constraints."""
        problem, count = self._problem, len(x)
        near = np.where(self._is_free, x, self._limits[:count])
        gaps = self._limits[count + self._rows] - self._normals @ near
        onto = near.copy()
        onto[self._is_free] += self._across @ solve_triangular(self._triangle, gaps, trans="T")
        allowed = max(problem.violation(near), 10 * EPSILON * float(np.linalg.norm(x)))
        return onto if problem.violation(onto) <= allowed else near

    def step(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The step to the face's minimum and the residual there; or a direction without curvature, and None."""
        problem, step = self._problem, np.zeros_like(x)
        factor = problem.factor[:, self._is_free]
        basis, triangle, order = qr(factor @ self._along if len(self._rows) else factor, mode="economic", pivoting=True)
        along = self._along[:, order]
        slope = problem.slope[self._is_free] @ along
        rank = int(np.count_nonzero(np.abs(triangle.diagonal()) > RANK_TOLERANCE / 10))
        basis, leading = basis[:, :rank], triangle[:rank, :rank]
        if rank < len(slope) and slope.any():
            null = np.vstack([-solve_triangular(leading, triangle[:rank, rank:]), np.eye(len(slope) - rank)])
            null = qr(null, mode="economic")[0] if rank else null
            downhill = -null @ (slope @ null)
            if np.linalg.norm(downhill) > problem.flatness * np.linalg.norm(problem.slope[self._is_free]):
                step[self._is_free] = along @ downhill
                return step, None
        pull = solve_triangular(leading, slope[:rank], trans="T")
        residual = problem.wanted - problem.factor @ x
        for _ in range(2):  # the second pass clears the first one's rounding out of the residual
            change = residual @ basis - pull
            residual = residual - basis @ change
            step[self._is_free] += along[:, :rank] @ solve_triangular(leading, change)
        return step, residual

    def multipliers(self, x: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """With the size below which they are rounding."""
        problem, count, norm = self._problem, len(x), np.linalg.norm
        if norm(residual) <= 4 * EPSILON * (norm(problem.wanted) + norm(x)) and not problem.slope.any():
            residual = 0 * residual
        descent = residual @ problem.factor - problem.slope
        multipliers = np.zeros(len(problem.lower))
        of_rows = solve_triangular(self._triangle, descent[self._is_free] @ self._across)
        multipliers[count + self._rows] = of_rows
        multipliers[:count] = np.where(self._is_free, 0, descent - of_rows @ self._normals)
        return multipliers, 20 * EPSILON * float(norm(residual) + norm(problem.slope[self._is_free]) + norm(of_rows))


def _ratio_test(
    problem: LeastSquares, x: np.ndarray, step: np.ndarray, held: np.ndarray, longest: float
) -> tuple[float, int, int]:
    """How far to go, and the constraint in the way with its side, which is 0 if there is none."""
    rates, values = problem.values(step), problem.values(x)
    moving = np.flatnonzero((held == 0) & (np.abs(rates) > _PARALLEL * np.linalg.norm(step)))
    room = np.where(rates > 0, problem.upper - values, values - problem.lower)[moving].clip(min=0)
    speeds = np.abs(rates[moving])
    # Harris's rule: of those that are met at the same time, to rounding, take the one met most squarely.
    reach = ((room + EPSILON * np.linalg.norm(x)) / speeds).min(initial=np.inf)
    if reach >= longest:
        return longest, 0, 0
    first = np.argmax(np.where(room / speeds <= reach, speeds, 0))
    return float(room[first] / speeds[first]), int(moving[first]), int(np.sign(rates[moving[first]]))
