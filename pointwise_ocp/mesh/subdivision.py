"""A composite quadrature rule: cells cut into similar pieces, again and again, where an integrand is rough."""

import functools
from collections.abc import Iterator

import numpy as np

from .lagrange import Lagrange, equispaced_element
from .quadrature import rule
from .simplices import batches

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
        self._element, self._degree = element, degree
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

    def at_nodes(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The cells' polynomials at the rule's nodes, indexed by leaf and node."""
        shape, start = (self.leaf_count, len(self._table)), 0
        at_nodes = np.empty(shape) if out is None else out.reshape(shape)
        for on_leaves in self.leaves(values):
            np.matmul(on_leaves, self._table.T, out=at_nodes[start : (start := start + len(on_leaves))])
        return at_nodes

    def moments(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The transpose of `at_nodes`, for the product of the two."""
        weights, values = (each.reshape(-1, len(self._table)) for each in np.broadcast_arrays(weights, values))
        on_leaves = np.empty((len(weights), self._width))
        for rows in batches(len(weights), 512):
            np.matmul(weights[rows] * values[rows], self._table, out=on_leaves[rows])
        *blocks, summed = np.split(on_leaves, np.cumsum([np.count_nonzero(~s) for s in self.splits], dtype=int))
        for is_split, block in zip(reversed(self.splits), reversed(blocks), strict=True):
            pieces = np.empty((len(is_split), self._width))
            pieces[~is_split] = block
            pieces[is_split] = summed.reshape(-1, self._to_children.shape[1]) @ self._to_children.T
            summed = pieces
        return summed

    def products(self, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Each cell's mass matrix for these shares of the weights at the nodes."""
        # A product of two basis functions is a polynomial too, and the moments of those are far fewer than the pairs.
        doubled = equispaced_element(self._element.dimension, 2 * self._element.degree)
        tree, basis = Subdivision(doubled, self._degree, self._cell_count), self._element.values(doubled.nodes)
        tree.splits = self.splits
        pairs = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        return (tree.moments(weights, shares) @ pairs).reshape(-1, self._width, self._width)


@functools.cache
def _to_children(element: Lagrange) -> np.ndarray:
    """Indexed by the parent's node, then by child and node together."""
    vertices = np.eye(element.dimension + 1)
    children = [
        [(vertices[int(a)] + vertices[int(b)]) / 2 for a, b in map(tuple, child.split())]
        for child in _CHILDREN[element.dimension]
    ]
    return np.ascontiguousarray(element.values(np.concatenate(element.nodes @ np.array(children))).T)
