"""What the adaptive loop, the error bars and the studies ask of a control."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..discrete.discretization import Discretization
from ..errors import InputError
from ..estimation.estimator import Bars, Earlier, Row
from ..estimation.next_degree import NextDegree
from ..estimation.steering import Evidence, Sensitive, Steering
from ..model.settings import METHODS
from ..solvers import Duals, Solution
from ..solvers.feasibility import Obstruction
from .linearised import Linearised

Method = Callable[[Discretization, Duals], Solution]


class Trial(NamedTuple):
    """An optimum on the way, without its adjoint."""

    control: np.ndarray
    state: np.ndarray
    duals: Duals
    ties: tuple[np.ndarray, ...] = ()
    """Small changes of the amplitudes that the sites so far do not mind."""


class NoMinimum(InputError):
    """The cost falls without end as the control moves along `direction`."""

    direction: np.ndarray


class Optimiser:
    """As it stands, that of a plain simulation, which has nothing to choose."""

    def solve(self, discrete: Discretization, start: Duals, method: str) -> Solution:
        sites, nothing = discrete.sites, np.empty(0)
        state = discrete.state(nothing)
        duals = Duals(sites.weights * (discrete.values(state, nothing) - sites.targets), np.zeros(len(sites)))
        return Solution(nothing, state, discrete.adjoint(duals.strengths, state), duals, 0, 0.0)

    def methods(self) -> dict[str, Method]:
        """Those that can be compared."""
        return {method: partial(self.solve, method=method) for method in METHODS}

    def prepare(self, discrete: Discretization, history: Sequence[Row], earlier: Earlier | None) -> float:
        """For a new level. Gives the bar to hope for, or 0 if `optimum` does not heed it."""
        return 0.0

    def hints(self, discrete: Discretization) -> Row:
        """From a solved level, for `prepare` to read as the last row if it is solved again with like data."""
        return {}

    def optimum(self, discrete: Discretization, duals: Duals, bar: float, is_near: bool = True) -> Solution:
        """As closely as that bar needs. `is_near` says whether the duals are near the optimum's."""
        return self.solve(discrete, duals, discrete.settings.method)

    def trial(self, discrete: Discretization, duals: Duals, bar: float, is_near: bool = True) -> Trial:
        """Likewise, for a level that is solved many times."""
        return Trial(np.empty(0), discrete.free_state(), Duals.zero(len(discrete.sites)))

    def reached(self, discrete: Discretization, duals: Duals) -> tuple[np.ndarray, Solution]:
        """The sites' values at the optimum, as cheaply as can be. The solution has a state if field targets need it."""
        solution = self.solve(discrete, duals, "pdas")
        return discrete.values(solution.state, solution.control), solution

    def telling_regularization(self, discrete: Discretization) -> float:
        """About the λ at which the control, without bounds, halves the part of the misfit that is easiest to remove."""
        return 1.0

    def violations(
        self, discrete: Discretization, proof: Obstruction, earlier: list[float]
    ) -> tuple[Obstruction | None, list[float]]:
        """An earlier mesh's proof of infeasibility, if it holds on this one; and the violations to compare with."""
        return None, earlier

    def settled(self, discrete: Discretization, solution: Solution, check: NextDegree) -> Solution:
        """Another optimum, if the mesh's error alone chose this one."""
        return solution

    def steering(self, evidence: Evidence) -> Steering:
        return Steering(evidence.real_values, evidence.real_cost, 0 * evidence.products.state_errors, *np.empty((2, 0)))

    def passed_on(self, evidence: Evidence, guards: np.ndarray) -> np.ndarray:
        """What the control does to the fluxes to make up for these errors in the states, unless `sensitivity` tells."""
        return 0 * guards

    def sensitivity(self, evidence: Evidence, units: np.ndarray) -> Sensitive | None:
        """Of its amplitudes. `units` says how much of each site counts as one unit of the accuracy."""
        return None

    def linearised(self, discrete: Discretization, solution: Solution) -> Linearised:
        return Linearised(discrete, solution)

    def warn(self, discrete: Discretization, solution: Solution, bars: Bars, is_last: bool) -> None:
        """Of what the bars show about the control."""
