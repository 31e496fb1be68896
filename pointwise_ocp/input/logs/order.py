"""Clocks that run backward, jump by an hour, or tick more slowly than the rows come."""

import datetime
import itertools

import numpy as np

from ...errors import InputError
from .clocks import DATE, HOUR
from .dates import DAY
from .kinds import NUMBER, TEXT
from .records import Records
from .titles import is_aside, words

_SPRING_MONTHS = (3, 4, 9, 10)
"""Of either hemisphere."""
_SUNDAY = 6


def runs_backward(times: np.ndarray) -> bool:
    """Newest first is no such case."""
    gaps = np.diff(times)
    return bool(np.any(gaps < 0) and np.any(gaps > 0))


def require_order(records: Records, columns: list[int], times: np.ndarray, rows: np.ndarray, clock: str | None) -> None:
    gaps = np.diff(times[rows])
    _refuse_stacked_channels(records, columns, rows, gaps)
    if not (back := np.flatnonzero(gaps < 0)).size:
        return
    before, after = sorted(rows[back[0] : back[0] + 2])
    shown = [records.text(row, columns) or f"{times[row]:g}" for row in (before, after)]
    if clock and abs(gaps[back[0]] + HOUR - np.median(gaps)) <= max(np.median(gaps), 1):
        mend = "If daylight-saving time ended there, export the log in UTC or in elapsed time."
    elif clock and clock != DATE and gaps[back[0]] < -HOUR:
        mend = "If a day lies between them, export the dates too; else delete the rows that do not belong."
    else:
        mend = "Sort the rows or correct the time; if the logger was restarted, save each run as a file of its own."
    raise InputError(
        f"the time runs backward, from {shown[0]} in row {records.lines[before]} to {shown[1]} in row "
        f"{records.lines[after]}. {mend}"
    )


def without_spring_jump(records: Records, seconds: np.ndarray, rows: np.ndarray) -> list[str]:
    """Takes out the hour that a local clock skips. Returns what to tell the user."""
    rows = rows[np.argsort(seconds[rows], kind="stable")]
    if len(rows) < 4 or runs_backward(seconds[np.sort(rows)]):
        return []
    gaps = np.diff(seconds[rows])
    usual, doubts = float(np.median(gaps[gaps > 0])) if gaps.any() else HOUR, []
    for index in np.flatnonzero(abs(gaps - HOUR - usual) <= usual / 2)[:3] if usual <= HOUR else ():
        after = seconds[rows[index + 1]]
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=after)
        if after % HOUR > 1.5 * usual or moment.hour > 4:
            continue
        jump = f"the clock jumps by an hour at row {records.lines[rows[index + 1]]}"
        # Among hourly rows, one that is missing looks the same.
        if usual < HOUR / 2 and moment.weekday() == _SUNDAY and moment.month in _SPRING_MONTHS:
            seconds[seconds >= after] -= HOUR
            return [f"{jump}, as when daylight-saving time begins, and that hour is taken out"]
        doubts.append(f"{jump}, which is taken for a pause (if daylight-saving time began, export the log in UTC)")
    return doubts


def spread(records: Records, seconds: np.ndarray, rows: np.ndarray) -> list[str]:
    """Spreads the rows that share a tick of a coarse clock evenly over it. Returns what to tell the user."""
    ticks, firsts, counts = np.unique(seconds[rows], return_index=True, return_counts=True)
    if len(ticks) >= 0.9 * len(rows) or not _have_same_channels(records, rows, firsts[counts > 1]):
        return []
    tick = next((tick for tick in (DAY, HOUR, 60, 1) if not np.any(ticks % tick)), 0)
    inner = counts[1:-1] if len(counts) > 2 else counts.max(keepdims=True)
    if not tick or np.median(np.diff(ticks)) > tick or len(rows) - len(ticks) < 3:
        return []  # rows that were written twice
    if np.ptp(inner) > max(1, inner.max() / 10) or counts.max() > inner.max() + 1 or np.any(np.diff(ticks) > tick):
        if tick == 1:
            return ["several rows share a second, and are all taken at its start"]
        raise InputError(
            f"{counts.max()} rows have the time of row {records.lines[rows[firsts[counts.argmax()]]]}, and come too "
            "unevenly to be spread between the clock's ticks. Export the times with their seconds."
        )
    # A tick's first row comes within one interval after it, so a line through those rows gives the interval.
    interval = np.polyfit(firsts[1:], ticks[1:] - ticks[0], 1)[0] if len(ticks) > 2 else tick / counts.max()
    steady = interval * np.arange(len(rows))
    steady += np.max(seconds[rows] - ticks[0] - steady)
    if np.any(steady - (seconds[rows] - ticks[0]) > tick + interval):
        # The rate drifts, so each tick is shared out by itself.
        ends = (max(tick - interval * counts[0], 0), ticks[-1] - ticks[0] + interval * counts[-1])
        steady = np.interp(np.arange(len(rows)), [*firsts, len(rows)], [ends[0], *(ticks[1:] - ticks[0]), ends[1]])
    seconds[:] = np.nan
    seconds[rows] = ticks[0] + steady
    return [f"the clock shows only steps of {tick:g} s, so the rows are spread evenly, {interval:.4g} s apart"]


def _have_same_channels(records: Records, rows: np.ndarray, firsts: np.ndarray) -> bool:
    """Not so where each channel has rows of its own."""
    pairs = ([list(map(bool, records.rows[row])) for row in rows[first : first + 2]] for first in firsts[:20])
    return any(one == other for one, other in pairs)


def _refuse_stacked_channels(records: Records, columns: list[int], rows: np.ndarray, gaps: np.ndarray) -> None:
    """A column that names each row's channel, with the readings of all channels in one other."""
    if len(rows) < 4 or not _have_same_channels(records, rows, np.arange(len(rows) - 1)):
        return
    for column, kind in enumerate(records.usual):
        title = words(records.header.title(column))
        is_named = title in ("channel", "ch", "chan", "sensor", "probe", "tag", "id", "sensor id", "address", "name")
        if column in columns or kind not in (TEXT, NUMBER) or (is_aside(title) and not is_named):
            continue
        if kind == NUMBER and not is_named:
            continue
        cells = [records.text(row, [column]) for row in rows[:400]]
        count = len(set(cells))
        takes_turns = np.mean([one != other for one, other in itertools.pairwise(cells)]) > 0.7
        if 1 < count <= len(cells) / 2 and all(cells) and (takes_turns or (is_named and np.any(gaps < 0))):
            raise InputError(
                f"the rows take turns among the channels in {records.named(column)}. Export a column for each channel, "
                "or a file for each."
            )
