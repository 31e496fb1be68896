"""Where two Dirichlet sides meet and disagree, so that the flux through either is infinite, and elements overshoot."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..errors import point_text, warn
from ..mesh.simplices import entity_keys
from .model import Model
from .reading_kinds import Quantity
from .time.course import Course


class Jumps(NamedTuple):
    """A row for each vertex in 2D, or edge in 3D, at which the fixed value jumps."""

    corners: np.ndarray
    points: np.ndarray
    tags: np.ndarray
    """Of the two sides."""


def fixed_jumps(model: Model) -> Jumps:
    mesh = model.domain.mesh
    cells, sides = mesh.boundary_facets(model.terms.fixed_tags)
    # A facet's ends in 2D and its edges in 3D, each of which it shares with one other.
    rims = mesh.facet_vertices(cells, sides)[:, list(combinations(range(model.dimension), model.dimension - 1))]
    rims, tags = rims.reshape(-1, model.dimension - 1), np.repeat(mesh.facet_tags[cells, sides], model.dimension)
    points, values = mesh.vertices[rims].mean(axis=1), np.zeros(len(tags))
    for own, value in model.terms.fixed_values:
        at = points[np.isin(tags, own)]
        if model.time and value.in_time is not None:
            # At an odd time, since values that vary may well agree at a round one.
            values[np.isin(tags, own)] = Course(value, model.time.line).values(at, 0.618 * model.time.line.end)
        else:
            values[np.isin(tags, own)] = value(at)
    keys = entity_keys(mesh.vertex_ids[rims])
    order = np.argsort(keys, kind="stable")
    first, second = order[:-1], order[1:]
    is_jump = (keys[first] == keys[second]) & (
        np.abs(values[first] - values[second]) > 1e-9 * np.abs(values).max(initial=0)
    )
    first, second = first[is_jump], second[is_jump]
    return Jumps(rims[first], points[first], np.column_stack([tags[first], tags[second]]))


def warn_of_infinite_fluxes(model: Model) -> None:
    if not (fluxes := [target for target in model.targets if target.reading.quantity is Quantity.HEAT]):
        return
    _, points, tags = fixed_jumps(model)
    for target in fluxes:
        if len(ends := np.flatnonzero(np.isin(tags, target.tags).sum(axis=1) == 1)):
            warn(
                f"{target.described}: the true flux is infinite, because the fixed value jumps where this side ends, "
                f"as at {point_text(points[ends[0]])}. What is computed grows with every refinement."
            )
