"""The schedules' program on one small system, in units in which its numbers are about 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ..discrete.discretization import Discretization
from ..model.time.schedules import Schedules
from ..model.time.timeline import Timeline
from ..solvers.sparse_program import SparseProgram
from .condensing import Condensed, triangle
from .demands import Cut, Demands, demands_of
from .evolution import Evolution
from .modes import Modes, Readout, propagators
from .projection import SmallSystem

# Before heat has reached a site, what a bound feels of the actuators is mostly the mesh's error. Below the first share
# of all that they can do, the bound gives by the last share of the accuracy; below the second, it is only checked.
_BARELY_FELT, _UNFELT, _GIVEN = 1e-2, 1e-7, 0.05


class _Rows(NamedTuple):
    fits: csr_array
    wanted: np.ndarray
    bounded: csr_array
    links: csr_array


class ScheduleProgram:
    """Its unknowns are the amplitudes over `units`, the extremes' excesses, and the stretches' states.

    Its rows are the rates, the budget, and the bounds on the state.
    """

    def __init__(
        self, discrete: Discretization, small: SmallSystem, cuts: Sequence[Cut], units: np.ndarray | None = None
    ) -> None:
        self._time = time = small.projection.time
        sites, schedules, accuracy = discrete.model.sites, time.schedules, discrete.settings.accuracy or 0.0
        demands, excess_roots = demands_of(time.aims, sites.extremes, cuts, len(sites))
        offsets = demands.offsets(Evolution(discrete, small, np.zeros(schedules.size)), cuts)
        per_state = np.r_[np.where(sites.has_bar, discrete.per_state, np.inf), np.ones(len(cuts))]
        # A site that nothing is asked of reads 0.
        per_state[np.bincount(demands.sites, minlength=len(per_state)) == 0] = np.inf
        readout = Readout.stacked([small.sites, small.reading([cut.place for cut in cuts])])
        reaches = _reaches(*_scaled(small.modes, readout, np.ones(len(schedules.free)), per_state), time.line)
        self._reach, per_demand = reaches.max(axis=0), per_state[demands.sites]
        gap = _gap(demands, offsets, per_demand, accuracy)
        self.units = _units(schedules, self._reach, gap) if units is None else units
        own_units = self.units[schedules.firsts[0]]
        size = float((self._reach * own_units).max()) or 1.0

        times, scales = time.aims.moments[demands.moments], per_demand * size
        system = _scaled(small.modes, readout, own_units, per_state * size)
        condensed = Condensed(*system, schedules, time.line, times, len(excess_roots))
        rows = _rows(condensed, demands, times, demands.roots * scales, (demands.wanted - offsets) / scales)
        self._readings = condensed, demands, times, scales
        self.first_state, self.unknowns, self._links = schedules.size + len(excess_roots), condensed.size, rows.links
        self._fits = vstack([rows.fits, _diagonal(excess_roots * size, schedules.size, self.unknowns)], format="csr")
        self._wanted = np.r_[rows.wanted, np.zeros(len(excess_roots))]

        own = demands.is_bounded
        excesses, felt = demands.excesses[own], abs(rows.bounded).sum(axis=1)
        slack = np.select(
            [excesses >= 0, felt < _UNFELT, felt < _BARELY_FELT], [0, np.inf, _GIVEN * accuracy / size], 0
        )
        lower, upper = ((bounds - offsets)[own] / scales[own] for bounds in (demands.lower, demands.upper))
        taken = np.flatnonzero(excesses >= 0)
        taken_up = csr_array((np.ones(len(taken)), (taken, schedules.size + excesses[taken])), rows.bounded.shape)
        in_units = _diagonal(self.units, 0, self.unknowns)
        limits, least, most = _limits(schedules, in_units)
        self._rows = vstack([limits, rows.bounded - taken_up], format="csr")
        none = np.full(self.unknowns - schedules.size, np.inf)
        self._lower = np.r_[schedules.least / self.units, -none, least, lower - slack]
        self._upper = np.r_[schedules.most / self.units, none, most, upper + slack]
        self.on_the_state = np.arange(self.unknowns + len(most), len(self._upper))
        """The numbers of those of the program's bounds."""
        self.bounded = demands.sites[own], demands.moments[own]
        """Their sites and moments."""
        self._mass, self._prices = in_units.T @ schedules.mass @ in_units, schedules.prices @ in_units

    @property
    def telling_regularization(self) -> float:
        """About the λ that halves the control."""
        return float((self._reach**2).max() * self._time.aims.weight / self._time.line.end) or 1.0

    def cost_unit(self, regularization: float) -> float:
        largest = ((self._fits**2).sum(axis=0) + regularization * self._mass.diagonal())[: self.first_state].max()
        return float(max(largest, np.abs(self._prices).max())) or 1.0

    def pulls(self, rises: np.ndarray, regularization: float) -> np.ndarray:
        """What readings that are higher by each column take from the gradient."""
        condensed, demands, times, _ = self._readings
        weighted = self._weighted(rises)
        pulls = np.zeros((self.unknowns, rises.shape[1]))
        for columns, rows, responses, _ in condensed.stretches(demands.sites, times):
            pulls[columns] += responses.T @ weighted[rows]
        return pulls / self.cost_unit(regularization)

    def responses(self, moves: np.ndarray) -> np.ndarray:
        """Of the readings, to each column of moves of the unknowns."""
        condensed, demands, times, scales = self._readings
        found = np.zeros((len(times), moves.shape[1]))
        for columns, rows, responses, _ in condensed.stretches(demands.sites, times):
            found[rows] = responses @ moves[columns]
        return (scales[demands.roots > 0] * found[demands.roots > 0].T).T

    def scattered_pulls(self, noises: np.ndarray, regularization: float) -> csr_array:
        """Rows of independent pulls, which scatter like those of readings with these deviations."""
        condensed, demands, times, _ = self._readings
        roots = self._weighted(noises)
        return _rows(condensed, demands, times, roots, 0 * roots).fits / self.cost_unit(regularization)

    def _weighted(self, by_reading: np.ndarray) -> np.ndarray:
        """By demand, with 0 for one that is no reading."""
        _, demands, _, scales = self._readings
        values, is_read = np.zeros((len(demands.roots), *by_reading.shape[1:])), demands.roots > 0
        values[is_read] = (demands.roots[is_read] ** 2 * scales[is_read] * by_reading.T).T
        return values

    def for_regularization(self, regularization: float) -> SparseProgram:
        curvature, cost = regularization * self._mass, self.cost_unit(regularization)
        fits, wanted, prices = self._fits / np.sqrt(cost), self._wanted / np.sqrt(cost), self._prices / cost
        return SparseProgram(fits, wanted, curvature / cost, prices, self._links, self._rows, self._lower, self._upper)


