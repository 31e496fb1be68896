"""The results folder: its file names, atomic writes, and the guard against overwriting."""

import errno
import fcntl
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from ..parallel import Comm, failing_together

FORMAT_VERSION = 3
"""The newest, which only a run in time writes."""
BARS_FORMAT_VERSION = 2
PLAIN_FORMAT_VERSION = 1
"""What a run with neither error bars nor actuators writes, so that older releases still read it."""
HISTORY, SUMMARY, SENSORS = "history.csv", "summary.json", "sensor_results.csv"
ACTUATORS, TARGETS = "actuator_results.csv", "target_results.csv"
SERIES, SCHEDULE, PARAMETERS = "series.csv", "schedule.csv", "parameter_results.csv"
CHECKPOINT, BASE_CHECKPOINT = "checkpoint.h5", "checkpoint_base.h5"
COLLECTION, REPORT = "solution.pvd", "report.html"
TIME_FIGURES = ("series", "schedules")
FIGURES = (
    "fields",
    "active_sets",
    "mesh",
    "convergence",
    "contributions",
    "effectivity",
    "actuators",
    "sensor_residuals",
    *TIME_FIGURES,
)
VTK_FILES = (COLLECTION, "solution_[0-9]*.vtu")
FINAL_FILES = (*VTK_FILES, REPORT, *(f"{name}.png" for name in FIGURES))
RUN_FILES = (
    HISTORY,
    SUMMARY,
    SENSORS,
    ACTUATORS,
    TARGETS,
    PARAMETERS,
    SERIES,
    SCHEDULE,
    CHECKPOINT,
    BASE_CHECKPOINT,
    *FINAL_FILES,
)
TIME_FILES = (SERIES, SCHEDULE, *(f"{name}.png" for name in TIME_FIGURES))
"""Beside a steady run, files of these names are the user's own."""
COMPARISON_FILES = ("comparison.csv", "comparison.png")
SWEEP_FILES = ("sweep.csv", "sweep.png")


def present(folder: Path, patterns: Iterable[str]) -> list[Path]:
    return sorted(path for pattern in patterns for path in folder.glob(pattern))


def remove(folder: Path, patterns: Iterable[str]) -> None:
    for path in present(folder, patterns):
        path.unlink()


def require_free(folder: Path, patterns: Iterable[str], mend: str) -> None:
    if found := present(folder, patterns):
        raise InputError(
            f"{folder} already holds results ({found[0].name}). {mend}, or choose another folder with --out."
        )


def holds_a_run_in_time(folder: Path) -> bool:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError):
        return False
    return isinstance(summary, dict) and "times" in summary


def require_unread(folder: Path, patterns: Iterable[str], inputs: Iterable[Path]) -> None:
    inputs = [each for each in inputs if each.exists()]
    for path in present(folder, patterns):
        if path.exists() and any(path.samefile(each) for each in inputs):
            raise InputError(
                f"the problem reads {path}, which the results would overwrite. Rename it, or choose another folder "
                "with --out."
            )


def require_known_format(version: object, path: Path) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version}; this release reads 1 to {FORMAT_VERSION}. Upgrade pointwise-ocp."
        )


@contextmanager
def claimed(folder: Path, comm: Comm) -> Iterator[None]:
    """Create the folder, and keep a second run out of it. A folder that we made and left empty goes again."""
    with ExitStack() as stack:
        with failing_together(comm):
            if comm.rank == 0:
                stack.enter_context(_locked(folder))
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    try:
        is_new = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(0, "Permission denied")
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: cannot write results there ({error.strerror}). Choose another folder.") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder} is in use by another run. Wait for it, or choose another folder.") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)
        if is_new:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yields where to write. Readers see the old file or the new one, never a part, even after a crash."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        yield draft
        with draft.open("rb") as finished:
            os.fsync(finished.fileno())
        draft.replace(path)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise _NoRoom(error.errno, os.strerror(error.errno), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


class _NoRoom(OSError):
    def __str__(self) -> str:
        return (
            f"{self.filename} could not be written: {self.strerror}. The files saved before are whole. Make room, "
            "then go on with --resume or --overwrite."
        )


def duplicate(source: Path, target: Path) -> None:
    with atomically(target) as draft:
        shutil.copyfile(source, draft)
