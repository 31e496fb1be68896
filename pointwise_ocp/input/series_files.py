"""The loggers' files that a problem names, each read once, and all on one clock."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..model.formula import NO_TIME
from ..model.observations import Observations
from ..model.series import Series
from .keys import SERIES_KEYS, Table, checked
from .logs import Channel, Log
from .logs.clocks import DATE, ELAPSED, TIME_OF_DAY

_DAY = 86_400
_OF_A_REFERENCE = ("series", "column", "missing")
_WITH_DATA = ("equation", "boundary", "contact", "control", "actuator", "target")
AIMS = ("targets", "lower", "upper")


def read_series(path: str | Path, column: str | int | None = None, missing: Sequence[float | str] = ()) -> Series:
    """One column of a logger's file, by its name or its number from 1. Clock times count from the earliest row.

    `missing` lists more values that mean no reading.
    """
    return _as_series(Path(path), Log(Path(path)).channel(column, _as_missing(str(path), missing)))


class SeriesFiles:
    """`located` gives the path for a key and a file's name."""

    def __init__(self, document: Table, located: Callable[[str, Any], Path]) -> None:
        self._located, self._logs, self._is_in_time = located, dict[Path, Log](), "time" in document
        self._read: list[tuple[Channel, Series]] = []
        if self._is_in_time:
            for *_, key in self._references(document["time"], "time"):
                raise InputError(f"{key}: {NO_TIME}")
        rows = document["observations"] if isinstance(document.get("observations"), dict) else {}
        self._sensors = {key: rows.pop(key) for key in SERIES_KEYS if key in rows}
        for name in (*_WITH_DATA, "observations"):
            for holder, place, key in self._references(document.get(name), name, is_table=True):
                table = checked(key, holder[place], _OF_A_REFERENCE)
                holder[place] = self._series(key, table["series"], table.get("column"), table.get("missing", ()))
        names = self._sensors.get("series", [])
        for name in names if isinstance(names, list) else [names]:
            if name != "":
                self._log("observations", name)  # so that a fault is told before a model is meshed

    @property
    def has_readings(self) -> bool:
        return "series" in self._sensors

    def with_readings(self, rows: Observations) -> Observations:
        """With the measured series, and the time during which they and the targets hold."""
        table, count = self._sensors, len(rows)
        if not self.has_readings:
            if stray := [key for key in ("columns", "missing") if key in table]:
                raise InputError(
                    f'observations.{stray[0]} needs a logger\'s file. Name it, such as series = "log.csv".'
                )
            return rows.with_entries(**table)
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
            series.append(self._of_sensor(rows, row, name, column, files.count(name) == 1))
        if not any(series):
            raise InputError(
                "observations.series gives no sensor any readings. Name a file and a column, or remove it."
            )
        return rows.with_entries(series=series, during=table.get("during"))

    def align(self) -> None:
        """Once all series are read: make their clocks count from the earliest row of all files."""
        starts = [(each.clock, each.start) for each, _ in self._read]
        starts += [each for log in self._logs.values() for each in log.starts]
        if {DATE, TIME_OF_DAY} <= {clock for clock, _ in starts}:
            warn("some loggers' files have dates and others only times of day. All are taken to start within 12 hours.")
        for channel, series in self._read:
            if lead := _lead(channel, starts):
                origin = f"{series.origin} It starts {lead:.8g} s after the earliest file."
                vars(series).update(times=np.add(series.times, lead), origin=origin)

    def _of_sensor(self, rows: Observations, row: int, name: str, column: Any, is_its_own: bool) -> Series:
        """A file of its own may have just one column of readings, whatever that is called."""
        key, missing = rows.describe(row), self._sensors.get("missing", ())
        if column is None and not rows.names[row] and not is_its_own:
            raise InputError(f"{key} has no name by which to find its column. Give observations.columns, or names.")
        try:
            return self._series(key, name, (rows.names[row] or None) if column is None else column, missing)
        except InputError as error:
            if column is not None or not is_its_own:
                raise
            try:
                return self._series(key, name, None, missing)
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

    def _log(self, key: str, name: Any) -> tuple[Path, Log]:
        if (path := self._located(f"{key}.series", name)) not in self._logs:
            self._logs[path] = Log(path)
        return path, self._logs[path]

    def _series(self, key: str, name: Any, column: Any, missing: Any) -> Series:
        if isinstance(column, bool) or not isinstance(column, str | int | None):
            raise InputError(f"{key}: a column is given by its name, or by its number from 1; not as {column!r}.")
        missing, (path, log) = _as_missing(key, missing), self._log(key, name)
        try:
            channel = log.channel(column, missing)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        self._read.append((channel, series := _as_series(path, channel)))
        return series


def _as_missing(key: str, given: Any) -> list[float | str]:
    listed = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
    if any(isinstance(each, bool) or not isinstance(each, str | int | float | np.number) for each in listed):
        raise InputError(f"{key}: missing must list numbers or words, such as missing = [-127].")
    return [each if isinstance(each, str) else float(each) for each in listed]


def _lead(channel: Channel, starts: list[tuple[str | None, float]]) -> float:
    """The seconds by which it starts after the earliest. Stopwatches are compared only with each other."""
    if channel.clock is None:
        return 0.0
    alike = (ELAPSED,) if channel.clock == ELAPSED else (DATE, TIME_OF_DAY)
    leads = np.array([channel.start - start for clock, start in starts if clock in alike])
    if TIME_OF_DAY in alike and any(clock == TIME_OF_DAY for clock, _ in starts):
        leads = (leads + _DAY / 2) % _DAY - _DAY / 2
    # Seconds since 1970 are exact only to 2e-7.
    return round(float(leads.max()), 6)


def _as_series(path: Path, channel: Channel) -> Series:
    units = {"unit": channel.unit, "time_unit": channel.time_unit}
    return Series(channel.times, channel.values, **units, origin=channel.account, path=path.resolve())
