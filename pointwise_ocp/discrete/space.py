"""Continuous elements on one level, with their unknowns as arrays.

Arrays over nodes cover this rank's ghosts too. A *field* has its owners' values there.
A *load* is a sum over the ranks, each of which holds only its own cells' share.
"""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..mesh.topology import Topology


class Space:
    def __init__(self, mesh: fd.MeshGeometry, topology: Topology) -> None:
        self.comm = topology.comm
        self.functions = fd.FunctionSpace(mesh, "P", 1)
        self.size, self.owned = topology.counts[0], topology.owned_vertices
        self.global_numbers = topology.global_numbers(0)
        ghosts = self.global_numbers[self.owned :].astype(PETSc.IntType)
        self._halo = PETSc.Vec().createGhost(ghosts, (self.owned, None), comm=self.comm)

    def field(self, owned_values: np.ndarray) -> np.ndarray:
        """Values at the owned nodes, extended to the ghosts."""
        self._halo.array[:] = owned_values
        self._halo.ghostUpdate()
        with self._halo.localForm() as local:
            return local.array_r.copy()

    def summed(self, load: np.ndarray) -> np.ndarray:
        """A load's totals at the owned nodes."""
        with self._halo.localForm() as local:
            local.array[:] = load
        self._halo.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._halo.array_r.copy()

    def function(self, field: np.ndarray, name: str) -> fd.Function:
        function = fd.Function(self.functions, name=name)
        function.dat.data_wo[:] = field[: self.owned]
        return function
