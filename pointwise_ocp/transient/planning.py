"""The optimal schedules on one small system. Bounds on extremes are met by cutting off their peaks, again and again."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..discrete.discretization import Discretization
from ..errors import ConvergenceError, InfeasibleError, InputError
from ..parallel import on_root
from ..solvers.sparse_program import Answer, SparseProgram, Unbounded
from .demands import Cut
from .evolution import Evolution
from .program import ScheduleProgram
from .projection import SmallSystem

_MOST_EXCHANGES, _LOOSE = 30, 1e-4
# An interior point needs some room between bounds that can only just be met.
_ROOMS = (1e-8, 1e-6, 1e-4)
# A peak may rise past its bound by this share of the accuracy.
_ABOVE = 1e-3


class Plan(NamedTuple):
    evolution: Evolution
    program: ScheduleProgram | None = None
    answer: Answer | None = None
    cuts: tuple[Cut, ...] = ()
    is_settled: bool = True
    """Whether no peak was left to cut off."""

    @property
    def schedule(self) -> np.ndarray:
        return self.evolution.schedule

    @property
    def is_loose(self) -> np.ndarray:
        """For each amplitude, whether the cost leaves it undetermined."""
        own = slice(len(self.schedule))
        return self.answer.looseness[own] > _LOOSE if self.answer else np.empty(0, bool)


def optimal_plan(discrete: Discretization, small: SmallSystem, regularization: float, near: Plan | None = None) -> Plan:
    """`near` is one on the same mesh."""
    schedules = small.projection.time.schedules
    if not schedules.size:
        return Plan(Evolution(discrete, small, np.empty(0)))
    is_reusable = near is not None and near.evolution.small is small
    cuts = near.cuts if near else _first_cuts(discrete, small)
    for _ in range(_MOST_EXCHANGES):
        units = near.program.units if near and near.program else None
        program = (
            near.program if near and near.program and is_reusable else ScheduleProgram(discrete, small, cuts, units)
        )
        # One rank decides, since the ranks' rounding may differ.
        answer = on_root(discrete.comm, partial(_solved, program, regularization, near))
        schedule = (answer.point[: schedules.size] * program.units).clip(schedules.least, schedules.most)
        schedule = schedules.held(schedule, answer.forces[: schedules.size]) + 0.0
        near, is_reusable = Plan(Evolution(discrete, small, schedule), program, answer, cuts), False
        if not (added := _new_cuts(discrete, near)):
            return near
        cuts += added
    assert near
    return near._replace(is_settled=False)


def on_the_same_face(
    discrete: Discretization, small: SmallSystem, near: Plan, regularization: float
) -> tuple[np.ndarray, np.ndarray]:
    """The optimal schedule while the bounds hold that hold `near`, and the forces of the amplitudes' own."""
    assert near.program
    own, size = ScheduleProgram(discrete, small, near.cuts, near.program.units), len(near.schedule)
    start = _carried(near, own, program := own.for_regularization(regularization))
    assert start
    point, forces = program.with_the_same_bounds(start)
    schedule = small.projection.time.schedules.held(point[:size] * own.units, start.forces[:size])
    return discrete.comm.bcast((schedule, forces[:size] * own.cost_unit(regularization)))


def _solved(own: ScheduleProgram, regularization: float, near: Plan | None) -> Answer:
    program = own.for_regularization(regularization)
    try:
        return _as_near_as_can_be(program, own.on_the_state, _carried(near, own, program))
    except Unbounded:
        raise InputError(
            "the cost has no minimum: a price pays for ever more of some amplitude. Bound it, or add a regularization."
        ) from None
    except InfeasibleError:
        raise InfeasibleError(
            "no schedule keeps to the actuators' bounds, their rates and the budget at once."
        ) from None


def _as_near_as_can_be(program: SparseProgram, soft: np.ndarray, near: Answer | None) -> Answer:
    """Bounds on the state give way if they must. The mesh may be at fault, which the bars will tell."""
    violation = None
    for room in (0.0, *_ROOMS):
        try:
            return program.widened(soft, violation + room).solve() if violation is not None else program.solve(near)
        except (InfeasibleError, ConvergenceError) as error:
            if isinstance(error, Unbounded) or not len(soft) or room == _ROOMS[-1]:
                raise
        violation = 1.001 * program.least_violation(soft)[0] if violation is None else violation
    raise AssertionError("the last room raises")


def _carried(near: Plan | None, own: ScheduleProgram, program: SparseProgram) -> Answer | None:
    """An earlier answer for a program with other states, and perhaps more cuts."""
    if not (near and near.program and near.answer):
        return None
    point, forces, kept = np.zeros(own.unknowns), np.zeros(len(program.lower)), slice(own.first_state)
    point[kept], forces[kept], rows = (
        near.answer.point[kept],
        near.answer.forces[kept],
        near.answer.forces[near.program.unknowns :],
    )
    forces[own.unknowns : own.unknowns + len(rows)] = rows
    return near.answer._replace(point=point, forces=forces, iterations=0)


def _sought(discrete: Discretization) -> list[tuple[int, int, np.ndarray]]:
    """The aims at extremes, each with its sign and, by reported time, the value beyond which a peak matters."""
    assert discrete.model.time
    aims, times, found = discrete.model.time.aims, discrete.model.time.line.times, []
    for number, aim in enumerate(aims.all):
        if target := discrete.model.sites.extremes.get(aim.site):
            sign = target.reading.signs[0]
            levels, read = sign * (aim.upper if sign > 0 else aim.lower), np.searchsorted(times, aim.times)
            levels[read] = np.minimum(levels[read], sign * aim.wanted if aim.weight else np.inf)
            found += [(number, sign, levels)] * bool(np.isfinite(levels).any())
    return found


def _first_cuts(discrete: Discretization, small: SmallSystem) -> tuple[Cut, ...]:
    """Where the peaks lie with all actuators on, so that no price drives one without end."""
    if not (sought := _sought(discrete)):
        return ()
    time, units = small.projection.time, ScheduleProgram(discrete, small, ()).units
    schedule = np.where(time.schedules.most > 0, units, -units).clip(time.schedules.least, time.schedules.most)
    extremes = Evolution(discrete, small, schedule).extremes
    return tuple(
        Cut(number, index, extremes[time.aims.all[number].site].places[index])
        for number, _, levels in sought
        for index in np.flatnonzero(np.isfinite(levels)).tolist()
    )


def _new_cuts(discrete: Discretization, plan: Plan) -> tuple[Cut, ...]:
    """At the peaks that matter, and rise above all cuts so far."""
    evolution, added = plan.evolution, []
    aims = evolution.small.projection.time.aims
    for number, sign, levels in _sought(discrete):
        own = [cut for cut in plan.cuts if cut.aim == number]
        times = np.array([cut.time for cut in own])
        held = np.full(len(levels), -np.inf)
        np.maximum.at(held, times, sign * evolution.at([cut.place for cut in own], times))
        values, places = evolution.extremes[aims.all[number].site]
        tolerance = max(
            _ABOVE * (discrete.settings.accuracy or discrete.settings.tolerance or 0.0), 1e-9 * np.ptp(values)
        )
        is_missed = sign * values > np.maximum(held, levels) + tolerance
        added += [Cut(number, index, places[index]) for index in np.flatnonzero(is_missed).tolist()]
    return tuple(added)
