"""What the discrete state and adjoint leave of their equations, in cells and on facets.

κ is replaced by its linear interpolant in each cell. Each residual is divided by the κ around it.
"""

from collections.abc import Iterator

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from ...discrete.discretization import Discretization
from ...mesh.quadrature import corners, lattice, lattice_weights, place, rule
from ...mesh.simplices import Simplices, batches, local_facets
from ...model.fields import RegionalField
from ...model.terms import Side
from ...model.terms.regions import Conduction, Reaction, Source
from ...model.terms.sides import Exchange, FixedValue
from ...model.well_posedness import projected_control
from ...solvers import Solution


class Residuals:
    """Every method returns an array over this rank's own cells."""

    def __init__(self, discrete: Discretization, solution: Solution) -> None:
        self._discrete, self._solution = discrete, solution
        self._model, self._grid = discrete.model, discrete.grid
        self._count = len(self._grid.owned.cells)
        self._heights, self._state_slopes, self._adjoint_slopes = self._facet_geometry()
        diffusion, self._reaction, self._source = map(self._model.terms.scalar, (Conduction, Reaction, Source))
        self._kappa = _at_corners(diffusion, self._grid.arrays)
        means = self._kappa.mean(axis=1)
        self.diffusion = means[: self._count]
        self._facet_diffusion = self.diffusion[:, None]
        if len(diffusion.pieces) > 1 or not diffusion.is_cellwise_constant:
            ones = np.ones(self._heights.shape)
            self._facet_diffusion = self._across_facets(ones * means[:, None]) / self._across_facets(ones)

    def state_in_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """max |f + u + div(κ∇y) − σy| and max |f − mean f|."""
        model, mesh, solution = self._model, self._grid.owned, self._solution
        residual, oscillation = np.empty(self._count), np.empty(self._count)
        constant_part = self._divergence(self._state_slopes)
        if not model.control.has_kinks:
            constant_part = constant_part + self._discrete.controls.cell_means(solution.control)
        for cells, divisions in self._sampling_plan():
            nodes, regions = lattice(model.dimension, divisions), mesh.regions[cells]
            points = place(nodes, mesh.corners(cells))
            source = self._source(points, regions)
            oscillation[cells] = _row_maxima(source - (source @ lattice_weights(model.dimension, divisions))[:, None])
            values = source + constant_part[cells, None]
            if not self._reaction.is_zero:
                values -= self._reaction.checked(points, regions) * (solution.state[mesh.cells[cells]] @ nodes.T)
            if model.control.has_kinks:
                free = solution.adjoint[mesh.cells[cells]] @ nodes.T / -model.regularization
                values += projected_control(model, free, points, regions)
            residual[cells] = _row_maxima(values)
        return residual / self.diffusion, oscillation * (not self._source.is_cellwise_constant) / self.diffusion

    def adjoint_in_cells_squared(self) -> np.ndarray:
        """∫ |div(κ∇p) − σp|²"""
        model, mesh = self._model, self._grid.owned
        divergence = self._divergence(self._adjoint_slopes)
        means = divergence**2
        if not self._reaction.is_zero:
            nodes, weights = rule(model.dimension, 2 if self._reaction.is_cellwise_constant else 5)
            for rows in batches(self._count):
                reaction = self._reaction(place(nodes, mesh.corners(rows)), mesh.regions[rows])
                adjoint = self._solution.adjoint[mesh.cells[rows]] @ nodes.T
                means[rows] = (divergence[rows, None] - reaction * adjoint) ** 2 @ weights
        return means * self._grid.volumes / self.diffusion**2

    def state_on_facets(self) -> np.ndarray:
        """The maximum over ∂T of the flux's jump, or of the defect in a Neumann or Robin condition."""
        maxima = np.max([np.abs(jump) for jump in self._jumps(self._state_slopes)], axis=0)
        nodes = lattice(self._model.dimension - 1, 4)
        for where, defects in self._boundary_defects(self._state_slopes, self._solution.state, nodes, with_data=True):
            maxima[where] = _row_maxima(defects)
        return _row_maxima(maxima / self._facet_diffusion)

    def adjoint_on_facets_squared(self) -> np.ndarray:
        """The integral over ∂T of the squares of the same."""
        jumps, dimension = self._jumps(self._adjoint_slopes), self._model.dimension
        # The mean square of a linear function, from its values at the corners.
        means = (np.square(jumps).sum(axis=0) + np.sum(jumps, axis=0) ** 2) / (len(jumps) * (len(jumps) + 1))
        nodes, weights = rule(dimension - 1, 4)
        for where, defects in self._boundary_defects(
            self._adjoint_slopes, self._solution.adjoint, nodes, with_data=False
        ):
            means[where] = defects**2 @ weights
        per_volume = means / (self._heights[: self._count] * self._facet_diffusion**2)
        return per_volume @ np.full(dimension + 1, float(dimension)) * self._grid.volumes

    def _facet_geometry(self) -> list[np.ndarray]:
        """For each facet of each cell, ghosts too: the cell's height over it, ∂y/∂ν and ∂p/∂ν."""
        grid, dimension = self._grid, self._model.dimension
        inverse = ufl.JacobianInverse(grid.mesh)
        gradients = [inverse[axis, :] for axis in range(dimension)]
        gradients.insert(0, -sum(gradients[1:], gradients[0]))
        heights = [1 / fd.sqrt(fd.inner(gradient, gradient)) for gradient in gradients]
        fields = (grid.linears.function(field, "field") for field in (self._solution.state, self._solution.adjoint))
        slopes = [-fd.inner(fd.grad(f), g) * h for f in fields for g, h in zip(gradients, heights, strict=True)]
        space = fd.VectorFunctionSpace(grid.mesh, "DG", 0, dim=3 * (dimension + 1))
        with stop_annotating():
            table = fd.assemble(fd.interpolate(fd.as_vector(heights + slopes), space))
        return [np.ascontiguousarray(part) for part in np.split(table.dat.data_ro_with_halos, 3, axis=1)]

    def _across_facets(self, values: np.ndarray) -> np.ndarray:
        """Each facet's sum over the cells beside it."""
        facets = self._grid.topology.cell_facets
        return np.bincount(facets.ravel(), values.ravel()).astype(float).take(facets[: self._count])

    def _jumps(self, slopes: np.ndarray) -> list[np.ndarray]:
        """[κ ∂/∂ν] at each vertex of the facets, or once if κ is constant in cells; 0 on the boundary."""
        kappa = self._kappa
        at_vertices = [kappa] if kappa.shape[1] == 1 else [kappa[:, c] for c in local_facets(self._model.dimension).T]
        is_interior = self._grid.owned.facet_tags < 0
        return [self._across_facets(values * slopes) * is_interior for values in at_vertices]

    def _divergence(self, slopes: np.ndarray) -> np.ndarray:
        """div(κ∇v) = ∇κ · ∇v"""
        kappa, own = self._kappa, slice(self._count)
        if kappa.shape[1] == 1:
            return np.zeros(self._count)
        return -((kappa[own] - kappa[own, :1]) * slopes[own] / self._heights[own]).sum(axis=1)

    def _boundary_defects(
        self, slopes: np.ndarray, field: np.ndarray, nodes: np.ndarray, with_data: bool
    ) -> Iterator[tuple[tuple[np.ndarray, np.ndarray], np.ndarray]]:
        """The flux that should enter less the flux that does, at `nodes` on each facet that is not fixed."""
        model, mesh = self._model, self._grid.owned
        natural: list[tuple[tuple[int, ...], Side | None]] = [
            (side.tags, side) for side in model.terms.sides if side.kind is not FixedValue
        ]
        for tags, side in [*natural, (model.terms.insulated_tags, None)] if model.terms.insulated_tags else natural:
            cells, local = mesh.boundary_facets(tags)
            vertices = mesh.facet_vertices(cells, local)
            points = place(nodes, mesh.vertices[vertices])
            kappa = np.broadcast_to(self._kappa[cells], (len(cells), model.dimension + 1))
            kappa = np.take_along_axis(kappa, local_facets(model.dimension)[local], axis=1) @ nodes.T
            inflow = side.fields[-1](points) if side and with_data else 0.0
            if side and side.kind is Exchange:
                inflow = side.fields[0](points) * (inflow - field[vertices] @ nodes.T)
            yield (cells, local), inflow - kappa * slopes[cells, local, None]

    def _sampling_plan(self) -> Iterator[tuple[np.ndarray, int]]:
        """Batches of cells, with the lattice on which the state's residual takes its maximum.

        Linear data needs the vertices only. Other data is sampled densely in cells that are large
        against the domain, and at the vertices and edge midpoints in the rest.
        """
        model = self._model
        plan = [(np.arange(self._count), 1)]
        if model.control.has_kinks or not (self._source.is_cellwise_constant and self._reaction.is_cellwise_constant):
            is_large = self._grid.diameters > model.domain.extent / (24 if model.dimension == 2 else 8)
            plan = [(np.flatnonzero(~is_large), 2), (np.flatnonzero(is_large), 8 if model.dimension == 2 else 6)]
        for cells, divisions in plan:
            for rows in batches(len(cells), 50_000 // len(lattice(model.dimension, divisions))):
                yield cells[rows], divisions


def _at_corners(diffusion: RegionalField, mesh: Simplices) -> np.ndarray:
    """κ in all cells, ghosts too: one column if it is constant in each, else one for each vertex."""
    if diffusion.is_cellwise_constant:
        return diffusion(np.broadcast_to(0.0, (len(mesh.cells), 1, mesh.dimension)), mesh.regions)
    values = np.empty(mesh.cells.shape)
    for rows in batches(len(values)):
        values[rows] = diffusion(place(corners(mesh.dimension), mesh.corners(rows)), mesh.regions[rows])
    return values


def _row_maxima(values: np.ndarray) -> np.ndarray:
    """max |·| of each row. NumPy reduces far faster down columns than along short rows."""
    return np.abs(values.T, order="C").max(axis=0)
