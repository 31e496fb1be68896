"""Values of a field at points, as a sparse matrix whose transpose gives Dirac loads."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from ..mesh.curved_locate import in_curved_cells
from ..mesh.locate import Incidences
from ..model.probes import Combination
from ..parallel import combine
from .space import Space


def chosen_cells(space: Space, points: np.ndarray, found: Incidences) -> tuple[Incidences, np.ndarray]:
    """One cell on one rank for each point, given the straight cells that hold it; and which points have one."""
    depths = np.zeros(len(found.cells))
    if len(space.maps.curved) and len(points):
        found, depths = in_curved_cells(space.maps, space.topology.owned_cells, points, found)
    order = np.argsort(-depths, kind="stable")
    held, first = np.unique(found.points[order], return_index=True)
    first = order[first]
    best = np.full(len(points), -np.inf)
    best[held] = depths[first]
    is_best = best[held] == combine(space.comm, best, MPI.MAX)[held]
    owners = np.full(len(points), space.comm.size)
    owners[held[is_best]] = space.comm.rank
    owners = combine(space.comm, owners, MPI.MIN)
    chosen = first[owners[held] == space.comm.rank]
    return Incidences(*(column[chosen] for column in found)), owners < space.comm.size


def evaluation_matrix(space: Space, chosen: Incidences, count: int) -> csr_array:
    """This rank's share of the matrix."""
    columns = space.cell_nodes[chosen.cells]
    rows = np.repeat(chosen.points, columns.shape[1])
    return csr_array((space.element.values(chosen.coordinates).ravel(), (rows, columns.ravel())), (count, space.size))


def combination_matrix(space: Space, combinations: Mapping[int, Combination], count: int) -> csr_array:
    """Likewise, with these rows."""
    own = [(row, f, spot) for row, each in combinations.items() for f, spot in each if spot.rank == space.comm.rank]
    if not own:
        return csr_array((count, space.size))
    rows, factors, spots = zip(*own, strict=True)
    found = Incidences(np.arange(len(own)), np.array([s.cell for s in spots]), np.array([s.coordinates for s in spots]))
    return csr_array((factors, (rows, found.points)), (count, len(own))) @ evaluation_matrix(space, found, len(own))
