"""What the solvers work with and what a run reports, against the same problem in plain Firedrake and pyadjoint."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from pyadjoint import ReducedFunctional, stop_annotating

from ..errors import InfeasibleError, warn
from ..model.observations import Observations
from ..model.problem import Problem, with_model
from ..model.settings import Options, Settings
from ..runs.result import Result
from ..runs.solving import solve
from .check import Check
from .control_checks import ROUNDING, checks_for
from .magnitudes import Magnitudes
from .parameter_checks import parameter_checks
from .taping import TapedProblem
from .time_verification import functional_in_time, verify_in_time

TOLERANCE = 1e-8
# A derivative is right or wrong on any mesh, so a small one will do.
DEFAULT_MAX_DOFS = 3000
# A nonlinear equation is probed this share of the control's magnitude off the optimum, after these Newton steps.
_NEARBY, _NEWTON_STEPS = 0.01, 6


def reduced_functional(result: Result) -> ReducedFunctional:
    """pyadjoint's functional u ↦ J(u) on the result's mesh, on a tape of its own, at the result's control.

    Its control is in DG0, or for the variational control discontinuous of the elements' degree. With actuators it
    is the list of amplitudes; in time, the free actuators' schedules one after the other. Bounds are not part of it.
    """
    result.problem.model.control.require_free("a plain simulation has no control, and so no reduced functional.")
    if result.problem.model.time:
        return functional_in_time(result)
    taped = TapedProblem(result.discrete)
    with stop_annotating():
        control = taped.controls.of(result.discrete.controls, result.solution.control)
    return taped.functional(control)


def verify(problem: Problem, settings: Settings | None = None, **options: Unpack[Options]) -> list[Check]:
    """Check the optimum, and the derivatives at a random control, on a mesh refined to `max_dofs` (by default 3000)."""
    settings = settings or Settings()
    if problem.model.time:
        return verify_in_time(problem, settings, options)
    settings = replace(settings, max_dofs=min(settings.max_dofs or DEFAULT_MAX_DOFS, DEFAULT_MAX_DOFS))
    # Firedrake's forms have one rule for all cells, so the check does without the pieces of rough data.
    plainly = {"follows_rough_data": False, "iterates_to_rounding": True}
    try:
        result = solve(with_model(problem, **plainly), settings, **options)
    except InfeasibleError:
        warn("the bounds on the state cannot be met on a mesh this small, so they are checked as targets.")
        result = solve(with_model(_with_bounds_as_targets(problem), **plainly), settings, **options)
    with stop_annotating():
        taped, sizes = TapedProblem(result.discrete), Magnitudes(result.discrete, result.solution)
        checks = [*_reported(result, taped, sizes), *parameter_checks(result)]
        if not problem.model.control.is_free:
            return checks
        probe = _Probe(result, taped, sizes)
        derivatives = [*probe.derivatives(), *probe.taylor_tests()] if problem.model.terms.is_linear else probe.slopes()
        return [*derivatives, *probe.responses(), *checks, probe.optimality(result)]


def _reported(result: Result, taped: TapedProblem, sizes: Magnitudes) -> Iterator[Check]:
    discrete, solution, sites = result.discrete, result.solution, result.discrete.sites
    control = taped.controls.of(discrete.controls, solution.control)
    values, cost = taped.values_and_cost(control)
    errors = (discrete.values(solution.state, solution.control) - values) / sizes.sites
    listed = (result.state_at_points - values[sites.of_row]) / sizes.state
    yield Check("reported values against Firedrake", float(np.abs(np.r_[errors, listed]).max(initial=0)), TOLERANCE)

    cost += discrete.regularization / 2 * taped.controls.lost_norm(discrete.controls, solution.control)
    prices = abs(taped.controls.price(control))
    rounding = ROUNDING * (np.sqrt((abs(cost) + prices) * sizes.cost) + ROUNDING * sizes.cost)
    scale = abs(cost) + prices + rounding / TOLERANCE
    yield Check("reported cost against Firedrake", _relative(result.cost - cost, scale), TOLERANCE)

    if sites.has_bounds:
        multipliers = solution.duals.multipliers
        allowed = np.select(
            [multipliers > 0, multipliers < 0], [sites.upper, sites.lower], values.clip(sites.lower, sites.upper)
        )
        deviation = float(np.abs((values - allowed) / sizes.sites).max())
        yield Check("bounds on the state hold, and multipliers sit at them", deviation, _optimality_limit(result))


class _Probe:
    """Compares at a random control, in a random direction."""

    def __init__(self, result: Result, taped: TapedProblem, sizes: Magnitudes) -> None:
        self._taped, self._sizes = taped, sizes
        self._discrete = discrete = copy.copy(result.discrete)
        # Polynomials have no kinks to follow, and on curved cells only the plain rule is Firedrake's too.
        discrete.controls, self._checks = discrete.controls.without_kinks(), checks_for(discrete, taped, sizes)
        self._controls, random = discrete.controls, np.random.default_rng(discrete.comm.rank)
        # Positive on average: pure noise would barely move the state.
        self._centre, self._direction = (
            sizes.control * taped.controls.random(self._controls, lambda count: random.uniform(-0.5, 1.5, count))
            for _ in range(2)
        )
        if not discrete.model.terms.is_linear:
            optimum = taped.controls.of(result.discrete.controls, result.solution.control)
            self._centre = taped.controls.values(self._controls, optimum) + _NEARBY * self._centre
            self._direction *= _NEARBY
            for _ in range(_NEWTON_STEPS):
                self._discrete = discrete = discrete.linearised_at(discrete.state(self._centre))
        self._objective = self._checks.objective(discrete, self._centre)
        self._functional = taped.functional(self._theirs(self._centre))
        self._gradient_size = self._norm(self._gradient(self._functional) - discrete.regularization * self._centre)

    def derivatives(self) -> Iterator[Check]:
        objective, functional, moved = self._objective, self._functional, self._centre + self._direction
        before, after = functional(self._theirs(self._centre)), functional(self._theirs(moved))
        gradient, curvature = objective.vector(moved), objective.vector(moved)
        rise = objective.unit * objective.value_and_gradient(None, objective.vector(moved), gradient)
        objective.mult(None, objective.vector(self._direction), curvature)
        deviation = _relative(rise - (after - before), max(abs(after), abs(before)))
        yield Check("change of the functional against pyadjoint", deviation, TOLERANCE)

        to_nodes = objective.unit * objective.scaling / self._controls.weights
        exact = self._gradient(functional)
        yield Check("gradient against pyadjoint", self._distance(to_nodes * gradient.array_r, exact), TOLERANCE)
        exact = self._taped.controls.gradient(self._controls, functional.hessian(self._theirs(self._direction)))
        yield Check("Hessian action against pyadjoint", self._distance(to_nodes * curvature.array_r, exact), TOLERANCE)

    def taylor_tests(self) -> Iterator[Check]:
        """The functional is quadratic: the first remainder falls at rate 2, and the second is rounding."""
        objective, centre, direction = self._objective, self._centre, self._direction
        step, gradient, scratch = (objective.vector(direction) for _ in range(3))
        base = objective.value_and_gradient(None, objective.vector(centre), gradient)
        objective.mult(None, step, scratch)
        slope, curvature = gradient.dot(step), scratch.dot(step)
        lengths = 0.1 * 0.5 ** np.arange(5)
        values = np.array(
            [objective.value_and_gradient(None, objective.vector(centre + t * direction), scratch) for t in lengths]
        )
        first, terms = values - base - lengths * slope, np.abs(lengths * slope) + lengths**2 * abs(curvature)
        if np.abs(first).max() > 1e-9 * terms.max():  # else the cost is linear, and leaves no remainder to fall
            rates = np.log2(np.abs(first[:-1] / first[1:]))
            yield Check(
                "Taylor test of the gradient: distance of the rate from 2", float(np.abs(rates - 2).max()), 0.01
            )
        deviation = max(map(_relative, first - lengths**2 / 2 * curvature, terms))
        yield Check("Taylor test of the Hessian: relative remainder", deviation, TOLERANCE)

    def slopes(self) -> Iterator[Check]:
        """Of a nonlinear equation, whose tangent has the functional's gradient but not its Hessian."""
        objective, functional, centre, direction = self._objective, self._functional, self._centre, self._direction
        objective.value_and_gradient(None, objective.vector(centre), vector := objective.vector(centre))
        gradient = objective.unit * objective.scaling / self._controls.weights * vector.array_r
        yield Check("gradient against pyadjoint", self._distance(gradient, self._gradient(functional)), TOLERANCE)
        lengths, slope = 0.1 * 0.5 ** np.arange(4), self._controls.inner(gradient, direction)
        *values, base = (float(functional(self._theirs(centre + t * direction))) for t in (*lengths, 0))
        if np.abs(first := np.array(values) - base - lengths * slope).min() > ROUNDING * (abs(base) + abs(slope)):
            deviation = float((2 - np.log2(np.abs(first[:-1] / first[1:]))).clip(min=0).max())
            yield Check("Taylor test of the gradient: shortfall of the rate from 2", deviation, 0.1)

    def responses(self) -> Iterator[Check]:
        """Of all sites, whether they have a target, a bound or neither."""
        discrete, control, sizes = self._discrete, self._centre, self._sizes.sites
        if not len(sizes):
            return
        exact, _ = self._taped.values_and_cost(self._theirs(control))
        sizes = sizes + np.abs(exact)
        change, green = self._checks.response(discrete, control)
        deviation = float(np.abs((discrete.uncontrolled_state + change - exact) / sizes).max())
        yield Check("responses that PDAS uses against Firedrake", deviation, TOLERANCE)
        if green:
            strengths = np.random.default_rng(0).uniform(0.5, 1.5, len(sizes)) / sizes
            field = self._gradient(self._taped.weighted_sum(self._theirs(control), strengths))
            deviation = self._distance(self._controls.sample(green.field(strengths)), field)
            yield Check("Green's functions that PDAS uses against pyadjoint", deviation, TOLERANCE)

    def optimality(self, result: Result) -> Check:
        limit = _optimality_limit(result)
        imbalance = self._checks.imbalance(result.discrete, result.solution, limit, self._gradient_size)
        return Check("optimality of the result by pyadjoint's gradient", imbalance, limit)

    def _theirs(self, control: np.ndarray) -> object:
        return self._taped.controls.of(self._controls, control)

    def _gradient(self, functional: ReducedFunctional) -> np.ndarray:
        return self._taped.controls.gradient(self._controls, functional.derivative())

    def _norm(self, gradient: np.ndarray) -> float:
        return self._controls.norm(self._sizes.control * gradient)

    def _distance(self, ours: np.ndarray, exact: np.ndarray) -> float:
        return _relative(self._norm(ours - exact), max(self._norm(exact), self._norm(ours)))


def _relative(difference: float, scale: float) -> float:
    return float(abs(difference) / scale if scale else abs(difference))


def _optimality_limit(result: Result) -> float:
    return 100 * max(result.settings.optimality_tolerance, TOLERANCE)


def _with_bounds_as_targets(problem: Problem) -> Problem:
    def aim(lower: Any, upper: Any) -> float | None:
        return next((bound for bound in (upper, lower) if bound is not None and np.isfinite(bound)), None)

    rows, targets = problem.model.observations, []
    if len(rows):
        is_pure = rows.is_bounded & (rows.weights == 0)
        values = np.where(is_pure, np.where(np.isfinite(rows.upper), rows.upper, rows.lower), rows.targets)
        rows = Observations(rows.points, values, np.where(is_pure, 1, rows.weights))
    for target in problem.targets:
        value = aim(target.lower, target.upper) if target.value is None else target.value
        targets.append(replace(target, value=value, lower=None, upper=None))
    return replace(problem, mesh=problem.model.domain, observations=rows, targets=targets, budget=None)
