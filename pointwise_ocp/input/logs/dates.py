"""Which number of a date is the day and which the month, as far as the whole column shows it."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from .stamps import Day

DAY = 86400.0
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_NAMES = {"d": "day", "m": "month", "y": "year"}
_FORMATS = {
    "dmy": r"\b(?:dd?|tt|jj|day)[-/. ](?:m+|month)[-/. ](?:y+|j+|a+|year)\b|\bdmy\b",
    "mdy": r"\b(?:m+|month)[-/. ](?:dd?|day)[-/. ](?:y+|year)\b|\bmdy\b",
    "ymd": r"\b(?:y+|year)[-/. ](?:m+|month)[-/. ](?:dd?|day)\b|\bymd\b",
}


def dated(days: Sequence[Day], seconds: np.ndarray, hints: Sequence[str], has_halves: bool) -> tuple[np.ndarray, str]:
    """Seconds since 1970, and what to tell the user if the order was chosen by the gaps that it gives.

    `hints` are texts that may state the format. `has_halves` is for AM and PM, which go with the month first.
    """
    distinct = list(dict.fromkeys(days))
    orders = list(dict.fromkeys(order for day in distinct for order in day.orders))
    if has_halves and "dmy" in orders:
        orders.sort(key=lambda order: order != "mdy")
    doubtful = {day.orders for day in distinct if len(day.orders) > 1}
    orders = [order for order in orders if all(order in own for own in doubtful)] if doubtful else orders[:1]
    for hint in hints:
        stated = [order for order in orders if re.search(_FORMATS.get(order, "(?!)"), hint.lower())]
        if len(stated) == 1:
            orders = stated
    is_leap = any(sorted(day.numbers) == [2, 29] for day in distinct)
    found: dict[str, np.ndarray] = {}
    counts = [{day: _count(day, order, is_leap) for day in distinct} for order in orders]
    for order, count in zip(orders, counts, strict=True):
        if None not in count.values():
            found[order] = np.array([count[day] for day in days]) * DAY + seconds
            if "y" not in order:
                new_years = np.diff(found[order], prepend=found[order][0]) < -330 * DAY
                found[order] += (365 + is_leap) * DAY * np.cumsum(new_years)
    if not found:
        fewest = min(
            ([day for day, own in count.items() if own is None] for count in counts), key=len, default=distinct
        )
        raise InputError(
            f"the date {_shown(fewest[0])} does not exist, or has day and month in another order than the rest. "
            "Write all dates in one way, best as 2025-03-14."
        )
    return _likeliest(found, distinct)


def _likeliest(found: dict[str, np.ndarray], distinct: list[Day]) -> tuple[np.ndarray, str]:
    rivals: dict[str, np.ndarray] = {}
    for order, times in found.items():
        if not any(np.allclose(np.diff(times), gaps, 0, 1e-3) for gaps in rivals.values()):
            rivals[order] = np.diff(times)
    # With a year of two digits, 14/03/25 and 15/03/25 could be a year apart. That is no rival to a day.
    rivals = {order: gaps for order, gaps in rivals.items() if not _leaps_by_years(gaps)} or rivals
    if len(rivals) == 1:
        return found[next(iter(rivals))], ""
    onward = {order: abs(gaps) for order, gaps in rivals.items() if gaps.min() >= -3600 or gaps.max() <= 0}
    if not onward:
        return found[min(rivals, key=lambda order: abs(rivals[order]).max())], ""  # refused for running backward
    even = [order for order, gaps in onward.items() if _are_even(gaps)]
    if len(chosen := even if len(onward) > 1 else list(onward)) == 1:
        reason = "gives even gaps" if len(onward) > 1 else "keeps the clock from running backward"
        return found[
            chosen[0]
        ], f"dates such as {_shown(distinct[0])} are read as {_spelt(chosen[0])}, which alone {reason}"
    ways = " or as ".join(map(_spelt, onward))
    raise InputError(
        f"the dates {_shown(distinct[0])} and {_shown(distinct[1])} can be read as {ways}, "
        'which give different times. Add the order to the column\'s title, as in "Date (dd/mm/yyyy)" or '
        '"Date (mm/dd/yyyy)", or write the dates as 2025-03-14.'
    )


def _leaps_by_years(gaps: np.ndarray) -> bool:
    long = abs(gaps[abs(gaps) > 2 * DAY])
    return bool(long.size and long.min() > 360 * DAY)


def _are_even(gaps: np.ndarray) -> bool:
    within_days = gaps[gaps < DAY / 2]
    return bool(gaps.max() <= 3 * (within_days.max(initial=60) if within_days.size else np.median(gaps)))


def _count(day: Day, order: str, is_leap: bool) -> int | None:
    """Days since 1970."""
    if not day.orders:
        return None
    parts = dict(zip(order if order in day.orders else day.orders[0], day.numbers, strict=True))
    year = parts.get("y", 2000 if is_leap else 2001)
    try:
        date = datetime.date(year + (0 if year > 99 else 2000 if year < 70 else 1900), parts["m"], parts["d"])
    except ValueError:
        return None
    return date.toordinal() - _EPOCH


def _shown(day: Day) -> str:
    return "/".join(f"{number:02}" for number in day.numbers)


def _spelt(order: str) -> str:
    return "/".join(_NAMES[letter] for letter in order)
