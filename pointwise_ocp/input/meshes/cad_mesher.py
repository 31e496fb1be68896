"""Netgen's first mesh of a CAD file. `cad_process` runs this as a program."""

import contextlib
import math
import pickle
import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from netgen import meshing, occ

from ...errors import InputError, InputWarning, point_text, warn
from .cad_shapes import Body, Shape, body_of, with_cones_halved
from .cad_text import checked_text
from .sizes import cell_size
from .step_products import Products

# Small bores and fillets make Netgen's usual mesh so fine that no room is left to refine. These are tried in turn
# until the mesh has no more than about this many unknowns at degree 1.
_COARSER: tuple[dict[str, Any], ...] = (
    {},
    {"grading": 0.7},
    {"grading": 0.9, "curvaturesafety": 1.2, "closeedgefac": None},
)
# For a model with many curved details: five or six cells round a bore, which curved cells still follow.
_FOR_DETAILS: dict[str, Any] = {"grading": 0.7, "curvaturesafety": 0.9, "closeedgefac": None}
# For a model that is only to be looked at, if it has this many faces.
_SKETCH = _FOR_DETAILS | {"grading": 0.9, "curvaturesafety": 0.7, "optsteps2d": 1, "optsteps3d": 0}
_SKETCHED_FACES = 16
# Where a curved wall is thinner than its facets bulge, these cross each other. Then more must go round it.
_FINER: tuple[dict[str, Any], ...] = ({"curvaturesafety": 4}, {"curvaturesafety": 8})
# The processor time for all meshing, and what is added for each face and for each cube of mesh.max_size.
_SECONDS, _SECONDS_A_FACE, _SECONDS_A_CUBE = 60, 5, 0.02
_ROOMY_NDOF = 40_000
# Coarser options must leave at most this share of the triangles. Otherwise the finer ones are better shaped.
_WORTH_IT = 0.75
_NDOF_PER_TRIANGLE = {2: 2, 3: 8}
# How many segments, or triangles, the necks may take.
_MOST_NECK_ELEMENTS, _MOST_NECK_PASSES = {1: 5_000, 2: 25_000}, 8
# In the plane, a wall that adds this many is slow to mesh, so the options are not tried out first.
_MANY_SEGMENTS = 1000
# In space, a model whose edges take this many is tried from the coarse end, since the usual surface is slow to mesh.
_DETAILED = 500

Choice = tuple[int, dict[str, Any]]
"""How many triangles some options give, and those options."""
Answer = tuple[bytes, list[str], bool] | InputError


def _allow(seconds: float) -> None:
    """End this process if the next step takes more processor time, which is many times what it should."""
    signal.setitimer(signal.ITIMER_PROF, seconds)


def _allow_in_all(body: Body, size: float) -> None:
    """The steps can be many, so their sum has a limit too."""
    more = _SECONDS + _SECONDS_A_FACE * len(body.shape.faces) + _SECONDS_A_CUBE * body.measure / size**body.dimension
    seconds, ceiling = math.ceil(time.process_time() + more), resource.getrlimit(resource.RLIMIT_CPU)[1]
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if ceiling == resource.RLIM_INFINITY or seconds < ceiling:
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, ceiling))


def _read(path: Path, scale: float, folder: Path, tells_unit: bool = False) -> Body:
    text = checked_text(path.read_bytes(), path.suffix)
    copy = folder / f"model{text.suffix}"

    def load(content: bytes) -> Shape:
        copy.write_bytes(content)
        _allow(5 + 30e-6 * len(content))
        try:
            return occ.OCCGeometry(str(copy)).shape
        except Exception:  # OpenCascade's errors have no common type in Python
            raise InputError(
                "OpenCascade cannot read the CAD file, which is damaged or empty. Export it again."
            ) from None

    _allow(5 + 30e-6 * len(text.content))
    model = Products(text.content).read(load, text.content) if text.has_several_products else load(text.content)
    if text.has_hidden_items:
        warn("the CAD file marks some of its items as hidden. They are read all the same: delete what is not to count.")
    _allow(10 + len(model.faces))
    body = body_of(model, is_surfaces=text.suffix == ".iges")
    if text.other_units and tells_unit:
        mend = (
            "Set mesh.scale = 1e-3 for metres, or add [units]"
            if scale == 1
            else f"mesh.scale makes that {scale * body.extent:.6g}"
        )
        warn(
            f"the CAD file's unit is the {' and the '.join(text.other_units)}. Its lengths are converted to "
            f"millimetres, in which the model is {body.extent:.6g} wide. {mend}."
        )
    return body


