"""One level's mesh, as Firedrake sees it and as arrays, in one numbering.

Arrays over vertices cover this rank's ghosts too. A *field* has its owners' values there.
A *load* is a sum over the ranks, each of which holds only its own cells' share.
"""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..mesh.firedrake_bridge import to_firedrake
from ..mesh.simplices import Simplices, batches, signed_volumes
from ..mesh.topology import build_topology
from ..parallel import Comm


class Grid:
    def __init__(self, part: Simplices, comm: Comm) -> None:
        self.comm = comm
        self.topology = topology = build_topology(part, comm)
        self.arrays = arrays = topology.mesh
        own = slice(topology.owned_cells)
        self.owned = Simplices(
            arrays.vertices, arrays.vertex_ids, arrays.cells[own], arrays.facet_tags[own], arrays.regions[own]
        )
        """This rank's own cells, among all of its vertices."""
        self.mesh = to_firedrake(topology)
        self.linears = fd.FunctionSpace(self.mesh, "P", 1)
        self.constants = fd.FunctionSpace(self.mesh, "DG", 0)
        self.cell_count = comm.allreduce(topology.owned_cells)

        self.global_vertices = topology.global_numbers(0)
        ghosts = self.global_vertices[topology.owned_vertices :].astype(PETSc.IntType)
        self._halo = PETSc.Vec().createGhost(ghosts, (topology.owned_vertices, None), comm=comm)

    @cached_property
    def diameters(self) -> np.ndarray:
        return self.owned.diameters()

    @cached_property
    def volumes(self) -> np.ndarray:
        volumes = np.empty(len(self.owned.cells))
        for rows in batches(len(volumes)):
            volumes[rows] = np.abs(signed_volumes(self.owned.corners(rows)))
        return volumes

    def field(self, owned_values: np.ndarray) -> np.ndarray:
        """Values at the owned vertices, extended to the ghosts."""
        self._halo.array[:] = owned_values
        self._halo.ghostUpdate()
        with self._halo.localForm() as local:
            return local.array_r.copy()

    def summed(self, load: np.ndarray) -> np.ndarray:
        """A load's totals at the owned vertices."""
        with self._halo.localForm() as local:
            local.array[:] = load
        self._halo.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._halo.array_r.copy()

    def linear_function(self, field: np.ndarray, name: str) -> fd.Function:
        function = fd.Function(self.linears, name=name)
        function.dat.data_wo[:] = field[: self.topology.owned_vertices]
        return function

    def cell_function(self, values: np.ndarray, name: str) -> fd.Function:
        function = fd.Function(self.constants, name=name)
        function.dat.data_wo[:] = values
        return function
