"""What the command prints. Only rank 0 does."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from .. import progress
from ..estimation.estimator import Row
from ..store.folder import RUN_FILES, SENSORS, present
from ..store.summary import STOP_REASONS, Summary
from ..studies.comparison import Trial

_MOST_SENSORS_SHOWN = 30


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
                line = line.ljust(self._width)[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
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


class LevelTable:
    def __init__(self) -> None:
        self._shown = 0

    def show(self, history: Sequence[Row]) -> None:
        """The rows that are new, which after a resume include the saved ones."""
        has_error = "error" in history[0]
        if not self._shown:
            say(f"{'level':>5} {'Ndof':>10} {'estimator':>11}{'       error' * has_error} {'cost':>14} {'seconds':>8}")
        for row in history[self._shown :]:
            error = f" {row['error']:11.3e}" if has_error else ""
            say(
                f"{row['level']:5} {row['ndof']:10,} {row['estimator']:11.3e}{error}"
                f" {row['cost']:14.7g} {row['seconds']:8.1f}"
            )
        self._shown = len(history)


def show_results(summary: Summary, folder: Path) -> None:
    say(f"\nCost: {summary['cost']:.8g}\n")
    sensors = summary["sensors"]
    columns = ["name", *"xyz"[: summary["problem"]["dimension"]], "target", "reached", "misfit"]
    if any(sensor["lower"] is not None or sensor["upper"] is not None for sensor in sensors):
        columns += ["lower", "upper", "active", "multiplier"]
    rows = [
        [_cell(sensor[key] or f"point {number}" if key == "name" else sensor[key], key) for key in columns]
        for number, sensor in enumerate(sensors[:_MOST_SENSORS_SHOWN], 1)
    ]
    widths = [max(map(len, column)) for column in zip(columns, *rows, strict=True)]
    for name, *others in (columns, *rows):
        say("  ".join([name.ljust(widths[0]), *map(str.rjust, others, widths[1:])]))
    if len(sensors) > len(rows):
        say(f"... and {len(sensors) - len(rows):,} more in {SENSORS}")
    say("")
    if rates := [f"{key} {summary['rates'][key]:.2f}" for key in ("estimator", "error") if key in summary["rates"]]:
        say(f"Observed slopes against Ndof: {', '.join(rates)} (optimal: -1/{summary['problem']['dimension']})")
    if summary["optimality_residual"] > summary["settings"]["optimality_tolerance"]:
        say(
            f"The optimality residual stays at {summary['optimality_residual']:.1e}, because it divides rounding "
            "errors by a very small regularization."
        )
    say(STOP_REASONS[summary["stop_reason"]])
    files = [path.name for path in present(folder, RUN_FILES) if path.suffix not in (".png", ".vtu")]
    say(f"Results in {folder}: {', '.join(files)}{', figures' * bool(present(folder, ['convergence.png']))}")


def show_trial(trial: Trial, is_first: bool) -> None:
    if is_first:
        say("level       Ndof  method  iterations  PDE solves  seconds            cost  residual  distance")
    verdict = "" if trial.converged else "  NOT CONVERGED"
    say(
        f"{trial.level:5} {trial.ndof:10,}  {trial.method:6} {trial.iterations:11} {trial.pde_solves:11}"
        f" {trial.seconds:8.3f} {trial.cost:15.9g}"
        f" {trial.optimality_residual:9.1e} {trial.control_distance:9.1e}{verdict}"
    )


def _cell(value: str | float | None, column: str) -> str:
    if isinstance(value, str):
        # A control character in a name must not steer the terminal.
        return "".join(character if character.isprintable() else " " for character in value[:40])
    return "-" if value is None else f"{value:.{10 if column in ('x', 'y', 'z') else 6}g}"
