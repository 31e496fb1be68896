"""Held-back problems with a control."""

from dataclasses import replace

import numpy as np
from known_cases import Known
from scipy.optimize import linprog

from ..domains import SQUARE, ball, cad, disc, plate
from ..exact import cosh_ratio, duct_green, integral
from ..optimality import matched, steered
from ..point_sources import wells
from ..stating import GROUNDED_ENDS, Point, case, fixed, flux, inflow, known, mean


@case(3e-2, 1e-5)
def keep_the_apex_warm() -> Known:
    """A hard bound at the centre of a disc, with a control that may neither stop nor exceed a limit."""
    best = steered(lambda r: -np.log(r) / (2 * np.pi), lambda r: 2 * np.pi * r, (0, 1), 1, 1e-2, (1, 12), np.inf)
    tables = {"control": {"regularization": 1e-2, "lower": 1, "upper": 12}, "observations": {"lower": [1]}}
    readings = [mean(best.moment(lambda r: (1 - r**2) / (4 * np.pi)))]
    return known(
        cad(plate=disc(1)), [fixed("rim", 0)], {(0, 0): 1}, readings, tables=tables, cost=best.cost, doubt=1e-10
    )


@case(0.1, 1e-4)
def control_where_it_insulates() -> Known:
    """With κ = e^(−9x), heat at x raises the free end by the resistance up to x."""
    best = steered(lambda x: np.expm1(9 * x) / 9, np.ones_like, (0, 1), 50, 1e-1, (0, 0.8))
    tables = {"control": {"regularization": 1e-1, "lower": 0, "upper": 0.8}}
    readings = [mean(best.reading, side="right", value=50), flux(-best.moment(np.ones_like), "left")]
    return known(SQUARE, [fixed("left", 0)], None, readings, tables=tables, cost=best.cost, diffusion="exp(-9*x)")


@case(3e-2, 1e-5)
def well_behind_a_corner() -> Known:
    """z^(2/3) opens three quarters of a disc into a half, whose Green's function has three images."""

    def green(sensor: Point, source: Point) -> float:
        z, w = (
            np.hypot(x, y) ** (2 / 3) * np.exp(2j / 3 * (np.atan2(y, x) % (2 * np.pi))) for x, y in (sensor, source)
        )
        return np.log(abs((z - w.conj()) * (1 - z * w.conj()) / ((z - w) * (1 - z * w)))) / (2 * np.pi)

    aims = {(0.05, 0.04): 0.5, (-0.03, -0.1): 0.4, (-0.5, 0.4): None}
    mesh = cad(field=disc(1) - plate((0, -2), (2, 0)))
    return wells(mesh, [fixed("all", 0)], green, [(-0.004, 0.003)], aims, 1e-9)


@case(0.1, 5e-3)
def source_near_a_shell_3d() -> Known:
    """The ball's Green's function, by Kelvin's image."""

    def green(sensor: Point, source: Point) -> float:
        x, s = np.array(sensor), np.array(source)
        return (1 / np.linalg.norm(x - s) - 1 / np.sqrt(1 - 2 * x @ s + (x @ x) * (s @ s))) / (4 * np.pi)

    aims = {(0.5, 0.65, 0.1): 1, (0.0, 0.2, 0.0): None}
    return wells(cad(body=ball(1)), [fixed("rim", 0)], green, [(0.57, 0.76, 0.1)], aims, 1e-9)


@case(3e-2, 1e-5)
def field_beyond_reach(k: float = 300) -> Known:
    """A side can heat only its own skin, and an even heater lifts everything by 1."""
    shapes = [lambda x: cosh_ratio(k, 1 - x) / np.tanh(k), np.ones_like, lambda x: 1 + 4 * np.exp(-40 * x)]
    products = [[integral(lambda x, a=a, b=b: a(x) * b(x), 0, 1) for a in shapes] for b in shapes]
    actuators = [{"side": "left", "profile": k}, {"region": "all", "profile": k**2}]
    field = "1 + 4*exp(-40*x)"
    return matched(SQUARE, [inflow("all", 0)], actuators, field, np.array(products), reaction=k**2, doubt=1e-11)


@case(0.1, 1e-5)
def cheapest_frost_guard() -> Known:
    """A linear program in the exact responses, with sensors close beside priced sources."""
    places, prices = [(0.21, 0.3), (0.52, 0.74), (0.83, 0.41)], [1, 1.3, 0.8]
    points = [(0.212, 0.301), (0.48, 0.7), (0.75, 0.45), (0.6, 0.1)]
    response, least = np.array([[duct_green(x, s, 30) for s in places] for x in points]), [1, 0.5, 0.4, 0.1]
    best = linprog(prices, -response, np.negative(least))
    actuators = [{"point": place, "price": price, "lower": 0} for place, price in zip(places, prices, strict=True)]
    truth = known(
        SQUARE,
        GROUNDED_ENDS,
        dict(zip(points, response @ best.x, strict=True)),
        tables={"actuator": actuators, "observations": {"lower": least}},
        cost=best.fun,
        amplitudes=best.x,
        reaction=30,
        doubt=1e-10,
    )
    return replace(truth, really=lambda result: response @ result.amplitudes)
