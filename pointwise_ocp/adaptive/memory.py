"""Freeing levels that are done with, within a run and from one run to the next.

Firedrake's meshes sit in reference cycles, and PETSc frees parallel objects only when told.
A collection takes as long as a small level, so those are freed in batches.
"""

import gc
from dataclasses import dataclass

from firedrake.petsc import PETSc

from ..parallel import Comm

_BATCH_NDOF, _BATCH_LEVELS = 40_000, 10


@dataclass
class Levels:
    """Those that this process has made since it last collected."""

    count: int = 0
    ndof: int = 0

    def note(self, ndof: int) -> None:
        self.count, self.ndof = self.count + 1, self.ndof + ndof

    def free(self, comm: Comm, level: int = 0) -> None:
        ends_a_batch = level > 0 and level % _BATCH_LEVELS == 0
        if ends_a_batch or self.count >= _BATCH_LEVELS or self.ndof >= _BATCH_NDOF:
            gc.collect()
            self.count = self.ndof = 0
        PETSc.garbage_cleanup(comm)


OLD_LEVELS = Levels()
