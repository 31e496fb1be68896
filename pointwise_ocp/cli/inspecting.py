"""The `inspect` command, on one rank."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from ..errors import InputError
from ..input.meshes.sketching import sketching
from ..input.problem_file import read_domain, read_problem
from ..parallel import on_root
from ..report.table import printable
from ..store.folder import atomically
from ..studies.inspection import PAGE_ENDING, Inspection
from .terminal import say

_PAGE = "inspect.html"
_MOST_POINTS_SHOWN = 100


def inspect(arguments: Namespace) -> int:
    on_root(MPI.COMM_WORLD, lambda: _inspect_file(arguments))
    return 0


def _inspect_file(arguments: Namespace) -> None:
    page = arguments.out and _page_path(arguments.out, arguments.overwrite)
    with sketching():
        inspection, fault = _read(arguments)
    facts = inspection.facts()
    width = max(map(len, facts))
    say(printable(str(arguments.file)))
    say("\n".join(f"  {key:{width}}  {printable(text)}" for key, text in facts.items()))
    for table in inspection.tables(_MOST_POINTS_SHOWN):
        say(f"\n{table}")
    if page:
        text = inspection.page(arguments.file.name)
        try:
            page.parent.mkdir(parents=True, exist_ok=True)
            with atomically(page) as draft:
                draft.write_text(text, encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"{page}: cannot write the page there ({error.strerror}). Choose another place.") from None
        say(f"\nWrote {page}")
    if fault:
        raise fault


def _read(arguments: Namespace) -> tuple[Inspection, InputError | None]:
    """A problem that is not right yet still shows its mesh, since that is what helps to mend it."""
    options = {
        name: value for name in ("scale", "max_size", "tags", "name") if (value := getattr(arguments, name)) is not None
    }
    if arguments.file.suffix.lower() != ".toml":
        from ..input.meshes.mesh_file import read_mesh

        return Inspection(read_mesh(arguments.file, comm=MPI.COMM_SELF, **options)), None
    if options:
        key = min(options)
        raise InputError(f"--{key.replace('_', '-')} is for a mesh or a CAD model. In a problem file, set mesh.{key}.")
    try:
        model = read_problem(arguments.file, comm=MPI.COMM_SELF).problem.model
    except InputError as fault:
        try:
            return Inspection(read_domain(arguments.file, MPI.COMM_SELF)), fault
        except InputError:
            raise fault from None
    return Inspection(model.domain, model), None


def _page_path(out: Path, overwrite: bool) -> Path:
    path = out if out.suffix.lower() in (".html", ".htm") and not out.is_dir() else out / _PAGE
    if path.is_file() and not overwrite:
        with path.open("rb") as file:
            if f"{PAGE_ENDING}</title>".encode() not in file.read(4096):
                raise InputError(
                    f"{path} exists, and inspect did not write it. Add --overwrite, or choose another name."
                )
    return path
