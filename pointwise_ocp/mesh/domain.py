"""The first mesh: whole on every rank, checked, with its named parts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import InputError, point_text, warn
from ..parallel import Comm
from .bisection import Refinement, bisect
from .conformity import check_conformity, facet_sides, orientations
from .partition import rebalance
from .simplices import INTERIOR, UNTAGGED, Simplices, batches, entity_keys, local_facets, over_corners
from .tags import Parts, assign_tags


class Geometry(Protocol):
    @property
    def curved_sides(self) -> frozenset[int]:
        """Those that are not flat, or have a curved edge."""

    @property
    def flat_sides(self) -> frozenset[int]:
        """Those that lie in a plane, or in 2D in a line."""

    def moves(self, points: np.ndarray, sides: np.ndarray, other_sides: np.ndarray) -> np.ndarray:
        """From each row of points onto its side or, if its two sides differ, onto the curve between them."""

    def snap(self, mesh: Simplices, comm: Comm) -> Simplices:
        """The mesh with its new boundary vertices moved onto the true boundary."""

    def distances(self, points: np.ndarray, tags: np.ndarray) -> np.ndarray:
        """From each point to the true side with its tag."""

    def volumes(self) -> dict[int, float]:
        """Of each region, if the geometry can tell them."""

    def areas(self) -> dict[int, float]:
        """Likewise of each side."""


class LengthUnit(NamedTuple):
    """That of a domain's coordinates."""

    metres: float
    label: str
    source: Literal["file", "mesh.scale", "mesh.unit"] = "file"


@dataclass(frozen=True, eq=False)
class Domain:
    """Made by `shape`, `polygon` and `read_mesh`, or by `Problem` from a Firedrake or Netgen mesh."""

    mesh: Simplices = field(repr=False)
    boundary: Parts
    regions: Parts
    comm: Comm
    geometry: Geometry | None = None
    rounding: float = 0.0
    """How far the few digits of a file may have moved a vertex."""
    unit: LengthUnit | None = None
    """If a file or the user has stated it."""
    plane: str = "xy"
    """The file's axes that a plane mesh's x and y are."""
    is_faceted: bool = False
    """Whether its facets may stand for curved sides that it knows nothing of, as in a mesh file."""
    contact_tags: tuple[int, ...] = ()
    """Of the inner facets along which each level is cut open."""
    is_sketch: bool = False
    """Whether its cells were made in haste, to show a CAD model."""

    @property
    def dimension(self) -> int:
        return self.mesh.dimension

    @cached_property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.mesh.vertices, axis=0).max())

    @cached_property
    def smallest_diameter(self) -> float:
        """Below this, double precision cannot place a cell's vertices, and it is no longer marked."""
        return 2.0**-40 * float(np.abs(self.mesh.vertices).max())

    def components(self) -> np.ndarray:
        """For each vertex, the number of the connected piece that it lies in."""
        cells, count = self.mesh.cells, len(self.mesh.vertices)
        starts, ends = np.repeat(cells[:, 0], self.dimension), cells[:, 1:].ravel()
        return connected_components(coo_array((np.ones(len(ends), bool), (starts, ends)), shape=(count, count)), False)[
            1
        ]

    def scaled(self, factor: float) -> "Domain":
        """The domain with every length multiplied, its true boundary included."""
        if factor == 1:
            return self
        if not 1e-30 < self.extent * factor < 1e30:
            raise InputError(f"mesh.scale = {factor:g} makes the domain {self.extent * factor:g} wide. Check it.")
        mesh = replace(self.mesh, vertices=self.mesh.vertices * factor)
        sides = {
            number: mesh.facet_vertices(*mesh.boundary_facets(self.boundary.tags[number]))
            for number in self.boundary.places
        }
        regions = {
            number: mesh.cells[np.isin(mesh.regions, self.regions.tags[number])] for number in self.regions.places
        }
        return replace(
            self,
            mesh=mesh,
            boundary=replace(self.boundary, places=boxes(mesh.vertices, sides)),
            regions=replace(self.regions, places=boxes(mesh.vertices, regions)),
            geometry=self.geometry and _ScaledGeometry(self.geometry, factor, self.dimension),
            rounding=self.rounding * factor,
        )

    def refine(self, part: Simplices, counts: np.ndarray) -> Refinement:
        """Bisect this rank's part of a mesh of the domain."""
        if self.geometry is None:
            return bisect(part, counts, self.comm)
        # One bisection at a time: a vertex that moves further than its cells are wide would fold them.
        result = Refinement(part, np.arange(len(part.cells)), np.zeros(len(part.cells), np.int16))
        while self.comm.allreduce(int(np.count_nonzero(due := result.halvings < counts[result.parents]))):
            mesh, parents, halvings = bisect(result.mesh, due, self.comm)
            snapped = self.geometry.snap(mesh, self.comm)
            result = Refinement(snapped, result.parents[parents], result.halvings[parents] + halvings)
        return result


