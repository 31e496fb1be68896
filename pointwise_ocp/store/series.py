"""What a run in time reports at each of its times, as arrays; and series.csv and schedule.csv."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..units.captions import Captions, titled
from .folder import SCHEDULE, SERIES
from .summary import Summary
from .tables import as_text, write_columns

_KEYS = {
    "sensor": ("state_series", "state_series_error_bars", "state_series_uncertainties"),
    "target": ("target_series", "target_series_error_bars", "target_series_uncertainties"),
    "actuator": ("schedules", "schedule_error_bars", "schedule_uncertainties"),
}


@dataclass(frozen=True, eq=False)
class Series:
    """Of one sensor, target or actuator, with an entry for each reported time. A step's stands at its start."""

    noun: str
    number: int
    row: Mapping[str, Any]
    """In the summary's table of its kind."""
    values: np.ndarray
    bars: np.ndarray
    aim: Mapping[str, Any] = field(default_factory=dict)
    deviations: np.ndarray | None = None

    @property
    def name(self) -> str:
        return str(self.row["name"]) if self.row["name"].strip() else f"{self.noun} {self.number}"

    @property
    def unit(self) -> str:
        return str(self.row.get("unit", ""))

    def difference_unit(self, captions: Captions) -> str:
        """Of its bars and its misfit."""
        return captions["difference"] if self.unit == captions["state"] else self.unit

    def bound(self, side: str) -> np.ndarray:
        """NaN where it has none."""
        return _filled((self.aim or self.row)[side], len(self.values))


def is_in_time(summary: Summary) -> bool:
    return "times" in summary


def series_of(summary: Summary, *nouns: str) -> list[Series]:
    """Of each "sensor", "target" or "actuator"."""
    found = []
    for noun in nouns:
        aims = summary["aims"].get(f"{noun}s")
        for k, row in enumerate(summary.get(f"{noun}s", ())):
            values, *doubts = (_filled(summary[key][k], len(summary["times"])) for key in _KEYS[noun] if key in summary)
            # JSON has no infinity, so a bar that is missing is infinite.
            bars, *deviations = (np.where(np.isnan(each), np.inf, each) for each in doubts)
            found.append(Series(noun, k + 1, row, values, bars, aims[k] if aims else {}, *deviations))
    return found


def _filled(given: Sequence[float | None] | float | None, length: int) -> np.ndarray:
    """The last entry repeats."""
    entries = np.array(given, float, ndmin=1)
    return np.append(entries, np.full(length - len(entries), entries[-1]))


def write_series(folder: Path, summary: Summary) -> None:
    captions = Captions.of(summary)
    for file, nouns in ((SERIES, ("sensor", "target")), (SCHEDULE, ("actuator",))):
        if listed := series_of(summary, *nouns):
            names = _distinct(listed)
            titles = [
                captions.titled("time", "time"),
                *(titled(name, each.unit) for name, each in zip(names, listed, strict=True)),
                *(titled(_of_bar(n), each.difference_unit(captions)) for n, each in zip(names, listed, strict=True)),
            ]
            columns = [summary["times"], *(each.values for each in listed), *(each.bars for each in listed)]
            for name, each in zip(names, listed, strict=True):
                if each.deviations is not None:
                    titles.append(titled(_of_deviation(name), each.difference_unit(captions)))
                    columns.append(each.deviations)
            write_columns(folder / file, titles, np.array(columns))


def _of_bar(name: str) -> str:
    return f"{name} error_bar"


def _of_deviation(name: str) -> str:
    return f"{name} uncertainty"


def _distinct(listed: Sequence[Series]) -> list[str]:
    """Names under which no two columns are alike. One that is taken gets "#2", "#3", and so on."""
    wanted = [as_text(each.name) for each in listed]
    names, taken, all_wanted = list(wanted), {"time"}, set(wanted)
    further = {name: count(2) for name in all_wanted}

    def titles(k: int) -> set[str]:
        return {names[k], _of_bar(names[k]), *[_of_deviation(names[k])] * (listed[k].deviations is not None)}

    # A user's own name goes before one that stands in for a missing one.
    for k in sorted(range(len(listed)), key=lambda k: not listed[k].row["name"].strip()):
        while taken & titles(k) or (names[k] != wanted[k] and names[k] in all_wanted):
            names[k] = f"{wanted[k]} #{next(further[wanted[k]])}"
        taken |= titles(k)
    return names
