"""First meshes that Netgen makes: of polygons with holes, and of STEP and BREP models."""

import codecs
import math
import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from mpi4py import MPI
from netgen import geom2d, occ

from ...errors import InputError
from ...mesh.curved import from_netgen
from ...mesh.domain import Domain
from ...parallel import Comm
from ...value_checks import number, positive

MAX_FIRST_CELLS = 2_000_000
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
    size = _cell_size(max_size, extent, outline.area, 2)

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
    """Solids give a 3D domain; faces in the plane z = 0 give a 2D one. `max_size` is in the scaled unit."""
    text = path.read_bytes()
    is_brep = path.suffix.lower() == ".brep"
    if not (re.search(rb"\n\s*[-+ie]1 \d+\s*(0\s*)*$", text[-200:]) if is_brep else b"END-ISO-10303-21" in text):
        raise InputError("the CAD file is cut off, or is of another format. Export it again.")
    try:
        # Netgen goes by the suffix, in lower case.
        with tempfile.NamedTemporaryFile(suffix=".brep" if is_brep else ".step") as copy:
            copy.write(text.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n"))
            copy.flush()
            model = occ.OCCGeometry(copy.name).shape
        dimension, pieces = (3, list(model.solids)) if len(model.solids) else (2, list(model.faces))
        if not pieces:
            raise InputError("the CAD file holds no solid and no face. Export the body, not only its curves.")
        low, high = (np.array([corner.x, corner.y, corner.z]) for corner in model.bounding_box)
        extent = float((high - low).max())
        if dimension == 2 and max(abs(low[2]), abs(high[2])) > 1e-6 * max(extent, 1):
            raise InputError("the CAD file holds a surface, not a domain. Export a solid, or faces in the plane z = 0.")
        measure = sum(abs(piece.mass) for piece in pieces)
        size = _cell_size(max_size, scale * extent, scale**dimension * measure, dimension) / scale
        mesh = occ.OCCGeometry(occ.Glue(pieces) if len(pieces) > 1 else model, dim=dimension).GenerateMesh(maxh=size)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Netgen cannot mesh this model ({error}). Repair it, or try another mesh.max_size.") from None
    return from_netgen(mesh, comm, scale=scale)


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


def _cell_size(max_size: float | None, extent: float, measure: float, dimension: int) -> float:
    size = extent / 6 if max_size is None else positive("mesh.max_size", max_size)
    if size < (math.factorial(dimension) * measure / MAX_FIRST_CELLS) ** (1 / dimension):
        raise InputError(
            f"mesh.max_size = {size:g} would give more than {MAX_FIRST_CELLS:,} cells, the limit for a first mesh; "
            f"the domain is {extent:g} wide. Start coarser: the mesh is refined where it matters."
        )
    return size
