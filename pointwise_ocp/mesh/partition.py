"""Distribution of cells over ranks, along a space-filling curve."""

import numpy as np
from mpi4py import MPI

from ..parallel import Comm, combine, deliver, reduce_by_key
from .simplices import Simplices, join, over_corners


def share_of(whole: Simplices, comm: Comm) -> Simplices:
    """This rank's part of a mesh that every rank holds."""
    start, end = (len(whole.cells) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    return whole.select(slice(start, end))


def shared_vertices(mesh: Simplices, comm: Comm) -> np.ndarray:
    """A mask of the vertices that other ranks hold too."""
    return reduce_by_key(comm, mesh.vertex_ids, np.ones(len(mesh.vertices), np.int16), np.add) > 1


def rebalance(mesh: Simplices, comm: Comm) -> Simplices:
    """Give each rank an equal stretch of the Morton curve, with its cells in the curve's order."""
    low = combine(comm, mesh.vertices.min(axis=0, initial=np.inf), MPI.MIN)
    extent = (combine(comm, mesh.vertices.max(axis=0, initial=-np.inf), MPI.MAX) - low).max()
    codes = _morton_codes((mesh.centroids() - low) / extent)
    order = np.argsort(codes)
    if comm.size == 1:
        return mesh.select(order)
    codes = codes[order]
    cuts = np.searchsorted(codes, _splitters(codes, comm))
    parcels = [
        (mesh.select(rows), part) for rows, part in zip(np.split(order, cuts), np.split(codes, cuts), strict=True)
    ]
    parts, part_codes = zip(*deliver(comm, parcels), strict=True)
    return join(parts).select(np.argsort(np.concatenate(part_codes), kind="stable"))


def with_ghost_cells(mesh: Simplices, comm: Comm) -> tuple[Simplices, np.ndarray]:
    """Append the other ranks' cells that share a vertex with ours.

    Also returns a mask that covers every vertex which, after this, more than one rank holds.
    """
    if comm.size == 1:
        return mesh, np.zeros(len(mesh.vertices), bool)
    shared = shared_vertices(mesh, comm)
    rim = mesh.select(over_corners(shared, mesh.cells, np.logical_or))
    parcels = [
        rim.select(np.isin(rim.vertex_ids, ids)[rim.cells].any(axis=1) & (rank != comm.rank))
        for rank, ids in enumerate(comm.allgather(mesh.vertex_ids[shared]))
    ]
    ghosts = deliver(comm, parcels)
    extended = join([mesh, *ghosts])
    overlap = np.zeros(len(extended.vertices), bool)
    for part in (rim, *ghosts):
        overlap[np.searchsorted(extended.vertex_ids, part.vertex_ids)] = True
    return extended, overlap


def _splitters(sorted_codes: np.ndarray, comm: Comm) -> np.ndarray:
    """The codes that cut all ranks' cells into equal parts, found bit by bit with no gathered sort."""
    wanted = comm.allreduce(len(sorted_codes)) * np.arange(1, comm.size) // comm.size
    splitters = np.zeros(comm.size - 1, np.int64)
    for bit in reversed(range(60)):
        trial = splitters | 1 << bit
        splitters = np.where(combine(comm, np.searchsorted(sorted_codes, trial)) <= wanted, trial, splitters)
    return splitters


def _morton_codes(points: np.ndarray) -> np.ndarray:
    """The 60-bit positions on the Z-order curve of points in the unit box."""
    dimension = points.shape[1]
    bits, digit = 60 // dimension, 10
    spread = sum((np.arange(1 << digit) >> bit & 1) << bit * dimension for bit in range(digit))
    codes = np.zeros(len(points), np.int64)
    for axis in range(dimension):
        whole = (points[:, axis] * (2**bits - 1)).astype(np.int64)
        for shift in range(0, bits, digit):
            codes |= np.take(spread, whole >> shift & (1 << digit) - 1) << shift * dimension + axis
    return codes
