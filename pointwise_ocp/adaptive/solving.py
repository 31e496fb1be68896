"""Solving a level, on a finer mesh if its own cannot meet the bounds on the state."""

from functools import partial

import numpy as np

from ..controls.exchange import Exchange
from ..controls.newton import Stalled, by_newton
from ..controls.optimiser import Trial
from ..discrete.breaches import breach
from ..discrete.carried import CarriedState
from ..discrete.discretization import Discretization
from ..discrete.grid import Grid
from ..discrete.space import Space
from ..mesh.fitting import fit_for_curving
from ..mesh.labels import labels_of
from ..mesh.locate import locate
from ..mesh.partition import rebalance
from ..mesh.simplices import Simplices
from ..model.model import Model
from ..model.settings import Settings
from ..solvers import Duals, Solution
from ..solvers.feasibility import Obstruction
from ..timing import Stopwatch
from .level import Start
from .memory import OLD_LEVELS
from .methods import optimiser_for
from .misfit import with_wanted_misfit

# A violation is the problem's own, not the mesh's, once it is this many times its last two changes.
_SETTLED, _HARDLY_LESS = 2.0, 0.7
_GRADING_STEPS = 3
# Up to so many unknowns, a mesh on which Newton's method stalls is refined.
_RETRIED = 60_000
# The shares of the accuracy that the outer iterations may leave: in the state, and above a bound on an extreme.
_LEFT, _ABOVE = 0.02, 1e-6
# A control that needs a solve for each probe may leave this many times as much.
_ROUGHLY = 3


def solve_level(
    model: Model, settings: Settings, start: Start, clock: Stopwatch, least_bar: float = 0.0
) -> tuple[Discretization, Solution]:
    """It is solved closely enough for the bar that the history lets one hope for, or for `least_bar`."""
    mesh, optimiser = start.mesh, optimiser_for(model)
    proof: Obstruction | None = None
    violations: list[float] = []
    while True:
        with clock.phase("mesh"):
            OLD_LEVELS.free(model.comm)
            if settings.has_error_bars:
                mesh = fit_for_curving(model.domain, mesh, (settings.degree or 1) + 1)
            grid = Grid(mesh, model.comm, labels_of(model.domain))
        with clock.phase("operators"):
            discrete = Discretization(model, grid, settings, about=partial(warm_start, model, start.state))
            OLD_LEVELS.note(discrete.ndof)
        with clock.phase("solve"):
            if proof:
                proof, violations = (
                    optimiser.violations(discrete, proof, violations) if model.is_quadratic else (None, violations)
                )
            if proof is None:
                try:
                    return solve_on(discrete, start, least_bar)
                except Obstruction as found:
                    proof = found
                except Stalled:
                    if settings.max_levels == 0 or 2**model.dimension * discrete.ndof > min(
                        settings.max_dofs or 0, _RETRIED
                    ):
                        raise
                    mesh = _refined_towards(model, mesh, model.sites.points[:0], model.dimension)
                    continue
        violations.append(proof.violation)
        if _is_settled(violations, discrete):
            raise proof.explained(discrete, is_settled=True)
        if settings.max_levels == 0 or discrete.ndof >= (settings.max_dofs or 0):
            raise proof.explained(discrete, is_settled=False)
        with clock.phase("refine"):
            everywhere = 2 if 4 * discrete.ndof <= (settings.max_dofs or 0) else 1
            points = model.sites.points[proof.multipliers[: len(model.sites.points)] != 0]
            mesh = _refined_towards(model, mesh, points, everywhere)


def _is_settled(violations: list[float], discrete: Discretization) -> bool:
    if len(violations) < 3 or discrete.ndof <= 1000:
        return False
    if discrete.sites.extremes:
        # Each proof stops at the first probes that give one, so the violations scatter. Those of a mesh would fall.
        return discrete.ndof > 5000 and max(violations[-2:]) > _HARDLY_LESS * max(violations[-4:-2])
    return violations[-1] > _SETTLED * np.abs(np.diff(violations[-3:])).max()


def warm_start(model: Model, earlier: CarriedState | None, space: Space) -> np.ndarray | None:
    state = earlier.on(space) if earlier else None
    return None if state is None or breach(model, space, state) else state


def solve_on(discrete: Discretization, start: Start, least_bar: float = 0.0) -> tuple[Discretization, Solution]:
    discrete.history = start.history
    bar = optimiser_for(discrete.model).prepare(discrete, start.history, start.earlier)
    guess = start.history[-1].get("regularization") if start.history else None
    discrete.contraction = start.history[-1].get("contraction", 0.0) if start.history else 0.0
    return optimum_on(discrete, start.duals, max(bar, least_bar), guess=guess)


def optimum_on(
    discrete: Discretization, duals: Duals, bar: float, is_near: bool = True, guess: float | None = None
) -> tuple[Discretization, Solution]:
    """The discretization that is returned has the last tangent and probes, and the chosen λ if a misfit is asked for.

    `guess` is at that λ, and the other arguments are those of `Optimiser.optimum`.
    """
    model, optimiser = discrete.model, optimiser_for(discrete.model)

    def with_regularization(discrete: Discretization, duals: Duals) -> tuple[Discretization, Duals]:
        nonlocal guess
        if not model.wanted_misfit:
            return discrete, duals
        if guess and bar:
            duals = optimiser.optimum(discrete.with_regularization(guess), duals, bar).duals  # to follow the kinks
        discrete, duals = with_wanted_misfit(discrete, duals, guess)
        guess = discrete.regularization
        return discrete, duals

    def tried(discrete: Discretization, duals: Duals) -> tuple[Discretization, Trial]:
        nonlocal is_near
        discrete, duals = with_regularization(discrete, duals)
        trial, is_near = optimiser.trial(discrete, duals, bar, is_near), True
        return discrete, trial

    if not model.is_quadratic:
        goal = discrete.settings.accuracy or discrete.settings.tolerance or 0.0
        left = _LEFT * max(goal, bar)
        exchange = Exchange(
            discrete, tried, duals, *((_ROUGHLY * left, _ROUGHLY**2 * left) if bar else (_ABOVE * goal, left))
        )
        if model.terms.is_linear:
            discrete, trial = exchange.optimum(discrete)
        else:
            discrete, trial = by_newton(discrete, exchange, 0.0 if model.iterates_to_rounding else left)
        discrete, duals = exchange.concluded(discrete, trial)
    discrete, duals = with_regularization(discrete, duals)
    return discrete, optimiser.optimum(discrete, duals, bar, is_near)


def _refined_towards(model: Model, mesh: Simplices, points: np.ndarray, everywhere: int) -> Simplices:
    """A strong control acts on a point mostly from close by, so the mesh is graded steeply towards it."""
    mesh = model.domain.refine(mesh, np.full(len(mesh.cells), everywhere)).mesh
    for _ in range(_GRADING_STEPS * (len(points) > 0)):
        counts = np.zeros(len(mesh.cells), int)
        counts[locate(mesh, points).cells] = model.dimension
        mesh = model.domain.refine(mesh, counts * (mesh.diameters() > model.domain.smallest_diameter)).mesh
    return rebalance(mesh, model.comm)
