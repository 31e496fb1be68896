"""The TOML problem file."""

import tomllib
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any, Unpack

from mpi4py import MPI

from ..errors import InputError, suggestion, warn
from ..mesh.domain import Domain
from ..mesh.shapes import shape
from ..model.observations import Observations
from ..model.problem import Case, Problem
from ..model.settings import Options, Settings
from ..model.statement import Condition, Dirichlet, Neumann, Robin
from ..parallel import Comm
from .files import MEGABYTE, blaming, decode, require_file
from .formula import Formula
from .sensor_table import read_observations

MAX_PROBLEM_BYTES = 10 * MEGABYTE
_SOLVER_KEYS = ("method", "optimality_tolerance", "max_iterations", "linear_solver", "petsc")
_MESH_SOURCES = {"file": ("max_size",), "shape": ("divisions",), "polygon": ("holes", "max_size")}
_OBSERVATION_SOURCES = {
    "file": ("sheet", "decimal", "encoding"),
    "points": ("targets", "weights", "lower", "upper", "names"),
}
_CONDITIONS: dict[str, tuple[str, ...]] = {"dirichlet": (), "neumann": (), "robin": ()}
KEYS = {
    "mesh": ("file", "shape", "divisions", "polygon", "holes", "max_size"),
    "equation": ("source", "diffusion", "reaction"),
    "boundary": ("on", *_CONDITIONS),
    "control": ("regularization", "lower", "upper", "region", "space"),
    "observations": tuple(key for source, keys in _OBSERVATION_SOURCES.items() for key in (source, *keys)),
    "adapt": tuple(field.name for field in fields(Settings) if field.name not in _SOLVER_KEYS),
    "solver": _SOLVER_KEYS,
}
Table = dict[str, Any]


def read_problem(
    path: str | Path, *, control_space: str | None = None, comm: Comm = MPI.COMM_WORLD, **options: Unpack[Options]
) -> Case:
    """The file's problem and settings. `control_space` and `options` override the file."""
    path = Path(path)
    require_file(path, MAX_PROBLEM_BYTES)
    with blaming(path):
        document = _checked("", _parse(path), KEYS)
        tables = {name: _checked(name, document.get(name, {}), KEYS[name]) for name in KEYS if name != "boundary"}
        chosen: Table = {**tables["adapt"], **tables["solver"]}
        if isinstance(chosen.get("petsc"), dict):
            options["petsc"] = {**chosen["petsc"], **options.get("petsc", {})}
        settings = Settings().overridden({**chosen, **options})
        equation = {name: _regional(f"equation.{name}", value) for name, value in tables["equation"].items()}
        control, sides = tables["control"], document.get("boundary", [])
        sides = sides if isinstance(sides, list) else [sides]
        boundary = [_condition(f"boundary[{number}]", side) for number, side in enumerate(sides, 1)]
        lower, upper = (_formula(f"control.{name}", control.get(name)) for name in ("lower", "upper"))
        if "regularization" not in control:
            raise InputError(
                "control.regularization is missing. Add it under [control], such as regularization = 1e-3."
            )
        domain = _domain(tables["mesh"], path.parent, comm)
        settings.completed(domain.dimension, domain.extent)
        problem = Problem(
            domain,
            _observations(tables["observations"], path.parent, domain.dimension),
            **equation,
            boundary=boundary,
            regularization=control["regularization"],
            bounds=(lower, upper),
            control_region=control.get("region", "all"),
            control_space=control_space or control.get("space", "constant"),
        )
    return Case(problem, settings)


def _parse(path: Path) -> Table:
    text = decode(path.read_bytes(), path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        mend = "Check for a missing quote or bracket; formulas and names need quotes, and decimals a point."
        if "\\" in text:
            mend += " Write paths with /."
        raise InputError(f"this is not valid TOML: {str(error)[:200]}. {mend}") from None


def _checked(name: str, table: Any, keys: Collection[str]) -> Table:
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table with the keys {', '.join(keys)}.")
    for key in table:
        if key not in keys:
            homes = [home for home, allowed in KEYS.items() if key in allowed]
            mend = f"It belongs under [{homes[0]}]." if len(homes) == 1 else suggestion(key, keys)
            raise InputError(f"unknown key {f'{name}.{key}'.lstrip('.')!r}. {mend}")
    return table


def _choice(name: str, table: Table, sources: dict[str, tuple[str, ...]]) -> str:
    """Which one of the alternative keys the table has; the others' companions must be absent too."""
    given = [source for source in sources if source in table]
    if len(given) != 1:
        raise InputError(f"{name} needs exactly one of {', '.join(sources)}; it has {' and '.join(given) or 'none'}.")
    if stray := table.keys() - {"on", given[0], *sources[given[0]]}:
        raise InputError(f"{name}.{min(stray)} does not go with {name}.{given[0]}. Remove it.")
    return given[0]


def _formula(key: str, value: Any) -> Any:
    with blaming(key):
        return Formula(value) if isinstance(value, str) else value


def _regional(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {region: _formula(f"{key}.{region}", piece) for region, piece in value.items()}
    return _formula(key, value)


def _condition(key: str, table: Any) -> Condition:
    kind = _choice(key, _checked(key, table, KEYS["boundary"]), _CONDITIONS)
    if "on" not in table:
        raise InputError(f'{key}.on is missing. Say where the condition holds, such as on = ["left"] or on = "all".')
    if kind != "robin":
        return (Dirichlet if kind == "dirichlet" else Neumann)(table["on"], _formula(f"{key}.{kind}", table[kind]))
    robin = _checked(f"{key}.robin", table["robin"], ("coefficient", "ambient"))
    if "coefficient" not in robin:
        raise InputError(f"{key}.robin.coefficient is missing. Write robin = {{ coefficient = 5, ambient = 20 }}.")
    if "ambient" not in robin:
        warn(f"{key}.robin.ambient is missing, and taken as 0.")
    return Robin(table["on"], **{name: _formula(f"{key}.robin.{name}", value) for name, value in robin.items()})


def _path(key: str, value: Any, folder: Path) -> Path:
    if not isinstance(value, str) or "\0" in value:
        raise InputError(f"{key} must be a file name in quotes.")
    return folder / Path(value.replace("\\", "/")).expanduser()


def _domain(table: Table, folder: Path, comm: Comm) -> Domain:
    source = _choice("mesh", table, _MESH_SOURCES)
    if source == "shape":
        return shape(table["shape"], table.get("divisions", 4), comm)
    # meshio and Netgen are slow to import, so only a problem that needs them does.
    if source == "file":
        from .meshes.mesh_file import read_mesh

        return read_mesh(_path("mesh.file", table["file"], folder), table.get("max_size"), comm)
    from .meshes.cad import polygon

    return polygon(table["polygon"], table.get("holes", ()), table.get("max_size"), comm)


def _observations(table: Table, folder: Path, dimension: int) -> Observations:
    if _choice("observations", table, _OBSERVATION_SOURCES) == "file":
        reading = {key: str(value) for key, value in table.items() if key != "file"}
        return read_observations(_path("observations.file", table["file"], folder), dimension, **reading)
    # TOML has no null, so "" stands for no entry.
    columns: Table = {
        key: [None if entry == "" and key != "names" else entry for entry in value]
        if isinstance(value, list)
        else value
        for key, value in table.items()
    }
    return Observations(**columns)
