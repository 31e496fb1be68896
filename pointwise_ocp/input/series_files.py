"""The loggers' files that a problem names, each read once, and all on one clock."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..model.observations import Observations
from ..model.series import Series
from .keys import SERIES_KEYS, Table, checked
from .logs import Channel, Log

_DAY = 86_400
_OF_A_REFERENCE = ("series", "column", "missing")
_WITH_DATA = ("equation", "boundary", "contact", "control", "actuator", "target")


def read_series(path: str | Path, column: str | int | None = None, missing: Sequence[float | str] = ()) -> Series:
    """One column of a logger's file, by its name or its number from 1. Clock times count from the earliest row.

    `missing` lists more values that mean no reading.
    """
    return _as_series(Log(Path(path)).channel(column, missing), 0.0)


class SeriesFiles:
    """`located` gives the path for a key and a file's name."""

    def __init__(self, document: Table, located: Callable[[str, Any], Path]) -> None:
        self._located, self._logs, self._is_in_time = located, dict[Path, Log](), "time" in document
        self._waiting: list[tuple[Any, Any, Channel]] = []
        rows = document.get("observations")
        lists = (
            {key: rows[key] for key in ("targets", "lower", "upper") if key in rows} if isinstance(rows, dict) else {}
        )
        for name, tables in {**{name: document.get(name) for name in _WITH_DATA}, "observations": lists}.items():
            for holder, place, key in self._references(tables, name, is_table=True):
                table = checked(key, holder[place], _OF_A_REFERENCE)
                channel = self._channel(key, table["series"], table.get("column"), table.get("missing", ()))
                self._waiting.append((holder, place, channel))
        self._sensors = {key: rows.pop(key) for key in SERIES_KEYS if key in rows} if isinstance(rows, dict) else {}
        self._of_sensors = self._sensors.get("series")
        for name in filter(None, self._of_sensors if isinstance(self._of_sensors, list) else [self._of_sensors]):
            self._log("observations", name)
        for holder, place, channel in self._waiting:
            holder[place] = self._series(channel)

    @property
    def has_readings(self) -> bool:
        return self._of_sensors is not None

    def with_readings(self, rows: Observations) -> Observations:
        """With the measured series, and the time during which they and the targets hold."""
        table, count = self._sensors, len(rows)
        if not self.has_readings:
            if stray := [key for key in ("columns", "missing") if key in table]:
                raise InputError(
                    f'observations.{stray[0]} needs a logger\'s file. Name it, such as series = "log.csv".'
                )
            return replace(rows, during=table["during"]) if table else rows
        files = table["series"] if isinstance(table["series"], list) else [table["series"]] * count
        columns = table.get("columns", [None] * count)
        columns = [columns] if isinstance(columns, str | int) else columns
        for key, listed in (("series", files), ("columns", columns)):
            if not isinstance(listed, list) or len(listed) != count:
                raise InputError(f"observations.{key} must be a list with one entry for each of the {count} sensors.")
        series: list[Series | None] = []
        for row, (name, column) in enumerate(zip(files, columns, strict=True)):
            # One file for all leaves the sensors alone that have targets, unless all of them do.
            is_aimed = column is None and not np.isnan(rows.targets[row]) and np.isnan(rows.targets).any()
            if name == "" or column == "" or is_aimed:
                series.append(None)
                continue
            series.append(self._series(self._of_sensor(rows, row, name, column, files.count(name) == 1)))
        return replace(rows, weights=rows.stated_weights, series=series, during=table.get("during"))

    def _of_sensor(self, rows: Observations, row: int, name: str, column: Any, is_its_own: bool) -> Channel:
        """A file of its own may have just one column of readings, whatever that is called."""
        key, missing = rows.describe(row), self._sensors.get("missing", ())
        if column is None and not rows.names[row] and not is_its_own:
            raise InputError(f"{key} has no name by which to find its column. Give observations.columns, or names.")
        try:
            return self._channel(key, name, rows.names[row] or None if column is None else column, missing)
        except InputError as error:
            if column is not None or not is_its_own:
                raise
            try:
                return self._channel(key, name, None, missing)
            except InputError:
                raise error from None

    def _references(self, value: Any, key: str, is_table: bool = False) -> Iterator[tuple[Any, Any, str]]:
        """Where a { series = ... } stands. In a steady problem, that may be a region's name."""
        entries = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        for place, entry in entries:
            own = f"{key}.{place}" if isinstance(value, dict) else f"{key}[{place + 1}]"
            is_file = isinstance(entry, dict) and "series" in entry and (self._is_in_time or "column" in entry)
            if is_file and not (is_table and isinstance(value, list)):
                yield value, place, own
            else:
                yield from self._references(entry, own)

    def _log(self, key: str, name: Any) -> Log:
        if (path := self._located(f"{key}.series", name)) not in self._logs:
            self._logs[path] = Log(path)
        return self._logs[path]

    def _channel(self, key: str, name: Any, column: Any, missing: Any) -> Channel:
        if isinstance(column, bool) or not isinstance(column, str | int | None):
            raise InputError(f"{key}: a column is given by its name, or by its number from 1; not as {column!r}.")
        missing = missing if isinstance(missing, list | tuple) else [missing]
        if not all(isinstance(each, str | int | float) for each in missing):
            raise InputError(f"{key}: missing must list numbers or words, such as missing = [-127].")
        log = self._log(key, name)
        try:
            return log.channel(column, missing)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def _series(self, channel: Channel) -> Series:
        """Clocks count from the earliest row of all files."""
        starts = [(channel.clock, channel.start), *(each for log in self._logs.values() for each in log.starts)]
        clocks = [(clock, start) for clock, start in starts if clock in ("date", "time of day")]
        if channel.clock not in ("date", "time of day"):
            return _as_series(channel, 0.0)
        leads = [channel.start - start for _, start in clocks]
        if any(clock != "date" for clock, _ in clocks):
            leads = [(lead + _DAY / 2) % _DAY - _DAY / 2 for lead in leads]
            if len({clock for clock, _ in clocks}) > 1:
                warn(
                    "some loggers' files have dates and others only times of day. All are taken to start within 12 hours."
                )
        return _as_series(channel, max(leads))


def _as_series(channel: Channel, lead: float) -> Series:
    account = channel.account + f" Its file starts {lead:.8g} s after the earliest." * bool(lead)
    return Series(channel.times + lead, channel.values, unit=channel.unit, time_unit=channel.time_unit, origin=account)