class _ThinWall(Exception):
    """It would take too many cells. The text says where it is."""


@dataclass
class _Mesher:
    body: Body
    size: float
    heeds_necks: bool
    limits: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    """Rows (x, y, z, the largest cell there), in the model's own unit."""

    def choices(self) -> list[Choice]:
        """The options under which the surface can be meshed, the coarsest that is needed first."""
        if self.heeds_necks and (edges := self._skeleton(1, {})) is not None:
            segments = len(self._resolve_necks(edges, 1, {}).Elements1D())
            if self.body.dimension == 2 and segments > len(edges.Elements1D()) + _MANY_SEGMENTS:
                return [(4 * segments, options) for options in _COARSER[1::-1]]
            if (
                self.body.dimension == 3
                and segments > _DETAILED
                and (coarse := self._for_details(len(edges.Elements1D())))
            ):
                return coarse
        choices: list[Choice] = []
        for options in _COARSER:
            if (surface := self._skeleton(2, options)) is None:
                continue
            if self.heeds_necks and self.body.dimension == 3 and not choices:
                surface = self._resolve_necks(surface, 2, options)
            triangles = len(surface.Elements2D())
            if not choices or triangles < _WORTH_IT * choices[-1][0]:
                choices.append((triangles, options))
            if _NDOF_PER_TRIANGLE[self.body.dimension] * triangles <= _ROOMY_NDOF:
                break
        return choices[::-1]

    def sketch(self) -> meshing.Mesh | None:
        """None unless that saves much time."""
        with contextlib.suppress(InputError):
            if _is_crowded(mesh := self.mesh([(0, _SKETCH)])):
                return mesh
        return None

    def _for_details(self, usual_segments: int) -> list[Choice]:
        """None unless the curved sides decide the count, and leave little room even with few cells round each."""
        edges = self._skeleton(1, _FOR_DETAILS)
        if edges is None or len(edges.Elements1D()) >= _WORTH_IT * usual_segments:
            return []
        surface = self._skeleton(2, _FOR_DETAILS)
        if surface is None or not _is_crowded(surface):
            return []
        triangles = len(self._resolve_necks(surface, 2, _FOR_DETAILS).Elements2D())
        return [(triangles, _FOR_DETAILS), *((5 * triangles, options) for options in _COARSER[::-1])]

    def _resolve_necks(self, mesh: meshing.Mesh, dimension: int, options: dict[str, Any]) -> meshing.Mesh:
        """Add limits until the edges, or the faces, are meshed finely enough for the gaps between them."""
        from .necks import neck_limits  # slow to import, and a sketch does without

        for _ in range(_MOST_NECK_PASSES):
            limits, elements = neck_limits(mesh, dimension, self.limits)
            if not len(limits):
                break
            if elements > _MOST_NECK_ELEMENTS[dimension]:
                raise _ThinWall(point_text(limits[limits[:, 3].argmin(), : self.body.dimension].round(6) + 0.0))
            self.limits = np.vstack([self.limits, limits])
            mesh = self._skeleton(dimension, options) or mesh
        return mesh

    def _skeleton(self, dimension: int, options: dict[str, Any]) -> meshing.Mesh | None:
        last = meshing.MeshingStep.MESHEDGES if dimension == 1 else meshing.MeshingStep.MESHSURFACE
        try:
            return self._generate(30, perfstepsend=last, **options)
        except Exception:
            return None

    def mesh(self, choices: list[Choice]) -> meshing.Mesh:
        fault, (shape, dimension, *_) = "its surface fails", self.body
        for triangles, options in choices:
            try:
                mesh = self._generate(20 + 0.05 * triangles, **options)
            except Exception as error:
                fault = str(error)
                continue
            cells = mesh.Elements3D() if dimension == 3 else mesh.Elements2D()
            parts = set(shape.solids if dimension == 3 else shape.faces)
            if empty := len(parts) - len(set(cells.NumPy()["index"].tolist())):
                fault = f"{empty} of its {len(parts)} bodies got no cells"
            elif dimension == 2 and not _fills_outline(mesh):
                fault = "a face is filled only in part"
            else:
                return mesh
        raise InputError(f"Netgen cannot mesh this model ({fault}). Repair it, or try another mesh.max_size.")

    def _generate(self, seconds: float, **options: Any) -> meshing.Mesh:
        shape, dimension, _, measure = self.body
        _allow(seconds + len(shape.faces) + 0.01 * (measure / self.size**dimension + len(self.limits)))
        parameters = meshing.MeshingParameters(maxh=self.size)
        for x, y, z, size in self.limits.tolist():
            parameters.RestrictH(x, y, z, size)
        return occ.OCCGeometry(shape, dim=dimension).GenerateMesh(parameters, **options)


