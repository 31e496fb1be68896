"""The TOML problem file."""

import math
import re
import tomllib
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from mpi4py import MPI

from ..errors import InputError, InputWarning, warn
from ..mesh.domain import Domain
from ..mesh.shapes import shape
from ..model.actuators import Actuator
from ..model.binding import bound
from ..model.control_choice import NO_DISTRIBUTED_CONTROL
from ..model.fields import number_in_time
from ..model.formula import constant, parsed
from ..model.lengths import domain_in_units
from ..model.observations import Observations
from ..model.parameters import Parameters, overridden
from ..model.problem import Case, Problem
from ..model.reading_kinds import TARGET_KINDS
from ..model.settings import Options, Settings
from ..model.statement import Condition, Contact, Dirichlet, Neumann, Radiation, Robin, Time
from ..model.targets import Target
from ..model.time.aims import require_few_values
from ..model.time.schedules import amplitude_counts
from ..model.time.timeline import Timeline
from ..model.time.transient import NO_CAPACITY
from ..parallel import Comm
from ..units.amounts import Amount, StatedUnit, plain, stated
from ..units.dimensions import LENGTH, STATE
from ..units.system import Units, UnitSystem
from ..value_checks import positive
from .actuator_table import read_actuators
from .files import MEGABYTE, blaming, decode, require_file
from .keys import CONDITIONS, KEYS, MESH_SOURCES, OBSERVATION_SOURCES, RADIATION, READING_KEYS, REPEATED, Table, checked
from .meshes.scaling import stated_unit
from .sensor_table import read_observations
from .series_files import AIMS, SeriesFiles

MAX_PROBLEM_BYTES = 10 * MEGABYTE
# As a share of its width, the least thickness that a plane body is likely to have.
_THINNEST = 2e-4


def read_problem(
    path: str | Path,
    *,
    control_space: str | None = None,
    regularization: float | str | Mapping[str, float] | None = None,
    parameters: Mapping[str, Any] | None = None,
    comm: Comm = MPI.COMM_WORLD,
    **options: Unpack[Options],
) -> Case:
    """The file's problem and settings. The keywords but `comm` override it; `parameters` gives values or guesses."""
    path = Path(path)
    require_file(path, MAX_PROBLEM_BYTES)
    with blaming(path):
        document = checked("", _parse(path), KEYS)
        logs = SeriesFiles(document, lambda key, name: _path(key, name, path.parent))
        tables = {
            name: checked(name, document.get(name, {}), KEYS[name])
            for name in KEYS
            if name not in (*REPEATED, "parameters")
        }
        chosen: Table = {**tables["adapt"], **tables["solver"]}
        if isinstance(chosen.get("petsc"), dict):
            options["petsc"] = {**chosen["petsc"], **options.get("petsc", {})}
        units = UnitSystem(document.get("units"))
        settings = Settings().overridden({**chosen, **options}).in_units(units)
        arguments = {name: _regional(f"equation.{name}", value) for name, value in tables["equation"].items()}
        arguments["parameters"], values = _parameters(document.get("parameters"), parameters or {}, units)
        arguments["boundary"] = _conditions(_repeated(document, "boundary"))
        if in_time := "time" in document:
            arguments["time"] = _time(tables["time"], units)
        arguments["contacts"] = [_contact(*keyed) for keyed in _repeated(document, "contact")]
        listed = {"actuator": [_actuator(*keyed) for keyed in _repeated(document, "actuator")]}
        targets = [_target(*keyed) for keyed in _repeated(document, "target")]
        has_actuators = bool(listed["actuator"]) or "actuators" in document
        arguments |= _control(document, has_actuators, {"space": control_space, "regularization": regularization})
        bound([*listed["actuator"], *targets], values)  # so that an unknown name is told before a model is meshed
        if in_time:
            line = Timeline(bound(arguments["time"], values), units)
            _check_before_meshing(line, document, listed["actuator"], len(targets), units)

        domain = _domain(tables["mesh"], path.parent, comm, units)
        settings.completed(domain.dimension, domain.extent)
        if "actuators" in document:
            listed["actuators"] = _actuator_file(tables["actuators"], path.parent, domain, units, in_time)
        actuators = [actuator for name in document for actuator in listed.get(name, ())]
        if "observations" in document:
            is_only_aim = not (targets or logs.has_readings) and (
                has_actuators or "control" in document or bool(values.fitted)
            )
            rows = _observations(tables["observations"], path.parent, domain, is_only_aim, units, in_time)
            arguments["observations"] = logs.with_readings(rows)
        logs.align()
        arguments |= {key: given for key, given in (("actuators", actuators), ("targets", targets)) if given}
        problem = Problem(
            domain,
            **arguments,
            thickness=tables["mesh"].get("thickness"),
            axisymmetric=tables["mesh"].get("axisymmetric", False),
            units=Units(**units.named) if units else None,
        )
        _warn_of_bare_thickness(tables["mesh"], problem.model.domain.extent, values, units)
    return Case(problem, settings)


