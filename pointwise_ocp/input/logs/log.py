"""A logger's file, and one channel of it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError, warn
from ..files import blaming
from .account import account, listed
from .choosing import bare_name, chosen_column, matching_columns
from .intervals import has_segments, stated_interval
from .kinds import BLANK, FAULT, NUMBER, TEXT, kind
from .readings import read_readings
from .records import Records, find_records
from .roles import find_roles
from .splitting import grids
from .timeline import Timeline, read_timeline


@dataclass(frozen=True)
class Channel:
    name: str
    """The column's title without its unit."""
    times: np.ndarray
    """Not decreasing, and only where the column has a reading."""
    values: np.ndarray
    """Finite, and not converted."""
    unit: str | None
    time_unit: str | None
    clock: str | None
    """One of "date", "time of day" and "elapsed", whose `times` are seconds from `start`. None for numbers."""
    start: float
    """The earliest row's time, in seconds since 1970, since midnight or since the stopwatch's 0. 0 for numbers."""
    account: str
    """What was read and what was left out, as a sentence for the user."""


class Log:
    def __init__(self, path: Path) -> None:
        self._path, self._tables, failures = path, list[_Table](), []
        found = grids(Path(path))
        for grid in found:
            try:
                if records := find_records(grid, f"{path}, sheet {grid.sheet!r}" if len(found) > 1 else str(path)):
                    self._tables.append(_Table(records, grid.sheet))
            except InputError as error:
                failures.append(error)
        self._tables = [table for table in self._tables if table.roles.readings] or self._tables
        if not self._tables:
            raise (
                failures[0]
                if failures
                else InputError(
                    f"{path}: there are no rows with a time and a reading. Give each time a row, with columns such as "
                    '"time (s), near, far", separated by commas, semicolons, tabs or spaces.'
                )
            )

    @property
    def starts(self) -> list[tuple[str | None, float]]:
        """The kind of clock and the earliest row's time, as in `Channel`, if the file has just one table."""
        table, *others = self._tables
        if others or not table.roles.readings:
            return []
        timeline = table.timeline(next(iter(table.roles.readings)))
        return [(timeline.clock, timeline.start)]

    def channel(self, column: str | int | None, missing: Sequence[float | str] = ()) -> Channel:
        """`column` is a name, a number from 1 among all the file's columns, or None for the only one with readings."""
        if isinstance(column, bool) or not isinstance(column, str | int | None):
            raise InputError(f"{self._path}: a column is given by its name or its number from 1, not by {column!r}.")
        tables = self._tables
        if isinstance(column, str):
            tables = [own for own in tables if matching_columns(own.records, own.roles, column)] or tables[:1]
        if len(tables) > 1:
            raise InputError(
                f"{self._path}: several sheets hold such readings: {', '.join(str(own.sheet) for own in tables)}. "
                "Give a name that only one of them has, or hide the others."
            )
        return tables[0].channel(chosen_column(tables[0].records, tables[0].roles, column), missing)


class _Table:
    def __init__(self, records: Records, sheet: str | None) -> None:
        self.records, self.sheet = records, sheet
        self.roles = find_roles(records, has_segments(records) or bool(stated_interval(records.settings)))
        self._timelines: dict[int, Timeline] = {}

    def channel(self, column: int, missing: Sequence[float | str]) -> Channel:
        records = self.records
        where = f"{records.source}, {records.named(column)}"
        values, causes, unit, notes = read_readings(records, column, missing)
        timeline = self.timeline(column)
        has_time, has_value = np.isfinite(timeline.times), np.isfinite(values)
        self._check_untimed(column, has_value & ~has_time, int(has_value.sum()))
        causes[has_value & ~has_time] = "row without a time"
        for row in np.flatnonzero(~has_value):
            if self._is_event(records.rows[row]):
                causes[row] = "row of events"
        left_out = Counter(causes[causes != ""].tolist()) + records.left_out
        rows = np.flatnonzero(has_time & has_value)[:: -1 if timeline.is_newest_first else 1]
        if not rows.size:
            raise InputError(f"{where} has no readings (left out: {listed(left_out)}). Choose another column.")
        times = timeline.times[rows]
        if np.any(np.diff(times) < 0):
            raise InputError(f"{where}: the time runs backward in rows without other readings. Sort the rows.")
        if repeats := int((np.diff(times) == 0).sum()):
            notes.append(f"{repeats:,} of them at the time of the one before")
        return Channel(
            bare_name(records.header, column) or f"column {column + 1}",
            times,
            values[rows],
            unit,
            timeline.unit,
            timeline.clock,
            timeline.start,
            account(where, times, timeline, left_out, notes + timeline.notes),
        )

    def timeline(self, column: int) -> Timeline:
        """With `start` at the earliest row of all the file's clocks."""
        roles = self.roles
        if not roles.times or has_segments(self.records):
            return self._read_timeline(roles.time_of(column) if roles.times else None, column)
        own = self._cached_timeline(roles.time_of(column), column)
        if not own.clock or len(roles.times) == 1:
            return own
        others = (self._cached_timeline(roles.time_of(other), other) for other in roles.readings)
        first = min([own, *(other for other in others if other.clock == own.clock)], key=lambda each: each.start)
        return replace(
            own, start=first.start, origin=first.origin, times=np.round(own.times + (own.start - first.start), 6)
        )

    def _cached_timeline(self, index: int, column: int) -> Timeline:
        if index not in self._timelines:
            self._timelines[index] = self._read_timeline(index, column)
        return self._timelines[index]

    def _read_timeline(self, index: int | None, column: int) -> Timeline:
        records, roles = self.records, self.roles
        columns = [own for own in roles.readings if index is None or roles.time_of(own) == index] or [column]
        measured = np.array(
            [any(own < len(row) and kind(row[own]) == NUMBER for own in columns) for row in records.rows]
        )
        with blaming(records.source):
            return read_timeline(records, None if index is None else roles.times[index], column, measured)

    def _is_event(self, row: list[str]) -> bool:
        """Words, and no reading in any channel."""
        kinds = [kind(row[column]) if column < len(row) else BLANK for column in self.roles.readings]
        return NUMBER not in kinds and FAULT not in kinds and TEXT in map(kind, row)

    def _check_untimed(self, column: int, untimed: np.ndarray, count: int) -> None:
        if not (rows := np.flatnonzero(untimed)).size:
            return
        records = self.records
        columns = self.roles.times[self.roles.time_of(column)].own if self.roles.times else [0]
        text = records.text(rows[0], columns)
        fault = f"{records.source}, row {records.lines[rows[0]]}: " + (
            f"the time {text[:60]!r} cannot be read" if text else "the reading has no time"
        )
        if len(rows) > max(3, count / 10):
            raise InputError(
                f"{fault}, and so it is with {len(rows) - 1:,} more. Give each row its time, in one way, such as "
                "2025-03-14 11:55:20."
            )
        warn(f"{fault}, so the row is left out{f', as are {len(rows) - 1:,} more' * (len(rows) > 1)}.")
