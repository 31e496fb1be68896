"""Flows with layers along walls, fronts and plumes."""

from functools import partial

import numpy as np
from known_cases import Known

from .ducts import mode
from .stating import GROUNDED_ENDS, fixed, flux, known, mean

SQUARE = {"shape": "square"}


def cooled_walls(peclet: float) -> Known:
    """A source of 1 in plug flow, with y = 0 all round: a sine series across it."""
    waves = np.pi * np.arange(1, 2_000_000, 2)
    rate = np.hypot(peclet / 2, waves)
    up, down, sizes = rate + peclet / 2, waves**2 / (rate + peclet / 2), 4 * peclet / waves**3
    last, first = (np.expm1(-each) / np.expm1(-up - down) for each in (down, up))

    def state(x: float, y: float) -> float:
        return float((sizes * np.sin(waves * y)) @ (1 - last * np.exp(up * (x - 1)) - first * np.exp(-down * x)))

    means = 1 + last * np.expm1(-up) / up + first * np.expm1(-down) / down
    wall = -(sizes * waves) @ means / peclet - 2 / (np.pi * waves[-1])
    readings = [flux(wall, "bottom"), mean((2 * sizes / waves) @ means)]
    sensors = {point: state(*point) for point in [(0.6, 0.02), (0.4, 0.55), (0.97, 0.9)]}
    return known(
        SQUARE, [fixed("all", 0)], sensors, readings, diffusion=1 / peclet, velocity=[1, 0], source=1, doubt=1e-9
    )


def front(peclet: float) -> Known:
    """Half of the inlet is warm, and the outlet is insulated."""
    waves = np.pi * np.arange(1, 200_000)
    rate = np.hypot(peclet / 2, waves)
    up, down = rate + peclet / 2, waves**2 / (rate + peclet / 2)

    def state(x: float, y: float) -> float:
        decays = (np.exp(-down * x) + down / up * np.exp(up * (x - 1) - down)) / (1 + down / up * np.exp(-up - down))
        return 0.5 + float((2 * np.sin(waves / 2) / waves * np.cos(waves * y)) @ decays)

    sensors = {point: state(*point) for point in [(0.3, 0.51), (0.8, 0.46), (0.6, 0.7)]}
    return known(SQUARE, [fixed("left", "y < 0.5")], sensors, diffusion=1 / peclet, velocity=[1, 0], doubt=1e-10)


def oblique(peclet: float) -> Known:
    """Two layers meet in a corner."""

    def ramp(x: float) -> float:
        return x - np.exp(peclet * (x - 1)) * np.expm1(-peclet * x) / np.expm1(-peclet)

    text = f"({{0}} - (exp({peclet}*({{0}} - 1)) - exp(-{peclet}))/(1 - exp(-{peclet})))"
    average = 0.5 - 1 / peclet - np.exp(-peclet) / np.expm1(-peclet)
    sensors = {(x, y): ramp(x) * ramp(y) for x, y in [(0.4, 0.7), (1 - 1 / peclet, 0.55), (0.98, 0.97)]}
    data = {"diffusion": 1 / peclet, "velocity": [1, 1], "source": f"{text.format('x')} + {text.format('y')}"}
    return known(SQUARE, [fixed("all", 0)], sensors, [mean(average**2)], **data)


def plume(peclet: float, dimension: int) -> Known:
    """A point source has to warm a sensor downstream, off its axis."""
    source, points = (0.2, 0.45, 0.55)[:dimension], [(0.7, 0.48, 0.53)[:dimension], (0.5, 0.4, 0.55)[:dimension]]
    numbers = np.indices((400,) * (dimension - 1)).reshape(dimension - 1, -1).T
    shapes = np.where(numbers > 0, 2, 1) * np.cos(np.pi * numbers * source[1:])
    waves = np.pi * np.linalg.norm(numbers, axis=1)
    effects = np.array(
        [
            (shapes * np.cos(np.pi * numbers * at[1:])).prod(axis=1) @ mode(peclet, waves, at[0], source[0])
            for at in points
        ]
    )
    amplitude = effects[0] / (effects[0] ** 2 + 1)
    tables = {
        "actuator": [{"point": source}],
        "observations": {"targets": [1, 0], "weights": [1, 0]},
        "control": {"regularization": 1},
    }
    return known(
        {"shape": ("square", "cube")[dimension - 2]},
        GROUNDED_ENDS,
        dict(zip(points, amplitude * effects, strict=True)),
        tables=tables,
        amplitudes=np.array([amplitude]),
        cost=0.5 / (effects[0] ** 2 + 1),
        diffusion=1 / peclet,
        velocity=[1, 0, 0][:dimension],
    )


STREAMS = {
    f"{build.__name__.replace('_', ' ')} at {peclet}": (partial(build, peclet), (1e-2, 1e-4))
    for build in (cooled_walls, front, oblique)
    for peclet in (30, 1000, 30_000)
} | {
    f"plume {dimension}d at {peclet}": (partial(plume, peclet, dimension), (1e-2,))
    for dimension, peclet in ((2, 100), (2, 10_000), (3, 100), (3, 1000))
}
