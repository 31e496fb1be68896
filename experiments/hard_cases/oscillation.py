"""Data that oscillates many times within a cell of the first mesh."""

import numpy as np
from known_cases import Known

from .conductivity import rod
from .domains import CUBE, SQUARE
from .exact import at, slab
from .stating import GROUNDED_ENDS, case, cooled, fixed, inflow, known, mean


@case(1e-2, 1e-6)
def heating_wires(count: int = 48) -> Known:
    """The source 1 − cos kx vanishes at every node of a regular mesh. Its mean state is 1/12 + 1/k²."""
    k = 2 * np.pi * count
    return known(SQUARE, GROUNDED_ENDS, None, [mean(1 / 12 + 1 / k**2)], source=f"2*sin({count}*pi*x)^2")


@case(5e-2, 1e-4)
def fine_lamellae(k: float = 130) -> Known:
    """A coarse mesh finds the arithmetic mean of κ, where the harmonic one is due."""
    return rod(f"1/(1 + 0.95*sin({k}*x))", np.linspace(0, 1, 41)[1:-1], (0.33, 0.4))


@case(3e-2, 1e-6)
def striped_ambient(count: int = 75) -> Known:
    """A wave in the ambient enters by the share h/(h + k), and decays like e^(−ky)."""
    k = np.pi * count
    sensors = at(f"1 + {100 / (100 + k)}*cos({k}*x)*exp(-{k}*y)", (0.4, 0), (0.613, 0.005), (0.5, 0.5))
    return known(SQUARE, [cooled("bottom", 100, f"1 + cos({k}*x)")], sensors)


@case(0.1, 1e-4)
def chirp(rate: float = 45) -> Known:
    """The rings of sin(ar²) crowd towards the far corner."""
    phase = f"({rate}*(x^2 + y^2))"
    sensors, source = at(f"sin{phase}", (0.1, 0.15), (0.83, 0.9)), f"{4 * rate}*({phase}*sin{phase} - cos{phase})"
    return known(SQUARE, [fixed(["right", "top"], f"sin{phase}")], sensors, source=source)


@case(0.1, 5e-3)
def pin_array_3d() -> Known:
    """One short wave of inflow."""
    wave, size = "cos(9*pi*x)*cos(8*pi*z)", slab([(1, 1)], np.pi * np.hypot(9, 8), 1)
    sensors = at(f"1 + {30 * size}*{wave}", (0.45, 1, 0.37))
    return known(CUBE, [inflow("top", f"1 + 30*{wave}"), fixed("bottom", 0)], sensors)
