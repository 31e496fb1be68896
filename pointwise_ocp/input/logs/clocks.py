"""A column of dates, times of day or durations, in seconds."""

import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from .dates import DAY, dated
from .stamps import Stamp

DATE, TIME_OF_DAY, ELAPSED = "date", "time of day", "elapsed"
HOUR = 3600.0
_IMPOSSIBLE = re.compile(r"\d+:(?:[6-9]\d|\d{3}|\d+:(?:6[1-9]|[7-9]\d|\d{3}))")
_PAST_MIDNIGHT = re.compile(r"2[5-9]|[3-9]\d|\d{3}")


class Clock(NamedTuple):
    seconds: np.ndarray
    """NaN where a row has no time."""
    kind: str
    doubts: list[str]
    """Choices that the user must hear of."""
    has_zone: bool = False


def read_clock(stamps: list[Stamp | None], title: str, settings: Sequence[str]) -> Clock:
    """Errors name no file: the caller adds that."""
    stamps = _alike(stamps)
    timed = [own for own in stamps if own]
    if not timed:
        raise InputError("no time can be read. Write times as 2025-03-14 11:55:20, as 11:55:20 or as numbers.")
    has_dates, doubts = bool(timed[0].day and timed[0].day.orders), list[str]()
    has_halves = any(own.half is not None for own in timed)
    scales = _scales(timed, title.lower(), has_dates or has_halves, doubts)
    seconds = np.array([_seconds(own, scales) for own in timed])
    offsets = np.array([own.offset or 0 for own in timed])
    is_on_dial = not has_halves and HOUR <= seconds.min() < 2 * HOUR and 12 * HOUR <= seconds.max() < 13 * HOUR
    if is_on_dial and len({own.day for own in timed}) == 1 and abs(np.diff(seconds)).max() > 10 * HOUR:
        seconds = unwrapped(seconds, DAY / 2)
        doubts.append("the clock is taken to have 12 hours without AM and PM, since 1 o'clock follows 12")
    if has_dates:
        days = [own.day for own in timed if own.day]
        seconds, doubt = dated(days, seconds - offsets, [title, *settings], has_halves)
        kind, doubts = DATE, doubts + [doubt] * bool(doubt)
    elif any(own.day for own in timed):
        kind, seconds = ELAPSED, seconds + [DAY * own.day.numbers[0] if own.day else 0 for own in timed]
        kind = TIME_OF_DAY if seconds.min() >= HOUR and "elapsed" not in title.lower() else kind
    else:
        is_short = scales[2][0] == 60 and timed[0].fields.count(":") == 1
        kind = ELAPSED if is_short or (not has_halves and _is_elapsed(seconds, title)) else TIME_OF_DAY
        period = HOUR if is_short else DAY
        seconds = (unwrapped(seconds, period) if seconds.max() <= period else seconds) - offsets
    found = np.full(len(stamps), np.nan)
    found[[own is not None for own in stamps]] = seconds
    return Clock(found, kind, doubts, any(own.offset is not None for own in timed))


def _alike(stamps: list[Stamp | None]) -> list[Stamp | None]:
    """A date that stands only where it changes holds for the rows below. Impossible times are none."""
    stamps = [None if own is None or _IMPOSSIBLE.match(own.fields) else own for own in stamps]
    if not any(own and own.day and own.day.orders for own in stamps):
        return stamps
    alike: list[Stamp | None] = []
    day = None
    for own in stamps:
        if own and own.day and own.day.orders:
            day = own.day
        is_possible = own and day and not _PAST_MIDNIGHT.match(own.fields)
        alike.append((own if own.day is day else own._replace(day=day)) if own and is_possible else None)
    return alike


def _is_elapsed(seconds: np.ndarray, title: str) -> bool:
    is_named = re.search(r"elapsed|duration|relative|run ?time|dauer|laufzeit", title.lower())
    starts_at_zero = seconds[0] == 0 or (seconds[-1] == 0 and bool(np.all(np.diff(seconds) <= 0)))
    return bool(is_named or starts_at_zero or seconds.min() < 0 or seconds.max() > DAY)


