"""Actuators with awkward profiles, and field targets."""

import numpy as np
from known_cases import Known
from scipy.special import j1

from .domains import CUBE, SQUARE, cad, disc
from .exact import duct_green, heated_slab, integral, pulse, slab, waves
from .optimality import fitted, matched
from .stating import GROUNDED_ENDS, Point, case, cooled, fixed


@case(5e-2, 1e-5)
def strip_heaters() -> Known:
    """Three strips that formulas cut from one side. A bound holds one of them."""
    strips, k = [(0.11, 0.13), (0.47, 0.478), (0.77, 0.86)], waves(2000)
    actuators = [{"side": "top", "profile": f"({a} < x < {b})/{b - a}", "lower": 0} for a, b in strips]
    states = [heated_slab([(1, 1)], k, pulse(a, b, k) / (b - a), 0.2) for a, b in strips]
    aims = {(0.1, 0.95): 2.0, (0.5, 0.97): 1.9, (0.8, 0.9): 0.8, (0.3, 0.6): 1.0}
    return fitted(SQUARE, [cooled("bottom", 5, 0)], actuators, aims, lambda x: [s(*x) for s in states], doubt=1e-11)


@case(5e-2, 1e-5)
def focused_beams(width: float = 0.003) -> Known:
    """From outside, a Gaussian spot is a point source. One has a price, and one a limit."""
    spots, limits = [(0.31, 0.68), (0.64, 0.27)], [{"price": 0.02}, {"upper": 1.5}]
    actuators = [
        {"region": "all", "profile": f"exp(-((x - {x})^2 + (y - {y})^2)/{width**2})/{np.pi * width**2}", **limit}
        for (x, y), limit in zip(spots, limits, strict=True)
    ]
    aims = {(0.35, 0.7): 1.0, (0.6, 0.3): 1.2, (0.5, 0.5): 0.6}
    return fitted(SQUARE, GROUNDED_ENDS, actuators, aims, lambda x: [duct_green(x, s) for s in spots], doubt=1e-11)


@case(1e-2, 1e-6)
def twin_wells() -> Known:
    """Two sources 0.01 apart, which distant sensors can barely tell from each other."""
    places = [(0.45, 0.52), (0.458, 0.526)]
    aims = {(0.2, 0.2): 0.3, (0.8, 0.7): 0.33, (0.3, 0.85): 0.46, (0.7, 0.15): 0.36}
    actuators = [{"point": place} for place in places]
    return fitted(SQUARE, GROUNDED_ENDS, actuators, aims, lambda x: [duct_green(x, s) for s in places], doubt=1e-10)


@case(5e-2, 3e-3)
def heater_pads_3d() -> Known:
    """Two rectangles that formulas cut from the top, by a double cosine series."""
    pads, k = [(0.13, 0.34, 0.2, 0.45), (0.58, 0.71, 0.55, 0.9)], waves(120)
    actuators = [{"side": "top", "profile": f"10*({a} < x < {b} and {c} < z < {d})"} for a, b, c, d in pads]

    def responses(point: Point) -> list[float]:
        x, y, z = point
        modes = 10 * np.cos(k * x)[:, None] * slab([(1, 1)], np.hypot(k[:, None], k), y) * np.cos(k * z)
        return [pulse(a, b, k) @ modes @ pulse(c, d, k) for a, b, c, d in pads]

    aims = {(0.25, 0.9, 0.3): 1.2, (0.65, 0.85, 0.7): 1.0, (0.5, 0.5, 0.5): 0.5}
    return fitted(CUBE, [fixed("bottom", 0)], actuators, aims, responses, doubt=1e-11)


@case(1e-2, 1e-4)
def field_with_a_hot_disc(radius: float = 0.17) -> Known:
    """The states are eigenfunctions, whose mean over a disc is 2 J₁(kr)/kr times their value at its centre."""
    m, n = np.pi * np.array([(1, 1), (2, 1), (1, 3)]).T
    k, area = np.hypot(m, n), np.pi * radius**2
    actuators = [
        {"region": "all", "profile": f"{a**2 + b**2}*sin({a}*x)*sin({b}*y)"} for a, b in zip(m, n, strict=True)
    ]
    products = np.diag([0.25, 0.25, 0.25, 9 * area])
    products[3, :3] = products[:3, 3] = 6 * area * j1(k * radius) / (k * radius) * np.sin(0.41 * m) * np.sin(0.56 * n)
    field = f"where((x - 0.41)^2 + (y - 0.56)^2 < {radius**2}, 3, 0)"
    return matched(SQUARE, [fixed("all", 0)], actuators, field, products)


@case(3e-2, 1e-6)
def field_from_a_point() -> Known:
    """A point source and an even heater aim at a cone on the disc."""
    shapes = [lambda r: -np.log(r) / (2 * np.pi), lambda r: (1 - r**2) / (4 * np.pi), lambda r: 1 - r]
    products = [[integral(lambda r, a=a, b=b: 2 * np.pi * r * a(r) * b(r), 0, 1) for a in shapes] for b in shapes]
    actuators, cone = [{"point": (0, 0)}, {"region": "all"}], "1 - sqrt(x^2 + y^2)"
    return matched(cad(plate=disc(1)), [fixed("rim", 0)], actuators, cone, np.array(products), doubt=1e-11)


@case(1e-2, 3e-4)
def field_with_a_kink_3d() -> Known:
    """Both states are polynomials, so all of the error lies in integrating the target."""
    shapes = [lambda x: x, lambda x: x - x**2 / 2, lambda x: np.minimum(1, x / 0.07)]
    products = [[integral(lambda x, a=a, b=b: a(x) * b(x), 0, 0.07, 1) for a in shapes] for b in shapes]
    actuators = [{"side": "right", "lower": -1}, {"region": "all", "price": 1e-3}]
    return matched(CUBE, [fixed("left", 0)], actuators, "min(1, x/0.07)", np.array(products), doubt=1e-11)
