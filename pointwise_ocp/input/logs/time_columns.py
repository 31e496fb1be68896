"""Which columns hold the time, and which readings go by which of them."""

import itertools
import re
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, warn
from .kinds import BLANK, NUMBER, STAMP, TEXT
from .numbers import read_numbers
from .records import Records
from .stamps import stamp
from .titles import is_aside, is_counter, is_time, name_and_unit, time_unit, words

_PARTS = {
    "year": r"y(?:ea)?r?|yy(?:yy)?|jahr|année|año",
    "month": r"mo(?:n(?:th|at)?)?|mm|mois|mes",
    "day of year": r"doy|day of (?:the )?year|julian ?(?:day|date)?|j ?day|yday",
    "day": r"d(?:a?y|d)?|tag|jour|día",
    "hhmm": r"hhmm|h(?:ou)?r[ /]?min(?:ute)?",
    "hour": r"h(?:h|rs?|ours?)?|stunde|heure|hora",
    "minute": r"m(?:m|n|i|ins?|inut[eo]s?)?",
    "second": r"s(?:s|e[ck]s?|econds?|ekunde)?",
    "millisecond": r"ms(?:ecs?)?|milli(?:secs?|seconds?)|1/1000 ?(?:s|sec)",
}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_OF_SOMETHING_ELSE = re.compile(r"\b(?:max\w*|min(?:imum)?|tm[xn]|peak|stop|end|alarm|event|duration|constant)\b")


@dataclass
class TimeColumns:
    """Those that together give one time."""

    stamps: list[int] = field(default_factory=list)
    """A date, a time of day, AM or PM: they are read as one text."""
    parts: dict[str, int] = field(default_factory=dict)
    """Numbers such as the year or the milliseconds."""
    number: int | None = None
    """A time as one number. Beside a clock, it is a second opinion."""

    @property
    def own(self) -> list[int]:
        return sorted([*self.stamps, *self.parts.values()]) or ([] if self.number is None else [self.number])


@dataclass
class Roles:
    times: list[TimeColumns]
    """Empty if the settings have to give the times."""
    of_time: set[int]
    readings: list[int]
    """Without counters, alarms and the like."""

    def time_of(self, column: int) -> int:
        """The nearest on the left; or on the right, where each time follows its readings."""
        firsts = [own.own[0] for own in self.times]
        if self.readings and firsts[0] > self.readings[0] and firsts[-1] > self.readings[-1]:
            return next((index for index, first in enumerate(firsts) if first > column), len(firsts) - 1)
        return max(sum(first < column for first in firsts) - 1, 0)


def find_roles(records: Records, has_interval: bool) -> Roles:
    clocks = _clocks(records)
    taken = {column for clock in clocks for column in clock.own}
    numeric = [column for column, own in enumerate(records.usual) if own == NUMBER and column not in taken]
    timed = [column for column in numeric if _is_titled_time(records, column)]
    if clocks:
        timed = [column for column in timed if _trend(records, column) or not _has_other_readings(numeric, timed)]
        clocks[0].number = next((column for column in timed if unit_of_time(records, column)), None)
        times = _of_channels(records, clocks, [column for column in numeric if column not in timed])
    elif timed:
        # "Time" before "Day", and one that advances before a constant such as the time step.
        first = max(timed, key=lambda column: (_trend(records, column), not _part(records, column, list(_PARTS))))
        timed = [
            column for column in timed if column == first or _trend(records, column) or _alike(records, column, first)
        ]
        timed = [
            column
            for column in timed
            if column == first
            or not re.fullmatch(r"t ?\d*", records.header.title(column))
            or _has_other_readings(numeric, timed)
        ]
        alike = [TimeColumns(number=column) for column in timed if column >= first and _alike(records, column, first)]
        times = _of_channels(records, alike, [column for column in numeric if column not in timed])
    else:
        timed = _untitled_time(records, numeric, has_interval)
        times = [TimeColumns(number=column) for column in timed]
    others = [column for column in numeric if column not in timed]
    readings = [column for column in others if not is_aside(records.header.title(column))]
    if readings[:1] == [0] and len(readings) > 1 and times and counts_rows(records, 0):
        del readings[0]
    # A column of times may be empty, where the settings give them.
    unused = {
        column for column, own in enumerate(records.usual) if own == BLANK and is_time(records.header.title(column))
    }
    return Roles(times, taken | set(timed) | unused, readings)


