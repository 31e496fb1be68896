"""Where the state has its extremes, at every reported time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..discrete.discretization import Discretization
from ..discrete.extremes import Patch, spots_at, tops_of
from ..mesh.lagrange import multi_indices
from ..mesh.simplices import batches
from ..model.hollows import hollows
from ..model.probes import Combination, Spot
from ..parallel import combine
from .projection import SmallSystem

# At each time, so many simplices are searched between their nodes.
_SEARCHED, _NUMBERS_AT_ONCE = 6, 2_000_000


class Extreme(NamedTuple):
    """At each of some times."""

    values: np.ndarray
    places: list[Combination]


def patch_of(discrete: Discretization, site: int, sign: int) -> Patch:
    target = discrete.model.sites.extremes[site]
    return Patch.of(discrete.integrals, target.tags, target.on_sides).without(
        discrete.space, hollows(discrete.model, (sign,))
    )


def extreme_of(discrete: Discretization, small: SmallSystem, site: int, coordinates: np.ndarray) -> Extreme:
    """`coordinates` has a column for each time."""
    signs, count = discrete.model.sites.extremes[site].reading.signs, coordinates.shape[1]
    values, places = np.zeros(count), list[Combination]([()] * count)
    for sign in signs:
        patch = patch_of(discrete, site, sign)
        heights, spots = highest(
            discrete, patch, ((t, sign * v) for t, v in in_cells(small, patch, coordinates)), count
        )
        values += signs[0] * (heights + sign * small.projection.inputs.reference)
        places = [(*own, (float(signs[0] * sign), spot)) for own, spot in zip(places, spots, strict=True)]
    return Extreme(values, places)


def in_cells(small: SmallSystem, patch: Patch, coordinates: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Some of the times, with the state less the reference by time, simplex and node."""
    nodes, inverse = np.unique(small.projection.space.cell_nodes[patch.cells], return_inverse=True)
    columns = np.hstack([each[nodes] for each in small.columns])
    for times in batches(coordinates.shape[1], _NUMBERS_AT_ONCE // max(inverse.size, 1) + 1):
        yield (
            times,
            (coordinates[:, times].T @ columns.T)[
                :, inverse.reshape(len(patch.cells), len(small.projection.space.element.nodes))
            ],
        )


def highest(
    discrete: Discretization, patch: Patch, fields: Iterator[tuple[slice, np.ndarray]], count: int
) -> tuple[np.ndarray, list[Spot]]:
    element, comm = discrete.space.element, discrete.comm
    heights, cells, places = np.full(count, -np.inf), np.zeros(count, int), np.zeros((count, element.dimension + 1))
    is_on, is_node = patch.holds(multi_indices(element.dimension, element.degree)), patch.holds(element.nodes)
    for times, values in fields if len(patch.cells) else ():
        ceilings = np.where(
            is_on, element.bernstein(values.reshape(-1, values.shape[2])).reshape(values.shape), -np.inf
        ).max(axis=2)
        at_nodes = np.where(is_node, values, -np.inf).max(axis=2)
        searched = min(_SEARCHED // 2, len(patch.cells))
        chosen = np.hstack(
            [np.argpartition(-each, searched - 1, axis=1)[:, :searched] for each in (ceilings, at_nodes)]
        )
        rows = np.arange(len(values))
        tops, where = tops_of(
            element, values[rows[:, None], chosen].reshape(chosen.size, -1), patch.sides[chosen.ravel()]
        )
        best = tops.reshape(chosen.shape).argmax(axis=1) + rows * chosen.shape[1]
        heights[times], cells[times], places[times] = tops[best], patch.cells[chosen.ravel()[best]], where[best]
    overall = combine(comm, heights, MPI.MAX)
    own = np.flatnonzero(heights == overall)
    found = dict(zip(own.tolist(), spots_at(discrete.space, cells[own], places[own]) if len(own) else (), strict=True))
    found = {time: spot for each in comm.allgather(found) for time, spot in each.items()}
    return overall, [found[time] for time in range(count)]
