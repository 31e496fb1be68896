"""The map between Dirac strengths and controls, from stored Green's functions or from solves.

Both give the Gram matrix H = O A⁻¹ B_I A⁻ᵀ Oᵀ / λ over the inactive controls I, which is the
curvature that a Newton step needs.
"""

from typing import Protocol

import numpy as np
import scipy.linalg

from ..discrete.discretization import MAX_STORED_POINTS, Discretization
from ..mesh.simplices import batches
from ..parallel import combine
from .saddle import SaddlePreconditioner

# Conjugate gradients get this many steps before a preconditioner is built, and before it is built anew.
_PATIENCE, _PATIENCE_WHEN_STALE = 40, 10
_MAX_CG_STEPS = 2000
# The least diagonal that is factorised, against H's: active bounds may be dependent.
_FLOOR = 1e-14
_MAX_PRECONDITIONED_UNKNOWNS = {2: 2_000_000, 3: 150_000}
# What building the preconditioner costs, in products with H.
_FACTORIZATION_PRODUCTS = 100
_MAX_DENSE_POINTS = 4000
_MAX_STORED_BOUNDED_POINTS, _MAX_STORED_NUMBERS, _MAX_GRAM_WORK = 1000, 6e7, 2e10


class Green(Protocol):
    scales: np.ndarray
    """The size of H's diagonal if no control were at a bound."""

    def field(self, strengths: np.ndarray) -> np.ndarray: ...

    def pull(self, strengths: np.ndarray) -> np.ndarray:
        """−1/λ of that field, at the control's nodes."""

    def response(self, control: np.ndarray) -> np.ndarray: ...

    def linearize(self, shares: np.ndarray) -> None:
        """Make H count each of the control's nodes by its share: a mask of the inactive ones, or a number up to 1."""

    def gram(self, strengths: np.ndarray) -> np.ndarray:
        """H c"""

    def solve(self, sites: np.ndarray, diagonal: np.ndarray, right_side: np.ndarray, accuracy: float) -> np.ndarray:
        """(diag(diagonal) + H[sites, sites])⁻¹ right_side, for distinct sites."""


def green_functions(discrete: Discretization) -> Green:
    count, unknowns = len(discrete.sites), discrete.operator.unknowns
    # Bounds on the state make a step solve many systems with one H, so it then pays to store more functions.
    is_affordable = count * unknowns <= _MAX_STORED_NUMBERS and count**2 * unknowns <= _MAX_GRAM_WORK
    is_stored = count <= MAX_STORED_POINTS or (
        discrete.sites.has_bounds and is_affordable and count <= _MAX_STORED_BOUNDED_POINTS
    )
    return StoredGreen(discrete) if is_stored else MatrixFreeGreen(discrete)


def site_units(discrete: Discretization, green: Green) -> np.ndarray:
    """What a control adds to each kind of site while it adds 1 to the first kind: watts do not compare with kelvin."""
    units = np.empty(len(discrete.sites))
    for alike in discrete.sites.by_kind.values():
        units[alike] = np.sqrt(green.scales[alike].mean()) or 1.0
    return units / units[0]


class StoredGreen:
    def __init__(self, discrete: Discretization) -> None:
        self._discrete = discrete
        self._fields = discrete.green_fields()
        self.scales = discrete.controls.squared_norms(self._fields) / discrete.regularization
        self._samples = discrete.controls.kept_samples(self._fields)

    def field(self, strengths: np.ndarray) -> np.ndarray:
        return self._fields @ strengths

    def pull(self, strengths: np.ndarray) -> np.ndarray:
        if self._samples is None:
            return self._discrete.unconstrained_control(self.field(strengths))
        return self._discrete.free(strengths) @ self._samples

    def response(self, control: np.ndarray) -> np.ndarray:
        controls, samples = self._discrete.controls, self._samples
        if samples is None:
            return combine(controls.comm, controls.load(control) @ self._fields)
        parts = (samples[:, rows] @ (controls.weights[rows] * control[rows]) for rows in batches(len(control)))
        return combine(controls.comm, sum(parts, np.zeros(len(samples))))

    def linearize(self, shares: np.ndarray) -> None:
        discrete, fields = self._discrete, self._fields
        if (samples := self._samples) is not None:
            weights, gram = discrete.controls.weights, np.zeros((len(samples),) * 2)
            for rows in batches(len(shares)):
                gram += (samples[:, rows] * (weights[rows] * shares[rows])) @ samples[:, rows].T
            gram = combine(discrete.comm, gram)
        elif shares.dtype == bool and len(self.scales) <= MAX_STORED_POINTS:
            gram = discrete.controls.gram(fields, shares)
        else:
            mass = discrete.controls.mass(shares).tocsr()
            used = np.flatnonzero(np.diff(mass.indptr))
            gram = combine(discrete.comm, fields[used].T @ (mass[used] @ fields))
        self._gram = (gram + gram.T) / (2 * discrete.regularization)

    def gram(self, strengths: np.ndarray) -> np.ndarray:
        return self._gram @ strengths

    def solve(self, sites: np.ndarray, diagonal: np.ndarray, right_side: np.ndarray, accuracy: float) -> np.ndarray:
        return _dense_solve(self._gram, sites, diagonal, right_side)


