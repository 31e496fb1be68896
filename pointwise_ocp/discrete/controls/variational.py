"""The variational control for elements of any degree, on a rule that is finer where Π(−p/λ) has its kinks."""

import copy
import math

import numpy as np
from scipy.sparse import coo_array, csr_array

from ...mesh.subdivision import Subdivision
from ...model.model import Model
from ...model.well_posedness import bound_values
from ...parallel import anywhere, combine, failing_together, total
from ..grid import Grid
from ..measure import Measure
from .control import Control
from .distributed import DistributedControl

# The rule's typical error on a piece that a kink crosses, as a share of the piece's volume times the smaller
# of the two overshoots, is about this over the square of the degree + 1.
_KINK_ERROR = 0.1
# A kink that runs this close along a facet, as a share of the height over it, passes outside the rule's nodes.
_SLIVER = 0.04
_DEEPEST = 14
# Crossings are alike if they agree to one part in the first. They are sorted into as many kinds as the second, a prime.
_ALIKE, _KINDS = 499, 65_521
# The pieces that may be added: this many shared among the sites, each of which costs a pass over them in every step,
# and this many more for each cell.
_SPARE_LEAVES, _LEAVES_A_CELL = 300_000, 6
# Up to so many fields, and so many numbers, a sum of their samples is quicker than a pass through the pieces.
_MOST_KEPT_FIELDS, _MOST_KEPT = 8, 20_000_000


