"""How far the true state may rise past an extreme, at every reported time."""

import numpy as np
from mpi4py import MPI

from ..discrete.discretization import Discretization
from ..discrete.extremes import Patch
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


def past_the_peaks(
    discrete: Discretization, check: NextDegree, own: Evolution, better: Evolution
) -> tuple[np.ndarray, Summits]:
    """By site and time, how far the true state may rise past an extreme anywhere; and the cells to cut for that."""
    reach = np.zeros((len(discrete.sites), len(own.times)))
    found = [Summits(np.empty((0, discrete.model.dimension)), np.empty(0, int), *np.empty((2, 0)))]
    for site, target in discrete.sites.extremes.items():
        for sign in target.reading.signs:
            rises, summits = _past_a_peak(discrete, check, (own, better), patch_of(discrete, site, sign), sign)
            reach[site] += rises
            found.append(summits)
    return reach, Summits(*map(np.concatenate, zip(*found, strict=True)))


def _past_a_peak(
    discrete: Discretization, check: NextDegree, both: tuple[Evolution, Evolution], patch: Patch, sign: int
) -> tuple[np.ndarray, Summits]:
    comm, nodes, rows = discrete.comm, check.fine.space.element.nodes, np.arange(len(patch.cells))
    is_on, rises = patch.holds(nodes)[:, :, None], np.zeros(len(both[0].times))
    places, errors, deficits = np.zeros(len(rows), int), np.zeros(len(rows)), np.zeros(len(rows))
    for times in batches(len(rises), _NUMBERS_AT_ONCE // (comm.allreduce(len(rows), MPI.MAX) * len(nodes) + 1) + 1):
        states, gaps = _gaps(check, *both, patch.cells, times)
        states, gaps = np.where(is_on, sign * states, -np.inf), _IN_A_CELL * gaps * (both[0].times[times] > 0)
        tops = states.max(axis=1)
        below = combine(comm, tops.max(axis=0, initial=-np.inf), MPI.MAX) - tops
        doubts = (np.abs(gaps) * is_on).max(axis=1)
        rises[times] = combine(comm, (doubts - below).max(axis=0, initial=0), MPI.MAX)
        # What is level over a cell has arisen elsewhere, and cutting the cell would not lessen it.
        doubts = np.minimum(doubts, np.ptp(gaps, axis=1))
        worst = (doubts - below).argmax(axis=1)
        is_worse = (doubts - below)[rows, worst] > errors - deficits
        errors[is_worse], deficits[is_worse] = doubts[rows, worst][is_worse], below[rows, worst][is_worse]
        places[is_worse] = states[rows, :, worst].argmax(axis=1)[is_worse]
    chosen = np.argsort(deficits - errors)[: min(np.count_nonzero(errors > deficits), _MOST_SUMMITS)]
    # A little inside, so that each point is one cell's.
    inside, cells = 0.9 * nodes[places[chosen]] + 0.1 / nodes.shape[1], patch.cells[chosen]
    points = np.einsum("ci,cia->ca", inside, discrete.grid.owned.corners(cells))
    return rises, Summits(points, cells, errors[chosen], deficits[chosen])
