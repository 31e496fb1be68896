"""Thin layers of high contrast, which the first mesh follows."""

import numpy as np
from known_cases import Known

from .domains import cad, ellipse, stack
from .exact import at, heated_slab, slab, waves
from .stating import GROUNDED_ENDS, case, cooled, fixed, flux, inflow, known, mean


@case(1, 1e-5)
def delaminated_die() -> Known:
    """Two microns of air between silicon and copper, under three waves of power."""
    layers, k = [(3e-3, 390), (2e-6, 0.026), (5e-4, 130)], waves(8) / 0.02
    mesh, diffusion = stack(layers, 0.02)
    state = heated_slab(layers, k, 1e5 * np.array([4, 0, 2, 0, 0, 0, 0, 1.5]), 1 / 2e4)
    power = "1e5*(4 + 2*cos(100*pi*x) + 1.5*cos(350*pi*x))"
    sensors = at(state, (0.0003, 3.502e-3), (0.011, 3.001e-3), (0.017, 1e-3))
    return known(mesh, [cooled("bottom", 2e4, 0), inflow("top", power)], sensors, diffusion=diffusion, doubt=1e-10)


@case(1e-2, 1e-5)
def buried_spreader(kappa: float = 2e4) -> Known:
    """A foil carries heat to the cold ends. The even inflow is expanded in sines."""
    layers, k = [(0.1, 1), (1e-4, kappa), (0.02, 0.5)], np.pi * np.arange(1, 400_000, 2)
    mesh, diffusion = stack(layers)
    return known(
        mesh,
        [*GROUNDED_ENDS, cooled("bottom", 30, 0), inflow("top", 1)],
        at(lambda x, y: 4 / k * np.sin(k * x) @ slab(layers, k, y, 1 / 30), (0.02, 0.1), (0.45, 0.11)),
        [
            flux(-30 * 8 / k**2 @ slab(layers, k, 0, 1 / 30), "bottom"),
            mean(8 / k**2 @ slab(layers, k, 1, 1 / 30), side="top"),
        ],
        diffusion=diffusion,
        doubt=1e-11,
    )


@case(0.3, None)
def multilayer_blanket() -> Known:
    """Twelve foils between spacers, under a narrow beam cos(πx/2)^8."""
    layers = [(4e-3, 0.03), (1e-5, 230)] * 12 + [(4e-3, 0.03)]
    mesh, diffusion = stack(layers)
    state = heated_slab(layers, waves(5), np.array([35, 56, 28, 8, 1]) / 12.8)
    boundary = [fixed("bottom", 0), inflow("top", "10*cos(pi*x/2)^8")]
    return known(mesh, boundary, at(state, (0.1, 0.05)), diffusion=diffusion, doubt=1e-11)


@case(3e-2, 1e-5)
def graphite_flake(level: float = 0.01) -> Known:
    """A flat ellipse in a confocal one. The gradient in it is uniform, and outside one mode cos ν remains."""

    def outside(mu: float) -> float:
        return np.cosh(level) * np.cosh(mu - level) + 300 * np.sinh(level) * np.sinh(mu - level)

    def state(x: float, y: float) -> float:
        place = np.arccosh(complex(x, y))
        return np.cosh(1.2) / outside(1.2) * (x if place.real < level else outside(place.real) * np.cos(place.imag))

    flake = ellipse(level, "flake")
    return known(
        cad(flake=flake, resin=ellipse(1.2, "rim") - flake),
        [fixed("rim", "x")],
        at(state, (0.9, 0.0), (1.01, 0.004), (0.5, 0.6)),
        diffusion={"flake": 300, "resin": 1},
        doubt=1e-9,
    )


@case(5e-2, 1e-3)
def clad_board_3d() -> Known:
    """A glue line and a foil under a cover, with one wave of inflow in both directions."""
    layers, k = [(0.2, 1), (2e-3, 0.01), (1e-3, 500), (0.05, 1)], np.array([1e-30, np.pi * np.sqrt(5)])
    mesh, diffusion = stack(layers, dimension=3)

    def state(x: float, y: float, z: float) -> float:
        return slab(layers, k, y) @ [1, 4 * np.cos(2 * np.pi * x) * np.cos(np.pi * z)]

    boundary = [fixed("bottom", 0), inflow("top", "1 + 4*cos(2*pi*x)*cos(pi*z)")]
    return known(mesh, boundary, at(state, (0.1, 0.253, 0.15), (0.55, 0.201, 0.1)), diffusion=diffusion)
