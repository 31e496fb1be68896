"""Error bars in time, from a model that is better in every way: one degree more, a larger basis, finer data."""

from dataclasses import dataclass, replace

import numpy as np

from ..discrete.discretization import Discretization
from ..errors import warn
from ..estimation.accuracy_units import site_units
from ..estimation.bars import BarEstimate, BarEstimator
from ..estimation.composition import widen_to_trust, widening_after
from ..estimation.estimator import TRUSTED, Bars, Earlier, Shown, summed
from ..estimation.next_degree import NextDegree
from ..estimation.parts import MARGIN
from ..estimation.sharing import indicators_of, shared_out, worst_place
from ..mesh.simplices import Simplices
from ..parallel import largest, total
from ..progress import report
from ..solvers import Solution
from .evolution import Evolution
from .grading import graded_to_the_points
from .missed_bounds import missed_bounds
from .optimiser import Workspace, further
from .optimum_bars import cost_parts, schedule_parts
from .planning import optimal_plan
from .projection import Projection
from .site_bars import Checks, site_bars
from .solution import Scheduled

# Optima that lie this many times further apart than the mesh's error are as good as each other.
_TIED = 1e4
# A run with a lower max_dofs than this has no room for a graded first mesh.
_ROOM = 100_000


@dataclass(frozen=True, eq=False)
class SeriesEstimate(BarEstimate):
    """Its `bars` are those at the end."""

    series: np.ndarray
    """The sites' bars by reported time."""
    schedule: np.ndarray
    """Those of the free amplitudes."""

    @property
    def site_bars(self) -> np.ndarray:
        return self.series

    def widened(self, part: str, sites: np.ndarray, amplitudes: np.ndarray, cost: float) -> "SeriesEstimate":
        assert self.model.time
        schedules = self.model.time.schedules
        free = amplitudes[schedules.is_free]
        bars = self.bars.with_part(part, sites[:, -1], schedules.at_the_end(free, is_bar=True), cost)
        return replace(self, bars=bars, series=self.series + sites, schedule=self.schedule + free)


class SeriesEstimator(BarEstimator):
    def first_mesh(self) -> Simplices:
        degree, accuracy = self._settings.degree or 1, self._settings.accuracy or 0.0
        mesh = super().first_mesh()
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
        plan, schedules = solution.plan, discrete.model.time.schedules
        check = check or NextDegree(discrete, solution.state)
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
        parts["bounds"] = missed_bounds(discrete, plan, summed(parts) / found.amplification, is_untrusted.any())
        if widening := widening_after(series[is_read, 1:].ravel(), summed(parts)[is_read, 1:].ravel(), earlier):
            parts["levels"] = widening * summed(parts)
        bars, worst = summed(parts), worst_of(summed(parts))
        # What the next degree does not show of the sites, it does not show of the schedules and the cost either.
        shown = max(worst_of(parts["next_degree"] + parts["basis"]) / MARGIN, worst_of(parts["rounding"]), 1e-300)
        margin = max(worst / shown, MARGIN)
        of_schedule = schedule_parts(plan, steered, margin)
        of_cost = cost_parts(checks, parts, margin, discrete.regularization)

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
            warn("the basis in time is at its limit, so the bars fall no further. Use fewer actuators or longer steps.")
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
        changes = checks.steered.readings - plan.evolution.readings, checks.steered.schedule - plan.schedule
        difference = Shown(*changes, bars - parts["next_degree"] - parts["basis"])
        estimate = SeriesEstimate(
            columns, at_the_end, indicators, shares, difference, self._model, self._settings, bars, summed(of_schedule)
        )
        return solution, estimate
