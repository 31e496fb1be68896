"""Which boundary faces a set of nodes stands for."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...mesh.simplices import entity_keys

_SMOOTH = np.cos(np.radians(30))


class Skin:
    """The boundary faces of the cells before they are split. Among quadrilaterals, a triangle repeats a corner."""

    def __init__(self, points: np.ndarray, blocks: list[np.ndarray]) -> None:
        width = 2 if points.shape[1] == 2 else 4
        self.blocks = blocks
        self.faces = np.concatenate([own[:, np.arange(width).clip(max=own.shape[1] - 1)] for own in blocks])
        self.links = np.empty((2, 0), int) if width == 2 else _smooth_links(points, self.faces)

    def spanned_by(self, is_member: np.ndarray) -> list[np.ndarray]:
        is_chosen = is_member[self.faces].all(axis=1)
        if (is_chosen[self.links[0]] != is_chosen[self.links[1]]).any():
            is_chosen &= ~self._is_accidental(is_chosen, len(is_member))
        parts = np.split(is_chosen, np.cumsum([len(own) for own in self.blocks]))
        return [own[rows] for own, rows in zip(self.blocks, parts, strict=False)]

    def _is_accidental(self, is_chosen: np.ndarray, node_count: int) -> np.ndarray:
        """The nodes of a box's walls also span the corner triangles of its lid.

        Such a patch goes on smoothly into faces that are not chosen, and other patches explain all its nodes.
        """
        ends = is_chosen[self.links]
        inner = self.links[:, ends.all(axis=0)]
        graph = coo_array((np.ones(inner.shape[1], bool), tuple(inner)), shape=(len(self.faces),) * 2)
        count, patches = connected_components(graph, directed=False)
        faces, own = self.faces[is_chosen], patches[is_chosen, None]
        some_patch = np.zeros(node_count, int)
        some_patch[faces] = own
        is_shared = np.bincount(faces[some_patch[faces] != own], minlength=node_count) > 0

        def has_any(is_marked: np.ndarray) -> np.ndarray:
            return (np.bincount(own[:, 0], is_marked[faces].any(axis=1), count) > 0)[patches]

        is_partial = np.bincount(patches[self.links[:, ends[0] != ends[1]]].ravel(), minlength=count)[patches] > 0
        is_certain = is_chosen & (has_any(~is_shared) | ~is_partial)
        is_explained = np.bincount(self.faces[is_certain].ravel(), minlength=node_count) > 0
        return ~is_certain & ~has_any(~is_explained)


def _smooth_links(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The pairs of faces that meet in an edge with no sharp bend."""
    normals = np.cross(points[faces[:, 2]] - points[faces[:, 0]], points[faces[:, 3]] - points[faces[:, 1]])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
    edges = np.stack([faces, np.roll(faces, 1, axis=1)], axis=2)
    owners, sides = np.nonzero(edges[..., 0] != edges[..., 1])
    keys = entity_keys(edges[owners, sides].astype(np.uint64))
    order = np.argsort(keys)
    is_pair = keys[order[1:]] == keys[order[:-1]]
    links = owners[np.array([order[1:][is_pair], order[:-1][is_pair]])]
    return links[:, np.abs((normals[links[0]] * normals[links[1]]).sum(axis=1)) > _SMOOTH]
