"""The TOML problem file."""

import tomllib
from collections.abc import Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, Unpack

from mpi4py import MPI

from ..errors import InputError, suggestion, warn
from ..mesh.domain import Domain
from ..mesh.shapes import shape
from ..model.actuators import Actuator
from ..model.observations import Observations
from ..model.problem import Case, Problem
from ..model.reading_kinds import TARGET_KINDS
from ..model.settings import Options, Settings
from ..model.statement import Condition, Dirichlet, Neumann, Robin
from ..model.targets import Target
from ..model.terms import EQUATION_DATA
from ..parallel import Comm
from .actuator_table import read_actuators
from .files import MEGABYTE, blaming, decode, require_file
from .formula import Formula
from .sensor_table import read_observations

MAX_PROBLEM_BYTES = 10 * MEGABYTE
_SOLVER_KEYS = ("method", "optimality_tolerance", "max_iterations", "linear_solver", "petsc")
_MESH_SOURCES = {"file": ("max_size", "scale", "tags"), "shape": ("divisions",), "polygon": ("holes", "max_size")}
_READING_KEYS = ("sheet", "decimal", "encoding")
_OBSERVATION_SOURCES = {
    "file": _READING_KEYS,
    "points": ("targets", "weights", "lower", "upper", "names"),
}
_CONDITIONS: dict[str, tuple[str, ...]] = {"dirichlet": (), "neumann": (), "robin": ()}
KEYS = {
    "mesh": ("file", "shape", "divisions", "polygon", "holes", "max_size", "scale", "tags"),
    "equation": tuple(EQUATION_DATA),
    "boundary": ("on", *_CONDITIONS),
    "control": ("regularization", "lower", "upper", "region", "space", "budget"),
    "actuator": ("name", "region", "side", "point", "profile", "lower", "upper", "price"),
    "actuators": ("file", *_READING_KEYS),
    "target": ("name", "kind", "region", "side", "value", "weight", "lower", "upper"),
    "observations": tuple(key for source, keys in _OBSERVATION_SOURCES.items() for key in (source, *keys)),
    "adapt": tuple(field.name for field in fields(Settings) if field.name not in _SOLVER_KEYS),
    "solver": _SOLVER_KEYS,
}
_REPEATED = ("boundary", "actuator", "target")
Table = dict[str, Any]


def read_problem(
    path: str | Path,
    *,
    control_space: str | None = None,
    regularization: float | Mapping[str, float] | None = None,
    comm: Comm = MPI.COMM_WORLD,
    **options: Unpack[Options],
) -> Case:
    """The file's problem and settings. `control_space`, `regularization` and `options` override the file."""
    path = Path(path)
    require_file(path, MAX_PROBLEM_BYTES)
    with blaming(path):
        document = _checked("", _parse(path), KEYS)
        tables = {name: _checked(name, document.get(name, {}), KEYS[name]) for name in KEYS if name not in _REPEATED}
        chosen: Table = {**tables["adapt"], **tables["solver"]}
        if isinstance(chosen.get("petsc"), dict):
            options["petsc"] = {**chosen["petsc"], **options.get("petsc", {})}
        settings = Settings().overridden({**chosen, **options})
        arguments = {name: _regional(f"equation.{name}", value) for name, value in tables["equation"].items()}
        arguments["boundary"] = [_condition(*keyed) for keyed in _repeated(document, "boundary")]
        listed = {"actuator": [_actuator(*keyed) for keyed in _repeated(document, "actuator")]}
        targets = [_target(*keyed) for keyed in _repeated(document, "target")]
        has_actuators = bool(listed["actuator"]) or "actuators" in document
        arguments |= _control(document, has_actuators, {"space": control_space, "regularization": regularization})

        domain = _domain(tables["mesh"], path.parent, comm)
        settings.completed(domain.dimension, domain.extent)
        if "actuators" in document:
            listed["actuators"] = _actuator_file(tables["actuators"], path.parent, domain.dimension)
        actuators = [actuator for name in document for actuator in listed.get(name, ())]
        if "observations" in document:
            is_only_aim = not targets and (has_actuators or "control" in document)
            arguments["observations"] = _observations(
                tables["observations"], path.parent, domain.dimension, is_only_aim
            )
        arguments |= {key: given for key, given in (("actuators", actuators), ("targets", targets)) if given}
        problem = Problem(domain, **arguments)
    return Case(problem, settings)


def read_domain(path: Path, comm: Comm) -> Domain:
    """Only the file's mesh, whatever is wrong with the rest."""
    require_file(path, MAX_PROBLEM_BYTES)
    with blaming(path):
        return _domain(_checked("mesh", _parse(path).get("mesh", {}), KEYS["mesh"]), path.parent, comm)


