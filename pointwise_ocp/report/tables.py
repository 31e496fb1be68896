"""A summary's rows as tables of text, for the page and for notebooks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..discrete.balance import carried_through, made_inside
from ..model.reading_kinds import TARGET_KINDS
from ..store.folder import ACTUATORS, SENSORS, TARGETS
from ..store.summary import Summary
from .numerals import NOTHING, bar_of, figure, with_bar

Record = Mapping[str, Any]
_WORDS = ("name", "where", "kind", "active", "from", "condition", "number", "centre", "stopped by")
_DIGITS = {"misfit": 3, "multiplier": 4, "x": 8, "y": 8, "z": 8}


@dataclass(frozen=True)
class Row:
    cells: Sequence[str]
    is_active: bool = False
    gauge: float | None = None
    """Where the value lies between its bounds, from 0 to 1."""
    colour: str | None = None


@dataclass(frozen=True)
class Table:
    key: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Row]
    note: str = ""

    @property
    def are_words(self) -> list[bool]:
        return [column in _WORDS for column in self.columns]

    @property
    def has_gauges(self) -> bool:
        return any(row.gauge is not None for row in self.rows)

    def __str__(self) -> str:
        lines = [[printable(cell) for cell in cells] for cells in (self.columns, *(row.cells for row in self.rows))]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = [
            "  ".join(
                cell.ljust(width) if is_word else cell.rjust(width)
                for cell, width, is_word in zip(cells, widths, self.are_words, strict=True)
            ).rstrip()
            for cells in lines
        ]
        return "\n".join([self.title, *aligned, *[self.note] * bool(self.note)])


def printable(text: str) -> str:
    """A control character in a name must not steer a terminal."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)


def result_tables(summary: Summary, most_rows: int) -> list[Table]:
    axes = "xyz"[: summary["problem"]["dimension"]]
    bounds = ("lower", "upper", "active", "multiplier")
    sensors = ("name", "reached", "target", "misfit", *bounds, *axes, "weight")
    tables = [
        _listed(summary, key, columns, most_rows, file)
        for key, columns, file in (
            ("sensors", sensors, SENSORS),
            ("targets", ("name", "reached", "target", *bounds, "kind", "where", "weight"), TARGETS),
            ("actuators", ("name", "amplitude", "power", *bounds, "price", "where"), ACTUATORS),
        )
        if summary.get(key)
    ]
    if summary.get("powers") and not summary.get("actuators"):
        rows = [Row((row["name"], figure(row["power"]))) for row in summary["powers"][:most_rows]]
        rows += [Row(("total", figure(summary["total_power"])))] * (len(rows) > 1)
        tables.append(Table("powers", "Power of the control", ("name", "power"), rows))
    return tables


def heat_balance(summary: Summary) -> Table | None:
    if not (balance := summary.get("heat_balance")):
        return None
    flows = list(made_inside(balance).items())
    flows += [(f"side {name}", flow) for name, flow in balance["sides"].items()]
    rows = [Row((name, figure(flow), "") if flow >= 0 else (name, "", figure(-flow))) for name, flow in flows]
    entering, leaving = (sum(max(sign * flow, 0) for _, flow in flows) for sign in (1, -1))
    rows.append(Row(("total", figure(entering), figure(leaving))))
    note = f"The two totals differ by {figure(abs(balance['imbalance']), 2)}."
    if carried := carried_through(balance):
        ways = (f"{figure(abs(heat))} {'in' if heat > 0 else 'out'} through {name}" for name, heat in carried.items())
        note += f" Counted from a state of 0, the flow carries {', '.join(ways)}."
    return Table("heat-balance", "Heat balance", ("from", "enters", "leaves"), rows, note)


def levels(history: Sequence[Record]) -> Table:
    last = history[-1]
    estimates = ("error_bar", "cost_error_bar") if "error_bar" in last else ("estimator",)
    forms: dict[str, Callable[[float], str]] = {
        **dict.fromkeys(("level", "cells", "degree", "ndof"), lambda value: f"{int(value):,}"),
        "cost": lambda value: figure(value, 8),
        **dict.fromkeys((*estimates, "error", "iterations", "seconds"), lambda value: figure(value, 3)),
    }
    keys = [key for key in forms if key in last]
    rows = [Row([NOTHING if row.get(key) is None else forms[key](row[key]) for key in keys]) for row in history]
    return Table("levels", "Levels", ["Ndof" if key == "ndof" else key.replace("_", " ") for key in keys], rows)


def sweep_table(points: Sequence[Record]) -> Table:
    digits = {"regularization": 3, "misfit": 5, "control_norm": 5, "total_power": 5, "cost": 6, "error_bar": 2}
    keys = [key for key in digits if any(point[key] is not None for point in points)]
    columns = [*(key.replace("_", " ") for key in keys), "Ndof", "stopped by"]
    rows = [
        Row([*(figure(point[key], digits[key]) for key in keys), f"{point['ndof']:,}", point["stop_reason"]])
        for point in points
    ]
    note = "To use one, set regularization under [control]; or name the fit: regularization = { misfit = ... }."
    return Table("sweep", "Sweep", columns, rows, note)


def _listed(summary: Summary, key: str, columns: Sequence[str], most_rows: int, file: str) -> Table:
    records = summary[key]
    # A column that says the same nothing in every row only makes the table wide.
    idle = {"weight": (0, 1, None), "price": (0, None), "multiplier": (0, None)}
    columns = [name for name in columns if any(row[name] not in idle.get(name, (None, "")) for row in records)]
    if "power" in columns and all(figure(row["power"]) == figure(row["amplitude"]) for row in records):
        columns.remove("power")
    numbers, note = range(len(records)), ""
    chosen = list(numbers)
    if len(records) > most_rows:
        urgency = [(not row["active"], -abs(row.get("misfit") or row.get("power") or 0)) for row in records]
        chosen = sorted(sorted(numbers, key=urgency.__getitem__)[:most_rows])
        size = "power" if key == "actuators" else "misfit"
        note = f"The foremost {most_rows:,} of {len(records):,}, by bound, then by {size}. {file} has all."
    if any(row.get("kind") in TARGET_KINDS and not TARGET_KINDS[row["kind"]].is_site for row in records):
        note += " For a field, “reached” is the state's distance from it, in L²."
    rows = [
        Row(
            [str(k + 1), *(_cell(records[k], name) for name in columns)], bool(records[k]["active"]), _gauge(records[k])
        )
        for k in chosen
    ]
    return Table(key, key.capitalize(), ["#", *columns], rows, note.strip())


def _cell(record: Record, column: str) -> str:
    value = record[column]
    if column in ("reached", "amplitude"):
        return with_bar(value, bar_of(record))
    if isinstance(value, str):
        return value
    return figure(None if column == "multiplier" and not value else value, _DIGITS.get(column, 6))


def _gauge(record: Record) -> float | None:
    lower, upper = record["lower"], record["upper"]
    if "amplitude" not in record or lower is None or upper is None or lower == upper:
        return None
    return min(max((record["amplitude"] - lower) / (upper - lower), 0), 1)
