"""What contacts add to the equation: ∫ h [y] [v], with the jumps between the two sheets of a mesh that is cut open."""

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array, diags_array, vstack

from ..mesh.contacts import twins
from ..model.terms import Terms
from ..parallel import failing_together, total
from .integrals import Integrals


class Contacts:
    """Each facet counts half from either of its cells, whichever rank owns those."""

    def __init__(self, terms: Terms, integrals: Integrals) -> None:
        term = terms.at_contacts
        assert term
        self._placed, self._space = terms.contacts, (space := integrals.space)
        mesh, corners = space.topology.mesh, space.element.dimension + 1
        beyond, on_facets = twins(mesh, term.tags), space.element.nodes_on_facets()
        jumps, columns = [csr_array((0, space.size))], [(np.empty(0), np.empty(0, int), np.empty(0, int))]
        rough = [integrals.corrections(tags, True, fields) for tags, fields in term.patches]
        with failing_together(space.comm):
            for number, rule in (each for own in (integrals.rules(term.tags, True), *rough) for each in enumerate(own)):
                if not len(cells := rule.cells):
                    continue
                side, count = number % corners, rule.weights.shape[1]
                others, other_sides = np.divmod(beyond[cells, side], corners)
                nodes = np.hstack(
                    [space.facet_nodes(cells, np.full(len(cells), side)), space.facet_nodes(others, other_sides)]
                )
                basis = np.broadcast_to(
                    space.basis(rule)[..., on_facets[side]], (len(cells), count, on_facets.shape[1])
                )
                entries = np.concatenate([basis, -basis], axis=2).ravel()
                starts = np.arange(0, len(entries) + 1, nodes.shape[1])
                jumps.append(
                    csr_array((entries, nodes.repeat(count, axis=0).ravel(), starts), (len(starts) - 1, space.size))
                )
                tags, weights = mesh.facet_tags[cells, side], rule.weights
                if integrals.measure.is_even:  # bodies of two thicknesses touch over the smaller
                    own, other = (integrals.measure.of_cells(np.ones(len(cells)), each) for each in (cells, others))
                    weights = weights * np.minimum(other / own, 1)[:, None]
                (integrand,) = term.integrands or (None,)
                conductances = integrand(rule.points, term.scalars[0](rule.points, tags))[0, 0] if integrand else 0
                columns.append(((weights * conductances).ravel(), cells.repeat(count), tags.repeat(count)))
        self._jumps = vstack(jumps, format="csr")
        self._weights, self._cells, self._tags = map(np.concatenate, zip(*columns, strict=True))

    def share(self) -> csr_array:
        """This rank's, of the matrix."""
        return csr_array(self._jumps.T @ diags_array(self._weights / 2) @ self._jumps)

    @cached_property
    def matrix(self) -> PETSc.Mat:
        return self._space.gathered(self.share())

    def add_to(self, matrix: PETSc.Mat) -> None:
        matrix.axpy(1.0, self.matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)

    def energies(self, field: np.ndarray) -> np.ndarray:
        """In each own cell."""
        return np.bincount(
            self._cells, self._weights * (self._jumps @ field) ** 2 / 2, self._space.topology.owned_cells
        )

    def crossing(self, state: np.ndarray) -> dict[str, float]:
        """By name, what passes from each contact's first region to its second."""
        flows, regions = self._weights * (self._jumps @ state), self._space.topology.mesh.regions[self._cells]
        return {
            each.name: total(
                self._space.comm, flows[np.isin(self._tags, each.side.tags) & np.isin(regions, each.first)]
            )
            for each in self._placed
        }
