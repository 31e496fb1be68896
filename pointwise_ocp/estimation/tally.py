"""From the changes that the next degree shows and their guards to the bars, and to each cell's share in them."""

import math

import numpy as np

from ..model.settings import ChosenAccuracy, ReadingsAccuracy
from ..parallel import largest, total
from .bar_forecast import Shares
from .estimator import Bars, Indicators, Row
from .guards import MARGIN, POOLED, Guards
from .steering import Evidence, Steering

# What rounding leaves of a state, and of a cost, as a share of its size.
ROUNDING, _COST_ROUNDING, _CONDITIONING = 1e-13, 1e-11, 2e-17


class Tally:
    """Adds up the bars, and shares each out over the cells. A share is in the unit of the accuracy."""

    def __init__(self, evidence: Evidence, steered: Steering, guards: Guards) -> None:
        self._evidence, self._steered, self._guards = evidence, steered, guards
        self._discrete = discrete = evidence.discrete
        self._comm, sites = discrete.comm, discrete.sites
        self._real = np.abs(evidence.real_values - evidence.values)
        self._changes = np.maximum(self._real, np.abs(steered.values - evidence.values))
        ripples, sensors = guards.ripples(evidence.state.gap), slice(len(sites.points))
        self._local, self._peaks = np.zeros((2, len(sites)))
        self._local[sensors] = guards.local(ripples)[sensors]
        # What reaches a site by way of the amplitudes has arisen at another, and is counted there.
        self._own = self._real if discrete.model.actuators else self._changes
        self._peaks[sensors] = MARGIN * np.minimum(self._own[sensors], ripples[sensors] / 2)
        self._peaks += self._local
        # Rounding in the matrix acts like a source, whose effect grows with the condition number.
        self._floor = _size(evidence) * (
            ROUNDING + _CONDITIONING * discrete.equation.unknowns ** (2 / discrete.model.dimension)
        )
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
        self._importance = 1 / self._units
        if is_actuated := bool(discrete.model.actuators):
            from ..solvers.actuated import ActuatedSolution
            from .amplitudes import Sensitivity

            assert isinstance(evidence.solution, ActuatedSolution)
            sensitivity = Sensitivity(discrete, evidence.solution, self._units)
            self._importance = np.maximum(self._importance, sensitivity.amplifications())
        for group in (is_read & ~is_flux, is_flux):
            if group.any():
                self._guard(np.flatnonzero(group))
        amplitudes, guards, field = np.empty(0), self._extras, 0.0
        steered = MARGIN * ((self._changes - self._real) / self._units)[is_read].max(initial=0)
        if is_actuated:
            at_sources = self._guards.local(self._guards.ripples(evidence.adjoint.gap))[len(sites.points) :]
            amplitudes, guards, field, steered, _ = sensitivity.bars(self._steered, guards, at_sources)
        bars = MARGIN * self._changes + guards
        cost_bar, cost_unit = self._cost_bar()
        error_bar = max(bars[is_read].max(initial=0), field)
        estimator = max((bars / self._units)[is_read].max(initial=0), field)
        worst = max(estimator, cost_bar / cost_unit)

        steered = max(steered, MARGIN * abs(self._steered.cost - evidence.real_cost) / cost_unit * (not is_actuated))
        control = self._scaled(self._steered.shape, steered)
        peaks = (self._peaks * self._importance)[: len(sites.points)]
        factor = max(worst - peaks.max(initial=0), 0.1 * worst) / (total(self._comm, self._smooth + control) or 1.0)
        shares = Shares(
            factor * self._smooth, factor * control, peaks, self._guards.point_orders, discrete.space.degree
        )

        floor = max((self._floors * self._importance)[is_read].max(initial=self._floor), self._unreachable)
        columns = {"estimator": estimator, "error_bar": error_bar, "cost_error_bar": cost_bar, "degree": shares.degree}
        columns |= {"worst_bar": worst, "rounding_floor": floor}
        columns = {key: value if key == "degree" else float(value) for key, value in columns.items()}
        result = Bars(bars, cost_bar, amplitudes, self._field_bars(field))
        return columns, result, self._indicators(shares), shares

    def _guard(self, group: np.ndarray) -> None:
        """One Green's function stands for the group: a mean of its members', with more weight on the worse ones."""
        evidence, discrete = self._evidence, self._discrete
        changes, importance = self._own[group], self._importance[group]
        weights = importance * (changes + POOLED * (changes.max() or 1.0))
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
        spread = (MARGIN * changes + self._extras[group] - self._peaks[group]) * importance
        self._add(indicators, spread.max())
        self._green_errors += errors

    def _cost_bar(self) -> tuple[float, float]:
        """And how much of it counts as one unit of the accuracy."""
        evidence, discrete, solution = self._evidence, self._discrete, self._evidence.solution
        cost, strengths = discrete.cost(solution.state, solution.control, evidence.values), solution.duals.strengths
        indicators = evidence.products.state_errors * evidence.products.norms(evidence.adjoint.gap)
        indicators += evidence.products.crimes(solution.adjoint, evidence.adjoint)
        if fields := discrete.field_targets:
            misfit = math.sqrt(2 * fields.cost(solution.state) / (fields.measure or 1.0))
            indicators += misfit * evidence.products.unbalanced(evidence.adjoint)
        change = max(abs(evidence.real_cost - cost), abs(self._steered.cost - cost))
        bar = (MARGIN + POOLED) * change + self._guards.hidden(indicators, change)
        bar += float(np.linalg.norm(strengths * self._local))
        bar += float(np.linalg.norm(strengths)) * discrete.controls.quadrature_error + ROUNDING * abs(cost)
        floor = float(np.abs(strengths) @ self._floors)
        # A misfit that the control has all but removed is as large as the error in it, not as its square's slope says.
        bar += floor + float(discrete.sites.weights @ self._extras**2) / 2
        unit = self._cost_unit(cost, floor + float(discrete.sites.weights @ self._floors**2) * 10)
        self._add(indicators, bar / unit)
        return float(bar), unit

    def _cost_unit(self, cost: float, floor: float) -> float:
        discrete, duals = self._discrete, self._evidence.solution.duals
        if not (accuracy := discrete.settings.accuracy or discrete.settings.tolerance):
            return 1.0
        unit = max(1.0, _COST_ROUNDING * abs(cost) / accuracy, 100 * floor / accuracy)
        if not isinstance(accuracy, ReadingsAccuracy):
            return unit
        slope = float((np.abs(duals.strengths) + discrete.sites.weights * self._units * accuracy / 2) @ self._units)
        if fields := discrete.field_targets:
            slope += math.sqrt(2 * fields.cost(self._evidence.solution.state) * fields.measure)
        return max(unit, MARGIN * slope)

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
        distances = discrete.field_targets.distances(evidence.solution.state)
        changes = fine.distances(evidence.state.field) - distances
        sizes = [
            total(self._comm, grid.volumes[np.isin(grid.owned.regions, t.tags)]) for t in discrete.model.field_targets
        ]
        gap = math.sqrt(abs(total(self._comm, evidence.state.gap * fine.curvature(evidence.state.gap))))
        gaps = gap / np.sqrt([target.weight or 1.0 for target in discrete.model.field_targets])
        # The change is of first order in the state's error, and may vanish where the second order does not.
        second_order = gaps**2 / np.maximum(distances, gaps).clip(min=1e-300)
        return MARGIN * (np.abs(changes) + second_order) + steered * np.sqrt(sizes)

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


def _size(evidence: Evidence) -> float:
    """Of the state. Its largest value will not do, since that at a point source has no limit."""
    discrete, volumes = evidence.discrete, evidence.discrete.grid.volumes
    in_cells = np.abs(evidence.solution.state[discrete.space.cell_nodes[: len(volumes)]]).max(axis=1)
    mean = total(discrete.comm, in_cells * volumes) / total(discrete.comm, volumes)
    return max(2 * mean, np.abs(evidence.values[: len(discrete.sites.points)]).max(initial=0))