def _scales(stamps: list[Stamp], title: str, is_of_day: bool, doubts: list[str]) -> dict[int, tuple[float, ...]]:
    """The seconds that each number between the colons counts, by how many there are."""
    scales = {0: (), 2: (HOUR, 60.0), 3: (HOUR, 60.0, 1.0), 4: (HOUR, 60.0, 1.0, 1e-3), 5: (DAY, HOUR, 60.0, 1.0, 1e-3)}
    pairs, fours = ([own for own in stamps if own.fields.count(":") == colons] for colons in (1, 3))
    if pairs and not is_of_day and _are_minutes(pairs, stamps, title, doubts):
        scales[2] = (60.0, 1.0)
    lasts = {own.fields.rpartition(":")[2] for own in fours}
    if fours and max(map(len, lasts)) < 3:
        if is_of_day or max(map(int, lasts)) > 59 or re.search(r"h:m+:s+:", title):
            scales[4] = (HOUR, 60.0, 1.0, 10.0 ** -len(min(lasts)) if len(set(map(len, lasts))) == 1 else 1e-3)
        elif fours[0].fraction or re.search(r"d(?:ays?)?:h", title):
            scales[4] = (DAY, HOUR, 60.0, 1.0)
        else:
            raise InputError(
                f"the time {fours[-1].fields} may begin with days or end with hundredths. Add the format to the "
                'column\'s title, as in "Time (d:hh:mm:ss)" or "Time (hh:mm:ss:ff)".'
            )
    return scales


def _are_minutes(pairs: list[Stamp], stamps: list[Stamp], title: str, doubts: list[str]) -> bool:
    """Whether 12:30 is minutes and seconds."""
    firsts = [int(own.fields.partition(":")[0]) for own in pairs]
    if any(own.fraction for own in pairs) or (re.search(r"m(?:in)?:s", title) and not re.search(r"hr?:m", title)):
        return True
    if len(pairs) < len(stamps):
        # A stopwatch shows its hours only once it has some; a clock may leave out seconds that are 0.
        return pairs == stamps[: len(pairs)] and firsts[0] == 0 and len(pairs) > 1
    if re.search(r"h(?:r|ours?)?:m", title):
        return False
    if (0 in (firsts[0], firsts[-1]) and firsts[0] < 12) or max(firsts) > 24 or "elapsed" in title:
        raise InputError(
            f"the time {pairs[-1].fields} may be hours and minutes, or minutes and seconds. Add the format to the "
            'column\'s title, as in "Time (hh:mm)" or "Time (mm:ss)".'
        )
    doubts.append(f'{pairs[0].fields} is read as hours and minutes (if it is not, add "(mm:ss)" to the title)')
    return False


def _seconds(stamp: Stamp, scales: dict[int, tuple[float, ...]]) -> float:
    fields = stamp.fields.split(":") if stamp.fields else []
    total = sum(map(operator.mul, map(float, fields), scales[len(fields)]))
    if stamp.fraction:
        total += float("." + stamp.fraction) * scales[len(fields)][-1]
    if stamp.half is not None and total < 13 * HOUR:
        total = total % (12 * HOUR) + stamp.half * HOUR
    return -total if stamp.is_negative else total


def unwrapped(seconds: np.ndarray, period: float) -> np.ndarray:
    """Past midnight. A step back that would leave a gap unlike the others stays one."""
    if len(seconds) < 2:
        return seconds
    gaps = np.diff(seconds)
    way = -1 if (gaps < 0).sum() > (gaps > 0).sum() + (len(gaps) < 2) else 1
    gaps = gaps * way
    longest = min(max(4 * gaps.max(initial=0), period / 12), 0.7 * period)
    wraps = (gaps < 0) & (gaps + period <= longest)
    turns = np.concatenate([[0], np.cumsum(wraps)]) * way
    return seconds + period * (turns - turns.min())
