"""A domain and a problem in words."""

from collections.abc import Sequence

import numpy as np

from ..mesh.domain import Domain
from ..units.dimensions import DIFFERENCE
from .fields import Field, RegionalField
from .model import Model
from .parameters import Resolved
from .tensors import as_rows
from .terms import EQUATION_DATA
from .terms.term import Stated
from .variation import unit_labels

_MOST_LISTED = 8


def by_region(pieces: Stated, domain: Domain) -> str:
    texts = [_as_stated(own, domain.dimension) for _, own in pieces]
    if len(pieces) == 1:
        return texts[0]
    return "; ".join(f"{domain.regions.describe(tags)}: {text}" for (tags, _), text in zip(pieces, texts, strict=True))


def _as_stated(components: Sequence[Field], dimension: int) -> str:
    if len(components) > dimension:
        return f"[{', '.join(_as_stated(row, dimension) for row in as_rows(components, dimension))}]"
    return str(components[0]) if len(components) == 1 else f"[{', '.join(map(str, components))}]"


def regional_text(data: RegionalField, domain: Domain) -> str:
    return by_region([(tags, (field,)) for tags, field in data.pieces], domain)


def equation_facts(model: Model) -> dict[str, str]:
    """By the keys of [equation], with the contacts and the body's depth."""
    stated = (each for term in model.terms.in_regions for each in term.stated.items())
    facts = {datum.name: by_region(pieces, model.domain) for datum, pieces in stated if datum.name in EQUATION_DATA}
    if model.time:
        initial = model.time.drive.initial
        facts |= {
            "time": str(model.time.line),
            "initial": regional_text(initial, model.domain) if initial else "steady",
        }
    if contacts := [f"{name}: {side.kind.text.format(*side.fields)}" for _, name, side, _ in model.terms.contacts]:
        facts["contacts"] = "; ".join(contacts)
    if model.is_axisymmetric:
        return facts | {"axisymmetric": f"x is the radius, and {model.units.words.power}s are those of the whole turn"}
    return facts | ({"thickness": regional_text(model.depth, model.domain)} if model.depth else {})


def conditions(model: Model) -> list[tuple[tuple[int, ...], str]]:
    """Each boundary condition with its tags, the insulated rest and the axis last."""
    closed = tuple(tag for tag in model.terms.insulated_tags if tag not in model.axis_tags)
    others = [(tags, text) for tags, text in ((closed, model.units.words.closed), (model.axis_tags, "axis")) if tags]
    return [(side.tags, side.kind.text.format(*side.fields)) for side in model.terms.sides] + others


def domain_facts(domain: Domain) -> dict[str, str]:
    mesh, cells = domain.mesh, "triangles" if domain.dimension == 2 else "tetrahedra"
    return {
        "extent": extent(domain, mesh.vertices, 8),
        "mesh": f"{mesh.dimension}D, {len(mesh.cells):,} {cells}, {len(mesh.vertices):,} vertices",
    }


def extent(domain: Domain, points: np.ndarray, digits: int) -> str:
    """To so many digits of the longest side."""
    ends = np.array([points.min(axis=0), points.max(axis=0)])
    ends = ends.round(digits - int(np.ceil(np.log10(np.ptp(ends, axis=0).max())))) + 0.0
    unit = f" {domain.unit.label}" if domain.unit else ""
    return ", ".join(
        f"{axis} from {low:.12g} to {high:.12g}{unit}" for axis, low, high in zip("xyz", *ends, strict=False)
    )


def parameters_text(model: Model) -> str:
    def text(own: Resolved) -> str:
        label, difference = unit_labels(model, own)
        doubt = f" (uncertainty {own.uncertainty:.6g} {difference}".rstrip() + ")" if own.uncertainty else ""
        return f"{own.name} {'fitted from' if own.is_fitted else '='} {own.value:.12g} {label}".rstrip() + doubt

    return "; ".join(map(text, model.parameters.by_name.values()))


def problem_facts(model: Model) -> dict[str, str]:
    domain, rows = model.domain, model.observations
    facts = {"parameters": parameters_text(model)} if model.parameters.by_name else {}
    facts |= equation_facts(model)
    facts["boundary"] = "; ".join(f"{domain.boundary.describe(tags)}: {text}" for tags, text in conditions(model))
    facts |= model.control.facts(domain.regions.describe(model.control_tags), _listed(model.actuator_names))
    facts |= {name: regional_text(data, domain) for name in ("lower", "upper") if (data := getattr(model, name))}
    if model.budget is not None:
        facts["budget"] = model.units[model.control_dimensions.total].after(f"{model.budget:.6g}")
    if model.control.is_free:
        wanted = model.wanted_misfit
        facts["regularization"] = (
            model.units[DIFFERENCE].after(f"for a misfit of {wanted:.6g}")
            if wanted
            else model.units[model.control_dimensions.regularization].after(f"{model.regularization:.6g}")
        )
    if len(rows):
        aimed, bounded = np.count_nonzero(~np.isnan(rows.targets)), np.count_nonzero(rows.is_bounded)
        facts["sensors"] = f"{len(rows):,}: {aimed:,} with a target, {bounded:,} with a bound"
    if model.targets:
        facts["targets"] = _listed([f"{each.name} ({each.kind}, {each.where})".lstrip() for each in model.targets])
    return facts


def _listed(names: Sequence[str]) -> str:
    rest = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + f" and {rest:,} more" * (rest > 0)
