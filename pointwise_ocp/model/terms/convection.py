"""Heat that a given flow carries."""

from collections.abc import Iterator, Sequence

import numpy as np
import ufl

from ...errors import InputError, point_text, warn
from ...mesh.contacts import facets_between_regions
from ...mesh.domain import Domain
from ...mesh.quadrature import place, rule
from ...mesh.simplices import Simplices, batches, signed_volumes
from ...units.dimensions import LENGTH, TIME
from ..fields import RegionalField, state_symbol
from ..numpy_ufl import Expr, Program
from .regions import CAPACITY
from .term import Datum, Term

# Of the whole flow, the share that may start or end inside, and that may enter where nothing gives its temperature.
_DIVERGENT, _ENTERING = 0.1, 0.02
# Flat facets stand for a curved wall, so a flow along it crosses them at up to this sine, now in and now out.
_GRAZING = 0.4


class Convection(Term):
    name, text = "convection", "+ c v·∇y"
    data = (Datum("velocity", "v", LENGTH / TIME, is_vector=True), CAPACITY)

    @staticmethod
    def gain(y: Expr, slope: Expr, data: Sequence[Expr]) -> Expr:
        velocity, capacity = data
        return -capacity * ufl.dot(velocity, slope)

    def warn_of_doubts(self, domain: Domain, grips: np.ndarray, depth: RegionalField | None) -> None:
        mesh, flow = domain.mesh, self._flow(domain.mesh, domain.extent)
        cells, sides = mesh.boundary_facets()
        middles, areas, leaving, speeds = self._on_facets(mesh, cells, sides)
        # A side whose exchange is half as strong as the inflow keeps the equation coercive.
        is_loose = 2 * grips[cells, sides] * areas < -leaving * (1 - 1e-9)
        tags = mesh.facet_tags[cells, sides]
        for tag in np.unique(tags[is_loose]).tolist():
            own = (tags == tag) & (is_loose | (leaving > 0))
            if _crossing(-leaving[own], speeds[own]) > _ENTERING * flow:
                warn(
                    f"equation.velocity: the flow enters through {domain.boundary.describe([tag])!r}, as at "
                    f"{point_text(middles[own][leaving[own].argmin()].round(9))}, where nothing gives its state. "
                    "Give that side a dirichlet value, or check the flow's direction."
                )
        sources = [*self._in_cells(mesh, depth), *self._at_interfaces(mesh, depth)]
        if sum(amount for amount, _ in sources) > _DIVERGENT * flow:
            _, worst = max(sources, key=lambda source: source[0])
            warn(
                "equation.velocity: capacity × velocity is far from free of divergence, most of all near "
                f"{point_text(worst.round(9))}. Flow starts or ends there, so what it "
                "carries in and out does not add up. Check its components, and that it runs along the regions' walls."
            )

    def require_along(self, key: str, tags: Sequence[int], domain: Domain) -> None:
        mesh = domain.mesh
        cells, sides = mesh.boundary_facets(tags)
        middles, _, leaving, speeds = self._on_facets(mesh, cells, sides)
        for own in (mesh.regions[cells] == region for region in np.unique(mesh.regions[cells])):
            if max(_crossing(way * leaving[own], speeds[own]) for way in (1, -1)) > _ENTERING * self._flow(
                mesh, domain.extent
            ):
                raise InputError(
                    f"equation.velocity: the flow crosses {key}, as at "
                    f"{point_text(middles[own][np.abs(leaving[own]).argmax()].round(9))}. "
                    "It may only run along a contact."
                )

    def _carried(self, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
        *velocity, capacity = (each(points, regions) for each in self.scalars)
        return np.stack(velocity, axis=-1) * capacity[..., None]

    def _flow(self, mesh: Simplices, extent: float) -> float:
        """About how much passes through the body."""
        (nodes, weights), flow = rule(mesh.dimension, 2), 0.0
        for rows in batches(len(mesh.cells)):
            carried = self._carried(place(nodes, corners := mesh.corners(rows)), mesh.regions[rows])
            flow += np.abs(signed_volumes(corners)) @ np.linalg.norm(carried, axis=2) @ weights
        return flow / extent

    def _in_cells(self, mesh: Simplices, depth: RegionalField | None) -> Iterator[tuple[float, np.ndarray]]:
        """How much of the flow starts or ends in some cells, and where most."""
        nodes, weights = rule(mesh.dimension, 2)
        for tags, (*velocity, capacity) in self.patches:
            is_even = capacity.is_uniform and (depth is None or depth.is_cellwise_constant)
            varying = [k for k, v in enumerate(velocity) if not (v.is_zero or (v.is_constant and is_even))]
            if not varying:
                continue
            reach = depth.pieces[0][1].generic if depth and not depth.is_cellwise_constant else 1
            flows = sum((reach * capacity.generic * velocity[k].generic).dx(k) for k in varying) / reach
            divergence, state = Program([flows], capacity.key, [state_symbol(mesh.dimension)]), capacity.typical_state
            cells = np.flatnonzero(np.isin(mesh.regions, tags))
            for corners in (mesh.corners(cells[rows]) for rows in batches(len(cells))):
                rates = (
                    np.nan_to_num(np.abs(divergence(place(nodes, corners), np.asarray(state))[0]), posinf=0) @ weights
                )
                yield float(np.abs(signed_volumes(corners)) @ rates), corners[rates.argmax()].mean(axis=0)

    def _on_facets(self, mesh: Simplices, cells: np.ndarray, sides: np.ndarray) -> list[np.ndarray]:
        """Their middles and areas, what leaves the cells through them, and what would if it flowed straight out."""
        corners, (nodes, weights) = mesh.corners(cells), rule(mesh.dimension - 1, 2)
        slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        inward = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)[np.arange(len(cells)), sides]
        normals = -mesh.dimension * np.abs(signed_volumes(corners))[:, None] * inward
        points, areas = place(nodes, mesh.vertices[mesh.facet_vertices(cells, sides)]), np.linalg.norm(normals, axis=1)
        carried = self._carried(points, mesh.regions[cells])
        leaving, speeds = (weights @ carried * normals).sum(axis=1), np.linalg.norm(carried, axis=2) @ weights
        return [weights @ points, areas, leaving, speeds * areas]

    def _at_interfaces(self, mesh: Simplices, depth: RegionalField | None) -> list[tuple[float, np.ndarray]]:
        """For each two regions that touch, how much of the flow starts or ends between them, and where most."""
        if len(self.patches) == 1 and not (depth and len(depth.pieces) > 1):
            return []
        pairs, regions = facets_between_regions(mesh)
        first, second = (self._on_facets(mesh, *np.divmod(each, mesh.dimension + 1)) for each in pairs)
        if depth:  # as shares of the deeper side, since the flow that these are held against is for each depth
            depths = np.array(
                [depth(own[0][:, None], tags)[:, 0] for own, tags in zip((first, second), regions, strict=True)]
            )
            for own, share in zip((first, second), depths / depths.max(axis=0, initial=0), strict=True):
                own[2:] = own[2] * share, own[3] * share
        lost, speeds = first[2] + second[2], np.maximum(first[3], second[3])
        kinds = np.unique(np.sort(regions, axis=0), axis=1, return_inverse=True)[1].ravel()
        groups = np.split(np.argsort(kinds), np.cumsum(np.bincount(kinds))[:-1]) if len(kinds) else []
        return [
            (max(_crossing(way * lost[own], speeds[own]) for way in (1, -1)), first[0][own[abs(lost[own]).argmax()]])
            for own in groups
        ]


def _crossing(amounts: np.ndarray, speeds: np.ndarray) -> float:
    """What passes some facets one way, beyond what their flatness explains."""
    return max(float(amounts.sum()), float(amounts[amounts > _GRAZING * speeds].sum()))
