"""Collective operations on NumPy arrays. Every rank must call each of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from .errors import PointwiseError

Comm = MPI.Intracomm
T = TypeVar("T")


def total(comm: Comm, values: np.ndarray) -> float:
    """The sum of all entries on all ranks."""
    return float(comm.allreduce(float(np.sum(values))))


def largest(comm: Comm, values: np.ndarray, default: float = 0.0) -> float:
    return float(comm.allreduce(float(np.max(values, initial=default)), op=MPI.MAX))


def combine(comm: Comm, values: np.ndarray, op: MPI.Op = MPI.SUM) -> np.ndarray:
    """The entrywise reduction of an array that has one shape on all ranks."""
    if comm.size == 1:
        return values
    result = np.array(values, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op=op)
    return result


def anywhere(comm: Comm, flags: np.ndarray | bool) -> bool:
    return bool(comm.allreduce(bool(np.any(flags)), op=MPI.LOR))


def deliver(comm: Comm, parcels: list[Any]) -> list[Any]:
    """Send parcels[r] to rank r and return what arrived, without copying a rank's own parcel."""
    arrived = comm.alltoall([None if rank == comm.rank else parcel for rank, parcel in enumerate(parcels)])
    arrived[comm.rank] = parcels[comm.rank]
    return arrived


def reduce_by_key(comm: Comm, keys: np.ndarray, values: np.ndarray, op: np.ufunc) -> np.ndarray:
    """For each key, `op` over the values that all ranks hold under it. Keys are unique on a rank."""
    if comm.size == 1:
        return values
    home = keys % np.uint64(comm.size)
    outgoing = [np.flatnonzero(home == rank) for rank in range(comm.size)]
    arrived = deliver(comm, [(keys[rows], values[rows]) for rows in outgoing])
    all_keys, all_values = (np.concatenate(parts) for parts in zip(*arrived, strict=True))
    if len(all_keys):
        order = np.argsort(all_keys)
        is_first = np.r_[True, np.diff(all_keys[order]) != 0]
        all_values[order] = op.reduceat(all_values[order], np.flatnonzero(is_first))[np.cumsum(is_first) - 1]
    answers = deliver(comm, np.split(all_values, np.cumsum([len(part) for part, _ in arrived])[:-1]))
    result = np.empty_like(values)
    result[np.concatenate(outgoing)] = np.concatenate(answers)
    return result


@contextmanager
def failing_together(comm: Comm) -> Iterator[None]:
    """Raise on all ranks an error that the block, which must not communicate, raises on any."""
    failure: Exception | None = None
    try:
        yield
    except (PointwiseError, OSError) as error:
        failure = error
    for remote in comm.allgather(failure):
        if remote is not None:
            raise failure if comm.size == 1 and failure else remote


def on_root(comm: Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0 alone and give its result, or its error, to all."""
    with failing_together(comm):
        result = task() if comm.rank == 0 else None
    shared: Any = comm.bcast(result) if comm.size > 1 else result
    return shared
