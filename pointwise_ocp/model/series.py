"""Values at times, as a logger records them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..units.amounts import StatedUnit
from ..units.dimensions import TIME
from ..units.system import Unit


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """As data it is linear between its rows; as a sensor's `series`, each row is a reading. NaN means no reading.

    The units are converted if the problem has any. `origin` says what was read, for the summary; and a run never
    overwrites the file at `path`.
    """

    times: Sequence[float] | np.ndarray
    values: Sequence[float] | np.ndarray
    _: KW_ONLY
    unit: str | None = None
    time_unit: str | None = None
    origin: str = ""
    path: Path | None = None

    def __post_init__(self) -> None:
        try:
            if any(hasattr(each, "units") for each in (self.times, self.values)):
                raise InputError("a Series takes bare numbers. Name their units as unit and time_unit.")
            if np.asarray(self.times).dtype.kind in "mM":
                raise InputError("a Series counts its times from 0, as numbers. Subtract the start from the dates.")
            times, values = np.array(self.times, float), np.array(self.values, float)
        except InputError:
            raise
        except (TypeError, ValueError):
            times, values = np.empty((2, 0, 0))
        if times.ndim != 1 or times.shape != values.shape:
            raise InputError("a Series needs two lists of numbers of one length: its times and its values.")
        times, values = times[~np.isnan(values)], values[~np.isnan(values)]
        if not len(times) or not np.isfinite([times, values]).all():
            raise InputError("a Series needs at least one reading, and its times and values must be finite.")
        if (falls := np.flatnonzero(np.diff(times) < 0)).size:
            raise InputError(f"the times of a Series run backward after {times[falls[0]]:.12g}. Sort them.")
        if not all(isinstance(each, str | None) for each in (self.unit, self.time_unit)):
            raise InputError('the units of a Series must be text, such as unit="°F" and time_unit="min".')
        vars(self).update(times=times, values=values)

    def __repr__(self) -> str:
        return f"a series of {len(self.times):,} values, from t = {self.times[0]:.6g} to {self.times[-1]:.6g}"

    @property
    def gap(self) -> float:
        """The median one between its times; 0 if it has only one."""
        gaps = np.diff(self.times)
        return float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0

    def in_units(self, key: str, due: Unit) -> "Series":
        def converted(numbers: Sequence[float] | np.ndarray, text: str | None, unit: Unit) -> np.ndarray:
            if not text:
                return np.asarray(numbers)
            conversion = unit.conversion(key, StatedUnit(text, f"{key}, its series"))
            return np.array([conversion(each) for each in np.asarray(numbers).tolist()])

        times, values = converted(self.times, self.time_unit, due.system[TIME]), converted(self.values, self.unit, due)
        return replace(self, times=times, values=values, unit=None, time_unit=None)
