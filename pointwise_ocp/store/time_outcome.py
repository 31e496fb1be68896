"""What a level in time adds to its summary, and what it changes of the rows that stand for its end."""

from typing import Any

import numpy as np

from ..adaptive.level import Level
from ..model.time.aims import Aim
from ..transient.estimator import SeriesEstimate
from ..transient.solution import Scheduled
from ..units.dimensions import POWER, TIME
from .tables import finite_or_none

_MOST_PLOTTED = 2000
# A value this near to its limit, as a share of the largest or of its bar, is at it.
_AT_A_LIMIT, _OF_A_BAR = 1e-8, 0.01


def in_time(level: Level, summary: dict[str, Any]) -> dict[str, Any]:
    time, evolution = level.problem.model.time, level.evolution
    assert time and evolution and level.site_series
    content: dict[str, Any] = {"logs": time.logs}
    for key in ("times", "state_series", "state_series_error_bars", "target_series", "target_series_error_bars"):
        content[key] = getattr(level, key).tolist()
    for key in ("schedules", "schedule_error_bars"):
        content[key] = [each.tolist() for each in getattr(level, key)]
    aims = [
        _aim(aim, misfits, evolution.times, *(each[aim.site] for each in level.site_series))
        for aim, misfits in zip(time.aims.all, evolution.misfits, strict=True)
    ]
    count = len(time.aims.sensors)
    content["multipliers"] = [None] * count
    content["bound_active"] = [time.line.end in each["bound_times"] for each in aims[:count]]
    content["aims"] = {"sensors": aims[:count], "targets": aims[count:]}
    for key, own in (("sensors", time.aims.sensors), ("targets", time.aims.targets)):
        content[key] = [_at_the_end(row, aim, time.line.end) for row, aim in zip(summary[key], own, strict=True)]
    schedules, spans = time.schedules, [time.schedules.spans.get(k) for k in range(len(summary["actuators"]))]
    content["aims"]["actuators"] = [
        {"lower": span and _bounds(schedules.least[span]), "upper": span and _bounds(schedules.most[span])}
        for span in spans
    ]
    content |= _of_actuators(level, summary["actuators"])
    price, cost = time.schedules.price(evolution.schedule), level.cost
    content["regularization_share"] = 1 - evolution.tracking_cost / cost if cost > 0 and not price else 0.0
    return content


def _aim(aim: Aim, misfits: np.ndarray, times: np.ndarray, values: np.ndarray, bars: np.ndarray) -> dict[str, Any]:
    shown = slice(None, None, len(aim.times) // _MOST_PLOTTED + 1)
    slack = _OF_A_BAR * bars.max() + _AT_A_LIMIT * np.ptp(values)
    return {
        "times": aim.times[shown].tolist(),
        "values": aim.wanted[shown].tolist(),
        "is_measured": aim.is_measured,
        "misfit": float(np.sqrt(np.mean(misfits**2))) if len(misfits) else None,
        "misfits": misfits[shown].tolist() if aim.is_measured else [],
        "lower": _bounds(aim.lower),
        "upper": _bounds(aim.upper),
        "bound_times": times[(values <= aim.lower + slack) | (values >= aim.upper - slack)].tolist(),
    }


def _at_the_end(row: dict[str, Any], aim: Aim, end: float) -> dict[str, Any]:
    target = float(aim.wanted[-1]) if len(aim.times) and aim.times[-1] == end else None
    row = row | {
        "multiplier": None,
        "target": target,
        "lower": finite_or_none(aim.lower[-1]),
        "upper": finite_or_none(aim.upper[-1]),
    }
    return row | ({"misfit": None if target is None else row["reached"] - target} if "misfit" in row else {})


def _of_actuators(level: Level, rows: list[dict[str, Any]]) -> dict[str, Any]:
    model, solution, estimate = level.problem.model, level.solution, level.estimate
    assert model.time and isinstance(solution, Scheduled) and isinstance(estimate, SeriesEstimate)
    schedules, vector, controls = model.time.schedules, solution.plan.schedule, level.discrete.controls
    energies = list(controls.powers(schedules.integrals(vector)).values())
    bars = controls.power_bars(schedules.integrals(estimate.schedule, is_bar=True))
    is_rated = np.zeros(len(vector), bool)
    is_rated[schedules.rated] = np.abs(schedules.differences @ vector) >= (1 - 100 * _AT_A_LIMIT) * schedules.changes
    limits = {"lower": vector <= schedules.least, "upper": vector >= schedules.most, "rate": is_rated}
    listed = []
    for number, (row, each) in enumerate(zip(rows, model.actuators, strict=True)):
        span = schedules.spans.get(number)
        own = {
            side: finite_or_none(pick(bounds[span])) if span else None
            for side, bounds, pick in (("lower", schedules.least, np.min), ("upper", schedules.most, np.max))
        }
        own |= {f"share_at_{key}": float(is_at[span].mean()) if span else 0.0 for key, is_at in limits.items()}
        energy = {"energy": energies[number], "energy_error_bar": finite_or_none(bars[number])}
        unit = {"energy_unit": model.units.label(POWER * TIME)} if model.units else {}
        listed.append(
            row
            | own
            | {"active": None, "multiplier": None, "schedule": each.schedule, "rate": finite_or_none(each.rate)}
            | energy
            | unit
        )
    content = {"actuators": listed, "total_energy": sum(energies, 0.0), "total_energy_error_bar": float(bars.sum())}
    if model.budget is not None:
        left = float((schedules.budgets - schedules.totals @ vector).min())
        is_active = left <= _AT_A_LIMIT * abs(model.budget)
        content["budget"] = {
            "limit": model.budget,
            "used": model.budget - left,
            "active": is_active,
            "multiplier": None,
        }
    return content


def _bounds(bounds: np.ndarray) -> list[float | None] | None:
    return [finite_or_none(each) for each in bounds.tolist()] if np.isfinite(bounds).any() else None