@dataclass(frozen=True)
class _ScaledGeometry:
    original: Geometry
    factor: float
    dimension: int

    @property
    def curved_sides(self) -> frozenset[int]:
        return self.original.curved_sides

    @property
    def flat_sides(self) -> frozenset[int]:
        return self.original.flat_sides

    def moves(self, points: np.ndarray, sides: np.ndarray, other_sides: np.ndarray) -> np.ndarray:
        return self.factor * self.original.moves(points / self.factor, sides, other_sides)

    def snap(self, mesh: Simplices, comm: Comm) -> Simplices:
        before = mesh.vertices / self.factor
        # Only the moves are scaled back, so that the other vertices stay exactly where they are.
        moves = self.original.snap(replace(mesh, vertices=before), comm).vertices - before
        return replace(mesh, vertices=mesh.vertices + self.factor * moves)

    def distances(self, points: np.ndarray, tags: np.ndarray) -> np.ndarray:
        return self.factor * self.original.distances(points / self.factor, tags)

    def volumes(self) -> dict[int, float]:
        return {region: self.factor**self.dimension * volume for region, volume in self.original.volumes().items()}

    def areas(self) -> dict[int, float]:
        return {side: self.factor ** (self.dimension - 1) * area for side, area in self.original.areas().items()}


def boxes(vertices: np.ndarray, parts: Mapping[int, np.ndarray]) -> dict[int, str]:
    decimals = 9 - int(np.log10(np.abs(vertices).max()))
    return {
        number: " to ".join(point_text(end(vertices[rows], axis=(0, 1)).round(decimals)) for end in (np.min, np.max))
        for number, rows in parts.items()
        if len(rows)
    }


def make_domain(
    vertices: np.ndarray,
    cells: np.ndarray,
    facets: Mapping[int, np.ndarray] | None = None,
    regions: Mapping[int, np.ndarray] | None = None,
    facet_names: Mapping[str, Iterable[int]] | None = None,
    region_names: Mapping[str, Iterable[int]] | None = None,
    comm: Comm = MPI.COMM_WORLD,
    has_true_slits: bool = False,
    rounding: float = 0.0,
) -> Domain:
    """`facets` gives each number's facets as rows of vertices, and `regions` its cells' indices.

    The boundary facets under 0 get a new number and the name "0", if that leaves any others untagged.

    With `has_true_slits` the mesh is known to match its outline, so a narrow gap is no sign of a fault.
    """
    if cells.min() < 0 or cells.max() >= len(vertices):
        raise InputError("a cell refers to a node that the mesh does not have. Export the mesh again.")
    vertices = np.asarray(vertices, float)
    is_right_handed = orientations(vertices, cells)
    ids = _canonical_ids(vertices, cells)
    # Gmsh 2.2 repeats a cell for each group that holds it.
    _, first, cell_number = np.unique(_keys(ids, cells, slice(None)), return_index=True, return_inverse=True)
    cells, is_right_handed = cells[first].astype(np.int32, copy=False), is_right_handed[first]
    members = {number: cell_number[indices] for number, indices in (regions or {}).items()}
    cell_tags, region_parts = assign_tags("region", len(cells), members, region_names or {})
    del first, cell_number

    keys, places = _boundary(vertices, ids, cells, is_right_handed)
    tagged = {number: entity_keys(ids[rows]) for number, rows in (facets or {}).items()}
    members = {number: _positions(keys, own) for number, own in tagged.items()}
    tagged.pop(UNTAGGED, None)
    zeros, names = members.pop(UNTAGGED, ()), dict(facet_names or {})
    if len(zeros) and len(np.unique(np.concatenate([zeros, *members.values()]))) < len(keys):
        unused = max(members, default=0) + 1
        members[unused], names["0"] = np.asarray(zeros), [unused]
    facet_tags = np.full(cells.size, INTERIOR, np.int32)
    inner = np.setdiff1d(np.concatenate([keys[:0], *tagged.values()]), keys)
    interfaces, doubts = _tag_interfaces(facet_tags, ids, cells, inner, tagged) if len(inner) else ({}, {})
    facet_tags[places], boundary_parts = assign_tags("boundary part", len(keys), members, names)
    mesh = rebalance(Simplices(vertices, ids, cells, facet_tags.reshape(cells.shape), cell_tags), MPI.COMM_SELF)
    domain = Domain(
        mesh, replace(boundary_parts, inner=interfaces, doubts=doubts), region_parts, comm, rounding=rounding
    )
    if not has_true_slits:
        check_conformity(mesh, domain.components(), rounding)
    return domain


