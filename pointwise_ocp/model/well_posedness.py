"""Checks that the data makes sense where it is sampled: on the first mesh, and again on finer ones."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..errors import InputError, point_text, warn
from ..mesh.contacts import cut_open
from ..mesh.domain import Domain
from ..mesh.locate import Incidences, barycentric_gradients, locate, pairs_within, point_tree
from ..mesh.quadrature import corners, lattice, place
from ..mesh.simplices import INTERIOR, Simplices, batches, side_numbers
from .compatibility import check_compatibility
from .fields import Field, require_sign
from .lengths import why_outside
from .model import Model
from .poles import has_poles
from .tensors import require_positive
from .terms.term import Limit, Term

_MAY_HAVE_POLES = ("load", "absorption")
# A point this near to a contact, as a share of the domain, lies on it.
_ON_A_CONTACT = 1e-10


def check_model(model: Model) -> None:
    mesh = model.domain.mesh
    if len(model.held_points):
        _check_points(model, locate(mesh, model.held_points))
        _check_sources_apart(model)
        _check_off_contacts(model)
    check_compatibility(model)
    model.has_poles = _has_poles(model)
    terms, is_anchored = model.terms, np.zeros(len(mesh.vertices), bool)
    for tags, value in terms.fixed_values:
        value(mesh.vertices[mesh.facet_vertices(*mesh.boundary_facets(tags))])
    starts_steady = model.time is not None and model.time.drive.initial is None
    inside = lattice(model.dimension, 4 if len(mesh.cells) < 20_000 else 2)
    for rows in batches(len(mesh.cells)):
        points, regions = place(inside, mesh.corners(rows)), mesh.regions[rows]
        for term in terms.in_regions:
            finite = {k for each in term.integrands if each.role not in _MAY_HAVE_POLES for k in each.factors}
            for number, data in enumerate(term.scalars):
                for places in (mesh.corners(rows), points)[number not in finite :]:
                    data.checked(places, regions)
        is_anchored[mesh.cells[rows][terms.absorption(points, regions, not starts_steady).max(axis=1) > 0]] = True
        if model.time and model.time.drive.initial:
            model.time.drive.initial(np.concatenate([points, mesh.corners(rows)], axis=1), regions)
        controlled = np.isin(regions, model.control_tags)
        for bound in filter(None, (model.lower, model.upper)):
            bound(mesh.corners(rows)[controlled], regions[controlled])
        bound_values(model, points[controlled], regions[controlled])
    grips = np.where(np.isin(mesh.facet_tags, terms.fixed_tags), np.inf, 0)
    for limit in terms.limits:
        _check_limit(limit, mesh)
    for term in terms.on_sides:
        grips += _grips(term, mesh, terms.typical_state)
    is_anchored[mesh.facet_vertices(*np.nonzero(grips))] = True
    _check_anchored(model, is_anchored)
    for data in (data for term in terms.in_regions for data in term.scalars):
        for tags, piece in data.pieces:
            _warn_if_unseen(piece, mesh, np.flatnonzero(np.isin(mesh.regions, tags)), inside)
    for tags, piece in terms.formulas("diffusion"):
        _warn_if_y_is_mistaken(piece, mesh.vertices[np.unique(mesh.cells[np.isin(mesh.regions, tags)])], model)
    for term in terms:
        term.warn_of_doubts(model.domain, grips, model.depth)


def check_signs(model: Model, mesh: Simplices) -> None:
    """On a finer mesh, which samples the formulas in new places."""
    for data in (data for term in model.terms.in_regions for data in term.scalars):
        for rows in batches(len(mesh.cells) if data.sign and not data.is_cellwise_constant else 0):
            data.checked(place(corners(mesh.dimension), mesh.corners(rows)), mesh.regions[rows])
    for limit in model.terms.limits:
        if len(limit.fields) > 1 and not all(each.is_uniform for each in limit.fields):
            _check_limit(limit, mesh)


def _check_limit(limit: Limit, mesh: Simplices) -> None:
    if limit.on_sides:
        points, (field,) = _on_facets(mesh, limit.tags), limit.fields
        require_sign(limit.key, limit.sign, field(points), points, limit.fields)
    elif len(limit.fields) > 1:
        cells = np.flatnonzero(np.isin(mesh.regions, limit.tags))[
            : 1 if all(f.is_uniform for f in limit.fields) else None
        ]
        for rows in batches(len(cells)):
            require_positive(limit.key, limit.fields, place(lattice(mesh.dimension, 2), mesh.corners(cells[rows])))


def _grips(term: Term, mesh: Simplices, state: float) -> np.ndarray:
    """Its coefficient of exchange on each facet of each cell."""
    facets, grips = mesh.boundary_facets(term.tags), np.zeros(mesh.facet_tags.shape)
    grips[facets] = term.grip(_on_facets(mesh, term.tags), mesh.facet_tags[facets], state).max(axis=1)
    return grips


def _on_facets(mesh: Simplices, tags: tuple[int, ...]) -> np.ndarray:
    return place(lattice(mesh.dimension - 1, 5), mesh.vertices[mesh.facet_vertices(*mesh.boundary_facets(tags))])


def _has_poles(model: Model) -> bool:
    mesh, found = model.domain.mesh, False
    for tags, on_sides, factors, role, _ in model.terms.data_terms:
        for field in (each for each in factors if role in _MAY_HAVE_POLES and not each.is_constant):
            rows = (
                mesh.facet_vertices(*mesh.boundary_facets(tags))
                if on_sides
                else mesh.cells[np.isin(mesh.regions, tags)]
            )
            for batch in batches(len(rows)):
                found |= has_poles(field, mesh.vertices[rows[batch]])
    return found


def _warn_if_unseen(field: Field, mesh: Simplices, cells: np.ndarray, nodes: np.ndarray) -> None:
    """A formula for a small spot can slip between all samples, and then no indicator leads there."""
    if field.is_constant or field.holds_state:
        return
    first = field(place(nodes, mesh.corners(cells[:1]))).flat[0]
    if all((field(place(nodes, mesh.corners(cells[rows]))) == first).all() for rows in batches(len(cells))):
        warn(
            f"{field.key} is {first:g} wherever the first mesh samples it. If it differs in a small spot, "
            "that may be missed: make the spot a region, or start from a finer mesh."
        )


def _warn_if_y_is_mistaken(conductivity: Field, points: np.ndarray, model: Model) -> None:
    """A law in the temperature hardly varies over the coordinates. Without units, y is mostly meant as it is."""
    if conductivity.is_written_in_y_alone and not conductivity.holds_state:
        values = conductivity(points)
        if model.units or 0 < np.ptp(values) < 0.1 * values.max():
            warn(
                f"{conductivity.key}: y in a formula is the second coordinate, not the {model.units.words.state}, "
                f"which is T. So this runs from {conductivity.unit.after(f'{values.min():.6g} to {values.max():.6g}')}."
            )


def bound_values(model: Model, points: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The control's bounds at points of the control region, infinite where there is none."""
    lower = model.lower(points, regions) if model.lower else np.broadcast_to(-np.inf, points.shape[:-1])
    upper = model.upper(points, regions) if model.upper else np.broadcast_to(np.inf, points.shape[:-1])
    if (crossed := lower > upper).any():
        at = np.unravel_index(crossed.argmax(), crossed.shape)
        raise InputError(
            f"control.lower ({lower[at]:.6g}) is greater than control.upper ({upper[at]:.6g}) "
            f"at {point_text(points[at])}. Swap or widen them."
        )
    return lower, upper


