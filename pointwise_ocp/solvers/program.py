"""The small dense program for the actuators' amplitudes: quadratic, or linear.

It is solved roughly by a library, finished to rounding by the active set method, and checked.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..errors import ConvergenceError, InfeasibleError, InputError
from .active_set import Ray, minimise
from .face import Face
from .least_squares import EPSILON, ROUNDING, LeastSquares, Point
from .program_start import library_answer
from .ties import ties

# The bounds hold to this share of their terms, or there is no answer.
_CHECKED_TO = 1e-9
# Of an amplitude's own curvature, this share is the Hessian's rounding.
_HESSIAN_ROUNDING = 100 * EPSILON
# That hides responses of about its root, and the gradient may still pull along those.
_HESSIAN_FLATNESS = 1e-6


@dataclass(frozen=True, eq=False)
class Program:
    """With v = offset + response q: minimise

        ½ Σ weights (v − targets)² + ½ qᵀ hessian q + gradient·q + ½ regularization |q|² + prices·q

    subject to lower ≤ v ≤ upper and least ≤ q ≤ most. An absent bound is infinite; `hessian` is semidefinite. The
    last two terms stand apart since they may be smaller than the others' rounding.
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
    regularization: float = 0.0
    prices: np.ndarray | float = 0.0
    precision: float = 4 * ROUNDING
    """Responses and prices that agree to this share are the same."""

    def slope_at(self, amplitudes: np.ndarray) -> np.ndarray:
        """The gradient of all terms but the sites'."""
        return self.hessian @ amplitudes + self.gradient + self.regularization * amplitudes + self.prices

    @property
    def sites(self) -> slice:
        """Their rows in `least_squares`."""
        return slice(len(self.least), len(self.least) + len(self.offset))

    def multipliers_of(self, optimum: "Optimum") -> np.ndarray:
        """For each row of `least_squares`."""
        multipliers = np.zeros(len(self.least_squares.rows))
        multipliers[: self.sites.stop] = np.r_[optimum.bound_multipliers, optimum.multipliers]
        return multipliers

    def face(self, multipliers: np.ndarray) -> Face:
        """That holds the rows which have a multiplier, or no room."""
        problem = self.least_squares
        return Face(problem, np.where(problem.lower == problem.upper, 1, np.sign(multipliers)).astype(np.int8))

    @cached_property
    def least_squares(self) -> LeastSquares:
        """Its rows are the amplitudes, the sites, and the Hessian's root."""
        if not all(np.isfinite(a).all() for a in (self.response, self.offset, self.hessian, self.gradient)):
            raise ConvergenceError("the actuators' responses are not finite. Check the sizes of the data.")
        count, root = len(self.least), _Root(self.hessian, self.gradient, self.precision)
        endless, nothing = np.full(len(root.rows), np.inf), np.zeros(count)
        return LeastSquares(
            np.vstack([np.eye(count), self.response, root.rows]),
            np.r_[nothing + self.regularization, self.weights, np.ones(len(endless))],
            np.r_[nothing, np.where(self.weights > 0, self.targets - self.offset, 0), root.targets],
            np.r_[self.least, self.lower - self.offset, -endless],
            np.r_[self.most, self.upper - self.offset, endless],
            root.slope + self.prices,
            np.vstack([np.eye(count), np.abs(self.response), root.row_sizes]),
            np.r_[nothing, np.abs(self.offset), root.target_sizes],
            root.slope_sizes + np.abs(self.prices),
            self.precision,
        )


@dataclass(frozen=True, eq=False)
class Optimum:
    """responseᵀ strengths + the gradient of the other terms + bound_multipliers = 0.

    A multiplier is positive at an upper bound and negative at a lower one.
    """

    amplitudes: np.ndarray
    multipliers: np.ndarray
    bound_multipliers: np.ndarray
    strengths: np.ndarray
    """weights (v − targets) + multipliers, with the digits that those terms lose if the weight is large."""
    errors: np.ndarray
    """How far the amplitudes may be from the program's exact optimum."""
    iterations: int
    ties: np.ndarray = field(repr=False)
    """Columns that span the differences between optima. If there are any, `solve_program` takes the least in norm."""

    @property
    def undetermined(self) -> tuple[int, ...]:
        """The amplitudes that differ between optima."""
        return tuple(np.flatnonzero(self.ties.any(axis=1)).tolist())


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
    problem, count = program.least_squares, len(program.least)
    try:
        best = minimise(problem, library_answer(problem) or _feasible_point(program))
    except Ray as ray:
        raise Unbounded(ray.direction / np.abs(ray.direction).max()) from None
    x, errors, directions = ties(best)
    _check(best.firm, x, errors)

    held, amplitudes, errors = best.firm.held, problem.boxed(x), errors[:count]
    for side, limits in ((-1, program.least), (1, program.most)):
        is_near = np.abs(x - limits) <= np.minimum(errors, ROUNDING * problem.extents(x)[:count])
        amplitudes = np.where(is_near | (held[:count] == side), limits, amplitudes)
    errors = np.minimum(errors + np.abs(amplitudes - x), program.most - program.least) * (held[:count] == 0)
    multipliers, sites = np.where(held, best.balance.multipliers, 0), program.sites
    strengths = best.balance.forces[sites]
    return Optimum(amplitudes, multipliers[sites], multipliers[:count], strengths, errors, best.iterations, directions)


