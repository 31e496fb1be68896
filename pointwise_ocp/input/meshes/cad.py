"""First meshes that Netgen makes: of polygons with holes, and of STEP, BREP and IGES models."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from mpi4py import MPI
from netgen import geom2d

from ...errors import InputError, warn
from ...mesh.curved import from_netgen
from ...mesh.domain import Domain
from ...mesh.fitting import thin_walls
from ...parallel import Comm, on_root
from ...value_checks import number
from .cad_mesher import cell_size, first_mesh

_MOST_REMESHES, _MOST_CELLS_TO_REMESH = 5, 30_000
Ring = Sequence[Sequence[float]]


def polygon(
    corners: Ring, holes: Sequence[Ring] = (), max_size: float | None = None, comm: Comm = MPI.COMM_WORLD
) -> Domain:
    """Side k runs from corner k to the next, counting from 1 and on through the holes.

    The names are "outer", "holes", "hole1", "hole2" and so on.
    """
    if not isinstance(holes, Sequence | np.ndarray) or isinstance(holes, str):
        raise InputError("mesh.holes must be a list of polygons, like [[[1, 1], [2, 1], [2, 2]]].")
    rings = [_ring("mesh.polygon", corners), *(_ring(f"mesh.holes[{k}]", hole) for k, hole in enumerate(holes, 1))]
    outline = shapely.Polygon(rings[0], rings[1:])
    if not outline.is_valid or not shapely.MultiLineString([[*ring, ring[0]] for ring in rings]).is_simple:
        fault = "a hole touches another side" if outline.is_valid else shapely.is_valid_reason(outline)
        raise InputError(f"mesh.polygon is no valid outline: {fault}. Sides must not cross, and holes must lie inside.")
    extent = float(np.ptp(rings[0], axis=0).max())
    size = cell_size(max_size, extent, outline.area, 2)

    # Netgen's tolerances are absolute, and scaling by a power of two loses nothing.
    scale = 2.0 ** -round(math.log2(extent))
    geometry, names, side = geom2d.SplineGeometry(), {}, 0
    for index, ring in enumerate(rings):
        points = [geometry.AppendPoint(*(scale * corner)) for corner in ring]
        is_left = int(shapely.LinearRing(ring).is_ccw == (index == 0))
        names[f"hole{index}" if index else "outer"] = tuple(range(side + 1, side + len(ring) + 1))
        for start, end in zip(points, [*points[1:], points[0]], strict=True):
            side += 1
            geometry.Append(["line", start, end], leftdomain=is_left, rightdomain=1 - is_left, bc=side)
    if len(rings) > 1:
        names["holes"] = tuple(range(len(rings[0]) + 1, side + 1))
    domain = from_netgen(geometry.GenerateMesh(maxh=scale * size), comm, curved=False)
    mesh = replace(domain.mesh, vertices=domain.mesh.vertices / scale)
    return replace(domain, mesh=mesh, boundary=replace(domain.boundary, names=names))


def mesh_model(path: Path, max_size: float | None, comm: Comm, scale: float = 1.0) -> Domain:
    """`scale` multiplies the model's lengths, and `max_size` is in the scaled unit."""
    limits: list[list[float]] = []

    def meshed() -> tuple[Domain, list[str]]:
        pickled, notices = on_root(comm, lambda: first_mesh(path, max_size, scale, limits))
        return from_netgen(pickle.loads(pickled), comm, scale=scale), notices

    domain, notices = meshed()
    for notice in notices:
        warn(notice)
    for _ in range(_MOST_REMESHES):
        if len(domain.mesh.cells) > _MOST_CELLS_TO_REMESH or not len(cells := thin_walls(domain)):
            break
        centres = np.pad(domain.mesh.centroids()[cells], [(0, 0), (0, 3 - domain.dimension)])
        limits += (np.column_stack([centres, 0.4 * domain.mesh.diameters()[cells]]) / scale).tolist()
        try:
            domain = meshed()[0]
        except InputError:
            break
    return domain


def _ring(key: str, corners: Ring) -> np.ndarray:
    try:
        ring = np.array([[number(key, x), number(key, y)] for x, y in corners]).reshape(-1, 2)
    except (TypeError, ValueError):
        raise InputError(
            f"{key} must list corners of two finite numbers each, like [[0, 0], [1, 0], [0, 1]]."
        ) from None
    ring = ring[(ring != np.roll(ring, -1, axis=0)).any(axis=1)]  # a ring may repeat its first corner
    if len(ring) < 3:
        raise InputError(f"{key} has fewer than three distinct corners.")
    return ring
