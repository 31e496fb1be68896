"""Jumps, kinks and narrow spots inside formulas.

Between grounded ends, reciprocity gives the flux at the right as −∫ f x, and the mean as ∫ f x(1 − x)/2.
"""

import numpy as np
from known_cases import Known
from scipy.special import erf

from .domains import CUBE, SQUARE
from .exact import at, duct_green, heated_slab, waves
from .stating import GROUNDED_ENDS, case, cooled, fixed, flux, inflow, known, mean


@case(3e-2, 1e-4)
def round_heater(radius: float = 0.012) -> Known:
    """From outside, a disc of unit power is a point source. The background hides it from a check for constants."""
    centre = (0.383, 0.561)
    return known(
        SQUARE,
        GROUNDED_ENDS,
        at(lambda x, y: duct_green((x, y), centre) + (x - x**3) / 6, (0.42, 0.57), (0.8, 0.2)),
        [flux(-0.383 - 1 / 3, "right"), mean(0.383 * 0.617 / 2 - radius**2 / 8 + 1 / 24)],
        source=f"x + where((x - 0.383)^2 + (y - 0.561)^2 < {radius**2}, {1 / (np.pi * radius**2)}, 0)",
    )


@case(3e-2, 1e-3)
def oblique_weld(width: float = 0.004) -> Known:
    """A band of unit power, over which x has the mean 0.485 and the variance (0.37² + width²)/12."""
    readings = [flux(-0.485, "right"), mean((0.485 * 0.515 - (0.37**2 + width**2) / 12) / 2)]
    return known(SQUARE, GROUNDED_ENDS, None, readings, source=f"(abs(x - 0.3 - 0.37*y) < {width / 2})/{width}")


@case(0.2, 1e-6)
def laser_spot(width: float = 6e-4) -> Known:
    """A Gaussian inflow, whose cosine coefficients are Gaussian too."""
    k = waves(int(5 / width))
    power = np.where(k < 1, 1, 2) * np.cos(0.618 * k) * np.exp(-((k * width / 2) ** 2))
    beam = f"exp(-((x - 0.618)/{width})^2)/{width * np.sqrt(np.pi)}"
    sensors = at(heated_slab([(1, 1)], k, power, 0.1), (0.618, 1), (0.2, 0.5))
    return known(SQUARE, [inflow("top", beam), cooled("bottom", 10, 0)], sensors, doubt=1e-12)


@case(5e-2, 3e-3)
def refraction() -> Known:
    """The state is linear on either side of an oblique joint, with the same normal flow."""
    across = "(0.8*x + 0.6*y - 0.67)"
    state = f"where({across} < 0, {across}, {across}/30) + 0.1*(0.8*y - 0.6*x)"
    sensors = at(state, (0.45, 0.5), (0.7, 0.7), (0.2, 0.3))
    return known(SQUARE, [fixed("all", state)], sensors, [flux(-0.74, "left")], diffusion=f"where({across} < 0, 1, 30)")


@case(2e-2, 5e-3)
def pebble(radius: float = 0.11) -> Known:
    """A round inclusion in a uniform gradient adds a dipole."""
    square, dipole = "((x - 0.46)^2 + (y - 0.53)^2)", 199 / 201
    state = f"(x - 0.46)*(1 - {dipole}*where({square} < {radius**2}, 1, {radius**2}/{square}))"
    kappa = f"where({square} < {radius**2}, 200, 1)"
    return known(SQUARE, [fixed("all", state)], at(state, (0.6, 0.55)), diffusion=kappa)


@case(0.1, 2e-2)
def absorbing_stripe(width: float = 0.007) -> Known:
    """The state is linear before the stripe, a cosh within, and constant behind."""
    k = 20
    behind = 1 / (np.cosh(k * width) + 0.61 * k * np.sinh(k * width))
    readings = [flux(behind * k * np.sinh(k * width), "left")]
    reaction = f"where(0.61 < x < {0.61 + width}, {k**2}, 0)"
    return known(SQUARE, [fixed("left", 1)], {(0.9, 0.4): behind}, readings, reaction=reaction)


@case(1e-4, 1e-8)
def creased_source() -> Known:
    """The second derivative of |s|³ is 6|s|, along an oblique s."""
    distance = "abs(0.28*x + 0.96*y - 0.55)"
    sensors = at(f"-{distance}^3", (0.5, 0.43), (0.3, 0.8))
    return known(SQUARE, [fixed("all", f"-{distance}^3")], sensors, source=f"6*{distance}")


@case(0.3, 3e-3)
def hot_grain_3d(width: float = 0.012) -> Known:
    """A Gaussian source has the potential erf(r/w)/r."""
    centre, square = (0.42, 0.57, 0.36), "((x - 0.42)^2 + (y - 0.57)^2 + (z - 0.36)^2)"

    def state(*point: float) -> float:
        r = np.linalg.norm(np.subtract(point, centre))
        return erf(r / width) / r

    source = f"{4 / (np.sqrt(np.pi) * width**3)}*exp(-{square}/{width**2})"
    sensors = at(state, (0.5, 0.6, 0.4), (0.8, 0.2, 0.7))
    return known(CUBE, [fixed("all", f"1/sqrt({square})")], sensors, source=source)
