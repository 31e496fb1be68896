"""The reported times of a problem."""

import math
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...units.dimensions import TIME
from ...units.system import UnitSystem
from ...value_checks import positive
from ..formula import constant
from ..statement import Time

MAX_STEPS = 100_000
# Times that differ by this share of a step are the same.
_SAME = 1e-9
# An end and a step that are written to six digits still fit each other.
_AS_WRITTEN = 5e-6


class Timeline:
    def __init__(self, time: Time, units: UnitSystem) -> None:
        if not isinstance(time, Time):
            raise InputError("time must be given as Time(end, step, initial).")
        self.unit = units[TIME]
        self.end, step = (
            positive(f"time.{key}", self._time(f"time.{key}", getattr(time, key))) for key in ("end", "step")
        )
        if (ratio := self.end / step) > MAX_STEPS + 0.5:
            raise InputError(
                f"time: there are {ratio:,.0f} steps; the limit is {MAX_STEPS:,}. Lengthen time.step, which only says "
                "where values are reported and schedules change, and has no bearing on the accuracy."
            )
        self.count = max(round(ratio), 1)
        if abs(ratio - self.count) > _AS_WRITTEN * ratio:
            raise InputError(
                f"time.end, {self.text(self.end)}, is no multiple of time.step, {self.text(step)}. End at "
                f"{self.text(math.ceil(ratio) * step)}, or choose another step."
            )
        self.step = self.end / self.count
        self.times = np.array([float(f"{self.step * k:.14g}") for k in range(self.count)] + [self.end])

    def __str__(self) -> str:
        return f"0 to {self.text(self.end)}, in {self.count:,} step{'s' * (self.count > 1)} of {self.text(self.step)}"

    @property
    def shift(self) -> float:
        """The s of the equation that a level holds, with c s y for c ∂y/∂t: between 1/end and a few over a step.

        It lies nearer to the latter, since the first moments after a change are the hardest.
        """
        return min(10 * math.sqrt(self.count), 100) / self.end

    def text(self, time: float) -> str:
        return self.unit.after(f"{time:.8g}")

    def snapped(self, times: np.ndarray) -> np.ndarray:
        """With those that are reported times, but for rounding, made exactly so."""
        nearest = self.times[np.rint(times / self.step).clip(0, self.count).astype(int)]
        return np.where(np.abs(times - nearest) <= _SAME * self.step, nearest, times)

    def bars_at(self, bars: np.ndarray, sites: np.ndarray | int, times: np.ndarray) -> np.ndarray:
        """From bars by site and reported time. A reading between two of those has the larger of their bars."""
        after = np.searchsorted(self.times, times)
        return np.maximum(bars[sites, after], bars[sites, (after - 1).clip(min=0)])

    def window(self, key: str, during: Sequence[float | str] | None) -> tuple[float, float]:
        if during is None:
            return 0.0, self.end
        if not isinstance(during, list | tuple | np.ndarray) or len(during) != 2:
            raise InputError(f"{key} must be two times, such as during = [300, 600].")
        first, last = self.snapped(np.array([self._time(key, each) for each in during])).tolist()
        if first > last:
            raise InputError(f"{key} ends before it begins. Swap its times.")
        return first, last

    def _time(self, key: str, value: object) -> float:
        return self.unit.converted(key, constant(key, value))
