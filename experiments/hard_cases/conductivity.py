"""A κ that nearly vanishes, or varies by decades."""

from collections.abc import Sequence

import numpy as np
from known_cases import Known

from .domains import CUBE, SQUARE
from .exact import at, function, integral, waves
from .stating import Point, case, fixed, flux, known, mean


def rod(diffusion: str, breaks: Sequence[float], *points: Point) -> Known:
    """With κ(x) between 0 at the left and 1 at the right, the state is the share of the resistance ∫ 1/κ."""
    kappa = function(diffusion)

    def resistance(end: float) -> float:
        return integral(lambda x: 1 / kappa(x), 0, *(cut for cut in breaks if cut < end), end)

    total = resistance(1)
    return known(
        SQUARE,
        [fixed("left", 0), fixed("right", 1)],
        at(lambda x, y: resistance(x) / total, *points),
        [flux(1 / total, "right"), mean(integral(lambda x: (1 - x) / kappa(x), 0, *breaks, 1) / total)],
        diffusion=diffusion,
        doubt=1e-11,
    )


@case(5e-2, 1e-4)
def pinched_line(width: float = 2e-3) -> Known:
    return rod(f"100*({width**2} + (x - 0.43)^2)", [0.43], (0.42, 0.3), (0.7, 0.8))


@case(5e-2, 5e-3)
def dry_wall(floor: float = 1e-9) -> Known:
    """κ falls to nothing at a fixed side, where the state goes like x^0.7."""
    return rod(f"{floor} + abs(x)^0.3", [], (0.01, 0.6))


@case(1, 1e-4)
def seven_decades(rate: float = 16) -> Known:
    """With κ = e^(a(1 − x)), a wave cos(ky) goes like e^(rx), where r² − ar = k²."""
    k = waves(2)
    fast, slow = (rate / 2 + sign * np.hypot(rate / 2, k) for sign in (1, -1))

    def state(x: float, y: float) -> float:
        return np.cos(k * y) @ ((np.exp(fast * (x - 1)) - np.exp(slow * (x - 1))) / (np.exp(-fast) - np.exp(-slow)))

    return known(
        SQUARE,
        [fixed("left", "1 + cos(pi*y)"), fixed("right", 0)],
        at(state, (0.95, 0.2), (0.5, 0.7)),
        [flux(rate / -np.expm1(-rate), "left")],
        diffusion=f"exp({rate}*(1 - x))",
    )


@case(1, 1e-4)
def dead_spot(width: float = 1e-3) -> Known:
    """κ = r² + ε² and the state log κ have the flow 2(x − centre), whose divergence is 4."""
    kappa = f"(x - 0.41)^2 + (y - 0.63)^2 + {width**2}"
    sensors = at(f"log({kappa})", (0.41, 0.63), (0.45, 0.6))
    return known(SQUARE, [fixed("all", f"log({kappa})")], sensors, [flux(0.82, "left")], diffusion=kappa, source=-4)


@case(0.1, 1e-5)
def patchy_aquifer(spread: float = 3) -> Known:
    """Swapping x and y inverts κ, so by Keller's duality the conductance is its own inverse."""
    kappa = f"exp({spread}*(sin(11*x + 1)*cos(17*y) - sin(11*y + 1)*cos(17*x)))"
    return known(SQUARE, [fixed("left", 0), fixed("right", 1)], None, [flux(1, "right")], diffusion=kappa)


@case(0.3, 3e-3)
def graded_diagonal_3d(rate: float = 6) -> Known:
    """Where the state is 1/κ, with log κ linear, the flow is uniform."""
    state = f"exp(-{rate}*(x + y + z))"
    readings = [flux(-rate, "right"), mean((-np.expm1(-rate) / rate) ** 3)]
    return known(CUBE, [fixed("all", state)], at(state, (0.05, 0.1, 0.07)), readings, diffusion=f"1/{state}")
