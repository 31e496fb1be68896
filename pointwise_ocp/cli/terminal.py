"""Lines of output, and the line that shows progress. Only rank 0 prints."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from .. import progress


class ProgressLine:
    """What a slow level is doing, on standard error: one line that a terminal rewrites, or a line now and then."""

    SECONDS_ON_A_TERMINAL, SECONDS_IN_A_LOG = 1.0, 15.0

    def __init__(self) -> None:
        self._began: float | None = None
        self._shown_at, self._width = 0.0, 0

    @contextmanager
    def shown(self) -> Iterator[None]:
        try:
            with progress.reported_to(self._show):
                yield
        finally:
            self.clear()

    def _show(self, text: str) -> None:
        now, is_terminal = time.monotonic(), sys.stderr.isatty()
        if self._began is None:
            self._began = self._shown_at = now
        pause = self.SECONDS_ON_A_TERMINAL if is_terminal else self.SECONDS_IN_A_LOG
        if MPI.COMM_WORLD.rank == 0 and now - self._shown_at >= pause:
            line, self._shown_at = f"  ... {now - self._began:.0f} s: {text}", now
            if is_terminal:
                line = line.ljust(self._width)[: shutil.get_terminal_size().columns - 1]
                self._width = len(line)
            print(line, end="\r" if is_terminal else "\n", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._width:
            print(" " * self._width, end="\r", file=sys.stderr, flush=True)
        self._began, self._width = None, 0


PROGRESS = ProgressLine()


def say(text: str) -> None:
    PROGRESS.clear()
    if MPI.COMM_WORLD.rank == 0:
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), flush=True)


def complain(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(f"error: {text}", file=sys.stderr, flush=True)
