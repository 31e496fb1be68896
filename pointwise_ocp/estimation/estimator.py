"""What the loop asks of an estimator."""

from typing import NamedTuple, Protocol

import numpy as np

from ..discrete.discretization import Discretization
from ..mesh.simplices import Simplices
from ..solvers import Solution

Row = dict[str, float]


class Indicators(NamedTuple):
    """Arrays over this rank's own cells. The markings by mask take the square of `total`."""

    state: np.ndarray
    adjoint: np.ndarray
    control: np.ndarray
    oscillation: np.ndarray
    total: np.ndarray


Sizes = dict[str, np.ndarray]
"""By name, the parts of some readings' bars."""
# A bar is trusted if it is more than this many times its guess for unresolved cells.
TRUSTED = 3.5


class Bars(NamedTuple):
    site_parts: Sizes
    cost_parts: Sizes
    amplitude_parts: Sizes
    field_parts: Sizes
    trouble: tuple[float, ...]
    """Where most of them arises."""
    is_untrusted_earlier: np.ndarray | None = None
    """In time, where these are the bars at the end: the verdict on each site's bars at all times."""

    def with_part(self, name: str, sites: np.ndarray, amplitudes: np.ndarray, cost: float) -> "Bars":
        return self._replace(
            site_parts=self.site_parts | {name: sites},
            amplitude_parts=self.amplitude_parts | {name: amplitudes},
            cost_parts=self.cost_parts | {name: np.array([cost])},
        )

    @property
    def sites(self) -> np.ndarray:
        return summed(self.site_parts)

    @property
    def cost(self) -> float:
        return float(summed(self.cost_parts)[0])

    @property
    def field_targets(self) -> np.ndarray:
        return summed(self.field_parts)

    @property
    def amplitudes(self) -> np.ndarray:
        return summed(self.amplitude_parts)

    @property
    def is_untrusted(self) -> np.ndarray:
        """For each site."""
        if self.is_untrusted_earlier is not None:
            return self.is_untrusted_earlier.copy()
        return TRUSTED * self.site_parts["unresolved"] > self.sites

    @property
    def is_cost_untrusted(self) -> bool:
        return bool(TRUSTED * self.cost_parts["unresolved"][0] > self.cost)


def summed(parts: Sizes) -> np.ndarray:
    return np.sum(list(parts.values()), axis=0) if parts else np.empty(0)


class Shown(NamedTuple):
    """What the next degree changes of the optimum, with its sign; and what the sites' bars have beyond that."""

    sites: np.ndarray
    """In time, by moment."""
    amplitudes: np.ndarray
    guards: np.ndarray


class Earlier(NamedTuple):
    """The readings of the level before, if all their bars were trusted."""

    values: np.ndarray
    bars: np.ndarray


class Estimate(Protocol):
    """It holds nothing of its level but arrays, so that the level can be freed before the mesh is refined."""

    @property
    def columns(self) -> Row:
        """For the level's row of the history; "estimator" is among them."""

    @property
    def bars(self) -> Bars | None: ...

    @property
    def indicators(self) -> Indicators: ...

    def refine_predictively(self, mesh: Simplices, most_cells: float) -> tuple[Simplices, bool]:
        """The next mesh, and whether the limits shaped it."""


class Estimator(Protocol):
    def first_mesh(self) -> Simplices:
        """This rank's part of the domain's mesh, refined as far as the estimator needs before it can be trusted."""

    def __call__(
        self, discrete: Discretization, solution: Solution, earlier: Earlier | None = None
    ) -> tuple[Solution, Estimate]:
        """Also the solution that it is of: another, if the mesh's error alone chose among the amplitudes."""
