"""Bounds on the state that a schedule misses: by the mesh's fault, or because none can meet them."""

import numpy as np

from ..discrete.discretization import Discretization
from ..errors import InfeasibleError
from ..parallel import on_root
from .planning import Plan

# The mesh is not at fault once a bound is missed by so many times its bar; if that is not trusted, by the second.
_CLEARLY, _IF_UNTRUSTED = 3, 30
# Nor is a problem refused for less than this share of the accuracy.
_TRIFLE = 0.1


def missed_bounds(discrete: Discretization, plan: Plan, doubts: np.ndarray, is_untrusted: bool) -> np.ndarray:
    """By site and time. `doubts` is how much of that the mesh could explain."""
    missed, evolution = np.zeros_like(doubts), plan.evolution
    for aim in evolution.small.projection.time.aims.all if plan.program else ():
        values = evolution.series[aim.site]
        missed[aim.site] = np.maximum(missed[aim.site], np.abs(values - values.clip(aim.lower, aim.upper)))
    explained = (_IF_UNTRUSTED if is_untrusted else _CLEARLY) * doubts[:, 1:].max(axis=1)
    is_unexplained = missed.max(axis=1) > explained.clip(min=_TRIFLE * (discrete.settings.accuracy or 0))
    if plan.is_settled and is_unexplained.any():
        raise InfeasibleError(on_root(discrete.comm, lambda: _obstruction(plan, missed)))
    return missed


def _obstruction(plan: Plan, missed: np.ndarray) -> str:
    """All bounds have given way alike, so the one at fault is that which holds the least violation up."""
    assert plan.program
    time, series, soft = plan.evolution.small.projection.time, plan.evolution.series, plan.program.on_the_state
    site, at = map(int, np.unravel_index(missed.argmax(), missed.shape))
    if len(soft):
        violation, shares = plan.program.for_regularization(0.0).least_violation(soft)
        own, moment = (int(each[shares.argmax()]) for each in plan.program.bounded)
        own = own if own < len(series) else time.aims.all[plan.cuts[own - len(series)].aim].site
        index = int(np.searchsorted(time.aims.reported, moment))
        site, at = (own, index) if violation > 0 and missed[own, index] else (site, at)
    value = series[site, at]
    aim = next(each for each in time.aims.all if each.site == site and not each.lower[at] <= value <= each.upper[at])
    side, bound = ("lower", aim.lower[at]) if value < aim.lower[at] else ("upper", aim.upper[at])
    return (
        f"no schedule keeps the state within its bounds. The one that comes nearest leaves {aim.described} at about "
        f"{value:.4g} for t = {time.line.text(time.line.times[at])}, while its {side} bound is {bound:.6g}. Widen "
        "that, let it hold only later with during, or widen the actuators' limits."
    )