def _dense_solve(gram: np.ndarray, sites: np.ndarray, diagonal: np.ndarray, right_side: np.ndarray) -> np.ndarray:
    matrix = gram[np.ix_(sites, sites)]
    # Rounding in H must not make the sum indefinite when λ is tiny.
    matrix += np.diag(diagonal + 1e-14 * len(sites) * matrix.diagonal())
    try:
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix), right_side)
    except np.linalg.LinAlgError:  # an H from iterative solves has larger errors
        values, vectors = np.linalg.eigh(matrix)
        return vectors @ (right_side @ vectors / np.maximum(values, max(-values[0], 1e-16 * values[-1])))


class MatrixFreeGreen:
    """Two solves for each product with H, and no array of points × cells.

    Bounds on the state make a Newton step solve many systems with one H. Once those have cost as much as
    H itself, it is computed.
    """

    def __init__(self, discrete: Discretization) -> None:
        self._discrete = discrete
        self.field, self.response = discrete.green, discrete.response
        self.scales = np.empty(len(discrete.sites))
        for alike in discrete.sites.by_kind.values():
            mean = discrete.controls.sample(self.field(alike / alike.sum()))
            self.scales[alike] = discrete.controls.inner(mean, mean) / discrete.regularization
        self._preconditioner: SaddlePreconditioner | None = None

    def pull(self, strengths: np.ndarray) -> np.ndarray:
        return self._discrete.unconstrained_control(self.field(strengths))

    def linearize(self, shares: np.ndarray) -> None:
        self._shares, self._products = shares, 0
        self._gram: np.ndarray | None = None

    def gram(self, strengths: np.ndarray) -> np.ndarray:
        if self._gram is not None:
            return self._gram @ strengths
        self._products += 1
        return -self.response(self._shares * self.pull(strengths))

    def solve(self, sites: np.ndarray, diagonal: np.ndarray, right_side: np.ndarray, accuracy: float) -> np.ndarray:
        discrete, count = self._discrete, len(self.scales)
        may_be_dense = discrete.sites.has_bounds and count <= _MAX_DENSE_POINTS
        if may_be_dense and self._gram is None and self._products + _FACTORIZATION_PRODUCTS >= count:
            columns = np.array([self.gram(unit) for unit in np.eye(count)])
            self._gram = (columns + columns.T) / 2
        if self._gram is not None:
            return _dense_solve(self._gram, sites, diagonal, right_side)
        patience = _PATIENCE_WHEN_STALE if self._preconditioner else _PATIENCE
        floored = np.maximum(diagonal, _FLOOR * self.scales[sites])
        if self._preconditioner and not self._preconditioner.suits(sites, floored):
            patience = 0
        can_factorize = discrete.operator.unknowns <= _MAX_PRECONDITIONED_UNKNOWNS[discrete.model.dimension]
        goal = accuracy * np.linalg.norm(right_side)
        solution, residual = np.zeros(len(sites)), right_side.copy()
        self._iterate(sites, diagonal, solution, residual, goal, patience if can_factorize else _MAX_CG_STEPS)
        if can_factorize and np.linalg.norm(residual) > goal:
            if self._preconditioner:
                self._preconditioner.destroy()
            saddle = SaddlePreconditioner(discrete, self._shares, sites, floored)
            self._preconditioner = None if saddle.has_failed else saddle
            self._products += _FACTORIZATION_PRODUCTS
            self._iterate(sites, diagonal, solution, residual, goal, _MAX_CG_STEPS)
        return solution

    def _iterate(
        self,
        sites: np.ndarray,
        diagonal: np.ndarray,
        solution: np.ndarray,
        residual: np.ndarray,
        goal: float,
        steps: int,
    ) -> None:
        """Conjugate gradients, in place. Every iterate is a descent direction, so stopping early is safe."""
        strengths, direction, previous = np.zeros(len(self.scales)), np.zeros(len(sites)), 1.0
        jacobi = diagonal + self.scales[sites]
        for _ in range(steps):
            if np.linalg.norm(residual) <= goal:
                return
            smoothed = self._preconditioner(residual) if self._preconditioner else residual / jacobi
            current = residual @ smoothed
            strengths[sites] = direction = smoothed + current / previous * direction
            image = diagonal * direction + self.gram(strengths)[sites]
            length, previous = current / (direction @ image), current
            solution += length * direction
            residual -= length * image
