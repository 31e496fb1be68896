"""How large a level's quantities are in the problem's own units: what a deviation is measured against."""

import numpy as np

from ..discrete.discretization import Discretization
from ..model.reading_kinds import Quantity
from ..parallel import largest, total
from ..solvers import Solution


class Magnitudes:
    """None vanishes with the misfit or with the optimal control, as those do if the targets are met for free."""

    def __init__(self, discrete: Discretization, solution: Solution) -> None:
        controls, sites, comm = discrete.controls, discrete.sites, discrete.comm
        ones, is_state = np.ones_like(solution.control), sites.measuring(Quantity.STATE)
        states = np.r_[solution.state, discrete.state(0 * ones), sites.targets[is_state]]
        self.state = largest(comm, np.abs(states)) or 1.0

        def moving_the_state(load: np.ndarray) -> float:
            return self.state / (largest(comm, np.abs(discrete.linear.solve(load))) or self.state)

        probes = controls.probes(solution.control)
        self.control = np.array([max(moving_the_state(load), size) for load, size in probes])
        """One number, or one for each actuator."""

        # A flux may be the small difference of what the state's level drives through the nodes of its side.
        driven = self.state * discrete.linear.matrix.getDiagonal().norm() * 1e-4
        power = total(comm, np.abs(controls.load(self.control * ones))) + driven
        values = np.abs(discrete.values(solution.state, solution.control))
        budget = controls.inner(self.control * ones, ones)
        is_heat = sites.measuring(Quantity.HEAT)
        self.sites = np.select([is_state, is_heat], [self.state, (power or 1.0) + values], budget or 1.0)
        self.cost = float(sites.weights @ self.sites**2) + discrete.field_targets.measure * self.state**2
        """If every target were missed by its whole magnitude."""
