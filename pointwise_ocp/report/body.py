"""The domain and its fields as one mesh of straight cells and linear values, small enough for a page."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..mesh.simplices import Simplices
from ..parallel import Comm, largest
from .outline import outline
from .pieces import AtPoints, Pieces, divided, whole_cells
from .thinning import thinned

MOST_CELLS = {2: 220_000, 3: 300_000}
_MOST_VERTICES = 130_000
# So many pieces across the domain make a smooth field look smooth.
_PIECES_ACROSS = {2: 160, 3: 40}


@dataclass(frozen=True, eq=False)
class Source:
    """This rank's cells, and what is known in them."""

    mesh: Simplices
    degree: int
    positions: AtPoints
    at_points: Mapping[str, AtPoints] = field(default_factory=dict)
    on_cells: Mapping[str, AtPoints] = field(default_factory=dict)
    """Those that are shown with one value in each piece."""
    is_preferred: np.ndarray | None = None
    """Where a field jumps, a shared vertex takes its value from these cells."""


@dataclass(frozen=True, eq=False)
class Body:
    vertices: np.ndarray
    cells: np.ndarray
    facet_tags: np.ndarray
    on_vertices: dict[str, np.ndarray]
    on_cells: dict[str, np.ndarray]
    outline: np.ndarray
    is_thinned: bool


def gather_body(source: Source, comm: Comm) -> Body | None:
    """On rank 0; the others get None."""
    mesh = source.mesh
    is_thinned = comm.allreduce(len(mesh.cells)) > MOST_CELLS[mesh.dimension]
    if is_thinned:
        groups = [thinned(_whole(source, np.arange(len(mesh.cells))), MOST_CELLS[mesh.dimension], comm)]
    else:
        groups = list(_subdivided(source, comm))
    parts = [
        (
            pieces.mesh,
            {name: values(pieces.holders, pieces.coordinates) for name, values in source.at_points.items()},
            {name: values(pieces.parents, pieces.centres) for name, values in source.on_cells.items()},
        )
        for pieces in groups
        if len(pieces.mesh.vertices)
    ]
    lines = outline(mesh, source.positions, source.degree, comm) if mesh.dimension == 3 else np.empty((0, 2, 2))
    gathered = comm.gather(parts) if comm.size > 1 else [parts]
    if gathered is None:
        return None
    meshes, on_vertices, on_cells = zip(*(part for of_rank in gathered for part in of_rank), strict=True)
    offsets = np.cumsum([0, *(len(part.vertices) for part in meshes)])
    body = Body(
        np.concatenate([part.vertices for part in meshes]),
        np.concatenate([part.cells + offset for part, offset in zip(meshes, offsets, strict=False)]),
        np.concatenate([part.facet_tags for part in meshes]),
        {name: np.concatenate([part[name] for part in on_vertices]) for name in source.at_points},
        {name: np.concatenate([part[name] for part in on_cells]) for name in source.on_cells},
        lines,
        is_thinned,
    )
    if is_thinned and comm.size > 1:
        # The ranks may have let different vertices stand for one box.
        ids = np.concatenate([part.vertex_ids for part in meshes])
        _, first, box = np.unique(ids, return_index=True, return_inverse=True)
        body = replace(body, cells=first[box][body.cells])
    return body


def _whole(source: Source, cells: np.ndarray) -> Pieces:
    if source.is_preferred is not None:
        cells = cells[np.argsort(source.is_preferred[cells], kind="stable")]
    return whole_cells(source.mesh, cells)


def _subdivided(source: Source, comm: Comm) -> Iterator[Pieces]:
    divisions = _divisions(source, comm)
    for count in np.unique(divisions).tolist():
        cells = np.flatnonzero(divisions == count)
        yield _whole(source, cells) if count == 1 else divided(source.mesh, cells, count, source.positions)


def _divisions(source: Source, comm: Comm) -> np.ndarray:
    """Of each cell's edges: more for a large cell, and as many as the page has room for."""
    mesh, dimension = source.mesh, source.mesh.dimension
    if source.degree == 1:
        return np.ones(len(mesh.cells), int)
    extent = max(largest(comm, axis, -np.inf) + largest(comm, -axis, -np.inf) for axis in mesh.vertices.T)
    wanted = np.clip(mesh.diameters() * _PIECES_ACROSS[dimension] / extent, source.degree, 6 * source.degree)
    lattice_sizes = np.array([math.comb(count + dimension, dimension) for count in range(6 * source.degree + 1)])
    while True:
        divisions = np.ceil(wanted).astype(int)
        # Uncut cells share their vertices.
        added = lattice_sizes[divisions[divisions > 1]].sum()
        pieces, vertices = comm.allreduce(np.array([np.sum(divisions**dimension), added]))
        if pieces <= MOST_CELLS[dimension] and vertices <= _MOST_VERTICES:
            return divisions
        wanted *= 0.9
