"""What each command does. Each returns the exit status."""

import shlex
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..input.files import blaming
from ..input.problem_file import read_problem
from ..model.parameters import overridden
from ..model.problem import Case
from ..model.settings import Settings
from ..parallel import on_root
from ..runs.run import run
from ..runs.saved import load
from ..store import folder as names
from ..store.summary import captions_of
from ..store.tables import write_table
from ..value_checks import positive, whole_number
from . import display
from .terminal import complain, say

COMM = MPI.COMM_WORLD
_SETTINGS = ("accuracy", "degree", "max_dofs", "max_levels", "tolerance", "marking", "theta", "alpha", "method")
# Four methods solve each level, so a comparison stops earlier unless it is told otherwise.
_COMPARISON_MAX_DOFS = 20_000
_SWEEP_COUNT, _MOST_SWEPT = 12, 1000


def solve(arguments: Namespace) -> int:
    with _case(arguments) as (case, name):
        folder = arguments.out or Path("results", name)
        table = display.LevelTable(case.problem.model)
        with _advising_on_interruption(folder):
            run(
                *case,
                out=folder,
                title=f"Example {arguments.case}" if _is_example(arguments) else Path(arguments.case).name,
                plots=not arguments.no_plots,
                fields=not arguments.no_fields,
                resume=arguments.resume,
                overwrite=arguments.overwrite,
                on_level=lambda result: table.show(result.history),
            )
    display.show_results(load(folder).summary, folder)
    return 0


example = solve


def sweep(arguments: Namespace) -> int:
    from ..report.tables import sweep_table, unit_columns
    from ..studies import sweeping

    regularizations, count = _regularizations(arguments)
    with _case(arguments) as (case, name):
        folder = arguments.out or Path("results", f"{name}-sweep")
        with _study_folder(folder, names.SWEEP_FILES, arguments) as (table_path, figure_path):
            rows = [asdict(point) for point in sweeping.sweep(*case, regularizations=regularizations, count=count)]
            captions = captions_of(case.problem.model)
            say(str(sweep_table(rows, captions)))
            on_root(COMM, lambda: write_table(table_path, [row | unit_columns(row, captions) for row in rows]))
            _draw("sweep_figure", figure_path, arguments, rows, captions)
    return 0


def inspect(arguments: Namespace) -> int:
    from . import inspecting

    return inspecting.inspect(arguments)


def compare(arguments: Namespace) -> int:
    from ..report.tables import unit_columns
    from ..studies import comparison

    with _case(arguments) as ((problem, settings), name):
        folder = arguments.out or Path("results", f"{name}-comparison")
        if (settings.max_dofs, settings.max_levels, settings.tolerance) == (None, None, None):
            settings = replace(settings, max_dofs=_COMPARISON_MAX_DOFS)
        rows: list[dict[str, Any]] = []
        with _study_folder(folder, names.COMPARISON_FILES, arguments) as (table_path, figure_path):
            for trial in comparison.compare(problem, settings):
                display.show_trial(trial, not rows, captions := captions_of(problem.model))
                rows.append(asdict(trial) | unit_columns(asdict(trial), captions))
                on_root(COMM, lambda: write_table(table_path, rows))
            _draw("trials_figure", figure_path, arguments, rows)
    if failed := sorted({row["method"] for row in rows if not row["converged"]}):
        complain(f"{', '.join(failed)} did not converge on every level; see the rows marked so.")
    return int(bool(failed))


def verify(arguments: Namespace) -> int:
    from ..studies import verification

    with _case(arguments) as (case, _):
        checks = verification.verify(*case, **_overrides(arguments))
    for check in checks:
        verdict = "passed" if check.passed else "FAILED"
        say(f"{verdict}  {check.deviation:8.1e} (limit {check.limit:.0e})  {check.name}")
    if failed := [check for check in checks if not check.passed]:
        complain(f"{len(failed)} of {len(checks)} checks failed: the solver and its independent model do not match.")
    return int(bool(failed))


def report(arguments: Namespace) -> int:
    load(arguments.folder).report()
    say(f"Wrote {arguments.folder / names.REPORT}")
    return 0


@contextmanager
def _advising_on_interruption(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interruption:
        if names.present(folder, [names.CHECKPOINT]):
            interruption.add_note("The finished levels are saved; go on with --resume.")
        if names.present(folder, [names.CHECKPOINT, names.SUMMARY]):
            interruption.add_note(f"For a report of the last one: pointwise-ocp report {shlex.quote(str(folder))}")
        raise


@contextmanager
def _study_folder(folder: Path, files: Sequence[str], arguments: Namespace) -> Iterator[list[Path]]:
    with names.claimed(folder, COMM):
        if not arguments.overwrite:
            on_root(COMM, lambda: names.require_free(folder, files, "Add --overwrite"))
        yield [folder / file for file in files]
    say(f"\nResults in {folder}: {', '.join(path.name for path in names.present(folder, files))}")


def _draw(figure: str, path: Path, arguments: Namespace, *content: Any) -> None:
    """`figure` names a function of report.curves, which is slow to import."""

    def draw() -> None:
        from ..report import canvas, curves

        canvas.save_figure(getattr(curves, figure)(*content), path)

    on_root(COMM, lambda: path.unlink(missing_ok=True) if arguments.no_plots else draw())


def _regularizations(arguments: Namespace) -> tuple[list[float] | None, int]:
    if arguments.values and arguments.count is not None:
        raise InputError("--count does not go with --values, which are all solved for. Use --range, or drop it.")
    count = _SWEEP_COUNT if arguments.count is None else whole_number("--count", arguments.count, 2, _MOST_SWEPT)
    if not arguments.range:
        return arguments.values, count
    low, high = sorted(positive("each end of --range", end) for end in arguments.range)
    if low == high:
        raise InputError("the ends of --range are equal. For one regularization, use solve.")
    return [float(f"{value:.12g}") for value in np.geomspace(high, low, count)], count


def _is_example(arguments: Namespace) -> bool:
    return arguments.command == "example" or (arguments.command != "solve" and arguments.case.isdecimal())


def _overrides(arguments: Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in _SETTINGS} | {
        "petsc": arguments.petsc and dict(arguments.petsc)
    }
    return {name: value for name, value in given.items() if value is not None}


@contextmanager
def _case(arguments: Namespace) -> Iterator[tuple[Case, str]]:
    """The case with the options applied, and a name for its folder."""
    options = _overrides(arguments)
    Settings(**options)  # a bad option is not the file's fault
    if _is_example(arguments):
        if not arguments.case.isdecimal():
            raise InputError(
                f"the example must be a number from 1 to 7, not {arguments.case!r}. For a file, use solve."
            )
        overridden({}, dict(arguments.set or ()))
        from ..studies import examples

        problem, settings = examples.example(int(arguments.case))
        if arguments.control_space:
            problem = replace(problem, control_space=arguments.control_space)
        if arguments.accuracy is not None:
            settings = replace(settings, marking="predictive")  # the paper's marking takes many times the levels
        yield Case(problem, replace(settings, **options)), f"example-{arguments.case}"
        return
    path = Path(arguments.case)
    # A file to be swept need not name a regularization yet.
    stand_in = 1.0 if arguments.command == "sweep" else None
    case = read_problem(
        path,
        control_space=arguments.control_space,
        regularization=stand_in,
        parameters=dict(arguments.set or ()),
        **options,
    )
    with blaming(path):
        yield case, path.stem
