"""Netgen's first mesh of a CAD file.

This runs in a process of its own, since OpenCascade crashes or loops on many a damaged file.
"""

import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from netgen import meshing, occ

from ...errors import InputError, InputWarning, warn
from ...value_checks import positive
from .cad_shapes import Body, body_of, with_cones_halved
from .cad_text import checked_text

MAX_FIRST_CELLS = 2_000_000
# Small bores and fillets make Netgen's usual mesh so fine that no room is left to refine. These are tried in turn
# until the mesh has no more than about this many unknowns at degree 1.
_COARSER: tuple[dict[str, Any], ...] = (
    {},
    {"grading": 0.7},
    {"grading": 0.9, "curvaturesafety": 1.2, "closeedgefac": None},
)
_ROOMY_NDOF = 40_000
_NDOF_PER_TRIANGLE = {2: 2, 3: 8}

Choice = tuple[int, dict[str, Any]]
"""How many triangles some options give, and those options."""


class FirstMesh(NamedTuple):
    pickled: bytes
    """The Netgen mesh with its geometry."""
    notices: list[str]


def first_mesh(path: Path, max_size: float | None, scale: float) -> FirstMesh:
    with tempfile.TemporaryDirectory() as folder:
        job, answer = Path(folder, "job"), Path(folder, "answer")
        job.write_bytes(pickle.dumps((path, max_size, scale)))
        process = subprocess.run(
            [sys.executable, "-P", "-m", __name__, folder],
            env={**os.environ, "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[3]), *sys.path])},
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if process.returncode:
            raise InputError(_failure(process))
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, InputError):
        raise result
    return FirstMesh(*result)


def cell_size(max_size: float | None, extent: float, measure: float, dimension: int) -> float:
    size = extent / 6 if max_size is None else positive("mesh.max_size", max_size)
    if size < (math.factorial(dimension) * measure / MAX_FIRST_CELLS) ** (1 / dimension):
        raise InputError(
            f"mesh.max_size = {size:g} would give more than {MAX_FIRST_CELLS:,} cells, the limit for a first mesh; "
            f"the domain is {extent:g} wide. Start coarser: the mesh is refined where it matters."
        )
    return size


def _failure(process: subprocess.CompletedProcess[bytes]) -> str:
    if process.returncode > 0:
        return f"the mesher failed: {process.stderr.decode(errors='replace').strip().rpartition(os.linesep)[2]}"
    if process.returncode == -signal.SIGKILL:
        return (
            "the mesher was killed, probably for lack of memory. Try a larger mesh.max_size, or remove small details."
        )
    fate = "comes to no end" if process.returncode == -signal.SIGPROF else "crashes"
    return f"Netgen {fate} on this model, which is damaged or too intricate. Repair it, or export it again."


def _allow(seconds: float) -> None:
    """End this process if the next step takes more processor time, which is many times what it should."""
    signal.setitimer(signal.ITIMER_PROF, seconds)


def _read(path: Path, scale: float, folder: Path) -> Body:
    text = checked_text(path.read_bytes(), path.suffix)
    copy = folder / f"model{text.suffix}"
    copy.write_bytes(text.content)
    _allow(5 + 30e-6 * len(text.content))
    try:
        model = occ.OCCGeometry(str(copy)).shape
    except Exception:  # OpenCascade's errors have no common type in Python
        raise InputError("OpenCascade cannot read the CAD file, which is damaged or empty. Export it again.") from None
    _allow(10 + len(model.faces))
    body = body_of(model, is_surfaces=text.suffix == ".iges")
    if text.other_units:
        mend = "Set mesh.scale = 1e-3 for metres" if scale == 1 else f"mesh.scale makes that {scale * body.extent:.6g}"
        warn(
            f"the CAD file's unit is the {' and the '.join(text.other_units)}. Its lengths are converted to "
            f"millimetres, in which the model is {body.extent:.6g} wide. {mend}."
        )
    return body


def _generate(body: Body, size: float, seconds: float, **options: Any) -> meshing.Mesh:
    _allow(seconds + len(body.shape.faces) + 0.01 * body.measure / size**body.dimension)
    return occ.OCCGeometry(body.shape, dim=body.dimension).GenerateMesh(maxh=size, **options)


def _choices(body: Body, size: float) -> list[Choice]:
    """The options under which the surface can be meshed, the coarsest that is needed first."""
    choices: list[Choice] = []
    for options in _COARSER:
        try:
            triangles = len(
                _generate(body, size, 60, perfstepsend=meshing.MeshingStep.MESHSURFACE, **options).Elements2D()
            )
        except Exception:
            continue
        # Where max_size decides the count, the usual mesh is as small and better shaped.
        if not choices or triangles < 0.75 * choices[-1][0]:
            choices.append((triangles, options))
        if _NDOF_PER_TRIANGLE[body.dimension] * triangles <= _ROOMY_NDOF:
            break
    return choices[::-1]


def _mesh(body: Body, size: float, choices: list[Choice]) -> meshing.Mesh:
    fault = "its surface fails"
    for triangles, options in choices:
        try:
            mesh = _generate(body, size, 20 + 0.05 * triangles, **options)
        except Exception as error:
            fault = str(error)
            continue
        cells = mesh.Elements3D() if body.dimension == 3 else mesh.Elements2D()
        parts = set(body.shape.solids if body.dimension == 3 else body.shape.faces)
        if not (empty := len(parts) - len(set(cells.NumPy()["index"].tolist()))):
            return mesh
        fault = f"{empty} of its {len(parts)} bodies got no cells"
    raise InputError(f"Netgen cannot mesh this model ({fault}). Repair it, or try another mesh.max_size.")


def _work(folder: Path) -> tuple[bytes, list[str]] | InputError:
    path, max_size, scale = pickle.loads((folder / "job").read_bytes())
    try:
        with warnings.catch_warnings(record=True) as notices:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", InputWarning)
            body = _read(path, scale, folder)
            size = cell_size(max_size, scale * body.extent, scale**body.dimension * body.measure, body.dimension)
            choices = _choices(body, size / scale)
            # Meshing leaves marks on a shape that would alter the next mesh, so it is read anew.
            warnings.simplefilter("ignore")
            try:
                mesh = _mesh(_read(path, scale, folder), size / scale, choices)
            except InputError:
                if not (halved := with_cones_halved(body)):
                    raise
                mesh = _mesh(halved, size / scale, _choices(halved, size / scale))
        return pickle.dumps(mesh), [str(notice.message) for notice in notices]
    except InputError as error:
        return error
    except Exception as error:
        return InputError(f"Netgen cannot mesh this model ({error}). Repair it, or export it again.")


if __name__ == "__main__":
    Path(sys.argv[1], "answer").write_bytes(pickle.dumps(_work(Path(sys.argv[1]))))
