"""How far a mesh still is from the CAD model that it stands for."""

import numpy as np

from ..errors import warn
from ..parallel import Comm, combine, largest
from .cell_maps import CellMaps
from .domain import Domain
from .simplices import Simplices, batches, side_numbers, signed_volumes

_NOTEWORTHY = 0.01
# As a share of the largest coordinate. No node is moved by less than a quarter of this, so no curve comes closer.
_ROUNDING = 4e-13


def missed_volumes(domain: Domain, maps: CellMaps, comm: Comm, weaving: float = 1.0) -> np.ndarray:
    """For each cell of `maps.mesh`, about the volume between its facets and their true sides, whichever lies outside.

    A facet between two regions counts for both of its cells. Where one weaves about its side, what it adds and takes
    away cancels but for the share `weaving`.
    """
    mesh, geometry = maps.mesh, domain.geometry
    missed = np.zeros(len(mesh.cells))
    if geometry is None:
        return missed
    sides = side_numbers(mesh.facet_tags)
    noise = _ROUNDING * largest(comm, np.abs(mesh.vertices))
    # A segment's Gauss points lie midway between its nodes. In a triangle, a rule of lower degree keeps off them too.
    degree = 2 * maps.element.degree - 1 if mesh.dimension == 2 else maps.element.degree + 1
    holders, facets = np.nonzero(np.isin(sides, list(geometry.curved_sides)))
    rules = maps.on_facets(holders, facets, max(degree, 4))
    slopes = np.vstack([-np.ones(mesh.dimension), np.eye(mesh.dimension)])
    for facet, (cells, nodes, points, weights) in enumerate(rules):
        moves = geometry.moves(points, sides[cells, facet], sides[cells, facet])
        # A projection that iterates finds the side exactly, but the nearest place on it only roughly.
        normals = slopes[facet] @ np.linalg.inv(maps.jacobians(cells, nodes))
        gaps = (moves * normals).sum(axis=2) / np.linalg.norm(normals, axis=2)
        net, gross = (np.abs((np.abs(weights) * each).sum(axis=1)) for each in (gaps, np.abs(gaps)))
        missed[cells] += (net + weaving * (gross - net)) * (np.abs(gaps).max(axis=1) > noise)
    return missed


def warn_of_wrong_volume(domain: Domain, part: Simplices) -> None:
    """`part` is this rank's own cells. The estimator of linear elements does not see this error."""
    if domain.geometry is None or not (exact := domain.geometry.volumes()):
        return
    sums = np.zeros(max(exact) + 1)
    for rows in batches(len(part.cells)):
        sums += np.bincount(part.regions[rows], np.abs(signed_volumes(part.corners(rows))), len(sums))
    sums = combine(domain.comm, sums)
    region = max(exact, key=lambda number: abs(sums[number] / exact[number] - 1))
    if abs(excess := sums[region] / exact[region] - 1) > _NOTEWORTHY:
        measure = "area" if domain.dimension == 2 else "volume"
        whose = f"region {domain.regions.describe([region])}" if len(exact) > 1 else "the domain"
        warn(
            f"on the last mesh the {measure} of {whose} is {abs(excess):.1%} too {'large' if excess > 0 else 'small'}, "
            "since flat cells cut across curved sides; the estimator does not count that. Set adapt.accuracy or "
            "adapt.degree = 2 to curve the cells, or allow more unknowns."
        )
