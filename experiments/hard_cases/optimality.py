"""Exact optima, from exact responses."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from known_cases import Known
from scipy.optimize import brentq, lsq_linear

from .exact import integral
from .stating import Point, Table, known

Profile = Callable[[np.ndarray], np.ndarray]


def best_amplitudes(response: np.ndarray, aims: np.ndarray, actuators: list[Table]) -> tuple[np.ndarray, float]:
    """They minimise ½ |response · a − aims|² + prices · a within their bounds. With them comes that minimum."""
    lower, upper, prices = (
        np.array([each.get(key, default) for each in actuators], float)
        for key, default in (("lower", -np.inf), ("upper", np.inf), ("price", 0))
    )
    shifted = aims - np.linalg.pinv(response).T @ prices
    amplitudes = lsq_linear(response, shifted, (lower, upper), "bvls", tol=1e-15).x
    return amplitudes, float(np.sum((response @ amplitudes - aims) ** 2) / 2 + prices @ amplitudes)


def fitted(
    mesh: Table,
    boundary: list[Table],
    actuators: list[Table],
    aims: dict[Point, float | None],
    responses: Callable[[Point], Sequence[float]],
    **keys: Any,
) -> Known:
    """Actuators that aim at sensors. `responses` gives each one's state at a point; an aim of None is only read."""
    response, wanted = np.array([responses(point) for point in aims]), np.array(list(aims.values()), float)
    amplitudes, cost = best_amplitudes(response[~np.isnan(wanted)], wanted[~np.isnan(wanted)], actuators)
    tables = {"actuator": actuators, "observations": {"targets": ["" if aim is None else aim for aim in aims.values()]}}
    sensors = dict(zip(aims, response @ amplitudes, strict=True))
    truth = known(mesh, boundary, sensors, tables=tables, cost=cost, amplitudes=amplitudes, **keys)
    return replace(truth, really=lambda result: response @ result.amplitudes)


def matched(
    mesh: Table, boundary: list[Table], actuators: list[Table], field: str, products: np.ndarray, **keys: Any
) -> Known:
    """Actuators that aim at a field. `products` is the L² Gram matrix of their states and, last, of the field."""
    factor = np.linalg.cholesky(products).T
    amplitudes, cost = best_amplitudes(factor[:, :-1], factor[:, -1], actuators)
    distance = np.linalg.norm(factor @ [*amplitudes, -1])
    target, tables = {"kind": "field", "value": field}, {"actuator": actuators}
    return known(mesh, boundary, None, [(target, distance)], tables=tables, cost=cost, amplitudes=amplitudes, **keys)


class Steered(NamedTuple):
    reading: float
    cost: float
    moment: Callable[[Profile], float]
    """The integral of the control times a function."""


def steered(
    green: Profile,
    density: Profile,
    breaks: Sequence[float],
    aim: float,
    regularization: float,
    bounds: tuple[float, float | Profile],
    weight: float = 1,
) -> Steered:
    """A distributed control with the one reading ∫ green · u, where all depends on one coordinate of this density.

    The optimum is u = Π(c · green), with λc = weight · (aim − reading). An infinite weight makes the aim a hard bound.
    """
    lower, upper = (bound if callable(bound) else lambda t, bound=bound: bound for bound in bounds)
    scan = np.linspace(breaks[0] + 1e-12, breaks[-1] - 1e-12, 4001)

    def moment(c: float, factor: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
        cuts = list(breaks)
        for bound in (lower, upper):
            for row in np.flatnonzero(np.diff(c * green(scan) > bound(scan))):
                cuts.append(brentq(lambda t, bound=bound: c * green(t) - bound(t), *scan[row : row + 2], xtol=1e-15))
        cuts = np.unique(np.round(cuts, 13))
        return integral(lambda t: factor(t, np.clip(c * green(t), lower(t), upper(t))) * density(t), *cuts)

    def excess(exponent: float) -> float:
        return moment(np.exp(exponent), lambda t, u: u * green(t)) + regularization * np.exp(exponent) / weight - aim

    c = np.exp(brentq(excess, -10, 25, xtol=1e-14))
    cost = regularization / 2 * (regularization * c**2 / weight + moment(c, lambda t, u: u**2))
    return Steered(aim - regularization * c / weight, cost, lambda factor: moment(c, lambda t, u: u * factor(t)))
