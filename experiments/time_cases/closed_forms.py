"""Images of sources in boxes, and series for bodies that cool. Diffusion and capacity are 1 unless they are given."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy.integrate import quad_vec
from scipy.special import erfc, exp1, ive

from .responses import STEP, Response, inverted

Point = Sequence[float]
COLD, MIRROR = -1, 1
"""The sign of an image in a wall that is held at 0, and in an insulated one."""
_ODD = np.pi * np.arange(1, 800, 2)


def images(x: float, walls: tuple[int, int], reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Their places and signs, for a source in [0, 1], as far as `reach` from that."""
    shifts = np.arange(-int(reach / 2) - 1, int(reach / 2) + 2)
    signs = float(walls[0] * walls[1]) ** shifts
    return np.r_[2 * shifts + x, 2 * shifts - x], np.r_[signs, walls[0] * signs]


def in_free_space(distances: np.ndarray, dimension: int, times: np.ndarray, order: int) -> np.ndarray:
    """The response to a point source, by distance and time."""
    u = distances[:, None] ** 2 / (4 * times)
    if dimension == 2:
        return (exp1(u) if order == STEP else times * ((1 + u) * exp1(u) - np.exp(-u))) / (4 * np.pi)
    step = erfc(np.sqrt(u))
    shape = step if order == STEP else times * ((1 + 2 * u) * step - 2 * np.sqrt(u / np.pi) * np.exp(-u))
    return shape / (4 * np.pi * distances[:, None])


def point_source(source: Point, points: Sequence[Point], walls: Sequence[tuple[int, int]] | None = None) -> Response:
    """In the unit square or cube, with the low and the high wall of each axis. By default all are cold."""

    def response(times: np.ndarray, order: int) -> np.ndarray:
        reach = np.sqrt(4 * 36 * times.max())
        axes = [images(x, pair, reach) for x, pair in zip(source, walls or [(COLD, COLD)] * len(source), strict=True)]
        places = np.array(list(product(*(each for each, _ in axes))))
        signs = np.prod(list(product(*(each for _, each in axes))), axis=1)
        distances = np.linalg.norm(places - np.array(points)[:, None], axis=2)
        return np.array([signs[r < reach] @ in_free_space(r[r < reach], len(source), times, order) for r in distances])

    return response


def spread(x: np.ndarray, centre: float, variance: float, walls: tuple[int, int] | None = None) -> np.ndarray:
    """A Gaussian of integral 1: on the whole line, or between the walls of [0, 1]."""
    places, signs = images(centre, walls, np.sqrt(72 * variance)) if walls else (np.array([centre]), np.ones(1))
    return np.exp(-(np.subtract.outer(x, places) ** 2) / (2 * variance)) @ signs / np.sqrt(2 * np.pi * variance)


def duhamel(effect: Callable[[float, float], np.ndarray], times: np.ndarray) -> np.ndarray:
    """`effect(moment, age)` is what the source at one moment adds to the readings when it is that old."""
    integrals = [quad_vec(lambda age, t=t: effect(t - age, age), 0, t, epsabs=1e-14, epsrel=1e-13)[0] for t in times]
    return np.transpose(integrals)


def rod(x: float, times: np.ndarray) -> np.ndarray:
    """[0, 1], from the state 1 with both ends at 0. This and the next two hold from t = 1e-5 on."""
    return np.exp(-np.outer(times, _ODD**2)) @ (4 * np.sin(_ODD * x) / _ODD)


def rod_mean(times: np.ndarray) -> np.ndarray:
    return np.exp(-np.outer(times, _ODD**2)) @ (8 / _ODD**2)


def rod_inflow(times: np.ndarray) -> np.ndarray:
    """Through one end."""
    return -4 * np.exp(-np.outer(times, _ODD**2)).sum(axis=1)


def disc(radii: Sequence[float], times: np.ndarray, biot: float = np.inf) -> np.ndarray:
    """The unit disc, from the state 1 with its surroundings at 0: a row for each radius, and a last for the mean."""

    def transform(s: np.ndarray) -> np.ndarray:
        root = np.sqrt(s)
        shapes = [ive(0, root * r) * np.exp(root.real * (r - 1)) for r in radii] + [2 * ive(1, root) / root]
        return (1 - np.array(shapes) / (ive(0, root) + root * ive(1, root) / biot)) / s

    return inverted(transform, times)