def read_domain(path: Path, comm: Comm) -> Domain:
    """Only the file's mesh, whatever is wrong with the rest."""
    require_file(path, MAX_PROBLEM_BYTES)
    with blaming(path):
        document = _parse(path)
        units = UnitSystem(checked("units", document["units"], KEYS["units"]) if "units" in document else None)
        domain = _domain(checked("mesh", document.get("mesh", {}), KEYS["mesh"]), path.parent, comm, units)
        return domain_in_units(domain, units)


def _parse(path: Path) -> Table:
    text = decode(path.read_bytes(), path)
    try:
        try:
            return tomllib.loads(text)
        except ValueError:
            # Text from a web page has no-break spaces, which TOML allows only inside quotes.
            return tomllib.loads(re.sub("[\u00a0\u2007\u2009\u202f]", " ", text))
    except (ValueError, RecursionError) as error:
        mend = "Check for a missing quote or bracket. Formulas, names and units need quotes, and decimals a point."
        if "\\" in text:
            mend += " Write paths with /."
        raise InputError(f"this is not valid TOML: {str(error)[:200]}. {mend}") from None


def _parameters(given: Any, overrides: Mapping[str, Any], units: UnitSystem) -> tuple[Any, Parameters]:
    """As `Problem` takes them, and their values for the checks that come before it."""
    if overrides and isinstance(given, dict | None):
        given = overridden(given or {}, overrides)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return given, Parameters.of(given, units)


def _repeated(document: Table, name: str) -> list[tuple[str, Table]]:
    """Each [[name]] table with its key. A lone [name] counts as one."""
    given = document.get(name, [])
    keyed = [
        (f"{name}[{count}]", table) for count, table in enumerate(given if isinstance(given, list) else [given], 1)
    ]
    return [(key, checked(key, table, KEYS[name])) for key, table in keyed]


def _choice(name: str, table: Table, sources: dict[str, tuple[str, ...]]) -> str:
    """Which one of the alternative keys the table has; the others' companions must be absent too."""
    given = [source for source in sources if source in table]
    if len(given) != 1:
        raise InputError(f"{name} needs exactly one of {', '.join(sources)}; it has {' and '.join(given) or 'none'}.")
    if stray := table.keys() - {"on", given[0], *sources[given[0]]}:
        raise InputError(f"{name}.{min(stray)} does not go with {name}.{given[0]}. Remove it.")
    return given[0]


def _formula(key: str, value: Any) -> Any:
    """Read now, so that a fault is told before a model is meshed."""
    return [_formula(key, entry) for entry in value] if isinstance(value, list) else parsed(key, value)


def _constants(key: str, table: Table, names: Collection[str]) -> Table:
    """The table with these keys' text read, so that a fault is told by the file's own key."""
    return table | {
        name: number_in_time(f"{key}.{name}", table[name]) for name in names if isinstance(table.get(name), str)
    }


