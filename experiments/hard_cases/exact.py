"""Quadrature, series and Green's functions that several kinds share. Nothing here uses the package."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.integrate import tanhsinh
from scipy.optimize.elementwise import find_root

Point = tuple[float, ...]
Layers = Sequence[tuple[float, float]]
"""Thickness and κ, from the bottom up."""
_NAMES = {name: getattr(np, name) for name in ("sin", "cos", "exp", "log", "sqrt", "sinh", "asin", "atan2", "where")}


def function(formula: str) -> Callable[..., np.ndarray]:
    """One of this package's own formulas, in NumPy."""
    code = compile(formula.replace("^", "**"), "formula", "eval")
    return lambda x, y=0.0, z=0.0: eval(code, _NAMES | {"pi": np.pi, "x": x, "y": y, "z": z})


def at(state: str | Callable[..., float], *points: Point) -> dict[Point, float]:
    evaluate = function(state) if isinstance(state, str) else state
    return {point: float(evaluate(*point)) for point in points}


def integral(integrand: Callable[[np.ndarray], np.ndarray], *breaks: float) -> float:
    """Layers, kinks and poles belong at the breaks."""
    return float(tanhsinh(integrand, breaks[:-1], breaks[1:], minlevel=6, rtol=1e-14, atol=1e-300).integral.sum())


def waves(count: int) -> np.ndarray:
    """nπ from n = 0, where a tiny number stands in for 0 so that the limit needs no case of its own."""
    return np.maximum(np.pi * np.arange(count), 1e-30)


def pulse(start: float, end: float, k: np.ndarray) -> np.ndarray:
    """The cosine coefficients on (0, 1) of the function that is 1 between start and end."""
    return np.where(k < 1, 1, 2) * (np.sin(k * end) - np.sin(k * start)) / k


def sinh_ratio(k: np.ndarray, x: float) -> np.ndarray:
    """sinh(kx) / sinh(k), without overflow."""
    return np.exp(k * (x - 1)) * np.expm1(-2 * k * x) / np.expm1(-2 * k)


def cosh_ratio(k: np.ndarray, x: float) -> np.ndarray:
    """cosh(kx) / cosh(k), without overflow."""
    return np.exp(k * (abs(x) - 1)) * (1 + np.exp(-2 * k * abs(x))) / (1 + np.exp(-2 * k))


def robin_modes(biot: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The roots of μ tan μ = biot, and the coefficients of 1 = Σ c cos(μx) on (0, 1)."""
    base = np.pi * np.arange(count)
    roots = base + find_root(lambda angle, base: angle - np.atan2(biot, base + angle), (0, 2), args=(base,)).x
    return roots, 2 * np.sin(roots) / (roots + np.sin(roots) * np.cos(roots))


def slab(layers: Layers, k: np.ndarray, height: float, resistance: float = 0) -> np.ndarray:
    """The amplitude at a height when a wave of flux cos(kx) enters the top. `resistance` is 1/h at the bottom.

    The impedance, state over flux, is carried up through the layers, with no cancellation.
    """
    tops = np.cumsum([thickness for thickness, _ in layers])
    impedance, damping = resistance, 1.0
    for low, high in pairwise(np.unique([0, min(height, tops[-1]), *tops])):
        stiffness, depth = k * layers[np.searchsorted(tops, high)][1], k * (high - low)
        if low >= height:
            damping = damping * cosh_ratio(depth, 0) * impedance / (impedance + np.tanh(depth) / stiffness)
        impedance = (impedance + np.tanh(depth) / stiffness) / (1 + impedance * stiffness * np.tanh(depth))
    return impedance * damping


def heated_slab(layers: Layers, k: np.ndarray, inflow: np.ndarray, resistance: float = 0) -> Callable[..., float]:
    """The state when Σ inflow cos(kx) enters the top."""
    return lambda x, y: (inflow * np.cos(k * x)) @ slab(layers, k, y, resistance)


def duct_green(sensor: Point, source: Point, reaction: float = 0) -> float:
    """Of −Δ + σ in the unit square or cube, zero at both ends in x and else insulated. The points differ in x."""
    near, far = sorted((sensor[0], source[0]))
    k, weights, squares = waves(int(12 / (far - near))), 1.0, reaction
    for a, b in zip(sensor[1:], source[1:], strict=True):
        weights = np.multiply.outer(weights, np.where(k < 1, 1, 2) * np.cos(k * a) * np.cos(k * b))
        squares = np.add.outer(squares, k**2)
    root = np.sqrt(squares)
    along = np.exp(root * (near - far)) * np.expm1(-2 * root * near) * np.expm1(-2 * root * (1 - far))
    return float((weights * along / (-2 * root * np.expm1(-2 * root))).sum())


def channel_step(ratio: float) -> float:
    """The squares of resistance that a step in one wall adds to a channel, by Schwarz and Christoffel's map."""
    spread = (ratio + 1 / ratio) * np.log((ratio + 1) / (ratio - 1))
    return (spread + 2 * np.log((ratio**2 - 1) / (4 * ratio))) / np.pi


def bipolar(x: float, y: float, focus: float) -> float:
    """τ, which is harmonic, has the flux 2π, and is constant on circles of centre focus coth τ."""
    return np.log(np.hypot(x + focus, y) / np.hypot(x - focus, y))
