"""What every solver starts from, stops on and returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..discrete.balance import Unsteady
from ..discrete.discretization import Discretization
from ..errors import ConvergenceError
from ..mesh.simplices import batches
from ..model.probes import Combination
from ..parallel import combine


@dataclass(frozen=True, eq=False)
class Duals:
    """One number a site. They mean the same on every mesh, so they carry a warm start."""

    misfits: np.ndarray
    """weight · (y(z) − target)"""
    multipliers: np.ndarray
    """Positive at an active upper bound on y(z), negative at a lower one."""

    @classmethod
    def zero(cls, count: int) -> "Duals":
        return cls(np.zeros(count), np.zeros(count))

    def of(self, sites: slice) -> "Duals":
        """Of the first so many sites, with zeros for any that it lacks."""
        if sites.stop == len(self.misfits):
            return self
        return Duals(*(np.pad(each, (0, sites.stop))[sites] for each in (self.misfits, self.multipliers)))

    @property
    def strengths(self) -> np.ndarray:
        """Of the adjoint's Dirac sources."""
        return self.misfits + self.multipliers


@dataclass(frozen=True, eq=False)
class Solution:
    control: np.ndarray
    state: np.ndarray
    adjoint: np.ndarray
    duals: Duals
    iterations: int
    optimality_residual: float

    @property
    def amplitude_multipliers(self) -> np.ndarray:
        """Of the amplitudes' own bounds."""
        return np.empty(0)

    @property
    def states(self) -> np.ndarray:
        """Columns that show how much the state varies."""
        return self.state[:, None]

    def values(self, discrete: Discretization) -> np.ndarray:
        """At the sites."""
        return discrete.values(self.state, self.control)

    def located(self, discrete: Discretization) -> Mapping[int, Combination]:
        """By site, where each extreme lies."""
        return discrete.sites.located

    def cost(self, discrete: Discretization) -> float:
        return discrete.cost(self.state, self.control)

    def misfit(self, discrete: Discretization, values: np.ndarray | None = None) -> float:
        """The root of Σ w (reading − target)² / Σ w. Given the values, only field targets read the state."""
        values = self.values(discrete) if values is None else values
        cost = discrete.sites.tracking_cost(discrete.model.observations, values) + discrete.field_targets.cost(
            self.state
        )
        return math.sqrt(2 * cost / (float(discrete.sites.weights.sum()) + discrete.field_targets.measure or 1.0))

    def norm(self, discrete: Discretization, origin: "Solution | None" = None) -> float:
        """Of its control, or of that less another's."""
        return discrete.controls.norm(self.control - origin.control if origin else self.control)

    def unsteady(self) -> Unsteady | None:
        return None


class NotConverged(ConvergenceError):
    """Carries how far the solver came, for a comparison's row."""

    def __init__(self, method: str, iterations: int, residual: float, advice: str) -> None:
        super().__init__(
            f"{method} did not converge: the optimality residual is {residual:.1e} after {iterations} "
            f"iteration(s). {advice}"
        )
        self.iterations, self.residual = iterations, residual


def optimality_residual(discrete: Discretization, control: np.ndarray, unconstrained: np.ndarray) -> float:
    """‖u − Π(−p/λ)‖ over the larger of the two norms, given −p/λ for the adjoint p of u."""
    controls = discrete.controls
    squares = np.zeros(3)
    for rows in batches(len(control)):
        own, projected = control[rows], unconstrained[rows].clip(controls.lower[rows], controls.upper[rows])
        squares += [controls.weights[rows] @ each**2 for each in (own - projected, own, projected)]
    distance, *norms = np.sqrt(combine(controls.comm, squares)).tolist()
    return distance and distance / max(norms)
