"""The sites' values, as a linear function of the state and of the control's load."""

import numpy as np
from scipy.sparse import csr_array, vstack

from ..parallel import combine
from .equation import Equation
from .flows import SideFlows
from .integrals import Integrals


class Observer:
    """values = on_state @ y + on_load @ (the control's load) + constants, summed over the ranks.

    A row of `on_state` is a load, and one of `on_load` a field. Only fluxes and the budget have the latter.
    """

    def __init__(self, equation: Equation, integrals: Integrals, at_sensors: csr_array) -> None:
        model, space = equation.model, equation.space
        sites, self._comm, nothing = model.sites, space.comm, csr_array((1, space.size))
        flows = SideFlows(equation, integrals) if "flux" in sites.kinds else None
        on_state, on_load = [at_sensors], [csr_array(at_sensors.shape)]
        self.constants = np.zeros(len(sites))
        for site, target in enumerate(sites.integrals, len(sites.points)):
            if flows and target.kind == "flux":
                chosen = flows.selection(target.tags)
                shares = space.field((chosen @ flows.shares)[: space.owned])
                on_state.append(csr_array([equation.operator.transposed.applied(shares) + chosen @ flows.on_state]))
                on_load.append(csr_array([-shares]))
                self.constants[site] = chosen @ flows.constants - space.comm.allreduce(shares @ equation.load)
            else:
                on_state.append(integrals.mean_row(target.tags, target.on_sides))
                on_load.append(nothing)
        if "budget" in sites.kinds:
            on_state.append(nothing)
            on_load.append(csr_array(np.ones((1, space.size))) if model.is_distributed else nothing)
        self.on_state, self.on_load = vstack(on_state, format="csr"), vstack(on_load, format="csr")

    def __call__(self, field: np.ndarray, load: np.ndarray) -> np.ndarray:
        """Without the constants."""
        return combine(self._comm, self.on_state @ field + self.on_load @ load)
