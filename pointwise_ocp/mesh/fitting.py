"""Making a mesh fit to be curved.

Where a cell is too thin to follow its side, elements of every degree fall equally short of that side. Comparing two
degrees cannot show this error, so it is removed beforehand.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..parallel import Comm, reduce_by_key, total
from .curving import full_bulges
from .domain import Domain
from .moving import moved, passed_on
from .partition import rebalance
from .simplices import Simplices, over_corners, side_numbers, signed_volumes

# A cell is unfit if curving would squeeze it to this share of its volume,
# or if a vertex is still this share of its diameter off its side.
_LEAST_JACOBIAN, _LAG = 0.1, 1e-4
# Where two sides meet at no angle, no cell is ever fit. So the work also ends once no more than this share of the
# volume is in doubt, when four rounds fail to halve it, or when the cells have grown by this factor and this number.
_NEGLIGIBLE = {2: 1e-12, 3: 1e-8}
_GROWTH, _MORE_CELLS = 1.3, 3000
# A first mesh has thin walls if this share of its volume is in doubt in cells that reach from one side to another.
_WALL_DOUBT = 0.01


class Unfit(NamedTuple):
    cells: np.ndarray
    moves: np.ndarray
    """What curving would do to their nodes."""
    doubts: np.ndarray
    """About the share of the whole volume that lies between each and its side."""


def unfit_cells(domain: Domain, part: Simplices, degree: int, comm: Comm) -> Unfit:
    if domain.geometry is None or not domain.geometry.curved_sides:
        return Unfit(np.empty(0, int), np.empty((0, 1, part.dimension)), np.empty(0))
    cells, moves, is_squeezed, lags = full_bulges(domain.geometry, part, degree, _LEAST_JACOBIAN, comm)
    # The first mesh's vertices stay where Netgen put them, within the model's own tolerance.
    lags = over_corners(lags * (part.vertex_ids >= len(domain.mesh.vertices)), part.cells[cells], np.maximum)
    widths = np.ptp(part.corners(cells), axis=1).max(axis=1)
    is_unfit = is_squeezed | (lags > _LAG * widths)
    gaps = lags + is_squeezed * np.abs(moves).max(axis=(1, 2))
    doubts = gaps * widths ** (part.dimension - 1) / part.dimension
    return Unfit(cells[is_unfit], moves[is_unfit], doubts[is_unfit] / abs(signed_volumes(domain.mesh.corners())).sum())


def fit_for_curving(domain: Domain, part: Simplices, degree: int) -> Simplices:
    """This rank's part, with inner vertices moved out of the sides' way and, where that is not enough, refined."""
    if domain.geometry is None:
        return part
    comm, mesh, past = domain.comm, part, [np.inf] * 4
    most_cells = _GROWTH * comm.allreduce(len(part.cells)) + _MORE_CELLS
    while comm.allreduce(len(mesh.cells)) <= most_cells:
        cells, moves, doubts = unfit_cells(domain, mesh, degree, comm)
        if not _NEGLIGIBLE[mesh.dimension] < (doubt := total(comm, doubts)) < past[-4] / 2:
            break
        past.append(doubt)
        is_free = _is_free(mesh, comm)
        mesh = moved(mesh, passed_on(mesh, mesh.cells[cells], moves, comm) * is_free[:, None], is_free, comm)
        if len(past) % 2:
            mesh = domain.geometry.snap(mesh, comm)
        else:
            mesh = domain.refine(mesh, np.bincount(cells, minlength=len(mesh.cells))).mesh
    return part if mesh is part else rebalance(mesh, comm)


def thin_walls(domain: Domain) -> np.ndarray:
    """The first mesh's cells in walls that are thinner than they bulge. Only a new mesh can mend those."""
    mesh = domain.mesh
    cells, _, doubts = unfit_cells(domain, mesh, 2, MPI.COMM_SELF)
    is_wall = ~_is_free(mesh, MPI.COMM_SELF)[mesh.cells[cells]].any(axis=1)
    # A cell with two faces on one smooth side is unfit too, but a bisection mends it.
    is_wall &= np.count_nonzero(side_numbers(mesh.facet_tags[cells]), axis=1) < 2
    return cells[is_wall & (doubts[is_wall].sum() > _WALL_DOUBT)]


def _is_free(mesh: Simplices, comm: Comm) -> np.ndarray:
    """A mask of the vertices that lie on no side."""
    is_free = np.ones(len(mesh.vertices), bool)
    is_free[mesh.facet_vertices(*np.nonzero(side_numbers(mesh.facet_tags)))] = False
    return reduce_by_key(comm, mesh.vertex_ids, is_free, np.logical_and)
