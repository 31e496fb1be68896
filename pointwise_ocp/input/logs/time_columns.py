"""The columns that together give a clock: a date, a time of day, or their parts as numbers."""

import re
from dataclasses import dataclass, field

import numpy as np

from .kinds import BLANK, NUMBER, STAMP, TEXT
from .numbers import read_numbers
from .records import Records
from .stamps import stamp
from .titles import is_time, words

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


def clock_columns(records: Records) -> list[TimeColumns]:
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
