"""A problem with its names resolved and its data ready to evaluate."""

import copy
import math
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, InputWarning
from ..mesh.domain import Domain
from ..mesh.retagging import with_axis
from ..mesh.surface_points import onto_the_body, with_points_held
from ..units.dimensions import POWER, STATE, VOLUME
from ..units.system import UnitSystem
from .binding import bound_observations, bound_problem, parameters_of
from .control_choice import (
    control_dimensions,
    control_space,
    control_tags,
    misfit_of_noise,
    regularization,
    wants_noise,
)
from .control_kinds import CONTROL_KINDS, ControlKind
from .fields import Field, Piece, RegionalData, RegionalField, regional_pieces
from .formula import constant
from .lengths import are_metric, domain_in_units, thickness_of, units_of_points, warn_of_unlike_lengths, whole_turn
from .observations import Observations, merge_repeats
from .parameters import Parameters
from .placement import place_actuators, place_targets
from .readings import Readings
from .statement import Statement
from .targets import Target
from .terms import Terms
from .terms.conditions import contacts_like, placed_contacts
from .time.timeline import Timeline
from .time.transient import Transient, require_steady

# What the checks or a run have settled, and no parameter changes.
_SETTLED = (
    *("control_space", "regularization", "wanted_misfit"),
    *("has_poles", "follows_rough_data", "iterates_to_rounding"),
)


