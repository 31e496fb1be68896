"""A composite quadrature rule: cells cut into similar pieces, again and again, where an integrand is rough."""

import functools
from collections.abc import Iterator

import numpy as np

from .lagrange import Lagrange
from .quadrature import rule

# Each child's corners, as the pairs of vertices that they lie midway between. The tetrahedra are Bey's.
_CHILDREN = {
    2: ("00 01 02", "01 11 12", "02 12 22", "12 02 01"),
    3: (
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ),
}


class Subdivision:
    """Polynomials are handed down from a piece to its children as values at the element's nodes.

    The pieces that are not cut are the *leaves*, listed by depth. Each has the nodes of one rule.
    """

    def __init__(self, element: Lagrange, degree: int, cell_count: int) -> None:
        nodes, self.rule_weights = rule(element.dimension, degree)
        self._table, self._to_children = element.values(nodes), _to_children(element)
        self._cell_count, self._width, self.branching = cell_count, len(element.nodes), 2**element.dimension
        self.splits: list[np.ndarray] = []
        """For each depth, which of its pieces are cut."""

    @property
    def leaf_count(self) -> int:
        return self._cell_count + (self.branching - 1) * sum(map(np.count_nonzero, self.splits))

    def children(self, values: np.ndarray) -> np.ndarray:
        return (values @ self._to_children).reshape(-1, self._width)

    def leaves(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """For each depth, the polynomials on its leaves, from those on the cells."""
        for is_split in self.splits:
            yield values.compress(~is_split, axis=0)
            values = self.children(values.compress(is_split, axis=0))
        yield values

    def owners(self) -> tuple[np.ndarray, np.ndarray]:
        """Each leaf's cell, and the share of it that it covers."""
        cells, parts = np.arange(self._cell_count), []
        for is_split in self.splits:
            parts.append(cells[~is_split])
            cells = np.repeat(cells[is_split], self.branching)
        parts.append(cells)
        shares = np.repeat(float(self.branching) ** -np.arange(len(parts)), [len(part) for part in parts])
        return np.concatenate(parts), shares

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """The cells' polynomials at the rule's nodes, indexed by leaf and node."""
        at_nodes, start = np.empty((self.leaf_count, len(self._table))), 0
        for on_leaves in self.leaves(values):
            np.matmul(on_leaves, self._table.T, out=at_nodes[start : (start := start + len(on_leaves))])
        return at_nodes

    def moments(self, weighted: np.ndarray) -> np.ndarray:
        """The transpose of `at_nodes`."""
        return self._summed_upwards(weighted.reshape(-1, len(self._table)) @ self._table)

    def products(self, weights: np.ndarray) -> np.ndarray:
        """Each cell's mass matrix for these weights at the nodes."""
        pairs = (self._table[:, :, None] * self._table[:, None]).reshape(len(self._table), -1)
        blocks = weights.reshape(-1, len(self._table)) @ pairs
        return self._summed_upwards(blocks.reshape(-1, self._width, self._width))

    def _summed_upwards(self, on_leaves: np.ndarray) -> np.ndarray:
        *blocks, summed = np.split(on_leaves, np.cumsum([np.count_nonzero(~s) for s in self.splits], dtype=int))
        for is_split, block in zip(reversed(self.splits), reversed(blocks), strict=True):
            pieces = np.empty((len(is_split), *on_leaves.shape[1:]))
            pieces[~is_split], pieces[is_split] = block, self._in_parents(summed)
            summed = pieces
        return summed

    def _in_parents(self, children: np.ndarray) -> np.ndarray:
        if children.ndim == 2:
            return children.reshape(-1, self._to_children.shape[1]) @ self._to_children.T
        maps = self._to_children.reshape(self._width, self.branching, self._width).swapaxes(0, 1)
        # Two large products, which are much faster than a small one for each piece.
        halves = children.reshape(-1, *maps.shape).swapaxes(0, 1).reshape(self.branching, -1, self._width)
        halves = (halves @ maps.swapaxes(1, 2)).reshape(self.branching, -1, self._width, self._width)
        return self._in_parents(halves.transpose(1, 3, 0, 2).reshape(-1, self._width)).reshape(halves.shape[1:])


@functools.cache
def _to_children(element: Lagrange) -> np.ndarray:
    """Indexed by the parent's node, then by child and node together."""
    vertices = np.eye(element.dimension + 1)
    children = [
        [(vertices[int(a)] + vertices[int(b)]) / 2 for a, b in map(tuple, child.split())]
        for child in _CHILDREN[element.dimension]
    ]
    return np.ascontiguousarray(element.values(np.concatenate(element.nodes @ np.array(children))).T)
