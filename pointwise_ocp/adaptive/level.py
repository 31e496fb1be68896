"""One level of the adaptive loop: what it starts from, and what it holds when solved."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..discrete.balance import HeatBalance, heat_balance
from ..discrete.carried import CarriedState
from ..discrete.discretization import Discretization
from ..estimation.estimator import Earlier, Estimate, Row
from ..mesh.simplices import Simplices
from ..model.problem import Problem
from ..model.settings import Settings
from ..solvers import Duals, Solution
from .series import InTime
from .uncertain import Uncertain


@dataclass(frozen=True, eq=False)
class Start:
    """The loop's state before a level is solved, and all that a run needs to resume."""

    mesh: Simplices
    duals: Duals
    history: tuple[Row, ...] = ()
    is_aimed: bool = False
    """Whether the stopping limits shaped this mesh, so that a run with other limits would not pass through it."""
    saved_row: Row | None = None
    """Set when a finished level is solved again to resume from it."""
    earlier: Earlier | None = None
    followed_by: tuple[Row, ...] = ()
    """Set when a run returns to this level as its best: the rows from its own on."""
    state: CarriedState | None = None
    """The level before's, if the equation is not linear."""


@dataclass(frozen=True, eq=False)
class Level(InTime, Uncertain):
    """The optimum on one mesh, as arrays. Those over points are in the order of the observations."""

    problem: Problem = field(repr=False)
    settings: Settings = field(repr=False)
    history: tuple[Row, ...] = field(repr=False)
    """A row for each level up to this one, with the columns of history.csv."""
    stop_reason: str | None
    """None unless this is the last level."""
    phase_seconds: dict[str, float] = field(repr=False)
    start: Start = field(repr=False)
    discrete: Discretization = field(repr=False)
    solution: Solution = field(repr=False)
    estimate: Estimate = field(repr=False)

    @property
    def level(self) -> int:
        return int(self.history[-1]["level"])

    @property
    def ndof(self) -> int:
        return int(self.history[-1]["ndof"])

    @property
    def cost(self) -> float:
        return self.history[-1]["cost"]

    @property
    def estimator(self) -> float:
        return self.history[-1]["estimator"]

    @property
    def optimality_residual(self) -> float:
        return self.solution.optimality_residual

    @cached_property
    def site_values(self) -> np.ndarray:
        return self.solution.values(self.discrete)

    @property
    def state_at_points(self) -> np.ndarray:
        return self.site_values[self.discrete.sites.of_row]

    @property
    def regularization(self) -> float:
        """λ, as given or as chosen for a misfit."""
        return self.discrete.regularization

    @property
    def error_bars(self) -> np.ndarray | None:
        """Of `state_at_points`. Like the other bars, None unless the run has an accuracy or a degree."""
        return self.estimate.bars and self.estimate.bars.sites[self.discrete.sites.of_row]

    @property
    def cost_error_bar(self) -> float | None:
        return self.estimate.bars and self.estimate.bars.cost

    @property
    def amplitudes(self) -> np.ndarray:
        return self.discrete.controls.amplitudes(self.solution.control)

    @property
    def amplitude_error_bars(self) -> np.ndarray | None:
        return self.estimate.bars and self.estimate.bars.amplitudes

    @cached_property
    def target_values(self) -> np.ndarray:
        """Each mean, flux and extreme, and for a field its distance from the state in L²."""
        sites, values = self.discrete.sites, self.site_values.copy()
        values[list(sites.infinite)] = [sites.extremes[site].reading.signs[0] * np.inf for site in sites.infinite]
        return sites.by_target(values, self.discrete.field_targets.distances(self.solution.state))

    @property
    def target_points(self) -> list[np.ndarray]:
        """For each target, rows with where it lies: one for a max or a min, the highest and the lowest for a spread."""
        sites, model = self.discrete.sites, self.discrete.model
        located = self.solution.located(self.discrete)
        points = {sites.extremes[site]: [spot.point for _, spot in own] for site, own in located.items()}
        points |= {sites.extremes[site]: [tuple(model.actuators[k].point)] for site, k in sites.infinite.items()}
        return [np.reshape(points.get(target, []), (-1, model.dimension)) for target in model.targets]

    @property
    def target_error_bars(self) -> np.ndarray | None:
        bars = self.estimate.bars
        return bars and self.discrete.sites.by_target(bars.sites, bars.field_targets)

    @property
    def target_multipliers(self) -> np.ndarray:
        return (sites := self.discrete.sites).by_target(sites.bound_multipliers(self.solution.duals.multipliers), 0.0)

    @cached_property
    def powers(self) -> dict[str, float]:
        """The heat that each actuator, or each region of the distributed control, puts in."""
        return self.discrete.controls.powers(self.solution.control)

    @cached_property
    def at_bounds(self) -> dict[str, np.ndarray]:
        """Which nodes of a distributed control are at their "lower" and "upper" bounds."""
        return self.discrete.controls.at_bounds(self.discrete.free(self.solution.adjoint))

    @cached_property
    def heat_balance(self) -> HeatBalance:
        return heat_balance(self.discrete, self.solution.state, self.solution.control, self.solution.unsteady())

    @property
    def multipliers(self) -> np.ndarray:
        """Of the bounds on y(z): positive at an active upper bound, negative at a lower one, else 0. NaN in time."""
        if self.evolution:
            return np.full(len(self.problem.model.observations), np.nan)
        rows, sites = self.problem.model.observations, self.problem.model.sites
        at_sites = self.solution.duals.multipliers[sites.of_row]
        binds = np.where(at_sites > 0, rows.upper == sites.upper[sites.of_row], rows.lower == sites.lower[sites.of_row])
        # Rows that repeat one bound share its multiplier.
        return at_sites * binds / np.bincount(sites.of_row, binds, 1).clip(min=1)[sites.of_row]
