"""A summary's rows as tables of text, for the page and for notebooks."""

from collections.abc import Callable, Sequence

from ..discrete.balance import carried_through, made_inside
from ..model.reading_kinds import TARGET_KINDS
from ..store.folder import ACTUATORS, SCHEDULE, SENSORS, SERIES, TARGETS
from ..store.series import is_in_time
from ..store.summary import Summary, control_kind
from ..units.captions import Captions
from .columns import Record, titles_and_cells
from .course import at_the_end, rows_of, time_text
from .numerals import NOTHING, figure
from .table import Row, Table

_UNITS = {
    **dict.fromkeys(("error_bar", "estimator", "error", "misfit"), "difference"),
    **dict.fromkeys(("cost", "cost_error_bar"), "cost"),
    **{
        "total_power": "power",
        "regularization": "regularization",
    },
    **dict.fromkeys(("control_norm", "control_distance"), "control_norm"),
}
# What ranks the rows of a long table: in a steady run and in time, for readings and for actuators.
_SIZES = (("misfit", "power"), ("rms misfit", "energy"))


def result_tables(summary: Summary, most_rows: int) -> list[Table]:
    axes = "xyz"[: summary["problem"]["dimension"]]
    bounds = ("lower", "upper", "active", "multiplier")
    actuators: tuple[str, ...] = ("amplitude", "power", *bounds)
    misfit = ["misfit"]
    if is_in_time(summary):
        actuators = ("energy", "amplitude", "power", "peak", "lower", "upper", "rate", "active", "schedule")
        misfit = ["rms misfit"]
    sensors = ("name", "reached", "target", *misfit, *bounds, *axes, "weight")
    targets = ("name", "reached", "target", *misfit * is_in_time(summary), *bounds, "kind", "where", "weight")
    tables = [
        _listed(summary, key, columns, most_rows, file)
        for key, columns, file in (
            ("actuators", ("name", *actuators, "price", "where"), ACTUATORS),
            ("sensors", sensors, SENSORS),
            ("targets", targets, TARGETS),
        )
        if summary.get(key)
    ]
    if summary.get("powers") and not summary.get("actuators"):
        rows = [Row((row["name"], figure(row["power"]))) for row in summary["powers"][:most_rows]]
        rows += [Row(("total", figure(summary["total_power"])))] * (len(rows) > 1)
        captions = Captions.of(summary)
        power = captions.words.power
        title = f"{power.capitalize()} of the control{captions.per_thickness}"
        tables.insert(0, Table("powers", title, ("name", captions.titled(power, "power")), rows))
    return tables


def heat_balance(summary: Summary) -> Table | None:
    if not (balance := summary.get("heat_balance")):
        return None
    captions, flows = Captions.of(summary), list(made_inside(balance).items())
    flows += [(f"side {name}", flow) for name, flow in balance["sides"].items() if flow]
    rows = [Row((name, figure(flow), "") if flow >= 0 else (name, "", figure(-flow))) for name, flow in flows]
    if closed := sum(not flow for flow in balance["sides"].values()):
        rows.append(Row((f"{closed} {captions.words.closed} side{'s' * (closed > 1)}", "0", "0")))
    entering, leaving = (sum(max(sign * flow, 0) for _, flow in flows) for sign in (1, -1))
    rows.append(Row(("total", figure(entering), figure(leaving))))
    note = f"The two totals differ by {captions.after(figure(abs(balance['imbalance']), 2), 'power')}."
    if carried := carried_through(balance):
        origin = captions.after(f"a {captions.words.state} of 0", "state")
        note += f" Counted from {origin}, the flow carries {_in_and_out(carried, captions)}."
    if radiated := balance.get("radiated"):
        note += f" Radiation carries {_in_and_out(radiated, captions)}."
    if contacts := balance.get("contacts"):
        ways = (f"{captions.after(figure(heat), 'power')} from {name}" for name, heat in contacts.items())
        note += f" Across contacts pass {', '.join(ways)}."
    title = f"{captions.words.conserved.capitalize()} balance{at_the_end(summary)}{captions.per_thickness}"
    return Table(
        "heat-balance", title, ("from", *(captions.titled(way, "power") for way in ("enters", "leaves"))), rows, note
    )


def _in_and_out(flows: dict[str, float], captions: Captions) -> str:
    return ", ".join(
        f"{captions.after(figure(abs(heat)), 'power')} {'in' if heat > 0 else 'out'} through {name}"
        for name, heat in flows.items()
    )


