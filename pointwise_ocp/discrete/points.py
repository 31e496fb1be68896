"""Values of a P1 field at points, as a sparse matrix whose transpose gives Dirac loads."""

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from ..mesh.locate import Incidences
from ..parallel import combine
from .grid import Grid


def evaluation_matrix(grid: Grid, found: Incidences, count: int) -> tuple[csr_array, np.ndarray]:
    """This rank's share of the matrix, and which points were found at all.

    Each point's row is on exactly one rank, and comes from exactly one of the cells that hold it.
    """
    points, first = np.unique(found.points, return_index=True)
    owners = np.full(count, grid.comm.size)
    owners[points] = grid.comm.rank
    owners = combine(grid.comm, owners, MPI.MIN)
    chosen = first[owners[points] == grid.comm.rank]
    columns = grid.owned.cells[found.cells[chosen]]
    rows = np.repeat(found.points[chosen], columns.shape[1])
    shape = (count, len(grid.owned.vertices))
    return csr_array((found.coordinates[chosen].ravel(), (rows, columns.ravel())), shape=shape), owners < grid.comm.size
