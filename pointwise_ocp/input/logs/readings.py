"""A column's readings, without what only stands in for one."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import warn
from .kinds import FAULT, NUMBER, TEXT, kind
from .numbers import read_numbers
from .records import Records
from .stated_units import stated_unit
from .titles import understood

OVERLOADED = "open or overloaded"
_HUGE = 1e20
# Full displays and the ends of integers' ranges, with either sign.
_CODES = (
    6999, 7999, 8888, 888.8, 888.88, 888.888, 8888.8, 9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 99999.99, 999999,
    9999999, 99999999, 999999999, 1e9, 32767, 32768, 3276.7, 3276.8, 65535, 2147483647, 2147483648,
)  # fmt: skip
# What some sensors give for a fault, but others may truly read.
_SUSPECTS = (-127, -196.6, 85, 185, -99, -99.9, -99.99, -999, -999.9, -999.99, 999, 999.9, 327.67, -327.68, -270, 1372)
_ABSOLUTE_ZERO = {"°C": -273.15, "°F": -459.67}


class Readings(NamedTuple):
    values: np.ndarray
    """For each record, or NaN."""
    causes: np.ndarray
    """Why a record has none."""
    unit: str | None
    notes: list[str]


def read_readings(records: Records, column: int, missing: Sequence[float | str]) -> Readings:
    (values, in_cells), cells = read_numbers(records, column), records.column(column)
    stated = stated_unit(records, column, in_cells)
    unit = understood(stated)
    causes = np.full(len(cells), "", dtype=object)

    def leave_out(rows: np.ndarray, cause: str) -> None:
        rows = rows & (causes == "")
        values[rows], causes[rows] = np.nan, cause

    leave_out(_listed(cells, values, missing), "listed as missing")
    for row in np.flatnonzero(np.isnan(values) & (causes == "")):
        causes[row] = "empty" if not cells[row] else OVERLOADED if kind(cells[row]) == FAULT else "with text"
    if garbled := [row for row in np.flatnonzero(causes == "with text") if re.match(r"[-+<>]? ?\d", cells[row])]:
        warn(
            f"{records.source}, row {records.lines[garbled[0]]}: {cells[garbled[0]][:40]!r} in {records.named(column)} "
            f"is not a number, and is left out{f', as are {len(garbled) - 1} more' * (len(garbled) > 1)}."
        )
    leave_out(abs(values) >= _HUGE, OVERLOADED)
    leave_out(_are_codes(values), OVERLOADED)
    leave_out(_belong_to_events(records, column, values), "row of events")
    if records.is_unfinished and column == len(records.rows[-1]) - 1 and _is_cut_short(cells, values):
        leave_out(np.arange(len(cells)) == len(cells) - 1, "cut short")
    # A kelvin may be one of a difference.
    if unit in _ABSOLUTE_ZERO and (frozen := values < _ABSOLUTE_ZERO[unit]).any():
        warn(
            f"{records.source}: {values[frozen][0]:g} {unit} in {records.named(column)} is below absolute zero, and is "
            f"left out. To say that it means no reading, set missing = [{values[frozen][0]:g}]."
        )
        leave_out(frozen, "below absolute zero")
    if suspects := _suspects(values[np.isfinite(values)]):
        listed = ", ".join(f"{value:.10g}" for value in suspects)
        warn(
            f"{records.source}, row {records.lines[np.argmax(values == suspects[0])]}: {listed} in "
            f"{records.named(column)} is far from the readings around it, but counts as one. If it means no reading, "
            f"set missing = [{listed}]."
        )
    return Readings(values, causes, unit, [f"the unit {stated!r} is not understood"] * bool(stated and not unit))


def _listed(cells: list[str], values: np.ndarray, missing: Sequence[float | str]) -> np.ndarray:
    words = {own.strip().casefold() for own in missing if isinstance(own, str)}
    numbers = [float(own) for own in missing if not isinstance(own, str) or re.fullmatch(r"[-+]?\d+(\.\d*)?", own)]
    return np.isin(values, numbers) | (np.array([cell.casefold() in words for cell in cells]) if words else False)


def _are_codes(values: np.ndarray) -> np.ndarray:
    """9999 is a reading among others of its size."""
    found = np.isin(abs(values), _CODES)
    rest = values[np.isfinite(values) & ~found]
    if not rest.size:
        return found
    low, high = np.quantile(rest, [0.02, 0.98])
    margin = np.maximum(0.5 * (high - low), 0.2 * abs(values))
    return found & ((values < low - margin) | (values > high + margin))


def _belong_to_events(records: Records, column: int, values: np.ndarray) -> np.ndarray:
    """The 50 of "12:00:05, Setpoint, 50" follows words where a number is due, and is unlike its neighbours."""
    found, rows = np.zeros(len(values), bool), np.flatnonzero(np.isfinite(values))
    if len(rows) < 5 or not column or records.usual[column - 1] != NUMBER:
        return found
    steps = abs(np.diff(values[rows]))
    apart = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) > 10 * np.quantile(steps, 0.7)
    found[[row for row in rows[apart] if kind(records.rows[row][column - 1]) == TEXT]] = True
    return found


def _is_cut_short(cells: list[str], values: np.ndarray) -> bool:
    """Whether the last cell has fewer decimals than all before it, or has lost whole digits."""
    rows = np.flatnonzero(np.isfinite(values))[-21:]
    if len(rows) < 6 or rows[-1] != len(cells) - 1:
        return False
    *before, last = (len(re.sub(r"^[^.,]*", "", cells[row])) for row in rows)
    steps = abs(np.diff(values[rows]))
    is_shorter = len(cells[-1]) < min(len(cells[row]) for row in rows[:-1])
    return is_shorter and (last < min(before) == max(before) or steps[-1] > 5 * steps[:-1].max() + abs(values[-1]))


def _suspects(values: np.ndarray) -> list[float]:
    """Values that come as spikes, again and again or with a known number."""
    levels = values[np.flatnonzero(np.diff(values, prepend=np.nan))]
    if len(levels) < 2:
        return [float(level) for level in levels if level in _SUSPECTS and level < 0]
    steps = np.diff(levels)
    into, out = np.append(-steps[0], steps), np.append(steps, -steps[-1])
    spikes = np.where(into * out < 0, np.minimum(abs(into), abs(out)), 0)
    counts, found = Counter(values.tolist()), []
    for value in list(dict.fromkeys(levels[np.argsort(-spikes)[:1000]].tolist()))[:5]:
        rest, height = levels[levels != value], spikes[levels == value].max()
        usual, span = np.quantile(abs(np.diff(rest)), 0.8) if len(rest) > 1 else 0, np.ptp(rest)
        if value in _SUSPECTS:
            is_suspect = height > 5 * usual and (span > 0 or value < 0)
        else:
            is_suspect = (
                (counts[value] > 1 or value == 0 != levels[0])
                and len(set(rest[:200])) > 5
                and height > max(10 * usual, span / 2)
            )
        found += [value] * bool(is_suspect)
    return found
