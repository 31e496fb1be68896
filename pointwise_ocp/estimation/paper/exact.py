"""Errors against an exact solution: error² = ‖e_y‖²_L∞ + ‖∇e_p‖²_L²(ρ) + ‖e_u‖²_L²."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...discrete.discretization import Discretization
from ...mesh.locate import nearest_distances, point_tree
from ...mesh.quadrature import lattice, place, rule
from ...mesh.simplices import Simplices, batches, local_edges
from ...model.model import Model
from ...model.well_posedness import projected_control
from ...parallel import combine, largest
from ...solvers import Solution
from .units import Units


class ExactErrors:
    def __init__(self, model: Model, units: Units, degree: int) -> None:
        assert model.exact_state and model.exact_adjoint
        self._model, self._units, self._degree = model, units, degree
        self._state, self._adjoint = model.exact_state, model.exact_adjoint.with_gradient()
        self._radius = _weight_radius(model)

    def measure(self, discrete: Discretization, solution: Solution) -> dict[str, float]:
        integrals = np.zeros(3)
        means = discrete.controls.cell_means(solution.control)
        for cells, pieces, volumes, degree in self._quadrature_plan(discrete):
            integrals += self._integrate(discrete.grid.owned, solution.adjoint, means, cells, pieces, volumes, degree)
        adjoint, control, projected = np.sqrt(combine(discrete.comm, integrals))
        parts = {
            "error_state": self._state_error(discrete, solution.state),
            "error_adjoint": float(self._units.adjoint * adjoint),
            "error_control": float(self._units.control * control),
        }
        return {
            "error": math.hypot(*parts.values()),
            **parts,
            "error_projected": float(self._units.control * projected),
        }

    def _state_error(self, discrete: Discretization, state: np.ndarray) -> float:
        """Sample every cell coarsely, then densely those that may hold the maximum."""
        mesh = discrete.grid.owned

        def maxima(cells: np.ndarray, divisions: int) -> np.ndarray:
            nodes = lattice(mesh.dimension, divisions)
            result = np.empty(len(cells))
            for rows in batches(len(cells), 50_000 // len(nodes)):
                exact = self._state(place(nodes, mesh.corners(cells[rows])))
                result[rows] = np.abs(exact - state[mesh.cells[cells[rows]]] @ nodes.T).max(axis=1)
            return result

        coarse = maxima(np.arange(len(mesh.cells)), 2)
        candidates = np.flatnonzero(coarse >= 0.7 * largest(discrete.comm, coarse))
        return largest(discrete.comm, maxima(candidates, 2 * self._degree + 2))

    def _quadrature_plan(self, discrete: Discretization) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, int]]:
        """Batches of (cells, simplices in them, their volumes, degree), graded towards the points.

        ∇p is singular at each point, so a simplex that is wider than its distance from one is halved,
        until what is left near the point holds a negligible share of the integral. So is a wide one
        in which ρ jumps.
        """
        grid, model = discrete.grid, self._model
        is_graded = self._is_too_wide(grid.owned.centroids(), grid.diameters)
        # The control's kinks matter while the cells are large.
        is_large = grid.diameters > model.domain.extent / (12 if model.dimension == 2 else 4)
        for chosen, degree in ((~is_graded & ~is_large, self._degree), (~is_graded & is_large, 2 * self._degree)):
            cells = np.flatnonzero(chosen)
            for rows in batches(len(cells), 30_000 // len(rule(model.dimension, degree)[1])):
                yield cells[rows], grid.owned.corners(cells[rows]), grid.volumes[cells[rows]], degree

        cells = np.flatnonzero(is_graded)
        pieces, volumes = grid.owned.corners(cells), grid.volumes[cells]
        edges = local_edges(model.dimension)
        shrinkage = 0.3 ** (self._degree / (self._units.alpha + 2 - model.dimension))
        floors = np.maximum(shrinkage * grid.diameters, 1e-14 * np.abs(model.domain.mesh.vertices).max())
        while len(cells):
            lengths = np.linalg.norm(pieces[:, edges[:, 0]] - pieces[:, edges[:, 1]], axis=2)
            widths = lengths.max(axis=1)
            split = self._is_too_wide(pieces.mean(axis=1), widths) & (widths > floors[cells])
            yield cells[~split], pieces[~split], volumes[~split], self._degree
            lower, upper, row = pieces[split], pieces[split], np.arange(split.sum())
            i, j = edges[lengths[split].astype(np.float32).argmax(axis=1)].T
            lower[row, j] = upper[row, i] = (lower[row, i] + lower[row, j]) / 2
            cells, pieces, volumes = (
                np.tile(cells[split], 2),
                np.concatenate([lower, upper]),
                np.tile(volumes[split] / 2, 2),
            )

    def _is_too_wide(self, centroids: np.ndarray, widths: np.ndarray) -> np.ndarray:
        distances = nearest_distances(centroids, self._model.sites.points)
        straddles_jump = (np.abs(distances - self._radius) < 0.6 * widths) & (widths > 0.6 * self._radius)
        return (distances < 0.8 * widths) | straddles_jump

    def _integrate(
        self,
        mesh: Simplices,
        adjoint_field: np.ndarray,
        control_means: np.ndarray,
        cells: np.ndarray,
        pieces: np.ndarray,
        volumes: np.ndarray,
        degree: int,
    ) -> np.ndarray:
        """The squared errors of ∇p, of u and of Π(−p/λ), over these simplices."""
        model = self._model
        nodes, weights = rule(model.dimension, degree)
        points, corners, regions = place(nodes, pieces), mesh.corners(cells), mesh.regions[cells]
        values = adjoint_field[mesh.cells[cells]]
        gradients = np.linalg.solve(corners[:, 1:] - corners[:, :1], (values[:, 1:] - values[:, :1])[..., None])
        adjoint = (values[:, :1] + ((pieces - corners[:, :1]) @ gradients)[..., 0]) @ nodes.T

        distances = nearest_distances(points, model.sites.points)
        alpha = self._units.alpha
        rho = np.where(distances < self._radius, distances**alpha, self._units.length**alpha)
        exact_adjoint, *exact_gradient = self._adjoint(points)
        slopes = sum((part - gradients[:, axis]) ** 2 for axis, part in enumerate(exact_gradient))
        exact = projected_control(model, exact_adjoint / -model.regularization, points, regions)
        projected = projected_control(model, adjoint / -model.regularization, points, regions)
        control = projected if model.control.has_kinks else control_means[cells, None]
        integrands = (rho * slopes, (exact - control) ** 2, (exact - projected) ** 2)
        # In a cell near the limit of precision, a node may round onto the singularity itself.
        return np.array([volumes @ np.where(distances > 0, integrand, 0) @ weights for integrand in integrands])


def _weight_radius(model: Model) -> float:
    """ρ is |x − z|^α within this distance of a point: half the least gap to a point or the boundary."""
    points, mesh = model.sites.points, model.domain.mesh
    if len(points) == 1:
        return math.inf
    gap = point_tree(points).query(points, k=2)[0][:, 1].min()
    facets = mesh.vertices[mesh.facet_vertices(*mesh.boundary_facets())]
    widths = np.linalg.norm(np.ptp(facets, axis=1), axis=1)
    nearby = point_tree(points).query_ball_point(facets[:, 0], gap + widths)
    facets = np.repeat(facets, [len(sites) for sites in nearby], axis=0)
    points = points[[site for sites in nearby for site in sites]]
    # The nearest point of a facet is the foot of the perpendicular on it, on an edge of it, or a vertex.
    for size in range(1, model.dimension + 1):
        for first, *others in combinations(range(model.dimension), size):
            edges, offsets = facets[:, others] - facets[:, [first]], (points - facets[:, first])[..., None]
            steps = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ offsets)
            distances = np.linalg.norm(offsets - edges.swapaxes(1, 2) @ steps, axis=(1, 2))
            is_foot = (steps >= 0).all(axis=(1, 2)) & (steps.sum(axis=(1, 2)) <= 1)
            gap = distances[is_foot & (distances > 1e-12 * model.domain.extent)].min(initial=gap)
    return float(gap / 2)
