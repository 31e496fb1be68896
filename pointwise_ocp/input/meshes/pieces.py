"""Joining the pieces that parallel programs write, which repeat the nodes that they share."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...errors import warn
from ...mesh.locate import close_pairs
from .listing import Block, Listing


def merge_pieces(listing: Listing, sizes: list[int]) -> None:
    """`sizes` counts each piece's nodes. Where no two cells share a node, every cell is taken for a piece."""
    dimension = max((block.shape.dimension for block in listing.blocks), default=0)
    cells = [nodes[:, : shape.corners] for shape, nodes in listing.blocks if shape.dimension == dimension]
    if not cells or not np.isfinite(listing.points).all():
        return
    pieces = np.repeat(np.arange(len(sizes)), sizes)
    is_loose = sum(map(len, cells)) > len(sizes) and np.bincount(np.concatenate(cells, axis=None)).max() == 1
    if is_loose:
        pieces = np.arange(len(listing.points))
    elif len(sizes) < 2:
        return
    places = _places(listing.points)
    _, first = np.unique(places, return_index=True)
    is_shared = np.bincount(places, pieces != pieces[first[places]]) > 0
    nodes = np.where(is_shared[places], first[places], np.arange(len(places)))
    listing.blocks = [Block(shape, nodes[own]) for shape, own in listing.blocks]
    for node_set in listing.node_sets:
        node_set.nodes = nodes[node_set.nodes]
    if is_loose and is_shared.any():
        warn("every cell has nodes of its own, as for a discontinuous field; those at the same place are merged.")


def _places(points: np.ndarray) -> np.ndarray:
    """The same number for points that only rounding sets apart."""
    distinct, inverse = np.unique(points, axis=0, return_inverse=True)
    pairs = close_pairs(distinct, 1e-14 * float(np.abs(distinct).max()))
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    return connected_components(links, directed=False)[1][inverse.ravel()]
