"""A saved level's mesh as a grid again, curved as it was, with its fields in the grid's numbering."""

from functools import cached_property

import numpy as np

from ..discrete.grid import Grid
from ..discrete.space import Space
from ..mesh.domain import Domain
from ..mesh.labels import MeshLabels
from ..parallel import Comm
from .snapshot import Snapshot


class SavedGrid(Grid):
    def __init__(self, snapshot: Snapshot, comm: Comm, labels: MeshLabels) -> None:
        super().__init__(snapshot.mesh, comm, labels)
        self.snapshot = snapshot

    def space(self, degree: int, domain: Domain | None) -> Space:
        return self.saved_space if degree == self.snapshot.degree else super().space(degree, domain)

    @cached_property
    def saved_space(self) -> Space:
        space = super().space(self.snapshot.degree, None)
        if "position_nodes" in self.snapshot.on_cells:
            space.bend(self.in_cells("position", space.element.nodes))
        return space

    def field(self, name: str) -> np.ndarray:
        space = self.saved_space
        has_nodes = self.snapshot.has_nodes
        return space.from_cells(self.in_cells(name, space.element.nodes) if has_nodes else self.at_corners(name))

    @cached_property
    def rows(self) -> np.ndarray:
        """Each cell's row in the snapshot."""
        saved = self.snapshot.mesh.cell_keys()
        order = np.argsort(saved)
        return order[np.searchsorted(saved[order], self.owned.cell_keys())]

    @cached_property
    def _columns(self) -> np.ndarray:
        """Each corner's column in the snapshot, which differs if Firedrake was left to order the corners."""
        saved, own = self.snapshot.mesh, self.owned
        return (own.vertex_ids[own.cells][:, :, None] == saved.vertex_ids[saved.cells[self.rows]][:, None]).argmax(2)

    def at_corners(self, name: str) -> np.ndarray:
        return self.snapshot.on_vertices[name][self.snapshot.mesh.cells[self.rows[:, None], self._columns]]

    def in_cells(self, name: str, nodes: np.ndarray) -> np.ndarray:
        values = self.snapshot.in_cells(name, nodes)[self.rows]
        turned = np.flatnonzero((np.diff(self._columns) < 0).any(axis=1))
        for columns in np.unique(self._columns[turned], axis=0):
            cells = turned[(self._columns[turned] == columns).all(axis=1)]
            values[cells] = self.snapshot.in_cells(name, nodes[:, np.argsort(columns)])[self.rows[cells]]
        return values