def _parse(path: Path) -> Table:
    text = decode(path.read_bytes(), path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        mend = "Check for a missing quote or bracket; formulas and names need quotes, and decimals a point."
        if "\u00a0" in text:
            mend += " The file has no-break spaces, as text from a web page does: type plain ones."
        if "\\" in text:
            mend += " Write paths with /."
        raise InputError(f"this is not valid TOML: {str(error)[:200]}. {mend}") from None


def _checked(name: str, table: Any, keys: Collection[str]) -> Table:
    if not isinstance(table, dict):
        mend = " For actuators listed here, write [[actuator]]." if name == "actuators" else ""
        raise InputError(f"{name} must be a table with the keys {', '.join(keys)}.{mend}")
    for key in table:
        if key not in keys:
            homes = [home for home, allowed in KEYS.items() if key in allowed]
            mend = f"It belongs under {_heading(homes[0])}." if len(homes) == 1 else suggestion(key, keys)
            if key.removesuffix("s") in keys:
                mend = suggestion(key, keys)
            if name == "actuators" and key in KEYS["actuator"]:
                mend = "It belongs under [[actuator]], or in a column of the file."
            raise InputError(f"unknown key {f'{name}.{key}'.lstrip('.')!r}. {mend}")
    return table


def _heading(name: str) -> str:
    return f"[[{name}]]" if name in _REPEATED else f"[{name}]"


def _repeated(document: Table, name: str) -> list[tuple[str, Table]]:
    """Each [[name]] table with its key. A lone [name] counts as one."""
    given = document.get(name, [])
    keyed = [
        (f"{name}[{count}]", table) for count, table in enumerate(given if isinstance(given, list) else [given], 1)
    ]
    return [(key, _checked(key, table, KEYS[name])) for key, table in keyed]


def _choice(name: str, table: Table, sources: dict[str, tuple[str, ...]]) -> str:
    """Which one of the alternative keys the table has; the others' companions must be absent too."""
    given = [source for source in sources if source in table]
    if len(given) != 1:
        raise InputError(f"{name} needs exactly one of {', '.join(sources)}; it has {' and '.join(given) or 'none'}.")
    if stray := table.keys() - {"on", given[0], *sources[given[0]]}:
        raise InputError(f"{name}.{min(stray)} does not go with {name}.{given[0]}. Remove it.")
    return given[0]


def _formula(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_formula(key, entry) if isinstance(entry, str) else entry for entry in value]
    with blaming(key):
        return Formula(value) if isinstance(value, str) else value


def _constants(key: str, table: Table, names: Collection[str]) -> Table:
    """The table with these keys' formulas, such as "1200/4", worked out."""
    values = {}
    for name in names:
        if isinstance(table.get(name), str):
            with blaming(f"{key}.{name}"):
                values[name] = Formula(table[name]).constant()
    return table | values


def _regional(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {region: _formula(f"{key}.{region}", piece) for region, piece in value.items()}
    return _formula(key, value)


def _condition(key: str, table: Table) -> Condition:
    kind = _choice(key, table, _CONDITIONS)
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


def _control(document: Table, has_actuators: bool, overrides: Table) -> Table:
    """Only the arguments of `Problem` that are named, since the others' defaults depend on the kind of control."""
    table = document.get("control", {}) | {key: value for key, value in overrides.items() if value is not None}
    table = _constants("control", table, ("budget",))
    arguments = {f"control_{key}": table[key] for key in ("region", "space") if key in table}
    arguments |= {key: table[key] for key in ("regularization", "budget") if key in table}
    arguments["bounds"] = tuple(_regional(f"control.{key}", table.get(key)) for key in ("lower", "upper"))
    if not has_actuators and "control" not in document:
        if "regularization" in table:
            raise InputError("a plain simulation has no regularization to vary. Add [control] or [[actuator]].")
        arguments["control_region"] = None
    elif not has_actuators and "regularization" not in table:
        raise InputError("control.regularization is missing. Add it under [control], such as regularization = 1e-3.")
    return arguments


def _actuator(key: str, table: Table) -> Actuator:
    table = _constants(key, table, ("lower", "upper", "price"))
    return Actuator(**table | {"profile": _formula(f"{key}.profile", table.get("profile"))}, origin=key)


def _actuator_file(table: Table, folder: Path, dimension: int) -> list[Actuator]:
    if "file" not in table:
        raise InputError('actuators.file is missing. Name the table, such as file = "wells.csv".')
    return read_actuators(_path("actuators.file", table["file"], folder), dimension, **_reading(table))


def _target(key: str, table: Table) -> Target:
    if "kind" not in table:
        raise InputError(f"{key}.kind is missing. Choose from: {', '.join(TARGET_KINDS)}.")
    if (reading := TARGET_KINDS.get(str(table["kind"]))) and not reading.is_site:
        table = table | {"value": _formula(f"{key}.value", table.get("value"))}
    return Target(**_constants(key, table, ("value", "weight", "lower", "upper")), origin=key)


def _reading(table: Table) -> dict[str, str]:
    return {key: str(table[key]) for key in _READING_KEYS if key in table}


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

        if not isinstance(table.get("tags", ""), str | list):
            raise InputError('mesh.tags must be the name of a cell array, such as tags = "Material".')
        reading = {key: table[key] for key in ("scale", "tags") if key in table}
        return read_mesh(_path("mesh.file", table["file"], folder), table.get("max_size"), comm, **reading)
    from .meshes.polygon import polygon

    return polygon(table["polygon"], table.get("holes", ()), table.get("max_size"), comm)


def _observations(table: Table, folder: Path, dimension: int, require_targets: bool) -> Observations:
    if _choice("observations", table, _OBSERVATION_SOURCES) == "file":
        path = _path("observations.file", table["file"], folder)
        return read_observations(path, dimension, **_reading(table), require_targets=require_targets)
    # TOML has no null, so "" stands for no entry.
    columns: Table = {
        key: [None if entry == "" and key != "names" else entry for entry in value]
        if isinstance(value, list)
        else value
        for key, value in table.items()
    }
    return Observations(**columns)
