"""Parts of a problem that are each sound, but cannot go together."""

import numpy as np

from ..errors import InputError, point_text
from ..mesh.locate import locate
from .junctions import fixed_jumps
from .model import Model
from .placement import PlacedTarget


def check_compatibility(model: Model) -> None:
    if model.exact_state and (model.terms.contacts or not model.terms.is_linear or model.time):
        raise InputError("exact: a manufactured optimum needs a steady, linear equation without contacts.")
    for contact in model.terms.contacts:
        if fixed := set(contact.side.tags).intersection(model.terms.fixed_tags):
            raise InputError(
                f"{contact.key} lies on the dirichlet side {model.domain.boundary.describe(fixed)!r}, where the "
                "state cannot jump. Remove one of them."
            )
        for term in model.terms.in_regions:
            term.require_along(contact.key, contact.side.tags, model.domain)
    for each in (*model.actuators, *(target for target in model.targets if not target.reading.signs)):
        if each.on_sides and set(each.tags) <= set(model.axis_tags):
            raise InputError(f"{each.described} is on the axis, which has no area. Name another side, or use points.")
    for target in (target for target in model.sites.extremes.values() if target.has_aim or model.time):
        _require_no_jump(model, target)
        for source in (model.actuators[number] for number in sources_in(model, target)):
            bounds = source.lower, source.upper
            if any(sign * source.strength * bound > 0 for sign in target.reading.signs for bound in bounds):
                raise InputError(
                    f"{target.described}: the {target.kind} is infinite whenever the point source {source.described} "
                    "is on. Give that actuator a small region, or take the target over a part that leaves it out."
                )


def _require_no_jump(model: Model, target: PlacedTarget) -> None:
    """In 3D the mesh cannot close in on a whole edge, as it does on a point."""
    mesh, jumps = model.domain.mesh, fixed_jumps(model)
    own = (
        mesh.facet_vertices(*mesh.boundary_facets(target.tags))
        if target.on_sides
        else mesh.cells[np.isin(mesh.regions, target.tags)]
    )
    if model.dimension == 3 and (touches := np.isin(jumps.corners, own).any(axis=1)).any():
        raise InputError(
            f"{target.described}: two fixed values meet and disagree at {point_text(jumps.points[touches.argmax()])}, "
            "where no mesh gets an extreme right. Take it over a part that leaves that edge out, or use a robin side."
        )


def sources_in(model: Model, target: PlacedTarget) -> list[int]:
    """The numbers of the point actuators in its regions or on its sides."""
    numbers, mesh = [k for k, each in enumerate(model.actuators) if each.kind == "point"], model.domain.mesh
    if not numbers:
        return []
    points, cells, coordinates = locate(mesh, model.held_points[len(model.sites.points) :])
    is_in = np.isin(mesh.regions[cells], target.tags)
    if target.on_sides:
        is_in = (np.isin(mesh.facet_tags[cells], target.tags) & (coordinates == 0)).any(axis=1)
    return [numbers[point] for point in np.unique(points[is_in]).tolist()]
