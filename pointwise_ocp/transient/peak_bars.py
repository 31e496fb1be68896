"""How far the true state may rise past an extreme, at every reported time."""

import numpy as np
from mpi4py import MPI

from ..discrete.discretization import Discretization
from ..estimation.bar_forecast import Summits
from ..estimation.next_degree import NextDegree
from ..mesh.simplices import batches
from ..parallel import combine
from .evolution import Evolution
from .peaks import patch_of

# The state may be off by this many times its change with the next degree, anywhere in a cell.
_IN_A_CELL = 2.5
_NUMBERS_AT_ONCE, _MOST_SUMMITS = 2_000_000, 300


def _gaps(
    check: NextDegree, own: Evolution, better: Evolution, cells: np.ndarray, times: slice
) -> tuple[np.ndarray, np.ndarray]:
    """By cell, node of the next degree and time: the level's state less the reference, and its change."""
    level, fine = own.small.projection.space, check.fine.space
    at_nodes = []
    for space, evolution in ((level, own), (fine, better)):
        nodes, inverse = np.unique(space.cell_nodes[cells], return_inverse=True)
        values = evolution.small.at_nodes(nodes, evolution.coordinates[:, times])
        at_nodes.append(values[inverse.reshape(len(cells), len(space.element.nodes))])
    states = level.element.values(fine.element.nodes) @ at_nodes[0]
    return states, at_nodes[1] - states


def _spans(check: NextDegree, evolution: Evolution, cells: np.ndarray) -> list[slice]:
    return list(
        batches(len(evolution.times), _NUMBERS_AT_ONCE // (len(cells) * len(check.fine.space.element.nodes) + 1) + 1)
    )


def past_the_peaks(
    discrete: Discretization, check: NextDegree, own: Evolution, better: Evolution
) -> tuple[np.ndarray, Summits]:
    """By site and time, how far the true state may rise past an extreme anywhere; and the cells in which it may."""
    reach, found = (
        np.zeros((len(discrete.sites), len(own.times))),
        [Summits(np.empty((0, discrete.model.dimension)), np.empty(0, int), *np.empty((2, 0)))],
    )
    nodes = check.fine.space.element.nodes
    for site, target in discrete.sites.extremes.items():
        for sign in target.reading.signs:
            patch = patch_of(discrete, site, sign)
            is_on, rows = patch.holds(nodes)[:, :, None], np.arange(len(patch.cells))
            places, errors, deficits = np.zeros(len(rows), int), np.zeros(len(rows)), np.zeros(len(rows))
            for times in _spans(check, own, np.empty(discrete.comm.allreduce(len(rows), MPI.MAX))):
                states, gaps = _gaps(check, own, better, patch.cells, times)
                states, doubts = (
                    np.where(is_on, sign * states, -np.inf),
                    _IN_A_CELL * (np.abs(gaps) * is_on).max(axis=1),
                )
                tops = states.max(axis=1)
                below = combine(discrete.comm, tops.max(axis=0, initial=-np.inf), MPI.MAX) - tops
                doubts *= own.times[times] > 0
                reach[site, times] += combine(discrete.comm, (doubts - below).max(axis=0, initial=0), MPI.MAX)
                worst = (doubts - below).argmax(axis=1)
                is_worse = (doubts - below)[rows, worst] > errors - deficits
                for kept, new in (
                    (errors, doubts[rows, worst]),
                    (deficits, below[rows, worst]),
                    (places, states[rows, :, worst].argmax(axis=1)),
                ):
                    kept[is_worse] = new[is_worse]
            chosen = np.argsort(deficits - errors)[: min(np.count_nonzero(errors > deficits), _MOST_SUMMITS)]
            # A little inside, so that the point is one cell's.
            points = np.einsum(
                "ci,cia->ca",
                0.9 * nodes[places[chosen]] + 0.1 / nodes.shape[1],
                discrete.grid.owned.corners(patch.cells[chosen]),
            )
            found.append(Summits(points, patch.cells[chosen], errors[chosen], deficits[chosen]))
    return reach, Summits(*map(np.concatenate, zip(*found, strict=True)))
