"""The maps from the reference simplex onto a mesh's cells, of which some may be curved."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .lagrange import Lagrange
from .quadrature import place, rule
from .simplices import Simplices, local_facets, signed_volumes
from .small_matrices import determinants


class Quadrature(NamedTuple):
    """A rule in each of some cells, or on one facet of each."""

    cells: np.ndarray
    nodes: np.ndarray
    """Barycentric: the same in all of the cells, or indexed by cell first."""
    points: np.ndarray
    """Indexed by cell, node and axis."""
    weights: np.ndarray
    """Indexed by cell and node."""


@dataclass(frozen=True, eq=False)
class CellMaps:
    mesh: Simplices
    element: Lagrange
    curved: np.ndarray
    """The cells that are curved."""
    curved_nodes: np.ndarray
    """Where the element's nodes lie in those, indexed by cell, node and axis."""

    @classmethod
    def straight(cls, mesh: Simplices, element: Lagrange) -> "CellMaps":
        return cls(mesh, element, np.empty(0, int), np.empty((0, len(element.nodes), mesh.dimension)))

    @cached_property
    def curved_row(self) -> np.ndarray:
        """For each cell its row in `curved_nodes`, or −1."""
        rows = np.full(len(self.mesh.cells), -1, np.int32)
        rows[self.curved] = np.arange(len(self.curved))
        return rows

    def place(self, cells: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The same barycentric points in each of the cells, indexed by cell, point and axis."""
        points = place(nodes, self.mesh.corners(cells))
        bent, shapes = self._bent(cells)
        points[bent] = self.element.values(nodes) @ shapes
        return points

    def positions(self, cells: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """One barycentric point in each of the cells."""
        points = np.einsum("pi,pia->pa", coordinates, self.mesh.corners(cells))
        bent, shapes = self._bent(cells)
        points[bent] = np.einsum("pi,pia->pa", self.element.values(coordinates[bent]), shapes)
        return points

    def jacobians(self, cells: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Indexed by cell, point, axis and reference axis."""
        corners = self.mesh.corners(cells)
        jacobians = np.repeat((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)[:, None], len(nodes), axis=1)
        bent, shapes = self._bent(cells)
        jacobians[bent] = self._curved_jacobians(shapes, nodes)
        return jacobians

    def volume_densities(self, cells: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """The volume that each cell would have if it were stretched everywhere as at each of the points."""
        densities = np.repeat(np.abs(signed_volumes(self.mesh.corners(cells)))[:, None], len(nodes), axis=1)
        bent, shapes = self._bent(cells)
        densities[bent] = np.abs(determinants(self._curved_jacobians(shapes, nodes))) / math.factorial(
            self.mesh.dimension
        )
        return densities

    def in_cells(self, cells: np.ndarray, degree: int) -> Quadrature:
        nodes, weights = rule(self.mesh.dimension, degree)
        return Quadrature(cells, nodes, self.place(cells, nodes), self.volume_densities(cells, nodes) * weights)

    def on_facets(self, cells: np.ndarray, sides: np.ndarray, degree: int) -> list[Quadrature]:
        """Entry i is for the facets that are opposite their cell's vertex i."""
        dimension = self.mesh.dimension
        facet_nodes, weights = rule(dimension - 1, degree)
        rules = []
        for side, vertices in enumerate(local_facets(dimension)):
            chosen, corners = cells[sides == side], np.eye(dimension + 1)[vertices]
            nodes = facet_nodes @ corners
            tangents = self.jacobians(chosen, nodes) @ (corners[1:] - corners[0])[:, 1:].T
            areas = np.sqrt(np.linalg.det(tangents.swapaxes(2, 3) @ tangents)) / math.factorial(dimension - 1)
            rules.append(Quadrature(chosen, nodes, self.place(chosen, nodes), areas * weights))
        return rules

    def normals(self, rule: Quadrature) -> np.ndarray:
        """Outward, at the nodes of one of the rules from `on_facets`."""
        (side,) = np.flatnonzero(~rule.nodes.any(axis=0))
        inverses = np.linalg.inv(self.jacobians(rule.cells, rule.nodes))
        inward = inverses[:, :, side - 1] if side else -inverses.sum(axis=2)
        return -inward / np.linalg.norm(inward, axis=2, keepdims=True)

    def _bent(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these cells are curved, and their nodes."""
        if not len(self.curved):
            return self.curved, self.curved_nodes
        rows = self.curved_row[cells]
        return np.flatnonzero(rows >= 0), self.curved_nodes[rows[rows >= 0]]

    def _curved_jacobians(self, shapes: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        if not len(shapes):
            return np.empty((0, len(nodes), self.mesh.dimension, self.mesh.dimension))
        return np.einsum("cia,pir->cpar", shapes - shapes[:, :1], self.element.gradients(nodes), optimize=True)
