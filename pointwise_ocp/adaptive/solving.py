"""Solving a level, on a finer mesh if its own cannot meet the bounds on the state."""

import numpy as np

from ..discrete.discretization import Discretization
from ..discrete.grid import Grid
from ..mesh.locate import locate
from ..mesh.partition import rebalance
from ..mesh.simplices import Simplices
from ..model.model import Model
from ..model.settings import Settings
from ..solvers import Solution, solve_discrete
from ..solvers.feasibility import Obstruction, unavoidable_violation
from ..timing import Stopwatch
from .level import Start

# A violation is the problem's own, not the mesh's, once it is this many times its last two changes.
_SETTLED = 2.0
_GRADING_STEPS = 3


def solve_level(model: Model, settings: Settings, start: Start, clock: Stopwatch) -> tuple[Discretization, Solution]:
    mesh = start.mesh
    proof: Obstruction | None = None
    violations: list[float] = []
    while True:
        with clock.phase("mesh"):
            grid = Grid(mesh, model.comm)
        with clock.phase("operators"):
            discrete = Discretization(model, grid, settings)
        with clock.phase("solve"):
            # One proof, tried on mesh after mesh, gives violations that can be compared.
            proof = proof and unavoidable_violation(discrete, discrete.green, proof.multipliers)
            if proof is None:
                try:
                    return discrete, solve_discrete(discrete, start.duals, settings.method)
                except Obstruction as found:
                    proof, violations = found, []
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
            mesh = _refined_towards(model, mesh, model.sites.points[proof.multipliers != 0], everywhere)


def _refined_towards(model: Model, mesh: Simplices, points: np.ndarray, everywhere: int) -> Simplices:
    """A strong control acts on a point mostly from close by, so the mesh is graded steeply towards it."""
    mesh = model.domain.refine(mesh, np.full(len(mesh.cells), everywhere)).mesh
    for _ in range(_GRADING_STEPS):
        counts = np.zeros(len(mesh.cells), int)
        counts[locate(mesh, points).cells] = model.dimension
        mesh = model.domain.refine(mesh, counts * (mesh.diameters() > model.domain.smallest_diameter)).mesh
    return rebalance(mesh, model.comm)
