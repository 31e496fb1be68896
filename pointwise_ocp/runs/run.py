"""The adaptive loop with every level saved as it ends."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Unpack

from ..adaptive.choices import as_solved, completed_settings
from ..errors import InputError
from ..model.model import Model
from ..model.problem import Problem
from ..model.settings import Options, Settings
from ..model.time.transient import logs_read
from ..parallel import on_root
from ..store import folder as names
from ..store.checkpoint import read_record, write_checkpoint
from ..store.fingerprint import Fingerprint, fingerprint
from ..store.frames import with_frames
from ..store.resume import resumed_start, saved_degree
from ..store.series import is_in_time, write_series
from ..store.snapshot import Snapshot, snapshot_of
from ..store.summary import Summary, summarize
from ..store.tables import write_csv, write_json, write_table
from ..units.captions import Captions
from .result import Result
from .solving import results


def run(
    problem: Problem,
    settings: Settings | None = None,
    *,
    out: str | Path,
    title: str | None = None,
    plots: bool = True,
    fields: bool = True,
    resume: bool = False,
    overwrite: bool = False,
    on_level: Callable[[Result], None] | None = None,
    **options: Unpack[Options],
) -> Result:
    """`solve`, and write what the command writes into the folder `out`."""
    if resume and overwrite:
        raise InputError("--resume and --overwrite exclude each other. Choose one.")
    if resume and not fields:
        raise InputError("--resume with --no-fields would leave the saved checkpoint out of date. Drop --no-fields.")
    folder, comm = Path(out), problem.model.comm
    settings = completed_settings(problem, settings, options, saved_degree(folder, comm) if resume else None)
    solved = as_solved(problem, settings)
    writer = _Writer(solved, folder, title or folder.resolve().name, plots, fields)
    with names.claimed(folder, comm):
        own = on_root(comm, lambda: _own_files(folder, solved.model))
        if not (resume or overwrite):
            on_root(comm, lambda: names.require_free(folder, own, "Add --resume or --overwrite"))
        is_resumed = resume and on_root(comm, lambda: bool(names.present(folder, own)))
        start = resumed_start(folder, solved.model, settings, writer.problem_print) if is_resumed else None
        writer.outdated = own if overwrite else tuple(name for name in own if name in names.FINAL_FILES)
        replayed = len(start.history) if start else None
        for result in results(problem, settings, start):
            if result.stop_reason and result.level == replayed:
                writer.outdated = names.VTK_FILES  # nothing is new, so the figures still hold
            if result.stop_reason or result.level != replayed:
                writer.save(result)
            if on_level:
                on_level(result)
            if result.stop_reason:
                return result
            del result  # so that two levels are never in memory together
    raise AssertionError("the last level has a stop reason")


def _own_files(folder: Path, model: Model) -> tuple[str, ...]:
    """The patterns of what this run or an earlier one writes. A user's file that is in the way is refused."""
    steady = tuple(name for name in names.RUN_FILES if name not in names.TIME_FILES)
    found = names.present(folder, names.TIME_FILES)
    names.require_unread(folder, names.RUN_FILES if model.time else steady, logs_read(model))
    if found and _was_in_time(folder):
        return names.RUN_FILES
    if found and model.time:
        raise InputError(
            f"{found[0]} is not from an earlier run, and the results would overwrite it. Rename it, or choose another "
            "folder with --out."
        )
    return steady


def _was_in_time(folder: Path) -> bool:
    """A run that was killed on its first level may have a checkpoint and no summary."""
    if (folder / names.SUMMARY).exists() or not (folder / names.CHECKPOINT).exists():
        return names.holds_a_run_in_time(folder)
    try:
        return is_in_time(read_record(folder / names.CHECKPOINT)["summary"])
    except InputError:
        return False


class _Writer:
    def __init__(self, problem: Problem, folder: Path, title: str, plots: bool, fields: bool) -> None:
        self._model, self._comm = problem.model, problem.model.comm
        self._folder, self._title, self._plots, self._fields = folder, title, plots, fields
        self.outdated: tuple[str, ...] = ()
        """Removed only once there is a level to put in their place."""

    @cached_property
    def problem_print(self) -> Fingerprint:
        return fingerprint(self._model)

    def save(self, result: Result) -> None:
        summary = summarize(result, self._title)
        snapshot = snapshot_of(result) if self._fields or (result.stop_reason and self._plots) else None
        if snapshot and result.stop_reason and is_in_time(summary):
            snapshot = with_frames(snapshot, result)
        on_root(self._comm, lambda: names.remove(self._folder, self.outdated))
        self.outdated = ()
        if snapshot and self._fields:
            self._save_checkpoint(result, snapshot, summary)
        on_root(self._comm, lambda: self._save_tables(result, summary))
        # meshio and matplotlib are slow to import, so a run that does not use them does not.
        if snapshot and result.stop_reason and self._fields:
            from ..store.paraview import write_vtk, write_vtk_series

            if snapshot.frames:
                write_vtk_series(self._folder, snapshot, summary["times"], Captions.of(summary), self._comm)
            else:
                write_vtk(self._folder, snapshot, self._model.control.has_kinks, Captions.of(summary), self._comm)
        if result.stop_reason and self._plots:
            from ..report.page import write_report

            write_report(self._folder, summary, result.history, snapshot, self._comm)

    def _save_tables(self, result: Result, summary: Summary) -> None:
        write_csv(self._folder / names.HISTORY, result.history)
        tables = {"sensors": names.SENSORS, "actuators": names.ACTUATORS, "targets": names.TARGETS}
        for key, name in (tables | {"parameter_table": names.PARAMETERS}).items():
            if rows := summary.get(key):
                write_table(self._folder / name, rows)
        if is_in_time(summary):
            write_series(self._folder, summary)
        write_json(self._folder / names.SUMMARY, summary, has_long_lists=is_in_time(summary))

    def _save_checkpoint(self, result: Result, snapshot: Snapshot, summary: Summary) -> None:
        start, path = result.start, self._folder / names.CHECKPOINT
        record = {
            "format_version": summary["format_version"],
            "summary": summary,
            "history": result.history,
            "fingerprint": self.problem_print,
            "start": {"misfits": start.duals.misfits.tolist(), "multipliers": start.duals.multipliers.tolist()},
            "earlier": start.earlier and [each.tolist() for each in start.earlier],
            "is_aimed": start.is_aimed,
            "labels": [vars(labels) for labels in result.discrete.grid.labels],
        }

        def keep_base() -> None:
            if start.is_aimed and path.exists() and not read_record(path)["is_aimed"]:
                names.duplicate(path, self._folder / names.BASE_CHECKPOINT)

        on_root(self._comm, keep_base)
        grid = result.discrete.grid
        write_checkpoint(path, snapshot, grid.linears.global_numbers, grid.topology.owned_vertices, record, self._comm)
