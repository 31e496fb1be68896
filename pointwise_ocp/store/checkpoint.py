"""One level in one HDF5 file, which any number of ranks can read. docs/reference.md gives the layout."""

import io
import json
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..mesh.simplices import Simplices
from ..parallel import Comm, failing_together
from .folder import atomically, require_known_format
from .snapshot import Snapshot

Record = dict[str, Any]
_ROWS_AT_ONCE = 1 << 18
_TAG = 71


def write_checkpoint(
    path: Path, snapshot: Snapshot, global_vertices: np.ndarray, owned_vertices: int, record: Record, comm: Comm
) -> None:
    mesh = snapshot.mesh
    on_vertices = {"coordinates": mesh.vertices, "ids": mesh.vertex_ids, **snapshot.on_vertices}
    on_cells = {"vertices": global_vertices[mesh.cells], "facet_tags": mesh.facet_tags, "regions": mesh.regions}
    text = json.dumps(record).encode() if comm.rank == 0 else b""
    arrays = {
        "record": np.frombuffer(text, np.uint8),
        **{f"vertices/{name}": array[:owned_vertices] for name, array in on_vertices.items()},
        **{f"cells/{name}": array for name, array in {**on_cells, **snapshot.on_cells}.items()},
    }
    if snapshot.frames:
        arrays["frames"] = np.array(snapshot.frames if comm.rank == 0 else (), np.int64)
    # Rank 0 alone writes, a part at a time: parallel HDF5 hangs when one rank's write fails.
    lengths = {name: comm.allgather(len(array)) for name, array in arrays.items()}
    parts = _parts_on_root(arrays, comm)

    def write() -> None:
        with atomically(path) as draft, _PatientFile(draft) as target, h5py.File(target, "w") as file:
            file.attrs["format_version"] = record["format_version"]
            datasets = {
                name: file.create_dataset(name, (sum(lengths[name]), *array.shape[1:]), array.dtype)
                for name, array in arrays.items()
            }
            for name, rank, part in parts:
                start = sum(lengths[name][:rank])
                datasets[name][start : start + len(part)] = part

    with failing_together(comm):
        try:
            if comm.rank == 0:
                write()
        finally:
            deque(parts, maxlen=0)  # every rank sends its parts, and rank 0 takes them even after a failure


def _parts_on_root(arrays: dict[str, np.ndarray], comm: Comm) -> Iterator[tuple[str, int, np.ndarray]]:
    for name, array in arrays.items():
        if comm.rank:
            comm.send(array, 0, _TAG)
            continue
        for rank in range(comm.size):
            if len(part := comm.recv(None, rank, _TAG) if rank else array):
                yield name, rank, part


class _PatientFile(io.FileIO):
    """Keeps a failed write from HDF5, which does not survive one, and raises it when it is closed."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None

    def write(self, data: Any) -> int:
        whole = left = memoryview(data).cast("B")
        try:
            while left and not self._failure:
                left = left[super().write(left) :]
        except OSError as error:
            self._failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
        return size or 0

    def __exit__(self, *details: Any) -> None:
        self.close()
        if self._failure:
            raise self._failure


def read_record(path: Path) -> Record:
    with _opened(path) as file:
        return dict(json.loads(file["record"][:].tobytes()))


def read_snapshot(path: Path, comm: Comm) -> Snapshot:
    """An equal share of the cells for each rank, with the vertices that they use."""
    with failing_together(comm), _opened(path) as file:
        count = len(file["cells/vertices"])
        share = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
        on_cells = {name: dataset[share] for name, dataset in file["cells"].items()}
        cells = on_cells.pop("vertices")
        rows, local = np.unique(cells, return_inverse=True)
        on_vertices = {name: _read_rows(dataset, rows) for name, dataset in file["vertices"].items()}
        mesh = Simplices(
            on_vertices.pop("coordinates"),
            on_vertices.pop("ids"),
            local.reshape(cells.shape).astype(np.int32),
            on_cells.pop("facet_tags"),
            on_cells.pop("regions"),
        )
        frames = tuple(file["frames"][:].tolist()) if "frames" in file else ()
    return Snapshot(mesh, on_vertices, on_cells, frames)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            require_known_format(file.attrs["format_version"], path)
            yield file
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is damaged or is no checkpoint ({error}). Restore it, or use --overwrite.") from None


def _read_rows(dataset: h5py.Dataset, rows: np.ndarray) -> np.ndarray:
    """The sorted rows, read in stretches: HDF5 is slow at scattered ones."""
    stretches = np.split(rows, np.flatnonzero(np.diff(rows // _ROWS_AT_ONCE)) + 1)
    return np.concatenate([dataset[s[0] : s[-1] + 1][s - s[0]] if len(s) else dataset[:0] for s in stretches])