def unit_of_time(records: Records, column: int) -> str | None:
    for label in (f"({records.header.unit(column).strip('()[]')})", *records.header.labels(column)):
        name, unit = name_and_unit(label)
        spelt = (time_unit(word) for word in re.findall(r"[^\W\d_]{2,}", words(name)))
        if found := time_unit(unit) or time_unit(name) or next(filter(None, spelt), None):
            return found
        if unit == "m" or re.search(r"x value|unix|epoch", words(name)):
            return "min" if unit else "s" if "x value" in words(name) else None
    return None


def counts_rows(records: Records, column: int) -> bool:
    cells = [row[column] for row in records.rows[:50] if column < len(row)]
    return all(map(str.isdecimal, cells)) and all(int(b) - int(a) == 1 for a, b in itertools.pairwise(cells))


def _clocks(records: Records) -> list[TimeColumns]:
    usual, clocks = records.usual, list[TimeColumns]()
    for column in range(len(usual)):
        if (has := _stamp_parts(records, column)) is None:
            continue
        last = clocks[-1] if clocks else TimeColumns()
        before = {part for own in last.stamps for part in _stamp_parts(records, own) or ()}
        # A spreadsheet's column of dates has the time 00:00:00, and its column of times may have a date.
        if (
            last.stamps
            and (has - before == has or before == {"date"})
            and (len(clocks) == 1 or column - 1 in last.stamps)
        ):
            last.stamps.append(column)
        elif has != {"half"}:
            clocks.append(TimeColumns([column]))
    if not clocks:
        parts = _parts(records, range(len(usual)), list(_PARTS)) or _untitled_calendar(records)
        return [TimeColumns(parts=parts)] if parts else []
    first = clocks[0]
    has = {part for own in first.stamps for part in _stamp_parts(records, own) or ()}
    after = range(first.stamps[-1] + 1, len(usual))
    if "time" not in has:
        first.parts = _parts(records, after, list(_PARTS)[4:], 1)
    elif "date" not in has:
        first.parts = _parts(records, range(first.stamps[0]), list(_PARTS)[:4], 1)
    if "time" in has and after and (part := _part(records, after[0], ["second", "millisecond"])):
        # Unless it is the time elapsed, which goes on growing.
        values = read_numbers(records, after[0]).values
        has_seconds = any(cell.count(":") > 1 for cell in records.sample(first.stamps[-1]))
        most = 1000 if part == "millisecond" else 1 if has_seconds else 60
        if np.all(~(values >= most)):
            first.parts[part] = after[0]
    return clocks


def _stamp_parts(records: Records, column: int) -> set[str] | None:
    """What a column adds to a time. None if nothing."""
    cells, title = records.sample(column), words(records.header.title(column))
    if records.usual[column] == TEXT:
        return {"half"} if all(cell.lower().replace(".", "") in ("am", "pm") for cell in cells) else None
    if records.usual[column] == NUMBER and is_time(title):
        if "date" in title and all(re.fullmatch(r"(?:19|20)\d{6}", cell) for cell in cells):
            return {"date"}
        follows_date = column and _stamp_parts(records, column - 1) == {"date"}
        if "hhmmss" in title or (follows_date and all(re.fullmatch(r"\d{6}", cell) for cell in cells)):
            return {"time"}
    if records.usual[column] != STAMP:
        return None
    stamps = list(filter(None, map(stamp, cells)))
    if (
        column
        and records.usual[column - 1] == STAMP
        and all(re.fullmatch(r"\d\d?\.\d\d\.\d\d", cell) for cell in cells)
    ):
        return {"time"}
    has_date = any(own.day and own.day.orders for own in stamps)
    has_time = not has_date or any(own.fields.strip("0:") for own in stamps)
    return {part for part, has in (("date", has_date), ("time", has_time)) if has}


def _part(records: Records, column: int, names: list[str]) -> str | None:
    title = re.sub(r"\s*[(\[].*| rtm$", "", words(records.header.title(column)))
    return next((name for name in names if re.fullmatch(_PARTS[name], title)), None)


def _parts(records: Records, columns: range, names: list[str], fewest: int = 2) -> dict[str, int]:
    """Neighbouring columns such as Year, Month, Day and Hour. "MM" is the month or the minute by its place."""
    parts: dict[str, int] = {}
    for column in columns:
        is_late = parts.keys() & {"hour", "hhmm"}
        open_names = [name for name in names if name not in parts and not (is_late and name in list(_PARTS)[:4])]
        if name := _part(records, column, open_names) if records.usual[column] != BLANK else None:
            parts[name] = column
        elif len(parts) >= fewest:
            break
        else:
            parts = {}
    if (
        "hour" in parts
        and "minute" not in parts
        and "day of year" in parts
        and len(max(records.sample(parts["hour"]), key=len)) > 2
    ):
        parts["hhmm"] = parts.pop("hour")
    # "Seconds, Minutes" and "Minutes, Hours" are one time in two units.
    places = [parts[name] for name in ("day", "hour", "minute", "second", "millisecond") if name in parts]
    return parts if len(parts) >= fewest and places == sorted(places) and not _is_repeated(records, parts) else {}


