"""The free actuators' amplitudes in time, as one vector, and all that limits or prices them."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ...errors import InfeasibleError, InputError
from ..placement import PlacedActuator
from .course import Course
from .signals import Signal
from .timeline import Timeline

MAX_ACTUATORS, MAX_AMPLITUDES = 100, 100_000
# Bounds that vary are fitted, so equal ones may cross by this share of their size.
_AS_FITTED = 1e-10


class Schedules:
    """`starts` and `ends` turn the vector into each step's first and last amplitudes, by step and then by actuator."""

    def __init__(
        self, actuators: Sequence[PlacedActuator], known: Mapping[int, Course], timeline: Timeline, budget: float | None
    ) -> None:
        self._line, self._known, self._actuators, steps = timeline, known, actuators, np.arange(timeline.count)
        self.free = [number for number in range(len(actuators)) if number not in known]
        own = [actuators[number] for number in self.free]
        sizes = amplitude_counts([each.schedule for each in own], len(actuators), timeline.count)
        self.size, offsets = sum(sizes), np.cumsum([0, *sizes]).tolist()
        self.spans = dict(zip(self.free, map(slice, offsets, offsets[1:]), strict=False))
        """By actuator, its part of the vector."""
        self.firsts = np.array(offsets[:-1], int) + np.outer(steps, [each.schedule != "constant" for each in own])
        self.lasts = self.firsts + np.array([each.schedule == "ramps" for each in own], int)
        """By step and free actuator, the places in the vector of the amplitudes at its ends."""
        self.firsts, self.lasts = self.firsts.astype(int), self.lasts.astype(int)
        starts, ends = (_picking(each.ravel(), self.size) for each in (self.firsts, self.lasts))
        self.counts = np.full(len(actuators), timeline.count)
        """Of the amplitudes that `listed` gives for each actuator."""
        self.counts[self.free] = sizes
        self.is_free = np.isin(np.repeat(np.arange(len(actuators)), self.counts), self.free)
        """For each of those."""
        self.mass_root = (
            np.sqrt(timeline.step) / 2 * vstack([starts + ends, (ends - starts) / np.sqrt(3)], format="csr")
        )
        self.mass = self.mass_root.T @ self.mass_root
        """Its quadratic form is Σ ∫ q² dt."""
        self.durations = self.mass @ np.ones(self.size)
        self.prices = self.durations * np.repeat([each.price for each in own], sizes)
        self.least, self.most = (
            np.concatenate([np.empty(0), *(sign * self._bound(each, key, sign) for each in own)])
            for key, sign in (("lower", -1), ("upper", 1))
        )
        for number, span in self.spans.items():
            self._require_room(actuators[number], self.least[span], self.most[span])
        self.least = np.minimum(self.least, self.most)
        rates = np.repeat([each.rate for each in own], sizes)
        rates[[span.stop - 1 for span in self.spans.values()]] = np.inf
        self.rated = np.flatnonzero(np.isfinite(rates))
        """The amplitudes that the next may differ from only by `changes`."""
        self.changes = rates[self.rated] * timeline.step
        self.differences = _picking(self.rated + 1, self.size) - _picking(self.rated, self.size)
        self.totals, self.budgets = self._budget(budget)
        """totals @ vector ≤ budgets."""

    def signal(self, vector: np.ndarray) -> Signal:
        return Signal.linear(self._line.times, vector[self.firsts], vector[self.lasts])

    def listed(self, vector: np.ndarray, is_bar: bool = False) -> list[np.ndarray]:
        """For each actuator. A known one has its mean over each step."""
        times, step = self._line.times, self._line.step * (np.inf if is_bar else 1)
        means = {
            number: np.diff(each.signal.integrals(times)[:, 0]) / step + 0.0 for number, each in self._known.items()
        }
        return [means[k] if k in means else vector[self.spans[k]] for k in range(len(self._actuators))]

    def integrals(self, vector: np.ndarray, is_bar: bool = False) -> np.ndarray:
        """Of each actuator's amplitude over the run."""
        weights = [
            self.durations[self.spans[k]] if k in self.spans else self._line.step for k in range(len(self._actuators))
        ]
        return np.array([np.sum(own * each) for own, each in zip(self.listed(vector, is_bar), weights, strict=True)])

    def held(self, vector: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """With the amplitudes that a bound holds exactly at it."""
        return np.select([forces > 0, forces < 0], [self.most, self.least], vector)

    def at_the_end(self, vector: np.ndarray, is_bar: bool = False) -> np.ndarray:
        amplitudes = np.array([own[-1] for own in self.listed(vector, is_bar)])
        for number, course in () if is_bar else self._known.items():
            amplitudes[number] = course.signal(self._line.times[-1:])[0, 0]
        return amplitudes

    def squared_norm(self, vector: np.ndarray) -> float:
        """Σ ∫ q² dt over all actuators."""
        return float(
            vector @ self.mass @ vector + sum(each.signal.squared_integrals()[0] for each in self._known.values())
        )

    def price(self, vector: np.ndarray) -> float:
        return float(self.integrals(vector) @ [each.price for each in self._actuators])

    def _require_room(self, actuator: PlacedActuator, least: np.ndarray, most: np.ndarray) -> None:
        size = np.abs(np.nan_to_num([least, most], posinf=0, neginf=0)).max()
        if (crossed := np.flatnonzero(least > most + _AS_FITTED * size)).size:
            when = f" from t = {self._line.text(self._line.times[crossed[0]])}" * (actuator.schedule != "constant")
            raise InputError(
                f'{actuator.described}: no amplitude of its "{actuator.schedule}" schedule stays between lower and '
                f"upper{when}. They hold at all times, also within a step: widen them, or shorten time.step."
            )

    def _bound(self, actuator: PlacedActuator, key: str, sign: int) -> np.ndarray:
        """Times the sign. One that varies holds throughout each step, so its tightest value there counts."""
        count = self._line.count
        starts = ends = np.full(count, sign * getattr(actuator, key))
        if key in actuator.courses:
            signal = Course(actuator.courses[key], self._line).signal.times_matrix(np.array([[-sign]], float))
            starts, ends = -_ceilings(signal, self._line.times, actuator.schedule == "ramps")
        if actuator.schedule == "ramps":
            return np.minimum(np.r_[starts, np.inf], np.r_[np.inf, ends])
        return starts if actuator.schedule == "steps" else starts.min(keepdims=True)

    def _budget(self, budget: float | None) -> tuple[csr_array, np.ndarray]:
        if budget is None:
            return csr_array((0, self.size)), np.empty(0)
        has_ramps = bool((self.firsts != self.lasts).any())
        left = np.full((2, self._line.count), budget)
        if self._known:
            left -= _ceilings(_summed([each.signal for each in self._known.values()]), self._line.times, has_ramps)
        by_step = diags_array(np.ones(self._line.count))
        by_step = csr_array(by_step)[:, np.arange(self._line.count).repeat(len(self.free))]
        rows = vstack([by_step @ _picking(each.ravel(), self.size) for each in (self.firsts, self.lasts)], format="csr")
        # Steps that share their amplitudes share a row.
        keys, first, of_row = np.unique(
            np.r_[self.firsts, self.lasts].sum(axis=1), return_index=True, return_inverse=True
        )
        budgets = np.full(len(keys), np.inf)
        np.minimum.at(budgets, of_row, left.ravel())
        if (rows[first] @ self.least > budgets + 1e-9 * abs(budget)).any():
            raise InfeasibleError(
                "control.budget: at some time the known amplitudes and the others' lower bounds add up to more. "
                "Raise it."
            )
        return rows[first], budgets


def amplitude_counts(schedules: Sequence[str], actuators: int, steps: int) -> list[int]:
    """Of the free actuators' schedules, if they are within the limits. `actuators` counts the known ones too."""
    counts = [{"steps": steps, "ramps": steps + 1, "constant": 1}[each] for each in schedules]
    if actuators > MAX_ACTUATORS or sum(counts) > MAX_AMPLITUDES:
        raise InputError(
            f"time: there are {actuators:,} actuators with {sum(counts):,} amplitudes; the limits in time are "
            f"{MAX_ACTUATORS:,} and {MAX_AMPLITUDES:,}. Lengthen time.step, or group the actuators."
        )
    return counts


def _picking(places: np.ndarray, size: int) -> csr_array:
    return csr_array((np.ones(len(places)), places, np.arange(len(places) + 1)), (len(places), size))


def _ceilings(signal: Signal, times: np.ndarray, may_slope: bool) -> np.ndarray:
    """For each step, the ends of a line that the signal stays under."""
    steps, passed, values = signal.samples(times)
    firsts = np.searchsorted(steps, np.arange(len(times) - 1))
    ends = values[np.array([firsts, np.r_[firsts[1:], len(steps)] - 1]), 0] * may_slope
    return ends + np.maximum.reduceat(values[:, 0] - ends[0, steps] * (1 - passed) - ends[1, steps] * passed, firsts)


def _summed(signals: Sequence[Signal]) -> Signal:
    breaks = np.unique(np.concatenate([each.breaks for each in signals]))
    powers = max(each.coefficients.shape[1] for each in signals)
    nodes = (1 - np.cos(np.pi * (np.arange(powers) + 0.5) / powers)) / 2
    times = breaks[:-1, None] + np.diff(breaks)[:, None] * nodes
    values = np.sum([each(times.ravel()) for each in signals], axis=0).reshape(*times.shape, 1)
    first = np.sum([each.first for each in signals], axis=0)
    return Signal(breaks, np.linalg.solve(nodes[:, None] ** np.arange(powers), values), first)
