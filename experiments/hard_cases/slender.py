"""Polygons with short sides, and bodies of high aspect."""

import numpy as np
from known_cases import Known
from scipy.special import beta, binom

from .domains import block, cad, rectangle
from .exact import at, channel_step, cosh_ratio, robin_modes, slab
from .stating import case, cooled, fixed, flux, inflow, known


@case(10, 1e-4)
def long_fin(thickness: float = 1e-3) -> Known:
    """A series in the modes cos μy across a fin of aspect 1,000."""
    half = thickness / 2
    mu, ones = robin_modes(50 * half / 20, 20_000)
    return known(
        rectangle(1, thickness),
        [fixed(4, 80), cooled([1, 3], 50, 20)],
        at(lambda x, y: 20 + 60 * ones * np.cos(mu * (y / half - 1)) @ cosh_ratio(mu / half, 1 - x), (0.02, 0)),
        [flux(2 * 20 * 60 * ones * np.sin(mu) @ np.tanh(mu / half), 4)],
        diffusion=20,
        doubt=1e-9,
    )


@case(2e-3, 1e-7)
def blunt_needle(tip: float = 0.01) -> Known:
    """A wedge of about one degree, cut off near its apex. The state is log r."""
    outline, state = [(tip, 0), (1, 0), (1, 0.02), (tip, 0.02 * tip)], "log(x^2 + y^2)/2"
    sensors = at(state, (2 * tip, 0.01 * tip))
    return known({"polygon": outline}, [fixed([2, 4], state)], sensors, [flux(-np.arctan(0.02), 4)])


@case(1e-4, 1e-7)
def faceted_circle(n: int = 96) -> Known:
    """The centre's state is ∫ G, taken on the disc by the map with f′ = c (1 − wⁿ)^(−2/n)."""
    k, angles = np.arange(20_000), 2 * np.pi * np.arange(n) / n
    centre = (n / beta(1 / n, 1 - 2 / n)) ** 2 * np.sum((binom(k + 2 / n - 1, k) / (2 * n * k + 2)) ** 2)
    outline = np.column_stack([np.cos(angles), np.sin(angles)]).tolist()
    return known({"polygon": outline}, [fixed("all", 0)], {(0, 0): centre}, source=1, doubt=1e-13)


@case(1e-4, 1e-8)
def misaligned_joint(step: float = 2e-3) -> Known:
    """A channel with a tiny step in one wall."""
    outline = [(-6, 0), (6, 0), (6, 1), (0, 1), (0, 1 + step), (-6, 1 + step)]
    heat = 10 / (6 + 6 / (1 + step) + channel_step(1 + step))
    return known({"polygon": outline}, [fixed(6, 10), fixed(2, 0)], None, [flux(heat, 6)])


@case(3e-2, 1e-6)
def bent_trace(width: float = 0.004) -> Known:
    """The square in a right-angled bend counts as 1 − 2 log 2/π."""
    top, inner = 0.6 + width, 1 - width
    outline = [(0, 0), (1, 0), (1, 0.6), (1.8, 0.6), (1.8, top), (inner, top), (inner, width), (0, width)]
    heat = 100 / ((2.4 - 2 * width) / width + 2 * (1 - 2 * np.log(2) / np.pi))
    sensors = {(0.9, width / 2): 100 - heat * 0.9 / width}
    return known({"polygon": outline}, [fixed(8, 100), fixed(4, 0)], sensors, [flux(heat, 8)])


@case(0.1, 1e-3)
def sheet_metal_3d(thickness: float = 0.004) -> Known:
    """One wave of inflow on a plate of aspect 250."""
    wave = "cos(3*pi*x)*cos(2*pi*z)"
    size = slab([(thickness, 1)], np.pi * np.sqrt(13), thickness, 2)
    return known(
        cad(sheet=block((1, thickness, 1))),
        [inflow("top", f"1 + {wave}"), cooled("bottom", 0.5, 0)],
        at(f"{2 + thickness} + {size}*{wave}", (0.3, thickness, 0.45), (1, thickness, 1)),
        doubt=1e-11,
    )
