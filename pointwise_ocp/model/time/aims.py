"""What the sensors and targets of a problem in time are aimed at and bounded by, and when."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...units.dimensions import STATE
from ...units.system import UnitSystem
from ..fields import Field
from ..observations import Observations
from ..readings import Readings
from ..series import Series
from .course import Course
from .timeline import Timeline

MAX_VALUES = 20_000_000


class Aim(NamedTuple):
    """Of one sensor or target. Each of its readings adds weight/2 × (value at the site − wanted)² to the cost."""

    described: str
    site: int
    times: np.ndarray
    wanted: np.ndarray
    weight: float
    lower: np.ndarray
    upper: np.ndarray
    """At the reported times; infinite where there is none."""
    is_measured: bool = False
    noise: float = np.nan
    """The uncertainty of each reading."""


class Aims:
    def __init__(self, rows: Observations, sites: Readings, timeline: Timeline, units: UnitSystem) -> None:
        self._timeline, dimension = timeline, rows.points.shape[1]
        self.logs: list[str] = []
        """What was read from loggers' files, in words."""
        self.shortest = timeline.step
        """Between readings."""
        require_few_values(len(rows) + len(sites.integrals), timeline.count)
        self.sensors: list[Aim] = []
        by_noise = rows.is_weighed_by_noise
        for row, site in enumerate(sites.of_row.tolist()):
            described, numbers = rows.describe(row), (rows.targets[row], rows.lower[row], rows.upper[row])
            courses = {
                key: Field(f"{described}: {key}", rows.courses[key, row], dimension, units[STATE], may_hold_time=True)
                for key in ("targets", "lower", "upper")
                if (key, row) in rows.courses
            }
            window = timeline.window("observations.during", rows.during)
            series = rows.series[row] if rows.series else None
            aim = self._aim(described, site, numbers, courses, rows.weights[row], window, series is not None)
            aim = (self._measured(aim, series, window, units) if series else aim)._replace(noise=rows.uncertainty[row])
            self.sensors.append(aim._replace(weight=rows.weights[row]) if by_noise[row] else aim)
        self.targets: list[Aim] = []
        for site, each in enumerate(sites.integrals, len(sites.points)):
            numbers = each.value.constant if each.value else np.nan, each.lower, each.upper
            courses = {**each.courses, **({"targets": each.value} if each.value else {})}
            window = timeline.window(f"{each.described}: during", each.during)
            self.targets.append(self._aim(each.described, site, numbers, courses, each.weight, window, False))
        self.all = [*self.sensors, *self.targets]
        self.moments = np.unique(np.concatenate([timeline.times, *(aim.times for aim in self.all)]))
        """The reported times, and those of all readings."""
        self.reported = np.searchsorted(self.moments, timeline.times)
        require_few_values(len(sites), len(self.moments))
        self.places = [np.searchsorted(self.moments, aim.times) for aim in self.all]

    @property
    def weight(self) -> float:
        """Of all readings together."""
        return sum(aim.weight * len(aim.times) for aim in self.all)

    def _aim(
        self,
        described: str,
        site: int,
        numbers: tuple[float, float, float],
        courses: Mapping[str, Field],
        weight: float,
        window: tuple[float, float],
        is_measured: bool,
    ) -> Aim:
        line = self._timeline
        is_within = (line.times >= window[0]) & (line.times <= window[1]) & (line.times > 0)
        times, columns = line.times[is_within], []
        for key, number, absent in zip(("targets", "lower", "upper"), numbers, (np.nan, -np.inf, np.inf), strict=True):
            columns.append(column := np.full(len(line.times), absent))
            column[is_within] = Course(courses[key], line).at(times) if key in courses else number
        wanted, lower, upper = columns
        has_value = not np.isnan(numbers[0]) and not is_measured
        if not len(times) and (has_value or np.isfinite(numbers[1:]).any()):
            raise InputError(
                f"{described}: no step ends during {line.text(window[0])} to {line.text(window[1])}, so its target "
                f"and bounds would never hold. The run is from {line}."
            )
        if (crossed := np.flatnonzero(lower > upper)).size:
            raise InputError(f"{described}: lower is greater than upper at t = {line.text(line.times[crossed[0]])}.")
        is_read = is_within & has_value
        return Aim(described, site, line.times[is_read], wanted[is_read], weight * line.step, lower, upper)

    def _measured(self, aim: Aim, series: Series, window: tuple[float, float], units: UnitSystem) -> Aim:
        line, series = self._timeline, series.in_units(aim.described, units[STATE])
        times, values = line.snapped(np.asarray(series.times)), np.asarray(series.values)
        is_in_run = (times >= 0) & (times <= line.end)
        is_kept, span = is_in_run & (times >= window[0]) & (times <= window[1]), ""
        if not is_in_run.all():
            span = f"{np.count_nonzero(~is_in_run):,} of its readings lie outside the run, and are left out."
        if not (is_kept & (times > 0)).any():
            raise InputError(
                f"{aim.described}: its readings run from {line.text(times[0])} to {line.text(times[-1])}, and none "
                f"lies after {line.text(max(window[0], 0))} and up to {line.text(min(window[1], line.end))}. Times "
                "that are numbers stand as they are: check their unit, and that they count from the run's start."
            )
        if is_in_run.mean() < 0.5 or times[-1] < 0.5 * min(window[1], line.end):
            warn(
                f"{aim.described}: its readings run from {line.text(times[0])} to {line.text(times[-1])}, but the run "
                f"from 0 to {line.text(line.end)}. If that is a slip, check the unit of time: only with [units] is a "
                "header's converted."
            )
        if series.origin or span:
            self.logs.append(f"{series.origin or f'{aim.described}:'} {span}".strip())
        gap = series.gap or line.step
        self.shortest = min(self.shortest, gap)
        return aim._replace(
            times=times[is_kept], wanted=values[is_kept], weight=aim.weight / line.step * gap, is_measured=True
        )


def require_few_values(sites: int, times: int) -> None:
    if sites * times > MAX_VALUES:
        raise InputError(
            f"time: {sites:,} sensors and targets at {times:,} times make {sites * times:,} values; the limit is "
            f"{MAX_VALUES:,}. Lengthen time.step, or thin out the sensors or the readings."
        )
