"""The paper's marking strategies. Each takes E(T)² on this rank's cells and returns a mask."""

from collections.abc import Callable

import numpy as np

from ..mesh.simplices import Simplices
from ..parallel import Comm, largest, total

# Indicators this close are equal: they differ by the solvers' rounding, which depends on the ranks.
_TIE = 1e-7


def mark(strategy: str, squared: np.ndarray, theta: float, mesh: Simplices, comm: Comm) -> np.ndarray:
    match strategy:
        case "maximum":
            return squared > min(theta * (1 + _TIE), 1 - _TIE) * largest(comm, squared)
        case "average":
            return squared >= (1 - _TIE) * total(comm, squared) / comm.allreduce(len(squared))
        case "bulk":
            return _bulk(squared, theta, mesh, comm)
        case "uniform":
            return np.ones(len(squared), bool)
    raise ValueError(f"{strategy} is no marking by mask")


def _bulk(squared: np.ndarray, theta: float, mesh: Simplices, comm: Comm) -> np.ndarray:
    """A smallest set that holds θ of the sum, by a global threshold; cells' keys break the ties."""
    wanted = theta * (1 - _TIE) * total(comm, squared)
    # Non-negative doubles are ordered like their bit patterns.
    bits = _highest(lambda trial: total(comm, squared @ (squared.view(np.uint64) >= trial)) >= wanted, 63, 20)
    threshold = float(np.uint64(bits).view(float))
    marked = squared > threshold * (1 + _TIE)
    tied = np.flatnonzero(~marked & (squared >= threshold * (1 - _TIE)))
    keys, missing = mesh.cell_keys(tied), wanted - total(comm, squared[marked])
    marked[tied] = keys >= _highest(lambda trial: total(comm, squared[tied] @ (keys >= trial)) >= missing, 64, 0)
    return marked


def _highest(suffices: Callable[[np.uint64], bool], bits: int, ignored_bits: int) -> np.uint64:
    """The highest number that suffices, given that every lower one does."""
    number = np.uint64(0)
    for bit in reversed(range(ignored_bits, bits)):
        if suffices(trial := number | np.uint64(1 << bit)):
            number = trial
    return number
