"""Cracks, changes of condition and material corners."""

import numpy as np
from known_cases import Known
from netgen import occ

from .domains import HALF_PLANE, SQUARE, block, cad, named, plate, self_dual
from .exact import at, cosh_ratio, robin_modes
from .stating import case, cooled, fixed, flux, known


@case(0.1, 1e-3)
def half_cooled_crack(gape: float = 0.01) -> Known:
    """One face is fixed and one insulated: r^α sin αθ, with α just over ¼."""
    alpha = np.pi / (4 * (np.pi - np.arctan(gape)))
    state = f"(x^2 + y^2)^{alpha / 2}*sin({alpha}*(atan2(-y, -x) + {np.pi - np.arctan(gape)}))"
    return known(
        {"polygon": [(0, 0), (1, gape), (1, 1), (-1, 1), (-1, -1), (1, -1), (1, -gape)]},
        [fixed(1, 0), fixed([2, 3, 4, 5, 6], state)],
        at(state, (-1e-4, 2e-5), (0.5, -0.1)),
        [flux(-(np.hypot(1, gape) ** alpha), 1)],
    )


@case(20, 1e-4)
def motz() -> Known:
    """The real part of Σ a z^(n + ½), fitted to the far sides. Its imaginary part gives the flux."""
    powers, s = np.arange(80) + 0.5, (1 - np.cos(np.linspace(0, np.pi, 300)))[:, None] / 2

    def terms(z: np.ndarray) -> np.ndarray:
        return (z / np.sqrt(2)) ** powers

    top, left = 2 * s - 1 + 1j, -1 + 1j * s
    rows = [terms(1 + 1j * s).real, (powers * terms(top) / top).imag, (powers * terms(left) / left).real]
    series = np.linalg.lstsq(np.vstack(rows), np.repeat([500, 0, 0], len(s)))[0]
    sensors = at(lambda x, y: terms(complex(x, y)).real @ series, (1e-3, 0), (-0.01, 1e-3), (-0.5, 0.6))
    readings = [flux(terms(-1 + 0j).imag @ series, 2)]
    return known(HALF_PLANE, [fixed(2, 500), fixed(5, 0)], sensors, readings, doubt=1e-8)


@case(0.1, 1e-4)
def maple_leaf() -> Known:
    """Its electrodes end in re-entrant corners."""
    outline, hot, cold = self_dual([(0, 0.35), (0.8, 0), (0.35, 0.5), (1, 0.9), (0.2, 0.8), (0, 1.4)], 2)
    return known({"polygon": outline}, [fixed(hot, 1), fixed(cold, 0)], None, [flux(1, hot)])


@case(0.5, 1e-4)
def two_stiff_baths(h: float = 2000) -> Known:
    """Robin sides with different ambients meet, and only 1/h keeps the flux finite. A series in cos μx."""
    mu, ones = robin_modes(h, 200_000)
    top = ones * h / (h + mu * np.tanh(mu))
    sensors = at(lambda x, y: top * np.cos(mu * x) @ cosh_ratio(mu, y), (0.9995, 0.999), (0.3, 0.8))
    readings = [flux(top * np.tanh(mu) @ np.sin(mu), "top")]
    return known(SQUARE, [cooled("top", h, 1), cooled("right", h, 0)], sensors, readings, doubt=3e-8)


@case(3e-2, 1e-3)
def electrode_ends_at_a_joint(contrast: float = 12) -> Known:
    """The fixed side lies on the poor conductor. The exponent has tan²(απ/2) = 1/contrast."""
    alpha = 2 / np.pi * np.arctan(contrast**-0.5)
    poor, good = plate((0, 0), (1, 1)), plate((-1, 0), (0, 1))
    poor.edges.Min(occ.Y).name, good.edges.Min(occ.Y).name = "electrode", "free"
    poor.edges.Min(occ.X).name = good.edges.Max(occ.X).name = "joint"
    angle = f"{alpha}*(pi/2 - abs(atan2(x, y)))"
    state = f"(x^2 + y^2)^{alpha / 2}*where(x > 0, sin({angle}), {contrast**-0.5}*cos({angle}))"
    return known(
        cad(poor=poor, good=good),
        [fixed("electrode", 0), fixed("frame", state)],
        at(state, (-0.01, 0.003), (0.3, 0.4)),
        [flux(-1, "electrode")],
        diffusion={"poor": 1, "good": contrast},
    )


@case(0.1, 1e-2)
def penny_contact_3d() -> Known:
    """A quarter of Weber's disc on a half space, whose whole flux is 4 times its radius."""
    column, body = named(occ.Cylinder((0, 0, 0), occ.Z, 1, 2), "inside"), block((2, 2, 2))
    below = column * body
    below.faces.Min(occ.Z).name, below.faces.Max(occ.Z).name = "contact", "back"
    rest = body - column
    rest.faces.Min(occ.Z).name = "front"
    near, far = (f"sqrt((sqrt(x^2 + y^2) {sign} 1)^2 + z^2)" for sign in "-+")
    state = f"2/pi*asin(2/({near} + {far}))"
    return known(
        cad(below=below, rest=rest),
        [fixed("contact", 1), fixed(["right", "top", "back"], state)],
        at(state, (0.8, 0.7, 0.02), (0.3, 0.2, 0.5)),
        [flux(1, "contact")],
        doubt=1e-10,
    )
