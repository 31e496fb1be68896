"""The command line. Nothing heavy is imported here, so that --help is quick and always works."""

import argparse
import os
import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..model.settings import CONTROL_SPACES, MARKINGS, METHODS
from ..units.amounts import Amount, stated

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
_PETSC_KEY = re.compile(r"-(?!inf\b)[A-Za-z]")


def is_first_process() -> bool:
    """Whether this is rank 0, told without starting MPI."""
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if is_first_process():
            self.exit(2, f"error: {message}. See {self.prog} --help.\n")
        wait_for_first_process()
        self.exit(2)

    def print_help(self, file: Any = None) -> None:
        if is_first_process():
            super().print_help(file)


def wait_for_first_process() -> None:
    """mpiexec ends all ranks when one fails, which could cut off rank 0's message."""
    time.sleep(2)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="pointwise-ocp",
        description="Find the bounded heat source whose temperature best meets targets at points, on adaptive meshes.",
        epilog="Exit status: 0 done, 1 a solver or check failed, 2 bad input. Every command works under mpiexec.",
    )
    parser.add_argument("--version", action="version", version=f"pointwise-ocp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    for name, metavar, meaning, purpose in (
        ("example", "N", "1 to 7", "solve one of the paper's seven examples"),
        ("solve", "FILE", "a TOML problem file", "solve a problem file"),
        ("sweep", "FILE", "a problem file, or an example", "solve for a range of regularizations, to choose one"),
        ("compare", "N|FILE", "an example or a problem file", "run PDAS beside TAO's solvers, on the same meshes"),
        ("verify", "N|FILE", "an example or a problem file", "check the adjoint against pyadjoint"),
    ):
        subparser = command(name, purpose)
        subparser.add_argument("case", metavar=metavar, help=meaning)
        if name == "sweep":
            _add_sweep_options(subparser)
        _add_options(subparser, is_saving=name in ("example", "solve"))
    _add_inspect_options(command("inspect", "list the size, regions and sides of a mesh or a problem; solve nothing"))
    init = command("init", "write a commented, working problem to start from")
    init.add_argument("folder", metavar="DIR", type=Path, nargs="?", default=Path(), help="default: here")
    init.add_argument("--overwrite", action="store_true", help="replace problem.toml and sensors.csv")
    report = command("report", "draw the figures and the report of a saved run again")
    report.add_argument("folder", metavar="DIR", type=Path)
    arguments, unknown = parser.parse_known_args(_with_petsc_joined(sys.argv[1:] if argv is None else argv))
    if unknown:
        is_petsc = getattr(arguments, "petsc", None) or any(_PETSC_KEY.match(word) and "_" in word for word in unknown)
        advice = '. PETSc\'s options go in quotes, as in --petsc "-pc_type gamg"' if is_petsc else ""
        parser.error(f"unrecognized arguments: {' '.join(unknown)}{advice}")
    return arguments


def _add_options(parser: argparse.ArgumentParser, is_saving: bool) -> None:
    add = parser.add_argument_group("settings, which override the file").add_argument
    meaning = 'stop when every error bar is at most this, in the unit of the state; with [units], also such as "1 °F"'
    add("--accuracy", type=_amount, metavar="A", help=meaning)
    add("--degree", type=float, metavar="K", help="of the elements (default: chosen for you with --accuracy, else 1)")
    add("--max-dofs", type=float, metavar="N", help="stop at this many unknowns, such as 1e5")
    add("--max-levels", type=float, metavar="N", help="stop after this many refinements; 0 keeps the mesh as it is")
    add("--tolerance", type=_amount, metavar="E", help="stop when the estimator is this small")
    add("--marking", choices=MARKINGS, help="default: maximum for the examples, else predictive")
    add("--theta", type=float, help="the share for maximum and bulk marking (default 0.5)")
    add("--alpha", type=float, help="the exponent of the adjoint's weight (default 1.5 in 2D, 1.99 in 3D)")
    add("--method", choices=METHODS, help="the optimiser (default pdas)")
    add("--control-space", choices=CONTROL_SPACES, help="default: variational with --accuracy, else constant")
    meaning = 'a parameter\'s value or guess, such as k=170 or "k=170 W/(m K)"; repeatable'
    add("--set", type=_setting, action="append", metavar="NAME=VALUE", help=meaning)
    meaning = 'a PETSc or TAO option, or several as "-ksp_type cg -pc_type gamg"; repeatable'
    add("--petsc", type=_petsc_options, action="extend", metavar="KEY=VALUE", help=meaning)
    add = parser.add_argument_group("results").add_argument
    add("--out", type=Path, metavar="DIR", help="where they go (default: results/NAME)")
    add("--no-plots", action="store_true", help="no figures and no report")
    add("--no-fields", action="store_true", help="no VTK files and no checkpoint")
    add("--overwrite", action="store_true", help="replace the results in the folder")
    if is_saving:
        add("--resume", action="store_true", help="go on from the last finished level in the folder")


def _add_sweep_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("regularizations (default: a range that goes from no effect to the closest fit)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="evenly spaced in the logarithm")
    add("--values", type=_amount, nargs="+", metavar="L", help="exactly these")
    group.add_argument("--count", type=float, metavar="N", help="how many the range has (default 12)")


def _add_inspect_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a mesh, a CAD model, or a TOML problem file")
    add = parser.add_argument
    add("--out", type=Path, metavar="PAGE", help="write a page that shows it: NAME.html, or a folder for inspect.html")
    add("--overwrite", action="store_true", help="replace a file there that inspect did not write")
    add = parser.add_argument_group("for a mesh or a CAD model, as the keys of a problem file's [mesh]").add_argument
    add("--scale", type=float, metavar="S", help="multiplies the file's lengths, such as 1e-3 from mm to m")
    add("--max-size", type=_amount, metavar="H", help="the largest cell to make of a CAD model")
    add("--name", metavar="MESH", help="which of the meshes in a MED or XDMF file")
    add("--tags", metavar="NAME", help="the cell array that holds the regions")


def _amount(text: str) -> float:
    try:
        return found if isinstance(found := stated(text), Amount) else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no number") from None


def _setting(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} sets no parameter; write such as k=170")
    return name, value


def _with_petsc_joined(words: Sequence[str]) -> list[str]:
    """argparse would take the -pc_type after --petsc for an option of ours."""
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--petsc"] and _PETSC_KEY.match(word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _petsc_options(text: str) -> list[tuple[str, str | None]]:
    """Each key is followed by = or a space and its value, if it has one. After the first, keys begin with a dash."""
    options = []
    for option in re.split(rf"\s+(?={_PETSC_KEY.pattern})", text.strip()):
        if not (match := re.fullmatch(r"-*([A-Za-z][^\s=]*)\s*=?\s*(.*)", option)):
            raise argparse.ArgumentTypeError(f'{text!r} is no PETSc option; write pc_type=gamg or "-pc_type gamg"')
        options.append((match[1], match[2] or None))
    return options
