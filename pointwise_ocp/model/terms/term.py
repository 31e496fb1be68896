"""What a term of the equation is. The weak form is the sum over the terms of

    ∫ flux · ∇v − gain · v = 0,

in the regions or on the sides. All else that the package needs of a term is derived from these two. They are linear
in y: what is not lies in the data, which may depend on the state.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import ufl

from ...mesh.domain import Domain
from ...units.dimensions import Dimension
from ...units.system import UnitSystem
from ..fields import Field, RegionalField, Sign, vector_fields
from ..numpy_ufl import Expr
from ..tensors import as_rows, component_count, in_full, tensor_fields
from .linearization import Integrand, Role, integrands_of


class Datum(NamedTuple):
    """Something that the user gives a term."""

    name: str
    """The argument of `Problem`, or of a boundary condition."""
    symbol: str
    measures: Dimension
    sign: Sign | None = None
    is_vector: bool = False
    key: str = ""
    """In a [[boundary]] table."""
    may_be_tensor: bool = False
    may_hold_state: bool = True
    may_hold_time: bool = False
    """Only in a load that is the product of its data, or in a fixed value."""

    def fields(self, key: str, data: Any, domain: Domain, units: UnitSystem) -> tuple[Field, ...]:
        unit, dimension, vertices = units[self.measures], domain.dimension, domain.mesh.vertices
        if self.may_be_tensor:
            return tensor_fields(key, data, unit, vertices[:: len(vertices) // 1000 + 1])
        if self.is_vector:
            return vector_fields(key, data, dimension, unit)
        return (Field(key, data, dimension, unit, self.may_hold_state, self.may_hold_time),)

    def components(self, pieces: "Stated", dimension: int) -> list[RegionalField]:
        if self.may_be_tensor and any(len(own) > 1 for _, own in pieces):
            pieces = [(tags, in_full(own, dimension)) for tags, own in pieces]
        return [
            RegionalField(
                f"equation.{self.name}", [(tags, own[k]) for tags, own in pieces], self.sign if k < dimension else None
            )
            for k in range(len(pieces[0][1]))
        ]


Stated = list[tuple[tuple[int, ...], tuple[Field, ...]]]
"""Sets of tags, each with scalar fields."""


class DataTerm(NamedTuple):
    """Some data of the equation, in regions or on sides. It is as rough as the product of the factors."""

    tags: tuple[int, ...]
    on_sides: bool
    factors: tuple[Field, ...]
    role: Role | Literal["fixed"]
    integrand: Integrand | None = None


class Limit(NamedTuple):
    """What a formula in the state must keep to, wherever the state goes. Several fields are a tensor's."""

    key: str
    tags: tuple[int, ...]
    on_sides: bool
    fields: tuple[Field, ...]
    sign: Sign | None


