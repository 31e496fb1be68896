"""One level of the adaptive loop: what it starts from, and what it holds when solved."""

from dataclasses import dataclass, field

import numpy as np

from ..discrete.discretization import Discretization
from ..estimation.estimator import Estimate, Row
from ..mesh.simplices import Simplices
from ..model.problem import Problem
from ..model.settings import Settings
from ..solvers import Duals, Solution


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


@dataclass(frozen=True, eq=False)
class Level:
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

    @property
    def state_at_points(self) -> np.ndarray:
        discrete = self.discrete
        return discrete.observe(self.solution.state)[discrete.sites.of_row]

    @property
    def multipliers(self) -> np.ndarray:
        """Of the bounds on y(z): positive at an active upper bound, negative at a lower one, else 0."""
        rows, sites = self.problem.observations, self.problem.model.sites
        at_sites = self.solution.duals.multipliers[sites.of_row]
        binds = np.where(at_sites > 0, rows.upper == sites.upper[sites.of_row], rows.lower == sites.lower[sites.of_row])
        # Rows that repeat one bound share its multiplier.
        return at_sites * binds / np.bincount(sites.of_row, binds).clip(min=1)[sites.of_row]
