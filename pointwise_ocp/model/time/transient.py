"""A model's parts in time, and the refusal of what does not go with time, or needs it."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...units.amounts import Amount, stated
from ...units.captions import HEAT
from ...units.system import UnitSystem
from ..fields import Field
from ..series import Series
from ..statement import DEFAULT_CAPACITY, Statement
from .aims import Aims
from .drive import Drive
from .schedules import Schedules
from .timeline import Timeline

_ADD_TIME = "Add a [time] table with end, step and initial (in Python, time=Time(...))"
_GIVE_CAPACITY = "Give density × specific heat, or the storativity, as capacity under [equation]."
NO_CAPACITY = f"equation.capacity is missing, which a problem in time needs. {_GIVE_CAPACITY}"
# One shift serves rates up to the first of these times itself, and the next is at most the second times as large.
_REACH, _APART = 15, 100
_LEAST_SHARE = 1e-8


class Transient(NamedTuple):
    line: Timeline
    drive: Drive
    aims: Aims
    schedules: Schedules

    @classmethod
    def of(cls, problem: Statement, model: Any, line: Timeline) -> "Transient":
        """From a model that has all but this."""
        assert problem.time
        _require_capacity(problem, model.units)
        if not model.terms.is_linear:
            fields = (field for term in model.terms for data in term.scalars for _, field in data.pieces)
            raise InputError(
                f"{next(field.key for field in fields if field.holds_state)} makes the equation nonlinear, which is "
                "not solved in time yet. Take its value at a typical temperature, and a robin side for radiation; or "
                "remove [time]. The time is t, and in a Python function the keyword of lambda x, *, t."
            )
        for target in model.sites.fields:
            raise InputError(
                f'{target.described}: a "{target.kind}" cannot be aimed at in time yet. Use sensors or means.'
            )
        drive = Drive(problem.time, line, model.terms, model.actuators, model.domain, model.units)
        model.terms.data_terms.extend(drive.shapes)
        schedules = Schedules(model.actuators, drive.known, line, model.budget)
        return cls(line, drive, Aims(model.observations, model.sites, line, model.units), schedules)

    @property
    def fastest(self) -> float:
        """The highest rate of decay that a reported value may show."""
        shortest = min([self.aims.shortest, *(course.shortest for course in self.drive.courses)])
        return 3 / max(shortest, _LEAST_SHARE * self.line.end)

    @property
    def shifts(self) -> list[float]:
        """The s for which A + sM is factorised."""
        first = self.line.shift
        if self.fastest <= _REACH * first:
            return [first]
        count = math.ceil(math.log(self.fastest / 3 / first) / math.log(_APART))
        return [first, *np.geomspace(first, self.fastest / 3, count + 1)[1:].tolist()]

    @property
    def logs(self) -> list[str]:
        """What was read from loggers' files, in words."""
        series = [course.field.in_time for course in self.drive.courses]
        return list(dict.fromkeys([*self.aims.logs, *(s.origin for s in series if isinstance(s, Series) and s.origin)]))


def logs_read(model: Any) -> set[Path]:
    """The files that a model's series were read from."""
    rows = model.observations
    fields = [course.field for course in model.time.drive.courses] if model.time else []
    data = [*(field.in_time for field in (*fields, *_fields_of_items(model))), *rows.courses.values()]
    return {each.path for each in (*data, *(rows.series or ())) if isinstance(each, Series) and each.path}


def _fields_of_items(model: Any) -> list[Field]:
    """Those of the actuators and targets that may hold t."""
    fields = [field for each in (*model.actuators, *model.targets) for field in each.courses.values()]
    return fields + [each.value for each in model.targets if each.value]


def require_steady(model: Any) -> None:
    """Of a problem that has no [time]."""
    fields = [*(field for data in model.terms.data_terms for field in data.factors), *_fields_of_items(model)]
    rows = model.observations
    keys = [field.key for field in fields if field.in_time is not None]
    keys += [f"{rows.describe(row)}: its entry in {key}" for key, row in rows.courses]
    if keys:
        raise InputError(f"{keys[0]} depends on the time t, but the problem is steady. {_ADD_TIME}.")
    keys = [f"observations.{key}" for key in ("series", "during") if getattr(rows, key) is not None]
    keys += [f"{each.described}: during" for each in model.targets if each.during is not None]
    keys += [f"{each.described}: rate" for each in model.actuators if math.isfinite(each.rate)]
    keys += [f"{each.described}: schedule" for each in model.actuators if each.schedule == "ramps"]
    if keys:
        raise InputError(f"{keys[0]} belongs to a problem in time. {_ADD_TIME}, or remove it.")


def _require_capacity(problem: Statement, units: UnitSystem) -> None:
    if problem.capacity is DEFAULT_CAPACITY and units:
        raise InputError(NO_CAPACITY)
    is_scaled = isinstance(problem.diffusion, int | float) and problem.diffusion == 1
    if problem.capacity is DEFAULT_CAPACITY and not is_scaled:
        warn(f"equation.capacity is missing, and taken as 1. {_GIVE_CAPACITY}")
    given = problem.capacity.values() if isinstance(problem.capacity, dict) else [problem.capacity]
    if (
        units.words is HEAT
        and units.named["time"] != "s"
        and not all(isinstance(stated(each), Amount) for each in given)
    ):
        warn(
            f"equation.capacity has no unit, so its energy is in {units.named['power']} {units.named['time']}, as "
            'follows from units.time, and not in joules. Give its unit, as in "3.8e6 J/(m^3 K)".'
        )
