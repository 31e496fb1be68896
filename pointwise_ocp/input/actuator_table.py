"""A table of actuators: each row has a point x, y[, z], a region or a side[; name, profile, lower, upper, price].

In time it may also have schedule, rate and amplitude.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..errors import InputError
from ..mesh.tags import Part
from ..model.actuators import Actuator
from ..model.formula import Formula
from ..units.amounts import Amount, stated
from ..units.system import UnitSystem
from .headers import COMMON_STAND_INS, COMMON_TITLES, Layout
from .numerals import is_numeral
from .table import Table, text_of
from .workbook import Cell

_KINDS = ("actuator", "heater", "well", "source")
_LAYOUT = Layout(
    noun="actuator",
    key="actuators",
    titles={
        **COMMON_TITLES,
        **{f"{name}{plural}": name for name in ("region", "side", "profile", "price") for plural in ("", "s")},
        **{f"{kind} name": "name" for kind in _KINDS},
        "cost": "price",
    },
    numeric=("x", "y", "z", "lower", "upper", "price"),
    places=({"x", "y"}, {"region"}, {"side"}),
    wishes=("lower", "upper"),
    stand_ins={**COMMON_STAND_INS, **dict.fromkeys(_KINDS, "name")},
    most_rows=2000,
    counted="actuators",
    example="name,x,y,lower,upper",
)
# In a steady problem they are read only if `headers` asks, since a table of wells or of results has them as remarks.
_IN_TIME = ("schedule", "rate", "amplitude")


def read_actuators(
    path: str | Path,
    dimension: int | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    headers: Mapping[str, str] | None = None,
    with_units: bool | UnitSystem = False,
    plane: str = "xy",
    in_time: bool = False,
) -> list[Actuator]:
    """Read a delimited text file or an .xlsx workbook. For `dimension=2`, a constant z is dropped.

    `headers`, `with_units` and `plane` are as for `read_observations`. The columns schedule, rate and amplitude are
    read `in_time`, or if `headers` names them.
    """
    more = [key for key in _IN_TIME if in_time or (isinstance(headers, Mapping) and key in headers)]
    layout = replace(
        _LAYOUT,
        titles={**_LAYOUT.titles, **{key: key for key in more}},
        numeric=(*_LAYOUT.numeric, *(key for key in more if key != "schedule")),
    )
    table = Table(Path(path), layout.with_headers(headers).in_plane(plane), sheet, decimal, encoding, with_units)
    table.warn_of_unread_columns()

    def formula(key: str, cell: Cell) -> float | Formula:
        unit = table.unit(key)
        if is_numeral(cell) or (with_units and isinstance(stated(cell), Amount)):
            return table.number(cell, unit)
        if unit and with_units:
            raise InputError("a formula takes no unit. Drop the column's, and write it in those of [units].")
        return Formula(text_of(cell))

    columns: dict[str, list] = {
        "name": table.names,
        "origin": table.origins,
        "point": table.points(dimension, are_required=False),
        "schedule": table.read("schedule", lambda cell: text_of(cell).strip().lower()),
        **{key: table.read(key, partial(formula, key)) for key in ("profile", "amplitude")},
        **{key: table.read(key, _parts) for key in ("region", "side")},
        **{key: table.numbers(key) for key in ("lower", "upper", "price", "rate")},
    }
    table.warn_of_stray_units()
    return [
        Actuator(**{key: column[row] for key, column in columns.items() if column[row] is not None})
        for row in range(len(table.origins))
    ]


def _parts(cell: Cell) -> Part | list[Part]:
    """Several are separated by commas or semicolons. pandas writes the tag 3 as 3.0 in a column with blanks."""
    listed = re.sub(r"^(\d+)[.,]0+$", r"\1", text_of(cell)).replace(";", ",").split(",")
    names = [name.strip() for name in listed if name.strip()]
    return names[0] if len(names) == 1 else list(names)
