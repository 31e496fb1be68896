"""What each command does. Each returns the exit status."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..errors import InputError
from ..input.files import blaming
from ..input.problem_file import read_problem
from ..model.problem import Case
from ..model.settings import Settings
from ..parallel import on_root
from ..runs.run import run
from ..runs.saved import load
from ..store import folder as names
from ..store.tables import write_csv
from ..studies import comparison, examples
from . import display

COMM = MPI.COMM_WORLD
_SETTINGS = ("accuracy", "degree", "max_dofs", "max_levels", "tolerance", "marking", "theta", "alpha", "method")
# Four methods solve each level, so a comparison stops earlier unless it is told otherwise.
_COMPARISON_MAX_DOFS = 20_000


def solve(arguments: Namespace) -> int:
    with _case(arguments) as (case, name):
        folder = arguments.out or Path("results", name)
        table = display.LevelTable()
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


def compare(arguments: Namespace) -> int:
    with _case(arguments) as ((problem, settings), name):
        folder = arguments.out or Path("results", f"{name}-comparison")
        table_path, figure_path = (folder / file for file in names.COMPARISON_FILES)
        if (settings.max_dofs, settings.max_levels, settings.tolerance) == (None, None, None):
            settings = replace(settings, max_dofs=_COMPARISON_MAX_DOFS)
        rows: list[dict[str, Any]] = []
        with names.claimed(folder, COMM):
            if not arguments.overwrite:
                on_root(COMM, lambda: names.require_free(folder, names.COMPARISON_FILES, "Add --overwrite"))
            for trial in comparison.compare(problem, settings):
                display.show_trial(trial, is_first=not rows)
                rows.append(asdict(trial))
                on_root(COMM, lambda: write_csv(table_path, rows))
            on_root(
                COMM, lambda: figure_path.unlink(missing_ok=True) if arguments.no_plots else _draw(rows, figure_path)
            )
    display.say(
        f"\nResults in {folder}: {', '.join(path.name for path in names.present(folder, names.COMPARISON_FILES))}"
    )
    if failed := sorted({row["method"] for row in rows if not row["converged"]}):
        display.complain(f"{', '.join(failed)} did not converge on every level; see the rows marked so.")
    return int(bool(failed))


def verify(arguments: Namespace) -> int:
    from ..studies import verification

    with _case(arguments) as (case, _):
        checks = verification.verify(*case, **_overrides(arguments))
    for check in checks:
        verdict = "passed" if check.passed else "FAILED"
        display.say(f"{verdict}  {check.deviation:8.1e} (limit {check.limit:.0e})  {check.name}")
    if failed := [check for check in checks if not check.passed]:
        display.complain(f"{len(failed)} of {len(checks)} checks failed: the derivatives do not match.")
    return int(bool(failed))


def report(arguments: Namespace) -> int:
    load(arguments.folder).report()
    display.say(f"Wrote {arguments.folder / names.REPORT}")
    return 0


def _draw(rows: list[dict[str, Any]], path: Path) -> None:
    from ..report.curves import draw_trials, new_figure
    from ..report.page import save_figure

    figure, axes = new_figure(3)
    draw_trials(axes, rows)
    save_figure(figure, path)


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
        problem, settings = examples.example(int(arguments.case))
        if arguments.control_space:
            problem = replace(problem, control_space=arguments.control_space)
        yield Case(problem, replace(settings, **options)), f"example-{arguments.case}"
        return
    path = Path(arguments.case)
    case = read_problem(path, control_space=arguments.control_space, **options)
    with blaming(path):
        yield case, path.stem
