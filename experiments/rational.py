"""Convex quadratic programs solved exactly, by Lemke's method in rational numbers. It shares nothing with ours."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

Bounds = list[Fraction | None]


class RationalProgram(NamedTuple):
    """As the optimiser's `Program`, in arrays of fractions. An absent bound is None."""

    response: np.ndarray
    offset: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    lower: Bounds
    upper: Bounds
    hessian: np.ndarray
    gradient: np.ndarray
    least: Bounds
    most: Bounds
    regularization: Fraction
    prices: np.ndarray


class Exact(NamedTuple):
    verdict: str
    amplitudes: np.ndarray | None = None
    """Of least norm, if there are many."""
    spreads: np.ndarray | None = None
    """How far each amplitude goes among the optima when it is pushed: 0 just if all optima agree in it."""


def solve_exactly(p: RationalProgram) -> Exact:
    identity = np.eye(len(p.least), dtype=int).astype(object)
    hessian = (p.response.T * p.weights) @ p.response + p.hessian + p.regularization * identity
    gradient = (p.weights * (p.offset - p.targets)) @ p.response + p.gradient + p.prices
    rows, offsets = np.vstack([identity, p.response]), [0] * len(identity) + list(p.offset)
    bounds = [
        np.r_[sign * row, sign * (limit - offset)]
        for sign, limits in ((-1, p.least + p.lower), (1, p.most + p.upper))
        for row, offset, limit in zip(rows, offsets, limits, strict=True)
        if limit is not None
    ]
    bounds = np.array(bounds, object).reshape(-1, len(identity) + 1)
    normals, limits = bounds[:, :-1], bounds[:, -1]
    if (x := minimum(hessian, gradient, normals, limits)) is None:
        return Exact("infeasible" if minimum(0 * hessian, 0 * gradient, normals, limits) is None else "unbounded")

    # All optima, and only they, are feasible and share hessian·x and gradient·x. They are x + null·t.
    null = null_space(np.vstack([hessian, gradient]))
    if not null.size:
        return Exact("unique", x, 0 * x)
    normals, limits, metric = normals @ null, limits - normals @ x, null.T @ null
    spreads = np.array([max(abs(row @ minimum(metric, way * row, normals, limits)) for way in (1, -1)) for row in null])
    least = x + null @ minimum(metric, x @ null, normals, limits)
    return Exact("not unique" if spreads.any() else "unique", least, spreads)


def minimum(hessian: np.ndarray, gradient: np.ndarray, normals: np.ndarray, limits: np.ndarray) -> np.ndarray | None:
    """Of ½ xᵀ hessian x + gradient·x with normals·x ≤ limits, or None. x is the difference of two parts ≥ 0."""
    count, both = len(gradient), np.hstack([normals, -normals])
    curvature = np.block([[hessian, -hessian], [-hessian, hessian]])
    matrix = np.block([[curvature, both.T], [-both, np.zeros((len(limits),) * 2, int)]])
    if (z := lemke(matrix, np.r_[gradient, -gradient, limits])) is None:
        return None
    x, multipliers = z[:count] - z[count : 2 * count], z[2 * count :]
    room = limits - normals @ x
    assert not (hessian @ x + gradient + multipliers @ normals).any()
    assert (room >= 0).all() and (multipliers >= 0).all() and not (room * multipliers).any()
    return x


def lemke(matrix: np.ndarray, constant: np.ndarray) -> np.ndarray | None:
    """z ≥ 0 with w = matrix·z + constant ≥ 0 and z·w = 0. For a semidefinite matrix, None proves that there is none."""
    size = len(constant)
    table = fractions(np.column_stack([constant, np.eye(size, dtype=int), -matrix, -np.ones(size, int)]))
    basis, entering = list(range(1, size + 1)), 2 * size + 1
    if (constant < 0).any():
        row = min(range(size), key=lambda row: tuple(table[row, : size + 1]))
        while True:
            pivot(table, row, entering)
            leaving, basis[row] = basis[row], entering
            if leaving == 2 * size + 1:
                break
            entering = leaving + size if leaving <= size else leaving - size
            if not (rows := np.flatnonzero(table[:, entering] > 0).tolist()):
                return None
            for column in range(size + 1):  # the lexicographic rule, which cannot cycle
                ratios = table[rows, column] / table[rows, entering]
                if len(rows := np.array(rows)[ratios == ratios.min()].tolist()) == 1:
                    break
            row = rows[0]
    values = fractions(np.zeros(2 * size + 2, int))
    values[basis] = table[:, 0]
    return values[size + 1 : -1]


def null_space(matrix: np.ndarray) -> np.ndarray:
    table, count, rows = fractions(matrix), matrix.shape[1], {}
    for column in range(count):
        if unused := [row for row in np.flatnonzero(table[:, column]) if row not in rows.values()]:
            pivot(table, unused[0], column)
            rows[column] = unused[0]
    null = fractions(np.eye(count, dtype=int))
    null[list(rows)] -= table[list(rows.values())]
    return null[:, [column for column in range(count) if column not in rows]]


def pivot(table: np.ndarray, row: int, column: int) -> None:
    used = np.flatnonzero(table[row])
    table[row, used] /= table[row, column]
    others = [other for other in np.flatnonzero(table[:, column]) if other != row]
    table[np.ix_(others, used)] -= np.outer(table[others, column], table[row, used])


def fractions(array: np.ndarray) -> np.ndarray:
    return np.frompyfunc(Fraction, 1, 1)(array.astype(object))
