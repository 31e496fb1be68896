"""From what a file lists to a domain: which elements are cells, and which groups are regions and sides."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ...errors import InputError, point_text, warn
from ...mesh.domain import Domain
from ...mesh.simplices import entity_keys
from ...mesh.splitting import FACES, split_domain
from ...mesh.tags import Parts
from ...parallel import Comm
from .listing import EVERY_FACE, NOTHING, Group, Listing, NodeSet, Shape, damaged, rows_by_value
from .node_sets import Skin

MAX_GROUPS = 20_000
# Tags have 32 bits, and overlaps of groups need numbers of their own.
_LARGEST_NUMBER = 2 * 10**9
Members = TypeVar("Members")


def assemble(listing: Listing, comm: Comm) -> Domain:
    dimension = max((block.shape.dimension for block in listing.blocks), default=0)
    if dimension < 2:
        raise InputError(
            "the file holds no cells in 2D or 3D: it is cut off, or they were not exported. Gmsh saves only the "
            "physical groups once there is one: add a Physical Surface or Volume."
        )
    if (count := len(listing.groups) + len(listing.node_sets)) > MAX_GROUPS:
        raise InputError(f"the mesh has {count:,} groups; the limit is {MAX_GROUPS:,}. Export fewer.")
    elements = _Elements(listing, dimension)
    points = _cell_space(listing.points, elements.is_used, dimension)
    if any(shape.dimension == dimension and nodes.shape[1] > shape.corners for shape, nodes in listing.blocks):
        warn("the mesh is of second or higher order; only its corner nodes are used.")
    elements.warn_of_strays(listing.points)

    regions: _Numbered[np.ndarray] = _Numbered()
    sides: _Numbered[list[np.ndarray]] = _Numbered()
    for group in listing.groups:
        elements.require(group.elements)
        if len(cells := elements.cells_among(group.elements)):
            regions.add(group, cells)
        if facets := elements.facets_of(group):
            sides.add(group, facets)
    _add_node_sets(listing, points.astype(float), elements, sides)
    (side_members, side_names), (region_members, region_names) = sides.resolved(), regions.resolved()
    domain = split_domain(points, elements.cells, side_members, region_members, side_names, region_names, comm)
    for parts in (domain.regions, domain.boundary):
        _warn_of_hidden_name(parts)
    return replace(domain, rounding=_rounding(points[elements.is_used]))


class _Elements:
    """The corners of all elements, in one array for each shape."""

    def __init__(self, listing: Listing, dimension: int) -> None:
        self.dimension = dimension
        self.shapes = sorted({block.shape for block in listing.blocks}, reverse=True)
        self.kinds = np.repeat(
            np.array([self.shapes.index(shape) for shape, _ in listing.blocks], np.int8),
            [len(nodes) for _, nodes in listing.blocks],
        )
        self.corners = {
            shape: np.concatenate(
                [nodes[:, : shape.corners].astype(np.int32) for own, nodes in listing.blocks if own == shape]
            )
            for shape in self.shapes
        }
        # The cells come first in this order, so a cell's rank is its index among them.
        self.ranks = np.argsort(np.argsort(self.kinds, kind="stable"), kind="stable")
        self.starts = np.cumsum([0, *map(len, self.corners.values())])
        self.cells = [nodes for shape, nodes in self.corners.items() if shape.dimension == dimension]
        self.is_used = np.zeros(len(listing.points), bool)
        for nodes in self.cells:
            self.is_used[nodes] = True

    def require(self, elements: np.ndarray) -> None:
        if len(elements) and not 0 <= elements.min() <= elements.max() < len(self.kinds):
            raise damaged("a set refers to an element that the file does not have")

    def cells_among(self, elements: np.ndarray) -> np.ndarray:
        return self.ranks[elements[self.kinds[elements] < len(self.cells)]]

    def by_shape(self, elements: np.ndarray, dimension: int) -> list[tuple[Shape, np.ndarray, np.ndarray]]:
        """For each shape of this dimension: where its elements stand among these, and their corners."""
        found = []
        for kind, shape in enumerate(self.shapes):
            if shape.dimension == dimension and len(rows := np.flatnonzero(self.kinds[elements] == kind)):
                found.append((shape, rows, self.corners[shape][self.ranks[elements[rows]] - self.starts[kind]]))
        return found

    def facets_of(self, group: Group) -> list[np.ndarray]:
        facets = [corners for *_, corners in self.by_shape(group.elements, self.dimension - 1)]
        for elements, faces in group.faces:
            self.require(elements)
            for shape, rows, corners in self.by_shape(elements, self.dimension):
                for face, own in rows_by_value(np.broadcast_to(faces, elements.shape)[rows]).items():
                    if not EVERY_FACE <= face < len(FACES[shape]):
                        raise damaged(f"a set refers to face {face + 1} of an element with {len(FACES[shape])}")
                    if face == EVERY_FACE:
                        every = (corners[own][:, places] for places in FACES[shape])
                        facets += [nodes[np.isin(_keys(nodes), self._free_keys)] for nodes in every]
                    else:
                        facets.append(corners[own][:, FACES[shape][face]])
        return facets

    @cached_property
    def free_faces(self) -> list[np.ndarray]:
        """The faces of one cell alone, in a block for each number of corners."""
        found = defaultdict(list)
        for nodes in self.cells:
            for places in FACES[self.dimension, nodes.shape[1]]:
                found[len(places)].append(nodes[:, places])
        blocks = []
        for parts in found.values():
            keys = np.concatenate([_keys(part) for part in parts])
            _, first, uses = np.unique(keys, return_index=True, return_counts=True)
            blocks.append(np.concatenate(parts)[first[uses == 1]])
        return blocks

    @cached_property
    def _free_keys(self) -> np.ndarray:
        return np.concatenate([_keys(faces) for faces in self.free_faces])

    def warn_of_strays(self, points: np.ndarray) -> None:
        lower = [nodes for shape, nodes in self.corners.items() if 0 < shape.dimension < self.dimension]
        strays = [own for nodes in lower if len(own := nodes[~self.is_used[nodes].all(axis=1)])]
        if strays:
            warn(
                f"{sum(map(len, strays))} line or surface element(s) lie on no cell and are left out, the first near "
                f"{point_text(points[strays[0][0]].mean(axis=0))}. If cells belong there, export them too."
            )


def _keys(nodes: np.ndarray) -> np.ndarray:
    return entity_keys(nodes.astype(np.uint64))


class _Numbered(Generic[Members]):
    """The regions or the sides, each under its own number where that is possible."""

    def __init__(self) -> None:
        self.entries: list[tuple[Group | NodeSet, Members]] = []

    def add(self, group: Group | NodeSet, members: Members) -> None:
        self.entries.append((group, members))

    def resolved(self) -> tuple[dict[int, Members], dict[str, list[int]]]:
        numbered: dict[int, Members] = {}
        names = defaultdict(list)
        unused = max([0, *(group.number or 0 for group, _ in self.entries)]) + 1
        if unused > _LARGEST_NUMBER:
            raise InputError(f"a group has the number {unused - 1:,}; the limit is {_LARGEST_NUMBER - 1:,}.")
        for group, members in self.entries:
            number, own_names = group.number, group.names
            if number is None or number <= 0 or number in numbered:
                if number is not None and number <= 0:
                    own_names = [*own_names, str(number)]
                elif number is not None and not own_names:
                    own_names = [f"{'node set' if isinstance(group, NodeSet) else 'set'} {number}"]
                number, unused = unused, unused + 1
            numbered[number] = members
            for name in dict.fromkeys(own_names):
                names[name].append(number)
        return numbered, names


def _add_node_sets(
    listing: Listing, points: np.ndarray, elements: _Elements, sides: _Numbered[list[np.ndarray]]
) -> None:
    """Exporters repeat their sides and their regions as node sets. Those are passed over."""
    taken = {name.casefold() for group, _ in sides.entries for name in group.names}
    node_sets = [own for own in listing.node_sets if not taken.intersection(map(str.casefold, own.names))]
    if not node_sets:
        return
    namesakes = {name.casefold(): group.elements for group in listing.groups for name in group.names}
    skin = Skin(points, elements.free_faces)
    for node_set in node_sets:
        listing.require_nodes(node_set.nodes)
        is_member = np.zeros(len(points), bool)
        is_member[node_set.nodes] = True
        facets = skin.spanned_by(is_member)
        namesake = namesakes.get(node_set.names[0].casefold(), NOTHING) if node_set.names else NOTHING
        cells = [corners for *_, corners in elements.by_shape(namesake, elements.dimension)] or elements.cells
        if all(is_member[nodes[0]].all() and is_member[nodes].all() for nodes in cells):
            for faces in facets:
                is_member[faces] = False
            if (is_member & elements.is_used).any():
                continue
        sides.add(node_set, facets)


def _cell_space(points: np.ndarray, is_used: np.ndarray, dimension: int) -> np.ndarray:
    if points.ndim != 2 or not dimension <= points.shape[1] <= 3:
        raise damaged(f"its cells are {dimension}D, but its nodes do not have {dimension} or 3 coordinates")
    is_finite = (np.abs(points) < np.float64(1e75)).all(axis=1)
    if not is_finite[is_used].all():
        raise InputError("the mesh has coordinates that are not finite, or beyond 1e75. Export it again.")
    if points.shape[1] > dimension:
        _require_flat(points[is_used])
    return np.where(is_finite[:, None], points[:, :dimension], points[is_used.argmax(), :dimension])


def _require_flat(points: np.ndarray) -> None:
    extents = np.ptp(points, axis=0)
    if not extents[2] > 1e-7 * extents.max():
        return
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spread[2] <= 1e-6 * spread[0]:
        raise InputError("the mesh is flat but does not lie in a plane of constant z. Rotate it into the x-y plane.")
    raise InputError("the mesh is a curved surface in 3D, not a domain. Mesh the volume inside it with tetrahedra.")


def _rounding(points: np.ndarray) -> float:
    """How far saving in single precision, or with 5 to 12 digits, may have moved a node."""
    sizes = np.abs(points[points != 0]).astype(float)
    largest = float(sizes.max())
    single = float(np.finfo(np.float32).eps) * largest
    if points.dtype == np.float32:
        return single
    # Far from the origin, exact whole numbers look rounded too.
    sizes, most = sizes[sizes > 1e-9 * largest], 1e-4 * float(np.ptp(points, axis=0).max())
    mantissas = sizes / 10 ** np.floor(np.log10(sizes))
    for digits in range(4, 13):
        shifted = mantissas * 10 ** (digits - 1)
        if (np.abs(shifted - np.rint(shifted)) <= 1e-15 * shifted).all():
            # Numbers as short as 0.25 were meant as they stand.
            last_place = 0 if digits == 4 else 10 ** (np.floor(np.log10(largest)) + 1 - digits)
            return min(float(last_place + single * (7 <= digits <= 9)), most)
    return min(single, most) if largest < 1e38 and (sizes.astype(np.float32) == sizes).all() else 0.0


def _warn_of_hidden_name(parts: Parts) -> None:
    numbers = parts.names.get("all", ())
    if numbers and {tag for number in numbers for tag in parts.tags[number]} != set(parts.all_tags):
        warn(f"'all' always means every {parts.kind}, so refer to the file's own 'all' by its number, {numbers[0]}.")
