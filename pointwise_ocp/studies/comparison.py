"""PDAS beside TAO's methods, on the meshes that PDAS's run produces."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

from ..adaptive.limits import completed_settings
from ..discrete.discretization import Discretization
from ..model.problem import Problem
from ..model.settings import METHODS, Options, Settings
from ..runs.result import Result
from ..runs.solving import adapt
from ..solvers import Duals, Solution, solve_discrete
from ..solvers.solution import NotConverged, cost
from ..solvers.tao import require_no_state_bounds

Solver = Callable[[Discretization, Duals], Solution]


@dataclass(frozen=True)
class Trial:
    """One method on one level: a row of comparison.csv. What a failure leaves unknown is NaN."""

    level: int
    ndof: int
    method: str
    iterations: int
    pde_solves: int
    seconds: float
    cost: float
    optimality_residual: float
    control_distance: float
    converged: bool


def compare(problem: Problem, settings: Settings | None = None, **options: Unpack[Options]) -> Iterator[Trial]:
    """Yield a `Trial` for each level and method."""
    require_no_state_bounds(problem.model, "blmvm, tron and bntr")
    settings = replace(completed_settings(problem, settings, options), method="pdas")
    solvers = {method: partial(solve_discrete, method=method) for method in METHODS}
    return (trial for result in adapt(problem, settings) for trial in trials(result, solvers))


def trials(result: Result, solvers: Mapping[str, Solver], start: Duals | None = None) -> Iterator[Trial]:
    """All share the level's factorisation, its start, and the solves that no control enters."""
    discrete, reference = result.discrete, result.solution.control
    for method, solver in solvers.items():
        solves, began, solution = discrete.linear.solves, time.perf_counter(), None
        try:
            solution = solver(discrete, start or result.start.duals)
            iterations, residual = solution.iterations, solution.optimality_residual
        except NotConverged as failure:
            iterations, residual = failure.iterations, failure.residual
        yield Trial(
            level=result.level,
            ndof=result.ndof,
            method=method,
            iterations=iterations,
            pde_solves=discrete.linear.solves - solves,
            seconds=time.perf_counter() - began,
            cost=cost(discrete, solution) if solution else math.nan,
            optimality_residual=residual,
            control_distance=discrete.controls.norm(solution.control - reference) if solution else math.nan,
            converged=solution is not None,
        )
