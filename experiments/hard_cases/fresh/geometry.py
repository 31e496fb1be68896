"""Held-back problems whose trouble lies in the shape."""

import numpy as np
from known_cases import Known
from netgen import occ
from scipy.special import kve

from ..domains import HALF_PLANE, SQUARE, ball, block, cad, disc, ellipse, named, self_dual
from ..exact import at, bipolar, channel_step, integral
from ..stating import case, cooled, fixed, flux, known, mean


@case(0.3, 1e-5)
def heated_ribbon(level: float = 0.008) -> Known:
    """Between confocal ellipses the state is linear in μ."""
    body, span = ellipse(1, "rim") - ellipse(level, "ribbon"), 1 - level
    sensors = at(lambda x, y: (1 - np.arccosh(complex(x, y)).real) / span, (1.003, 0.001), (0.2, 0.3))
    boundary = [fixed("ribbon", 1), fixed("rim", 0)]
    return known(cad(potting=body), boundary, sensors, [flux(2 * np.pi / span, "ribbon")], doubt=1e-9)


@case(0.2, 1e-4)
def uneven_scale(thickness: float = 0.01) -> Known:
    """Three circles of one bipolar family bound a deposit and a wall, which are resistances in series."""
    levels = np.array([1.5, 1.5 - thickness, 0.7])
    bore, joint, skin = (
        disc(1 / np.sinh(tau), (1 / np.tanh(tau), 0), side)
        for tau, side in zip(levels, ("bore", "joint", "skin"), strict=True)
    )
    heat = 1 / (thickness / 0.02 + levels[1] - levels[2])
    return known(
        cad(deposit=joint - bore, wall=skin - joint),
        [fixed("bore", 1), fixed("skin", 0)],
        at(lambda x, y: heat * (bipolar(x, y, 1) - 0.7), (0.5, 0.1), (2.0, 0.5)),
        [flux(2 * np.pi * heat, "bore")],
        diffusion={"deposit": 0.02, "wall": 1},
        doubt=1e-9,
    )


@case(0.3, 1e-4)
def capillary_in_tissue(radius: float = 2e-3) -> Known:
    """K₀(kr) about a fine bore has died out long before the rim."""
    k = 200

    def state(x: float, y: float) -> float:
        return kve(0, k * np.hypot(x, y)) / kve(0, k * radius) * np.exp(k * (radius - np.hypot(x, y)))

    readings = [flux(2 * np.pi * k * radius * kve(1, k * radius) / kve(0, k * radius), "bore")]
    mesh = cad(tissue=disc(1, (0.2, 0.1)) - disc(radius, side="bore"))
    return known(mesh, [fixed("bore", 1)], at(state, (0.01, 0.004)), readings, reaction=k**2, doubt=1e-9)


@case(1e-3, 1e-7)
def bond_wire_on_a_pad(width: float = 0.005) -> Known:
    """A channel narrows to a two-hundredth."""
    outline = [(-6, 0), (0.2, 0), (0.2, width), (0, width), (0, 1), (-6, 1)]
    heat = 1 / (6 + 0.2 / width + channel_step(1 / width))
    return known({"polygon": outline}, [fixed(6, 0), fixed(2, 1)], {(0.1, 0): 1 - 0.1 * heat / width}, [flux(heat, 2)])


@case(1e-3, 1e-8)
def slight_bend() -> Known:
    """A corner of 186 degrees, whose r^α sin αθ looks linear on any coarse mesh."""
    alpha = np.pi / (np.pi + np.arctan(0.1))
    state = f"(x^2 + y^2)^{alpha / 2}*sin({alpha}*(pi/2 - atan2(x, y)))"
    mesh = {"polygon": [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -0.1)]}
    return known(mesh, [fixed([1, 5], 0), fixed([2, 3, 4], state)], at(state, (0, 1e-3)), [flux(-1, 1)])


@case(0.1, 1e-5)
def contact_edge_with_losses() -> Known:
    """sinh(kr) sin(θ/2)/√r solves the equation with the reaction k²."""
    r = "sqrt(x^2 + y^2)"
    state = f"sinh(3*{r})/sqrt({r})*sin(pi/4 - atan2(x, y)/2)"
    readings = [flux(-integral(lambda s: np.sinh(3 * s**2) / s**2, 0, 1), 1)]
    sensors = at(state, (-2e-4, 0), (0.2, 0.3))
    return known(HALF_PLANE, [fixed(1, 0), fixed([2, 3, 4], state)], sensors, readings, reaction=9)


@case(0.3, 3e-3)
def mitred_joint(contrast: float = 9) -> Known:
    """The diagonal's mirror swaps both the materials and the conditions, so the conductance is √(κ₁κ₂)."""
    boundary, kappa = [fixed("left", 0), fixed("right", 1)], f"where(x > y, {contrast}, 1)"
    return known(SQUARE, boundary, None, [flux(np.sqrt(contrast), "right")], diffusion=kappa)


@case(1e-2, 1e-6)
def washer_far_from_the_origin() -> Known:
    """A part of a large assembly, in millimetres: log r between a bore and a Robin rim."""
    centre, heat = (24_000, -13_000), 1 / (np.log(8) + 1 / 0.8)
    return known(
        cad(1e-3, washer=disc(8, centre) - disc(1, centre, "bore")),
        [fixed("bore", 1), cooled("rim", 100, 0)],
        {(24.002, -13.0): 1 - heat * np.log(2)},
        [flux(2 * np.pi * heat, "bore")],
        doubt=1e-10,
    )


@case(1, 1e-2)
def foil_tube_3d(wall: float = 0.01) -> Known:
    """A quarter of a thin tube, with log r across its wall."""
    outer, inner = (named(occ.Cylinder((0, 0, -1), occ.Z, r, 3), side) for r, side in ((1 + wall, "skin"), (1, "bore")))
    heat = 1 / (np.log1p(wall) / 0.1 + 1 / (50 * (1 + wall)))
    return known(
        cad(tube=(outer - inner) * block((2, 2, 1))),
        [fixed("bore", 1), cooled("skin", 50, 0)],
        None,
        [flux(np.pi / 2 * heat, "bore"), mean(heat / (50 * (1 + wall)), side="skin")],
        diffusion=0.1,
        doubt=1e-8,
    )


@case(0.1, 3e-3)
def thermistor_bead_3d(radius: float = 0.004) -> Known:
    """An octant about a tiny sphere, with the state 1/r − 1."""
    mesh = cad(bath=(ball(1) - ball(radius, side="bead")) * block((2, 2, 2)))
    sensors = at("1/sqrt(x^2 + y^2 + z^2) - 1", (0.2, 0.1, 0.15))
    return known(mesh, [fixed("bead", 1 / radius - 1), fixed("rim", 0)], sensors, [flux(np.pi / 2, "bead")], doubt=1e-8)


@case(5e-2, 1e-2)
def chevron_3d() -> Known:
    """A prism over a self-dual outline conducts as much as it is high."""
    outline, hot, cold = self_dual([(0, 0.5), (0.7, 0), (1, 0.4), (0, 1.1)], 1)
    plane = occ.WorkPlane().MoveTo(*outline[0])
    for side, corner in enumerate([*outline[1:], outline[0]], 1):
        plane.LineTo(*corner, "hot" if side in hot else "cold" if side in cold else "free")
    mesh = cad(bar=plane.Face().Extrude(0.5))
    return known(mesh, [fixed("hot", 1), fixed("cold", 0)], None, [flux(0.5, "hot")], doubt=1e-11)
