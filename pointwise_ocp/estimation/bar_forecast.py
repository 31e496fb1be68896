"""Predictive marking for error bars: bisect where the forecast is largest, forecast anew, and so on.

No solve lies between these steps, so one level can grade the mesh deeply, and the last can be aimed at the accuracy.
"""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..discrete.grid import Grid
from ..mesh.locate import locate
from ..mesh.simplices import Simplices, entity_keys, local_edges, over_corners
from ..model.model import Model
from ..parallel import anywhere, combine, largest
from .sampling import crossed_cells

# A level has this many times the cells of the last one, unless the goal is within _REACH times as many again.
_GROWTH, _REACH = 3.0, 2.0
# Aim this far inside the accuracy: a near miss would cost a whole further level.
_AIM = 0.55
# Or only this far, if the rest of the way would take more than this many times the cells.
_BARELY, _FOR_THE_MARGIN = 0.85, 1.6
_THETA = 0.61
# A sensor's own cell may add this share of what all other cells add.
_PEAK = 0.4
# A cell beside a singularity keeps this, to the power of the degree, of the error of one that touches it.
_BESIDE = 0.3
_LEAST_ORDER = 0.15
# The orders that are measured along one edge scatter by this much.
_SAME_ORDER = 0.6
# Of more solutions, every other one stands for its neighbours. Each counts by this power of its bar.
_MOST_SOLUTIONS, _PRIORITY = 32, 4


class Places(NamedTuple):
    """The singular vertices by id, and the edges between them, on all ranks; with the order of their cells' errors."""

    vertices: np.ndarray
    vertex_orders: np.ndarray
    edges: np.ndarray
    edge_orders: np.ndarray


class Summits(NamedTuple):
    """Points of this rank's cells at which an extreme may lie. Each adds what its error exceeds its deficit by."""

    points: np.ndarray
    cells: np.ndarray
    errors: np.ndarray
    deficits: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return self.errors - self.deficits


class Shares(NamedTuple):
    """The worst bar is about the sum of the first three over the cells, and the largest of the next two.

    For several solutions on one mesh, the first three have a row for each.
    """

    smooth: np.ndarray
    rough: np.ndarray
    """From jumps and poles in the data."""
    control: np.ndarray
    peaks: np.ndarray
    """For each sensor, what arises in its own cell."""
    summits: Summits
    point_orders: np.ndarray
    places: Places
    degree: int

    def joined(self, other: "Shares") -> "Shares":
        stacks = (np.vstack(pair) for pair in zip(self[:3], other[:3], strict=True))
        smooth, rough, control = (rows[::2] if len(rows) > _MOST_SOLUTIONS else rows for rows in stacks)
        places = Places(*map(np.concatenate, zip(self.places, other.places, strict=True)))
        peaks, orders = np.maximum(self.peaks, other.peaks), np.minimum(self.point_orders, other.point_orders)
        summits = Summits(*map(np.concatenate, zip(self.summits, other.summits, strict=True)))
        return Shares(smooth, rough, control, peaks, summits, orders, places, self.degree)


def singular_places(grid: Grid, orders: np.ndarray) -> Places:
    """From the order at each vertex, which is infinite unless it is singular."""
    mesh, is_singular = grid.owned, np.isfinite(orders)
    cells = mesh.cells[over_corners(is_singular.view(np.uint8), mesh.cells) > 1]
    ends = np.sort(cells[:, local_edges(mesh.dimension)].reshape(-1, 2), axis=1)
    ends, orders = np.unique(ends[is_singular[ends].all(axis=1)], axis=0), orders.clip(min=_LEAST_ORDER)
    own = mesh.vertex_ids[is_singular], orders[is_singular], mesh.vertex_ids[ends], orders[ends].max(axis=1)
    return Places(*map(np.concatenate, zip(*grid.comm.allgather(own), strict=True)))


def refine_for_bars(
    model: Model, mesh: Simplices, shares: Shares, goal: float, most_cells: float
) -> tuple[Simplices, bool]:
    """The next mesh, and whether the goal or the limit on the cells shaped it."""
    forecast = _Forecast(model, mesh, shares)
    enough, is_aimed = _GROWTH * forecast.cell_count(), False
    barely, affordable = mesh, math.inf
    # Among several solutions all pay for the margin, and only those that miss pay for a further level.
    aim = goal * (_AIM if shares.smooth.ndim == 1 else _BARELY)
    while forecast.step():
        cells, bar = forecast.cell_count(), forecast.bar()
        if cells > affordable:
            return barely, True
        if bar <= _BARELY * goal and affordable == math.inf:
            barely, affordable = forecast.mesh, _FOR_THE_MARGIN * cells
        if bar <= aim or cells >= most_cells:
            return forecast.mesh, True
        if cells >= enough:
            if is_aimed or bar > aim * _REACH ** (forecast.order / model.dimension):
                break
            enough, is_aimed = 1.5 * _REACH * enough, True
    return forecast.mesh, is_aimed


