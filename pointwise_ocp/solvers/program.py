"""The small dense program for the actuators' amplitudes: quadratic, or linear.

It is scaled and compressed, solved by a library, finished to rounding by the active set method, and checked.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import eigh, qr, svd

from ..errors import ConvergenceError, InfeasibleError, InputError
from .active_set import EPSILON, RANK_TOLERANCE, LeastSquares, Point, Ray, minimise
from .program_start import is_feasible, library_answer

# The optimality conditions hold to this share of their terms, or there is no answer.
_CHECKED_TO = 1e-9
# A Hessian's rounding hides directions with √ε of the largest response, in which its gradient may still pull.
_HESSIAN_FLATNESS = 1e-6


@dataclass(frozen=True, eq=False)
class Program:
    """With v = offset + response q: minimise ½ Σ weights (v − targets)² + ½ qᵀ hessian q + gradient·q,
    subject to lower ≤ v ≤ upper and least ≤ q ≤ most. An absent bound is infinite; `hessian` is semidefinite.
    """

    response: np.ndarray
    offset: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    hessian: np.ndarray
    gradient: np.ndarray
    least: np.ndarray
    most: np.ndarray


@dataclass(frozen=True, eq=False)
class Optimum:
    """The cost's gradient + responseᵀ multipliers + bound_multipliers = 0.

    A multiplier is positive at an upper bound and negative at a lower one.
    """

    amplitudes: np.ndarray
    multipliers: np.ndarray
    bound_multipliers: np.ndarray
    iterations: int
    undetermined: tuple[int, ...]
    """The amplitudes that differ between optima. If there are any, this is the optimum of least norm."""


class Infeasible(InfeasibleError):
    """Within their own bounds, all amplitudes miss a bound on v by `violation` or more.

    The proof is responseᵀ multipliers + bound_multipliers = 0 with Σ |multipliers| = 1: the bounds to blame.
    """

    def __init__(self, multipliers: np.ndarray, bound_multipliers: np.ndarray, violation: float) -> None:
        super().__init__(f"no amplitudes meet the bounds: all miss by {violation:.3g} or more.")
        self.multipliers, self.bound_multipliers, self.violation = multipliers, bound_multipliers, violation

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.multipliers, self.bound_multipliers, self.violation)


class Unbounded(InputError):
    """The cost falls for ever as the amplitudes move along `direction`, whose largest entry is ±1."""

    def __init__(self, direction: np.ndarray) -> None:
        super().__init__("the cost has no minimum. Bound the amplitudes, or add a regularization.")
        self.direction = direction

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.direction,)


def solve_program(program: Program) -> Optimum:
    """Raises `Infeasible` or `Unbounded` if there is no optimum."""
    # An amplitude that acts on nothing has no scale in common with the others, and follows its price alone.
    matters = (program.weights > 0) | np.isfinite(program.lower) | np.isfinite(program.upper)
    is_idle = ~program.response[matters].any(axis=0) & ~program.hessian.any(axis=0)
    price, least, most = program.gradient * is_idle, program.least, program.most
    rest = {key: np.where(is_idle, 0, getattr(program, key)) for key in ("gradient", "least", "most")}
    optimum = _solve(replace(program, **rest))
    cheapest = np.select([price > 0, price < 0], [least, most], np.clip(0, least, most))
    if np.isinf(cheapest).any():
        raise Unbounded(np.sign(cheapest) * np.isinf(cheapest))
    loose = np.flatnonzero(is_idle & (price == 0) & (least < most)).tolist()
    return replace(
        optimum,
        amplitudes=np.where(is_idle, cheapest, optimum.amplitudes),
        bound_multipliers=np.where(is_idle, -price, optimum.bound_multipliers),
        undetermined=tuple(sorted([*optimum.undetermined, *loose])),
    )


def _solve(program: Program) -> Optimum:
    scaled = _Scaled(program)
    problem = scaled.problem
    try:
        point = minimise(problem, library_answer(problem) or _feasible_point(scaled))
    except Ray as ray:
        direction = np.where(np.abs(ray.direction) > 1e-9 * np.abs(ray.direction).max(), ray.direction, 0)
        raise Unbounded(direction * scaled.units / np.abs(direction * scaled.units).max()) from None
    x, undetermined = _least_norm(problem, point, scaled.units)
    # A bound that the least optimum has left had only rounding for a multiplier.
    is_tight = problem.gaps(x, point.multipliers) <= _CHECKED_TO * np.linalg.norm(x) + 100 * EPSILON
    point = point._replace(x=x, multipliers=np.where(is_tight, point.multipliers, 0))
    _check(problem, point)
    amplitudes, held = (x * scaled.units).clip(program.least, program.most), point.multipliers[: len(x)]
    for sign, limits, exact in ((-1, problem.lower, program.least), (1, problem.upper, program.most)):
        is_there = (sign * held > 0) | (np.abs(x - limits[: len(x)]) <= 10 * EPSILON * np.abs(x))
        amplitudes = np.where(is_there, exact, amplitudes)
    return Optimum(amplitudes, *scaled.multipliers(point), point.iterations, undetermined)


class _Scaled:
    """The program in x = q / units, in which each amplitude has the same effect and the data are of size 1."""

    def __init__(self, program: Program) -> None:
        if not all(np.isfinite(a).all() for a in (program.response, program.offset, program.hessian, program.gradient)):
            raise ConvergenceError("the actuators' responses are not finite. Check the sizes of the data.")
        is_tracked, roots = program.weights > 0, np.sqrt(program.weights[program.weights > 0])
        curvature, is_cut = _square_root(program.hessian)
        factor = np.vstack([roots[:, None] * program.response[is_tracked], curvature])
        wanted = np.r_[roots * (program.targets - program.offset)[is_tracked], np.zeros(len(curvature))]
        self._row_count = len(program.offset)
        self._bounded = np.flatnonzero(np.isfinite(program.lower) | np.isfinite(program.upper))
        rows = program.response[self._bounded]
        columns = _column_sizes(factor, rows)
        self._row_sizes = _norms(rows / columns, axis=1)
        rows = rows / columns / self._row_sizes[:, None]
        lower, upper = (
            np.r_[of_amplitudes * columns, (of_rows - program.offset)[self._bounded] / self._row_sizes]
            for of_amplitudes, of_rows in ((program.least, program.lower), (program.most, program.upper))
        )
        factor, wanted = _compressed(factor / columns, wanted)
        slope = program.gradient / columns
        self._size = size = _typical_size(np.r_[wanted, slope[factor.any(axis=0)]], lower, upper)
        self.units = size / columns
        flatness = _HESSIAN_FLATNESS if is_cut else RANK_TOLERANCE
        self.problem = LeastSquares(factor, wanted / size, slope / size, rows, lower / size, upper / size, flatness)

    def multipliers(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Of the program's rows, and of its amplitudes."""
        of_amplitudes, of_bounded = np.split(point.multipliers, [len(self.units)])
        of_rows = np.zeros(self._row_count)
        of_rows[self._bounded] = of_bounded * self._size / self._row_sizes
        return of_rows, of_amplitudes * self._size**2 / self.units

    def infeasible(self, proof: Point, violation: float) -> Infeasible:
        of_rows, of_amplitudes = self.multipliers(proof)
        total = np.abs(of_rows).sum()
        return Infeasible(of_rows / total, of_amplitudes / total, float(violation * self._size**2 / total))


