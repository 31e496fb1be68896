"""A table of sensors: columns x, y[, z, target, weight, lower, upper, uncertainty, name]."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..model.observations import MAX_POINTS, Observations
from ..units.system import UnitSystem
from .headers import COMMON_STAND_INS, COMMON_TITLES, Layout
from .table import Table

_LAYOUT = Layout(
    noun="sensor",
    key="observations",
    titles={
        **COMMON_TITLES,
        **{f"{name}{plural}": name for name in ("target", "weight") for plural in ("", "s")},
        **{f"target {word}": "target" for word in ("temperature", "temp", "value")},
        "sensor name": "name",
        **dict.fromkeys(("uncertainty", "uncertainties", "standard uncertainty"), "uncertainty"),
    },
    numeric=("x", "y", "z", "target", "weight", "lower", "upper", "uncertainty"),
    places=({"x", "y"},),
    wishes=("target", "lower", "upper"),
    stand_ins={**COMMON_STAND_INS, "sensor": "name", **dict.fromkeys(("setpoint", "set point", "setpoints"), "target")},
    most_rows=MAX_POINTS,
    counted="points",
    example="x,y,target",
)


def read_observations(
    path: str | Path,
    dimension: int | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    require_targets: bool = True,
    headers: Mapping[str, str] | None = None,
    with_units: bool | UnitSystem = False,
    plane: str = "xy",
) -> Observations:
    """Read a delimited text file or an .xlsx workbook. For `dimension=2`, a constant z is dropped.

    Points with no target or bound are only read. If their table has another column of numbers, it may be the
    misnamed target: an error, or without `require_targets` a warning. `headers` gives the titles of columns, as in
    {"x": "East"}. For a `Problem` that has `units`, `with_units` lets the table mix them, and have them in its cells.
    `plane` is the mesh's, such as "xz": the table may then have those columns for x and y.
    """
    table = Table(Path(path), _LAYOUT.with_headers(headers).in_plane(plane), sheet, decimal, encoding, with_units)
    if not table.columns.keys() & set(_LAYOUT.wishes) and (ignored := table.ignored_numbers()):
        missing = f"{table.header_origin}: there is no column target among {', '.join(table.titles)}"
        if require_targets:
            raise InputError(
                f"{missing}. Add or rename one, or set observations.headers = {{ target = {ignored[-1]!r} }}."
            )
        warn(f"{missing}, so the points are only read, and {ignored[0]!r} is ignored.")
    else:
        table.warn_of_unread_columns()
    points: Any = table.points(dimension, are_required=True)
    targets, weights, lower, upper = (table.numbers(name) for name in ("target", "weight", "lower", "upper"))
    uncertainty = table.numbers("uncertainty")
    table.warn_of_stray_units()
    return Observations(points, targets, weights, lower, upper, table.names, table.origins, uncertainty=uncertainty)
