"""What every kind of control is to the solvers: numbers with weights and bounds, which make a load."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...mesh.locate import Incidences
from ...mesh.simplices import batches
from ...model.numpy_ufl import Expr
from ...model.terms.term import DataTerm
from ...parallel import Comm, combine, total
from ..space import Space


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
    keeps_green_fields: bool = False
    """Whether its optimiser asks for the sites' Green's functions again and again."""
    _sampling: csr_array
    _space: Space

    def sample(self, field: np.ndarray) -> np.ndarray:
        """What a field is to each node: the transpose of `load`, without the weights."""
        return self._sampling @ field

    def kept_samples(self, fields: np.ndarray) -> np.ndarray | None:
        """Those of the columns of `fields`, as rows, if it pays to hold them."""
        return None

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

    def projected_samples(self, field: np.ndarray) -> np.ndarray:
        values = self.sample(field)
        return values.clip(self.lower, self.upper, out=values)

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        return total(
            self.comm, np.array([(self.weights[rows] * first[rows]) @ second[rows] for rows in batches(len(first))])
        )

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

    def take_nodes_of(self, other: "Control") -> None:  # noqa: B027
        """Follow the kinks that one of its kind follows, on the same mesh."""

    def forget_kinks(self) -> None:  # noqa: B027
        """Go back to the fewest nodes."""

    def power_bars(self, amplitude_bars: np.ndarray) -> np.ndarray:
        return amplitude_bars

    def amplitudes(self, control: np.ndarray) -> np.ndarray:
        return np.empty(0)

    def inflows(self, tags: Sequence[int]) -> np.ndarray:
        """What a unit of each amplitude sends through these sides."""
        return np.empty(0)

    def profiles(self, control: np.ndarray) -> Iterator[tuple[DataTerm, float]]:
        """The formulas that it scales, each with the size of its amplitude."""
        yield from ()

    def at_bounds(self, free: np.ndarray) -> dict[str, np.ndarray]:
        """Where it is at its "lower" and "upper" bounds, as masks of the nodes. `free` is the field −p/λ."""
        return {}

    def singular_points(self, control: np.ndarray, strengths: np.ndarray, found: Incidences) -> np.ndarray:
        """Those of the points in `found` around which it is as singular as their Green's functions."""
        return np.empty(0, int)

    def without_kinks(self) -> "Control":
        """With the nodes that it has before it follows any."""
        return self

    @abstractmethod
    def expected_solves(self, sites: int, is_stored: bool) -> int:
        """For an optimum, if the sites' Green's functions can be stored or cannot."""

    @abstractmethod
    def density(self, control: np.ndarray, free: np.ndarray, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """The source at points that are indexed by cell first, where −p/λ is `free`."""

    @abstractmethod
    def unclipped(self, control: np.ndarray, free: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """That before bounds cut it, at these barycentric points of each own cell."""

    def in_cells(self, control: np.ndarray, free: np.ndarray, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Like `density`, but the source that this level has, which may be one number a cell."""
        return self.density(control, free, points, self._space.topology.mesh.regions[cells])

    @abstractmethod
    def function(self, control: np.ndarray, free: Expr) -> Expr:
        """`in_cells` for Firedrake."""

    def projected(self, control: np.ndarray, free: Expr) -> Expr:
        """`density` for Firedrake."""
        return self.function(control, free)

    @abstractmethod
    def probes(self, control: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """For each of its independent parts, the load of a unit, and its size in this control."""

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
