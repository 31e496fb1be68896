"""Integrals over named regions and sides, in NumPy, so that their number adds no kernels."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..mesh.cell_maps import Quadrature
from ..mesh.simplices import batches
from ..model.fields import Field
from ..parallel import failing_together, total
from .forms import rule_degree
from .space import Space


class Integrals:
    """With the rules that the forms use, over this rank's own cells."""

    def __init__(self, space: Space, data_degree: int) -> None:
        self.space, self._data_degree = space, data_degree

    def rules(self, tags: Sequence[int], on_sides: bool, term: int | None = None) -> Iterator[Quadrature]:
        """`term` is as in `rule_degree`."""
        degree, maps = rule_degree(self.space, self._data_degree, term), self.space.maps
        order, sorted_tags = self._facets if on_sides else self._cells
        ranges = zip(*(np.searchsorted(sorted_tags, tags, side) for side in ("left", "right")), strict=True)
        chosen = np.concatenate([order[:0], *(order[start:end] for start, end in ranges)])
        for rows in batches(len(chosen), 8192):
            if on_sides:
                yield from maps.on_facets(*np.divmod(chosen[rows], maps.mesh.dimension + 1), degree)
            else:
                yield maps.in_cells(chosen[rows], degree)

    def row(self, tags: Sequence[int], on_sides: bool, data: Field | None = None) -> csr_array:
        """The integral of the data times each basis function, as one row; by default the data is 1."""
        nodes, moments = [np.empty(0, int)], [np.empty(0)]
        with failing_together(self.space.comm):
            for rule in self.rules(tags, on_sides):
                nodes.append(self.space.cell_nodes[rule.cells].ravel())
                moments.append(self.space.moments(data(rule.points) if data else 1.0, rule).ravel())
        columns = np.concatenate(nodes)
        return csr_array((np.concatenate(moments), (np.zeros_like(columns), columns)), (1, self.space.size))

    def mean_row(self, tags: Sequence[int], on_sides: bool) -> csr_array:
        row = self.row(tags, on_sides)
        return row / total(self.space.comm, row.data)

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        tags = self.space.topology.mesh.regions[: self.space.topology.owned_cells]
        order = np.argsort(tags, kind="stable")
        return order, tags[order]

    @cached_property
    def _facets(self) -> tuple[np.ndarray, np.ndarray]:
        tags = self.space.topology.mesh.facet_tags[: self.space.topology.owned_cells].ravel()
        order = np.flatnonzero(tags >= 0)
        order = order[np.argsort(tags[order], kind="stable")]
        return order, tags[order]
