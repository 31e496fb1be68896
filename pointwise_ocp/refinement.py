"""From one mesh to the next: the first mesh, the marked refinement, and meshes too coarse to be feasible."""

import numpy as np

from .discrete.grid import Grid
from .discrete.operators import Discretization
from .estimation.indicators import CellIndicators
from .estimation.marking import mark
from .estimation.prediction import Goal, refine_predictively
from .estimation.separation import separate_points
from .mesh.locate import locate
from .mesh.partition import rebalance, share_of
from .mesh.simplices import Simplices
from .problem import Model
from .result import Row
from .settings import Settings
from .solvers import Duals, Solution, solve_discrete
from .solvers.feasibility import Obstruction, unavoidable_violation
from .timing import Stopwatch

# A violation is the problem's own, not the mesh's, once it is this many times its last two changes.
_SETTLED = 2.0
_GRADING_STEPS = 3


def smallest_diameter(model: Model) -> float:
    """Below this, double precision cannot place a cell's vertices, and it is no longer marked."""
    return 2.0**-40 * float(np.abs(model.domain.mesh.vertices).max())


def first_mesh(model: Model, settings: Settings) -> Simplices:
    mesh = share_of(model.domain.mesh, model.comm)
    if settings.max_levels != 0:
        mesh = separate_points(model, mesh, smallest_diameter(model))
    return rebalance(mesh, model.comm)


def next_mesh(
    model: Model, settings: Settings, mesh: Simplices, indicators: CellIndicators, row: Row
) -> tuple[Simplices, bool]:
    """The refined mesh, and whether the stopping limits shaped it."""
    assert settings.alpha is not None and settings.max_dofs is not None
    smallest, is_aimed = smallest_diameter(model), False
    if settings.marking == "predictive":
        goal = Goal(1.01 * row["cells"] * settings.max_dofs / max(row["ndof"], 1), settings.tolerance or 0.0)
        mesh, is_aimed = refine_predictively(model, mesh, indicators, settings.alpha, goal, smallest)
    else:
        squared = indicators.squared * (mesh.diameters() > smallest)
        mesh = model.domain.refine(mesh, mark(settings.marking, squared, settings.theta, mesh, model.comm)).mesh
    return rebalance(mesh, model.comm), is_aimed


def solve_on(
    model: Model, settings: Settings, mesh: Simplices, start: Duals, clock: Stopwatch
) -> tuple[Discretization, Solution]:
    """Solve on this mesh or, if it cannot meet the bounds on the state, on a finer one that can."""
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
                    return discrete, solve_discrete(discrete, start, settings.method)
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
        mesh = model.domain.refine(mesh, counts * (mesh.diameters() > smallest_diameter(model))).mesh
    return rebalance(mesh, model.comm)