def _is_crowded(coarsest: meshing.Mesh) -> bool:
    return _NDOF_PER_TRIANGLE[3] * len(coarsest.Elements2D()) > _ROOMY_NDOF / 2


def _finer(choices: list[Choice]) -> list[Choice]:
    usual = max([1000, *(triangles for triangles, _ in choices)])
    return [(usual * 4**step, options) for step, options in enumerate(_FINER, 1) if usual * 4**step < 200_000]


def _fills_outline(mesh: meshing.Mesh) -> bool:
    """In the plane, Netgen returns whatever it got to."""
    edges = np.sort(mesh.Elements2D().NumPy()["nodes"][:, [(0, 1), (1, 2), (0, 2)]], axis=2) @ [2**32, 1]
    edges, uses = np.unique(edges, return_counts=True)
    outline = np.sort(mesh.Elements1D().NumPy()["nodes"][:, :2], axis=1) @ [2**32, 1]
    return bool(np.isin(outline, edges).all() and np.isin(edges[uses == 1], outline).all())


def _meshed(mesher: _Mesher, read: Callable[[], Body]) -> meshing.Mesh:
    choices = mesher.choices()
    # Meshing leaves marks on a shape that would alter the next mesh, so it is read anew.
    body = read()
    try:
        return replace(mesher, body=body).mesh(choices)
    except InputError:
        mesher = replace(mesher, body=with_cones_halved(body))
        return mesher.mesh((mesher.choices() if mesher.body is not body else []) + _finer(choices))


def _work(folder: Path, path: Path, max_size: float | None, scale: float, tells_unit: bool, may_sketch: bool) -> Answer:
    def read_again() -> Body:
        with warnings.catch_warnings(action="ignore"):
            return _read(path, scale, folder)

    try:
        with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
            body = _read(path, scale, folder, tells_unit)
        notices = [str(notice.message) for notice in caught]
        size = cell_size(max_size, scale * body.extent, scale**body.dimension * body.measure, body.dimension) / scale
        _allow_in_all(body, size)
        if may_sketch and body.dimension == 3 and len(body.shape.faces) >= _SKETCHED_FACES:
            (mark := folder / "sketching").touch()  # it stays if Netgen does not return
            sketch = _Mesher(body, size, heeds_necks=False).sketch()
            mark.unlink()
            if sketch:
                return pickle.dumps(sketch), notices, True
            body = read_again()
        try:
            return pickle.dumps(_meshed(_Mesher(body, size, heeds_necks=True), read_again)), notices, False
        except _ThinWall as place:
            fault = (
                f"the curved wall near {place} in the model is too thin for its size: cells cannot follow its sides. "
                "Leave it out, and add its resistance to a Robin condition."
            )
        # The wall may not matter, so Netgen gets a try without regard to it, from which it may not return.
        (folder / "answer").write_bytes(pickle.dumps(InputError(fault)))
        try:
            mesh = _meshed(_Mesher(read_again(), size, heeds_necks=False), read_again)
            return pickle.dumps(mesh), [*notices, fault], False
        except InputError:
            return InputError(fault)
    except InputError as error:
        return error
    except Exception as error:
        return InputError(f"Netgen cannot mesh this model ({error}). Repair it, or export it again.")


if __name__ == "__main__":
    _folder = Path(sys.argv[1])
    (_folder / "answer").write_bytes(pickle.dumps(_work(_folder, *pickle.loads((_folder / "job").read_bytes()))))
