"""Plug flow along x through the unit square or cube, with κ = 1/Pe, y = 0 at both ends and insulated walls.

Each cosine mode across the duct has a Green's function in closed form. All optima here follow from its integrals.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from known_cases import Known

from .stating import GROUNDED_ENDS, flux, known, mean

# Modes count in full well below this wave number, and as an integral well above it.
_CUT_OFF = 60 * np.pi


def mode(peclet: float, wave: np.ndarray | float, at: np.ndarray | float, source: np.ndarray) -> np.ndarray:
    """Solves −κ g'' + g' + κ wave² g = δ(source)."""
    rate = np.hypot(peclet / 2, wave)
    ends = np.expm1(-2 * rate * np.minimum(at, source)) * np.expm1(-2 * rate * (1 - np.maximum(at, source)))
    decay = np.exp(peclet / 2 * (at - source) - rate * np.abs(at - source))
    return -peclet / (2 * rate) * decay * ends / np.expm1(-2 * rate)


def along(*kinks: float) -> tuple[np.ndarray, np.ndarray]:
    """A rule on [0, 1], graded towards its ends and these points."""
    steps = 0.5 ** np.arange(1, 36)
    edges = np.unique(np.add.outer([0, 1, *kinks], np.r_[0, steps, -steps]).clip(0, 1))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    return (edges[:-1, None] + np.outer(np.diff(edges), (nodes + 1) / 2)).ravel(), np.outer(
        np.diff(edges), weights / 2
    ).ravel()


def response(peclet: float, at: float, source: Callable[[np.ndarray], np.ndarray]) -> float:
    """The state for a source that depends on x alone, and may jump in the middle."""
    x, weights = along(at, 0.5)
    return float(weights @ (mode(peclet, 0, at, x) * source(x)))


def outlet_share(peclet: float, x: np.ndarray) -> np.ndarray:
    """Of the heat that is released at x, what is conducted out through the outlet."""
    return np.expm1(-peclet * x) / np.expm1(-peclet)


def _duct(peclet: float, dimension: int, sensors: dict, readings: list, **more: object) -> Known:
    mesh, flow = {"shape": ("square", "cube")[dimension - 2]}, [1, 0, 0][:dimension]
    sensors = {point[:dimension]: value for point, value in sensors.items()}
    return known(mesh, GROUNDED_ENDS, sensors, readings, diffusion=1 / peclet, velocity=flow, **more)


def two_heaters(peclet: float, dimension: int) -> Known:
    """The last sensor is two layers' widths from the outlet, unless that is far."""
    points = [(0.3, 0.4, 0.55), (0.6, 0.7, 0.35), (max(1 - 2 / peclet, 0.9), 0.45, 0.6)]
    wanted, weight = np.array([1, 1.5, 1]), 0.01
    profiles = {"1": np.ones_like, "x^2": np.square}
    effects = np.array([[response(peclet, point[0], each) for each in profiles.values()] for point in points])
    amplitudes = np.linalg.solve(effects.T @ effects + weight * np.eye(2), effects.T @ wanted)
    values, (x, weights) = effects @ amplitudes, along()
    leaving = weights @ (outlet_share(peclet, x) * (amplitudes @ [each(x) for each in profiles.values()]))
    tables = {
        "actuator": [{"region": "all", "profile": text} for text in profiles],
        "observations": {"targets": wanted.tolist()},
        "control": {"regularization": weight},
    }
    cost = ((values - wanted) ** 2).sum() / 2 + weight / 2 * amplitudes @ amplitudes
    sensors = dict(zip(points, values, strict=True))
    return _duct(peclet, dimension, sensors, [flux(-leaving, "right")], tables=tables, cost=cost, amplitudes=amplitudes)


def warm_on_average(peclet: float, dimension: int) -> Known:
    """A distributed control seeks the mean 1. It is a multiple of the mean's Green's function, which runs upstream."""
    weight, (x, weights), points = 0.1, along(), [(0.25, 0.4, 0.55), (0.7, 0.7, 0.35)]

    def green(x: np.ndarray) -> np.ndarray:
        return outlet_share(peclet, x) - x

    squared = weights @ green(x) ** 2
    factor = 1 / (weight + squared)
    sensors = {point: factor * response(peclet, point[0], green) for point in points}
    tables = {"control": {"regularization": weight}, "observations": {"targets": [0, 0], "weights": [0, 0]}}
    return _duct(peclet, dimension, sensors, [mean(factor * squared, value=1)], tables=tables, cost=weight * factor / 2)


def warm_at_a_point(peclet: float, dimension: int) -> Known:
    """A distributed control seeks y = 1 at a sensor. It gathers in a wake upstream of that, which narrows with κ."""
    point, (x, weights) = (0.6, 0.45, 0.55), along(0.6)

    def squares(waves: np.ndarray) -> np.ndarray:
        return np.array([weights @ mode(peclet, wave, point[0], x) ** 2 for wave in waves])

    def kept(waves: np.ndarray) -> np.ndarray:
        return np.exp(-((waves / _CUT_OFF) ** 8))

    numbers = np.indices((100,) * (dimension - 1)).reshape(dimension - 1, -1).T
    shares = (np.where(numbers > 0, 2, 1) * np.cos(np.pi * numbers * point[1:dimension]) ** 2).prod(axis=1)
    waves, inverse = np.unique(np.pi * np.linalg.norm(numbers, axis=1), return_inverse=True)
    squared = np.bincount(inverse, shares) @ (squares(waves) * kept(waves))
    waves = np.exp(np.arange(0, 22, 0.02))
    density = 1 / np.pi if dimension == 2 else waves / (2 * np.pi)
    squared += 0.02 * waves @ (squares(waves) * (1 - kept(waves)) * density)
    weight = float(f"{squared:.1g}")
    tables = {"control": {"regularization": weight}, "observations": {"targets": [1]}}
    share = weight / (weight + squared)
    return _duct(peclet, dimension, {point: 1 - share}, [], tables=tables, cost=share / 2, doubt=1e-7)


DUCTS = {
    f"{build.__name__.replace('_', ' ')} {dimension}d at {peclet}": (partial(build, peclet, dimension), accuracies)
    for build in (two_heaters, warm_on_average, warm_at_a_point)
    for dimension, accuracies in ((2, (1e-2, 1e-4)), (3, (1e-2,)))
    for peclet in (1, 100, 1000)
}