def _is_repeated(records: Records, parts: dict[str, int]) -> bool:
    """Only the last part of a time has a fraction."""
    return any(
        re.search(r"[.,]0*[1-9]", cell) for column in sorted(parts.values())[:-1] for cell in records.sample(column)
    )


def _untitled_calendar(records: Records) -> dict[str, int]:
    limits = ((1970, 2100), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59))
    count = 0
    for column, (low, high) in enumerate(limits[: len(records.usual) - 1] if not records.header.titles else ()):
        if not all(cell.isdecimal() and low <= int(cell) <= high for cell in records.sample(column)):
            break
        count += 1
    return dict(zip(_CALENDAR, range(count), strict=False)) if count >= 4 else {}


def _of_channels(records: Records, times: list[TimeColumns], readings: list[int]) -> list[TimeColumns]:
    """The first, and those that are another channel's: not the same time again, nor that of a maximum."""
    kept = times[:1]
    for own in times[1:]:
        title = words(name_and_unit(records.header.title(own.own[0]))[0])
        if any(kept[-1].own[-1] < column < own.own[0] for column in readings) and not _OF_SOMETHING_ELSE.search(title):
            kept.append(own)
    return kept


def _is_titled_time(records: Records, column: int) -> bool:
    unit, labels = records.header.unit(column), records.header.labels(column)
    if any(map(is_counter, labels[:1])) or (unit and not time_unit(unit) and name_and_unit(f"x ({unit})")[1]):
        return False
    is_first = not any(
        own == NUMBER and not is_counter(records.header.title(index))
        for index, own in enumerate(records.usual[:column])
    )
    is_capital = is_first and labels[:1] == ["T"] and STAMP not in records.usual and _trend(records, column)
    return bool(time_unit(unit) or any(map(is_time, labels)) or (is_capital and _is_even(records, column)))


def _has_other_readings(numeric: list[int], timed: list[int]) -> bool:
    return len(numeric) > len(timed)


def _alike(records: Records, column: int, other: int) -> bool:
    first, second = (re.findall(r"[^\W\d_]+", words(records.header.title(own))) for own in (column, other))
    return first[:1] == second[:1] or (len(first) == len(second) > 1 and first[1:] == second[1:] and is_time(first[1]))


def _gaps(records: Records, column: int) -> np.ndarray:
    values = read_numbers(records, column).values
    return np.diff(values[np.isfinite(values)])


def _trend(records: Records, column: int) -> bool:
    """Whether it nearly always goes one way."""
    gaps = _gaps(records, column)
    rises, falls = int((gaps > 0).sum()), int((gaps < 0).sum())
    return max(rises, falls) > 10 * min(rises, falls)


def _is_even(records: Records, column: int) -> bool:
    gaps = _gaps(records, column)
    return bool(gaps.size and np.median(gaps) > 0 and np.mean(abs(gaps / np.median(gaps) - 1) < 0.2) > 0.9)


def _untitled_time(records: Records, numeric: list[int], has_interval: bool) -> list[int]:
    """The first column of numbers, unless it only counts the rows or looks like readings."""
    header = records.header
    first = next((column for column in numeric if not is_counter(header.title(column))), None)
    if has_interval and (first is None or header.title(first) or not _trend(records, first)):
        return []
    if first is not None and len(numeric) > 1 and not header.title(first):
        if len(numeric) > 2 and first == numeric[0] and counts_rows(records, first) and _is_even(records, numeric[1]):
            raise InputError(
                f"{records.source}: column {first + 1} may be the time, or count the rows with the time in column "
                f'{numeric[1] + 1}. Put a header above the numbers, with the title "time" for the right one.'
            )
        if _trend(records, first):
            if counts_rows(records, first) and records.rows[0][first] == "1":
                warn(
                    f"{records.source}: column {first + 1} is taken for the time, although it may only count the rows."
                )
            return [first]
    elif first is not None and first != numeric[-1] and not name_and_unit(header.title(first))[1]:
        if not header.unit(first) and _is_even(records, first) and not counts_rows(records, first):
            warn(f'{records.source}: {records.named(first)} is taken for the time. If it is, name it "time".')
            return [first]
    among = f" among {', '.join(filter(None, header.titles[:12]))}" if header.titles else ""
    raise InputError(
        f'{records.source}: there is no column of times{among}. Give it a title such as "time (s)", and write times as '
        "numbers, as 11:55:20 or as 2025-03-14 11:55:20."
    )
