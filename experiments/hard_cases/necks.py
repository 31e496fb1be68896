"""Narrow necks and thin coats in CAD models."""

import numpy as np
from known_cases import Known

from .domains import ball, block, cad, disc, plate
from .exact import at, bipolar
from .stating import case, cooled, fixed, flux, known, mean


@case(3, 1e-3)
def two_wires(focus: float = 0.04) -> Known:
    """Side by side, of radii 1 and 0.4. Both are lines of the bipolar τ, in which the state is linear."""
    hot, cold = np.arcsinh(focus / np.array([1, 0.4]))
    wires = disc(1, (focus / np.tanh(hot), 0), "hot") + disc(0.4, (-focus / np.tanh(cold), 0), "cold")
    state = f"(log(((x + {focus})^2 + y^2)/((x - {focus})^2 + y^2))/2 + {cold})/{hot + cold}"
    return known(
        cad(air=plate((-2, -2), (3, 2)) - wires),
        [fixed("hot", 1), fixed("cold", 0), fixed("frame", state)],
        at(state, (0.0, 0.1), (-1.0, 1.0)),
        [flux(2 * np.pi / (hot + cold), "hot")],
        doubt=1e-7,
    )


@case(10, None)
def eccentric_cable(focus: float = 0.06) -> Known:
    """The core all but touches the sheath. The flux is 2π over their difference in τ."""
    core, sheath = np.arcsinh(focus / np.array([0.6, 1]))
    offset = focus / np.tanh(sheath) - focus / np.tanh(core)
    body = disc(1, side="sheath") - disc(0.6, (0.6 * offset, 0.8 * offset), "core")
    readings = [flux(2 * np.pi / (core - sheath), "core")]
    return known(cad(insulation=body), [fixed("core", 1), fixed("sheath", 0)], None, readings, doubt=1e-6)


@case(2e-3, 1e-6)
def ligament(focus: float = 0.05) -> Known:
    """Heat squeezes between two insulated bores. The state is linear in the angle that the foci subtend."""
    centre, end = np.hypot(1, focus), np.arctan(focus / 0.7)
    lobes = disc(np.hypot(0.7, focus), (0, 0.7), "cold") + disc(np.hypot(0.7, focus), (0, -0.7), "hot")

    def state(x: float, y: float) -> float:
        return (np.atan2(2 * focus * y, x**2 + y**2 - focus**2) % (2 * np.pi) - end) / (2 * np.pi - 2 * end)

    return known(
        cad(web=lobes - disc(1, (centre, 0)) - disc(1, (-centre, 0))),
        [fixed("hot", 1), fixed("cold", 0)],
        at(state, (0.0, 0.03), (0.1, -0.8)),
        [flux(bipolar(centre - 1, 0, focus) / (np.pi - end), "hot")],
        doubt=1e-9,
    )


@case(3e-2, 1e-5)
def coated_fibre(coat: float = 0.004) -> Known:
    """In a uniform gradient. Each ring has (Ar + B/r) cos θ, with state and flux carried outwards."""
    radii, kappas, rings = (1, 1 + coat), (50, 0.005, 1), [(1.0, 0.0)]
    for r, inner, outer in zip(radii, kappas, kappas[1:], strict=False):
        a, b = rings[-1]
        value, slope = a * r + b / r, inner / outer * (a * r - b / r)
        rings.append(((value + slope) / (2 * r), (value - slope) * r / 2))

    def state(x: float, y: float) -> float:
        a, b = rings[np.searchsorted(radii, np.hypot(x, y))]
        return x * (a + b / (x**2 + y**2)) / (rings[-1][0] + rings[-1][1] / 9)

    return known(
        cad(
            fibre=disc(1, side="inner"),
            coat=disc(1 + coat, side="outer") - disc(1, side="inner"),
            matrix=disc(3) - disc(1 + coat, side="outer"),
        ),
        [fixed("rim", "x")],
        at(state, (0.7, 0.2), (0.8 + 0.4 * coat, 0.6 + 0.3 * coat), (-1.2, 0.3)),
        diffusion=dict(zip(("fibre", "coat", "matrix"), kappas, strict=True)),
        doubt=1e-9,
    )


@case(1, 1e-4)
def thin_duct(wall: float = 0.003) -> Known:
    """A ring between two fluids: resistances in series, and a mode (Ar + B/r) cos θ."""
    r = 1 + wall
    heat = 60 / (1 / 4 + np.log(r) / 15 + 1 / r)
    a, b = np.linalg.solve([[4 - 15, 4 + 15], [15 + r, 1 / r - 15 / r**2]], [4 * 30, 0])

    def state(x: float, y: float) -> float:
        return 350 - heat / 4 - heat * np.log(np.hypot(x, y)) / 15 + x * (a + b / (x**2 + y**2))

    return known(
        cad(wall=disc(r, side="outer") - disc(1, side="inner")),
        [cooled("inner", 4, "350 + 30*x"), cooled("outer", 1, 290)],
        at(state, (0.6 + 0.3 * wall, 0.8 + 0.4 * wall)),
        [flux(2 * np.pi * heat, "inner"), mean(290 + heat / r, side="outer")],
        diffusion=15,
        doubt=1e-8,
    )


@case(2, 0.1)
def ball_in_a_socket_3d(focus: float = 0.2) -> Known:
    """Eccentric spheres, whose conductance is a series in bispherical coordinates."""
    inner, outer = np.arcsinh(focus / np.array([0.5, 1]))
    offset, odd = focus / np.tanh(outer) - focus / np.tanh(inner), np.arange(1, 2001, 2)
    heat = 8 * np.pi * focus * np.sum(np.exp(-odd * inner) / -np.expm1(odd * (outer - inner)))
    body = ball(1, side="socket") - ball(0.5, (0.6 * offset, 0.8 * offset, 0), "ball")
    return known(cad(oil=body), [fixed("ball", 1), fixed("socket", 0)], None, [flux(heat, "ball")], doubt=1e-8)


@case(0.1, 2e-3)
def glazed_pellet_3d(glaze: float = 0.015) -> Known:
    """An octant of a heated ball under a resistive shell: a parabola inside, and 1/r in the shell."""
    octant, r = block((2, 2, 2)), 1 + glaze
    core = ball(1, side="inner")
    surface = (1 - 1 / r) / 0.01
    return known(
        cad(pellet=core * octant, glaze=(ball(r) - core) * octant),
        [fixed("rim", 0)],
        at(f"{surface} + (1 - x^2 - y^2 - z^2)/2", (0.2, 0.3, 0.4)),
        [mean(surface + 0.2, region="pellet"), flux(-np.pi / 2, "rim")],
        diffusion={"pellet": 1, "glaze": 0.01},
        source={"pellet": 3, "glaze": 0},
        doubt=1e-9,
    )
