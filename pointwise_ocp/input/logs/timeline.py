"""The time of each record, from whichever columns or settings give it."""

import re
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, warn
from .clocks import DATE
from .dates import DAY
from .intervals import has_segments, segment_times, stated_interval
from .joining import joined_clock
from .numbers import read_numbers
from .order import require_order, runs_backward, spread, without_spring_jump
from .records import Records
from .roles import counts_rows, unit_of_time
from .time_columns import TimeColumns
from .titles import SECONDS, is_counter, time_unit

_SPREADSHEET_EPOCH = 25569
"""1970 as a spreadsheet counts days."""


@dataclass
class Timeline:
    times: np.ndarray
    """For each record, or NaN."""
    unit: str | None
    clock: str | None = None
    start: float = 0.0
    origin: str = ""
    """The time of `start` as the file has it, since a date's order may be unknown."""
    is_newest_first: bool = False
    notes: list[str] = field(default_factory=list)


def read_timeline(records: Records, columns: TimeColumns | None, reading: int, measured: np.ndarray) -> Timeline:
    """`reading` is a column that goes by it, and `measured` tells the records that hold any reading."""
    if columns and (columns.stamps or columns.parts):
        timeline, doubts = _clock_timeline(records, columns, measured)
    else:
        timeline, doubts = _numeric_timeline(records, columns.number if columns else None, reading), []
    times = timeline.times
    rows = np.flatnonzero(np.isfinite(times) & measured)
    if not np.isfinite(times).any():
        raise InputError("no time can be read. Write times as 2025-03-14 11:55:20, as 11:55:20 or as numbers.")
    if len(rows) > 1 and times[rows].min() == times[rows].max():
        raise InputError("all rows have the same time. Export the times with their hours, minutes and seconds.")
    gaps = np.diff(times[rows])
    if (gaps < 0).sum() > (gaps > 0).sum():
        timeline.is_newest_first, rows = True, rows[::-1]
        timeline.notes.append("the newest row comes first")
    require_order(records, columns.own if columns else [], times, rows, timeline.clock)
    if timeline.clock:
        doubts += spread(records, times, rows)
        # A row without readings may begin the log, but one further on with an earlier time is a stray.
        if len(rows):
            later = slice(None, rows[0]) if timeline.is_newest_first else slice(rows[0] + 1, None)
            times[later][times[later] < times[rows[0]]] = np.nan
        timeline.start = float(np.nanmin(times))
        timeline.origin = records.text(int(np.nanargmin(times)), columns.own if columns else [])
        # Seconds since 1970 are exact to a fifth of a microsecond only.
        timeline.times = np.round(times - timeline.start, 6)
        if len(rows) and timeline.times[rows[0]] > 0:
            timeline.notes.append(f"times count from row {records.lines[np.nanargmin(times)]}, which has no reading")
    for doubt in doubts:
        warn(f"{records.source}: {doubt}.")
    timeline.notes += doubts
    return timeline


def _numeric_timeline(records: Records, column: int | None, reading: int) -> Timeline:
    if column is None and has_segments(records):
        return Timeline(segment_times(records, reading, None), "s")
    if column is None:
        interval, counts = stated_interval(records.settings) or np.nan, np.arange(len(records.rows), dtype=float)
        if is_counter(records.header.title(0)) or counts_rows(records, 0):
            counts = read_numbers(records, 0).values
        note = f"the rows are {interval:g} s apart, as the settings say"
        return Timeline((counts - np.fmin.reduce(counts)) * interval, "s", notes=[note])
    times, in_cells = read_numbers(records, column)
    units = {time_unit(unit) for unit in in_cells} or {unit_of_time(records, column)}
    if len(units) > 1:
        raise InputError(f"the times are in {' and '.join(sorted(in_cells))}. Give them all in one unit.")
    unit, title = units.pop(), records.header.title(column)
    times[~np.isfinite(times)] = np.nan
    if has_segments(records):
        times = segment_times(records, reading, times)
    if not unit and _are_day_numbers(times, title):
        note = "the times are a spreadsheet's day numbers"
        return Timeline(np.round((times - _SPREADSHEET_EPOCH) * DAY, 3), "s", DATE, notes=[note])
    if not unit and (stated := "".join(re.findall(r"[(\[](.+?)[)\]]", title + records.header.unit(column))[:1])):
        warn(f"{records.source}: {stated!r} in {records.named(column)} is no unit of time, so the times are bare.")
    return Timeline(times, unit)


def _are_day_numbers(times: np.ndarray, title: str) -> bool:
    """Dates that have lost their format. Seconds of that size would not be given to less than a millisecond."""
    is_fine = np.any(abs(times - np.round(times, 3)) > 1e-7)
    return not np.any((times < 30_000) | (times > 70_000)) and bool(re.search("(?i)dat(?:e|um)", title) or is_fine)


def _clock_timeline(records: Records, columns: TimeColumns, measured: np.ndarray) -> tuple[Timeline, list[str]]:
    seconds, kind, doubts, has_zone = joined_clock(records, columns)
    rows = np.flatnonzero(np.isfinite(seconds) & measured)
    if columns.number is not None and len(rows) > 1:
        elapsed = read_numbers(records, columns.number).values * SECONDS.get(
            unit_of_time(records, columns.number) or "", 1
        )
        if _is_better(elapsed[rows], seconds[rows]):
            first = rows[np.argmin(elapsed[rows])]
            seconds = np.where(measured, seconds[first] + elapsed - elapsed[first], np.nan)
            return Timeline(seconds, "s", kind, notes=[f"the times are those of {records.named(columns.number)}"]), []
    if kind == DATE and not has_zone:
        doubts += without_spring_jump(records, seconds, rows)
    return Timeline(seconds, "s", kind), doubts


def _is_better(elapsed: np.ndarray, clock: np.ndarray) -> bool:
    """Whether the time elapsed agrees with the clock, but for that one's coarseness or its change by an hour."""
    if not np.all(np.isfinite(elapsed)) or runs_backward(elapsed):
        return False
    tick = next((tick for tick in (DAY, 60, 1) if not np.any(clock % tick)), 0)
    apart = (clock - clock[0]) - (elapsed - elapsed[0])
    hours = np.round(apart / 3600) * (tick < DAY)
    agrees = np.all(abs(apart - 3600 * hours) <= max(tick, 1)) and abs(hours).max() <= 1
    is_finer = tick and np.any(abs(elapsed - elapsed[0] - np.round((elapsed - elapsed[0]) / tick) * tick) > 1e-3)
    is_rounded = len(np.unique(np.round(np.diff(clock), 3))) == 1 and clock[0] != clock[1]
    return bool(agrees and (hours.any() or (is_finer and not is_rounded)))
