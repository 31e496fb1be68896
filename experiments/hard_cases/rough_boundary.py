"""Dirichlet data that jumps, kinks or spikes within a side."""

import numpy as np
from known_cases import Known

from .domains import CUBE, SQUARE, cad, disc
from .exact import at, cosh_ratio, function, integral, pulse, sinh_ratio, waves
from .stating import case, fixed, flux, known, mean


@case(5e-2, 1e-5)
def step_within_a_side() -> Known:
    """The state is the angle about the step, and its conjugate log r gives the flux."""
    state = "0.5 + atan2(0.37 - x, y)/pi"
    return known(
        SQUARE,
        [fixed("bottom", "x < 0.37"), fixed(["left", "right", "top"], state)],
        at(state, (0.372, 0.003), (0.6, 0.5)),
        [flux(np.log(np.hypot(0.63, 1) / 0.63) / -np.pi, "right")],
    )


@case(3e-2, 1e-5)
def hot_arc() -> Known:
    """The harmonic measure of an arc: the angle that it subtends over π, less its share of the circle."""
    middle, half = np.angle(0.6 + 0.8j), np.arccos(0.98)

    def state(x: float, y: float) -> float:
        start, end = np.exp(1j * (middle + np.array([-half, half]))) - complex(x, y)
        return (np.angle(end / start) % (2 * np.pi) - half) / np.pi

    boundary = [fixed("rim", "0.6*x + 0.8*y > 0.98*sqrt(x^2 + y^2)")]
    return known(cad(plate=disc(1)), boundary, at(state, (0.5, 0.75), (-0.3, 0.1)), [mean(half / np.pi)])


@case(3e-4, 1e-7)
def spike_on_a_wall(width: float = 5e-4) -> Known:
    """A dipole just behind the wall, and one sensor far from it."""
    state = f"{width}*(y + {width})/((x - 0.587)^2 + (y + {width})^2)"
    return known(SQUARE, [fixed("all", state)], at(state, (0.5, 0.3)))


@case(5e-2, 1e-5)
def weierstrass_wall() -> Known:
    """Six octaves of Σ 0.6ⁿ cos(3ⁿπx), each of which decays on its own."""
    k, sizes = np.pi * 3.0 ** np.arange(6), 0.6 ** np.arange(6)
    wall = " + ".join(f"{size}*cos({wave}*x)" for size, wave in zip(sizes, k, strict=True))
    sensors = at(lambda x, y: sizes * np.cos(k * x) @ cosh_ratio(k, 1 - y), (0.31, 0.004), (0.8, 0.2))
    return known(SQUARE, [fixed("bottom", wall)], sensors)


@case(0.3, 1e-4)
def tabulated_wall() -> Known:
    """A broken line, whose sine coefficients follow from the jumps of its slope."""
    k, kinks, jumps = waves(2_000_000)[1:], [0.21, 0.23, 0.53, 0.83], [50, -50, -1 / 0.3, 1 / 0.3]
    sines = -2 * np.sin(np.outer(k, kinks)) @ jumps / k**2
    return known(
        SQUARE,
        [fixed("bottom", "max(0, min(1, (x - 0.21)/0.02, (0.83 - x)/0.3))"), fixed(["left", "right", "top"], 0)],
        at(lambda x, y: sines * np.sin(k * x) @ sinh_ratio(k, 1 - y), (0.23, 0.005)),
        [flux(sines @ ((1 - np.cos(k)) / np.tanh(k)), "bottom")],
        doubt=1e-9,
    )


@case(3e-2, 1e-5)
def cusp_on_a_wall() -> Known:
    """Re (−iz)^0.15 is continuous, but only just."""
    state = "((x - 0.71)^2 + y^2)^0.075*cos(0.15*atan2(x - 0.71, y))"
    readings = [mean(integral(function(state), 0, 0.71, 1), side="bottom")]
    return known(SQUARE, [fixed("all", state)], at(state, (0.71, 0.01), (0.2, 0.6)), readings, doubt=1e-12)


@case(2e-2, 3e-3)
def hot_window_3d() -> Known:
    """A double cosine series. The mean and the far flux come from its first term."""
    k, area = waves(150), 0.26 * 0.37

    def state(x: float, y: float, z: float) -> float:
        across = sinh_ratio(np.hypot(k[:, None], k), 1 - x)
        return pulse(0.31, 0.57, k) * np.cos(k * y) @ across @ (pulse(0.44, 0.81, k) * np.cos(k * z))

    boundary = [fixed("left", "0.31 < y < 0.57 and 0.44 < z < 0.81"), fixed("right", 0)]
    return known(CUBE, boundary, at(state, (0.15, 0.45, 0.6)), [mean(area / 2), flux(-area, "right")])
