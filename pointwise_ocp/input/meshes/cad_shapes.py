"""From whatever a CAD file holds to one shape that is a domain."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from netgen import occ

from ...errors import InputError, point_text, warn

Shape: TypeAlias = occ.TopoDS_Shape
# As a share of the extent: the widest gap between two faces that are sewn together.
_SEAM = 1e-5


class Body(NamedTuple):
    shape: Shape
    dimension: int
    extent: float
    measure: float


def body_of(model: Shape, is_surfaces: bool = False) -> Body:
    """Solids give a 3D domain, and so do faces that close; faces in a plane of constant z give a 2D one.

    With `is_surfaces`, the format is one that may store some solids as their faces alone.
    """
    solids, faces = list(model.solids), list(model.faces)
    if not faces:
        raise InputError("the CAD file holds no solid and no face. Export the body, not only its curves.")
    sheets, sketches = _loose(faces, solids, "faces"), _loose(list(model.edges), faces, "edges")
    low, high = _bounds(faces)
    slack = 1e-6 * max((high - low).max(), 1)
    if not solids and high[2] - low[2] <= slack:
        level = (low[2] + high[2]) / 2
        moved = [face.Move(occ.Vec(0, 0, -level)) for face in faces] if abs(level) > slack else faces
        # Netgen turns every face upwards, which would part it from neighbours that it was glued to before.
        dimension, pieces, sheets = 2, [occ.OCCGeometry(face, dim=2).shape for face in moved], []
    elif sheets and (is_surfaces or not solids):
        enclosed, sheets = _enclosed(sheets)
        dimension, pieces = 3, solids + enclosed
    else:
        dimension, pieces = 3, solids
    if not pieces:
        raise InputError(
            "the CAD file holds a surface, not a domain: its faces do not close. "
            "Export a solid, or faces in the plane z = 0."
        )
    for kind, loose in (("face(s) that bound no solid", sheets), ("curve(s) that bound no face", sketches)):
        if loose:
            warn(f"{len(loose)} loose {kind} are left out, the first near {_place(loose[0])} in the model.")

    shape = occ.Glue(pieces) if len(pieces) > 1 else pieces[0]
    parts = shape.solids if dimension == 3 else shape.faces
    measure, apart = (sum(abs(piece.mass) for piece in group) for group in (parts, pieces))
    if not 0 < measure < math.inf:
        raise InputError("the CAD model encloses nothing. Repair it, or export it again.")
    if apart - measure > 1e-3 * min(abs(piece.mass) for piece in pieces):
        warn(
            f"bodies of the CAD model overlap, by {(apart - measure) / measure:.2%} of the whole. "
            "Each overlap is a region of its own, under the name of just one of them."
        )
    low, high = _bounds(pieces)
    return Body(shape, dimension, float((high - low).max()), measure)


def with_cones_halved(body: Body) -> Body:
    """Netgen fails at the tip of many a whole cone, but not of its halves."""
    cuts = []
    for face in dict.fromkeys(body.shape.faces):
        edges = list(face.edges)
        tips = [edge.vertices[0].p for edge in edges if edge.mass < 1e-9 * body.extent]
        rims = [edge for edge in edges if edge.mass > 1e-9 * body.extent and edges.count(edge) == 1]
        if len(tips) == 1 and rims:
            rim = max(rims, key=lambda edge: edge.mass)
            cut = occ.Segment(tips[0], rim.Value(sum(rim.parameter_interval) / 2))
            if face.Distance(occ.Vertex(cut.center)) < 1e-7 * body.extent:
                cuts.append(cut)
    return body._replace(shape=occ.Compound(occ.Glue([body.shape, *cuts]).solids)) if cuts else body


def _loose(shapes: list[Shape], owners: Sequence[Shape], kind: str) -> list[Shape]:
    held = {shape for owner in owners for shape in getattr(owner, kind)}
    return [shape for shape in dict.fromkeys(shapes) if shape not in held]


def _enclosed(faces: list[Shape]) -> tuple[list[Shape], list[Shape]]:
    """The solids that the faces close around, and the faces that are left over."""
    low, high = _bounds(faces)
    extent = (high - low).max()
    sewn = occ.Sew(faces, _SEAM * extent)
    room = occ.Box(tuple(low - extent), tuple(high + extent))
    hulls, open_skins = [], []
    for skin in [*sewn.shells, *_loose(list(sewn.faces), list(sewn.shells), "faces")]:
        inside = [part for part in occ.Glue([room, skin]).solids if _bounds([part])[0][0] > low[0] - extent / 2]
        hulls += inside
        if not inside:
            open_skins.append(skin)
    # A hull inside a solid is a cavity, and one inside a cavity is a solid again.
    solids: list[Shape] = []
    for hull in sorted(hulls, key=lambda hull: -hull.mass):
        host = next((index for index, solid in enumerate(solids) if _holds(solid, hull)), None)
        if host is None:
            solids.append(hull)
        else:
            solids[host] -= hull
    sheets = []
    for skin in open_skins:
        # Where two solids touch, their twin faces may have been sewn to each other and the rest into one hull.
        parted = list(occ.Glue([*solids, skin]).solids) if solids else []
        if len(parted) > len(solids):
            solids = parted
        else:
            sheets += skin.faces
    return solids, sheets


def _holds(solid: Shape, hull: Shape) -> bool:
    (low, high), centre = _bounds([solid]), np.mean(_bounds([hull]), axis=0)
    is_near = bool(((low < centre) & (centre < high)).all())
    return is_near and sum(part.mass for part in (solid * hull).solids) > 0.999 * hull.mass


def _bounds(shapes: Sequence[Shape]) -> tuple[np.ndarray, np.ndarray]:
    low, high = (np.array([corner.x, corner.y, corner.z]) for corner in occ.Compound(shapes).bounding_box)
    return low, high


def _place(shape: Shape) -> str:
    return point_text(np.mean(_bounds([shape]), axis=0).round(6) + 0.0)
