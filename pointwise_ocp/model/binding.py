"""Giving a problem's formulas the values of its parameters."""

import functools
import inspect
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ufl import classes

from ..errors import InputError, InputWarning
from ..units.system import UnitSystem
from .actuators import Actuator
from .formula import Formula, parsed
from .observations import Observations
from .parameters import Parameters
from .statement import Contact, Dirichlet, ExactSolution, Neumann, Radiation, Robin, Statement, Time
from .targets import Target

_OF_A_PROBLEM = (
    *("source", "diffusion", "reaction", "velocity", "capacity", "thickness", "bounds", "budget"),
    *("boundary", "contacts", "actuators", "targets", "time", "exact"),
)
_WITH_FORMULAS: dict[type, tuple[str, ...]] = {
    Dirichlet: ("value",),
    Neumann: ("flux",),
    Robin: ("coefficient", "ambient"),
    Radiation: ("emissivity", "ambient"),
    Contact: ("conductance",),
    Time: ("end", "step", "initial"),
    ExactSolution: ("state", "adjoint"),
    Actuator: ("point", "profile", "lower", "upper", "price", "rate", "amplitude"),
    Target: ("value", "weight", "lower", "upper", "during"),
}
_LEVELS = ("dirichlet", "ambient", "initial")
# These say what is asked, so no answer has a derivative in them.
_NEVER_VARIED = {"end": "time.end", "step": "time.step", "during": "during", "weight": "a weight"}


def parameters_of(problem: Statement, units: UnitSystem) -> Parameters:
    """Only its place says whether 300 K is a temperature, so they are read twice."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        first = Parameters.of(problem.parameters, units)
    if first.by_name:
        bound_problem(problem, first)
    return Parameters.of(problem.parameters, units, first.levels)


def bound_problem(problem: Statement, parameters: Parameters) -> Statement:
    """All but its observations, which are bound once their units are converted."""
    given = {name: getattr(problem, name) for name in Statement.__dataclass_fields__}
    return Statement(**given | {name: bound(given[name], parameters) for name in _OF_A_PROBLEM})


def bound_observations(stated: Observations, parameters: Parameters, units: UnitSystem) -> Observations:
    """`stated` are in these units already, but what a parameter puts into them is not."""
    rows = stated
    if (during := bound(rows.during, parameters, "during")) is not rows.during:
        rows = replace(rows, during=during)
    changed = {at: new for at, old in rows.courses.items() if (new := bound(old, parameters)) is not old}
    columns = {
        key: [rows.courses.get((key, k), own) for k, own in enumerate(getattr(rows, key).tolist())]
        for key, _ in changed
    }
    for (key, row), entry in changed.items():
        columns[key][row] = entry
    rows = rows.with_entries(**columns)
    return stated if rows is stated else rows.in_units(units)


def bound(given: Any, parameters: Parameters, place: str = "") -> Any:
    """The very same object if it holds no names of parameters."""
    if names := _WITH_FORMULAS.get(type(given)):
        changed = {
            name: new
            for name in names
            if (new := bound(old := getattr(given, name), parameters, _place(given, name))) is not old
        }
        return replace(given, **changed) if changed else given
    if isinstance(given, Mapping | list | tuple):
        old_entries = list(given.values() if isinstance(given, Mapping) else given)
        entries = [bound(each, parameters, place) for each in old_entries]
        if all(new is old for new, old in zip(entries, old_entries, strict=True)):
            return given
        return dict(zip(given, entries, strict=True)) if isinstance(given, Mapping) else entries
    formula = given
    if isinstance(given, str) and not (place == "initial" and given.strip().lower() == "steady"):
        with suppress(InputError):  # told later, with its key
            formula = parsed("", given)
    if isinstance(formula, Formula):
        _note(used := formula.names & parameters.by_name.keys(), parameters, place)
        parameters.shaping |= used if formula.axes or formula.holds_time else set()
        if not formula.names:
            return given
        formula = formula.bound(parameters)
        parameters.levels |= {formula.lone_parameter} if formula.lone_parameter and place in _LEVELS else set()
        return formula
    if (
        callable(given)
        and not isinstance(given, classes.Expr)
        and (used := _keywords(given) & parameters.by_name.keys())
    ):
        _note(used, parameters, place)
        parameters.shaping |= used
        return functools.partial(given, **{name: parameters.knob(name) for name in used})
    return given


def _place(holder: object, name: str) -> str:
    return "dirichlet" if isinstance(holder, Dirichlet) else name


def _note(used: set[str], parameters: Parameters, place: str) -> None:
    parameters.used |= used
    if place in _NEVER_VARIED and (varied := sorted(name for name in used if parameters.by_name[name].is_varied)):
        raise InputError(
            f"parameters.{varied[0]} is fitted or uncertain, so it cannot stand in {_NEVER_VARIED[place]}. Give that a "
            "number."
        )


def _keywords(function: Any) -> set[str]:
    try:
        return {each.name for each in inspect.signature(function).parameters.values() if each.kind is each.KEYWORD_ONLY}
    except (TypeError, ValueError):
        return set()
