"""Continuous elements of one degree on one level, with their unknowns as arrays.

Arrays over nodes cover this rank's ghosts too. A *field* has its owners' values there.
A *load* is a sum over the ranks, each of which holds only its own cells' share.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from pyadjoint import stop_annotating
from scipy.sparse import csr_array

from ..mesh.cell_maps import CellMaps, Quadrature
from ..mesh.curving import curved_positions
from ..mesh.domain import Domain
from ..mesh.firedrake_bridge import assemble_in_pattern
from ..mesh.lagrange import firedrake_element, nodes_of
from ..mesh.simplices import batches
from ..mesh.small_matrices import inverses
from ..mesh.topology import Topology
from ..parallel import anywhere


class Space:
    """With a `domain` that has curved sides, the cells there are curved to the same degree."""

    def __init__(
        self, straight: fd.MeshGeometry, topology: Topology, degree: int = 1, domain: Domain | None = None
    ) -> None:
        self.comm, self.degree, self.topology, self._straight = topology.comm, degree, topology, straight
        self.element = firedrake_element(topology.mesh.dimension, degree)
        self.maps = CellMaps.straight(topology.mesh, self.element)
        if domain and degree > 1:
            curved = curved_positions(domain, topology.closed(topology.mesh), self.element.nodes, self.comm)
            self.maps = CellMaps(topology.mesh, self.element, *curved)
        self.is_curved = degree > 1 and anywhere(self.comm, len(self.maps.curved) > 0)

        self._on_straight = functions = fd.FunctionSpace(straight, "P", degree)
        self.cell_nodes: np.ndarray = topology.mesh.cells if degree == 1 else functions.cell_node_list
        """Of all cells, ghosts too."""
        self.owned: int = functions.node_set.size
        self.global_numbers: np.ndarray = functions.dof_dset.lgmap.indices
        self.size = len(self.global_numbers)
        ghosts = self.global_numbers[self.owned :].astype(PETSc.IntType)
        self._halo = PETSc.Vec().createGhost(ghosts, (self.owned, None), comm=self.comm)

    @cached_property
    def mesh(self) -> fd.MeshGeometry:
        if not self.is_curved:
            return self._straight
        with stop_annotating():
            coordinates = fd.Function(fd.VectorFunctionSpace(self._straight, "P", self.degree))
            coordinates.dat.data_wo_with_halos[:] = self.positions(np.ones(self.size, bool))
            return fd.Mesh(coordinates, name=f"{self._straight.name}_degree_{self.degree}")

    @cached_property
    def functions(self) -> fd.FunctionSpace:
        return fd.FunctionSpace(self.mesh, "P", self.degree) if self.is_curved else self._on_straight

    @cached_property
    def constants(self) -> fd.FunctionSpace:
        return fd.FunctionSpace(self.mesh, "DG", 0)

    @cached_property
    def vertex_nodes(self) -> np.ndarray:
        nodes = np.empty(len(self.topology.mesh.vertices), np.intp)
        nodes[self.topology.mesh.cells] = self.cell_nodes[:, self.element.vertex_nodes]
        return nodes

    def field(self, owned_values: np.ndarray, copy: bool = True) -> np.ndarray:
        """Values at the owned nodes, extended to the ghosts. Without `copy` it may be the same array."""
        if self.comm.size == 1:
            return np.array(owned_values, float, copy=copy or None)
        self._halo.array[:] = owned_values
        self._halo.ghostUpdate()
        with self._halo.localForm() as local:
            return local.array_r.copy()

    def summed(self, load: np.ndarray, copy: bool = True) -> np.ndarray:
        """A load's totals at the owned nodes."""
        if self.comm.size == 1:
            return self.field(load, copy)
        with self._halo.localForm() as local:
            local.array[:] = load
        self._halo.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._halo.array_r.copy()

    def fields(self, block: np.ndarray) -> np.ndarray:
        """`field` for each column."""
        if self.comm.size == 1:
            return block
        return np.reshape([self.field(column) for column in block.T], (block.shape[1], self.size)).T

    def summed_block(self, loads: np.ndarray) -> np.ndarray:
        """`summed` for each column."""
        if self.comm.size == 1:
            return loads
        return np.reshape([self.summed(column) for column in loads.T], (loads.shape[1], self.owned)).T

    def as_load(self, owned_values: np.ndarray) -> np.ndarray:
        return np.concatenate([owned_values, np.zeros(self.size - self.owned)])

    def function(self, field: np.ndarray, name: str) -> fd.Function:
        function = fd.Function(self.functions, name=name)
        function.dat.data_wo[:] = field[: self.owned]
        return function

    def cell_function(self, values: np.ndarray, name: str) -> fd.Function:
        """From values in this rank's own cells, or in its ghosts too."""
        function = fd.Function(self.constants, name=name)
        function.dat.data_wo[:] = values[: self.topology.owned_cells]
        return function

    def broken_function(self, values_at: Callable[[np.ndarray], np.ndarray], name: str) -> fd.Function:
        """In DG of this degree. `values_at` gives the values in each own cell at some barycentric points."""
        functions = fd.FunctionSpace(self.mesh, "DG", self.degree, variant="equispaced")
        function, nodes = fd.Function(functions, name=name), nodes_of(functions.ufl_element())
        function.dat.data_wo[functions.cell_node_list[: self.topology.owned_cells]] = values_at(nodes)
        return function

    def from_cells(self, values: np.ndarray) -> np.ndarray:
        """A field from the values at the element's nodes in each own cell."""
        field = np.zeros(self.size)
        field[self.cell_nodes[: self.topology.owned_cells]] = values
        return self.field(field[: self.owned])

    def bend(self, positions: np.ndarray) -> None:
        """Put the nodes of the own cells here, before anything is built on the space."""
        fields = np.column_stack([self.from_cells(axis) for axis in np.moveaxis(positions, 2, 0)])
        self.maps = CellMaps(self.topology.mesh, self.element, np.arange(len(self.cell_nodes)), fields[self.cell_nodes])
        self.is_curved = True

    def facet_nodes(self, cells: np.ndarray, sides: np.ndarray) -> np.ndarray:
        return self.cell_nodes[cells[:, None], self.element.nodes_on_facets()[sides]]

    def boundary_nodes(self, tags: Sequence[int]) -> np.ndarray:
        """A mask, which is right for the nodes of this rank's own cells."""
        mask = np.zeros(self.size, bool)
        mask[self.facet_nodes(*self.topology.mesh.boundary_facets(tags))] = True
        return mask

    def positions(self, is_chosen: np.ndarray) -> np.ndarray:
        """Of the nodes in a mask, which may leave off the ghosts."""
        nodes = np.flatnonzero(is_chosen)
        if self.degree == 1:
            return self.topology.mesh.vertices[nodes]
        cells, local = self._holders(nodes)
        points = np.empty((len(nodes), self.element.dimension))
        for rows in batches(len(nodes)):
            points[rows] = self.maps.positions(cells[rows], self.element.nodes[local[rows]])
        return points

    def values(self, field: np.ndarray, cells: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """At one barycentric point in each of the cells."""
        return np.einsum("pi,pi->p", field[self.cell_nodes[cells]], self.element.values(coordinates))

    def at_nodes(self, field: np.ndarray, rule: Quadrature) -> np.ndarray:
        values, basis = field[self.cell_nodes[rule.cells]], self.basis(rule)
        return values @ basis.T if basis.ndim == 2 else (basis @ values[:, :, None])[:, :, 0]

    def moments(self, values: np.ndarray | float, rule: Quadrature) -> np.ndarray:
        """The integrals of these values times each basis function, indexed like the cells' `cell_nodes`."""
        weighted, basis = values * rule.weights, self.basis(rule)
        return weighted @ basis if basis.ndim == 2 else (weighted[:, None] @ basis)[:, 0]

    def load(self, values: np.ndarray | float, rule: Quadrature) -> np.ndarray:
        """Those moments, summed at the nodes."""
        return np.bincount(self.cell_nodes[rule.cells].ravel(), self.moments(values, rule).ravel(), self.size)

    def basis(self, rule: Quadrature) -> np.ndarray:
        """Indexed like the rule's nodes, then by basis function."""
        values = self.element.values(rule.nodes.reshape(-1, rule.nodes.shape[-1]))
        return values.reshape(*rule.nodes.shape[:-1], len(self.element.nodes))

    def slopes(self, rule: Quadrature) -> np.ndarray:
        """The basis functions' gradients, indexed by cell, axis, node and function."""
        element, basis = self.element, self.basis(rule)
        # They are polynomials of the element's own degree, so its basis gives them from those at its nodes.
        on_reference = basis[..., None, :, :] @ np.moveaxis(element.gradients(element.nodes), 2, 0)
        if not (self.maps.curved_row[rule.cells] >= 0).any():
            corners = self.topology.mesh.corners(rule.cells)
            flat = on_reference.reshape(*on_reference.shape[:-2], -1)
            return (inverses(corners[:, 1:] - corners[:, :1]) @ flat).reshape(len(corners), *on_reference.shape[-3:])
        nodes = self.maps.place(rule.cells, element.nodes)
        jacobians = (on_reference @ (nodes - nodes[:, :1])[:, None]).swapaxes(1, 2)
        return (inverses(jacobians) @ on_reference.swapaxes(-3, -2)).swapaxes(1, 2)

    def embedding(self, lower: "Space") -> csr_array:
        """Turns a field of a lower degree into one of this space. Its transpose turns loads back."""
        table = lower.element.values(self.element.nodes)
        table = csr_array(np.where(np.abs(table) > 1e-13, table, 0))
        cells, local = self._holders(np.arange(self.size))
        rows = table[local]
        columns = lower.cell_nodes[np.repeat(cells, np.diff(rows.indptr)), rows.indices]
        return csr_array((rows.data, columns, rows.indptr), (self.size, lower.size))

    def matrix(self, form: ufl.Form) -> PETSc.Mat:
        with stop_annotating():
            return (
                fd.assemble(form, mat_type="aij").petscmat
                if self.degree == 1
                else assemble_in_pattern(form, self._pattern)
            )

    def gathered(self, share: csr_array) -> PETSc.Mat:
        """The sum of the ranks' shares of a matrix."""
        own, matrix = share.tocoo(), PETSc.Mat().createAIJ(((self.owned, None),) * 2, comm=self.comm)
        matrix.setPreallocationCOO(*(self.global_numbers[each].astype(PETSc.IntType) for each in own.coords))
        matrix.setValuesCOO(own.data)
        return matrix

    def add_blocks(self, matrix: PETSc.Mat, cells: np.ndarray, blocks: np.ndarray) -> None:
        """Indexed by cell, row and column. The matrix is then to be assembled."""
        numbers = self.global_numbers[self.cell_nodes[cells]]
        matrix.setValuesRCV(numbers, numbers, blocks.reshape(len(cells), -1), addv=True)

    def _pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """All nodes of one vertex, edge, face or cell have the same row, so it is found for their first alone."""
        supports = np.unique(self.element.nodes > 0, axis=0, return_inverse=True)[1].ravel()
        by_number = np.argsort(self.global_numbers).astype(np.int32)
        ranks = np.argsort(by_number).astype(np.int32)[self.cell_nodes]
        groups = [ranks[:, supports == support] for support in range(supports.max() + 1)]
        firsts, leader = np.column_stack([group.min(axis=1) for group in groups]), np.empty(self.size, np.int32)
        leader[ranks] = firsts[:, supports]
        starts = np.arange(0, firsts.size + 1, firsts.shape[1], dtype=np.int32)
        holds = csr_array((np.ones(firsts.size, bool), firsts.ravel(), starts), (len(firsts), self.size))
        neighbours = (holds.T @ holds).tocsr()
        neighbours.sort_indices()
        # Firedrake numbers the nodes of one entity consecutively.
        widths = np.bincount(leader, minlength=self.size).astype(np.int32)[neighbours.indices]
        ends = np.r_[0, np.cumsum(widths)].astype(PETSc.IntType)
        columns = np.repeat(self.global_numbers[by_number].astype(ends.dtype)[neighbours.indices] - ends[:-1], widths)
        columns += np.arange(ends[-1], dtype=ends.dtype)
        leading = csr_array((np.ones(len(columns), bool), columns, ends[neighbours.indptr]), (self.size, 2**31 - 1))
        rows = leading[leader[np.argsort(by_number)[: self.owned]]]
        return rows.indptr, rows.indices

    def _holders(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each node a cell that holds it, and its number there."""
        places = np.empty(self.size, np.int64)
        places[self.cell_nodes.ravel()] = np.arange(self.cell_nodes.size)
        return np.divmod(places[nodes], self.cell_nodes.shape[1])
