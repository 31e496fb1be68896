"""A mesh from a file: Gmsh, whatever else meshio reads, or a CAD model."""

import contextlib
import io
import itertools
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np
from mpi4py import MPI

from ...errors import InputError, warn
from ...mesh.domain import Domain, make_domain
from ...parallel import Comm
from ...value_checks import positive
from ..files import MEGABYTE, blaming, require_file
from .gmsh import Groups, Names, is_gmsh, read_gmsh

MAX_MESH_BYTES = 1024 * MEGABYTE
_CAD_SUFFIXES = (".step", ".stp", ".brep", ".iges", ".igs")
_SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}
_PLURALS = {"quad": "quadrilaterals", "hexahedron": "hexahedra", "wedge": "prisms", "pyramid": "pyramids"}
# Cell data under which meshio's readers, and common converters, put the tags.
_TAG_ARRAYS = (
    "gmsh:physical",
    "medit:ref",
    "netgen:index",
    "nastran:ref",
    "tetgen:ref",
    "ugrid:ref",
    "su2:tag",
    "avsucd:material",
    "cell_tags",
    "CellEntityIds",
    "MaterialIDs",
    "name_to_read",
    "subdomains",
    "region",
    "tags",
)


def read_mesh(
    path: str | Path,
    max_size: float | None = None,
    comm: Comm = MPI.COMM_WORLD,
    *,
    scale: float = 1.0,
    tags: str | None = None,
) -> Domain:
    """`max_size` is the largest cell that Netgen may make of a STEP or BREP model."""
    path, scale = Path(path), positive("mesh.scale", scale)
    require_file(path, MAX_MESH_BYTES)
    with blaming(path):
        if path.suffix.lower() in _CAD_SUFFIXES:
            from .cad import mesh_model

            return mesh_model(path, max_size, comm, scale)
        if path.suffix.lower() == ".geo":
            raise InputError(
                "this is a Gmsh script, not a mesh. Mesh it with gmsh -2 or gmsh -3, and name the .msh file."
            )
        if max_size is not None:
            raise InputError("mesh.max_size applies to polygons and CAD models, not to a finished mesh. Remove it.")
        return _domain(*_read(path, tags), comm).scaled(scale)


def _read(path: Path, tags: str | None) -> tuple[meshio.Mesh, Groups, Names]:
    chatter = io.StringIO()
    try:
        # meshio prints its complaints, and exits when no reader fits.
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
            if is_gmsh(path):
                return read_gmsh(path)
            mesh = meshio.read(path)
        return mesh, *_generic_groups(mesh, tags)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        detail = " ".join((chatter.getvalue() if isinstance(error, SystemExit) else str(error)).split())[:160]
        raise InputError(
            f"cannot read this as a mesh; it is cut off, damaged or of an unknown format ({detail}). "
            "Export it again, for instance as Gmsh 4.1."
        ) from None


def _generic_groups(mesh: meshio.Mesh, chosen: str | None) -> tuple[Groups, Names]:
    groups: Groups = defaultdict(dict)
    names: Names = defaultdict(lambda: defaultdict(list))
    dimensions = {block.dim for block in mesh.cells}
    if key := chosen or next((key for key in _TAG_ARRAYS if key in mesh.cell_data), None):
        tags = [np.abs(np.ravel(array)).astype(int) for array in mesh.cell_data[key]]
        for dimension in dimensions:
            own = [
                array if block.dim == dimension else array[:0] for block, array in zip(mesh.cells, tags, strict=True)
            ]
            for number in np.unique(np.concatenate(own)).tolist():
                groups[dimension][number] = [np.flatnonzero(array == number) for array in own]
        for name, entry in mesh.field_data.items():
            if np.shape(entry) == (2,):
                names[int(entry[1])][name].append(int(entry[0]))
        for number, family in getattr(mesh, "cell_tags", {}).items():  # MED
            for name, dimension in itertools.product(family, dimensions):
                names[dimension][name].append(abs(number))
    for (name, members), dimension in itertools.product(mesh.cell_sets.items(), dimensions):
        if not name.startswith("gmsh:") and name not in names[dimension]:
            rows = [
                np.asarray(part if part is not None and block.dim == dimension else [], int)
                for block, part in itertools.zip_longest(mesh.cells, members[: len(mesh.cells)])
            ]
            if any(map(len, rows)):
                number = max(groups[dimension], default=0) + 1
                groups[dimension][number], names[dimension][name] = rows, [number]
    return groups, names


def _domain(mesh: meshio.Mesh, groups: Groups, names: Names, comm: Comm) -> Domain:
    dimension = max((block.dim for block in mesh.cells if len(block)), default=0)
    if dimension < 2:
        raise InputError(
            "the file holds no triangles or tetrahedra. Gmsh saves only the physical groups once there is one: "
            "add a Physical Surface or Volume."
        )
    kinds = {block.type for block in mesh.cells if block.dim == dimension and len(block)}
    if others := sorted({kind.rstrip("0123456789") for kind in kinds} - {_SIMPLICES[dimension]}):
        raise InputError(
            f"the mesh holds {' and '.join(_PLURALS.get(kind, kind) for kind in others)}; only triangles and "
            "tetrahedra can be refined. Mesh it again without recombination."
        )

    def corner_nodes(block_dimension: int, rows: list[np.ndarray] | None = None) -> np.ndarray:
        parts = [
            block.data[rows[index] if rows else slice(None), : block_dimension + 1].astype(np.int64)
            for index, block in enumerate(mesh.cells)
            if block.type.rstrip("0123456789") == _SIMPLICES[block_dimension]
        ]
        return np.concatenate(parts) if parts else np.empty((0, block_dimension + 1), np.int64)

    cells = corner_nodes(dimension)
    offsets = np.cumsum([0, *(len(block) * (block.dim == dimension) for block in mesh.cells)])
    regions = {
        number: np.concatenate([offset + part for offset, part in zip(offsets, rows, strict=False)])
        for number, rows in groups[dimension].items()
    }
    facets = {number: corner_nodes(dimension - 1, rows) for number, rows in groups[dimension - 1].items()}
    if any(
        nodes.size and not 0 <= nodes.min() <= nodes.max() < len(mesh.points) for nodes in (cells, *facets.values())
    ):
        raise InputError("an element refers to a node that the file does not have. Export the mesh again.")
    if mesh.points.shape[1] > dimension:
        _require_flat(mesh.points[np.unique(cells)])
    if kinds != {_SIMPLICES[dimension]}:
        warn("the mesh is of second or higher order; only its corner nodes are used.")
    return make_domain(mesh.points[:, :dimension], cells, facets, regions, names[dimension - 1], names[dimension], comm)


def _require_flat(points: np.ndarray) -> None:
    extents = np.ptp(points, axis=0)
    if not extents[2] > 1e-7 * extents.max():
        return
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if spread[2] <= 1e-7 * spread[0]:
        raise InputError("the mesh is flat but does not lie in a plane of constant z. Rotate it into the x-y plane.")
    raise InputError("the mesh is a curved surface in 3D, not a domain. Mesh the volume inside it with tetrahedra.")
