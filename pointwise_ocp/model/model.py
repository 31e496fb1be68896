"""A problem with its names resolved and its data ready to evaluate."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh.domain import Domain
from ..mesh.surface_points import with_points_held
from ..value_checks import one_of, positive
from .fields import Data, Field, RegionalField
from .observations import Observations, Sites, merge_repeats
from .settings import CONTROL_SPACES
from .statement import Condition, Dirichlet, Neumann, Statement


@dataclass(frozen=True)
class Side:
    """A boundary condition on its tags. The data is the value, the flux or the ambient state."""

    tags: tuple[int, ...]
    data: Field
    is_dirichlet: bool = False
    coefficient: Field | None = None


class Model:
    """What the solvers read."""

    def __init__(self, problem: Statement) -> None:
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
        from ..mesh.curved import from_netgen

        return from_netgen(mesh)
    if hasattr(mesh, "topology_dm"):
        from ..mesh.firedrake_bridge import from_firedrake

        domain = from_firedrake(mesh)
        if hasattr(mesh, "netgen_mesh"):
            from ..mesh.curved import with_netgen_geometry

            return with_netgen_geometry(domain, mesh.netgen_mesh)
        return domain
    raise InputError(f"mesh must be a Firedrake or Netgen mesh, not a {type(mesh).__name__}. Use read_mesh for a file.")
