"""A level in time: its basis grows until it is good enough for the schedules that are optimal on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..controls.linearised import Linearised
from ..controls.optimiser import Method, Optimiser
from ..discrete.discretization import Discretization
from ..errors import warn
from ..estimation.accuracy_units import site_units
from ..estimation.estimator import Bars, Earlier, Row
from ..model.settings import METHODS
from ..progress import report
from ..solvers import Duals, Solution
from .evolution import Evolution
from .linearised import LinearisedPlan
from .modes import Readout
from .planning import Plan, optimal_plan
from .program import ScheduleProgram
from .projection import Projection
from .solution import Scheduled
from .tao import with_tao

_FIRST_ROUNDS, _MOST_MOMENTS, _MOST_AMPLIFIED = 3, 500, 1000
# The shares of the accuracy that the basis may take, and data that moves.
_FOR_THE_BASIS, _FOR_THE_DATA, _FIRST_DATA_TOLERANCE = 0.05, 0.03, 1e-4


def further(rounds: int) -> int:
    """The rounds against which so many are checked. Many show that each gains little."""
    return rounds + max(rounds // 6, 2)


@dataclass
class Workspace:
    """What a level's variants share."""

    projection: Projection
    data_tolerance: float
    allowed: float
    """The basis's error."""
    rounds: int
    plan: Plan | None = None
    is_exhausted: bool = False
    """Whether more rounds have stopped helping."""
    is_tied: bool = False
    """Whether the next degree has found quite another optimum."""


class Planner(Optimiser):
    def prepare(self, discrete: Discretization, history: Sequence[Row], earlier: Earlier | None) -> float:
        last, goal = history[-1] if history else {}, discrete.settings.accuracy or discrete.settings.tolerance or 0.0
        goal /= min(last.get("amplification", 1.0), _MOST_AMPLIFIED)
        tolerance = (
            min(_FOR_THE_DATA * goal / last["variation"], 1e-2) if last.get("variation") else _FIRST_DATA_TOLERANCE
        )
        projection, rounds = Projection(discrete, tolerance, 0.5), int(last.get("rounds", _FIRST_ROUNDS))
        discrete.workspace = Workspace(projection, tolerance, _FOR_THE_BASIS * goal, rounds)
        return 0.0

    def hints(self, discrete: Discretization) -> Row:
        return {"rounds": discrete.workspace.rounds}

    def solve(self, discrete: Discretization, start: Duals, method: str) -> Solution:
        own: Workspace = discrete.workspace
        while True:
            first = own.rounds
            own.plan = optimal_plan(discrete, own.projection.small(first), discrete.regularization, own.plan)
            _grow(discrete, own, own.plan.evolution)
            if own.rounds == first:
                return _by(method, discrete, own.plan)

    def warn(self, discrete: Discretization, solution: Solution, bars: Bars, is_last: bool) -> None:
        own: Workspace = discrete.workspace
        if not (is_last and own.plan and own.plan.answer):
            return
        schedules, names = own.projection.time.schedules, discrete.model.actuator_names
        loose = {names[number]: own.plan.is_loose[span].sum() for number, span in schedules.spans.items()}
        if own.is_tied:
            warn(
                "the optimum is not unique, or barely so: quite other schedules cost the same. The bars of the sensors "
                "and targets hold for what these schedules do. A small control.regularization singles one out."
            )
        elif listed := [f"{count:,} of {name!r}" for name, count in loose.items() if count]:
            warn(
                f"the readings do not determine some amplitudes ({', '.join(listed[:6])}), whose bars are their whole "
                "range. Lengthen time.step, add sensors near the actuators, or add a small control.regularization."
            )

    def linearised(self, discrete: Discretization, solution: Solution) -> Linearised:
        assert isinstance(solution, Scheduled)
        return LinearisedPlan(discrete, solution, solution.plan)

    def methods(self) -> dict[str, Method]:
        def afresh(discrete: Discretization, start: Duals, method: str) -> Solution:
            plan = discrete.workspace.plan
            if method == "pdas":
                plan = optimal_plan(discrete, plan.evolution.small, discrete.regularization)
            return _by(method, discrete, plan)

        return {method: partial(afresh, method=method) for method in METHODS}

    def reached(self, discrete: Discretization, duals: Duals) -> tuple[np.ndarray, Solution]:
        solution = self.solve(discrete, duals, "pdas")
        return solution.values(discrete), solution

    def telling_regularization(self, discrete: Discretization) -> float:
        own: Workspace = discrete.workspace
        if not own.projection.time.schedules.size:
            return 1.0
        return ScheduleProgram(discrete, own.projection.small(own.rounds), ()).telling_regularization


def _by(method: str, discrete: Discretization, plan: Plan) -> Scheduled:
    return Scheduled.of(discrete, plan if method == "pdas" or not plan.program else with_tao(discrete, plan, method))


def _grow(discrete: Discretization, own: Workspace, evolution: Evolution) -> None:
    """Until more rounds change little of what this schedule does, at the sites and at some of its peaks."""
    aims, projection = own.projection.time.aims, own.projection
    times = np.union1d(evolution.times[1:], aims.moments[1 :: len(aims.moments) // _MOST_MOMENTS + 1])
    places = [
        each.places[k]
        for each in evolution.extremes.values()
        for k in np.unique(np.geomspace(1, len(evolution.times) - 1, 12).astype(int))
    ]
    units = np.where(discrete.sites.has_bar, site_units(discrete, np.abs(evolution.series).max(axis=1)), np.inf)
    units, known, changes = np.r_[units, np.ones(len(places))][:, None], {}, list[float]()

    def values(rounds: int) -> np.ndarray:
        if rounds not in known:
            small = projection.small(rounds)
            known[rounds] = (
                small.values(Readout.stacked([small.sites, small.reading(places)]), evolution.schedule, times) / units
            )
        return known[rounds]

    while not own.is_exhausted:
        report(f"basis in time, {projection.krylov.size(own.rounds):,} vectors")
        changes.append(
            discrete.comm.bcast(float(np.abs(values(further(own.rounds)) - values(own.rounds)).max(initial=0)))
        )
        if changes[-1] <= own.allowed:
            return
        is_rounding = (
            changes[-1] < 1e-7 * np.abs(values(own.rounds)).max()
            and len(changes) > 3
            and changes[-1] > min(changes[:-3]) / 2
        )
        own.is_exhausted = discrete.comm.bcast(is_rounding) or projection.krylov.is_full
        del known[own.rounds]
        own.rounds = own.rounds if own.is_exhausted else further(own.rounds)
