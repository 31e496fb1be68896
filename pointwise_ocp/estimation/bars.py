"""Error bars for the sensors, the targets, the amplitudes and the cost, from elements of one degree more.

A bar covers two errors: against the exact optimum, and against what the returned control really does.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..discrete.discretization import Discretization
from ..mesh.simplices import Simplices
from ..model.model import Model
from ..model.settings import ChosenAccuracy, Settings
from ..parallel import largest, total
from ..progress import report
from ..solvers import Solution
from .amplitudes import amplitude_bars
from .bar_forecast import Shares, refine_for_bars
from .estimator import Bars, Indicators, Row
from .guards import MARGIN, POOLED, Guards
from .next_degree import NextDegree
from .separation import resolve_points
from .singularities import Singularities
from .steering import Evidence, Steering, steering

# What rounding leaves of a state, and of a cost, as a share of its size.
ROUNDING, _COST_ROUNDING, _CONDITIONING = 1e-13, 1e-11, 2e-17


@dataclass(frozen=True, eq=False)
class BarEstimate:
    columns: Row
    bars: Bars
    indicators: Indicators
    shares: Shares
    model: Model
    settings: Settings
    singularities: Singularities

    def refine_predictively(self, mesh: Simplices, most_cells: float) -> tuple[Simplices, bool]:
        goal = max(self.settings.accuracy or 0.0, self.settings.tolerance or 0.0)
        return refine_for_bars(self.model, mesh, self.shares, self.singularities, goal, most_cells)


class BarEstimator:
    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._settings, self._singularities = model, settings, Singularities(model)

    def first_mesh(self, mesh: Simplices) -> Simplices:
        return resolve_points(self._model, mesh, self._singularities)

    def __call__(self, discrete: Discretization, solution: Solution, check: NextDegree | None = None) -> BarEstimate:
        """Several solutions on one mesh can share a `check`."""
        report(f"error bars, from degree {discrete.space.degree + 1}")
        evidence = Evidence.of(discrete, solution, check or NextDegree(discrete))
        tally = _Tally(
            evidence, steering(evidence), Guards(evidence, self._singularities.exponents(discrete.grid.owned))
        )
        return BarEstimate(*tally.totals(), self._model, self._settings, self._singularities)


class _Tally:
    """Adds up the bars, and shares each out over the cells. A share is in the unit of the accuracy."""

    def __init__(self, evidence: Evidence, steered: Steering, guards: Guards) -> None:
        self._evidence, self._steered, self._guards = evidence, steered, guards
        self._discrete = discrete = evidence.discrete
        self._comm, sites = discrete.comm, discrete.sites
        self._real = np.abs(evidence.real_values - evidence.values)
        self._changes = np.maximum(self._real, np.abs(steered.values - evidence.values))
        self._ripples = guards.ripples(evidence.state.gap)[: len(sites.points)]
        self._local, self._peaks = np.zeros((2, len(sites)))
        self._local[: len(sites.points)] = guards.local(guards.ripples(evidence.state.gap))[: len(sites.points)]
        self._peaks[: len(sites.points)] = MARGIN * np.minimum(self._changes[: len(sites.points)], self._ripples / 2)
        self._peaks += self._local
        self._size = largest(self._comm, np.abs(evidence.solution.state))
        # Rounding in the matrix acts like a source, whose effect grows with the condition number.
        self._floor = self._size * (ROUNDING + _CONDITIONING * discrete.equation.unknowns ** (2 / discrete.model.dimension))
        self._floors = np.full(len(sites), self._floor)
        self._extras, self._units = np.zeros(len(sites)), np.ones(len(sites))
        self._smooth = np.zeros(len(evidence.products.state_errors))
        self._green_errors = np.zeros(len(self._smooth))
        self._unreachable = 0.0

    def totals(self) -> tuple[Row, Bars, Indicators, Shares]:
        evidence, discrete, sites = self._evidence, self._discrete, self._discrete.sites
        is_read, is_flux = sites.kinds != "budget", sites.kinds == "flux"
        if is_flux.any():
            self._weigh_fluxes(is_flux)
        for group in (is_read & ~is_flux, is_flux):
            if group.any():
                self._guard(np.flatnonzero(group))
        bars = MARGIN * self._changes + self._extras

        at_sources = self._guards.local(self._guards.ripples(evidence.adjoint.gap))[len(sites.points) :]
        amplitudes = amplitude_bars(evidence, self._steered, self._extras, at_sources)
        cost_bar, cost_unit = self._cost_bar()
        error_bar = max(bars[is_read].max(initial=0), amplitudes.field)
        estimator = max((bars / self._units)[is_read].max(initial=0), amplitudes.field)
        worst = max(estimator, cost_bar / cost_unit)

        steered = MARGIN * ((self._changes - self._real) / self._units)[is_read].max(initial=0)
        steered = max(steered, amplitudes.field, MARGIN * abs(self._steered.cost - evidence.real_cost) / cost_unit)
        control = self._scaled(self._steered.shape, steered)
        peaks = self._peaks[: len(sites.points)]
        factor = max(worst - peaks.max(initial=0), 0.1 * worst) / (total(self._comm, self._smooth + control) or 1.0)
        shares = Shares(
            factor * self._smooth, factor * control, peaks, self._guards.point_orders, discrete.space.degree
        )

        floor = max((self._floors / self._units)[is_read].max(initial=self._floor), self._unreachable)
        columns = {"estimator": estimator, "error_bar": error_bar, "cost_error_bar": cost_bar, "degree": shares.degree}
        columns |= {"worst_bar": worst, "rounding_floor": floor}
        columns = {key: value if key == "degree" else float(value) for key, value in columns.items()}
        result = Bars(bars, float(cost_bar), amplitudes.amplitudes, self._field_bars(amplitudes.field))
        return columns, result, self._indicators(shares), shares

    def _guard(self, group: np.ndarray) -> None:
        """One Green's function stands for the group: a mean of its members', with more weight on the worse ones."""
        evidence, discrete = self._evidence, self._discrete
        changes = self._changes[group]
        weights = changes + POOLED * (changes.max() or 1.0)
        weights /= weights.sum()
        strengths = np.zeros(len(self._changes))
        # With its members' signs, so that their errors add up in it and cannot cancel.
        signed = (evidence.real_values - evidence.values)[group]
        strengths[group] = np.where(signed >= -0.01 * np.abs(signed).max(), weights, -weights)
        field = discrete.green(strengths)
        green = evidence.check.green(field, strengths)
        errors = evidence.products.norms(green.gap)
        indicators = evidence.products.state_errors * errors + evidence.products.crimes(field, green)
        exposure = np.maximum(changes / (weights @ changes or 1.0), 1)
        self._extras[group] = (
            POOLED * changes.max() + self._local[group] + exposure * self._guards.hidden(indicators, weights @ changes)
        )
        self._extras[group] += self._floors[group] + discrete.controls.quadrature_error
        spread = (MARGIN * changes + self._extras[group] - self._peaks[group]) / self._units[group]
        self._add(indicators, spread.max())
        self._green_errors += errors

    def _cost_bar(self) -> tuple[float, float]:
        """And how much of it counts as one unit of the accuracy."""
        evidence, discrete, solution = self._evidence, self._discrete, self._evidence.solution
        cost, strengths = discrete.cost(solution.state, solution.control, evidence.values), solution.duals.strengths
        indicators = evidence.products.state_errors * evidence.products.norms(evidence.adjoint.gap)
        indicators += evidence.products.crimes(solution.adjoint, evidence.adjoint)
        change = max(abs(evidence.real_cost - cost), abs(self._steered.cost - cost))
        bar = (MARGIN + POOLED) * change + self._guards.hidden(indicators, change)
        bar += float(np.linalg.norm(strengths * self._local))
        bar += float(np.linalg.norm(strengths)) * discrete.controls.quadrature_error + ROUNDING * abs(cost)
        floor = float(np.abs(strengths) @ self._floors)
        # A misfit that the control has all but removed is as large as the error in it, not as its square's slope says.
        bar += floor + float(discrete.sites.weights @ self._extras**2) / 2
        accuracy = discrete.settings.accuracy or discrete.settings.tolerance
        share = 10.0 ** -ChosenAccuracy.digits[discrete.model.dimension] * isinstance(accuracy, ChosenAccuracy)
        unit = max(1.0, max(max(share, _COST_ROUNDING) * abs(cost), 100 * floor) / accuracy) if accuracy else 1.0
        self._add(indicators, bar / unit)
        return bar, unit

    def _weigh_fluxes(self, is_flux: np.ndarray) -> None:
        evidence, discrete, model = self._evidence, self._discrete, self._discrete.model
        conductance = largest(self._comm, discrete.equation.diffusion) * model.domain.extent ** (model.dimension - 2)
        self._floors[is_flux] *= conductance
        if isinstance(accuracy := discrete.settings.accuracy, ChosenAccuracy):
            wanted = 10.0 ** -ChosenAccuracy.digits[model.dimension] * np.abs(evidence.values[is_flux]).max()
            self._units[is_flux] = max(wanted / accuracy, conductance)

    def _field_bars(self, steered: float) -> np.ndarray:
        """For each field target's distance."""
        evidence, discrete, grid = self._evidence, self._discrete, self._discrete.grid
        if not (discrete.field_targets and (fine := evidence.check.fine.field_targets)):
            return np.empty(0)
        changes = fine.distances(evidence.state.field) - discrete.field_targets.distances(evidence.solution.state)
        sizes = [
            total(self._comm, grid.volumes[np.isin(grid.owned.regions, t.tags)]) for t in discrete.model.field_targets
        ]
        gaps = math.sqrt(abs(total(self._comm, evidence.state.gap * fine.curvature(evidence.state.gap))))
        weights = np.array([target.weight or 1.0 for target in discrete.model.field_targets])
        return MARGIN * (np.abs(changes) + gaps / np.sqrt(weights)) + steered * np.sqrt(sizes)

    def _add(self, indicators: np.ndarray, size: float) -> None:
        shares = self._scaled(indicators, size)
        self._smooth += shares
        is_finest = self._discrete.grid.diameters <= self._discrete.model.domain.smallest_diameter
        self._unreachable = max(self._unreachable, total(self._comm, shares[is_finest]))

    def _scaled(self, indicators: np.ndarray, size: float) -> np.ndarray:
        return indicators * (size / (total(self._comm, indicators) or 1.0))

    def _indicators(self, shares: Shares) -> Indicators:
        points, cells, _ = self._discrete.incidences
        is_sensor, peaks = points < len(shares.peaks), np.zeros(len(shares.smooth))
        np.maximum.at(peaks, cells[is_sensor], shares.peaks[points[is_sensor]])
        state_errors = self._evidence.products.state_errors
        return Indicators(
            state_errors, self._green_errors, shares.control, peaks, np.sqrt(shares.smooth + shares.control + peaks)
        )
