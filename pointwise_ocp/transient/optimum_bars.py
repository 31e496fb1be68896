"""The parts of the schedules' and the cost's bars. `margin` is the sites' bars over what the next degree changes."""

import numpy as np

from ..discrete.operator import EPSILON
from ..estimation.estimator import Sizes, summed
from ..estimation.groups import POOLED
from ..estimation.parts import MARGIN
from .planning import Plan
from .site_bars import Checks, envelope


def schedule_parts(plan: Plan, steered: Plan, margin: float) -> Sizes:
    """An amplitude that a bound holds firmly with both degrees is exact."""
    schedules, changes = plan.evolution.small.projection.time.schedules, np.abs(steered.schedule - plan.schedule)
    if not (plan.program and plan.answer and steered.answer):
        return {"next_degree": changes}
    own, units = slice(schedules.size), plan.program.units
    by_step = (np.maximum(changes[schedules.firsts], changes[schedules.lasts]) / units[schedules.firsts]).T
    by_step = np.maximum(envelope(by_step), POOLED * envelope(by_step.max(axis=0)))
    nearby = np.zeros(schedules.size)
    for places in (schedules.firsts, schedules.lasts):
        np.maximum.at(nearby, places, by_step.T * units[places])
    forces, moved = plan.answer.forces[own], np.abs(steered.answer.forces[own] - plan.answer.forces[own])
    is_held = (np.abs(forces) > 3 * margin * moved.max()) | (schedules.least == schedules.most)
    is_loose = plan.is_loose & ~is_held
    return {
        "next_degree": MARGIN * changes,
        "hidden": max(margin - MARGIN, 0.5) * nearby * ~is_held,
        "solver": (MARGIN * plan.answer.doubts[own] * units + 64 * EPSILON * np.abs(plan.schedule)) * ~is_held,
        "undetermined": np.where(
            is_loose, np.maximum(schedules.most - plan.schedule, plan.schedule - schedules.least), 0
        ),
    }


def cost_parts(checks: Checks, parts: Sizes, margin: float, regularization: float) -> Sizes:
    """`parts` are the sites'."""
    cost, real, steered = (each.cost(regularization) for each in (checks.own, checks.real, checks.steered))
    change, bars, hidden, squared = max(abs(real - cost), abs(steered - cost)), summed(parts), 0.0, 0.0
    guards = bars - parts["next_degree"] - parts["basis"]
    time = checks.own.small.projection.time
    for aim, misfits in zip(time.aims.all, checks.own.misfits, strict=True):
        own, whole = (time.line.bars_at(each, aim.site, aim.times) for each in (guards, bars))
        hidden, squared = (
            hidden + aim.weight * float(np.abs(misfits) @ own),
            squared + aim.weight * float(whole @ whole) / 2,
        )
    sizes = {
        "next_degree": MARGIN * change,
        "hidden": max((margin - MARGIN) * change, hidden),
        "squared_misfit": squared,
        "rounding": 500 * EPSILON * abs(cost),
        "unresolved": 0.0,
    }
    return {name: np.array([size]) for name, size in sizes.items()}
