"""A face of the feasible set, in coordinates that keep forces of different sizes apart.

A heavy sensor's force can be 1e30 times that of a price or of λ, so their sum would lose the smaller one. The
coordinates are therefore the values of some of the rows themselves: first the held ones, then those of the greatest
weight. A direction in which only light forces act then moves no heavy row at all, and that 0 is made exact.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .least_squares import EPSILON, ROUNDING, LeastSquares

# A pivot gives way to one in its row that is this many times as large.
_BETTER_PIVOT = 2.0


class Balance(NamedTuple):
    """At a face's minimum, for each row. The errors are what rounding may have left."""

    forces: np.ndarray
    """weight · (value − target) + multiplier, without the cancellation in either."""
    multipliers: np.ndarray
    """Positive where an upper bound resists, negative where a lower one does."""
    multiplier_errors: np.ndarray
    value_errors: np.ndarray


class Face:
    """Coordinate k is the value of row `basis[k]`. It is held at a bound, or curved, or flat: no weight feels it.

    A unit of it moves x by `directions[:, k]`, the rows by `rates[:, k]` and the linear term by `slopes[k]`.
    """

    def __init__(self, problem: LeastSquares, held: np.ndarray) -> None:
        self.problem, elimination = problem, _Elimination(problem, held)
        self.basis, self.is_flat = elimination.basis, elimination.is_flat
        self.held = np.zeros_like(held)
        """Those given, less the ones that follow from the others."""
        self.held[self.basis[elimination.is_held]] = held[self.basis[elimination.is_held]]
        self.is_held, self.is_curved = elimination.is_held, ~elimination.is_held & ~self.is_flat

        rows, identity = problem.rows[self.basis], np.eye(problem.count)
        inverse = elimination.inverse()
        self.directions = inverse = inverse + inverse @ (identity - rows @ inverse)
        self._magnitudes = np.abs(inverse)
        left_over = np.abs(rows @ inverse - identity)
        self._basis_sizes = problem.row_sizes[self.basis] @ self._magnitudes + 2 * left_over / ROUNDING
        self.rates, self.rate_sizes = self._in_coordinates(problem.rows, problem.row_sizes)
        self.slopes, self.slope_sizes = self._in_coordinates(problem.slope, problem.slope_sizes)
        self.rates[self.basis], self.rate_sizes[self.basis] = identity, 0
        unfelt = np.ix_(problem.weights > 0, self.is_flat)
        self.rates[unfelt] = self.rate_sizes[unfelt] = 0

    def step(self, x: np.ndarray) -> np.ndarray:
        """To the minimum over the curved coordinates, with the held ones at their bounds."""
        problem, values, step = self.problem, self.problem.rows @ x, np.zeros(len(x))
        rows = self.basis[self.is_held]
        gaps = problem.limits(self.held)[rows] - values[rows]
        # Where held rows are nearly parallel, closing a gap of mere rounding would go a long way.
        step[self.is_held] = np.where(np.abs(gaps) > 2 * EPSILON * (problem.row_sizes[rows] @ np.abs(x)), gaps, 0)
        forces = problem.weights * (values - problem.targets + self.rates @ step)
        step[self.is_curved] = -self._solve((forces @ self.rates + self.slopes)[self.is_curved])
        return step

    def downhill(self) -> np.ndarray | None:
        """A flat coordinate along which the cost falls."""
        falling = np.flatnonzero(self.is_flat & (self.slopes != 0))
        if not len(falling):
            return None
        steepest = falling[np.argmax(np.abs(self.slopes[falling]) / self.slope_sizes[falling])]
        return -np.sign(self.slopes) * (np.arange(len(self.slopes)) == steepest)

    def balance(self, x: np.ndarray) -> Balance:
        """For an x that is at most a short step from the minimum."""
        problem, basis, weights = self.problem, self.basis, self.problem.weights
        forces = weights * (problem.rows @ x - problem.targets + self.rates @ self.step(x))
        gradient = forces @ self.rates + self.slopes

        rates, own = np.abs(self.rates), ROUNDING * (problem.value_sizes(x) + np.abs(problem.targets) * ~self._is_fixed)
        of_coordinates = own[basis] * self.is_held
        of_rates = ROUNDING * (np.abs(forces) @ (self.rate_sizes + rates) + self.slope_sizes)
        pulls = of_rates + (weights * (own + rates @ of_coordinates)) @ rates
        of_coordinates[self.is_curved] = np.abs(self._compliance) @ pulls[self.is_curved]
        value_errors = own + rates @ of_coordinates

        multipliers, multiplier_errors = np.zeros((2, len(forces)))
        multipliers[basis] = -gradient * self.is_held
        multiplier_errors[basis] = (of_rates + (weights * value_errors) @ rates) * self.is_held
        # A heavy row's misfit is all rounding. Its force is what balances those of the rows outside the basis.
        forces[basis] = 0
        forces[basis] = -(forces @ self.rates + self.slopes) * ~self.is_flat
        return Balance(forces, multipliers, multiplier_errors, value_errors)

    def mending(self, x: np.ndarray) -> np.ndarray:
        """The most that each row moves if one that is beyond its bound is brought back at the least cost."""
        violations = self.problem.violations(x)
        rates = self.rates[:, self.is_curved]
        rows = np.flatnonzero((violations > 0) & rates.any(axis=1))
        moves = rates @ self._solve(rates[rows].T)
        return np.abs(moves * violations[rows] / moves[rows].diagonal()).max(axis=1, initial=0)

    def answer_to_shifts(self) -> np.ndarray:
        """Column i: how the coordinates move if row i reads one more than it did."""
        shifts = np.zeros((self.problem.count, len(self.rates)))
        shifts[self.is_curved] = -self._solve(self._weighted.T)
        shifts[:, self.basis[self.is_held]] = -self.releases
        return shifts

    def answer_to_slopes(self, slopes: np.ndarray) -> np.ndarray:
        """How the coordinates move if a row of `slopes` is added to the linear term: a column for each."""
        moves = np.zeros(slopes.shape[::-1])
        moves[self.is_curved] = -self._solve(self._in_coordinates(slopes, np.abs(slopes))[0].T[self.is_curved])
        return moves

    def multipliers_to_shifts(self) -> np.ndarray:
        """Column i: how the held coordinates' multipliers change if row i reads one more than it did."""
        forces = (self.problem.weights * (self.held == 0))[:, None] * (self.rates @ self.releases)
        changes = -forces.T
        changes[:, self.basis[self.is_held]] = forces.T @ self.rates[:, self.is_held]
        return changes

    def multipliers_to_slopes(self, slopes: np.ndarray) -> np.ndarray:
        """How they change if a row of `slopes` is added to the linear term: a column for each."""
        return -(self._in_coordinates(slopes, np.abs(slopes))[0] @ self.releases).T

    @cached_property
    def releases(self) -> np.ndarray:
        """A column for each held coordinate: the move if it rises by one, and the curved ones follow at least cost."""
        moves = np.eye(self.problem.count)[:, self.is_held]
        moves[self.is_curved] = -self._solve(self._weighted.T @ self.rates[:, self.is_held])
        return moves

    def _in_coordinates(self, rows: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates = rows @ self.directions
        sizes = sizes @ self._magnitudes + np.abs(rates) @ self._basis_sizes
        is_real = np.abs(rates) > self.problem.precision * sizes
        return rates * is_real, sizes * is_real

    @cached_property
    def _is_fixed(self) -> np.ndarray:
        """The rows whose targets move nothing."""
        return (self.held != 0) | (self.problem.weights == 0)

    @cached_property
    def _weighted(self) -> np.ndarray:
        return self.problem.weights[:, None] * self.rates[:, self.is_curved]

    @cached_property
    def _cholesky(self) -> tuple[np.ndarray, bool]:
        """In these coordinates the Hessian is well conditioned but for its scaling, which Cholesky's method ignores."""
        return cho_factor(self._weighted.T @ self.rates[:, self.is_curved], check_finite=False)

    @cached_property
    def _compliance(self) -> np.ndarray:
        return self._solve(np.eye(int(self.is_curved.sum())))

    def _solve(self, pulls: np.ndarray) -> np.ndarray:
        return cho_solve(self._cholesky, pulls, check_finite=False) if len(pulls) else pulls


class _Elimination:
    """Gauss and Jordan's, with rook pivots, in the x that no bound of their own holds. At first they are the basis."""

    def __init__(self, problem: LeastSquares, held: np.ndarray) -> None:
        count = problem.count
        self._problem, self._free = problem, np.flatnonzero(held[:count] == 0)
        self.basis, self.is_held, self.is_flat = np.arange(count), held[:count] != 0, np.zeros(count, bool)
        self._units, self._is_open = problem.units[self._free], np.ones(len(self._free), bool)
        self._inverse, self._rows, self._sizes = (np.eye(len(self._free)) for _ in range(3))

        for row in (count + np.flatnonzero(held[count:])).tolist():
            rates = self._rates(row)
            if (sizes := np.abs(rates) * self._units * self._is_open).any():
                self._pivot(row, column := int(np.argmax(sizes)))
                self.is_held[self._free[column]] = True
        self._weighted = np.flatnonzero(problem.weights > 0)
        self._roots = np.sqrt(problem.weights[self._weighted])
        self._candidates = problem.rows[self._weighted][:, self._free]
        self._candidate_sizes = problem.row_sizes[self._weighted][:, self._free]
        while self._is_open.any():
            self._close(int(np.argmax(self._is_open)))

    def inverse(self) -> np.ndarray:
        """Of the basis's rows."""
        inverse = np.eye(self._problem.count)
        inverse[self._free] = -self._inverse @ self._problem.rows[self.basis[self._free]]
        inverse[np.ix_(self._free, self._free)] = self._inverse
        return inverse

    def _close(self, column: int) -> None:
        """Pivots in this column or a better one, or finds one to be flat."""
        for _ in range(len(self._free)):
            if (found := self._heaviest(column)) is None:
                self._is_open[column], self.is_flat[self._free[column]] = False, True
                return
            row, rates = found
            sizes, pivot = np.abs(rates) * self._units * self._is_open, column
            if sizes.max() <= _BETTER_PIVOT * sizes[column]:
                break
            column = int(np.argmax(sizes))
        self._pivot(row, pivot)

    def _heaviest(self, column: int) -> tuple[int, np.ndarray] | None:
        """The row in which the cost feels this column most, and its rates."""
        direction = self._inverse[:, column]
        rates, sizes = np.abs(self._candidates @ direction), self._candidate_sizes @ np.abs(direction)
        felt = self._roots * rates * (rates > self._problem.precision * sizes)
        while felt.any():
            best = int(np.argmax(felt))
            if (of_row := self._rates(self._weighted[best]))[column]:
                return self._weighted[best], of_row
            felt[best] = 0
        return None

    def _rates(self, row: int) -> np.ndarray:
        problem, inverse = self._problem, self._inverse
        rates = problem.rows[row, self._free] @ inverse
        rates = rates + (left_over := rates - rates @ self._rows @ inverse)
        sizes = (problem.row_sizes[row, self._free] + np.abs(rates) @ self._sizes) @ np.abs(inverse)
        return rates * (np.abs(rates) > problem.precision * sizes + 2 * np.abs(left_over))

    def _pivot(self, row: int, column: int) -> None:
        problem = self._problem
        self._rows[column], self._sizes[column] = problem.rows[row, self._free], problem.row_sizes[row, self._free]
        rates = self._rows[column] @ self._inverse
        direction = self._inverse[:, column] / rates[column]
        self._inverse -= np.outer(direction, rates)
        self._inverse[:, column] = direction
        self.basis[self._free[column]], self._is_open[column] = row, False
