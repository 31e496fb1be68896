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


class Bars(NamedTuple):
    sites: np.ndarray
    cost: float
    amplitudes: np.ndarray
    field_targets: np.ndarray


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
    def first_mesh(self, mesh: Simplices) -> Simplices:
        """The domain's mesh, refined as far as the estimator needs before it can be trusted."""

    def __call__(self, discrete: Discretization, solution: Solution) -> Estimate: ...
