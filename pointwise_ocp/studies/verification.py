"""Our adjoint against pyadjoint's, and Taylor tests of the callbacks that TAO is given."""

from dataclasses import dataclass, replace
from typing import Any, Unpack

import firedrake as fd
import numpy as np
from pyadjoint import ReducedFunctional, stop_annotating

from ..discrete.discretization import Discretization
from ..model.observations import Observations
from ..model.problem import Problem
from ..model.settings import Options, Settings
from ..runs.result import Result
from ..runs.solving import solve
from ..solvers.tao import Objective
from .taping import taped_functional

TOLERANCE = 1e-8
# A derivative is right or wrong on any mesh, so a small one will do.
DEFAULT_MAX_DOFS = 3000


@dataclass(frozen=True)
class Check:
    name: str
    deviation: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.deviation <= self.limit


def reduced_functional(result: Result) -> ReducedFunctional:
    """pyadjoint's functional u ↦ J(u) on the result's mesh, on a tape of its own, at the result's control.

    Its control is in DG0, or in DG1 for the variational control. Bounds are not part of it.
    """
    discrete = result.discrete
    control = as_function(discrete, result.solution.control)
    return taped_functional(discrete.model, control, discrete.settings.quadrature_degree)


def verify(problem: Problem, settings: Settings | None = None, **options: Unpack[Options]) -> list[Check]:
    """Check the derivatives at a random control, on a mesh refined to `max_dofs` (by default 3000)."""
    settings = settings or Settings()
    settings = replace(settings, method="pdas", max_dofs=min(settings.max_dofs or DEFAULT_MAX_DOFS, DEFAULT_MAX_DOFS))
    result = solve(_tracking_everywhere(problem), settings, **options)
    discrete, optimum = result.discrete, result.solution.control
    controls, random = discrete.controls, np.random.default_rng(discrete.comm.rank)
    size = controls.norm(optimum) / controls.norm(np.ones_like(optimum)) or 1.0
    # Positive on average: pure noise would barely move the state.
    centre, direction = size * random.uniform(-0.5, 1.5, (2, len(optimum)))
    objective = Objective(discrete, centre)
    with stop_annotating():
        return [*_against_pyadjoint(discrete, objective, centre, direction), *_taylor(objective, centre, direction)]


def as_function(discrete: Discretization, control: np.ndarray) -> fd.Function:
    """The DG0 or DG1 Function that has these values at the control's nodes."""
    space, indices, basis = _discontinuous_space(discrete)
    function = fd.Function(space, name="control")
    function.dat.data_wo[indices] = np.linalg.solve(basis, control.reshape(indices.shape).T).T
    return function


def nodal_values(discrete: Discretization, function: fd.Function) -> np.ndarray:
    _, indices, basis = _discontinuous_space(discrete)
    return (function.dat.data_ro[indices] @ basis.T).ravel()


def _discontinuous_space(discrete: Discretization) -> tuple[fd.FunctionSpace, np.ndarray, np.ndarray]:
    """The space, its unknowns in each controlled cell, and its basis at the control's nodes."""
    controls = discrete.controls
    space = fd.FunctionSpace(discrete.grid.mesh, "DG", controls.degree - 1)
    (basis,) = space.finat_element.fiat_equivalent.tabulate(0, controls.nodes[:, 1:]).values()
    return space, space.cell_node_list[np.flatnonzero(controls.is_controlled)], basis.T


def _tracking_everywhere(problem: Problem) -> Problem:
    """A bound's multiplier enters the adjoint as a misfit does, so a bound is checked as a target."""
    rows = problem.observations
    if not rows.is_bounded.any():
        return problem
    bounds = np.where(np.isfinite(rows.upper), rows.upper, rows.lower)
    is_pure = rows.is_bounded & (rows.weights == 0)
    tracked = Observations(rows.points, np.where(is_pure, bounds, rows.targets), np.where(is_pure, 1, rows.weights))
    return replace(problem, mesh=problem.model.domain, observations=tracked)


def _against_pyadjoint(
    discrete: Discretization, objective: Objective, centre: np.ndarray, direction: np.ndarray
) -> list[Check]:
    controls = discrete.controls
    functional = taped_functional(discrete.model, as_function(discrete, centre), discrete.settings.quadrature_degree)
    before = functional(as_function(discrete, centre))
    after = functional(as_function(discrete, centre + direction))
    gradient, curvature = objective.vector(centre), objective.vector(centre)
    rise = discrete.regularization * objective.value_and_gradient(None, objective.vector(centre + direction), gradient)
    objective.mult(None, objective.vector(direction), curvature)

    def distance(ours: Any, theirs: fd.Cofunction) -> float:
        exact = nodal_values(discrete, theirs.riesz_representation("L2", solver_options=_MASS_SOLVER))
        return controls.norm(discrete.regularization * ours.array_r / objective.scaling - exact) / controls.norm(exact)

    return [
        Check(
            "change of the functional against pyadjoint",
            abs(rise - (after - before)) / max(abs(after), abs(before)),
            TOLERANCE,
        ),
        Check("gradient against pyadjoint", distance(gradient, functional.derivative()), TOLERANCE),
        Check(
            "Hessian action against pyadjoint",
            distance(curvature, functional.hessian(as_function(discrete, direction))),
            TOLERANCE,
        ),
    ]


_MASS_SOLVER = {"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "ilu"}  # exact for a block-diagonal matrix


def _taylor(objective: Objective, centre: np.ndarray, direction: np.ndarray) -> list[Check]:
    """The functional is quadratic: the first remainder falls at rate 2, and the second is rounding."""
    step, gradient, scratch = (objective.vector(direction) for _ in range(3))
    base = objective.value_and_gradient(None, objective.vector(centre), gradient)
    objective.mult(None, step, scratch)
    slope, curvature = gradient.dot(step), scratch.dot(step)
    lengths = 0.1 * 0.5 ** np.arange(5)
    values = np.array(
        [objective.value_and_gradient(None, objective.vector(centre + t * direction), scratch) for t in lengths]
    )
    first = values - base - lengths * slope
    rates = np.log2(np.abs(first[:-1] / first[1:]))
    second = (first - lengths**2 / 2 * curvature) / (np.abs(lengths * slope) + lengths**2 * abs(curvature))
    return [
        Check("Taylor test of the gradient: distance of the rate from 2", float(np.abs(rates - 2).max()), 0.01),
        Check("Taylor test of the Hessian: relative remainder", float(np.abs(second).max()), TOLERANCE),
    ]
