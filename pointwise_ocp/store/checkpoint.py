"""One level in one HDF5 file, which any number of ranks can read. docs/reference.md gives the layout."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..mesh.simplices import Simplices
from ..parallel import Comm, failing_together, on_root
from .folder import draft_of, publish, require_known_format
from .snapshot import Snapshot

Record = dict[str, Any]
_ROWS_AT_ONCE = 1 << 18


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
    with h5py.File(draft_of(path), "w", **({"driver": "mpio", "comm": comm} if comm.size > 1 else {})) as file:
        file.attrs["format_version"] = record["format_version"]
        for name, array in arrays.items():
            ends = np.cumsum(comm.allgather(len(array)))
            dataset = file.create_dataset(name, (ends[-1], *array.shape[1:]), array.dtype)
            if len(array):
                dataset[ends[comm.rank] - len(array) : ends[comm.rank]] = array
    comm.Barrier()
    on_root(comm, lambda: publish(path))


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
    return Snapshot(mesh, on_vertices, on_cells)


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
