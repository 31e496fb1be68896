"""Times that the settings give, as a start and an interval, for each segment of a file."""

import bisect
import re
from typing import NamedTuple

import numpy as np

from ...errors import InputError, warn
from .clocks import read_clock
from .kinds import Row
from .records import Records
from .stamps import stamp
from .titles import SECONDS, time_unit

_INTERVAL = re.compile(
    r"[#\s]*(?:(?:sampl\w+|log\w*|scan|record\w*|storage|time)[ _](?:interval|period|rate|step|frequency)|interval|dt"
    r"|delta.?[xt])\s*(?:[(\[](?P<before>\w+)[)\]])?[\s:=]*"
    r"(?:(?P<clock>\d+:\d\d:\d\d)|(?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)\s*(?P<after>[^\W\d]+)?)\s*",
    re.IGNORECASE,
)


class _Segment(NamedTuple):
    first_row: int
    settings: dict[str, list[str]]

    def text(self, key: str, column: int) -> str:
        """A channel's own, or else the first channel's."""
        cells = self.settings.get(key, [])
        return next(filter(None, cells[column : column + 1] + cells[1:]), "")

    def number(self, key: str, column: int) -> float:
        try:
            return float(self.text(key, column).replace(",", "."))
        except ValueError:
            return np.nan


def has_segments(records: Records) -> bool:
    return any(cells[0] == "Delta_X" for _, cells in records.settings)


def stated_interval(settings: list[Row]) -> float | None:
    """In seconds, from a line such as "Sampling interval: 10 s"."""
    for _, cells in settings:
        if not (match := _INTERVAL.fullmatch(" ".join(cells)[:200])):
            continue
        if match["clock"]:
            return float(np.dot([float(field) for field in match["clock"].split(":")], (3600, 60, 1))) or None
        number, unit = float(match["number"].replace(",", ".")), match["after"] or match["before"] or ""
        if number and unit.lower() in ("hz", "khz"):
            return 1 / number / (1000 if unit[0] in "kK" else 1)
        if number and (known := time_unit(unit)):
            return number * SECONDS[known]
    return None


def segment_times(records: Records, column: int, written: np.ndarray | None) -> np.ndarray:
    """From each segment's X0 and Delta_X, unless the times are `written`.

    A segment that counts from its own start is placed by its date and time.
    """
    segments = _segments(records)
    times = np.full(len(records.rows), np.nan) if written is None else written.copy()
    ends = [segment.first_row for segment in segments[1:]] + [len(times)]
    for segment, end in zip(segments, ends, strict=True):
        if written is None:
            start, step = segment.number("X0", column), segment.number("Delta_X", column)
            if not step > 0 or segment.text("X_Dimension", column).lower() not in ("", "time"):
                raise InputError(
                    "the rows have no times, and Delta_X gives none. Save the file with a column of times."
                )
            times[segment.first_row : end] = np.nan_to_num(start) + step * np.arange(end - segment.first_row)
            if segment.number("Samples", column) == 1 == step and end - segment.first_row > 1:
                warn(
                    f"{records.source}: the rows are taken to be 1 s apart, as Delta_X says. But it says so of "
                    "any readings that were saved one by one. If these were, save them with a column of times."
                )
    starts = times[[segment.first_row for segment in segments]]
    if len(segments) > 1 and np.any(starts[1:] <= times[np.array(ends[:-1]) - 1]):
        stamps = [stamp(f"{own.text('Date', column)} {own.text('Time', column)}".strip()) for own in segments]
        if all(stamps):
            seconds = read_clock(stamps, "", ()).seconds
            shifts = seconds - seconds[0] - (starts - starts[0])
            times += np.repeat(shifts, np.diff([0, *ends]))
    return times


def _segments(records: Records) -> list[_Segment]:
    segments = [_Segment(0, {cells[0]: cells for _, cells in records.settings})]
    for line, cells in records.remarks:
        first_row = bisect.bisect(records.lines, line)
        if cells[0] in ("X0", "Delta_X", "Date", "Time", "Samples") and first_row < len(records.rows):
            if first_row > segments[-1].first_row:
                segments.append(_Segment(first_row, dict(segments[-1].settings)))
            segments[-1].settings[cells[0]] = cells
    return segments
