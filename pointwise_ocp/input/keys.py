"""The keys of a problem file, and what to tell a user who writes another."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any

from ..errors import InputError, suggestion
from ..model.settings import Settings
from ..model.terms import EQUATION_DATA
from ..units.dimensions import BASES

_SOLVER_KEYS = ("method", "optimality_tolerance", "max_iterations", "linear_solver", "petsc")
READING_KEYS = ("sheet", "decimal", "encoding", "headers")
_OF_ANY_MESH = ("unit", "thickness", "axisymmetric")
MESH_SOURCES = {
    "file": ("max_size", "scale", "tags", "name", *_OF_ANY_MESH),
    "shape": ("divisions", *_OF_ANY_MESH),
    "polygon": ("holes", "max_size", *_OF_ANY_MESH),
}
OBSERVATION_SOURCES = {"file": READING_KEYS, "points": ("targets", "weights", "lower", "upper", "names", "uncertainty")}
SERIES_KEYS = ("series", "columns", "missing", "during")
CONDITIONS: dict[str, tuple[str, ...]] = {"dirichlet": (), "neumann": (), "robin": ()}
KEYS = {
    "units": BASES,
    "parameters": (),
    "mesh": (*MESH_SOURCES, *dict.fromkeys(key for keys in MESH_SOURCES.values() for key in keys)),
    "time": ("end", "step", "initial"),
    "equation": tuple(EQUATION_DATA),
    "boundary": ("on", *CONDITIONS, "radiation"),
    "contact": ("between", "conductance"),
    "control": ("regularization", "lower", "upper", "region", "space", "budget"),
    "actuator": (
        "name",
        "region",
        "side",
        "point",
        "profile",
        "lower",
        "upper",
        "price",
        "schedule",
        "rate",
        "amplitude",
    ),
    "actuators": ("file", *READING_KEYS),
    "target": ("name", "kind", "region", "side", "value", "weight", "lower", "upper", "during"),
    "observations": (*(key for source, keys in OBSERVATION_SOURCES.items() for key in (source, *keys)), *SERIES_KEYS),
    "adapt": tuple(field.name for field in fields(Settings) if field.name not in _SOLVER_KEYS),
    "solver": _SOLVER_KEYS,
}
REPEATED = ("boundary", "contact", "actuator", "target")
Table = dict[str, Any]

RADIATION = "radiation = { emissivity = 0.8, ambient = 20 }"
_ROBIN = "robin = { coefficient = 10, ambient = 20 }"
# For each of our keys or tables: words of the trade for it, and what to say where that key cannot stand.
_TRADE = (
    (
        "diffusion",
        "conductivity thermal_conductivity hydraulic_conductivity heat_conductivity conduction permeability k kappa",
        "The conductivity is diffusion, under [equation].",
    ),
    ("", "transmissivity", "Give the conductivity as diffusion under [equation], and thickness under [mesh]."),
    ("", "material materials properties physics", "Materials go under [equation]: diffusion = { steel = 50 }."),
    (
        "",
        "convection advection",
        f"Cooling at a side is {_ROBIN} under [[boundary]]. A flow inside the body is velocity under [equation].",
    ),
    (
        "coefficient",
        "h htc alpha film film_coefficient heat_transfer heat_transfer_coefficient convective cooling leakance",
        f"Write it as {_ROBIN} under [[boundary]].",
    ),
    (
        "ambient",
        "ambient_temperature temperature t t_inf tinf t_amb t_ambient bulk_temperature fluid_temperature stage",
        "",
    ),
    ("state", "temperature head", ""),
    ("power", "rate flow heat", ""),
    (
        "dirichlet",
        "temperature t fixed fixed_temperature head fixed_head constant_head value",
        "A fixed value is dirichlet under [[boundary]]; a wanted one is a target.",
    ),
    ("neumann", "flux heat_flux inflow", "The flux that enters is neumann, under [[boundary]]."),
    (
        "source",
        "heat_source heat_generation generation heating recharge q",
        "A known source for each volume is source, under [equation].",
    ),
    ("", "density specific_heat heat_capacity rho cp", "Give density × specific heat as capacity, under [equation]."),
    ("", "insulated adiabatic symmetry no_flow", "A side that no [[boundary]] names lets nothing pass."),
    ("emissivity", "emissivity emittance epsilon eps", f"Write it as {RADIATION} under [[boundary]]."),
    ("", "resistance contact_resistance gap interface", "A [[contact]] has a conductance, which is 1 / resistance."),
    ("conductance", "h coefficient htc", ""),
    ("between", "regions on", ""),
    ("axisymmetric", "axisymmetry axisym cylindrical revolve", ""),
    ("", "heater heaters well wells pump pumps cartridge", "Each is an [[actuator]], or a row of an [actuators] file."),
    ("", "sensor sensors thermocouple thermocouples probes piezometers", "They go under [observations]."),
    ("boundary", "bc bcs boundary_condition boundary_conditions", ""),
    ("mesh", "geometry model cad part", ""),
    ("upper", "max maximum max_power power rating limit", ""),
    ("lower", "min minimum min_power", ""),
    ("targets", "setpoint setpoints temperatures heads", ""),
    ("value", "setpoint target", ""),
    ("time", "transient unsteady", ""),
    ("end", "duration stop t_end tend end_time final_time total_time", ""),
    ("step", "dt time_step timestep interval", ""),
    (
        "initial",
        "initial_temperature initial_condition initial_state t0 start",
        "The state at t = 0 is initial, under [time].",
    ),
    ("series", "log logger measured measurements readings", ""),
    ("uncertainty", "noise sigma std stdev deviation standard_deviation uncertainties error", ""),
    ("parameters", "params constants variables", ""),
    ("on", "side sides face faces surface name", ""),
)


def checked(name: str, table: Any, keys: Collection[str]) -> Table:
    if not isinstance(table, dict):
        mend = " For actuators listed here, write [[actuator]]." if name == "actuators" else ""
        raise InputError(f"{name} must be a table with the keys {', '.join(keys)}.{mend}")
    for key in table:
        if key not in keys:
            raise InputError(f"unknown key {f'{name}.{key}'.lstrip('.')!r}. {_mend(name, key, keys)}")
    return table


def _mend(name: str, key: str, keys: Collection[str]) -> str:
    if name == "actuators" and key in KEYS["actuator"]:
        return "It belongs under [[actuator]], or in a column of the file."
    if key.lower().removesuffix("s") in keys or (not name and f"{key.lower()}s" in keys):
        return suggestion(key, keys)
    word = key.lower().replace("-", "_").replace(" ", "_")
    meant = [(ours, advice) for ours, words, advice in _TRADE if word in words.split()]
    if here := [ours for ours, _ in meant if ours in keys]:
        return f"Did you mean {here[0]!r}? {suggestion('', keys)}"
    if len(homes := [home for home, allowed in KEYS.items() if key in allowed]) == 1 and not any(a for _, a in meant):
        return f"It belongs under {f'[[{homes[0]}]]' if homes[0] in REPEATED else f'[{homes[0]}]'}."
    return next((advice for _, advice in meant if advice), None) or suggestion(key, keys)
