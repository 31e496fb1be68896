"""A table of actuators: each row has a point x, y[, z], a region or a side[; name, profile, lower, upper, price]."""

import re
from pathlib import Path

from ..mesh.tags import Part
from ..model.actuators import Actuator
from .formula import Formula
from .numerals import is_numeral
from .table import COMMON_TITLES, Layout, Table, text_of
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
    name_stand_ins=(*_KINDS, "label", "id"),
    most_rows=2000,
    counted="actuators",
    example="name,x,y,lower,upper",
)


def read_actuators(
    path: str | Path,
    dimension: int | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Actuator]:
    """Read a delimited text file or an .xlsx workbook. For `dimension=2`, a constant z is dropped."""
    table = Table(Path(path), _LAYOUT, sheet, decimal, encoding)

    def profile(cell: Cell) -> float | Formula:
        return float(table.number(cell)) if is_numeral(cell) else Formula(text_of(cell))

    columns: dict[str, list] = {
        "name": table.names,
        "origin": table.origins,
        "point": table.points(dimension, are_required=False),
        "profile": table.read("profile", profile),
        **{key: table.read(key, _parts) for key in ("region", "side")},
        **{key: table.numbers(key) for key in ("lower", "upper", "price")},
    }
    return [
        Actuator(**{key: column[row] for key, column in columns.items() if column[row] is not None})
        for row in range(len(table.origins))
    ]


def _parts(cell: Cell) -> Part | list[Part]:
    """Several are separated by commas or semicolons. pandas writes the tag 3 as 3.0 in a column with blanks."""
    listed = re.sub(r"^(\d+)[.,]0+$", r"\1", text_of(cell)).replace(";", ",").split(",")
    names = [name.strip() for name in listed if name.strip()]
    return names[0] if len(names) == 1 else list(names)
