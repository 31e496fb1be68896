"""The equation, as a list of terms."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...mesh.domain import Domain
from ...units.system import UnitSystem
from ..fields import Field, RegionalField, regional_pieces
from ..statement import Statement
from ..tensors import component_count
from .cold_start import choose_typical_state
from .conditions import ON_SIDES, PlacedContact, Side, placed_sides
from .convection import Convection
from .linearization import Entry, Role
from .regions import CAPACITY, Conduction, Reaction, Source, Storage
from .sides import Emission, FixedValue, Resistance
from .term import DataTerm, Datum, Limit, SideTerm, Stated, Term

IN_REGIONS: tuple[type[Term], ...] = (Conduction, Reaction, Convection, Source)
EQUATION_DATA = {datum.name: datum for kind in IN_REGIONS for datum in kind.data}


class Terms:
    """`axis` holds the tags of a body of revolution that need no condition. With a `shift`, heat is stored."""

    def __init__(
        self,
        problem: Statement,
        domain: Domain,
        units: UnitSystem,
        axis: Sequence[int] = (),
        contacts: Sequence[PlacedContact] = (),
        shift: float | None = None,
    ) -> None:
        self.in_regions = [
            kind([_stated(datum, problem, domain, units) for datum in kind.data], domain.dimension)
            for kind in IN_REGIONS
            if getattr(problem, kind.data[0].name) is not None or kind.is_the_papers
        ]
        self.storage: Term | None = None
        if shift:
            everywhere: Stated = [(domain.regions.all_tags, (Field("time.step", shift, domain.dimension),))]
            self.storage = Storage([_stated(CAPACITY, problem, domain, units), everywhere], domain.dimension)
            self.in_regions.append(self.storage)
        self.sides, self.contacts = placed_sides(problem.boundary, domain, units, axis), contacts
        """In the user's order."""
        self.on_sides: list[Term] = [
            _of_sides(kind, own, domain, units)
            for kind in ON_SIDES
            if (own := [side for side in self.sides if side.kind is kind])
        ]
        self.at_contacts = _of_sides(Resistance, [each.side for each in contacts], domain, units) if contacts else None
        self.radiation = next((term for term in self.on_sides if isinstance(term, Emission)), None)
        self.fixed_values = [(side.tags, side.fields[0]) for side in self.sides if side.kind is FixedValue]
        self.fixed_tags = [tag for tags, _ in self.fixed_values for tag in tags]
        self.inner_tags = [tag for tag in self.fixed_tags if tag < 0]
        """Those of the fixed sides that lie inside the domain."""
        self.insulated_tags = tuple(sorted(set(domain.boundary.all_tags).difference(*(s.tags for s in self.sides))))
        self.limits = [*self._limits_in_regions(domain.dimension)]
        for side in (*self.sides, *(each.side for each in contacts)):
            self.limits += side.kind.limits(side.tags, side.fields, domain.dimension, units)
        self.is_linear = all(term.is_linear for term in self)
        fields = [field for term in self for _, own in term.patches for field in own]
        self.typical_state = choose_typical_state(self.sides, self.limits, fields, domain, units)
        """Where Newton's method starts from cold, and where data is read that needs to be known only roughly."""

    def __iter__(self) -> Iterator[Term]:
        """Those that forms hold."""
        return iter((*self.in_regions, *self.on_sides))

    @cached_property
    def data_terms(self) -> list[DataTerm]:
        return [each for term in (*self, self.at_contacts) if term for each in term.data_terms()]

    @cached_property
    def is_symmetric(self) -> bool:
        return all(term.has_symmetric_tangent for term in self)

    @property
    def fit_the_paper(self) -> bool:
        return all(term.fits_the_paper for term in self) and not (self.inner_tags or self.contacts)

    @property
    def may_run_away(self) -> bool:
        """Whether a higher state can bring in more heat, beyond what radiation's law allows."""
        in_regions = any(term.makes_heat and not term.is_linear for term in self.in_regions)
        return in_regions or any(field.holds_state for side in self.sides for field in side.fields)

    def scalar(self, kind: type[Term]) -> RegionalField:
        """The first datum of a term that every problem has."""
        return next(term.scalars[0] for term in self if isinstance(term, kind))

    def has(self, *roles: Role) -> bool:
        """Any of these, in the regions. A load that depends on the state absorbs."""
        found = ((term, each.role) for term in self.in_regions for each in term.integrands)
        return any(
            role in roles or (role == "load" and not term.is_linear and "absorption" in roles) for term, role in found
        )

    def formulas(self, *roles: Role) -> list[tuple[tuple[int, ...], Field]]:
        """The fields in the regions that enter coefficients of these roles, each with its tags."""
        chosen = (each for each in self.data_terms if each.role in roles and not each.on_sides)
        return list(dict.fromkeys((each.tags, field) for each in chosen for field in each.factors))

    def coefficients(
        self, role: Role, points: np.ndarray, regions: np.ndarray, states: np.ndarray | None = None
    ) -> dict[Entry, np.ndarray]:
        """Of all terms together, at points that are indexed by cell first. An entry that is missing is 0."""
        sums: dict[Entry, np.ndarray] = defaultdict(lambda: np.zeros(points.shape[:-1]))
        for term in self.in_regions:
            for each in (each for each in term.integrands if each.role == role):
                factors = (term.scalars[k](points, regions, states) for k in each.factors)
                for entry, values in each(points, *factors).items():
                    sums[entry] += values
        return sums

    def conductivity(self, points: np.ndarray, regions: np.ndarray, along: np.ndarray | None = None) -> np.ndarray:
        """Along these unit vectors, or along the axis that conducts best."""
        found = self.coefficients("diffusion", points, regions)
        if along is None:
            return np.max(list(found.values()), axis=0)
        return np.sum([values * along[..., a - 1] * along[..., b - 1] for (a, b), values in found.items()], axis=0)

    @property
    def is_anisotropic(self) -> bool:
        return any(len(term.scalars) > 1 for term in self if isinstance(term, Conduction))

    def anisotropy(self, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """The conductivity in its best direction, over that in its worst."""
        found, axes = self.coefficients("diffusion", points, regions), range(1, points.shape[-1] + 1)
        values = np.linalg.eigvalsh(
            np.moveaxis(np.array([[found[a, b] for b in axes] for a in axes]), (0, 1), (-2, -1))
        )
        return values[..., -1] / values[..., 0]

    def absorption(self, points: np.ndarray, regions: np.ndarray, with_storage: bool = True) -> np.ndarray:
        terms = [term for term in self.in_regions if with_storage or term is not self.storage]
        return np.sum([term.grip(points, regions, self.typical_state) for term in terms], axis=0)

    def drift(self, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """The vector b of b·∇y, along a last index."""
        found = self.coefficients("drift", points, regions)
        return np.stack([found[0, axis + 1] for axis in range(points.shape[-1])], axis=-1)

    def _limits_in_regions(self, dimension: int) -> Iterator[Limit]:
        """Those that the checks of each component leave open."""
        for datum, pieces in (each for term in self.in_regions for each in term.stated.items()):
            for tags, own in pieces:
                is_full = datum.may_be_tensor and len(own) == component_count(dimension)
                yield from (
                    Limit(each.key, tags, False, (each,), datum.sign) for each in own[:dimension] if each.holds_state
                )
                yield from [Limit(own[0].key.rpartition(",")[0], tags, False, own, datum.sign)] * is_full


def _stated(datum: Datum, problem: Statement, domain: Domain, units: UnitSystem) -> Stated:
    pieces = regional_pieces(f"equation.{datum.name}", getattr(problem, datum.name), domain.regions)
    return [(tags, datum.fields(key, data, domain, units)) for tags, key, data in pieces]


def _of_sides(kind: type[SideTerm], sides: Sequence[Side], domain: Domain, units: UnitSystem) -> Term:
    taken = [(side.tags, kind.taken(side.fields, domain.dimension, units)) for side in sides]
    return kind([[(tags, (fields[k],)) for tags, fields in taken] for k in range(len(kind.data))], domain.dimension)
