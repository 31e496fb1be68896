"""Point sources near sensors, walls and interfaces. Their strengths are fitted to sensors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import series
from known_cases import Known

from .domains import CUBE, SQUARE, cad, disc, stack
from .exact import duct_green, waves
from .optimality import fitted
from .stating import GROUNDED_ENDS, Point, Table, case, fixed


def wells(
    mesh: Table,
    boundary: list[Table],
    green: Callable[[Point, Point], float],
    places: list[Point],
    aims: dict[Point, float | None],
    doubt: float = 1e-10,
    **equation: Any,
) -> Known:
    actuators = [{"point": place} for place in places]
    return fitted(mesh, boundary, actuators, aims, lambda x: [green(x, s) for s in places], doubt=doubt, **equation)


@case(0.1, 1e-5)
def gauge_in_the_well() -> Known:
    aims = {(0.41005, 0.33008): 2, (0.7, 0.6): 0.2, (0.2, 0.9): None}
    return wells(SQUARE, GROUNDED_ENDS, duct_green, [(0.41, 0.33)], aims)


@case(3e-2, 1e-5)
def well_on_a_river_bank() -> Known:
    """Nearly all that it gives goes straight into the wall."""
    aims = {(0.05, 0.6): 1, (0.3, 0.5): 0.1, (0.002, 0.621): None}
    return wells(SQUARE, GROUNDED_ENDS, duct_green, [(5e-4, 0.62)], aims, 1e-8)


@case(3e-2, 1e-5)
def well_above_gravel() -> Known:
    """A thousandth away from a layer that conducts 300 times better."""
    line, k = series.two_layers(300, 1), waves(20_000)[1:]

    def green(sensor: Point, source: Point) -> float:
        return 2 * np.sin(k * sensor[0]) * np.sin(k * source[0]) @ line(k**2 + 0j, sensor[1], source[1]).real

    mesh, diffusion = stack([(0.5, 300), (0.5, 1)])
    aims = {(0.45, 0.55): 1, (0.43, 0.499): None, (0.7, 0.8): 0.1}
    return wells(mesh, [fixed("all", 0)], green, [(0.43, 0.501)], aims, 1e-9, diffusion=diffusion)


@case(3e-2, 1e-5)
def well_by_a_round_shore() -> Known:
    """The disc's Green's function, by its image."""

    def green(sensor: Point, source: Point) -> float:
        z, w = complex(*sensor), complex(*source)
        return np.log(abs((1 - z * w.conjugate()) / (z - w))) / (2 * np.pi)

    aims = {(0.55, 0.75): 1, (0.0, 0.1): 0.5, (-0.5, -0.2): 0.7}
    return wells(cad(island=disc(1)), [fixed("rim", 0)], green, [(0.597, 0.796), (-0.3, -0.3)], aims, 1e-9)


@case(5e-2, 1e-4)
def leaky_aquifer() -> Known:
    """The sensor that sets the strength is six decay lengths away."""
    green, aims = partial(duct_green, reaction=9e4), {(0.56, 0.47): 1e-3, (0.543, 0.471): None}
    return wells(SQUARE, GROUNDED_ENDS, green, [(0.54, 0.47)], aims, reaction=9e4)


@case(0.1, 3e-3)
def source_under_the_surface_3d() -> Known:
    aims = {(0.49, 1.0, 0.42): 3, (0.7, 0.5, 0.5): 0.1, (0.3, 0.9, 0.4): None}
    return wells(CUBE, GROUNDED_ENDS, duct_green, [(0.46, 0.995, 0.41)], aims)
