"""The boundary conditions and the contacts, with their names resolved on a domain."""

from collections.abc import Sequence
from typing import NamedTuple

from ...errors import InputError, warn
from ...mesh.domain import Domain
from ...mesh.retagging import tagged_between, with_contacts_openable
from ...units.system import UnitSystem
from ..fields import Field
from ..items import listed, parts
from ..statement import Condition, Contact, Dirichlet
from .sides import Emission, Exchange, FixedValue, Inflow, Resistance
from .term import SideTerm

ON_SIDES: tuple[type[SideTerm], ...] = (FixedValue, Inflow, Exchange, Emission)


class Side(NamedTuple):
    """One boundary condition, with a field for each datum of its kind."""

    tags: tuple[int, ...]
    kind: type[SideTerm]
    fields: tuple[Field, ...]


class PlacedContact(NamedTuple):
    key: str
    name: str
    side: Side
    first: tuple[int, ...]
    """The regions from which the heat that crosses is counted."""


def placed_sides(conditions: Sequence[Condition], domain: Domain, units: UnitSystem, axis: Sequence[int]) -> list[Side]:
    given = ([conditions] if isinstance(conditions, Condition) else list(conditions)) or [Dirichlet("all")]
    for count, condition in enumerate(given, 1):
        if not isinstance(condition, Condition):
            raise InputError(f"boundary[{count}] must be a Dirichlet, Neumann, Robin or Radiation condition.")
    inner, keys = (
        set(domain.boundary.inner_tags),
        [getattr(c, "origin", "") or f"boundary[{k}]" for k, c in enumerate(given, 1)],
    )
    places = [
        (f"{key}.on", c.on, inner if isinstance(c, Dirichlet) else ()) for key, c in zip(keys, given, strict=True)
    ]
    shares = domain.boundary.share_out(places, domain.boundary.all_tags)
    sides, taken = [], dict[int, list[tuple[str, type[SideTerm]]]]()
    for key, condition, named in zip(keys, given, shares, strict=True):
        kind = next(kind for kind in ON_SIDES if isinstance(condition, kind.condition))
        fields = _fields(key, kind, condition, domain, units)
        if not (tags := tuple(tag for tag in named if tag not in axis)):
            if named and kind is FixedValue:
                raise InputError(f"{key} is on the axis, which is a line and can hold no value. It needs no condition.")
            cause = "the axis has no area" if named else "the other conditions leave no rest"
            warn(f"{key} holds nowhere, since {cause}.")
            continue
        sides.append(Side(tags, kind, fields))
        for tag in tags:
            for other_key, other in taken.setdefault(tag, []):
                if other not in kind.joins and kind not in other.joins:
                    raise InputError(
                        f"{other_key} and {key} both cover {domain.boundary.describe([tag])!r}. Give each part one "
                        "condition"
                        + "; radiation may stand beside robin or neumann" * bool(kind.joins or other.joins)
                        + "."
                    )
            taken[tag].append((key, kind))
    return sides


def placed_contacts(
    contacts: Sequence[Contact], domain: Domain, units: UnitSystem
) -> tuple[Domain, list[PlacedContact]]:
    """In the domain that is returned, each contact's facets have tags of their own."""
    placed: list[PlacedContact] = []
    given = listed(contacts, Contact)
    if not isinstance(given, Sequence) or not all(isinstance(each, Contact) for each in given):
        raise InputError("contacts must be a list of Contact(...).")
    for count, contact in enumerate(given, 1):
        key, between = f"contact[{count}]", contact.between
        if not isinstance(between, list | tuple) or len(between) != 2:
            raise InputError(f'{key}.between must name two regions, such as between = ["chip", "sink"].')
        first, second = (domain.regions.resolve(parts(f"{key}.between", each), f"{key}.between") for each in between)
        names = [domain.regions.describe(tags) for tags in (first, second)]
        if shared := set(first).intersection(second):
            raise InputError(f"{key}.between has {domain.regions.describe(shared)!r} on both sides. Name two regions.")
        domain, tags = tagged_between(domain, first, second, {tag for each in placed for tag in each.side.tags})
        if not tags:
            raise InputError(
                f"{key}: the regions {names[0]!r} and {names[1]!r} share no side. If they should touch, join them "
                "before meshing, so that they have the same nodes there (Gmsh: BooleanFragments)."
            )
        if other := next((each for each in placed if set(tags).intersection(each.side.tags)), None):
            raise InputError(f"{other.key} and {key} both lie between {names[0]!r} and {names[1]!r}. Keep one.")
        side = Side(tags, Resistance, _fields(key, Resistance, contact, domain, units))
        placed.append(PlacedContact(key, " to ".join(names), side, first))
    return with_contacts_openable(domain, [tag for each in placed for tag in each.side.tags]), placed


def contacts_like(
    placed: Sequence[PlacedContact], contacts: Sequence[Contact], domain: Domain, units: UnitSystem
) -> list[PlacedContact]:
    """The same places, with these contacts' data."""
    return [
        own._replace(side=own.side._replace(fields=_fields(own.key, Resistance, contact, domain, units)))
        for own, contact in zip(placed, listed(contacts, Contact), strict=True)
    ]


def _fields(key: str, kind: type[SideTerm], given: object, domain: Domain, units: UnitSystem) -> tuple[Field, ...]:
    return tuple(
        field
        for each in kind.data
        for field in each.fields(f"{key}.{each.key}", getattr(given, each.name), domain, units)
    )
