"""The set of optima where there are many: which x differ among them, and the one of least norm."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .active_set import Minimum, minimise
from .face import Face
from .least_squares import ROUNDING, LeastSquares, Point
from .program_start import library_answer


class Ties(NamedTuple):
    least: np.ndarray
    """The optimum of least norm."""
    value_errors: np.ndarray
    directions: np.ndarray
    """Columns that span the differences between optima."""


def ties(best: Minimum) -> Ties:
    """All optima keep to the bounds that have multipliers, and agree in the weighted rows and in the linear term."""
    x, firm, value_errors = best.x, best.firm, best.errors
    problem, count = firm.problem, len(x)
    if not firm.is_flat.any():
        return Ties(x, value_errors, np.empty((count, 0)))
    optima, order = _optima(firm, x, value_errors)
    # Bounds without multipliers may still pin the optimum.
    is_amplitude, units = order < count, np.r_[problem.units, np.ones(len(problem.rows) + 1 - count)][order]
    differs = _movable(optima, is_amplitude, units)
    targets = np.r_[-x, np.zeros(len(order) - count)][order]
    move = _solved(replace(optima, weights=1.0 * is_amplitude, targets=targets))
    in_order = np.argsort(order)[:-1]
    errors = value_errors + move.errors[in_order]
    if not differs.any():
        # Optima may still differ by what rounding hides of the room at those bounds.
        is_bounded = (optima.lower == 0) | (optima.upper == 0)
        rates, noise = np.abs(optima.rows[is_bounded]), ROUNDING * optima.data_sizes[is_bounded, None]
        hidden = np.divide(noise, rates, out=np.zeros_like(rates), where=rates > 0).max(axis=0, initial=0)
        return Ties(x, errors + np.abs(firm.rates[:, firm.is_flat]) @ hidden, np.empty((count, 0)))

    pinned = Face(replace(optima, weights=1.0 * (is_amplitude & ~differs)), -(order == order.max()).astype(np.int8))
    least = x + firm.directions[:, firm.is_flat] @ move.x
    least = np.where((held := move.firm.held[in_order])[:count], problem.limits(held)[:count], least)
    return Ties(least, errors, pinned.rates[in_order[:count]][:, pinned.is_flat])


def _optima(firm: Face, x: np.ndarray, value_errors: np.ndarray) -> tuple[LeastSquares, np.ndarray]:
    """The moves from x that cost nothing, in the flat coordinates; and which row is which. The last is the slope."""
    problem, flat, values = firm.problem, firm.is_flat, firm.problem.rows @ x
    order = np.r_[firm.basis[flat], np.setdiff1d(np.arange(len(values) + 1), firm.basis[flat])]
    rows, sizes = (
        np.vstack(parts)[order][:, flat] for parts in ((firm.rates, firm.slopes), (firm.rate_sizes, firm.slope_sizes))
    )
    noise = value_errors + ROUNDING * problem.extents(x)
    below, above = (np.where(room > noise, room, 0) for room in (values - problem.lower, problem.upper - values))
    lower, upper, data_sizes = (np.r_[each, 0][order] for each in (-below, above, noise / ROUNDING))
    nothing, level = np.zeros(len(order)), np.zeros(rows.shape[1])
    sizes = np.maximum(sizes, np.abs(rows))
    return LeastSquares(rows, nothing, nothing, lower, upper, level, sizes, data_sizes, level, problem.precision), order


def _movable(optima: LeastSquares, is_asked: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Which of the rows that are asked about yield to a push, one way or the other."""
    lower, upper = np.where(optima.lower < 0, -np.inf, 0), np.where(optima.upper > 0, np.inf, 0)
    cone = replace(optima, weights=is_asked / units**2, lower=lower, upper=upper, data_sizes=0 * lower.clip(0))
    random, has_moved = np.random.default_rng(0), np.zeros(len(units), bool)
    while (rest := is_asked & ~has_moved & optima.rows.any(axis=1)).any():
        push = random.uniform(1, 2, len(units)) * random.choice([-1, 1], len(units)) * units * rest
        for sign in (1, -1):
            move = _solved(replace(cone, targets=sign * push))
            has_moved |= is_asked & (np.abs(optima.rows @ move.x) > 1e-9 * units + move.errors)
        if not (has_moved & rest).any():
            break
    return has_moved


def _solved(problem: LeastSquares) -> Minimum:
    here = Point(np.zeros(problem.count), np.zeros(len(problem.rows), np.int8))
    return minimise(problem, library_answer(problem) or here)