class _Forecast:
    def __init__(self, model: Model, mesh: Simplices, shares: Shares) -> None:
        self.mesh, self._model, self._comm, self._places = mesh, model, model.comm, shares.places
        self._smooth, self._control, self._rough = np.atleast_2d(shares.smooth, shares.control, shares.rough)
        self._degree = degree = shares.degree
        # The control's kinks leave the state with little more than three derivatives.
        self.order = min(2 * degree, degree + 2) if model.lower or model.upper else 2 * degree
        self._control_order = min(model.control.order, self.order)
        self._diameters = mesh.diameters()
        held, summits = model.held_points, shares.summits
        points, cells, _ = locate(mesh, held) if len(held) else np.empty((3, 0), int)
        self._positions = np.concatenate([held, summits.points])
        self._points, self._cells = (
            np.r_[points, len(held) + np.arange(len(summits.cells))],
            np.r_[cells, summits.cells],
        )
        self._errors = np.r_[shares.peaks, np.zeros(len(held) - len(shares.peaks)), summits.errors][self._points]
        self._deficits = np.r_[np.zeros(len(held)), summits.deficits]
        self._point_orders = np.r_[shares.point_orders, np.full(len(summits.cells), degree + 1)]
        self._orders = self._local_orders()

    @property
    def _peaks(self) -> np.ndarray:
        return (self._errors - self._deficits[self._points]).clip(min=0)

    def cell_count(self) -> int:
        return self._comm.allreduce(len(self.mesh.cells))

    def bar(self) -> float:
        sums = combine(self._comm, (self._smooth + self._rough + self._control).sum(axis=1))
        return float(sums.max()) + largest(self._comm, self._peaks)

    def step(self) -> bool:
        """Bisect the worst cells once; False if none is left to cut."""
        comm, is_open = self._comm, self._diameters > self._model.domain.smallest_diameter
        shares, peaks = (self._smooth + self._rough + self._control) * is_open, self._peaks * is_open[self._cells]
        sums, highest = combine(comm, shares.sum(axis=1)), largest(comm, peaks)
        shares = (sums / ((summed := sums.max()) or 1.0)) ** _PRIORITY @ shares
        marked = (shares > _THETA * largest(comm, shares)) & (highest <= 2 * _PEAK * summed)
        marked[self._cells[peaks > max(_PEAK * summed, 0.3 * highest)]] = True
        if not anywhere(comm, marked):
            return False
        self._refine(marked)
        return True

    def _refine(self, marked: np.ndarray) -> None:
        self.mesh, parents, halvings = self._model.domain.refine(self.mesh, marked)
        steps = halvings / self._model.dimension
        self._diameters = self._diameters[parents] * 0.5**steps
        self._follow_points(parents, steps)
        before, self._orders = self._orders[parents], self._local_orders()
        # A singular cell hands nearly all of its error to those of its children that touch the singularity.
        is_heir = self._orders <= before + _SAME_ORDER
        heirs = np.bincount(parents, is_heir)[parents].clip(min=1)
        kept = 0.5 ** (before * steps) / heirs * np.where(is_heir, 1, _BESIDE**self._degree)
        self._smooth = self._smooth[:, parents] * kept
        self._rough = self._rough[:, parents]
        if anywhere(self._comm, self._rough):
            # A jump's error goes to the children that it crosses, and falls like h.
            is_heir = crossed_cells(self._model, self.mesh)
            is_heir |= np.bincount(parents, is_heir)[parents] == 0
            self._rough *= is_heir * 0.5**steps / np.bincount(parents, is_heir)[parents]
        is_smooth = self._control_order <= before
        self._control = self._control[:, parents] * np.where(
            is_smooth, 0.5 ** (self._control_order * steps + halvings), kept
        )

    def _follow_points(self, parents: np.ndarray, steps: np.ndarray) -> None:
        if not len(self._cells):
            return
        near = np.flatnonzero(np.isin(parents, self._cells))
        points, cells, _ = locate(self.mesh.select(near), self._positions)
        cells, count = near[cells], len(self._positions)
        old, new = self._cells.astype(np.int64) * count + self._points, parents[cells].astype(np.int64) * count + points
        order = np.argsort(old)
        rows = order[np.searchsorted(old[order], new).clip(max=len(old) - 1)]
        orders = self._orders[parents[cells]]
        orders = np.where(orders < self.order, orders, self._point_orders[points])
        self._errors = self._errors[rows] * (old[rows] == new) * 0.5 ** (orders * steps[cells])
        self._points, self._cells = points, cells

    def _local_orders(self) -> np.ndarray:
        """In h, of the sum of the errors in a cell's children."""
        orders = np.minimum(over_corners(self._vertex_orders(), self.mesh.cells, np.minimum), self.order)
        is_held = self._points < len(self._model.held_points)
        np.minimum.at(orders, self._cells[is_held], self._point_orders[self._points[is_held]])
        return orders

    def _vertex_orders(self) -> np.ndarray:
        """The middle of an edge between singular vertices is singular too."""
        by_id = np.argsort(self.mesh.vertex_ids)
        ids = self.mesh.vertex_ids[by_id]

        def rows_of(sought: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rows = np.searchsorted(ids, sought)
            is_held = rows < len(ids)
            is_held[is_held] = ids[rows[is_held]] == sought[is_held]
            return rows, is_held

        while True:
            vertices, vertex_orders, edges, orders = self._places
            middles = entity_keys(edges)
            if not (is_cut := combine(self._comm, rows_of(middles)[1].astype(np.int8), MPI.MAX) > 0).any():
                break
            halves = [np.column_stack([ends, middles[is_cut]]) for ends in edges[is_cut].T]
            self._places = Places(
                np.r_[vertices, middles[is_cut]],
                np.r_[vertex_orders, orders[is_cut]],
                np.concatenate([edges[~is_cut], *halves]),
                np.r_[orders[~is_cut], np.tile(orders[is_cut], 2)],
            )
        rows, is_held = rows_of(vertices)
        at_vertices = np.full(len(ids), np.inf)
        np.minimum.at(at_vertices, by_id[rows[is_held]], vertex_orders[is_held])
        return at_vertices
