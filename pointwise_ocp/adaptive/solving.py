"""Solving a level, on a finer mesh if its own cannot meet the bounds on the state."""

import numpy as np

from ..discrete.discretization import Discretization
from ..discrete.grid import Grid
from ..mesh.fitting import fit_for_curving
from ..mesh.labels import labels_of
from ..mesh.locate import locate
from ..mesh.partition import rebalance
from ..mesh.simplices import Simplices
from ..model.model import Model
from ..model.settings import Settings
from ..solvers import Solution
from ..solvers.feasibility import Obstruction, unavoidable_violation
from ..timing import Stopwatch
from .level import Start
from .memory import OLD_LEVELS
from .misfit import with_wanted_misfit
from .optimum import optimum, prepare_for_bars

# A violation is the problem's own, not the mesh's, once it is this many times its last two changes.
_SETTLED = 2.0
_GRADING_STEPS = 3


def solve_level(model: Model, settings: Settings, start: Start, clock: Stopwatch) -> tuple[Discretization, Solution]:
    mesh = start.mesh
    proof: Obstruction | None = None
    violations: list[float] = []
    while True:
        with clock.phase("mesh"):
            OLD_LEVELS.free(model.comm)
            if settings.has_error_bars:
                mesh = fit_for_curving(model.domain, mesh, (settings.degree or 1) + 1)
            grid = Grid(mesh, model.comm, labels_of(model.domain))
        with clock.phase("operators"):
            discrete = Discretization(model, grid, settings)
            OLD_LEVELS.note(discrete.ndof)
        with clock.phase("solve"):
            # One proof, tried on mesh after mesh, gives violations that can be compared.
            proof = (
                unavoidable_violation(discrete, discrete.green, proof.multipliers)
                if proof and model.is_distributed
                else None
            )
            if proof is None:
                try:
                    return solve_on(discrete, start)
                except Obstruction as found:
                    proof, violations = found, [] if model.is_distributed else violations
        violations.append(proof.violation)
        if (
            len(violations) >= 3
            and violations[-1] > _SETTLED * np.abs(np.diff(violations[-3:])).max()
            and discrete.ndof > 1000
        ):
            raise proof.explained(discrete, is_settled=True)
        if settings.max_levels == 0 or discrete.ndof >= (settings.max_dofs or 0):
            raise proof.explained(discrete, is_settled=False)
        with clock.phase("refine"):
            everywhere = 2 if 4 * discrete.ndof <= (settings.max_dofs or 0) else 1
            points = model.sites.points[proof.multipliers[: len(model.sites.points)] != 0]
            mesh = _refined_towards(model, mesh, points, everywhere)


def solve_on(discrete: Discretization, start: Start) -> tuple[Discretization, Solution]:
    """The discretization that is returned has the chosen λ, if a misfit was asked for."""
    duals, bar = start.duals, 0.0
    if discrete.settings.has_error_bars and discrete.model.is_distributed:
        bar = prepare_for_bars(discrete, start)
    elif discrete.model.wanted_misfit:
        discrete.keep_green_fields()
    if discrete.model.wanted_misfit:
        guess = start.history[-1]["regularization"] if start.history else None
        if guess and bar:
            duals = optimum(discrete.with_regularization(guess), duals, bar).duals  # to follow the kinks
        discrete, duals = with_wanted_misfit(discrete, duals, guess)
    return discrete, optimum(discrete, duals, bar)


def _refined_towards(model: Model, mesh: Simplices, points: np.ndarray, everywhere: int) -> Simplices:
    """A strong control acts on a point mostly from close by, so the mesh is graded steeply towards it."""
    mesh = model.domain.refine(mesh, np.full(len(mesh.cells), everywhere)).mesh
    for _ in range(_GRADING_STEPS * (len(points) > 0)):
        counts = np.zeros(len(mesh.cells), int)
        counts[locate(mesh, points).cells] = model.dimension
        mesh = model.domain.refine(mesh, counts * (mesh.diameters() > model.domain.smallest_diameter)).mesh
    return rebalance(mesh, model.comm)
