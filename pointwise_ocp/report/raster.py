"""Fields sampled on a grid of pixels, so that drawing neither gathers the mesh nor slows with its size."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..mesh.simplices import Simplices
from ..parallel import Comm, combine
from ..store.snapshot import Snapshot

_PIXELS = {2: 900, 3: 600}
_PAIRS_AT_ONCE = 30_000


@dataclass(frozen=True, eq=False)
class Raster:
    """Images indexed by y, then x, with NaN outside the domain. `height` is a 3D slice's z."""

    images: dict[str, np.ndarray]
    extent: tuple[float, float, float, float]
    height: float | None


def rasterize(snapshot: Snapshot, box: np.ndarray, height: float | None, comm: Comm) -> Raster:
    mesh, low, size = snapshot.mesh, box[0, :2], (box[1] - box[0])[:2]
    shape = np.maximum(np.rint(_PIXELS[mesh.dimension] * size / size.max()), 8).astype(int)
    # A plane that is a hair off the requested one does not run along facets.
    plane = None if height is None else height + 1e-7 * (box[:, 2].mean() - height or box[1, 2] - height)
    pixels, cells, coordinates = _cover(mesh, low, size / shape, shape, plane)
    values = {name: snapshot.values(name, cells, coordinates) for name in snapshot.on_vertices}
    values |= {
        name: snapshot.on_cells[name][cells] for name in ("control", "control_region", "active_lower", "active_upper")
    }
    values["projected_control"] *= values["control_region"]
    values["diameter"] = mesh.diameters()[cells]
    values["cell"] = (mesh.cell_keys() >> np.uint64(12))[cells]
    images = {}
    for name, samples in values.items():
        image = np.full(shape.prod(), -np.inf)
        image[pixels] = samples
        image = combine(comm, image, MPI.MAX).reshape(shape[::-1])
        images[name] = np.where(image > -np.inf, image, np.nan)
    return Raster(images, (box[0, 0], box[1, 0], box[0, 1], box[1, 1]), height)


def _cover(
    mesh: Simplices, low: np.ndarray, pitch: np.ndarray, shape: np.ndarray, plane: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels whose centres lie in a cell, with that cell and the barycentric coordinates."""
    cells = np.arange(len(mesh.cells))
    if plane is not None:
        above = (mesh.vertices[:, 2] > plane)[mesh.cells]
        cells = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1))
    corners = mesh.corners(cells)
    first = np.ceil((corners[..., :2].min(axis=1) - low) / pitch - 0.5).astype(int).clip(min=0)
    spans = np.minimum(np.floor((corners[..., :2].max(axis=1) - low) / pitch - 0.5).astype(int) + 1, shape) - first
    counts = spans.clip(min=0).prod(axis=1)
    visible = np.flatnonzero(counts)
    found = []
    for batch in np.split(visible, np.flatnonzero(np.diff(np.cumsum(counts[visible]) // _PAIRS_AT_ONCE)) + 1):
        inverses = np.linalg.inv(corners[batch, 1:] - corners[batch, :1])
        local = np.repeat(np.arange(len(batch)), counts[batch])
        owner = batch[local]
        row, column = np.divmod(
            np.arange(len(local)) - (np.cumsum(counts[batch]) - counts[batch])[local], spans[owner, 0]
        )
        indices = first[owner] + np.column_stack([column, row])
        points = low + (indices + 0.5) * pitch
        if plane is not None:
            points = np.column_stack([points, np.full(len(points), plane)])
        tail = np.einsum("pi,pij->pj", points - corners[owner, 0], inverses[local])
        coordinates = np.column_stack([1 - tail.sum(axis=1), tail])
        inside = (coordinates >= -1e-12).all(axis=1)
        found.append((indices[inside] @ [1, shape[0]], cells[owner[inside]], coordinates[inside]))
    pixels, holders, coordinates = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return pixels, holders, coordinates
