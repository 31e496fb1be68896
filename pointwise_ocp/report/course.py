"""What happens over the whole of a run in time: further columns for its tables, and its limits in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..store.series import Series, is_in_time, series_of
from ..store.summary import Summary, control_kind
from ..units.captions import Captions
from .columns import with_unit
from .numerals import figure, percent

_LIMITS = {"lower": "its lower bound", "upper": "its upper bound", "rate": "its rate limit"}


def time_text(summary: Summary, time: float) -> str:
    return Captions.of(summary).after(figure(time, 10), "time")


def at_the_end(summary: Summary) -> str:
    """To follow a noun; nothing in a steady run."""
    return " at the end" * is_in_time(summary)


def is_optimised(summary: Summary) -> bool:
    """Else it is a plain simulation, as it is if all its schedules are known."""
    return control_kind(summary).is_free and {row.get("schedule") for row in summary.get("actuators", ())} != {"known"}


def rows_of(summary: Summary, key: str) -> list[dict[str, Any]]:
    """Of the "sensors", "targets" or "actuators". In time, "active" names the limits that bind at any time."""
    if not is_in_time(summary):
        return list(summary.get(key, ()))
    captions, times, rows = Captions.of(summary), np.array(summary["times"]), []
    for each in series_of(summary, key.removesuffix("s")):
        if key != "actuators":
            own = {"rms misfit": each.aim["misfit"], "misfit_unit": each.difference_unit(captions)}
            active = list(binding(each, times))
        else:
            own = {"peak": float(each.values[np.abs(each.values).argmax()]), "rate_unit": _rate_unit(each, captions)}
            active = [limit for limit in _LIMITS if each.row[f"share_at_{limit}"] and not is_known(each)]
        rows.append({**each.row, **own, "active": ", ".join(active) or None})
    return rows


def is_known(series: Series) -> bool:
    return bool(series.row.get("schedule") == "known")


def _rate_unit(series: Series, captions: Captions) -> str:
    is_simple = series.unit.isalpha()
    return captions["time"] and f"{series.unit}{'/' if is_simple else ' per '}{captions['time']}".strip()


def binding(series: Series, times: np.ndarray) -> dict[str, np.ndarray]:
    """For each bound of a sensor or target that ever binds, the places among the times where it does."""
    if not series.aim.get("bound_times"):
        return {}
    places = np.rint(np.interp(series.aim["bound_times"], times, np.arange(len(times)))).astype(int)
    lower, upper = (np.abs(series.bound(side) - series.values)[places] for side in ("lower", "upper"))
    is_upper = np.isnan(lower) | (upper <= lower)
    return {side: own for side, own in (("lower", places[~is_upper]), ("upper", places[is_upper])) if len(own)}


def held(summary: Summary, noun: str) -> Iterator[tuple[Series, str]]:
    """Those that a limit holds at some time, longest first, each with the rest of a sentence about it."""
    captions, times, found = Captions.of(summary), np.array(summary["times"]), []
    for each, row in zip(series_of(summary, noun), rows_of(summary, f"{noun}s"), strict=True):
        if not row["active"]:
            continue
        if noun != "actuator":
            sides = binding(each, times).items()
            parts = [(len(places), f"at {_LIMITS[side]} {_when(summary, places)}") for side, places in sides]
        else:
            parts = [_share_at(limit, row, captions) for limit in row["active"].split(", ")]
        found.append((sum(size for size, _ in parts), each, f"is {', and '.join(text for _, text in parts)}."))
    return ((each, text) for _, each, text in sorted(found, key=lambda entry: -entry[0]))


def _share_at(limit: str, row: dict[str, Any], captions: Captions) -> tuple[Any, str]:
    share = row[f"share_at_{limit}"]
    how_long = "throughout" if share >= 1 else f"for {percent(share, 2 + (share > 0.99))} % of the time"
    # A bound may vary in time, so no one value is named.
    size = f" of {with_unit(row, limit, captions)}" if limit == "rate" else ""
    return share, f"at {_LIMITS[limit]}{size} {how_long}"


def _when(summary: Summary, places: np.ndarray) -> str:
    first, last = figure(summary["times"][places.min()], 10), time_text(summary, summary["times"][places.max()])
    if len(places) == 1:
        return f"at t = {last}"
    if len(places) == np.ptp(places) + 1:
        return f"from t = {first} to {last}"
    return f"at {len(places):,} of the reported times, between t = {first} and {last}"


def vague_times(summary: Summary) -> Iterator[tuple[Series, str]]:
    """The schedules with a bar above a tenth of the largest amplitude in their unit, and when."""
    schedules, sizes = series_of(summary, "actuator"), dict[str, float]()
    for each in schedules:
        sizes[each.unit] = max(sizes.get(each.unit, 0), np.abs(each.values).max())
    for each in schedules:
        if sizes[each.unit] and len(places := np.flatnonzero(each.bars > sizes[each.unit] / 10)):
            yield each, _when(summary, places)
