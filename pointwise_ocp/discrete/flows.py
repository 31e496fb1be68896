"""The heat that enters through each side.

On a Dirichlet side it is read from the residual r = A y − load of the weak form, which makes it converge like any
other observation. With ψ_S the share of each fixed node that belongs to the side S,

    flow_S = ψ_S · r + ∫ (χ_S − ψ_S) κ ∂y/∂ν    over all Dirichlet sides.

The integral lives only where two such sides meet, mends the split there, and cancels in the sum over the sides.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..mesh.cell_maps import Quadrature
from ..parallel import combine, failing_together
from .equation import CLOSELY, Equation
from .integrals import Integrals


class SideFlows:
    """flows = shares @ (A y − load) + on_state @ y + constants, with a row for each boundary tag."""

    def __init__(self, equation: Equation, integrals: Integrals) -> None:
        self._equation, self._integrals, self._space = equation, integrals, equation.space
        model, space = equation.model, equation.space
        self.tags = np.array(model.domain.boundary.all_tags)
        self._shape = (len(self.tags), space.size)
        self.shares = self._shares()
        self.on_state, constants = csr_array(self._shape), np.zeros(len(self.tags))
        with failing_together(space.comm):
            self.on_state += self._at_junctions()
            for side in (side for side in model.sides if not side.is_dirichlet):
                for number, rule in enumerate(integrals.rules(side.tags, True, None, side.factors)):
                    inflows = math.prod(factor(rule.points) for factor in side.factors) * rule.weights
                    constants += np.bincount(self._rows_of(rule, number), inflows.sum(axis=1), len(constants))
                if beta := side.coefficient:
                    for number, rule in enumerate(integrals.rules(side.tags, True, None, [beta])):
                        moments = space.moments(beta(rule.points), rule)
                        self.on_state -= self._assembled(self._rows_of(rule, number), rule.cells, moments)
        self.constants = combine(space.comm, constants)

    def __call__(self, state: np.ndarray, load: np.ndarray) -> np.ndarray:
        local = self.on_state @ state - self.shares @ self._equation.residual(state, load, CLOSELY)
        return combine(self._space.comm, local) + self.constants

    def selection(self, tags: Sequence[int]) -> np.ndarray:
        return np.isin(self.tags, tags).astype(float)

    def _shares(self) -> csr_array:
        """Right at the nodes of this rank's own cells, whose neighbours it all has."""
        mesh = self._space.topology.mesh
        cells, sides = mesh.boundary_facets(self._equation.model.dirichlet_tags)
        nodes = self._space.facet_nodes(cells, sides)
        rows = np.repeat(np.searchsorted(self.tags, mesh.facet_tags[cells, sides]), nodes.shape[1])
        shares = csr_array((np.ones(len(rows)), (rows, nodes.ravel())), self._shape)
        shares.data[:] = 1 / np.bincount(shares.indices)[shares.indices]
        return shares

    def _at_junctions(self) -> csr_array:
        space, model = self._space, self._equation.model
        mesh, result = space.topology.mesh, csr_array(self._shape)
        is_shared = np.bincount(self.shares.indices, minlength=space.size) > 1
        cells, sides = mesh.boundary_facets(model.dirichlet_tags)
        is_near = is_shared[space.facet_nodes(cells, sides)].any(axis=1) & (cells < space.topology.owned_cells)
        rules = space.maps.on_facets(cells[is_near], sides[is_near], 2 * space.degree)
        for side, rule in enumerate(rules):
            inverses = np.linalg.inv(space.maps.jacobians(rule.cells, rule.nodes))
            inward = inverses[:, :, side - 1] if side else -inverses.sum(axis=2)
            normals = -inward / np.linalg.norm(inward, axis=2, keepdims=True)
            kappa = model.diffusion(rule.points, mesh.regions[rule.cells])
            fluxes = np.einsum(
                "cp,cpra,cpa,pjr->cpj",
                kappa * rule.weights,
                inverses,
                normals,
                space.element.gradients(rule.nodes),
                optimize=True,
            )
            blocks = np.einsum("pi,cpj->cij", space.element.values(rule.nodes), fluxes)
            rows, columns = np.broadcast_arrays(
                space.cell_nodes[rule.cells, :, None], space.cell_nodes[rule.cells, None]
            )
            by_node = coo_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (space.size,) * 2).tocsr()
            result += self._assembled(self._rows_of(rule, side), rule.cells, fluxes.sum(axis=1)) - self.shares @ by_node
        return result

    def _rows_of(self, rule: Quadrature, number: int) -> np.ndarray:
        """Rules on facets come in turns, one for each side of a cell."""
        mesh = self._space.topology.mesh
        return np.searchsorted(self.tags, mesh.facet_tags[rule.cells, number % (mesh.dimension + 1)])

    def _assembled(self, rows: np.ndarray, cells: np.ndarray, moments: np.ndarray) -> csr_array:
        columns = self._space.cell_nodes[cells].ravel()
        return csr_array((moments.ravel(), (np.repeat(rows, moments.shape[1]), columns)), self._shape)
