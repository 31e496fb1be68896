"""Conforming longest-edge bisection of triangles and tetrahedra, on one rank or many.

A cell is only ever cut through its longest edge, under one total order of all edges. A cell with a
cut edge is cut again until none is left. The result is the coarsest such mesh, so it depends neither
on the order of the work nor on the partition.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..parallel import Comm, anywhere
from .partition import shared_vertices
from .simplices import INTERIOR, Simplices, batches, entity_keys, local_edges, over_corners, squared_edge_lengths


class Refinement(NamedTuple):
    mesh: Simplices
    parents: np.ndarray
    """The cell of the coarse mesh that each cell came from."""
    halvings: np.ndarray
    """How many bisections lie between a cell and its parent."""


def bisect(mesh: Simplices, counts: np.ndarray, comm: Comm = MPI.COMM_SELF) -> Refinement:
    """Bisect each cell at least `counts` times (a mask counts as once), and close the mesh."""
    counts = np.asarray(counts, np.int16)
    cuts = _CutEdges(mesh, comm)
    cells, tags = _Rows(mesh.cells), _Rows(mesh.facet_tags)
    parents, halvings = _Rows(np.arange(len(counts), dtype=np.int32)), _Rows(np.zeros_like(counts))
    active = np.flatnonzero(counts > 0)
    while anywhere(comm, len(active) > 0):
        lower, upper = cells.data[active], cells.data[active]
        lower_tags, upper_tags = tags.data[active], tags.data[active]
        row = np.arange(len(active))
        i, j = _longest_edges(cuts.vertices.data, cuts.ids.data, lower).T
        midpoints, touched = cuts.cut(lower[row, i], lower[row, j])
        lower[row, j] = upper[row, i] = midpoints
        lower_tags[row, i] = upper_tags[row, j] = INTERIOR

        children = np.concatenate([active, len(cells.data) + row])
        cells.data[active], tags.data[active] = lower, lower_tags
        halvings.data[active] += 1
        cells.append(upper)
        tags.append(upper_tags)
        parents.append(parents.data[active])
        halvings.append(halvings.data[active])

        # A cell can have gained a cut edge only if two of its vertices are ends of new cuts.
        suspect = over_corners(touched, cells.data) >= 2
        suspect[children] = True
        suspects = np.flatnonzero(suspect)
        again = halvings.data[suspects] < counts[parents.data[suspects]]
        again[~again] = cuts.holds_cut_edge(cells.data[suspects[~again]])
        active = suspects[again]
    refined = Simplices(cuts.vertices.data, cuts.ids.data, cells.data, tags.data, mesh.regions[parents.data])
    # Another rank's cut may have left a midpoint here that no cell uses.
    return Refinement(refined.select(slice(None)) if comm.size > 1 else refined, parents.data, halvings.data)


def _longest_edges(vertices: np.ndarray, ids: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Each cell's longest edge as two local vertices. Lengths equal in single precision go by key."""
    edges = local_edges(vertices.shape[1])
    choice = np.empty(len(cells), np.intp)
    for rows in batches(len(cells)):
        lengths = squared_edge_lengths(vertices, cells[rows]).astype(np.float32)
        longest = lengths == lengths.max(axis=0)
        choice[rows] = longest.argmax(axis=0)
        tied = np.flatnonzero(longest.sum(axis=0) > 1)
        keys = entity_keys(ids[cells[rows][tied][:, edges]])
        choice[rows][tied] = np.where(longest.T[tied], keys, np.uint64(0)).argmax(axis=1)
    return edges[choice]


class _Rows:
    """An array that grows at its end in amortised constant time."""

    def __init__(self, data: np.ndarray) -> None:
        self._buffer = self.data = data.copy()

    def append(self, rows: np.ndarray) -> None:
        start, end = len(self.data), len(self.data) + len(rows)
        if end > len(self._buffer):
            self._buffer = np.empty((2 * end, *rows.shape[1:]), self.data.dtype)
            self._buffer[:start] = self.data
        self._buffer[start:end] = rows
        self.data = self._buffer[:end]


class _CutEdges:
    """The vertices, and the edges cut so far with their midpoints, kept in step between ranks."""

    def __init__(self, mesh: Simplices, comm: Comm) -> None:
        self.vertices, self.ids = _Rows(mesh.vertices), _Rows(mesh.vertex_ids)
        self._comm = comm
        self._maybe_shared = _Rows(shared_vertices(mesh, comm))
        self._is_end = _Rows(np.zeros(len(mesh.vertices), bool))
        # Sorted, and closed by a sentinel so that a search never runs off the end.
        self._codes = np.array([np.iinfo(np.int64).max])
        self._midpoints = np.array([-1], np.int32)

    def cut(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The midpoints of the edges (a, b), and a 0/1 array of the ends of newly cut edges."""
        codes = _edge_codes(a, b)
        new = np.sort(np.concatenate([codes, self._cut_elsewhere(a, b)]))
        new = new[np.diff(new, prepend=-1) != 0]
        slots = np.searchsorted(self._codes, new)
        unseen = self._codes[slots] != new
        new, slots = new[unseen], slots[unseen]
        self._codes = np.insert(self._codes, slots, new)
        self._midpoints = np.insert(self._midpoints, slots, len(self.ids.data) + np.arange(len(new)))

        ends = np.column_stack([new >> 32, new & 0xFFFFFFFF])
        self.vertices.append((self.vertices.data[ends[:, 0]] + self.vertices.data[ends[:, 1]]) / 2)
        self.ids.append(entity_keys(self.ids.data[ends]))
        self._maybe_shared.append(self._maybe_shared.data[ends].all(axis=1))
        self._is_end.append(np.zeros(len(new), bool))
        self._is_end.data[ends] = True
        touched = np.zeros(len(self.ids.data), np.uint8)
        touched[ends] = 1
        return self._midpoints[np.searchsorted(self._codes, codes)], touched

    def holds_cut_edge(self, cells: np.ndarray) -> np.ndarray:
        columns = np.ascontiguousarray(cells.T)
        is_end = self._is_end.data.take(columns)
        result = np.zeros(len(cells), bool)
        for i, j in local_edges(len(columns) - 1):
            rows = np.flatnonzero(is_end[i] & is_end[j] & ~result)
            codes = _edge_codes(columns[i][rows], columns[j][rows])
            result[rows] = self._codes[np.searchsorted(self._codes, codes)] == codes
        return result

    def _cut_elsewhere(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Announce the cuts that others may share; return theirs between vertices known here."""
        shared = self._maybe_shared.data
        announced = shared[a] & shared[b]
        everyone = self._comm.allgather(self.ids.data[np.column_stack([a[announced], b[announced]])])
        remote = np.concatenate(everyone)
        known = np.flatnonzero(shared)
        if not len(known):
            return np.empty(0, np.int64)
        known = known[np.argsort(self.ids.data[known])]
        ends = known[np.searchsorted(self.ids.data[known], remote).clip(max=len(known) - 1)]
        ends = ends[(self.ids.data[ends] == remote).all(axis=1)]
        return _edge_codes(ends[:, 0], ends[:, 1])


def _edge_codes(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)
