"""The values in a summary's rows as text, each with its bar and its unit."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..units.captions import HEAT, WATER, Captions, titled
from .numerals import NOTHING, bar_of, deviation_text, figure, with_bar

Record = Mapping[str, Any]
_DIGITS = {"misfit": 3, "rms misfit": 3, "peak": 4, "multiplier": 4, "x": 10, "y": 10, "z": 10}
_BARS = {"reached": "error_bar", "amplitude": "error_bar", "power": "power_error_bar", "energy": "energy_error_bar"}
_OWN_UNITS = {"multiplier": "multiplier_unit", "price": "multiplier_unit", "target": "target_unit"}
_OWN_UNITS |= {"energy": "energy_unit", "rate": "rate_unit", "rms misfit": "misfit_unit", "peak": "unit"}
_SHARED_UNITS = {"misfit": "difference", "power": "power", "x": "length", "y": "length", "z": "length"}
_SHARED_UNITS |= {"energy_uncertainty": "energy"}


def text_of(record: Record, column: str) -> str:
    if isinstance(value := record[column], str):
        return value
    if column == "reached" and record.get("infinite_at"):
        return "infinite"
    if column.endswith("uncertainty"):
        return deviation_text(value)
    if column in _BARS:
        return with_bar(value, bar_of(record, _BARS[column]))
    return figure(None if column == "multiplier" and not value else value, _DIGITS.get(column, 6))


def unit_of(record: Record, column: str, captions: Captions) -> str:
    if column == "uncertainty":
        return captions["difference"] if record.get("unit") == captions["state"] else str(record.get("unit", ""))
    if column in _SHARED_UNITS:
        return captions[_SHARED_UNITS[column]]
    if column in ("reached", "amplitude", "lower", "upper", *_OWN_UNITS) and not isinstance(record[column], str):
        return str(record.get(_OWN_UNITS.get(column, "unit"), record.get("unit", "")))
    return ""


def with_unit(record: Record, column: str, captions: Captions) -> str:
    text = text_of(record, column)
    return text if text == NOTHING else f"{text} {unit_of(record, column, captions)}".rstrip()


def energy_word(captions: Captions) -> str:
    """For what a power adds up to over time."""
    return {HEAT.conserved: "energy", WATER.conserved: "volume"}.get(captions.words.conserved, "amount")


def is_power(records: Sequence[Record]) -> bool:
    """Whether the amplitudes are the powers themselves."""
    # A schedule often ends at 0, where any amplitude equals its power.
    if any("schedule" in row and row.get("unit") != row.get("power_unit") for row in records):
        return False
    return all(figure(row["power"], 9) == figure(row["amplitude"], 9) for row in records)


def _with_uncertainties(records: Sequence[Record], columns: Sequence[str]) -> list[str]:
    """Each beside its value, unless it is 0 in all rows."""
    found = list(columns)
    for value, own in (("reached", "uncertainty"), ("amplitude", "uncertainty"), ("energy", "energy_uncertainty")):
        if value in found and any(row.get(own, 0) != 0 for row in records):
            is_last = value != "amplitude" or "energy" not in found
            found[found.index(value) + 1 : found.index(value) + 1] = [own, *["mostly_from"] * is_last]
    return found


def titles_and_cells(records: Sequence[Record], columns: Sequence[str], captions: Captions) -> list[list[str]]:
    """The titles, then each row. A unit that a whole column shares stands in its title, and no power is told twice."""
    names = {"power": captions.words.power}
    columns = _with_uncertainties(records, columns)
    if "power" in columns and is_power(records):
        columns = [column for column in columns if column != "power"]
        names |= {"amplitude": captions.words.power} if captions.units else {}
    if "energy" in columns:
        names = {key: f"{names.get(key, key)} at the end" for key in ("amplitude", "power")}
        names |= {"energy": energy_word(captions), "rate": "rate limit"}
    names |= {"mostly_from": "mostly from", "energy_uncertainty": "uncertainty"}
    shown = []
    for column in columns:
        units = {unit_of(row, column, captions) for row in records if text_of(row, column) != NOTHING}
        if len(units) > 1:
            shown.append([names.get(column, column), *(with_unit(row, column, captions) for row in records)])
        else:
            shown.append(
                [titled(names.get(column, column), "".join(units)), *(text_of(row, column) for row in records)]
            )
    return [list(line) for line in zip(*shown, strict=True)]
