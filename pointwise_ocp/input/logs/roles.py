"""Which columns hold the time, and which readings go by which of them."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, warn
from .kinds import BLANK, NUMBER, STAMP
from .numbers import read_numbers
from .records import Records
from .time_columns import TimeColumns, clock_columns
from .titles import has_time_word, is_aside, is_counter, is_time, name_and_unit, time_unit, words

_OF_SOMETHING_ELSE = re.compile(r"\b(?:max\w*|min(?:imum)?|tm[xn]|peak|stop|end|alarm|event|duration|constant)\b")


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
    times = clock_columns(records)
    taken = {column for clock in times for column in clock.own}
    numeric = [column for column, own in enumerate(records.usual) if own == NUMBER and column not in taken]
    timed = [column for column in numeric if _is_titled_time(records, column)]
    if times:
        timed = [column for column in timed if _is_surely_time(records, column)]
        times[0].number = next((column for column in timed if unit_of_time(records, column)), None)
    elif timed:
        # One that advances before a constant such as the time step, and "Time" before "Day" or "h".
        first = max(timed, key=lambda column: (_trend(records, column), has_time_word(records.header.title(column))))
        alike = [column for column in timed if column >= first and _alike(records, column, first)]
        timed = alike + [column for column in timed if _is_surely_time(records, column)]
        times = [TimeColumns(number=column) for column in alike]
    else:
        timed = _untitled_time(records, numeric, has_interval)
        times = [TimeColumns(number=column) for column in timed]
    others = [column for column in numeric if column not in timed]
    times = _of_channels(records, times, others)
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
        if long := re.search(r"[(\[](week|year)s?[)\]]", label.lower()):
            return long[1]
        if unit == "m" or re.search(r"x value|unix|epoch", words(name)):
            return "min" if unit else "s" if "x value" in words(name) else None
    return None


def counts_rows(records: Records, column: int) -> bool:
    cells = [row[column] for row in records.rows[:50] if column < len(row)]
    return all(map(str.isdecimal, cells)) and all(int(b) - int(a) == 1 for a, b in itertools.pairwise(cells))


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


def _is_surely_time(records: Records, column: int) -> bool:
    """Beside another time, "t1", "h" and "Min" are readings."""
    title = records.header.title(column)
    is_plain = has_time_word(title) or len(title) > 4 or title == "ms" or time_unit(records.header.unit(column))
    return bool(is_plain) and _trend(records, column)


def _alike(records: Records, column: int, other: int) -> bool:
    """As are "t1" and "t2", "Time A" and "Time B", or "Near time" and "Far time"."""
    first, second = (re.sub(r"\d+", "0", words(records.header.title(own))).split() for own in (column, other))
    if column == other or first == second:
        return True
    is_shared = any(word in second and has_time_word(word) for word in first)
    return is_shared and _trend(records, column)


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


def _looks_like_time(records: Records, column: int) -> bool:
    has_unit = records.header.unit(column) or name_and_unit(records.header.title(column))[1]
    return not has_unit and _is_even(records, column) and not counts_rows(records, column)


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
    elif first is not None and first != numeric[-1] and _looks_like_time(records, first):
        warn(f'{records.source}: {records.named(first)} is taken for the time. If it is, name it "time".')
        return [first]
    among = f" among {', '.join(filter(None, header.titles[:12]))}" if header.titles else ""
    raise InputError(
        f'{records.source}: there is no column of times{among}. Give it a title such as "time (s)", and write times as '
        "numbers, as 11:55:20 or as 2025-03-14 11:55:20."
    )
