"""PDAS beside TAO's methods, on the meshes that PDAS's run produces."""

import copy
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

from ..adaptive.methods import optimiser_for
from ..errors import InputError
from ..model.problem import Problem
from ..model.settings import METHODS, Options, PetscOptions, Settings
from ..runs.result import Result
from ..runs.solving import adapt
from ..solvers import Duals
from ..solvers.solution import NotConverged
from ..solvers.tao import require_no_state_bounds
from ..solvers.tao_driver import iteration_limit, tao_options
from ..value_checks import one_of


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
    known = optimiser_for(result.problem.model).methods()
    methods = [one_of("methods", method, known) for method in ([methods] if isinstance(methods, str) else methods)]
    for method in methods if result.problem.model.time else ():
        require_no_state_bounds(result.problem.model, method)
    start = Duals.zero(len(result.discrete.sites)) if from_zero else result.start.duals
    return list(_trials(result, methods, start, result.settings.petsc))


def _require_control(problem: Problem) -> None:
    problem.model.control.require_free(
        "a plain simulation has nothing to optimise, so there are no methods to compare."
    )
    if problem.model.time and not problem.model.time.schedules.size:
        raise InputError("all amplitudes are known, which leaves nothing to optimise, and no methods to compare.")


def _trials(result: Result, methods: Sequence[str], start: Duals, petsc: PetscOptions) -> Iterator[Trial]:
    """All share the level's factorisation, its start, and the solves that no control enters."""
    discrete = copy.copy(result.discrete)
    known = optimiser_for(discrete.model).methods()
    start = start.of(slice(len(discrete.sites)))
    discrete.settings = replace(discrete.settings, petsc=petsc)
    for method in methods:
        solves, began, solution = discrete.linear.solves, time.perf_counter(), None
        try:
            solution = known[method](discrete, start)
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
            cost=solution.cost(discrete) if solution else math.nan,
            optimality_residual=residual,
            control_distance=solution.norm(discrete, result.solution) if solution else math.nan,
            converged=solution is not None,
        )
