"""Error bars in time, from a model that is better in every way: one degree more, a larger basis, finer data."""

from dataclasses import dataclass

import numpy as np

from ..discrete.discretization import Discretization
from ..discrete.operator import EPSILON
from ..errors import InfeasibleError, warn
from ..estimation.accuracy_units import site_units
from ..estimation.bars import BarEstimate, BarEstimator
from ..estimation.composition import widen_to_trust, widening_after
from ..estimation.estimator import TRUSTED, Bars, Earlier, Sizes, summed
from ..estimation.groups import POOLED
from ..estimation.next_degree import NextDegree
from ..estimation.parts import MARGIN
from ..estimation.sharing import indicators_of, shared_out, worst_place
from ..mesh.simplices import Simplices
from ..parallel import largest, total
from ..progress import report
from ..solvers import Solution
from .evolution import Evolution
from .grading import graded_to_the_points
from .optimiser import Workspace, further
from .planning import Plan, optimal_plan
from .projection import Projection
from .site_bars import Checks, envelope, site_bars
from .solution import Scheduled

# A bound cannot be met once it is missed by this many times what the mesh may do.
_CLEARLY = 3
# Optima that lie this many times further apart than the mesh's error are as good as each other.
_TIED = 1e4
_ROOM = 100_000


@dataclass(frozen=True, eq=False)
class SeriesEstimate(BarEstimate):
    """Its `bars` are those at the end."""

    series: np.ndarray
    """The sites' bars by reported time."""
    schedule: np.ndarray
    """Those of the free amplitudes."""


class SeriesEstimator(BarEstimator):
    def first_mesh(self) -> Simplices:
        degree, accuracy = self._settings.degree or 1, self._settings.accuracy or 0.0
        mesh = super().first_mesh()
        # A run that is cut short gains nothing by it.
        is_limited = (self._settings.max_dofs or 0) < _ROOM or degree < 2
        return mesh if is_limited else graded_to_the_points(self._model, mesh, degree, accuracy)

    def __call__(
        self,
        discrete: Discretization,
        solution: Solution,
        earlier: Earlier | None = None,
        check: NextDegree | None = None,
    ) -> tuple[Solution, BarEstimate]:
        assert isinstance(solution, Scheduled) and discrete.model.time
        report(f"error bars, from degree {discrete.space.degree + 1}")
        level: Workspace = discrete.workspace
        plan, check, schedules = solution.plan, NextDegree(discrete, solution.state), discrete.model.time.schedules
        projection, rounds = Projection(check.fine, level.data_tolerance / 10, 1.0), plan.evolution.small.rounds
        finer, best = projection.small(rounds), projection.small(further(rounds))
        steered = optimal_plan(check.fine, best, discrete.regularization, plan)
        real = Evolution(check.fine, best, plan.schedule) if schedules.size else steered.evolution
        checks = Checks(plan.evolution, Evolution(check.fine, finer, plan.schedule), real, steered.evolution)

        series, is_read = plan.evolution.series, discrete.sites.has_bar
        moved, wrong = (np.abs(each.series - series)[is_read].max() for each in (checks.steered, real))
        level.is_tied = moved > _TIED * wrong and moved > (discrete.settings.accuracy or 0.0) / 10
        checks = checks._replace(steered=real) if level.is_tied else checks
        units = np.where(is_read, site_units(discrete, np.abs(series).max(axis=1)), np.inf)
        found = site_bars(discrete, check, checks, np.where(is_read, units, 1))
        parts, goal = found.parts, discrete.settings.accuracy or 0.0

        def worst_of(bars: np.ndarray) -> float:
            return float((bars[:, 1:] / units[:, None]).max())

        widen_to_trust(parts, goal * np.where(is_read, units, 0)[:, None])
        is_untrusted = TRUSTED * parts["unresolved"].max(axis=1) > summed(parts)[:, 1:].max(axis=1)
        parts["bounds"] = _violations(discrete, plan.evolution, summed(parts) / found.amplification, is_untrusted.any())
        if widening := widening_after(series[is_read, 1:].ravel(), summed(parts)[is_read, 1:].ravel(), earlier):
            parts["levels"] = widening * summed(parts)
        bars, worst = summed(parts), worst_of(summed(parts))
        # What the next degree does not show of the sites, it does not show of the schedules and the cost either.
        margin = worst / max(
            worst_of(parts["next_degree"] + parts["basis"]) / MARGIN, worst_of(parts["rounding"]), 1e-300
        )
        of_schedule = _schedule_parts(plan, steered, max(margin, MARGIN), discrete)
        of_cost = _cost_parts(checks, parts, max(margin, MARGIN), discrete)

        evidence = found.evidence
        shares = shared_out(
            evidence, found.groups, 0 * evidence.products.state_errors, found.peaks, found.summits, found.orders, worst
        )
        indicators = indicators_of(evidence, found.groups, shares)
        at_the_end = Bars(
            {name: part[:, -1] for name, part in parts.items()},
            of_cost,
            {name: schedules.at_the_end(part, is_bar=True) for name, part in of_schedule.items()},
            {},
            worst_place(evidence, indicators),
            is_untrusted,
        )
        if level.is_exhausted and level.projection.krylov.is_capped and worst_of(parts["basis"]) > goal / 3:
            warn(
                "the basis in time is at its limit, so the bars cannot fall further. Use fewer actuators, or a longer step."
            )
        states, is_finest = solution.states, discrete.grid.diameters <= discrete.model.domain.smallest_diameter
        columns = {
            "estimator": worst,
            "error_bar": worst if discrete.model.units else float(bars[is_read, 1:].max()),
            "cost_error_bar": at_the_end.cost,
            "degree": shares.degree,
            "worst_bar": worst,
            "rounding_floor": worst_of(parts["rounding"] + parts["basis"] * level.is_exhausted),
            "smallest_cells_floor": total(discrete.comm, indicators.total[is_finest] ** 2),
            "untrusted": int(is_untrusted.sum()),
            "rounds": rounds,
            "basis": plan.evolution.small.basis.shape[1],
            "variation": largest(discrete.comm, states, -np.inf) + largest(discrete.comm, -states, -np.inf),
            "amplification": found.amplification,
        }
        estimate = SeriesEstimate(
            columns, at_the_end, indicators, shares, self._model, self._settings, bars, summed(of_schedule)
        )
        return solution, estimate