def title_of(key: str, captions: Captions) -> str:
    """Of a column of the history or of a sweep."""
    title = {"ndof": "Ndof", "total_power": f"total {captions.words.power}"}.get(key, key.replace("_", " "))
    return captions.titled(title, _UNITS.get(key, ""))


def unit_columns(record: Record, captions: Captions) -> dict[str, str]:
    """To be saved beside it."""
    return {f"{key}_unit": captions[_UNITS[key]] for key in record if key in _UNITS and captions.units}


def levels(summary: Summary, history: Sequence[Record]) -> Table:
    last = history[-1]
    estimates = ("error_bar", "cost_error_bar") if "error_bar" in last else ("estimator",)
    forms: dict[str, Callable[[float], str]] = {
        **dict.fromkeys(("level", "cells", "degree", "ndof"), lambda value: f"{int(value):,}"),
        "cost": lambda value: figure(value, 8),
        **dict.fromkeys((*estimates, "error", "iterations", "seconds"), lambda value: figure(value, 3)),
    }
    idle = () if control_kind(summary).is_free else ("cost", "cost_error_bar", "iterations")
    keys = [key for key in forms if key in last and key not in idle]
    rows = [Row([NOTHING if row.get(key) is None else forms[key](row[key]) for key in keys]) for row in history]
    return Table("levels", "Levels", [title_of(key, Captions.of(summary)) for key in keys], rows)


def sweep_table(points: Sequence[Record], captions: Captions) -> Table:
    digits = {"regularization": 3, "misfit": 5, "control_norm": 5, "total_power": 5, "cost": 6, "error_bar": 2}
    keys = [key for key in digits if any(point[key] is not None for point in points)]
    columns = [*(title_of(key, captions) for key in keys), "Ndof", "stopped by"]
    rows = [
        Row([*(figure(point[key], digits[key]) for key in keys), f"{point['ndof']:,}", point["stop_reason"]])
        for point in points
    ]
    note = "To use one, set regularization under [control]; or name the fit: regularization = { misfit = ... }."
    return Table("sweep", "Sweep", columns, rows, note)


def _listed(summary: Summary, key: str, columns: Sequence[str], most_rows: int, file: str) -> Table:
    records = rows_of(summary, key)
    # A column that says the same nothing in every row only makes the table wide.
    idle = {"weight": (0, 1, None), "price": (0, None), "multiplier": (0, None)}
    columns = [name for name in columns if any(row[name] not in idle.get(name, (None, "")) for row in records)]
    numbers, note = range(len(records)), ""
    chosen = list(numbers)
    if len(records) > most_rows:
        size = _SIZES[is_in_time(summary)][key == "actuators"]
        urgency = [(not row["active"], -abs(row.get(size) or 0)) for row in records]
        chosen = sorted(sorted(numbers, key=urgency.__getitem__)[:most_rows])
        note = f"The foremost {most_rows:,} of {len(records):,}, by bound, then by {size}. {file} has all."
    if any(row.get("kind") in TARGET_KINDS and not TARGET_KINDS[row["kind"]].is_site for row in records):
        note += " For a field, “reached” is the state's distance from it, in L²."
    captions = Captions.of(summary)
    titles, *lines = titles_and_cells([records[k] for k in chosen], columns, captions)
    rows = [
        Row([str(k + 1), *cells], bool(records[k]["active"]), _gauge(records[k]))
        for k, cells in zip(chosen, lines, strict=True)
    ]
    if key == "actuators" and captions.is_per_thickness:
        note += " Powers are per unit of thickness, since mesh.thickness is not given."
    if is_in_time(summary):
        note += f" {_note_on_time(key, columns)}"
    return Table(key, table_title(summary, key), ["#", *titles], rows, note.strip())


def table_title(summary: Summary, key: str) -> str:
    if key == "actuators" or not is_in_time(summary):
        return key.capitalize()
    return f"{key.capitalize()} at the end, t = {time_text(summary, summary['times'][-1])}"


def _note_on_time(key: str, columns: Sequence[str]) -> str:
    notes = {
        "rms misfit": "The rms misfit is the root mean square over all readings.",
        "active": "“Active” is what binds at any time.",
    }
    file = SCHEDULE if key == "actuators" else SERIES
    return " ".join([*(note for column, note in notes.items() if column in columns), f"{file} has each time."])


def _gauge(record: Record) -> float | None:
    lower, upper = record["lower"], record["upper"]
    if "amplitude" not in record or "schedule" in record or lower is None or upper is None or lower == upper:
        return None
    return min(max((record["amplitude"] - lower) / (upper - lower), 0), 1)