def _regional(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {region: _formula(f"{key}.{region}", piece) for region, piece in value.items()}
    return _formula(key, value)


def _time(table: Table, units: UnitSystem) -> Time:
    if missing := [name for name in ("end", "step") if name not in table]:
        raise InputError(f"time.{missing[0]} is missing. Write end = 600, step = 10 and initial = 20, for instance.")
    if "initial" not in table:
        warn(f"time.initial is missing, and taken as {units[STATE].after('0')}.")
    return Time(**table)


def _check_before_meshing(
    line: Timeline, document: Table, actuators: list[Actuator], targets: int, units: UnitSystem
) -> None:
    """What the file alone shows to be wrong with a problem in time, since a model may take minutes to mesh."""
    amplitude_counts([each.schedule for each in actuators if each.amplitude is None], len(actuators), line.count)
    points = document.get("observations", {}).get("points")
    require_few_values(targets + (len(points) if isinstance(points, list) else 0), line.count)
    if "control" in document and not (actuators or "actuators" in document):
        raise InputError(NO_DISTRIBUTED_CONTROL)
    if "capacity" not in document.get("equation", {}) and units:
        raise InputError(NO_CAPACITY)


def _conditions(tables: list[tuple[str, Table]]) -> list[Condition]:
    """Radiation that stands beside another condition comes last, so that each keeps its table's number."""
    conditions, beside = list[Condition](), list[Condition]()
    for key, table in tables:
        if "on" not in table:
            raise InputError(
                f'{key}.on is missing. Say where the condition holds, such as on = ["left"] or on = "all".'
            )
        if "radiation" in table and "dirichlet" in table:
            raise InputError(f"{key}.radiation does not go with dirichlet: a fixed value leaves it nothing to change.")
        if is_other := "radiation" not in table or len(table) > 2:
            conditions.append(_condition(key, {name: table[name] for name in table if name != "radiation"}))
        if "radiation" in table:
            (beside if is_other else conditions).append(_radiation(key, table))
    return conditions + beside


def _radiation(key: str, table: Table) -> Radiation:
    names = ("emissivity", "ambient")
    given = checked(f"{key}.radiation", table["radiation"], names)
    if missing := [name for name in names if name not in given]:
        raise InputError(f"{key}.radiation.{missing[0]} is missing. Write {RADIATION}.")
    return Radiation(table["on"], *(_formula(f"{key}.radiation.{name}", given[name]) for name in names), origin=key)


def _contact(key: str, table: Table) -> Contact:
    if missing := [name for name in KEYS["contact"] if name not in table]:
        raise InputError(f'{key}.{missing[0]} is missing. Write between = ["chip", "sink"] and conductance = 1e4.')
    return Contact(table["between"], _formula(f"{key}.conductance", table["conductance"]))


def _condition(key: str, table: Table) -> Condition:
    kind = _choice(key, table, CONDITIONS)
    if kind != "robin":
        return (Dirichlet if kind == "dirichlet" else Neumann)(table["on"], _formula(f"{key}.{kind}", table[kind]))
    robin = checked(f"{key}.robin", table["robin"], ("coefficient", "ambient"))
    if "coefficient" not in robin:
        raise InputError(f"{key}.robin.coefficient is missing. Write robin = {{ coefficient = 5, ambient = 20 }}.")
    if "ambient" not in robin:
        warn(f"{key}.robin.ambient is missing, and taken as 0.")
    return Robin(table["on"], **{name: _formula(f"{key}.robin.{name}", value) for name, value in robin.items()})


def _control(document: Table, has_actuators: bool, overrides: Table) -> Table:
    """Only the arguments of `Problem` that are named, since the others' defaults depend on the kind of control."""
    table = document.get("control", {}) | {key: value for key, value in overrides.items() if value is not None}
    arguments = {f"control_{key}": table[key] for key in ("region", "space") if key in table}
    arguments |= {key: table[key] for key in ("regularization", "budget") if key in table}
    arguments["bounds"] = tuple(_regional(f"control.{key}", table.get(key)) for key in ("lower", "upper"))
    if not has_actuators and "control" not in document:
        if "regularization" in table:
            raise InputError("a plain simulation has no regularization to vary. Add [control] or [[actuator]].")
        arguments["control_region"] = None
    elif not has_actuators and "regularization" not in table and "time" not in document:
        raise InputError("control.regularization is missing. Add it under [control], such as regularization = 1e-3.")
    return arguments


def _actuator(key: str, table: Table) -> Actuator:
    return Actuator(**_constants(key, table, ("lower", "upper", "price", "rate", "amplitude")), origin=key)


def _actuator_file(table: Table, folder: Path, domain: Domain, units: UnitSystem, in_time: bool) -> list[Actuator]:
    if "file" not in table:
        raise InputError('actuators.file is missing. Name the table, such as file = "wells.csv".')
    path = _path("actuators.file", table["file"], folder)
    return read_actuators(path, domain.dimension, **_reading(table, domain, units), in_time=in_time)


def _target(key: str, table: Table) -> Target:
    if "kind" not in table:
        raise InputError(f"{key}.kind is missing. Choose from: {', '.join(TARGET_KINDS)}.")
    if (reading := TARGET_KINDS.get(str(table["kind"]))) and not reading.is_site:
        table = table | {"value": parsed(f"{key}.value", table.get("value"))}
    return Target(**_constants(key, table, ("value", "weight", "lower", "upper")), origin=key)


def _reading(table: Table, domain: Domain, units: UnitSystem) -> Table:
    options = {key: table[key] if key == "headers" else str(table[key]) for key in READING_KEYS if key in table}
    return options | {"with_units": units, "plane": domain.plane}


def _path(key: str, value: Any, folder: Path) -> Path:
    if not isinstance(value, str) or "\0" in value:
        raise InputError(f"{key} must be a file name in quotes.")
    return folder / Path(value.replace("\\", "/")).expanduser()


def _domain(table: Table, folder: Path, comm: Comm, units: UnitSystem) -> Domain:
    source = _choice("mesh", table, MESH_SOURCES)
    if source == "shape":
        return replace(shape(table["shape"], table.get("divisions", 4), comm), unit=stated_unit(table.get("unit")))
    # meshio and Netgen are slow to import, so only a problem that needs them does.
    if source == "file":
        from .meshes.mesh_file import read_mesh_in

        if not isinstance(table.get("tags", ""), str | list):
            raise InputError('mesh.tags must be the name of a cell array, such as tags = "Material".')
        reading = {key: table[key] for key in ("max_size", "scale", "tags", "unit", "name") if key in table}
        files = table["file"] if isinstance(table["file"], list) else [table["file"]]
        paths = [_path("mesh.file", each, folder) for each in files]
        return read_mesh_in(units, paths, comm, **reading, stated=[key for key in table if table[key]])
    from .meshes.polygon import polygon

    size, unit = table.get("max_size"), units[LENGTH]
    if units and size is not None:
        size = Amount(positive("mesh.max_size", unit.converted("mesh.max_size", size)), StatedUnit(unit.label))
    return polygon(table["polygon"], table.get("holes", ()), size, comm, unit=table.get("unit", unit.label or None))


def _warn_of_bare_thickness(table: Table, extent: float, values: Parameters, units: UnitSystem) -> None:
    """Beside unit = "mm", thickness = 0.8 is in metres all the same. It is in doubt if it fits the mesh's unit."""
    own, given = stated_unit(table.get("unit")), table.get("thickness", {})
    if not own or not units or math.isclose(own.metres, units.metres):
        return
    for value in given.values() if isinstance(given, dict) else [given]:
        size = constant("mesh.thickness", bound(value, values))
        if not isinstance(size, Amount) and _THINNEST < size * own.metres / units.metres / extent < 1:
            warn(
                f"mesh.thickness has no unit, so it is {size:g} {units[LENGTH].label}: mesh.unit holds only for the "
                f'mesh\'s coordinates. Give its unit, as in "{size:g} {own.label}".'
            )
            return


def _observations(
    table: Table, folder: Path, domain: Domain, require_targets: bool, units: UnitSystem, in_time: bool
) -> Observations:
    # TOML has no null, so "" stands for no entry.
    columns: Table = {
        key: [None if entry == "" and key != "names" else entry for entry in value]
        if isinstance(value, list)
        else value
        for key, value in table.items()
    }
    # A table's cells hold only numbers, so what varies in time stands beside the file's name.
    beside = {key: columns[key] for key in AIMS if key in table and "file" in table and in_time}
    beside |= {"uncertainty": columns["uncertainty"]} if {"file", "uncertainty"} <= table.keys() else {}
    if _choice("observations", {key: table[key] for key in table if key not in beside}, OBSERVATION_SOURCES) != "file":
        return Observations(**columns)
    path, reading = _path("observations.file", table["file"], folder), _reading(table, domain, units)
    rows = read_observations(
        path, domain.dimension, **reading, require_targets=require_targets and not beside.keys() & AIMS
    )
    if isinstance(title := beside.get("uncertainty"), str) and isinstance(stated(plain(title)), str):
        raise InputError(
            f"observations.uncertainty must be a number or a list. For a column of {path.name}, name it uncertainty, "
            f"or set observations.headers = {{ uncertainty = {title!r} }}."
        )
    for key in beside:
        if np.isfinite(getattr(rows, key)).any():
            raise InputError(f"observations.{key} is also a column of {path}. Keep one of them.")
    return rows.with_entries(**beside)
