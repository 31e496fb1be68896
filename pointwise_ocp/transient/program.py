"""The schedules' program on one small system, in units in which its numbers are about 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ..discrete.discretization import Discretization
from ..model.probes import Combination
from ..solvers.sparse_program import SparseProgram
from .condensing import Condensed
from .evolution import Evolution
from .modes import Modes, Readout, propagators
from .projection import SmallSystem

# No schedule is bent for a bound that feels the actuators less than this share of what its site can.
_UNFELT = 1e-7


class Cut(NamedTuple):
    """One place at which an extreme is held down, at one reported time."""

    aim: int
    time: int
    place: Combination


class _Readings(NamedTuple):
    sites: np.ndarray
    moments: np.ndarray
    roots: np.ndarray
    """Of their weights."""
    wanted: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    excesses: np.ndarray
    """The unknown that takes up what lies beyond a value, or −1."""


class ScheduleProgram:
    """Its unknowns are the amplitudes over `units`; for each reading of an extreme, its excess; and `Condensed`'s states."""

    def __init__(
        self, discrete: Discretization, small: SmallSystem, cuts: Sequence[Cut], units: np.ndarray | None = None
    ) -> None:
        time, sites = small.projection.time, discrete.model.sites
        self._time, self._extremes, schedules, free = (
            time,
            sites.extremes,
            time.schedules,
            slice(len(time.schedules.free)),
        )
        readout = Readout.stacked([small.sites, small.reading([cut.place for cut in cuts])])
        readings, excess_roots = self._readings(cuts, len(sites))
        offsets = _offsets(Evolution(discrete, small, np.zeros(schedules.size)), readings, cuts)
        scales = np.r_[np.where(sites.has_bar, discrete.per_state, np.inf), np.ones(len(cuts))]
        reaches = _reaches(small.modes, readout, free, time.line.step, time.line.count) / scales[:, None]
        is_used = np.bincount(readings.sites, minlength=len(scales)) > 0
        self.reach = reaches[is_used].max(axis=0, initial=0)
        """For each free actuator, the most that a unit of it does to a site that counts."""
        gaps = (
            offsets - np.where(readings.roots > 0, readings.wanted, offsets.clip(readings.lower, readings.upper))
        ) / scales[readings.sites]
        self.units = self._units(float(np.abs(gaps).max(initial=0))) if units is None else units
        self.size = float((self.reach * self.units[schedules.firsts[0]]).max()) or 1.0
        """The state's, in which the rows are counted."""

        own_units, scales = self.units[schedules.firsts[0]], scales * self.size
        readout = Readout(
            readout.on_modes / scales[:, None],
            *(each[:, free] * own_units / scales[:, None] for each in readout[1:3]),
            readout.constants,
        )
        modes, times = (
            Modes(small.modes.rates, small.modes.gains[:, free] * own_units, small.modes.start),
            time.aims.moments[readings.moments],
        )
        condensed = Condensed(
            modes,
            readout._replace(on_modes=readout.on_modes * is_used[:, None]),
            schedules,
            time.line,
            times,
            len(excess_roots),
        )
        scales = scales[readings.sites]
        fits, wanted, rows, self._links = _rows(
            condensed, readings, times, readings.roots * scales, (readings.wanted - offsets) / scales
        )
        is_bounded, count = np.isfinite(readings.lower) | np.isfinite(readings.upper), schedules.size
        felt = (
            abs(rows).sum(axis=1) > _UNFELT * (reaches * own_units).max(axis=1)[readings.sites[is_bounded]] / self.size
        )
        excesses = readings.excesses[is_bounded]
        felt |= excesses >= 0
        rows -= csr_array(
            (
                np.ones(np.count_nonzero(excesses >= 0)),
                (np.flatnonzero(excesses >= 0), count + excesses[excesses >= 0]),
            ),
            rows.shape,
        )
        self._fits = vstack([fits, _diagonal(excess_roots * self.size, count, condensed.size)], format="csr")
        self._wanted = np.r_[wanted, np.zeros(len(excess_roots))]

        in_units = _diagonal(self.units, 0, condensed.size)
        limits = vstack([schedules.differences, schedules.totals], format="csr") @ in_units
        sizes, none = abs(limits).max(axis=1).toarray().ravel(), np.full(condensed.size - count, np.inf)
        self._rows = vstack([diags_array(1 / sizes) @ limits if len(sizes) else limits, rows], format="csr")
        lower, upper = (
            np.where(felt, ((each - offsets) / scales)[is_bounded], way * np.inf)
            for each, way in ((readings.lower, -1), (readings.upper, 1))
        )
        self._lower = np.r_[
            schedules.least / self.units,
            -none,
            np.r_[-schedules.changes, -np.inf + 0 * schedules.budgets] / sizes,
            lower,
        ]
        self._upper = np.r_[
            schedules.most / self.units, none, np.r_[schedules.changes, schedules.budgets] / sizes, upper
        ]
        self.limits = slice(condensed.size, condensed.size + len(sizes))
        """Of the program's bounds, those of the rates and the budget. Those on the state follow."""
        self.first_state, self.unknowns = count + len(excess_roots), condensed.size
        self._mass, self._prices = in_units.T @ schedules.mass @ in_units, schedules.prices @ in_units

    @property
    def telling_regularization(self) -> float:
        """About the λ that halves the control."""
        return float((self.reach**2).max() * self._time.aims.weight / self._time.line.end) or 1.0

    def for_regularization(self, regularization: float) -> SparseProgram:
        curvature = regularization * self._mass
        largest = ((self._fits**2).sum(axis=0) + curvature.diagonal())[: self.first_state].max()
        cost = max(largest, np.abs(self._prices).max()) or 1.0
        fits, wanted = self._fits / np.sqrt(cost), self._wanted / np.sqrt(cost)
        return SparseProgram(
            fits, wanted, curvature / cost, self._prices / cost, self._links, self._rows, self._lower, self._upper
        )

    def _units(self, gap: float) -> np.ndarray:
        """For each amplitude, what closes the largest gap, unless its bounds say more."""
        schedules, units = self._time.schedules, np.empty(self._time.schedules.size)
        for reach, span in zip(self.reach, schedules.spans.values(), strict=True):
            least, most = schedules.least[span], schedules.most[span]
            widest = float(np.maximum(np.abs(least), np.abs(most)).max())
            unit = max(min(gap / reach if reach and gap else np.inf, widest), np.abs(np.clip(0.0, least, most)).max())
            units[span] = unit if 0 < unit < np.inf else 1 / (reach or 1.0)
        return units

    def _readings(self, cuts: Sequence[Cut], first_cut: int) -> tuple[_Readings, np.ndarray]:
        """Also the roots of the excesses' weights."""
        aims, found, excess_roots = self._time.aims, [], list[float]()
        excesses: dict[tuple[int, int], tuple[int, float]] = {}

        def add(
            site: int,
            moments: np.ndarray,
            root: float = 0.0,
            wanted: np.ndarray | float = 0.0,
            lower: np.ndarray | float = -np.inf,
            upper: np.ndarray | float = np.inf,
            excess: int = -1,
        ) -> None:
            found.append(
                [np.broadcast_to(each, len(moments)) for each in (site, moments, root, wanted, lower, upper, excess)]
            )

        add(0, np.empty(0, int))
        for number, (aim, places) in enumerate(zip(aims.all, aims.places, strict=True)):
            if aim.site in self._extremes:
                excesses |= {
                    (number, place): (len(excess_roots) + k, aim.wanted[k])
                    for k, place in enumerate(places.tolist() * bool(aim.weight))
                }
                excess_roots += [aim.weight**0.5] * len(places) * bool(aim.weight)
                continue
            is_counted, is_bounded = (places > 0) & (aim.weight > 0), np.isfinite(aim.lower) | np.isfinite(aim.upper)
            add(aim.site, places[is_counted], aim.weight**0.5, aim.wanted[is_counted])
            add(aim.site, aims.reported[is_bounded], lower=aim.lower[is_bounded], upper=aim.upper[is_bounded])
        for site, (number, time, _) in enumerate(cuts, first_cut):
            aim, moment = aims.all[number], aims.reported[time : time + 1]
            if np.isfinite([aim.lower[time], aim.upper[time]]).any():
                add(site, moment, lower=aim.lower[time], upper=aim.upper[time])
            if (number, moment[0]) in excesses:
                excess, wanted = excesses[number, moment[0]]
                add(
                    site,
                    moment,
                    excess=excess,
                    **{"upper" if self._extremes[aim.site].reading.signs[0] > 0 else "lower": wanted},
                )
        return _Readings(*map(np.concatenate, zip(*found, strict=True))), np.array(excess_roots)


