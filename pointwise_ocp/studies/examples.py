"""The seven examples of Allendes, Otárola, Rankin and Salgado (arXiv:1605.04027)."""

import math
from collections.abc import Callable, Sequence
from itertools import product

import ufl
from mpi4py import MPI

from ..mesh.domain import Domain
from ..mesh.shapes import shape
from ..model.numpy_ufl import Expr
from ..model.observations import Observations
from ..model.problem import Case, Problem
from ..model.settings import Settings
from ..model.statement import Dirichlet, ExactSolution
from ..parallel import Comm
from ..value_checks import whole_number

Points = Sequence[Sequence[float]]


def example(number: int, comm: Comm = MPI.COMM_WORLD) -> Case:
    """Example 1 to 7, with λ = 1, four divisions a side and the paper's maximum marking."""
    number = whole_number("the example's number", number, 1, 7)
    domain = shape("square" if number < 4 else "l-shape" if number == 4 else "cube", 4, comm)
    return Case(_problem(number, domain), Settings(marking="maximum"))


def _problem(number: int, domain: Domain) -> Problem:
    quarters = list(product((0.25, 0.75), repeat=domain.dimension))
    centre = [(0.5,) * domain.dimension]
    match number:
        case 1:
            observations = Observations([(0.75, 0.75), (0.25, 0.25)], [1, -1])
            return Problem(domain, observations, source=_waves, bounds=(-0.5, 0.5))
        case 2:
            return _manufactured(domain, centre, [1], (-0.4, -0.2), lambda x: 32 * _bubble(x))
        case 3:
            return _manufactured(domain, quarters, [1, 0.5, 0.5, 1], (-1.2, -0.7), _saddle, is_harmonic=True)
        case 4:
            target = 2 ** (-1 / 3) * math.sin(math.pi / 6) - 1
            return _manufactured(domain, centre, [target], (-0.4, -0.2), _corner, is_harmonic=True)
        case 5:
            return Problem(domain, Observations([(0.25,) * 3, (0.75,) * 3], [1, 1]), bounds=(1, 10))
        case 6:
            return _manufactured(domain, centre, [1], (-1.5, 0.2), lambda x: 128 * _bubble(x))
    return _manufactured(domain, quarters, [1] * 8, (-15, -5), lambda x: 8192 / 27 * _bubble(x))


def _manufactured(
    domain: Domain,
    points: Points,
    targets: Sequence[float],
    bounds: tuple[float, float],
    state: Callable[[Expr], Expr],
    is_harmonic: bool = False,
) -> Problem:
    """Each target lies 1 below the state, so the adjoint is a sum of fundamental solutions."""

    def adjoint(x: Expr) -> Expr:
        distances = [ufl.sqrt(sum((x[axis] - z) ** 2 for axis, z in enumerate(point))) for point in points]
        return sum(-ufl.ln(r) / (2 * math.pi) if len(x) == 2 else 1 / (4 * math.pi * r) for r in distances)

    def source(x: Expr) -> Expr:
        control = ufl.min_value(bounds[1], ufl.max_value(bounds[0], -adjoint(x)))
        return -control if is_harmonic else -ufl.div(ufl.grad(state(x))) - control

    return Problem(
        domain,
        Observations(points, targets),
        source=source,
        boundary=[Dirichlet("all", state)],
        bounds=bounds,
        exact=ExactSolution(state, adjoint),
    )


def _waves(x: Expr) -> Expr:
    return ufl.sin(2 * math.pi * x[0]) * ufl.cos(2 * math.pi * x[1]) * x[0] ** 3


def _bubble(x: Expr) -> Expr:
    return math.prod(x[axis] * (1 - x[axis]) for axis in range(len(x)))


def _saddle(x: Expr) -> Expr:
    return 2.75 - 2 * x[0] - 2 * x[1] + 4 * x[0] * x[1]


def _corner(x: Expr) -> Expr:
    # Measured from the domain's axis of symmetry, the angle's branch cut lies in the missing quadrant.
    angle = 3 * math.pi / 4 + ufl.atan2(-x[0] - x[1], x[1] - x[0])
    return (x[0] ** 2 + x[1] ** 2) ** (1 / 3) * ufl.sin(2 * angle / 3)