class Term:
    name: ClassVar[str]
    """In the heat balance."""
    text: ClassVar[str]
    """As it stands in the equation, with the sign before it. On sides, a condition with a {} for each datum."""
    data: ClassVar[tuple[Datum, ...]]
    """A term is part of a problem that gives the first of these, and vanishes where that is 0."""
    on_sides: ClassVar[bool] = False
    is_the_papers: ClassVar[bool] = False
    """Whether the paper's estimator knows it. With any other, a run has error bars."""

    @staticmethod
    def flux(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        """Against the way that the heat flows, like κ∇y."""
        return ufl.zero(len(slope))

    @staticmethod
    def gain(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        """The heat that enters, per volume or per area."""
        return ufl.zero()

    def warn_of_doubts(self, domain: Domain, grips: np.ndarray, depth: RegionalField | None) -> None:
        """Of data that can be solved with, but is likely a slip.

        `grips` is how firmly each facet of each cell holds the state: a coefficient of exchange, or infinity.
        """

    def require_along(self, key: str, tags: Sequence[int], domain: Domain) -> None:
        """Refuse to carry anything across the contact with these tags."""

    def __init__(self, stated: Sequence[Stated], dimension: int) -> None:
        """From the pieces of each datum."""
        self.dimension, self.stated = dimension, dict(zip(self.data, stated, strict=True))
        self.components = {datum: datum.components(pieces, dimension) for datum, pieces in self.stated.items()}
        self.scalars = [each for components in self.components.values() for each in components]
        """The components of all its data, in one list."""
        self.tags = tuple(tag for tags, _ in stated[0] for tag in tags)

    @classmethod
    def shaped(cls, scalars: Sequence[Expr], dimension: int) -> list[Expr]:
        """The data as `flux` and `gain` take it."""
        left, is_tensor = iter(scalars), len(scalars) > sum(dimension if each.is_vector else 1 for each in cls.data)

        def taken(datum: Datum) -> Expr:
            if datum.may_be_tensor and is_tensor:
                return ufl.as_matrix(as_rows([next(left) for _ in range(component_count(dimension))], dimension))
            return ufl.as_vector([next(left) for _ in range(dimension)]) if datum.is_vector else next(left)

        return [taken(datum) for datum in cls.data]

    @cached_property
    def integrands(self) -> tuple[Integrand, ...]:
        """Those that are not 0 throughout."""
        kind: Any = type(self)
        return integrands_of(kind, self.dimension, tuple(each.is_zero for each in self.scalars))

    @cached_property
    def is_linear(self) -> bool:
        return not any(self.scalars[k].holds_state for each in self.integrands for k in each.factors)

    @property
    def is_symmetric(self) -> bool:
        """With its data held at one state."""
        return all(each.is_symmetric for each in self.integrands)

    @property
    def has_symmetric_tangent(self) -> bool:
        has_slopes = any(any(entry) for each in self.integrands for entry in each.entries)
        return self.is_symmetric and (self.is_linear or not has_slopes)

    @property
    def fits_the_paper(self) -> bool:
        return self.is_the_papers and self.is_linear and len(self.scalars) == len(self.data)

    @property
    def makes_heat(self) -> bool:
        """With some data, if not with this."""
        return type(self).gain is not Term.gain

    @property
    def polynomial_degree(self) -> int | None:
        """Of its integrands with linear elements. None unless its data is a number in each region.

        A smooth law in the state varies little over a cell, and counts as quadratic.
        """
        if self.on_sides or not all(field.is_smooth_in_state_alone for _, own in self.patches for field in own):
            return None
        degree = max((entry.count(0) for each in self.integrands for entry in each.entries), default=0)
        return degree + 2 * (not self.is_linear)

    @cached_property
    def patches(self) -> Stated:
        """The sets of tags in which each of `scalars` is one field."""
        of_tags = [{tag: field for tags, field in each.pieces for tag in tags} for each in self.scalars]
        tags_of: dict[tuple[Field, ...], list[int]] = defaultdict(list)
        for tag in self.tags:
            tags_of[tuple(fields[tag] for fields in of_tags)].append(tag)
        return [(tuple(tags), fields) for fields, tags in tags_of.items()]

    def grip(self, points: np.ndarray, tags: np.ndarray, state: float) -> np.ndarray:
        """By how much its gain falls as a uniform state rises from the typical one, or 0 if it does not."""
        grip = np.zeros(points.shape[:-1])
        for each in self.integrands:
            data = [self.scalars[k] for k in each.factors]
            is_varying = any(own.holds_state for own in data)
            if each.role == "absorption" or (each.role == "load" and is_varying):
                values = [own(points, tags) for own in data]
                rates = each.rates(
                    points, values, [own.rates(points, tags) if own.holds_state else None for own in data]
                )
                grip += each(points, *values).get((0, 0), 0) + rates.get((0, 0), 0) * state - rates.get((0,), 0)
        return grip.clip(min=0)

    def data_terms(self) -> Iterator[DataTerm]:
        for tags, fields in self.patches:
            for each in self.integrands:
                yield DataTerm(tags, self.on_sides, tuple(fields[k] for k in each.factors), each.role, each)


class SideTerm(Term):
    """All conditions of one kind, so that their number adds no kernels."""

    on_sides = True
    condition: ClassVar[type]
    joins: ClassVar[tuple[type[Term], ...]] = ()
    """The kinds beside which it may stand on one side."""

    @staticmethod
    def taken(fields: tuple[Field, ...], dimension: int, units: UnitSystem) -> tuple[Field, ...]:
        """The data of `gain`, from that of one condition."""
        return fields

    @classmethod
    def limits(cls, tags: tuple[int, ...], fields: tuple[Field, ...], dimension: int, units: UnitSystem) -> list[Limit]:
        """Of one condition."""
        return [Limit(each.key, tags, True, (each,), datum.sign) for datum, each in zip(cls.data, fields, strict=True)]

    @staticmethod
    def coldest_start(units: UnitSystem) -> float:
        """Below this state it hardly grips, so Newton's method does not begin there."""
        return -math.inf
