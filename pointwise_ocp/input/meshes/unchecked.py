"""The other formats that meshio knows. It drops what it does not understand, so the user is told."""

import contextlib
import io
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import meshio
import numpy as np

from ...errors import InputError, warn
from . import listing as shapes
from .listing import Group, Listing, joined, whole
from .tag_arrays import Tags, add_best_tags, names_from_pairs

_SHAPES = {
    **{"vertex": shapes.POINT, "line": shapes.LINE, "triangle": shapes.TRIANGLE, "quad": shapes.QUADRILATERAL},
    **{"tetra": shapes.TETRAHEDRON, "pyramid": shapes.PYRAMID, "wedge": shapes.PRISM, "hexahedron": shapes.HEXAHEDRON},
}


def read_unchecked(path: Path, tags: Sequence[str]) -> Listing:
    mesh = _read(path)
    warn(
        f"the format of {path.name} is unchecked: meshio reads it, and may drop cells or groups without a word. "
        "Compare the result with `pointwise-ocp inspect`, or export the mesh as Gmsh 4.1."
    )
    listing, blocks = Listing(np.asarray(mesh.points)), []
    for block in mesh.cells:
        if (shape := _SHAPES.get(block.type.rstrip("0123456789"))) is None:
            raise shapes.unknown_element(block.type)
        blocks.append(listing.add(shape, whole(block.data, "nodes")))
    arrays = {
        name: Tags(joined(blocks), values)
        for name, parts in mesh.cell_data.items()
        if len(values := np.concatenate(parts, axis=None)) == listing.count
    }
    add_best_tags(listing, arrays, tags, names_from_pairs(mesh.field_data))
    sets = defaultdict(list)
    for name, parts in mesh.cell_sets.items():
        for elements, rows in zip(blocks, parts, strict=False):
            sets[name].append(elements[np.asarray([] if rows is None else rows, int)])
    listing.groups += [Group(None, [name], joined(parts)) for name, parts in sets.items()]
    return listing


def _read(path: Path) -> meshio.Mesh:
    if not any(path.name.lower().endswith(suffix) for suffix in meshio.extension_to_filetypes):
        raise InputError(f"the format {path.suffix or 'of this file'} is unknown. Export the mesh as Gmsh 4.1 (.msh).")
    chatter = io.StringIO()
    try:
        # meshio prints its complaints, and exits when no reader fits.
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
            return meshio.read(path)
    except (Exception, SystemExit) as error:
        detail = " ".join((chatter.getvalue() if isinstance(error, SystemExit) else str(error)).split())[:160]
        raise InputError(
            f"meshio cannot read this as a mesh; it is cut off, damaged or holds what meshio does not know"
            f"{detail and f' ({detail})'}. Export it again, for instance as Gmsh 4.1."
        ) from None
