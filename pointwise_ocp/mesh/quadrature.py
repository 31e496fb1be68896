"""Sets of points in a simplex, as rows of barycentric coordinates."""

import functools
from itertools import product

import numpy as np
from FIAT import create_quadrature, ufc_simplex


@functools.cache
def rule(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points, and weights that sum to 1, of a rule that is exact up to this degree."""
    scheme = create_quadrature(ufc_simplex(dimension), degree)
    points, weights = scheme.get_points(), scheme.get_weights()
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


@functools.cache
def lattice(dimension: int, divisions: int) -> np.ndarray:
    """Equally spaced points, drawn in by a hair so that data which jumps at a facet is read inside."""
    steps = np.array([s for s in product(range(divisions + 1), repeat=dimension) if sum(s) <= divisions]) / divisions
    points = np.column_stack([1 - steps.sum(axis=1), steps])
    return points + 1e-10 * (1 / (dimension + 1) - points)


@functools.cache
def lattice_weights(dimension: int, divisions: int) -> np.ndarray:
    """The Newton-Cotes weights, which give a mean from the values on the lattice."""
    points = lattice(dimension, divisions)
    powers = np.rint(points * divisions)
    nodes, weights = rule(dimension, divisions)
    moments = weights @ (nodes[:, None] ** powers).prod(axis=2)
    return np.linalg.solve((points[:, None] ** powers).prod(axis=2).T, moments)


@functools.cache
def corners(dimension: int) -> np.ndarray:
    """The vertices in their own order, drawn in likewise but far enough to tell in a tiny cell."""
    points = np.eye(dimension + 1)
    return points + 1e-6 * (1 / (dimension + 1) - points)


def place(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """The points in each simplex, indexed by simplex, point and axis, with each axis contiguous."""
    return np.moveaxis(np.moveaxis(simplices, 2, 0).copy() @ points.T, 0, 2)