def _keys(ids: np.ndarray, cells: np.ndarray, corners: np.ndarray | slice) -> np.ndarray:
    return np.concatenate([entity_keys(ids[cells[rows][:, corners]]) for rows in batches(len(cells))], axis=None)


def _boundary(
    vertices: np.ndarray, ids: np.ndarray, cells: np.ndarray, is_right_handed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rising keys of the facets that one cell alone has, and their flat indices among all cells' facets."""
    keys = _keys(ids, cells, local_facets(vertices.shape[1]))
    # A key's last bit gives way to the side of the facet that the cell is on. Sorting is far faster than argsort.
    marked = (keys >> 1 << 1) | facet_sides(cells, is_right_handed).ravel()
    marked.sort()
    folded = marked[1:][marked[1:] == marked[:-1]] >> 1
    marked >>= 1
    is_repeat = np.concatenate([[False], marked[1:] == marked[:-1], [False]])
    crowded, single = marked[is_repeat[1:] & is_repeat[:-1]], marked[~(is_repeat[1:] | is_repeat[:-1])]
    del marked

    def place(short_key: np.uint64) -> str:
        return point_text(vertices[cells[(keys >> 1 == short_key).argmax() // cells.shape[1]]].mean(axis=0))

    if len(crowded):
        raise InputError(f"cells overlap near {place(crowded[0])}: three or more share one side. Mend the mesh there.")
    if not len(single):
        raise InputError("the cells overlap and leave no boundary. Export the mesh again.")
    if len(folded):
        warn(f"the mesh is tangled near {place(folded[0])}: a cell is folded over its neighbour. Mesh it again.")
    may_be_single = np.zeros(2**20, bool)
    may_be_single[single >> 43] = True
    places = np.flatnonzero(may_be_single[keys >> 44])
    places = places[np.isin(keys[places] >> 1, single)]
    places = places[np.argsort(keys[places])]
    return keys[places], places


def _positions(rising: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    places = np.searchsorted(rising, wanted).clip(max=len(rising) - 1)
    return np.unique(places[rising[places] == wanted])


def _tag_interfaces(
    facet_tags: np.ndarray, ids: np.ndarray, cells: np.ndarray, keys: np.ndarray, tagged: Mapping[int, np.ndarray]
) -> tuple[dict[int, tuple[int, ...]], dict[int, str]]:
    """Tag the inner facets with these rising keys. By number: the tags, and what to say of keys that are no facet."""
    members = {number: _positions(keys, own) for number, own in tagged.items()}
    tags, parts = assign_tags("interface", len(keys), members, {})
    facet_keys, is_facet = _keys(ids, cells, local_facets(cells.shape[1] - 1)), np.zeros(len(keys), bool)
    for rows in batches(len(facet_keys)):
        places = np.searchsorted(keys, facet_keys[rows]).clip(max=len(keys) - 1)
        is_found = keys[places] == facet_keys[rows]
        facet_tags[rows] -= tags[places] * is_found
        is_facet[places[is_found]] = True
    used = set(np.unique(tags[is_facet]).tolist())
    inner = {
        number: tuple(INTERIOR - tag for tag in own if tag in used) for number, own in parts.tags.items() if number
    }
    strays = {number: int(np.count_nonzero(~is_facet[own])) for number, own in members.items()}
    doubts = {
        n: f"{count:,} of its elements are no side of any cell, and are left out."
        for n, count in strays.items()
        if count
    }
    return {number: own for number, own in inner.items() if own}, doubts


def _canonical_ids(vertices: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Number the vertices by position, so that neither file order nor partition affects a run."""
    uses = np.bincount(cells.ravel(), minlength=len(vertices))
    centroids = (over_corners(axis, cells) / cells.shape[1] for axis in vertices.T)
    # The surrounding cells tell the two lips of a slit apart.
    around = [
        np.bincount(cells.ravel(), axis.repeat(cells.shape[1]), len(vertices)) / uses.clip(min=1) for axis in centroids
    ]
    return np.argsort(np.lexsort([*around, *vertices.T, uses == 0])).astype(np.uint64)
