"""What the command prints. Only rank 0 does."""

import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .. import progress
from ..discrete.balance import carried_through, made_inside
from ..estimation.estimator import Row
from ..report.numerals import bar_of, with_bar
from ..store.folder import ACTUATORS, RUN_FILES, SENSORS, TARGETS, present
from ..store.summary import Summary, control_kind, stop_message
from ..studies.comparison import Trial

_MOST_ROWS_SHOWN, _MOST_PARTS_SHOWN = 30, 8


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


class LevelTable:
    def __init__(self) -> None:
        self._shown = 0

    def show(self, history: Sequence[Row]) -> None:
        """The rows that are new, which after a resume include the saved ones."""
        has_bars = "error_bar" in history[0]
        titles = {"error_bar": "error bar"} if has_bars else {"estimator": "estimator"}
        titles |= {key: key[:11] for key in ("error", "misfit") if key in history[0]}
        if not self._shown:
            heads = "".join(f" {title:>11}" for title in titles.values())
            say(f"{'level':>5} {'Ndof':>10}{heads} {'cost':>14}{'   its bar' * has_bars} {'seconds':>8}")
        for row in history[self._shown :]:
            errors = "".join(f" {row[key]:11.3e}" for key in titles)
            bar = f" {row['cost_error_bar']:9.1e}" if has_bars else ""
            note = "  not yet trusted" if row.get("untrusted") else ""
            say(f"{row['level']:5} {row['ndof']:10,}{errors} {row['cost']:14.7g}{bar} {row['seconds']:8.1f}{note}")
        self._shown = len(history)


def show_results(summary: Summary, folder: Path) -> None:
    has_bars, dimension = "error_bars" in summary, summary["problem"]["dimension"]
    if control_kind(summary).is_free or summary["cost"]:
        cost = with_bar(summary["cost"], summary["cost_error_bar"]) if has_bars else f"{summary['cost']:.8g}"
        say(f"\nCost: {cost}")
    if "misfit" in summary:
        say(f"The regularization {summary['regularization']:.6g} gives the misfit {summary['misfit']:.6g}.")
    _show_table(summary["sensors"], "point", [*"xyz"[:dimension], "target", "reached", "misfit"], SENSORS)
    _show_table(summary.get("targets", []), "target", ["kind", "where", "target", "reached"], TARGETS)
    _show_table(summary.get("actuators", []), "actuator", ["where", "amplitude", "power"], ACTUATORS)
    say("")
    _show_heat(summary)
    rates = [f"{key} {summary['rates'][key]:.2f}" for key in ("estimator", "error") if key in summary["rates"]]
    if rates and not has_bars:
        say(f"Observed slopes against Ndof: {', '.join(rates)} (optimal: -1/{dimension})")
    if summary["optimality_residual"] > summary["settings"]["optimality_tolerance"]:
        say(
            f"The optimality residual stays at {summary['optimality_residual']:.1e}, because it divides rounding "
            "errors by a very small regularization."
        )
    say(stop_message(summary) + (f" The elements are of degree {summary['degree']}." if has_bars else ""))
    files = [path.name for path in present(folder, RUN_FILES) if path.suffix not in (".png", ".vtu")]
    say(f"Results in {folder}: {', '.join(files)}{', figures' * bool(present(folder, ['convergence.png']))}")


def _show_table(entries: Sequence[dict[str, Any]], noun: str, columns: list[str], file: str) -> None:
    if not entries:
        return
    if any(entry["lower"] is not None or entry["upper"] is not None for entry in entries):
        columns = [*columns, "lower", "upper", "active", "multiplier"]
    columns = [key for key in columns if key == "active" or any(entry[key] is not None for entry in entries)]

    def text(entry: dict[str, Any], key: str) -> str:
        has_bar = key in ("reached", "amplitude") and "error_bar" in entry
        return with_bar(entry[key], bar_of(entry)) if has_bar else _cell(entry[key], key)

    rows = [
        [_cell(entry["name"] or f"{noun} {number}", "name"), *(text(entry, key) for key in columns)]
        for number, entry in enumerate(entries[:_MOST_ROWS_SHOWN], 1)
    ]
    widths = [max(map(len, column)) for column in zip(["name", *columns], *rows, strict=True)]
    say("")
    for name, *others in (["name", *columns], *rows):
        say("  ".join([name.ljust(widths[0]), *map(str.rjust, others, widths[1:])]))
    if len(entries) > len(rows):
        say(f"... and {len(entries) - len(rows):,} more in {file}")


def _show_heat(summary: Summary) -> None:
    def listed(parts: dict[str, float]) -> str:
        shown = [f"{_cell(name, 'name')} {value:.6g}" for name, value in list(parts.items())[:_MOST_PARTS_SHOWN]]
        return ", ".join(shown) + f", and {len(parts) - len(shown)} more" * (len(parts) > len(shown))

    if powers := summary.get("powers"):
        by_region = len(powers) > 1 and not summary.get("actuators")
        parts = f" ({listed({row['name']: row['power'] for row in powers})})" if by_region else ""
        say(f"Total power: {summary['total_power']:.6g}{parts}")
    if budget := summary.get("budget"):
        say(f"Budget: {budget['used']:.6g} of {budget['limit']:.6g}{', which limits the result' * budget['active']}")
    if balance := summary.get("heat_balance"):
        inside = made_inside(balance)
        sides = listed({name: flow for name, flow in balance["sides"].items() if flow})
        terms = [listed(inside)] * bool(inside) + [f"through the sides: {sides}"] * bool(sides)
        say(f"Heat that enters: {'; '.join([*terms, 'sum'])} {balance['imbalance']:.0e}")
        if carried := carried_through(balance):
            say(f"Heat that the flow carries in, counted from a state of 0: {listed(carried)}")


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
