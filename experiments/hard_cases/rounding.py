"""Offsets, contrasts and units that use up the digits."""

import numpy as np
from known_cases import Known

from .domains import CUBE, L_SHAPE, SQUARE, rectangle, stack
from .exact import at, cosh_ratio, heated_slab, robin_modes, waves
from .stating import case, cooled, fixed, flux, inflow, known, mean


@case(1e-4, 1e-9)
def millikelvin_at_a_corner() -> Known:
    """300 + 0.001 r^(2/3) sin(2θ/3). Each side of the notch loses 0.001."""
    state = "300 + 0.001*(x^2 + y^2)^(1/3)*sin(2/3*(atan2(-x - y, y - x) + 3*pi/4))"
    boundary = [fixed("notch", 300), fixed(["left", "right", "bottom", "top"], state)]
    return known(L_SHAPE, boundary, at(state, (-0.01, 0.02), (0.4, 0.7)), [flux(-0.002, "notch")], doubt=2e-13)


@case(1e-2, 1e-5)
def barely_anchored(reaction: float = 1e-7) -> Known:
    """Only a faint reaction sets the level of an insulated plate."""
    wave = "cos(pi*x)*cos(2*pi*y)"
    source = f"{20 * reaction} + {5 * np.pi**2 + reaction}*{wave}"
    sensors = at(f"20 + {wave}", (0.15, 0.4))
    return known(SQUARE, [inflow("all", 0)], sensors, [mean(20)], reaction=reaction, source=source, doubt=1e-8)


@case(1e-3, 1e-7)
def flux_into_a_clamp(contrast: float = 1e6) -> Known:
    """The flux is read where the state differs from 300 by a millionth."""
    layers = [(0.4, contrast), (0.6, 1)]
    mesh, diffusion = stack(layers)
    rise = heated_slab(layers, waves(4), np.array([1, 0, 0, 2]))
    boundary = [fixed("bottom", 300), inflow("top", "1 + 2*cos(3*pi*x)")]
    sensors = at(lambda x, y: 300 + rise(x, y), (0.3, 0.9))
    return known(mesh, boundary, sensors, [flux(-1, "bottom")], diffusion=diffusion, doubt=2e-13)


@case(1e-4, None)
def floating_conductor(contrast: float = 1e9) -> Known:
    """The level of a metal between two insulators is set by them alone."""
    layers = [(0.3, 1), (0.4, contrast), (0.3, 1)]
    mesh, diffusion = stack(layers)
    sensors = at(heated_slab(layers, waves(3), np.array([1, 0, 3])), (0.6, 0.5), (0.1, 0.95))
    return known(mesh, [fixed("bottom", 0), inflow("top", "1 + 3*cos(2*pi*x)")], sensors, diffusion=diffusion)


@case(0.1, 1e-6)
def map_coordinates() -> Known:
    """A field 100 m wide, 5,400 km from the origin, beside a well. A side's flux is the angle that it subtends."""
    corners = [(512_000 + x, 5_403_000 + y) for x, y in ((0, 0), (90, 10), (110, 70), (40, 95), (-10, 55))]
    state = "50 + log((x - 512050)^2 + (y - 5403002)^2)"
    readings = [flux(2 * np.angle((40 + 8j) / (-50 - 2j)), 1)]
    sensors = at(state, (512_050.5, 5_403_007.25), (512_020.0, 5_403_060.0))
    return known({"polygon": corners}, [fixed("all", state)], sensors, readings)


@case(1, 1e-6)
def nanowire() -> Known:
    """A section of 20 by 50 nm, in metres: a parabola, less a sine series for the short sides."""
    k, rise = np.pi * np.arange(1, 400_000, 2), 3e17 * 2e-8**2 / 1.4

    def state(x: float, y: float) -> float:
        s = x / 2e-8
        return rise * (s * (1 - s) / 2 - 4 / k**3 * np.sin(k * s) @ cosh_ratio(1.25 * k, y / 2.5e-8 - 1))

    ends = np.tanh(1.25 * k)
    readings = [flux(-1.4 * rise * 8 / k**3 @ ends, 1), mean(rise * (1 / 12 - 6.4 / k**5 @ ends))]
    sensors = at(state, (1e-8, 2.5e-8), (1e-9, 2e-9))
    return known(rectangle(2e-8, 5e-8), [fixed("all", 0)], sensors, readings, diffusion=1.4, source=3e17, doubt=1e-10)


@case(None)
def basin_in_pascals() -> Known:
    """The pressure is 2e7, and the flux 2e-7. No doubt is stated, since one number would not suit both."""
    state = "2e7 + 1e6*exp(-x/4e4)*cos(y/4e4)"
    sensors, readings = at(state, (3e4, 2e4)), [flux(3e-7 * np.sin(2.5), 4)]
    return known(rectangle(2e5, 1e5), [fixed("all", state)], sensors, readings, diffusion=3e-13, doubt=0)


@case(1e-2, 1e-5)
def tiny_biot_3d(biot: float = 1e-7) -> Known:
    """The source is the cube's first eigenfunction."""
    mu = robin_modes(biot, 1)[0][0]
    mode = f"40*cos({mu}*x)*cos({mu}*y)*cos({mu}*z)"
    boundary, readings = [cooled(["right", "top", "back"], biot, 290)], [mean(290 + 40 * (np.sin(mu) / mu) ** 3)]
    return known(CUBE, boundary, at(f"290 + {mode}", (0.2, 0.9, 0.4)), readings, source=f"{3 * mu**2}*{mode}")
