"""A run read back from its folder."""

import csv
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..discrete.grid import Grid
from ..errors import InputError
from ..estimation.estimator import Row
from ..parallel import Comm, on_root
from ..store.checkpoint import read_record, read_snapshot
from ..store.folder import CHECKPOINT, HISTORY, SUMMARY, require_known_format
from ..store.snapshot import Snapshot
from ..store.summary import Summary


@dataclass(frozen=True, eq=False)
class SavedRun:
    """The last finished level. The fields are read on first use, on however many ranks there are now."""

    folder: Path
    summary: Summary = field(repr=False)
    history: tuple[Row, ...] = field(repr=False)
    _comm: Comm = field(repr=False)

    @property
    def mesh(self) -> fd.MeshGeometry:
        return self._grid.mesh

    @cached_property
    def state(self) -> fd.Function:
        return self._grid.linears.function(self._at_vertices("state"), "state")

    @cached_property
    def adjoint(self) -> fd.Function:
        return self._grid.linears.function(self._at_vertices("adjoint"), "adjoint")

    @cached_property
    def control(self) -> fd.Function:
        """In DG0, or for the variational control its interpolant at the vertices, in DG1."""
        on_cells = self._snapshot.on_cells
        if self.summary["problem"]["control_space"] == "constant":
            return self._grid.cell_function(on_cells["control"], "control")
        inside = self._grid.cell_function(on_cells["control_region"], "control_region")
        projected = self._grid.linears.function(self._at_vertices("projected_control"), "projected_control")
        return fd.Function(fd.FunctionSpace(self.mesh, "DG", 1), name="control").interpolate(inside * projected)

    def report(self) -> None:
        """Draw the figures and report.html again."""
        from ..report.page import write_report

        snapshot = self._snapshot if (self.folder / CHECKPOINT).exists() else None
        write_report(self.folder, self.summary, self.history, snapshot, self._comm)

    @cached_property
    def _snapshot(self) -> Snapshot:
        if not (self.folder / CHECKPOINT).exists():
            raise InputError(f"{self.folder} has no fields: it was run with --no-fields. Run it again without.")
        return read_snapshot(self.folder / CHECKPOINT, self._comm)

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self._snapshot.mesh, self._comm)

    def _at_vertices(self, name: str) -> np.ndarray:
        """A rank owns only vertices of its own cells, so it has read all of them."""
        saved = self._snapshot.mesh.vertex_ids
        order = np.argsort(saved)
        owned = self._grid.arrays.vertex_ids[: self._grid.topology.owned_vertices]
        return self._snapshot.on_vertices[name][order[np.searchsorted(saved[order], owned)]]


def load(folder: str | Path, comm: Comm = MPI.COMM_WORLD) -> SavedRun:
    folder = Path(folder)
    return SavedRun(folder, *on_root(comm, lambda: _read(folder)), comm)


def _read(folder: Path) -> tuple[Summary, tuple[Row, ...]]:
    # The checkpoint is written first and holds everything, so it is the one to trust after a kill.
    if (folder / CHECKPOINT).exists():
        record = read_record(folder / CHECKPOINT)
        return record["summary"], tuple(record["history"])
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        require_known_format(summary["format_version"], folder / SUMMARY)
        with (folder / HISTORY).open(newline="", encoding="utf-8") as file:
            rows = [{k: int(v) if v.isdecimal() else float(v) for k, v in row.items()} for row in csv.DictReader(file)]
        return summary, tuple(rows[: summary["level"] + 1])
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{folder} holds no saved run. Give the folder that a run wrote its results to.") from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder}: {SUMMARY} or {HISTORY} is damaged ({error}). Run the problem again.") from None