def projected_control(model: Model, free: np.ndarray, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """Π(−p/λ) from −p/λ at points that are indexed by cell first; 0 outside the control region."""
    inside = np.isin(regions, model.control_tags)
    if inside.all():
        return np.clip(free, *bound_values(model, points, regions))
    values = np.zeros(free.shape)
    values[inside] = np.clip(free[inside], *bound_values(model, points[inside], regions[inside]))
    return values


def require_found(model: Model, is_found: np.ndarray) -> None:
    if is_found.all():
        return
    cause = why_outside(model.domain, model.exact_points[is_found.argmin()], model.exact_points)
    raise InputError(f"{_rows_at(model, ~is_found)} is outside the domain, {cause}")


def _check_points(model: Model, found: Incidences) -> None:
    mesh, count = model.domain.mesh, len(model.held_points)
    require_found(model, np.bincount(found.points, minlength=count) > 0)
    on_fixed_facet = np.isin(mesh.facet_tags[found.cells], model.terms.fixed_tags) & (found.coordinates == 0)
    is_fixed = np.bincount(found.points, on_fixed_facet.any(axis=1), count) > 0
    are_known = bool(model.actuators) and all(each.schedule == "known" for each in model.actuators)
    is_fixed[: len(model.sites.points)] &= not are_known
    if model.control.is_free and is_fixed.any():
        raise InputError(
            f"{_rows_at(model, is_fixed)} is on a Dirichlet side, where no control can change the state. "
            "Move it inside."
        )


def _check_sources_apart(model: Model) -> None:
    sensors, sources = np.split(model.exact_points, [len(model.sites.points)])
    if len(sensors) and len(sources):
        distances, nearest = point_tree(sources).query(sensors)
        if (is_on := distances <= 1e-9 * model.domain.extent).any():
            source = np.arange(len(model.exact_points)) == len(sensors) + nearest[is_on.argmax()]
            raise InputError(
                f"{_rows_at(model, is_on)} is on the point source {_rows_at(model, source)}, where the state is "
                "infinite. Move the sensor away, by the well's radius for instance, or give the actuator a region."
            )


def _check_off_contacts(model: Model) -> None:
    domain, mesh = model.domain, model.domain.mesh
    for contact in model.terms.contacts:
        cells, sides = mesh.boundary_facets(contact.side.tags)
        tags, slack = mesh.facet_tags[cells, sides], max(domain.rounding, _ON_A_CONTACT * domain.extent)
        rows, near, coordinates = pairs_within(mesh, model.exact_points, np.unique(cells), slack, 0.5)
        pairs, facets = np.nonzero(np.isin(mesh.facet_tags[near], tags))
        rows, near, coordinates = rows[pairs], near[pairs], coordinates[pairs]
        slopes = np.linalg.norm(barycentric_gradients(mesh.corners(near)), axis=2)
        gaps, numbers = coordinates / slopes, side_numbers(mesh.facet_tags[near, facets])
        is_on = (np.abs(gaps[np.arange(len(rows)), facets]) <= slack) & (gaps.min(axis=1, initial=0) >= -slack)
        if domain.geometry and (is_curved := np.isin(numbers, list(domain.geometry.curved_sides))).any():
            distances = domain.geometry.distances(model.exact_points[rows[is_curved]], numbers[is_curved])
            is_on[is_curved] = distances <= 100 * slack
        if is_on.any():
            raise InputError(
                f"{_rows_at(model, np.bincount(rows[is_on], minlength=len(model.exact_points)) > 0)} is on "
                f"{contact.key}, {contact.name}, where the {model.units.words.state} jumps, so it is ambiguous. "
                "Move it a little into the region that is meant."
            )


def _rows_at(model: Model, is_meant: np.ndarray) -> str:
    """Names the first of the model's points in this mask."""
    rows = np.flatnonzero(is_meant[model.sites.of_row])
    if not len(rows):
        sources = [actuator for actuator in model.actuators if actuator.kind == "point"]
        return sources[int(is_meant[len(model.sites.points) :].argmax())].described
    return model.observations.describe(rows[0]) + (f" (like {len(rows) - 1} more)" if len(rows) > 1 else "")


def _check_anchored(model: Model, is_anchored: np.ndarray) -> None:
    joined, origins = _as_joined(model)
    pieces = joined.components()
    # A vertex on an open contact does not say which of its sheets is held.
    is_single = np.bincount(origins)[origins] == 1
    floating = np.bincount(pieces, is_anchored[origins] & (is_single | (pieces.max() == 0))) == 0
    if floating.any():
        vertex = joined.mesh.vertices[floating[pieces].argmax()]
        place_text = f"the piece of the mesh at {point_text(vertex)}" if len(floating) > 1 else "the domain"
        fault = "time.initial: there is no steady state" if model.time else "boundary: the problem is singular"
        raise InputError(
            f"{fault}, because {place_text} has only Neumann or insulated sides and no "
            "reaction, so nothing fixes the state's level. Add a dirichlet or robin side, or a reaction above 0."
            + " A contact whose conductance is 0 joins nothing."
            * bool(model.terms.contacts)
        )
    if len(floating) > 1 and not (model.terms.contacts and model.domain.components().max() == 0):
        warn(
            f"the mesh is in {len(floating)} pieces, between which no {model.units.words.conserved} flows. "
            "If they should touch, join them before meshing (Gmsh: BooleanFragments)."
        )


def _as_joined(model: Model) -> tuple[Domain, np.ndarray]:
    """The domain cut open where a contact conducts nothing, and the vertex that each of its own stems from."""
    domain, mesh, term = model.domain, model.domain.mesh, model.terms.at_contacts
    if term is None:
        return domain, np.arange(len(mesh.vertices))
    tags = np.where(_grips(term, mesh, 0.0) > 0, INTERIOR, mesh.facet_tags)
    mesh, origins, _ = cut_open(replace(mesh, facet_tags=tags), term.tags, len(tags), np.empty(0), MPI.COMM_SELF)
    return replace(domain, mesh=mesh), origins
