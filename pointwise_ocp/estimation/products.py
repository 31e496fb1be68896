"""Where the error of a reading arises: in each cell the product of the errors of the state and of its Green's function.

    η(T) = ‖δy‖_T ‖δG‖_T + what breaks Galerkin orthogonality in T

The norm is the energy's, and δ is the change with the next degree. Orthogonality is broken by quadrature,
by the cells' shape on curved sides, and by interpolating Dirichlet data.
"""

import copy
import math
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import stop_annotating

from ..discrete.cellwise import CellwiseOperator
from ..discrete.discretization import Discretization
from ..discrete.operator import EPSILON
from ..discrete.space import Space
from ..mesh.quadrature import place, rule
from ..mesh.simplices import batches
from ..parallel import anywhere, largest, total
from .gain import Steps
from .next_degree import Corrected, NextDegree

# Differences between fields are noise up to this many times the solver's precision.
_NOISE = 100
# A change is a cell's own if this share of it is beyond the level's degree, and large from this share of the field.
_NOVEL, _LARGE = 0.2, 0.04
# κ jumps in a cell if a polynomial misses it by this share of its size.
_JUMP = 2e-3
# What further degrees are taken to add at least, for each decade between the best and the worst direction of κ.
_FOR_A_DECADE = 0.35


class Products:
    def __init__(self, discrete: Discretization, check: NextDegree, own: np.ndarray, state: Corrected) -> None:
        """`own` is the level's state, and `state` the next degree's."""
        self._discrete, self._check = discrete, check
        space, forms, measure = check.fine.space, check.fine.equation.forms, check.fine.measure
        self._gap, self._absorbed, self._exchanged = fd.Function(space.functions), fd.Constant(1.0), fd.Constant(1.0)
        operator = check.fine.operator
        self._conduction = operator.conduction if isinstance(operator, CellwiseOperator) else None
        inside = ufl.zero() if self._conduction else forms.density("diffusion", False, self._gap)
        inside += self._absorbed * forms.density("absorption", False, self._gap)
        if discrete.model.terms.has("drift"):
            mixing = space.cell_function(_mixing(discrete), "mixing")
            inside += self._absorbed * mixing * fd.inner(fd.grad(self._gap), fd.grad(self._gap))
        on_sides, cell = (
            self._exchanged * forms.density("absorption", True, self._gap),
            fd.TestFunction(space.constants),
        )
        self._energy = measure.integral(inside * cell, False, 2 * space.degree - 2)
        self._energy += measure.integral(on_sides * cell, True, 2 * space.degree)
        self._set_state(own, state)

    def for_state(self, own: np.ndarray, state: Corrected) -> "Products":
        """For another state on the same level. It shares the forms."""
        variant = copy.copy(self)
        for name in ("layers", "least_tails", "conducted"):
            vars(variant).pop(name, None)
        variant._set_state(own, state)
        return variant

    def _set_state(self, own: np.ndarray, state: Corrected) -> None:
        discrete, self._own, self._state = self._discrete, own, state
        self.state_steps = self.steps(own, state.gap)
        self.state_errors = self.state_steps.following
        # The state's last digits alone leave a residual, whose sum is far smaller than its terms.
        residual, diagonal = self._restricted_residual(state), discrete.space.field(discrete.operator.diagonal)
        self._unbalanced = np.sign(residual) * (np.abs(residual) - 8 * EPSILON * np.abs(diagonal * own)).clip(min=0)

    def norms(self, gap: np.ndarray, absorbed: bool = True, exchanged: bool = True) -> np.ndarray:
        """In each cell, of a field of the next degree. Beside conduction, what is absorbed in it and at its sides."""
        if not anywhere(self._discrete.comm, gap):
            return np.zeros(self._discrete.space.topology.owned_cells)
        energies = self._conduction.energies(gap) if self._conduction else 0.0
        if not self._energy.empty():
            self._gap.dat.data_wo[:] = gap[: self._check.fine.space.owned]
            with stop_annotating():
                self._absorbed.assign(float(absorbed))
                self._exchanged.assign(float(exchanged))
                energies = energies + fd.assemble(self._energy).dat.data_ro
        contacts = self._check.fine.equation.contacts
        return np.sqrt(np.abs(energies + contacts.energies(gap) if contacts and exchanged else energies))

    def of_level(self, field: np.ndarray) -> np.ndarray:
        """The norms of one of the level's own fields inside the cells."""
        return self.norms(self._check.embedding @ field, exchanged=False)

    def steps(self, field: np.ndarray, gap: np.ndarray) -> Steps:
        """For one of the level's fields, and its change with the next degree."""
        discrete, level, fine = self._discrete, self._discrete.space, self._check.fine.space
        own, last = slice(level.topology.owned_cells), np.zeros(level.topology.owned_cells)
        if size := largest(level.comm, np.abs(field)):
            stiffness = level.field(discrete.operator.diagonal)[level.cell_nodes[own]].min(axis=1)
            noise = _NOISE * max(EPSILON, discrete.linear.least_rounding) * size * np.sqrt(np.abs(stiffness))
            last = self.norms(self._check.embedding @ self._check.previous.gap(field)) + noise
        values = gap[fine.cell_nodes[own]]
        values -= values[:, :1]
        new = values - values @ (level.element.values(fine.element.nodes) @ fine.element.values(level.element.nodes)).T
        ranges = np.ptp(values, axis=1)
        novelty = np.minimum(np.ptp(new, axis=1) / (_NOVEL * ranges).clip(min=1e-300), 1)
        return Steps(last, self.norms(gap), novelty, ranges > _LARGE * np.ptp(field[level.cell_nodes[own]], axis=1))

    @cached_property
    def layers(self) -> np.ndarray:
        """How many times its change a layer may hide in each cell at a side or between two regions.

        Where conduction is a small part of the change's energy, the cell is wider than the equation's own length.
        The ratio of the norms says how much finer the cell would have to resolve, and a degree gains only 1/k of that.
        """
        discrete, grid = self._discrete, self._discrete.grid
        if not discrete.model.terms.has("absorption", "drift"):
            return np.zeros(len(self.state_errors))
        mesh, conducted = grid.arrays, self.norms(self._state.gap, False, False)
        one_region = np.empty(len(mesh.vertices), int)
        one_region[mesh.cells] = mesh.regions[:, None]
        is_on_a_side = np.zeros(len(mesh.vertices), bool)
        is_on_a_side[mesh.facet_vertices(*mesh.boundary_facets())] = True
        is_on_a_side |= mesh.boundary_vertices([*discrete.model.terms.inner_tags, *grid.topology.cut])
        is_on_a_side[mesh.cells[one_region[mesh.cells] != mesh.regions[:, None]]] = True
        inside = self.norms(self._state.gap, exchanged=False)
        ratios = inside / np.maximum(conducted, EPSILON * inside).clip(min=1e-300)
        return (discrete.space.degree + 1) * (ratios - 1) * is_on_a_side[grid.owned.cells].any(axis=1)

    @cached_property
    def least_tails(self) -> np.ndarray:
        """Those, or more where conduction depends on the direction: to it the cells are slivers, in which degrees
        gain erratically."""
        mesh, tails = self._discrete.grid.owned, self.layers.copy()
        for rows in batches(len(tails) if self._discrete.model.terms.is_anisotropic else 0):
            ratios = self._discrete.model.terms.anisotropy(mesh.corners(rows).mean(axis=1)[:, None], mesh.regions[rows])
            tails[rows] = np.maximum(tails[rows], _FOR_A_DECADE * np.log10(ratios[:, 0]))
        return tails

    @cached_property
    def is_kinked(self) -> np.ndarray:
        """The cells in which κ jumps, so that the fields have a kink there."""
        integrals, is_kinked = self._discrete.integrals, np.zeros(len(self.state_errors), bool)
        for tags, field in self._discrete.model.terms.formulas("diffusion"):
            if pieces := integrals.pieces(tags, False, (field,)):
                is_kinked[pieces.cells[pieces.jumps > _JUMP]] = True
        return is_kinked

    @cached_property
    def conducted(self) -> np.ndarray:
        """The heat that conduction carries away from each node."""
        space = self._discrete.space
        return space.field(self._discrete.operator.applied_to_differences(self._own)[: space.owned])

    def shared_out(self, field: np.ndarray) -> np.ndarray:
        return _shared_out(self._discrete.space, field)

    def outflow(self, green: Corrected) -> np.ndarray:
        """What a Green's function loses through each fixed node of the next degree."""
        space, adjoint = self._check.fine.space, self._check.fine.operator.transposed
        return space.field(space.summed(green.load - adjoint.applied(green.field)) * adjoint.is_fixed)

    def inconsistencies(self, field: np.ndarray, green: Corrected) -> np.ndarray:
        """What breaks orthogonality, for the Green's function `field` and the same of the next degree."""
        space = self._check.fine.space
        signed = self.shared_out(field * self._unbalanced) + _shared_out(space, self.outflow(green) * self._state.gap)
        # Neighbours' terms mostly cancel, so only their sum says how much they matter.
        net, gross, squared = (total(space.comm, terms) for terms in (signed, np.abs(signed), signed**2))
        return np.abs(signed) * min((abs(net) + 0.3 * math.sqrt(squared)) / (gross or 1.0), 1.0)

    def unbalanced(self, corrected: Corrected) -> np.ndarray:
        """How much of its load in each cell the level's rule gets wrong."""
        return np.abs(_shared_out(self._discrete.space, self._restricted_residual(corrected)))

    def _restricted_residual(self, corrected: Corrected) -> np.ndarray:
        return self._discrete.space.field(self._check.restricted(corrected.residual)[: self._discrete.space.owned])


def _mixing(discrete: Discretization) -> np.ndarray:
    """In each cell, the conductivity that does as much between two changes with the next degree as the drift does."""
    grid, speeds = discrete.grid, np.empty(len(discrete.grid.diameters))
    nodes = rule(discrete.model.dimension, 2)[0]
    for rows in batches(len(speeds)):
        drift = discrete.model.terms.drift(place(nodes, grid.owned.corners(rows)), grid.owned.regions[rows])
        speeds[rows] = np.linalg.norm(drift, axis=2).max(axis=1)
    return speeds * grid.diameters / (2 * discrete.space.degree + 2) ** 2


def _shared_out(space: Space, field: np.ndarray) -> np.ndarray:
    """Each node's value in equal parts to the cells that hold it."""
    shares = field / np.bincount(space.cell_nodes.ravel(), minlength=space.size).clip(min=1)
    return shares[space.cell_nodes[: space.topology.owned_cells]].sum(axis=1)
