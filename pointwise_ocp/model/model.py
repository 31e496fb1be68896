"""A problem with its names resolved and its data ready to evaluate."""

import copy
import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..mesh.domain import Domain
from ..mesh.retagging import with_axis
from ..mesh.surface_points import onto_the_body, with_points_held
from ..units.dimensions import POWER, STATE, VOLUME
from ..units.system import UnitSystem
from .control_choice import control_dimensions, control_space, control_tags, regularization
from .control_kinds import CONTROL_KINDS, ControlKind
from .fields import Field, Piece, RegionalData, RegionalField, regional_pieces
from .formula import constant
from .lengths import are_metric, domain_in_units, thickness_of, units_of_points, warn_of_unlike_lengths, whole_turn
from .observations import Observations, merge_repeats
from .placement import place_actuators, place_targets
from .readings import Readings
from .statement import Statement
from .targets import Target
from .terms import Terms
from .terms.conditions import placed_contacts
from .time.timeline import Timeline
from .time.transient import Transient, require_steady


class Model:
    """What the solvers read."""

    def __init__(self, problem: Statement) -> None:
        self.units = units = UnitSystem(problem.units)
        units.warn_of_doubts()
        domain = domain_in_units(_as_domain(problem.mesh), units)
        self.comm, self.dimension = domain.comm, domain.dimension
        self.observations = _checked_observations(problem.observations, self.dimension).in_units(units)
        turn = whole_turn(problem, domain)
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

        self.control_space = control_space(problem, self.observations, self.targets)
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
        self.held_points = self.exact_points
        """The same, moved where straight cells would cut them off."""
        if len(self.exact_points):
            self.domain, self.held_points = with_points_held(domain, self.exact_points, self.terms.fixed_tags)
        stated_units = units_of_points(problem.observations, problem.actuators)
        if not units:
            warn_of_unlike_lengths(domain, stated_units)
        if len(self.held_points):
            is_rounded = bool(units) and not are_metric(stated_units, units)
            self.held_points = onto_the_body(self.domain, self.held_points, is_rounded)
        self.sites = Readings.of(replace(sensors, points=self.held_points[: len(sensors)]), self.targets, self.budget)
        self.time = Transient.of(problem, self, timeline) if timeline else None
        if not timeline:
            require_steady(self)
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
        has_its_terms = self.terms.fit_the_paper and not (self.has_poles or self.depth)
        return self.control.follows_adjoint and len(self.sites) == len(self.sites.points) and has_its_terms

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
