"""What every kind of control is to the solvers: numbers with weights and bounds, which make a load."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..mesh.simplices import batches
from ..parallel import Comm, combine, total


class Control(ABC):
    """Its values sit at *nodes*. The mass matrix is the diagonal of `weights`, and the bounds are a box."""

    comm: Comm
    """Over which the nodes are spread."""
    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    is_controlled: np.ndarray
    """For each of this rank's own cells, whether the control is a source in it."""
    unknowns: int = 0
    """What it adds to Ndof."""
    quadrature_error: float = 0.0
    """Roughly what its rule's error at the kinks of Π adds to a site."""
    sizes: np.ndarray = np.empty(0)
    """For each amplitude, about the integral of its profile's magnitude."""
    _sampling: csr_array

    def sample(self, field: np.ndarray) -> np.ndarray:
        """What a field is to each node: the transpose of `load`, without the weights."""
        return self._sampling @ field

    def load(self, control: np.ndarray) -> np.ndarray:
        """(u, v) for each basis function v."""
        return self._sampling.T @ (self.weights * control)

    def gram(self, fields: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
        """The L² products of the columns of `fields`, over the chosen nodes."""
        nodes, gram = np.flatnonzero(is_chosen), np.zeros((fields.shape[1],) * 2)
        for rows in batches(len(nodes), 65536):
            values = self._sampling[nodes[rows]] @ fields
            gram += values.T @ (self.weights[nodes[rows], None] * values)
        return combine(self.comm, gram)

    def squared_norms(self, fields: np.ndarray) -> np.ndarray:
        """About the diagonal of `gram` over all nodes."""
        return combine(self.comm, np.abs(self.load(np.ones(1))) @ fields**2)

    def mass(self, is_chosen: np.ndarray) -> csr_array:
        """This rank's share of the basis functions' mass matrix over the chosen nodes."""
        nodes = np.flatnonzero(is_chosen)
        return self._sampling[nodes].T @ diags_array((self.weights * is_chosen)[nodes]) @ self._sampling[nodes]

    def project(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.lower, self.upper)

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return total(self.comm, (self.weights * first) @ second)

    def norm(self, values: np.ndarray) -> float:
        return float(np.sqrt(self.inner(values, values)))

    def price(self, control: np.ndarray) -> float:
        """The part of the cost that is linear in the control."""
        return 0.0

    def follow_kinks(self, unconstrained: np.ndarray, influence: np.ndarray, tolerance: float) -> bool:
        """Move the nodes to suit the field −p/λ, if that is needed for the tolerance; says whether they moved.

        `influence` is a field like the sites' Green's functions.
        """
        return False

    def forget_kinks(self) -> None:  # noqa: B027
        """Go back to the fewest nodes."""

    def amplitudes(self, control: np.ndarray) -> np.ndarray:
        return np.empty(0)

    def inflows(self, tags: Sequence[int]) -> np.ndarray:
        """What a unit of each amplitude sends through these sides."""
        return np.empty(0)

    @abstractmethod
    def total(self) -> tuple[csr_array | None, np.ndarray]:
        """What the budget counts: a row that reads the control's load, and one that reads its amplitudes."""

    @abstractmethod
    def powers(self, control: np.ndarray) -> dict[str, float]:
        """The heat that each actuator or control region puts in."""

    @abstractmethod
    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """Of the source that these values make, over all own cells, with 0 where there is no control."""

    @abstractmethod
    def carried_to(self, other: "Control", control: np.ndarray, unconstrained: np.ndarray) -> np.ndarray:
        """The same control at the nodes of a higher degree. `unconstrained` is −p/λ as a field of that degree."""
