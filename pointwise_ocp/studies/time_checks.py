"""A result in time against the stepper.

Each limit is a few times what is measured of the two sides' own errors: the stepper's against half as many substeps,
and the basis's against a much larger one. Neither measurement looks at the other side.
"""

from collections.abc import Iterator

import numpy as np

from ..model.hollows import hollows
from ..model.reading_kinds import Quantity
from ..runs.result import Result
from ..transient.evolution import Evolution
from ..transient.program import ScheduleProgram
from ..transient.projection import Projection
from ..transient.solution import Scheduled
from ..transient.tao import ReducedProgram
from .check import Check
from .plain_system import PlainSystem
from .stepped_problem import Run, SteppedProblem
from .time_optimality import Balance, beyond_the_limits

_MARGIN, _FLOOR = 3, 1e-8
# Errors that measure as larger than this share excuse nothing more.
_CEILING = 0.02
# The substeps are doubled until that changes the readings by this share, while there are no more than so many.
_SETTLED, _MOST_SUBSTEPS = 1e-5, 600
# A variation that is a smaller share of the values' own size is lost in their rounding.
_ROUNDING = 1e-3


class TimeChecks:
    """Make it, and run it, while no tape records."""

    def __init__(self, result: Result) -> None:
        discrete, solution = result.discrete, result.solution
        assert isinstance(solution, Scheduled) and discrete.model.time
        self._result, self._plan, self._time, self._model = result, solution.plan, discrete.model.time, discrete.model
        self._ours, self._system = (ours := solution.plan.evolution), PlainSystem(discrete)
        projection = ours.small.projection
        if self._time.drive.moving:
            projection = Projection(discrete, discrete.workspace.data_tolerance / 100, 1.0)
        self._better = Evolution(discrete, projection.small(2 * ours.small.rounds + 4), ours.schedule)
        schedules = [ours.schedule]
        if program := solution.plan.program:
            # Positive on average: pure noise would barely move the state.
            schedules.append(program.units * np.random.default_rng(0).uniform(-0.5, 1.5, len(program.units)))
        self._fine = self._stepped(1)
        self._runs = self._fine.runs(schedules)
        while True:
            self._coarse, self._coarse_runs = self._fine, self._runs
            self._fine = self._stepped(2 * self._coarse.stepper.fineness)
            self._runs = self._fine.runs(schedules)
            self._sizes = self._site_sizes()
            change = np.abs(self._runs[0].readings - self._coarse_runs[0].readings).max(axis=1) / self._sizes
            if discrete.comm.bcast(change.max() <= _SETTLED) or 2 * len(self._fine.stepper.times) > _MOST_SUBSTEPS:
                break
        self._readings, self._coarse_readings = (self._with_extremes(run[0]) for run in (self._runs, self._coarse_runs))
        self._doubts = np.abs(self._readings - self._coarse_readings) + np.abs(ours.readings - self._better.readings)
        """By site and moment."""

    def __iter__(self) -> Iterator[Check]:
        yield from self._series()
        yield from self._extremes()
        if self._model.control.is_free or any(len(aim.times) for aim in self._time.aims.all):
            yield self._cost()
        if self._plan.program:
            yield from self._limits()
            yield from self._derivatives()

    def _stepped(self, fineness: int) -> SteppedProblem:
        return SteppedProblem(self._system, fineness, self._result.regularization, self._ours.readings[:, 0])

    def _site_sizes(self) -> np.ndarray:
        """The state's range in space and time, or the largest flux."""
        system, run, is_heat = self._system, self._runs[0], self._model.sites.measuring(Quantity.HEAT)
        states = run.states[1:, system.nodes]
        level = float(np.abs(states).max())
        moved = np.ptp(run.readings[: len(self._model.sites.points)], axis=1)
        state = max(np.ptp(states), moved.max(initial=0), _ROUNDING * level) or 1.0
        # A flux may be the small difference of what the state's level drives through the nodes of its side.
        driven = _ROUNDING * level * (abs(system.sites @ system.operator)[:, system.nodes]).sum(axis=1)
        fluxes = np.maximum(np.abs(run.readings[is_heat, 1:]).max(initial=0), driven)
        return np.where(is_heat, np.where(fluxes > 0, fluxes, 1.0), state)

    def _with_extremes(self, run: Run) -> np.ndarray:
        """Those are read where the result has them."""
        readings, reported = run.readings.copy(), self._time.aims.reported
        for site, extreme in self._ours.extremes.items():
            values = (self._system.at_places(extreme.places) * run.states[reported]).sum(axis=1)
            readings[site, reported[1:]] = values[1:]
            readings[site, 0] = self._ours.readings[site, 0] if self._time.drive.initial else values[0]
        return readings

    def _series(self) -> Iterator[Check]:
        result, sites, reported = self._result, self._model.sites, self._time.aims.reported
        misses = np.abs(self._ours.readings - self._readings)
        for rows, series in ((sites.of_row, result.state_series), (sites.integral_rows, result.target_series)):
            listed = np.arange(len(sites))[rows, None]
            np.maximum.at(misses, (listed, reported), np.abs(series - self._readings[listed, reported]))
        is_sensor, is_heat = np.arange(len(sites)) < len(sites.points), sites.measuring(Quantity.HEAT)
        kinds = {"sensors": is_sensor, "fluxes": is_heat, "means and extremes": sites.has_bar & ~is_sensor & ~is_heat}
        for name, own in kinds.items():
            if own.any():
                deviation, doubt = ((each[own] / self._sizes[own, None]).max() for each in (misses, self._doubts))
                yield _check(f"series of the {name} against the stepper", deviation, doubt)

    def _extremes(self) -> Iterator[Check]:
        """Where the search leaves out hollows, nodes may rightly lie beyond."""
        misses, doubts, reported = [], [], self._time.aims.reported[1:]
        for site, target in self._model.sites.extremes.items():
            if not len(hollows(self._model, signs := target.reading.signs).points):
                states = self._runs[0].states[reported][:, self._system.unknowns_in(target.tags, target.on_sides)]
                heights = sum((sign * states).max(axis=1) for sign in signs)
                misses.append((heights - signs[0] * self._ours.series[site, 1:]).max() / self._sizes[site])
                doubts.append(self._doubts[site].max() / self._sizes[site])
        if misses:
            yield _check("no node of the stepper's lies beyond an extreme", max(0, *misses), max(doubts))

    def _cost(self) -> Check:
        aims, extremes, run = self._time.aims, self._model.sites.extremes, self._runs[0]
        cost, doubt, size = self._fine.cost(run), 0.0, 0.0
        for aim, at in zip(aims.all, aims.places, strict=True):
            misfits, doubts = self._readings[aim.site, at] - aim.wanted, self._doubts[aim.site, at]
            if aim.site in extremes:
                misfits = (extremes[aim.site].reading.signs[0] * misfits).clip(min=0)
                cost += aim.weight / 2 * misfits @ misfits
            doubt += aim.weight * (np.abs(misfits) + doubts) @ doubts
            size += (
                aim.weight
                * (np.abs(misfits).sum() + _ROUNDING * len(at) * self._sizes[aim.site])
                * self._sizes[aim.site]
            )
        # The same readings with the other's rule, for the known amplitudes' integrals.
        doubt += abs(self._coarse.cost(run) - self._fine.cost(run))
        size = size + abs(cost) + np.abs(self._time.schedules.prices) @ np.abs(run.schedule) or 1.0
        return _check("reported cost against the stepper", abs(self._result.cost - cost) / size, doubt / size)

    def _limits(self) -> Iterator[Check]:
        assert self._plan.program
        deviation = beyond_the_limits(self._fine, self._ours.schedule, self._plan.program.units)
        yield Check("bounds, rates and the budget hold", deviation, self._tolerance)
        if bounded := [aim for aim in self._time.aims.all if np.isfinite([aim.lower, aim.upper]).any()]:
            sites = [aim.site for aim in bounded]
            values, sizes = self._readings[sites][:, self._time.aims.reported], self._sizes[sites, None]
            allowed = values.clip([aim.lower for aim in bounded], [aim.upper for aim in bounded])
            # The search for a peak ends within a thousandth of the accuracy.
            above = 1e-3 * (self._result.settings.accuracy or 0) * np.isin(sites, list(self._model.sites.extremes))
            deviation, doubt = (np.abs(values - allowed) / sizes).max(), (self._doubts[sites] / sizes).max()
            allowance = self._tolerance + 2 * (above / sizes[:, 0]).max()
            yield _check("bounds on the state hold in the stepper", deviation, doubt, allowance)

    def _derivatives(self) -> Iterator[Check]:
        plan, runs = self._plan, self._runs
        assert plan.program and plan.answer
        units, direction = plan.program.units, runs[1].schedule - runs[0].schedule
        gradients = self._fine.gradients(runs)
        # The cost is quadratic, so the mean of two slopes gives its change exactly.
        costs, slopes = [self._fine.cost(run) for run in runs], gradients @ direction
        size = np.abs(costs).sum() + (np.abs(gradients) @ np.abs(direction)).sum() or 1.0
        yield _check("the stepper's adjoint against its own costs", abs(costs[1] - costs[0] - slopes.mean()) / size, 0)

        exact, coarse = gradients * units, self._coarse.gradients(self._coarse_runs) * units
        other = ScheduleProgram(self._result.discrete, self._better.small, plan.cuts, units)
        (ours, left), (better, better_left) = self._slopes_of(plan.program), self._slopes_of(other)
        # The program counts the cost in a unit of its own, on which the optimum does not depend.
        unit, size = _factor(ours, exact), float(np.linalg.norm(exact)) or 1.0
        of_stepper = np.linalg.norm(exact - coarse, axis=1)
        doubt = np.linalg.norm(of_stepper) + unit * np.linalg.norm(ours - _factor(better, ours) * better)
        deviation = np.linalg.norm(unit * ours - exact) / size if exact.any() else np.linalg.norm(ours)
        yield _check("gradient against the stepper's adjoint", float(deviation), doubt / size)

        margins = _MARGIN * self._doubts.max(axis=1) + self._tolerance * self._sizes
        imbalance = Balance(self._fine, runs[0], plan.cuts, margins).imbalance(gradients[0], units)
        doubt = of_stepper[0] + unit * np.linalg.norm(left - better_left)
        size += unit * float(np.linalg.norm(left - ours[0]))
        yield _check(
            "optimality of the result by the stepper's gradient", imbalance / size, doubt / size, self._tolerance
        )

    def _slopes_of(self, own: ScheduleProgram) -> tuple[np.ndarray, np.ndarray]:
        """In the amplitudes: the gradient for each run, and the Lagrangian's with the answer's multipliers."""
        assert self._plan.answer
        program, count = own.for_regularization(self._result.regularization), len(own.units)
        # The extremes' excesses are held at 0, which leaves their misfits out.
        reduction, spare = ReducedProgram(program, own.first_state), (0, own.first_state - count)
        points = (reduction.whole(np.pad(run.schedule / own.units, spare)) for run in self._runs)
        gradients = np.array([reduction.reduced(program.gradient(point))[:count] for point in points])
        forces = self._plan.answer.forces
        held = reduction.reduced(program.rows.T @ forces[len(forces) - program.rows.shape[0] :])[:count]
        return gradients, gradients[0] + held

    @property
    def _tolerance(self) -> float:
        return 100 * max(self._result.settings.optimality_tolerance, _FLOOR)


def _check(name: str, deviation: float, doubt: float, floor: float = _FLOOR) -> Check:
    return Check(name, float(deviation), float(min(_MARGIN * doubt, _CEILING) + floor))


def _factor(given: np.ndarray, wanted: np.ndarray) -> float:
    return float(np.linalg.norm(wanted) / (np.linalg.norm(given) or 1.0))