class _Root:
    """½ qᵀ hessian q + gradient·q as ½ ‖rows q − targets‖² + slope·q, with the sizes that `LeastSquares` asks for."""

    def __init__(self, hessian: np.ndarray, gradient: np.ndarray, precision: float) -> None:
        scales = np.sqrt(hessian.diagonal().clip(min=0))
        used = np.flatnonzero(scales)
        self.rows, pivots = np.zeros((0, len(scales))), used
        if len(used):
            unit = ((hessian + hessian.T) / 2)[np.ix_(used, used)] / np.outer(scales[used], scales[used])
            triangle, order, rank, _ = lapack.dpstrf(unit, tol=_HESSIAN_ROUNDING)
            self.rows, pivots = np.zeros((rank, len(scales))), used[order[:rank] - 1]
            self.rows[:, used[order - 1]] = np.triu(triangle)[:rank] * scales[used[order - 1]]
        leading = self.rows[:, pivots]
        # A row with a small pivot is what was left of much larger numbers.
        magnified = np.outer(scales[pivots] / leading.diagonal(), scales) * (self.rows != 0)
        self.row_sizes = np.abs(self.rows) + magnified * ROUNDING / precision
        self.targets, self.target_sizes = np.zeros((2, len(pivots)))
        self.slope, self.slope_sizes = gradient, np.abs(gradient)
        if len(pivots) == len(used):
            return
        # What the gradient has along the directions that were cut is their rounding, and must not outweigh a price.
        inverse = solve_triangular(leading, np.eye(len(pivots)))
        self.targets = -gradient[pivots] @ inverse
        self.target_sizes = (np.abs(gradient[pivots]) + np.abs(self.targets) @ np.abs(leading)) @ np.abs(inverse)
        rest = gradient + self.targets @ self.rows
        terms = np.abs(gradient) + self.target_sizes @ self.row_sizes
        rest[np.abs(rest) <= precision * terms] = 0
        is_hidden = np.abs(rest) <= _HESSIAN_FLATNESS * scales * np.linalg.norm(self.targets)
        self.slope = np.where(is_hidden, 0, rest)
        self.slope_sizes = np.where(is_hidden, np.abs(rest) / precision, terms)


def _feasible_point(program: Program) -> Point:
    """Minimises the largest violation t of a site's bound. If t > 0 remains, the multipliers prove that it must."""
    problem, count = program.least_squares, len(program.least)
    x, nothing = problem.boxed(np.zeros(count)), np.zeros(len(problem.rows), np.int8)
    if not problem.violations(x).any():
        return Point(x, nothing)
    limits = np.r_[problem.upper, -problem.lower]
    finite = np.flatnonzero(np.isfinite(limits) & np.tile(np.arange(len(nothing)) >= count, 2))
    signs, sources = np.where(finite < len(nothing), 1, -1), finite % len(nothing)
    norms = np.linalg.norm(problem.rows[sources] * problem.units, axis=1)
    norms[norms == 0] = 1
    rows = np.vstack([np.eye(count + 1), np.column_stack([signs[:, None] * problem.rows[sources], -norms])])
    slope, zeros = np.eye(count + 1)[count], np.zeros(len(rows))
    lower, upper = np.r_[program.least, 0, np.full(len(finite), -np.inf)], np.r_[program.most, np.inf, limits[finite]]
    data_sizes = np.r_[zeros[: count + 1], problem.data_sizes[sources]]
    elastic = LeastSquares(rows, zeros, zeros, lower, upper, slope, np.abs(rows), data_sizes, slope, problem.precision)
    crude = Point(np.r_[x, (problem.violations(x)[sources] / norms).max()], zeros.astype(np.int8))
    best = minimise(elastic, library_answer(elastic) or crude)
    _, multipliers, _, errors = best.balance
    x, violation = best.x[:count], best.x[count]
    if violation <= errors[count] * problem.precision / ROUNDING:
        return Point(x, nothing, best.iterations)
    _check(best.firm, best.x, best.errors)
    of_sites = np.bincount(sources - count, signs * multipliers[count + 1 :], len(program.offset))
    total = np.abs(of_sites).sum()
    raise Infeasible(of_sites / total, multipliers[:count] / total, float(violation / total))


def _check(face: Face, x: np.ndarray, errors: np.ndarray) -> None:
    """Karush, Kuhn and Tucker's conditions, in the face's coordinates, where no heavy term hides a light one."""
    problem, balance = face.problem, face.balance(x)
    allowed = 10 * errors + _CHECKED_TO * problem.extents(x)
    is_wrong = (face.held * balance.multipliers < -10 * balance.multiplier_errors) & (problem.lower < problem.upper)
    tests = {
        "feasibility": (problem.violations(x) <= _CHECKED_TO * problem.extents(x) + errors).all(),
        "stationarity": (np.abs(face.rates @ face.step(x)) <= allowed).all(),
        "the multipliers' signs": not is_wrong.any(),
    }
    if failed := [name for name, holds in tests.items() if not holds]:
        raise ConvergenceError(
            f"the amplitudes fail the test of {failed[0]}: the bounds leave next to no room, or the actuators act too "
            "much alike. Widen the bounds, or add a control.regularization."
        )
