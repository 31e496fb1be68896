"""Making a mesh fit to be curved.

Where a cell is too thin to follow its side, elements of every degree fall equally short of that side. The bars count
that, but it is cheaper to remove it beforehand than to find it by solving.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..parallel import Comm, total
from .curving import full_bulges
from .domain import Domain
from .edge_splitting import split_edges
from .moving import out_of_the_way
from .partition import rebalance
from .simplices import Simplices, is_from_bisection, over_corners, side_numbers, signed_volumes

# A cell is unfit if curving would squeeze it to this share of its volume,
# or if a vertex is still this share of its diameter off its side.
_LEAST_JACOBIAN, _LAG = 0.1, 1e-4
# Where two sides meet at no angle, no cell is ever fit. So the work also ends once no more than this share of the
# volume is in doubt, when four rounds fail to halve it, or when the cells have grown by this factor and this number.
_NEGLIGIBLE = {2: 1e-12, 3: 1e-8}
_GROWTH, _MORE_CELLS = 1.3, 3000


class Unfit(NamedTuple):
    cells: np.ndarray
    doubts: np.ndarray
    """About the share of the whole volume that lies between each and its side."""
    moves: np.ndarray
    """What curving would do to their nodes."""


def unfit_cells(domain: Domain, part: Simplices, degree: int, comm: Comm) -> Unfit:
    if domain.geometry is None or not domain.geometry.curved_sides:
        return Unfit(np.empty(0, int), np.empty(0), np.empty((0, 1, part.dimension)))
    cells, moves, is_squeezed, lags = full_bulges(domain.geometry, part, degree, _LEAST_JACOBIAN, comm)
    # The first mesh's vertices stay where Netgen put them, within the model's own tolerance.
    lags = over_corners(lags * is_from_bisection(part.vertex_ids), part.cells[cells], np.maximum)
    widths = np.ptp(part.corners(cells), axis=1).max(axis=1)
    unfit = np.flatnonzero(is_squeezed | (lags > _LAG * widths))
    gaps = lags + is_squeezed * np.abs(moves).max(axis=(1, 2))
    doubts = gaps * widths ** (part.dimension - 1) / part.dimension
    return Unfit(cells[unfit], doubts[unfit] / abs(signed_volumes(domain.mesh.corners())).sum(), moves[unfit])


def without_wedges(domain: Domain, whole: Simplices, degree: int) -> Simplices:
    """A cell with two facets on one smooth surface opens to a straight angle between them when it is curved.

    Cutting its opposite edge parts those facets. Bisection would too, but only after many other cuts.
    """
    if (geometry := domain.geometry) is None or not geometry.curved_sides:
        return whole
    sides = side_numbers(whole.facet_tags)
    is_bent = np.isin(sides, list(geometry.curved_sides - geometry.flat_sides))
    cells = np.flatnonzero(is_bent.any(axis=1) & (np.count_nonzero(sides, axis=1) > 1))
    if not len(cells):
        return whole
    cells = cells[unfit_cells(domain, whole.select(cells), degree, MPI.COMM_SELF).cells]
    # The vertices opposite its two facets, those on bent sides first.
    corners = np.argsort(-2 * is_bent[cells] - (sides[cells] > 0), axis=1, kind="stable")[:, :2]
    ends = np.unique(np.sort(whole.cells[cells[:, None], corners], axis=1), axis=0)
    return geometry.snap(split_edges(whole, ends, whole.vertices[ends].mean(axis=1)), MPI.COMM_SELF)


def fit_for_curving(domain: Domain, part: Simplices, degree: int) -> Simplices:
    """This rank's part, with inner vertices moved out of the sides' way and, where that is not enough, refined."""
    if domain.geometry is None:
        return part
    comm, mesh, past = domain.comm, part, [np.inf] * 4
    most_cells = _GROWTH * comm.allreduce(len(part.cells)) + _MORE_CELLS
    while comm.allreduce(len(mesh.cells)) <= most_cells:
        cells, doubts, moves = unfit_cells(domain, mesh, degree, comm)
        if not _NEGLIGIBLE[mesh.dimension] < (doubt := total(comm, doubts)) < past[-4] / 2:
            break
        past.append(doubt)
        if len(past) % 2:
            mesh = domain.geometry.snap(out_of_the_way(mesh, cells, moves, domain.geometry.flat_sides, comm), comm)
        else:
            mesh = domain.refine(mesh, np.bincount(cells, minlength=len(mesh.cells))).mesh
    return part if mesh is part else rebalance(mesh, comm)