def _norms(matrix: np.ndarray, axis: int) -> np.ndarray:
    norms = np.linalg.norm(matrix, axis=axis)
    return np.where(norms > 0, norms, 1)


def _column_sizes(factor: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each amplitude's effect on the cost or, if it has none, on the constraints."""
    on_cost, on_rows = np.linalg.norm(factor, axis=0), np.ones(factor.shape[1])
    squares = rows**2
    for _ in range(20):  # Sinkhorn's balancing, since neither the rows nor the amplitudes need share a unit
        of_rows = squares @ on_rows**-2
        on_rows = np.sqrt(1 / np.where(of_rows > 0, of_rows, 1) @ squares * len(on_rows) / max(len(rows), 1))
        on_rows[on_rows == 0] = 1
    has_cost = on_cost > 0
    return np.where(has_cost, on_cost, on_rows * (np.median((on_cost / on_rows)[has_cost]) if has_cost.any() else 1))


def _typical_size(pulls: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """Of the scaled amplitudes: what the cost pulls them to, what the bounds force, or else what they allow."""
    limits = np.abs(np.r_[lower, upper])
    limits = limits[np.isfinite(limits) & (limits > 0)]
    forced = np.maximum(lower, -upper).max(initial=0)
    allowed = np.median(limits) if len(limits) else np.inf
    size = max(forced, min(np.abs(pulls).max(initial=0) or np.inf, allowed))
    return float(size) if np.isfinite(size) else 1.0


def _square_root(hessian: np.ndarray) -> tuple[np.ndarray, bool]:
    """L with LᵀL = hessian, and whether eigenvalues were dropped as rounding."""
    sizes = np.sqrt(hessian.diagonal().clip(min=0))
    used = np.flatnonzero(sizes)
    if np.count_nonzero(hessian) == len(used):
        return np.diag(sizes)[used], False
    values, vectors = eigh(((hessian + hessian.T) / 2)[np.ix_(used, used)] / np.outer(sizes[used], sizes[used]))
    is_kept = values > 50 * EPSILON * values.max(initial=0)
    root = np.zeros((is_kept.sum(), len(sizes)))
    root[:, used] = np.sqrt(values[is_kept])[:, None] * vectors.T[is_kept] * sizes[used]
    return root, not is_kept.all()


def _compressed(factor: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same least squares in as many rows as the factor's rank."""
    count = factor.shape[1]
    # Householder's method keeps the digits of light rows only if the heavy ones come first.
    order = np.argsort(-np.abs(factor).max(axis=1, initial=0))
    triangle = qr(np.column_stack([factor, wanted])[order], mode="r")[0][:count]
    left, values, right = svd(triangle[:, :count], full_matrices=False, lapack_driver="gesvd")
    rank = np.count_nonzero(values > RANK_TOLERANCE * values.max(initial=0))
    if rank == len(triangle):
        return triangle[:, :count], triangle[:, count]
    return values[:rank, None] * right[:rank] * factor.any(axis=0), triangle[:, count] @ left[:, :rank]


def _feasible_point(scaled: _Scaled) -> Point:
    """Minimises the largest violation t of a row. If t > 0 remains, the multipliers prove that it must."""
    problem = scaled.problem
    count, nothing = len(problem.slope), np.zeros(len(problem.lower))
    x = np.zeros(count).clip(problem.lower[:count], problem.upper[:count])
    if problem.violation(x) == 0:
        return Point(x, nothing)
    limits = np.r_[problem.upper[count:], -problem.lower[count:]]
    finite = np.flatnonzero(np.isfinite(limits))
    signs, sources = np.where(finite < len(problem.rows), 1, -1), finite % len(problem.rows)
    elastic = LeastSquares(
        np.empty((0, count + 1)),
        np.empty(0),
        np.r_[np.zeros(count), 1],
        np.column_stack([signs[:, None] * problem.rows[sources], -np.ones(len(finite))]),
        np.r_[problem.lower[:count], 0, np.full(len(finite), -np.inf)],
        np.r_[problem.upper[:count], np.inf, limits[finite]],
    )
    crude = Point(np.r_[x, problem.violation(x)], np.zeros(len(elastic.lower)))
    best = minimise(elastic, library_answer(elastic) or crude)
    x, violation = best.x[:count], best.x[count]
    if is_feasible(problem, x) or violation <= 100 * EPSILON * max(float(np.linalg.norm(x)), 1):
        return Point(x, nothing, best.iterations)
    _check(elastic, best)
    of_rows = np.bincount(sources, signs * best.multipliers[count + 1 :], len(problem.rows))
    raise scaled.infeasible(Point(x, np.r_[best.multipliers[:count], of_rows]), violation)


def _least_norm(problem: LeastSquares, point: Point, units: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
    """All optima share factor·x, and keep to each bound that has a multiplier. Among them, the nearest to q = 0."""
    x, count, norm = point.x, len(point.x), np.linalg.norm
    if len(problem.factor) == count:
        return x, ()
    pull = norm(problem.slope) + norm(problem.wanted - problem.factor @ x)
    rounding = 100 * EPSILON * (norm(problem.wanted) + norm(problem.factor @ x))
    is_firm = (np.abs(point.multipliers) > problem.flatness * pull + rounding) | (problem.lower == problem.upper)
    is_free = ~is_firm[:count]
    _, values, right = svd(np.vstack([problem.factor, problem.rows[is_firm[count:]]])[:, is_free])
    null = np.zeros((count, is_free.sum() - np.count_nonzero(values > RANK_TOLERANCE)))
    null[is_free] = right[len(right) - null.shape[1] :].T
    if not null.size:
        return x, ()
    null[norm(null, axis=1) < RANK_TOLERANCE] = 0
    normals, now = np.vstack([null, problem.rows @ null]), problem.values(x)
    is_used = (np.isfinite(problem.lower) | np.isfinite(problem.upper)) & (norm(normals, axis=1) > RANK_TOLERANCE)
    sizes, endless = norm(normals[is_used], axis=1), np.full(null.shape[1], np.inf)
    optima = LeastSquares(
        np.eye(len(endless)),
        np.zeros(len(endless)),
        np.zeros(len(endless)),
        normals[is_used] / sizes[:, None],
        np.r_[-endless, (problem.lower - now)[is_used].clip(max=0) / sizes],
        np.r_[endless, (problem.upper - now)[is_used].clip(min=0) / sizes],
    )

    def nearest(factor: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        projection = replace(optima, factor=factor, wanted=wanted)
        here = Point(np.zeros(len(endless)), np.zeros(len(optima.lower)))
        return null @ minimise(projection, library_answer(projection) or here).x

    # Bounds without multipliers may still pin the optimum. If they do not, it yields to a push one way or the other.
    push = np.random.default_rng(0).standard_normal(len(endless)) * max(float(norm(x)), 1)
    moves = np.abs([nearest(optima.factor, push), nearest(optima.factor, -push)]).max(axis=0)
    if moves.max() <= 1e-8 * norm(push):
        return x, ()
    weighted = units[:, None] * null
    basis, triangle = qr(weighted / norm(weighted, 2), mode="economic")
    x = x + nearest(triangle, -(units * x) @ basis / norm(weighted, 2))
    return x, tuple(np.flatnonzero(moves > 1e-8 * moves.max()).tolist())


def _check(problem: LeastSquares, point: Point) -> None:
    """Karush, Kuhn and Tucker's conditions, each against the size of its terms."""
    x, multipliers, norm = point.x, point.multipliers, np.linalg.norm
    size, forces = max(float(norm(x)), 1e-3), np.abs(multipliers)
    gradient = (problem.factor @ x - problem.wanted) @ problem.factor + problem.slope
    terms = (size + norm(problem.wanted)) * problem.factor.any() + norm(problem.slope)
    imbalance = np.abs(gradient + problem.combined(multipliers)).max()
    rounding = 2 * problem.flatness * norm(problem.slope) + 1e3 * EPSILON * forces.sum()
    # Bounds that nearly contradict each other have huge multipliers, which make even their rounding costly.
    duality_gap = forces[forces > 0] @ problem.gaps(x, multipliers)[forces > 0]
    tests = {
        "feasibility": problem.violation(x) <= _CHECKED_TO * size,
        "stationarity": imbalance <= _CHECKED_TO * terms + rounding,
        "complementarity": duality_gap <= 1e3 * _CHECKED_TO * terms * size,
    }
    if failed := [name for name, holds in tests.items() if not holds]:
        raise ConvergenceError(
            f"the amplitudes fail the test of {failed[0]}: the bounds leave next to no room, or the actuators act too "
            "much alike. Widen the bounds, or add a control.regularization."
        )