class Model:
    """What the solvers read. `like` is one of the same problem, whose domain and points it shares."""

    domain: Domain
    terms: Terms

    def __init__(self, problem: Statement, parameters: Parameters | None = None, like: "Model | None" = None) -> None:
        self.units = units = UnitSystem(problem.units)
        units.warn_of_doubts()
        self.parameters = parameters or parameters_of(problem, units)
        self._statement: Statement = like._statement if like else copy.copy(problem)
        problem = bound_problem(problem, self.parameters)
        domain: Domain = like.domain if like else domain_in_units(_as_domain(problem.mesh), units)
        self.comm, self.dimension = domain.comm, domain.dimension
        self.stated_observations: Observations = (
            like.stated_observations
            if like
            else _checked_observations(problem.observations, self.dimension).in_units(units)
        )
        """In its units, and with their parameters still named."""
        self.observations = bound_observations(self.stated_observations, self.parameters, units)
        turn = whole_turn(problem, domain)
        self.axis_tags: tuple[int, ...] = like.axis_tags if like else ()
        if like:
            contacts = contacts_like(like.terms.contacts, problem.contacts, domain, units)
        else:
            domain, self.axis_tags = with_axis(domain) if turn else (domain, ())
            domain, contacts = placed_contacts(problem.contacts, domain, units)
        self.domain, self.is_axisymmetric = domain, bool(turn)
        timeline = None if problem.time is None else Timeline(problem.time, units)
        self.terms = Terms(problem, domain, units, self.axis_tags, contacts, timeline.shift if timeline else None)
        self.depth = turn or thickness_of(problem.thickness, domain, units)
        """The factor on every integral: how far a plane body reaches out of its plane. None stands for 1."""
        self.exact_state = self.exact_adjoint = None
        if problem.exact:
            self.exact_state = Field("exact.state", problem.exact.state, self.dimension, units[STATE])
            self.exact_adjoint = Field("exact.adjoint", problem.exact.adjoint, self.dimension)

        self.actuators = place_actuators(problem.actuators, domain, self.terms.fixed_tags, units, bool(timeline))
        self.targets = place_targets(problem.targets, domain, units, self.terms.inner_tags)
        if not len(self.observations) and not self.targets and (timeline or not self.actuators):
            self.targets = place_targets([Target("mean", name="mean", region="all")], domain, units)
        self.control_dimensions = control_dimensions(self.actuators)
        self.budget: float | None = None
        if problem.budget is not None:
            key = "control.budget" + ", the sum of the amplitudes" * (self.control_dimensions.total != POWER)
            self.budget = units[self.control_dimensions.total].converted(key, constant(key, problem.budget))

        self.control_space = control_space(problem, self.observations, self.targets, bool(self.parameters.fitted))
        """The name of its `control`."""
        self.regularization, self.wanted_misfit = regularization(
            problem, self.control_space, units, self.control_dimensions.regularization
        )
        self.control_tags = control_tags(problem, self.control_space, self.actuators, domain)
        self.lower = self._bound("control.lower", problem.bounds[0], -math.inf)
        self.upper = self._bound("control.upper", problem.bounds[1], math.inf)

        sensors = merge_repeats(self.observations, domain.extent)
        sources = [actuator.point for actuator in self.actuators if actuator.kind == "point"]
        self.exact_points = np.concatenate([sensors.points, np.reshape(sources, (-1, self.dimension))])
        """The sensors' distinct points, then the point sources."""
        self.held_points: np.ndarray = self.exact_points
        """The same, moved where straight cells would cut them off."""
        if like:
            self.held_points = like.held_points + (self.exact_points - like.exact_points)
        else:
            self._hold_points(problem)
        self.sites = Readings.of(replace(sensors, points=self.held_points[: len(sensors)]), self.targets, self.budget)
        self.time = Transient.of(problem, self, timeline) if timeline else None
        if not timeline:
            require_steady(self)
        self.wants_noise = wants_noise(problem)
        """Whether the wanted misfit is that of the readings' uncertainty."""
        if self.wants_noise:
            self.wanted_misfit = self._misfit_of_noise()
        self.has_poles = False
        """Whether data is infinite somewhere, which the checks find out."""
        self.follows_rough_data = True
        """Whether a run with error bars integrates it piece by piece."""
        self.iterates_to_rounding = False
        """Whether Newton's method goes on beyond what the accuracy needs."""

    @property
    def bound_pieces(self) -> list[Piece]:
        """The formulas of the distributed control's bounds, each with its regions."""
        return [piece for bound in (self.lower, self.upper) if bound for piece in bound.pieces]

    @property
    def control(self) -> type[ControlKind]:
        return CONTROL_KINDS[self.control_space]

    @property
    def fits_the_paper(self) -> bool:
        """Whether the paper's estimator can steer its meshes."""
        has_its_terms = self.terms.fit_the_paper and not (self.has_poles or self.depth or self.is_uncertain)
        return self.control.follows_adjoint and len(self.sites) == len(self.sites.points) and has_its_terms

    @property
    def is_uncertain(self) -> bool:
        """Whether its answers have an uncertainty beside their bars."""
        return bool(self.parameters.varied or len(self.observations.noises))

    @property
    def is_quadratic(self) -> bool:
        """Whether a level is one quadratic program, with an equation and sites that are known beforehand.

        In time, the program seeks its extremes itself.
        """
        return self.terms.is_linear and (bool(self.time) or not self.sites.extremes)

    @cached_property
    def control_names(self) -> list[str]:
        return self.domain.regions.labels(self.control_tags)

    @cached_property
    def actuator_names(self) -> list[str]:
        """Distinct, also where the user's are missing or repeated."""
        uses = Counter(actuator.name for actuator in self.actuators)
        return [
            each.name if each.name and uses[each.name] == 1 else f"{each.name or 'actuator'} {count}"
            for count, each in enumerate(self.actuators, 1)
        ]

    def but(self, **changes: Any) -> "Model":
        """With other values of what no check depends on."""
        variant = copy.copy(self)
        vars(variant).update(changes)
        return variant

    def at(self, values: Mapping[str, float]) -> "Model":
        """With other values of some parameters. It is not checked."""
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            variant = Model(self._statement, self.parameters.at(values), self)
        vars(variant).update({name: getattr(self, name) for name in _SETTLED})
        return variant

    def _hold_points(self, problem: Statement) -> None:
        stated_units = units_of_points(problem.observations, problem.actuators)
        if not self.units:
            warn_of_unlike_lengths(self.domain, stated_units)
        if len(self.exact_points):
            self.domain, held = with_points_held(self.domain, self.exact_points, self.terms.fixed_tags)
            is_rounded = bool(self.units) and not are_metric(stated_units, self.units)
            self.held_points = onto_the_body(self.domain, held, is_rounded)

    def _misfit_of_noise(self) -> float:
        rows = self.observations
        weights = [*rows.weights, *(each.weight for each in self.targets)]
        if self.time:
            weights = [aim.weight * len(aim.times) for aim in self.time.aims.all]
        described = [*map(rows.describe, range(len(rows))), *(each.described for each in self.targets)]
        return misfit_of_noise(np.array(weights), np.r_[rows.uncertainty, [np.nan] * len(self.targets)], described)

    def _bound(self, key: str, data: RegionalData | None, absent: float) -> RegionalField | None:
        if data is None or (isinstance(data, float) and data == absent):
            return None
        pieces = regional_pieces(key, data, self.domain.regions, self.control_tags)
        unit = self.units[POWER / VOLUME]
        return RegionalField(key, [(tags, Field(own, piece, self.dimension, unit)) for tags, own, piece in pieces])


def _checked_observations(observations: Observations | None, dimension: int) -> Observations:
    if observations is None:
        return Observations(np.empty((0, dimension)))
    if not isinstance(observations, Observations):
        raise InputError("observations must be given as Observations(points, targets).")
    if (axes := observations.points.shape[1]) != dimension:
        raise InputError(
            f"{observations.describe(0)} has {axes} coordinates, but the mesh is {dimension}D. "
            f"Give {dimension} for each point."
        )
    return observations


def _as_domain(mesh: Any) -> Domain:
    if isinstance(mesh, Domain):
        return mesh
    if hasattr(mesh, "Elements2D"):
        from ..mesh.curved import from_netgen

        return from_netgen(mesh)
    if hasattr(mesh, "topology_dm"):
        from ..mesh.firedrake_import import from_firedrake

        domain = from_firedrake(mesh)
        if hasattr(mesh, "netgen_mesh"):
            from ..mesh.curved import with_netgen_geometry

            return with_netgen_geometry(domain, mesh.netgen_mesh)
        return domain
    raise InputError(f"mesh must be a Firedrake or Netgen mesh, not a {type(mesh).__name__}. Use read_mesh for a file.")