class VariationalControl(DistributedControl):
    _kept: tuple[np.ndarray, np.ndarray] | None
    """Some fields, and their samples at the present nodes."""

    def __init__(self, model: Model, grid: Grid, measure: Measure) -> None:
        super().__init__(model, grid, measure)
        space = measure.space
        self._cell_nodes = space.cell_nodes[self._cells].astype(np.intp)
        self._volumes = measure.of_cells(grid.volumes)[self._cells]
        self._tree = Subdivision(space.element, 2 * space.degree, len(self._cells))
        self._place_nodes()

    def sample(self, field: np.ndarray) -> np.ndarray:
        return self._tree.at_nodes(field[self._cell_nodes]).ravel()

    def kept_samples(self, fields: np.ndarray) -> np.ndarray | None:
        if fields.shape[1] > _MOST_KEPT_FIELDS or anywhere(self.comm, fields.shape[1] * len(self.weights) > _MOST_KEPT):
            return None
        if self._kept is None or self._kept[0] is not fields:
            samples = np.empty((fields.shape[1], len(self.weights)))
            for row, field in zip(samples, fields.T, strict=True):
                self._tree.at_nodes(field[self._cell_nodes], out=row)
            self._kept = fields, samples
        return self._kept[1]

    def load(self, control: np.ndarray) -> np.ndarray:
        return np.bincount(self._cell_nodes.ravel(), self.moments(control).ravel(), self._space.size).astype(float)

    def gram(self, fields: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
        nodes = np.flatnonzero(is_chosen)
        roots = np.sqrt(self.weights[nodes])
        values = np.array([self.sample(field)[nodes] * roots for field in fields.T])
        return combine(self.comm, values @ values.T)

    def squared_norms(self, fields: np.ndarray) -> np.ndarray:
        shares = np.repeat(self._volumes / self._cell_nodes.shape[1], self._cell_nodes.shape[1])
        return combine(self.comm, np.bincount(self._cell_nodes.ravel(), shares, len(fields)) @ fields**2)

    def mass(self, is_chosen: np.ndarray) -> csr_array:
        blocks = self._tree.products(self.weights, is_chosen)
        nodes = self._cell_nodes[cells := np.flatnonzero(blocks.any(axis=(1, 2)))]
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
        return coo_array((blocks[cells].ravel(), (rows.ravel(), columns.ravel())), (self._space.size,) * 2).tocsr()

    def cell_integrals(self, values: np.ndarray) -> np.ndarray:
        weights, values = (
            each.reshape(-1, len(self._tree.rule_weights)) for each in np.broadcast_arrays(self.weights, values)
        )
        return np.bincount(self._owners, np.einsum("lq,lq->l", weights, values), len(self._cells))

    def from_cells(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values[self._owners], len(self._tree.rule_weights))

    def from_polynomials(self, values: np.ndarray) -> np.ndarray:
        """A polynomial for each controlled cell, given at the element's nodes, at the rule's."""
        return self._tree.at_nodes(values).ravel()

    def moments(self, control: np.ndarray) -> np.ndarray:
        """The load, before it is summed over the cells."""
        return self._tree.moments(self.weights, control)

    def carried_to(self, other: Control, control: np.ndarray, unconstrained: np.ndarray) -> np.ndarray:
        other.take_nodes_of(self)
        return other.projected_samples(unconstrained)

    def take_nodes_of(self, other: Control) -> None:
        assert isinstance(other, VariationalControl)
        if self._tree.splits or other._tree.splits:
            self._tree.splits = other._tree.splits
            self._place_nodes()

    def follow_kinks(self, unconstrained: np.ndarray, influence: np.ndarray, tolerance: float) -> bool:
        if not (self._model.lower or self._model.upper):
            return False
        overshoots, widths = self._overshoots(unconstrained)
        prices = self._volumes * np.abs(influence[self._cell_nodes]).mean(axis=1)
        on_leaves = [np.concatenate(list(self._tree.leaves(values))) for values in overshoots]
        present = self._errors(on_leaves, widths[self._owners], prices[self._owners] * self._shares)
        self.quadrature_error = math.sqrt(total(self.comm, present**2))
        if self.quadrature_error <= 2 * tolerance:
            return False
        splits, error = self._splits(overshoots, widths, prices, tolerance)
        if error > 0.7 * self.quadrature_error:
            return False
        self._tree.splits, self.quadrature_error = splits, error
        self._place_nodes()
        return True

    def without_kinks(self) -> Control:
        plain = copy.copy(self)
        plain._tree = Subdivision(self._space.element, 2 * self._space.degree, len(self._cells))
        plain.forget_kinks()
        return plain

    def forget_kinks(self) -> None:
        self._tree.splits, self.quadrature_error = [], 0.0
        self._place_nodes()

    def _splits(
        self, overshoots: list[np.ndarray], widths: np.ndarray, prices: np.ndarray, tolerance: float
    ) -> tuple[list[np.ndarray], float]:
        """The pieces' errors have random signs, so their squares add up. Each crossed leaf gets an equal share."""
        comm, tree = self.comm, self._tree
        room = _SPARE_LEAVES / max(len(self._model.sites), 5) + _LEAVES_A_CELL * comm.allreduce(len(self._cells))
        splits: list[np.ndarray] = []
        squared, crossed = 0.0, 0.0
        while True:
            errors = self._errors(overshoots, widths, prices)
            threshold = tolerance / math.sqrt(max(crossed + total(comm, errors > 0), 1))
            while (tree.branching - 1) * total(comm, errors > threshold) > room:
                threshold *= 2
            is_split = (errors > threshold) & (len(splits) < _DEEPEST)
            squared += total(comm, errors[~is_split] ** 2)
            crossed += total(comm, errors[~is_split] > 0)
            if not (count := total(comm, is_split)):
                return splits, math.sqrt(squared)
            room -= (tree.branching - 1) * count
            splits.append(is_split)
            overshoots = [tree.children(values[is_split]) for values in overshoots]
            widths = np.repeat(widths[is_split], tree.branching)
            prices = np.repeat(prices[is_split], tree.branching) / tree.branching

    def _errors(self, overshoots: list[np.ndarray], widths: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Of the rule on each piece, such that their squares add up.

        Slivers' errors all have one sign. So have those of pieces that are crossed alike, as by a straight kink.
        """
        at_vertices = [values[:, self._space.element.vertex_nodes] for values in overshoots]
        errors = _kink_sizes(overshoots, widths) * _KINK_ERROR / (self._space.degree + 1) ** 2 * prices
        crossed = np.flatnonzero(errors)
        kinds = sum(_crossings(values[crossed]) for values in at_vertices) % _KINDS
        sums, squares = combine(
            self.comm, np.array([np.bincount(kinds, errors[crossed] ** n, _KINDS) for n in (1, 2)], float)
        )
        errors[crossed] *= sums[kinds] / np.sqrt(squares[kinds]).clip(min=1e-300)
        slivers = sum(_slivers(values, widths) for values in at_vertices) * prices
        spread = math.sqrt(total(self.comm, slivers**2)) or 1.0
        return np.maximum(errors, slivers * (total(self.comm, slivers) / spread))

    def _overshoots(self, unconstrained: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """For each bound how far −p/λ is above it at the element's nodes; and the gap between the bounds."""
        nodes = self._space.element.nodes
        centre = 1 / nodes.shape[1]
        # Drawn in by a hair, so that a bound which jumps at a facet is read inside.
        nodes = np.full((1, nodes.shape[1]), centre) if self._has_plain_bounds else nodes + 1e-10 * (centre - nodes)
        with failing_together(self.comm):
            lower, upper = bound_values(self._model, self._space.maps.place(self._cells, nodes), self._regions)
        values, model = unconstrained[self._cell_nodes], self._model
        return [values - bound for bound, exists in ((lower, model.lower), (upper, model.upper)) if exists], (
            upper - lower
        ).max(axis=1)

    def _place_nodes(self) -> None:
        tree, maps, nodes = self._tree, self._space.maps, self._space.element.nodes
        self._owners, self._shares = tree.owners()
        self._kept = None
        densities = self._volumes[self._owners, None]
        if len(maps.curved) or not self._measure.is_even:
            at_nodes = maps.volume_densities(self._cells, nodes) * self._measure.depths(self._cells, nodes)
            densities = np.abs(tree.at_nodes(at_nodes))
        self.weights = (densities * self._shares[:, None] * tree.rule_weights).ravel()
        with failing_together(self.comm):
            if self._has_plain_bounds:
                self.lower, self.upper = self._plain_bounds(self._owners, len(tree.rule_weights))
            else:
                axes = np.moveaxis(maps.place(self._cells, nodes), 2, 0)
                points = np.stack([tree.at_nodes(axis) for axis in axes], axis=2)
                self.lower, self.upper = map(np.ravel, bound_values(self._model, points, self._regions[self._owners]))


def _kink_sizes(overshoots: list[np.ndarray], widths: np.ndarray) -> np.ndarray:
    """How far each piece reaches past a bound on the side where it reaches less; 0 if no kink crosses it."""
    sizes = np.zeros(len(widths))
    for values in overshoots:
        columns = np.ascontiguousarray(values.T)
        sizes += np.minimum(columns.max(axis=0), -columns.min(axis=0)).clip(min=0)
    # A steep ramp from one bound to the other is a jump, which costs no more for being steeper.
    return np.minimum(sizes, 10 * widths)


def _crossings(overshoots: np.ndarray) -> np.ndarray:
    """A number for where a kink crosses each piece, or 0 if it does not; from values at the vertices."""
    ordered = np.sort(overshoots, axis=1)
    is_crossed = (ordered[:, :1] < 0) & (ordered[:, -1:] > 0)
    shares = np.rint(_ALIKE * ordered[:, 1:] / np.where(is_crossed, np.ptp(ordered, axis=1, keepdims=True), np.inf))
    return shares.astype(np.int64) @ (2 * _ALIKE + 1) ** np.arange(shares.shape[1])


def _slivers(overshoots: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The mean of what lies between a facet and a kink close by, as along a wall; from values at the vertices."""
    dimension = overshoots.shape[1] - 1
    lowest, highest = overshoots.min(axis=1), overshoots.max(axis=1)
    apex = np.where(highest > -lowest, highest, lowest)
    depths = (apex - overshoots.sum(axis=1)) * np.sign(apex) / dimension
    is_sliver = ((overshoots * apex[:, None] < 0).sum(axis=1) == dimension) & (depths < _SLIVER * np.abs(apex))
    heights = depths / np.abs(apex).clip(min=1e-300)
    return np.where(is_sliver, dimension * heights * np.minimum(depths / 2, widths), 0.0)
