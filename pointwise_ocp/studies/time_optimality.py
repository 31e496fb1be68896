"""Whether a schedule keeps to its limits, and whether the limits that bind can balance the stepper's gradient."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import nnls

from ..transient.program import Cut
from .plain_system import values_in_time
from .stepped_problem import Run, SteppedProblem

# A limit on the amplitudes binds within this share of their size.
_BINDS = 1e-7
_WITHIN_A_STEP = np.array([1e-9, 0.25, 0.5, 0.75, 1 - 1e-9])


def beyond_the_limits(stepped: SteppedProblem, schedule: np.ndarray, units: np.ndarray) -> float:
    """The most by which bounds, rates and the budget are exceeded, from how they are stated, against the `units`."""
    model = stepped.system.model
    time = model.time
    assert time
    times = (time.line.times[:-1, None] + time.line.step * _WITHIN_A_STEP).ravel()
    amplitudes, excesses = (stepped.sampling(times) @ schedule).reshape(-1, len(times)), [0.0]
    for values, (number, span) in zip(amplitudes, time.schedules.spans.items(), strict=True):
        own = model.actuators[number]
        lower, upper = (
            values_in_time(own.courses[key], times) if key in own.courses else getattr(own, key)
            for key in ("lower", "upper")
        )
        beyond = np.r_[lower - values, values - upper, np.abs(np.diff(schedule[span])) - own.rate * time.line.step]
        excesses.append(beyond.max() / units[span].max())
    if model.budget is not None:
        known = sum(values_in_time(course.field, times) for course in time.drive.known.values())
        excesses.append((amplitudes.sum(axis=0) + known - model.budget).max() / units.max())
    return float(max(excesses))


class Balance:
    """Karush, Kuhn and Tucker's conditions, with multipliers of its own. Of the answer it takes only the cuts' places.

    A site binds within its `margins`. What an extreme has beyond its value is a further unknown.
    """

    def __init__(self, stepped: SteppedProblem, run: Run, cuts: Sequence[Cut], margins: np.ndarray) -> None:
        model = stepped.system.model
        assert model.time
        self._stepped, self._run, self._margins, self._time = stepped, run, margins, model.time
        self._extremes, self._cuts = model.sites.extremes, cuts
        self._places = stepped.system.at_places([cut.place for cut in cuts])
        self._pulses: list[tuple[slice, np.ndarray]] = []

    def imbalance(self, gradient: np.ndarray, units: np.ndarray) -> float:
        """The norm of what is left of the gradient in these units."""
        normals = [np.empty((0, len(units))), self._of_amplitudes(units), *self._of_sites()]
        pushes, forces = [], list[float]()
        for number, aim in enumerate(self._time.aims.all):
            if aim.site in self._extremes:
                for at_bounds, at_the_top, force in self._of_extreme(number):
                    normals.append(at_bounds)
                    pushes.append(at_the_top)
                    forces.append(force)
        rows, wanted = np.vstack([*normals, *pushes]) * units, -gradient * units
        if not len(rows):
            return float(np.linalg.norm(wanted))
        # The multipliers of the places that share one excess add up to its force.
        owners = np.repeat(np.arange(-1, len(pushes)), [sum(map(len, normals)), *map(len, pushes)])
        sizes = np.linalg.norm(rows, axis=1)
        scales = np.array([sizes[owners == k].max(initial=0) for k in range(len(pushes))])
        matrix = np.vstack([rows.T, (owners == np.arange(len(pushes))[:, None]) * scales[:, None]])
        matrix /= np.where(sizes > 0, np.linalg.norm(matrix, axis=0), 1)
        return float(nnls(matrix, np.r_[wanted, scales * forces], maxiter=30 * len(rows))[1])

    def _of_amplitudes(self, units: np.ndarray) -> np.ndarray:
        schedules, schedule = self._time.schedules, self._run.schedule
        identity, differences = np.eye(len(schedule)), schedules.differences.toarray()
        rows = np.vstack([identity, -identity, differences, -differences, schedules.totals.toarray()])
        most = np.r_[schedules.most, -schedules.least, schedules.changes, schedules.changes, schedules.budgets]
        return rows[rows @ schedule >= most - _BINDS * np.abs(rows) @ np.maximum(units, np.abs(schedule))]

    def _of_sites(self) -> Iterator[np.ndarray]:
        for aim in (aim for aim in self._time.aims.all if aim.site not in self._extremes):
            values, row = self._run.readings[aim.site, self._time.aims.reported], self._stepped.system.sites[[aim.site]]
            for sign, bounds in ((1, aim.upper), (-1, aim.lower)):
                for time in np.flatnonzero(sign * (values - bounds) >= -self._margins[aim.site]).tolist():
                    yield sign * self._slopes(row.toarray()[0], time)[None]

    def _of_extreme(self, number: int) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """For each time: the normals at its bound, those at the top of its excess, and that excess's force."""
        aims = self._time.aims
        aim, by_time = aims.all[number], dict[int, list[int]]()
        sign, margin = self._extremes[aim.site].reading.signs[0], self._margins[aim.site]
        wanted = dict(zip(np.searchsorted(self._time.line.times, aim.times).tolist(), aim.wanted, strict=True))
        for row, cut in enumerate(self._cuts):
            if cut.aim == number:
                by_time.setdefault(cut.time, []).append(row)
        for time, own in by_time.items():
            rows = sign * self._places[own].toarray()
            heights, slopes = (
                rows @ self._run.states[aims.reported[time]],
                np.array([self._slopes(r, time) for r in rows]),
            )
            excess = max(heights.max() - sign * wanted[time], 0) if time in wanted else 0.0
            is_at_bound = heights >= sign * (aim.upper if sign > 0 else aim.lower)[time] - margin
            yield slopes[is_at_bound], slopes[(heights >= heights.max() - margin) & (excess > 0)], aim.weight * excess

    def _slopes(self, row: np.ndarray, time: int) -> np.ndarray:
        """Of a row's value at a reported time. An amplitude after the second acts like the second, only later."""
        if not self._pulses:
            schedules = self._time.schedules
            for span in schedules.spans.values():
                pulses = np.eye(schedules.size)[span][:2]
                runs = self._stepped.runs(list(pulses), False)
                self._pulses.append((span, np.array([run.states[self._time.aims.reported] for run in runs])))
        slopes, used = np.zeros(self._time.schedules.size), np.flatnonzero(row)
        for span, states in self._pulses:
            responses = states[:, : time + 1, used] @ row[used]
            own = np.r_[responses[0, time], responses[-1, :0:-1]][: span.stop - span.start]
            slopes[span.start : span.start + len(own)] = own
        return slopes
