"""Layers that a strong reaction confines to a side or an interface."""

import numpy as np
from known_cases import Known
from scipy.special import airy, ive

from .domains import CUBE, SQUARE, cad, disc, stack
from .exact import at, cosh_ratio, waves
from .stating import case, fixed, flux, inflow, known, mean


@case(30, 1e-2)
def layers_meet_in_corners(k: float = 700) -> Known:
    """A sine series corrects the layers of two sides. Each corner takes 4/π from the flux, up to terms in e^−k."""
    n = np.pi * np.arange(1, 40_000, 2)

    def state(x: float, y: float) -> float:
        ends = 4 * k**2 / (n * (k**2 + n**2)) * np.sin(n * x) @ cosh_ratio(np.hypot(k, n) / 2, 2 * y - 1)
        return 1 - cosh_ratio(k / 2, 2 * x - 1) - ends

    readings = [flux(4 / np.pi - k, "left"), mean(1 - 4 / k + 16 / (np.pi * k**2))]
    sensors = at(state, (1 / k, 2 / k), (0.4, 1.5 / k))
    return known(SQUARE, [fixed("all", 0)], sensors, readings, reaction=k**2, source=k**2)


@case(4e-4, 1e-6)
def catalyst_rod(k: float = 500) -> Known:
    """Only the effectiveness factor, the mean of I₀(kr)/I₀(k), is read."""
    readings = [mean(2 * ive(1, k) / (k * ive(0, k)))]
    return known(cad(rod=disc(1)), [fixed("rim", 1)], None, readings, reaction=k**2, doubt=1e-13)


@case(1e-2, 1e-5)
def absorbing_floor(reaction: float = 4e6) -> Known:
    """To each wave from above, the absorbing half is a resistance 1/√(σ + k²)."""
    k = waves(2)
    resistance = 1 / np.sqrt(reaction + k**2)

    def state(x: float, y: float) -> float:
        here, top = (resistance * k * np.cosh(k * s) + np.sinh(k * s) for s in (y - 0.5, 0.5))
        return np.cos(k * x) @ (here / top)

    return known(
        stack([(0.5, 1), (0.5, 1)])[0],
        [fixed("top", "1 + cos(pi*x)")],
        at(state, (0.2, 0.5), (0.6, 0.7)),
        [flux(1 / (0.5 + resistance[0]), "top")],
        reaction={"layer1": reaction, "layer2": 0},
    )


@case(0.1, None)
def airy_layer(k: float = 900) -> Known:
    """The reaction k³x vanishes at the heated side itself. The state is a multiple of Ai(kx)."""
    value, slope = airy(0)[:2]
    return known(SQUARE, [inflow("left", k)], None, [mean(-value / slope, side="left")], reaction=f"{k**3}*x")


@case(5e-2, 1e-3)
def interior_front(width: float = 1e-3) -> Known:
    """A tiny κ smooths the source's step over its own length, by an exponential on either side."""
    front = f"exp(-abs(x - 0.37)/{width})/2"
    sensors = at(f"where(x < 0.37, 1 - {front}, {front})", (0.37 + 1.5 * width, 0.55), (0.37 - 3 * width, 0.2))
    return known(SQUARE, [inflow("all", 0)], sensors, diffusion=width**2, reaction=1, source="x < 0.37")


@case(0.2, 1e-2)
def three_skins_3d(k: float = 70) -> Known:
    """The sum of three plane layers, each cosh(k(1 − x))/sinh k."""
    sensors = at(lambda *x: sum(cosh_ratio(k, 1 - s) for s in x) / np.tanh(k), (0, 0, 0.4), (0.6, 0.01, 0.3))
    return known(CUBE, [inflow(["left", "bottom", "front"], k)], sensors, [mean(3 / k)], reaction=k**2)