def _offsets(off: Evolution, readings: _Readings, cuts: Sequence[Cut]) -> np.ndarray:
    """The readings with the free actuators off."""
    small, times = off.small, np.array([cut.time for cut in cuts], int)
    values = small.values(small.sites, off.schedule, small.projection.time.aims.moments)
    is_cut = readings.sites >= len(values)
    offsets = values[readings.sites * ~is_cut, readings.moments]
    if cuts:
        offsets[is_cut] = off.at([cut.place for cut in cuts], times)[readings.sites[is_cut] - len(values)]
    return offsets


def _reaches(modes: Modes, readout: Readout, free: slice, step: float, count: int) -> np.ndarray:
    """By row and free actuator, the largest step response."""
    responses = propagators(modes.rates, step * np.geomspace(1, count, 8), 0)[1][0]
    return np.abs(
        [((readout.on_modes * each) @ modes.gains[:, free]).real + readout.on_inputs[:, free] for each in responses]
    ).max(axis=0)


def _rows(
    condensed: Condensed, readings: _Readings, times: np.ndarray, roots: np.ndarray, wanted: np.ndarray
) -> tuple[csr_array, np.ndarray, csr_array, csr_array]:
    """The weighted fits and what they aim at, as few rows as each stretch needs; the bounded readings; the links."""
    is_bounded = np.isfinite(readings.lower) | np.isfinite(readings.upper)
    fits, aimed, bounded, numbers, onward = [], [], [], [], []
    for columns, rows, responses, following in condensed.stretches(readings.sites, times):
        own = rows[roots[rows] > 0]
        block = roots[own, None] * np.column_stack([responses[roots[rows] > 0], wanted[own]])
        block = np.linalg.qr(block, mode="r")[: len(columns)] if len(block) > len(columns) else block
        fits.append(condensed.spread(block[:, :-1], columns))
        aimed.append(block[:, -1])
        bounded.append(condensed.spread(responses[is_bounded[rows]], columns))
        numbers.append(rows[is_bounded[rows]])
        onward.append(condensed.spread(following, columns))
    in_order = vstack(bounded, format="csr")[np.argsort(np.concatenate(numbers))]
    return vstack(fits, format="csr"), np.concatenate(aimed), in_order, condensed.continuity(onward)


def _diagonal(values: np.ndarray, first: int, width: int) -> csr_array:
    return csr_array((values, first + np.arange(len(values)), np.arange(len(values) + 1)), (len(values), width))
