"""An operator that is applied cell by cell, and never assembled.

In 3D a matrix of high degree takes longer to build, and to read from memory, than to work out anew at each product.
Conduction in a cell is Sᵀ M S: S gives the slopes along the reference axes, and the metric M holds the cell's shape
and its κ. S is the same for all cells, so hundreds of them make one dense product.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import coo_array, csr_array

from ..mesh.lagrange import Lagrange
from ..mesh.quadrature import rule
from ..mesh.simplices import batches
from ..mesh.small_matrices import determinants, inverses
from ..model.terms import Terms
from ..parallel import total
from .measure import Measure
from .operator import Operator
from .space import Space

# So many cells' values stay in the processor's cache.
_AT_ONCE = 384


class _Cells(NamedTuple):
    numbers: np.ndarray
    metrics: np.ndarray
    """Indexed by two reference axes, the node of the rule and the cell. One node serves straight cells."""
    rule_degree: int | None
    """None if the cells are straight."""


def is_cellwise(terms: Terms) -> bool:
    """Whether the matrix holds nothing but a κ that is a number in each region, and what the sides absorb."""
    in_regions = [
        term for term in terms.in_regions if not term.is_linear or any(e.role != "load" for e in term.integrands)
    ]
    return all(term.is_linear and term.polynomial_degree == 0 and term.is_symmetric for term in in_regions) and all(
        each.role in ("load", "absorption") for term in terms.on_sides for each in term.integrands
    )


class CellConduction:
    """In this rank's own cells. It takes a field, and gives a load."""

    def __init__(self, space: Space, batches: list[_Cells]) -> None:
        self.space, self._batches = space, batches
        self.nodes = [space.cell_nodes[each.numbers].T.astype(np.intp, order="C") for each in batches]
        """For each batch, indexed by the element's node and the cell."""

    @classmethod
    def of(cls, terms: Terms, measure: Measure) -> "CellConduction":
        space, found = measure.space, []
        is_curved = space.maps.curved_row[: space.topology.owned_cells] >= 0
        for cells, degree in ((np.flatnonzero(~is_curved), None), (np.flatnonzero(is_curved), measure.degree(0))):
            for own in (cells[rows] for rows in batches(len(cells), 16 * _AT_ONCE if degree is None else _AT_ONCE)):
                metrics = _metrics(terms, space, own, degree)
                found += [_Cells(own[rows], metrics[..., rows].copy(), degree) for rows in batches(len(own), _AT_ONCE)]
        return cls(space, found)

    def on(self, lower: Space) -> "CellConduction":
        """For elements of a lower degree in the same cells."""
        return CellConduction(lower, self._batches)

    def applied(self, field: np.ndarray, to_differences: bool = False) -> np.ndarray:
        load = np.zeros(self.space.size)
        for nodes, metrics, table in self._parts():
            values = field.take(nodes, mode="clip")
            fluxes = _slopes_and_fluxes(values - values[0] if to_differences else values, metrics, table)[1]
            moments = table.reshape(-1, len(nodes)).T @ fluxes.reshape(-1, nodes.shape[1])
            np.add.at(load, nodes.ravel(), moments.ravel())
        return load

    def energies(self, field: np.ndarray) -> np.ndarray:
        """In each own cell."""
        energies = np.zeros(self.space.topology.owned_cells)
        for cells, (nodes, metrics, table) in zip(self._batches, self._parts(), strict=True):
            values = field.take(nodes, mode="clip")
            energies[cells.numbers] = np.einsum("aqc,aqc->c", *_slopes_and_fluxes(values - values[0], metrics, table))
        return energies

    def diagonal(self) -> np.ndarray:
        """As a load."""
        load = np.zeros(self.space.size)
        for nodes, metrics, table in self._parts():
            np.add.at(load, nodes.ravel(), _integrated(np.einsum("aqi,bqi->iabq", table, table), metrics).ravel())
        return load

    def entries(self) -> coo_array:
        """This rank's share of the matrix. It is for a low degree."""
        width = len(self.space.element.nodes)
        cells, blocks = np.hstack([self.space.cell_nodes[:0].T, *self.nodes]), [np.empty((width, width, 0))]
        for _, metrics, table in self._parts():
            blocks.append(_integrated(np.einsum("aqi,bqj->ijabq", table, table), metrics))
        rows, columns = np.broadcast_arrays(cells[:, None], cells)
        return coo_array((np.dstack(blocks).ravel(), (rows.ravel(), columns.ravel())), (self.space.size,) * 2)

    def _parts(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for nodes, (_, metrics, degree) in zip(self.nodes, self._batches, strict=True):
            yield nodes, metrics, slope_table(self.space.element, degree)


def _slopes_and_fluxes(values: np.ndarray, metrics: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slopes = (table.reshape(-1, len(values)) @ values).reshape(*table.shape[:2], -1)
    return slopes, np.einsum("abqc,bqc->aqc", metrics, slopes)


def _integrated(products: np.ndarray, metrics: np.ndarray) -> np.ndarray:
    """Products of slopes, whose last indices are the metrics' first three."""
    return np.tensordot(products.sum(axis=-1, keepdims=True) if metrics.shape[2] == 1 else products, metrics, 3)


class CellwiseOperator(Operator):
    """`at_sides` is this rank's share of what the sides and the contacts add. `assemble` gives the whole matrix."""

    def __init__(
        self,
        conduction: CellConduction,
        at_sides: csr_array,
        is_fixed: np.ndarray,
        on_a_constant: Callable[[bool], np.ndarray] | None,
        assemble: Callable[[], PETSc.Mat],
    ) -> None:
        self.conduction, self._at_sides = conduction, at_sides
        super().__init__(conduction.space, assemble, is_fixed, on_a_constant=on_a_constant)

    @functools.cached_property
    def diagonal(self) -> np.ndarray:
        return self.space.summed(self.conduction.diagonal() + self._at_sides.diagonal())

    @property
    def is_finite(self) -> bool:
        return math.isfinite(total(self.space.comm, self.diagonal))

    def applied(self, field: np.ndarray) -> np.ndarray:
        return self.space.as_load(self.times(field[: self.space.owned]))

    def times(self, values: np.ndarray) -> np.ndarray:
        """Both are at the owned nodes."""
        load = self.conduction.applied(field := self.space.field(values, copy=False))
        if self._at_sides.nnz:
            load += self._at_sides @ field
        return self.space.summed(load, copy=False)

    def applied_to_differences(self, field: np.ndarray) -> np.ndarray:
        space, sides = self.space, self._at_sides.tocoo()
        field = space.field(field[: space.owned])
        load = np.bincount(sides.row, sides.data * (field[sides.col] - field[sides.row]), space.size)
        return space.as_load(space.summed(load + self.conduction.applied(field, to_differences=True)))

    def restricted(self, lower: Space, embedding: csr_array, is_fixed: np.ndarray) -> Operator:
        conduction, at_sides = self.conduction.on(lower), csr_array(embedding.T @ (self._at_sides @ embedding))
        if lower.degree == 1:
            return Operator(lower, lower.gathered(conduction.entries().tocsr() + at_sides), is_fixed)
        whole = super().restricted
        return CellwiseOperator(conduction, at_sides, is_fixed, None, lambda: whole(lower, embedding, is_fixed).matrix)


@functools.cache
def slope_table(element: Lagrange, rule_degree: int | None = None) -> np.ndarray:
    """The basis functions' slopes, indexed by reference axis, node of the rule and function.

    Without a rule, the middle index is over an orthonormal basis of the slopes, which is shorter.
    """
    nodes, weights = rule(element.dimension, rule_degree or 2 * element.degree)
    table = np.moveaxis(element.gradients(nodes), 2, 0)
    if rule_degree:
        return np.ascontiguousarray(table)
    table = table * np.sqrt(weights)[:, None]
    size = math.comb(element.degree - 1 + element.dimension, element.dimension)
    return np.linalg.svd(np.hstack(list(table)))[0][:, :size].T @ table


def _metrics(terms: Terms, space: Space, cells: np.ndarray, rule_degree: int | None) -> np.ndarray:
    mesh, axes = space.topology.mesh, range(1, space.element.dimension + 1)
    found = terms.coefficients("diffusion", mesh.corners(cells)[:, :1], mesh.regions[cells])
    kappa = np.moveaxis(np.array([[found[a, b] for b in axes] for a in axes]), (0, 1), (-2, -1))
    nodes, weights = rule(mesh.dimension, rule_degree or 1)
    jacobians = space.maps.jacobians(cells, nodes)
    volumes, to_reference = np.abs(determinants(jacobians)) * weights / math.factorial(len(axes)), inverses(jacobians)
    fluxes = np.einsum("cqak,cqkl->cqal", to_reference, kappa * volumes[:, :, None, None])
    return np.einsum("cqal,cqbl->abqc", fluxes, to_reference)
