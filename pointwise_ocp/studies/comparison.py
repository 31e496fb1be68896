"""PDAS beside TAO's methods, on the meshes that PDAS's run produces."""

import copy
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

from ..discrete.discretization import Discretization
from ..errors import InputError
from ..model.problem import Problem
from ..model.settings import METHODS, Options, PetscOptions, Settings
from ..runs.result import Result
from ..runs.solving import adapt
from ..solvers import Duals, Solution, solve_discrete
from ..solvers.green import MatrixFreeGreen, StoredGreen
from ..solvers.pdas import solve_pdas
from ..solvers.solution import NotConverged, cost
from ..solvers.tao import require_no_state_bounds, solve_tao
from ..solvers.tao_driver import iteration_limit, tao_options
from ..value_checks import one_of

_SOLVERS: dict[str, Callable[[Discretization, Duals], Solution]] = {
    **{method: partial(solve_discrete, method=method) for method in METHODS},
    **{
        f"{method}, unscaled": partial(solve_tao, method=method, scaled=False) for method in METHODS if method != "pdas"
    },
    "pdas, stored": lambda discrete, start: solve_pdas(discrete, start, StoredGreen(discrete)),
    "pdas, matrix-free": lambda discrete, start: solve_pdas(discrete, start, MatrixFreeGreen(discrete)),
}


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
    _require_control(problem)
    require_no_state_bounds(problem.model, "blmvm, tron and bntr")
    settings = (settings or Settings()).overridden(options)
    linear_options = {key: value for key, value in settings.petsc.items() if key not in tao_options(settings)}
    iteration_limit(settings)
    levels = adapt(problem, settings, method="pdas", petsc=linear_options)
    return (trial for result in levels for trial in _trials(result, METHODS, result.start.duals, settings.petsc))


def compare_level(result: Result, methods: Sequence[str] = METHODS, *, from_zero: bool = False) -> list[Trial]:
    """Solve the result's level again with each method, from the level's own start or from zero.

    For the distributed control there are the variants "pdas, stored" and "pdas, matrix-free", and each of TAO's
    methods with ", unscaled".
    """
    _require_control(result.problem)
    known = _SOLVERS if result.problem.model.is_distributed else METHODS
    methods = [one_of("methods", method, known) for method in ([methods] if isinstance(methods, str) else methods)]
    start = Duals.zero(len(result.discrete.sites)) if from_zero else result.start.duals
    return list(_trials(result, methods, start, result.settings.petsc))


def _require_control(problem: Problem) -> None:
    if problem.model.control_space == "none":
        raise InputError("a plain simulation has nothing to optimise, so there are no methods to compare.")


def _trials(result: Result, methods: Sequence[str], start: Duals, petsc: PetscOptions) -> Iterator[Trial]:
    """All share the level's factorisation, its start, and the solves that no control enters."""
    discrete, reference = copy.copy(result.discrete), result.solution.control
    discrete.settings = replace(discrete.settings, petsc=petsc)
    for method in methods:
        solves, began, solution = discrete.linear.solves, time.perf_counter(), None
        try:
            solution = _SOLVERS[method](discrete, start)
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
