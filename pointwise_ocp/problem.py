"""What is to be solved, with no mesh level in it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from .checks import one_of, positive
from .errors import InputError
from .fields import Data, Field, RegionalData, RegionalField
from .mesh.domain import Domain
from .mesh.surface_points import with_points_held
from .mesh.tags import Part
from .observations import Observations, Sites, merge_repeats
from .settings import CONTROL_SPACES
from .validation import check_model

Where = Part | Sequence[Part]


@dataclass(frozen=True)
class Dirichlet:
    """y = value."""

    on: Where
    value: Data = 0.0


@dataclass(frozen=True)
class Neumann:
    """The flux that enters: κ ∂y/∂ν = flux."""

    on: Where
    flux: Data = 0.0


@dataclass(frozen=True)
class Robin:
    """κ ∂y/∂ν = coefficient · (ambient − y)."""

    on: Where
    coefficient: Data
    ambient: Data = 0.0


Condition = Dirichlet | Neumann | Robin


@dataclass(frozen=True)
class ExactSolution:
    """A known optimum, against which errors are measured. The control is Π(−adjoint/λ).

    The discrete adjoint takes this adjoint's values on the Dirichlet sides.
    """

    state: Data
    adjoint: Data


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ½ Σ w (y(z) − target)² + λ/2 ‖u‖² subject to −div(κ∇y) + σy = f + u and the bounds.

    `mesh` is a Firedrake mesh, a Netgen mesh or a `Domain`. Everything is checked on construction.
    """

    mesh: Any
    observations: Observations
    _: KW_ONLY
    source: RegionalData = 0.0
    diffusion: RegionalData = 1.0
    reaction: RegionalData = 0.0
    boundary: Sequence[Condition] = ()
    regularization: float = 1.0
    bounds: tuple[Data | None, Data | None] = (None, None)
    control_region: Where = "all"
    control_space: str = "constant"
    exact: ExactSolution | None = None
    model: "Model" = field(init=False, repr=False)

    def __post_init__(self) -> None:
        vars(self)["model"] = Model(self)


@dataclass(frozen=True)
class Side:
    """A boundary condition on its tags. The data is the value, the flux or the ambient state."""

    tags: tuple[int, ...]
    data: Field
    is_dirichlet: bool = False
    coefficient: Field | None = None


class Model:
    """A problem with its names resolved and its data ready to evaluate: what the solvers read."""

    def __init__(self, problem: Problem) -> None:
        self.regularization = positive("control.regularization", problem.regularization)
        self.is_variational = one_of("control.space", problem.control_space, CONTROL_SPACES) == "variational"
        self.domain = domain = _as_domain(problem.mesh)
        self.comm, self.dimension = domain.comm, domain.dimension
        self.observations = problem.observations
        if not isinstance(self.observations, Observations):
            raise InputError("observations must be given as Observations(points, targets).")
        if (axes := self.observations.points.shape[1]) != self.dimension:
            raise InputError(
                f"{self.observations.describe(0)} has {axes} coordinates, but the mesh is {self.dimension}D. "
                f"Give {self.dimension} for each point."
            )
        self.source, self.diffusion, self.reaction = (
            RegionalField(f"equation.{name}", getattr(problem, name), self.dimension, domain.regions)
            for name in ("source", "diffusion", "reaction")
        )
        self.sides = self._sides(problem.boundary)
        self.dirichlet_tags = [tag for side in self.sides if side.is_dirichlet for tag in side.tags]
        self.insulated_tags = tuple(sorted(set(domain.boundary.all_tags).difference(*(s.tags for s in self.sides))))
        self.control_tags = domain.regions.resolve(problem.control_region, "control.region")
        if not isinstance(problem.bounds, Sequence | np.ndarray) or len(problem.bounds) != 2:
            raise InputError("bounds must be a pair (lower, upper); use None for no bound.")
        self.lower = self._bound("control.lower", problem.bounds[0], -math.inf)
        self.upper = self._bound("control.upper", problem.bounds[1], math.inf)
        self.exact_state = self.exact_adjoint = None
        if problem.exact:
            self.exact_state = Field("exact.state", problem.exact.state, self.dimension)
            self.exact_adjoint = Field("exact.adjoint", problem.exact.adjoint, self.dimension)
        sites = merge_repeats(self.observations, domain.extent)
        self.domain, points = with_points_held(domain, sites.points, self.dirichlet_tags)
        self.sites: Sites = replace(sites, points=points)
        check_model(self)

    def _bound(self, key: str, data: Data | None, absent: float) -> Field | None:
        return (
            None if data is None or (isinstance(data, float) and data == absent) else Field(key, data, self.dimension)
        )

    def _sides(self, conditions: Sequence[Condition]) -> list[Side]:
        listed = [conditions] if isinstance(conditions, Condition) else list(conditions)
        sides = list(self._resolve(listed or [Dirichlet("all")]))
        taken: dict[int, int] = {}
        for number, side in enumerate(sides, 1):
            for tag in side.tags:
                if taken.setdefault(tag, number) != number:
                    raise InputError(
                        f"boundary[{taken[tag]}] and boundary[{number}] both cover "
                        f"{self.domain.boundary.describe([tag])!r}. Give each part one condition."
                    )
        return sides

    def _resolve(self, conditions: Sequence[Condition]) -> Iterator[Side]:
        for number, condition in enumerate(conditions, 1):
            key = f"boundary[{number}]"
            if not isinstance(condition, Condition):
                raise InputError(f"{key} must be a Dirichlet, Neumann or Robin condition.")
            tags = self.domain.boundary.resolve(condition.on, f"{key}.on")
            if isinstance(condition, Dirichlet):
                yield Side(tags, Field(f"{key}.dirichlet", condition.value, self.dimension), is_dirichlet=True)
            elif isinstance(condition, Neumann):
                yield Side(tags, Field(f"{key}.neumann", condition.flux, self.dimension))
            else:
                coefficient = Field(f"{key}.robin.coefficient", condition.coefficient, self.dimension)
                yield Side(tags, Field(f"{key}.robin.ambient", condition.ambient, self.dimension), False, coefficient)


def _as_domain(mesh: Any) -> Domain:
    if isinstance(mesh, Domain):
        return mesh
    if hasattr(mesh, "Elements2D"):
        from .mesh.curved import from_netgen

        return from_netgen(mesh)
    if hasattr(mesh, "topology_dm"):
        from .mesh.firedrake_bridge import from_firedrake

        domain = from_firedrake(mesh)
        if hasattr(mesh, "netgen_mesh"):
            from .mesh.curved import with_netgen_geometry

            return with_netgen_geometry(domain, mesh.netgen_mesh)
        return domain
    raise InputError(f"mesh must be a Firedrake or Netgen mesh, not a {type(mesh).__name__}. Use read_mesh for a file.")