def _scaled(modes: Modes, readout: Readout, of_inputs: np.ndarray, of_rows: np.ndarray) -> tuple[Modes, Readout]:
    """With the free actuators as the only inputs, and in these units."""
    free, of_rows = slice(len(of_inputs)), of_rows[:, None]
    on_inputs, on_slopes = (each[:, free] * of_inputs / of_rows for each in (readout.on_inputs, readout.on_slopes))
    scaled = Readout(readout.on_modes / of_rows, on_inputs, on_slopes, readout.constants)
    return modes._replace(gains=modes.gains[:, free] * of_inputs), scaled


def _reaches(modes: Modes, readout: Readout, line: Timeline) -> np.ndarray:
    """By row and input, the largest step response."""
    responses = propagators(modes.rates, np.geomspace(line.step, line.end, 8), 0)[1][0]
    return np.abs([(readout.on_modes * each @ modes.gains).real + readout.on_inputs for each in responses]).max(axis=0)


def _gap(demands: Demands, offsets: np.ndarray, per_state: np.ndarray, accuracy: float) -> float:
    """How far the state has to go; or if it need not, how far it may."""
    needed = np.where(demands.roots > 0, demands.wanted, offsets.clip(demands.lower, demands.upper)) - offsets
    allowed = np.nan_to_num([demands.lower - offsets, demands.upper - offsets], posinf=0, neginf=0)
    gaps = (float(np.abs(each / per_state).max(initial=0)) for each in (needed, allowed))
    return next((gap for gap in gaps if gap > accuracy), 0.0)


def _units(schedules: Schedules, reaches: np.ndarray, gap: float) -> np.ndarray:
    """For each amplitude what closes the gap, as far as its bounds allow or force it."""
    units = np.empty(schedules.size)
    for reach, span in zip(reaches, schedules.spans.values(), strict=True):
        bounds = schedules.least[span], schedules.most[span]
        unit = min(gap / reach if reach and gap else np.inf, np.abs(bounds).max())
        unit = max(unit, np.abs(np.clip(0.0, *bounds)).max())
        units[span] = unit if 0 < unit < np.inf else 1 / (reach or 1.0)
    return units


def _limits(schedules: Schedules, in_units: csr_array) -> tuple[csr_array, np.ndarray, np.ndarray]:
    """The rows of the rates and the budget, and their bounds."""
    rows = vstack([schedules.differences, schedules.totals], format="csr") @ in_units
    sizes = abs(rows).max(axis=1).toarray().ravel()
    least = np.r_[-schedules.changes, np.full(len(schedules.budgets), -np.inf)]
    most = np.r_[schedules.changes, schedules.budgets]
    return diags_array(1 / sizes) @ rows if len(sizes) else rows, least / sizes, most / sizes


def _rows(condensed: Condensed, demands: Demands, times: np.ndarray, roots: np.ndarray, wanted: np.ndarray) -> _Rows:
    """However many readings a stretch has, it keeps only as many fits as it has unknowns."""
    fits, aimed, bounded, numbers, onward, is_bounded = [], [], [], [], [], demands.is_bounded
    for columns, rows, responses, following in condensed.stretches(demands.sites, times):
        own = rows[roots[rows] > 0]
        block = roots[own, None] * np.column_stack([responses[roots[rows] > 0], wanted[own]])
        block = triangle(block)[: len(columns)] if len(block) > len(columns) else block
        fits.append(condensed.spread(block[:, :-1], columns))
        aimed.append(block[:, -1])
        bounded.append(condensed.spread(responses[is_bounded[rows]], columns))
        numbers.append(rows[is_bounded[rows]])
        onward.append(condensed.spread(following, columns))
    in_order = vstack(bounded, format="csr")[np.argsort(np.concatenate(numbers))]
    return _Rows(vstack(fits, format="csr"), np.concatenate(aimed), in_order, condensed.continuity(onward))


def _diagonal(values: np.ndarray, first: int, width: int) -> csr_array:
    return csr_array((values, first + np.arange(len(values)), np.arange(len(values) + 1)), (len(values), width))
