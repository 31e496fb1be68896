"""One clock from a time that stands in several columns."""

import datetime
import re

import numpy as np

from .clocks import DATE, ELAPSED, TIME_OF_DAY, Clock, read_clock, unwrapped
from .dates import DAY
from .numbers import read_numbers
from .records import Records
from .stamps import stamp
from .time_columns import TimeColumns

_PART_SECONDS = {"day": DAY, "day of year": DAY, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}


def joined_clock(records: Records, columns: TimeColumns) -> Clock:
    parts = {name: _part_values(records, name, column) for name, column in columns.parts.items()}
    if columns.stamps:
        title = " ".join(
            text for own in columns.stamps for text in (*records.header.labels(own), records.header.unit(own))
        )
        settings = [" ".join(cells) for _, cells in records.settings]
        clock = read_clock(list(map(stamp, _texts(records, columns.stamps))), title, settings)
    else:
        clock = Clock(np.zeros(len(records.rows)), TIME_OF_DAY if "hour" in parts else ELAPSED, [])
    seconds, kind = clock.seconds, clock.kind
    if "hhmm" in parts:
        parts["hour"], parts["minute"] = np.divmod(parts.pop("hhmm"), 100)
    has_days = bool(parts.keys() & {"day", "day of year"})
    if columns.stamps and has_days:
        # The days are given, so the clock is not to be carried past midnight.
        seconds = seconds % DAY + [DAY * cell.startswith("24:") for cell in records.column(columns.stamps[0])]
    if "year" in parts or "month" in parts:
        seconds, kind = seconds + _midnights(parts, len(seconds)), DATE
    seconds = seconds + sum(_PART_SECONDS[name] * values for name, values in parts.items())
    if not columns.stamps and kind == TIME_OF_DAY and not has_days:
        timed = np.isfinite(seconds)
        seconds[timed] = unwrapped(seconds[timed], DAY)
    return clock._replace(seconds=seconds, kind=kind)


def _part_values(records: Records, name: str, column: int) -> np.ndarray:
    values = read_numbers(records, column).values
    for row in np.flatnonzero(np.isnan(values)) if name == "month" else ():
        named = stamp(f"1 {''.join(records.rows[row][column : column + 1])} 2000")
        values[row] = named.day.numbers[0] if named and named.day else np.nan
    return np.where(abs(values) < 1e9, values, np.nan)


def _midnights(parts: dict[str, np.ndarray], count: int) -> np.ndarray:
    """In seconds since 1970. The parts of the date are used up."""
    ones = np.ones(count)
    columns = [parts.pop(name, default * ones) for name, default in (("year", 2001), ("month", 1), ("day", 1))]
    days, places = np.unique(np.nan_to_num(columns, nan=-1).T, axis=0, return_inverse=True)

    def midnight(year: float, month: float, day: float) -> float:
        try:
            date = datetime.date(int(year) + 2000 * (0 <= year < 100), int(month), int(day))
        except (ValueError, OverflowError):
            return np.nan
        return (date - datetime.date(1970, 1, 1)).days * DAY

    return np.array([midnight(*day) for day in days.tolist()])[places] - DAY * ("day of year" in parts)


def _texts(records: Records, columns: list[int]) -> list[str]:
    """Each record's date, time and AM or PM as one text."""
    cells = [records.column(column) for column in columns]
    if len(cells) == 1 and "hhmmss" not in records.header.title(columns[0]).lower():
        return cells[0]
    for index, column in enumerate(columns):
        stamps = list(filter(None, map(stamp, sample := records.sample(column))))
        is_dotted = index and all(re.fullmatch(r"\d\d?\.\d\d\.\d\d", cell) for cell in sample)
        if is_dotted or (not stamps and all(re.fullmatch(r"\d{1,6}(?:\.\d+)?", cell) for cell in sample)):
            cells[index] = [cell.replace(".", ":") if is_dotted else _with_colons(cell) for cell in cells[index]]
        elif stamps and all(own.day and own.day.orders for own in stamps):
            is_date = not any(own.fields.strip("0:") for own in stamps)
            cells[index] = [
                re.sub(" 0?0:00(?::00)?$" if is_date else r"^\S+ (?=\d+:)", "", cell) for cell in cells[index]
            ]
    # A date without its time of day is no midnight.
    timed = max(range(len(cells)), key=lambda index: sum(":" in cell for cell in cells[index][:100]))
    return [" ".join(row).strip() if row[timed] else "" for row in zip(*cells, strict=True)]


def _with_colons(digits: str) -> str:
    whole, point, fraction = digits.partition(".")
    return digits and "{}{}:{}{}:{}{}".format(*whole.zfill(6)) + point + fraction
