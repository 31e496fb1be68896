"""Checks that the data makes sense where it is sampled: on the first mesh, and again on finer ones."""

import numpy as np

from ..errors import InputError, point_text, warn
from ..mesh.locate import Incidences, locate, point_tree
from ..mesh.quadrature import lattice, place
from ..mesh.simplices import Simplices, batches
from ..mesh.surface_points import unit_hint
from .fields import Field
from .model import Model
from .poles import has_poles


def check_model(model: Model) -> None:
    mesh = model.domain.mesh
    if len(model.held_points):
        _check_points(model, locate(mesh, model.held_points))
        _check_sources_apart(model)
    model.has_poles = _has_poles(model)
    is_anchored = mesh.boundary_vertices(model.dirichlet_tags)
    inside = lattice(model.dimension, 4 if len(mesh.cells) < 20_000 else 2)
    for rows in batches(len(mesh.cells)):
        points, regions = place(inside, mesh.corners(rows)), mesh.regions[rows]
        diffusion_values(model, mesh.corners(rows), regions)
        model.source(points, regions)
        diffusion_values(model, points, regions)
        is_anchored[mesh.cells[rows][reaction_values(model, points, regions).max(axis=1) > 0]] = True
        controlled = np.isin(regions, model.control_tags)
        for bound in filter(None, (model.lower, model.upper)):
            bound(mesh.corners(rows)[controlled], regions[controlled])
        bound_values(model, points[controlled], regions[controlled])
    for side in model.sides:
        facets = mesh.facet_vertices(*mesh.boundary_facets(side.tags))
        if side.is_dirichlet:
            side.data(mesh.vertices[facets])
        points = place(lattice(model.dimension - 1, 5), mesh.vertices[facets])
        side.data(points)
        if side.coefficient:
            values = side.coefficient(points)
            _require(values >= 0, side.coefficient.key, "0 or more", values, points)
            is_anchored[facets[values.max(axis=1) > 0]] = True
    _check_anchored(model, is_anchored)
    for data in (model.source, model.diffusion, model.reaction):
        for tags, piece in data.pieces:
            _warn_if_unseen(piece, mesh, np.flatnonzero(np.isin(mesh.regions, tags)), inside)


def _has_poles(model: Model) -> bool:
    mesh, found = model.domain.mesh, False
    for tags, on_sides, factors, role in model.data_terms():
        for field in (each for each in factors if role in ("load", "absorption") and not each.is_constant):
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
    if field.is_constant:
        return
    first = field(place(nodes, mesh.corners(cells[:1]))).flat[0]
    if all((field(place(nodes, mesh.corners(cells[rows]))) == first).all() for rows in batches(len(cells))):
        warn(
            f"{field.key} is {first:g} wherever the first mesh samples it. If it differs in a small spot, "
            "that may be missed: make the spot a region, or start from a finer mesh."
        )


def diffusion_values(model: Model, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
    values = model.diffusion(points, regions)
    _require(values > 0, model.diffusion.key, "greater than 0", values, points)
    return values


def reaction_values(model: Model, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
    values = model.reaction(points, regions)
    _require(values >= 0, model.reaction.key, "0 or more", values, points)
    return values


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


def require_found(model: Model, is_found: np.ndarray) -> None:
    if is_found.all():
        return
    vertices = model.domain.mesh.vertices
    raise InputError(
        f"{_rows_at(model, ~is_found)} is outside the domain, which lies between {point_text(vertices.min(axis=0))} "
        f"and {point_text(vertices.max(axis=0))}. Move it inside, and check the units."
        + unit_hint(model.domain, model.exact_points)
    )


def _check_points(model: Model, found: Incidences) -> None:
    mesh, count = model.domain.mesh, len(model.held_points)
    require_found(model, np.bincount(found.points, minlength=count) > 0)
    on_fixed_facet = np.isin(mesh.facet_tags[found.cells], model.dirichlet_tags) & (found.coordinates == 0)
    is_fixed = np.bincount(found.points, on_fixed_facet.any(axis=1), count) > 0
    if model.control_space == "none":
        return
    if is_fixed.any():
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


def _rows_at(model: Model, is_meant: np.ndarray) -> str:
    """Names the first of the model's points in this mask."""
    rows = np.flatnonzero(is_meant[model.sites.of_row])
    if not len(rows):
        sources = [actuator for actuator in model.actuators if actuator.kind == "point"]
        return sources[int(is_meant[len(model.sites.points) :].argmax())].described
    return model.observations.describe(rows[0]) + (f" (like {len(rows) - 1} more)" if len(rows) > 1 else "")


def _check_anchored(model: Model, is_anchored: np.ndarray) -> None:
    pieces = model.domain.components()
    floating = np.bincount(pieces, is_anchored) == 0
    if floating.any():
        vertex = model.domain.mesh.vertices[floating[pieces].argmax()]
        place_text = f"the piece of the mesh at {point_text(vertex)}" if len(floating) > 1 else "the domain"
        raise InputError(
            f"boundary: the problem is singular, because {place_text} has only Neumann or insulated sides and no "
            "reaction, so nothing fixes the state's level. Add a dirichlet or robin side, or a reaction above 0."
        )
    if len(floating) > 1:
        warn(
            f"the mesh is in {len(floating)} pieces, between which no heat flows. "
            "If they should touch, join them before meshing (Gmsh: BooleanFragments)."
        )


def _require(holds: np.ndarray, key: str, wanted: str, values: np.ndarray, points: np.ndarray) -> None:
    if not holds.all():
        at = np.unravel_index(values.argmin(), values.shape)
        raise InputError(
            f"{key} must be {wanted} everywhere, but it is {values[at]:.6g} at {point_text(points[at].round(9))}."
        )
