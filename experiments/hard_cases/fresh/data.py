"""Held-back problems whose trouble lies in the data."""

import numpy as np
from known_cases import Known

from ..conductivity import rod
from ..domains import CUBE, SQUARE
from ..exact import at, duct_green, heated_slab, pulse, slab, waves
from ..stating import GROUNDED_ENDS, case, cooled, fixed, flux, inflow, known, mean


@case(2e-2, 1e-4)
def oblique_sink(width: float = 0.004) -> Known:
    """√(s² + ε²) has the second derivative ε²/(s² + ε²)² times itself."""
    square = f"((0.6*x - 0.8*y + 0.13)^2 + {width**2})"
    sensors = at(f"sqrt({square})", (0.45, 0.5), (0.7, 0.3))
    return known(SQUARE, [fixed("all", f"sqrt({square})")], sensors, reaction=f"{width**2}/{square}^2")


@case(3e-2, 1e-3)
def induction_ring(width: float = 0.005) -> Known:
    """From outside, a ring of unit power is a point source. The flux follows by reciprocity."""
    source = f"(abs(sqrt((x - 0.47)^2 + (y - 0.54)^2) - 0.2) < {width / 2})/{0.4 * np.pi * width}"
    sensors = at(lambda *x: duct_green(x, (0.47, 0.54)), (0.7, 0.6))
    return known(SQUARE, GROUNDED_ENDS, sensors, [flux(-0.47, "right")], source=source)


@case(3e-2, 3e-3)
def tumour_3d(radius: float = 0.07) -> Known:
    """From outside, a ball of unit power is a point source."""
    centre = (0.39, 0.56, 0.43)
    source = f"((x - 0.39)^2 + (y - 0.56)^2 + (z - 0.43)^2 < {radius**2})*{3 / (4 * np.pi * radius**3)}"
    sensors = at(lambda *x: duct_green(x, centre), (0.55, 0.5, 0.5))
    return known(CUBE, GROUNDED_ENDS, sensors, [mean(0.39 * 0.61 / 2 - radius**2 / 10)], source=source)


@case(0.1, 1e-4)
def opaque_absorber(depth: float = 3e-4) -> Known:
    """All the light is absorbed just under the top, and is conducted down from there."""
    sensors = {(0.3, 1): 1.25 - depth, (0.6, 0.5): 0.75}
    return known(SQUARE, [cooled("bottom", 4, 0)], sensors, source=f"exp((y - 1)/{depth})/{depth}")


@case(0.1, 1e-4)
def frost_line(width: float = 4e-3) -> Known:
    """κ climbs by three decades within a smooth front."""
    return rod(f"10^(1.5 + 1.5*sin(atan2(x - 0.29, {width})))", [0.29], (0.28, 0.5))


@case(0.1, 1e-2)
def tiled_heaters() -> Known:
    """Squares of side 1/7 and alternating sign. All rows but one cancel in the flux −∫ f x, and so all columns."""
    return known(SQUARE, GROUNDED_ENDS, None, [flux(-1, "right")], source="where(sin(7*pi*x)*sin(7*pi*y) > 0, 98, -98)")


@case(5e-2, 1e-5)
def waterline(h: float = 200) -> Known:
    """The ambient jumps within a Robin side. Each of its waves lets in h/(1 + h · impedance)."""
    k = waves(1_000_000)
    heat = h * pulse(0, 0.41, k) / (1 + h * slab([(1, 1)], k, 1))
    sensors = at(heated_slab([(1, 1)], k, heat), (0.42, 1), (0.3, 0.7))
    boundary = [cooled("top", h, "x < 0.41"), fixed("bottom", 0)]
    return known(SQUARE, boundary, sensors, [flux(heat[0], "top")], doubt=1e-8)


@case(0.1, 1e-4)
def vertical_tangent() -> Known:
    """Re z log z has an infinite slope along the wall, and takes in π wherever x is negative."""
    state = "(x - 0.443)*log((x - 0.443)^2 + y^2)/2 - y*(pi/2 - atan2(x - 0.443, y))"
    return known(SQUARE, [fixed("all", state)], at(state, (0.444, 0.002)), [flux(0.443 * np.pi, "bottom")])


@case(0.1, 3e-3)
def arc_root_3d() -> Known:
    """−log(r + z) is harmonic, and takes the inflow 1/r through z = 0."""
    r = "sqrt((x - 0.46)^2 + (y - 0.57)^2 + z^2)"
    state = f"-log({r} + z)"
    boundary = [inflow("front", f"1/{r}"), fixed(["left", "right", "bottom", "top", "back"], state)]
    return known(CUBE, boundary, at(state, (0.5, 0.55, 0), (0.4, 0.4, 0.3)))


@case(1e-4, 1e-8)
def penalty_as_a_thermostat(h: float = 1e10) -> Known:
    """A huge Robin coefficient stands in for a fixed value, and a milliwatt passes through it."""
    rise = heated_slab([(1, 1)], waves(3), np.array([1e-3, 0, 2e-3]), 1 / h)
    boundary = [cooled("bottom", h, 293.15), inflow("top", "0.001 + 0.002*cos(2*pi*x)")]
    return known(SQUARE, boundary, at(lambda *x: 293.15 + rise(*x), (0.1, 0.9)), [flux(-1e-3, "bottom")], doubt=2e-13)
