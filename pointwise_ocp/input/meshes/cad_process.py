"""Running the mesher in a process of its own, since OpenCascade crashes or loops on many a damaged file.

A fork will not do: it would wait for ever on the threads that OpenCascade may have started in the parent.
"""

import contextlib
import importlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ...progress import report


class FirstMesh(NamedTuple):
    pickled: bytes
    """The Netgen mesh with its geometry."""
    notices: list[str]
    is_sketch: bool


def first_mesh(
    path: Path, max_size: float | None, scale: float, tells_unit: bool = True, may_sketch: bool = False
) -> FirstMesh:
    with tempfile.TemporaryDirectory() as folder:
        job, answer = Path(folder, "job"), Path(folder, "answer")
        job.write_bytes(pickle.dumps((path, max_size, scale, tells_unit, may_sketch)))
        process = _mesher_process(folder)
        if Path(folder, "sketching").exists():
            return first_mesh(path, max_size, scale, tells_unit)
        if process.returncode and not answer.exists():
            raise InputError(_failure(process))
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, InputError):
        raise result
    return FirstMesh(*result)


def _mesher_process(folder: str) -> subprocess.CompletedProcess[bytes]:
    with subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.cad_mesher", folder],
        env={**os.environ, "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[3]), *sys.path])},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    ) as process:
        try:
            importlib.import_module("netgen.occ")  # needed for the answer, and there is time for it now
            while True:
                report("meshing the CAD model")
                with contextlib.suppress(subprocess.TimeoutExpired):
                    errors = process.communicate(timeout=0.5)[1]
                    return subprocess.CompletedProcess(process.args, process.returncode, b"", errors)
        finally:
            process.kill()


def _failure(process: subprocess.CompletedProcess[bytes]) -> str:
    if process.returncode > 0:
        return f"the mesher failed: {process.stderr.decode(errors='replace').strip().rpartition(os.linesep)[2]}"
    if process.returncode == -signal.SIGKILL:
        return (
            "the mesher was killed, probably for lack of memory. Try a larger mesh.max_size, or remove small details."
        )
    if process.returncode == -signal.SIGXCPU:
        return "Netgen has used up its time on this model. Remove its smallest details and its thinnest curved walls."
    fate = "comes to no end" if process.returncode == -signal.SIGPROF else "crashes"
    return f"Netgen {fate} on this model, which is damaged or too intricate. Repair it, or export it again."