def _violations(discrete: Discretization, evolution: Evolution, doubts: np.ndarray, is_untrusted: bool) -> np.ndarray:
    """By how much the schedule misses the bounds on the state. It is refused if the mesh cannot be the cause."""
    model, missed = discrete.model, np.zeros_like(doubts)
    assert model.time
    for aim in model.time.aims.all if model.control.is_free else ():
        values = evolution.series[aim.site]
        own = np.abs(values - values.clip(aim.lower, aim.upper))
        missed[aim.site], at = np.maximum(missed[aim.site], own), int(own.argmax())
        least = max(
            _CLEARLY * (1 + 9 * is_untrusted) * doubts[aim.site, 1:].max(), 0.1 * (discrete.settings.accuracy or 0)
        )
        if own[at] > least and model.time.schedules.size:
            side, bound = ("lower", aim.lower[at]) if values[at] < aim.lower[at] else ("upper", aim.upper[at])
            raise InfeasibleError(
                f"no schedule keeps the state within its bounds. The one that comes nearest leaves {aim.described} at "
                f"{values[at]:.6g} for t = {model.time.line.text(evolution.times[at])}, while its {side} bound is "
                f"{bound:.6g}. Widen that, let it hold only later with during, or widen the actuators' limits."
            )
    return missed * bool(model.time.schedules.size)


def _schedule_parts(plan: Plan, steered: Plan, margin: float, discrete: Discretization) -> Sizes:
    assert discrete.model.time
    schedules, changes = discrete.model.time.schedules, np.abs(steered.schedule - plan.schedule)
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


def _cost_parts(checks: Checks, parts: Sizes, margin: float, discrete: Discretization) -> Sizes:
    assert discrete.model.time
    cost, _, real, steered = (each.cost(discrete.regularization) if each is not checks.finer else 0 for each in checks)
    change, bars, hidden, squared = max(abs(real - cost), abs(steered - cost)), summed(parts), 0.0, 0.0
    guards = bars - parts["next_degree"] - parts["basis"]
    for aim, misfits in zip(discrete.model.time.aims.all, checks.own.misfits, strict=True):
        # A reading between two reported times has the larger of their bars.
        after = np.searchsorted(checks.own.times, aim.times)
        own, whole = (
            np.maximum(each[aim.site, after], each[aim.site, (after - 1).clip(min=0)]) for each in (guards, bars)
        )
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
