"""Where the error of a reading arises: in each cell the product of the errors of the state and of its Green's function.

    η(T) = ‖δy‖_T ‖δG‖_T + what breaks Galerkin orthogonality in T

The norm is the energy's, and δ is the change with the next degree. Orthogonality is broken by quadrature,
by the cells' shape on curved sides, and by interpolating Dirichlet data.
"""

import math

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating

from ..discrete.discretization import Discretization
from ..discrete.forms import regional
from ..discrete.space import Space
from ..parallel import total
from .next_degree import Corrected, NextDegree


class Products:
    def __init__(self, discrete: Discretization, check: NextDegree, state: Corrected) -> None:
        self._discrete, self._check, self._state = discrete, check, state
        model, space = discrete.model, check.fine.space
        self._gap = gap = fd.Function(space.functions)
        density = regional(model.diffusion, space) * fd.inner(fd.grad(gap), fd.grad(gap))
        if not model.reaction.is_zero:
            density += regional(model.reaction, space) * gap**2
        self._energy = density * fd.TestFunction(space.constants) * fd.dx(degree=2 * space.degree - 2)
        self.state_errors = self.norms(state.gap)
        self._unbalanced = self._restricted_residual(state)

    def norms(self, gap: np.ndarray) -> np.ndarray:
        self._gap.dat.data_wo[:] = gap[: self._check.fine.space.owned]
        with stop_annotating():
            return np.sqrt(np.abs(fd.assemble(self._energy).dat.data_ro))

    def crimes(self, field: np.ndarray, green: Corrected) -> np.ndarray:
        """For the Green's function `field`, and the same of the next degree."""
        space, equation = self._check.fine.space, self._check.fine.equation
        signed = _shared_out(self._discrete.space, field * self._unbalanced)
        outflow = space.summed(green.load - equation.applied(green.field)) * equation.is_fixed
        signed += _shared_out(space, space.field(outflow) * self._state.gap)
        # Neighbours' terms mostly cancel, so only their sum says how much they matter.
        net, gross, squared = (total(space.comm, terms) for terms in (signed, np.abs(signed), signed**2))
        return np.abs(signed) * min((abs(net) + 0.3 * math.sqrt(squared)) / (gross or 1.0), 1.0)

    def unbalanced(self, corrected: Corrected) -> np.ndarray:
        """How much of its load in each cell the level's rule gets wrong."""
        return np.abs(_shared_out(self._discrete.space, self._restricted_residual(corrected)))

    def _restricted_residual(self, corrected: Corrected) -> np.ndarray:
        residual = corrected.load - self._check.fine.equation.applied(corrected.field - corrected.gap)
        return self._discrete.space.field(self._check.restricted(residual)[: self._discrete.space.owned])


def _shared_out(space: Space, field: np.ndarray) -> np.ndarray:
    """Each node's value in equal parts to the cells that hold it."""
    shares = field / np.bincount(space.cell_nodes.ravel(), minlength=space.size).clip(min=1)
    return shares[space.cell_nodes[: space.topology.owned_cells]].sum(axis=1)
