"""Cells or facets cut into pieces on which a formula is smooth: along its jumps and kinks, and towards its poles."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..mesh.cell_maps import CellMaps, Quadrature
from ..mesh.lagrange import equispaced_element
from ..mesh.quadrature import rule
from ..mesh.simplices import batches, local_edges, local_facets
from ..model.fields import Field
from ..model.model import Model
from . import roughness

# Every simplex may have this many pieces, by its dimension; and one as wide as the domain, this many more.
_FEWEST, _MOST = {1: 100, 2: 24, 3: 8}, 3000
_FOR_DIFFUSION, _IN_3D = {2: 3, 3: 3}, 0.05
_CUTS, _TINY, _ROUNDING = 100, 1e-3, 1e-15
_MOST_ROUNDS, _ENOUGH, _ON_A_VERTEX, _SECANT_STEPS = 36, 1e-13, 1e-9, 12


class Pieces(NamedTuple):
    """Of those simplices in which the data is rough, or passes from one branch of its formula to another."""

    cells: np.ndarray
    sides: np.ndarray | None
    """None if the simplices are the cells themselves."""
    doubts: np.ndarray
    """For each simplex, how wrong a rule on its pieces may still get the data's integral."""
    plain_doubts: np.ndarray
    """The same for one rule on the whole of it."""
    jumps: np.ndarray
    """That as a share of the data."""
    owners: np.ndarray
    corners: np.ndarray
    """For each piece its simplex, and its corners in the barycentric coordinates of that."""
    factors: Sequence[Field]

    def rule(self, maps: CellMaps, degree: int, chosen: np.ndarray) -> Quadrature:
        """On the chosen pieces, with a row for each."""
        owners, corners = self.owners[chosen], self.corners[chosen]
        frames = _frames(maps, len(self.cells), self.sides)[owners]
        nodes, weights = rule(corners.shape[1] - 1, degree)
        cells, nodes = self.cells[owners], nodes @ corners @ frames
        shares, points = np.abs(np.linalg.det(corners)), _positions(maps, cells, nodes)
        # Rounding can put a node of a tiny piece on the pole beside it.
        is_kept = shares > _TINY
        is_kept[~is_kept] = np.all([np.isfinite(each.unchecked(points[~is_kept])) for each in self.factors], (0, 2))
        weights = shares[:, None] * weights * _measures(maps, cells, nodes, frames)
        return Quadrature(cells[is_kept], nodes[is_kept], points[is_kept], weights[is_kept])


class PieceStore:
    """The pieces of one mesh, which its degrees share."""

    def __init__(self, model: Model) -> None:
        profiles = sum(not each.profile.is_polynomial for each in model.actuators if each.profile)
        self._extent, self._most = model.domain.extent, _MOST / max(profiles / 4, 1)
        self._diffusions = {field for _, field in model.terms.formulas("diffusion")}
        self._known: dict[object, Pieces] = {}

    def pieces(
        self, place: object, maps: CellMaps, cells: np.ndarray, sides: np.ndarray | None, factors: Sequence[Field]
    ) -> Pieces:
        """`place` names the cells or facets."""
        if (key := (place, *factors)) not in self._known:
            # A jump of κ leaves the cell an error of its own, which finer pieces would not lessen.
            fewest, most = (_FOR_DIFFUSION, 0) if factors[0] in self._diffusions else (_FEWEST, self._most)
            self._known[key] = _cut_up(maps, cells, sides, factors, fewest, most / self._extent)
        return self._known[key]


def _cut_up(
    maps: CellMaps,
    cells: np.ndarray,
    sides: np.ndarray | None,
    factors: Sequence[Field],
    fewest: dict[int, int],
    per_width: float,
) -> Pieces:
    """For the product of the factors. Ranks need not talk: a simplex heeds the others only to ignore rounding."""
    frames = _frames(maps, len(cells), sides)
    cutter = _Cutter(maps, factors, cells, frames)
    dimension = frames.shape[1] - 1
    doubts = cutter.doubts(cells, frames)
    is_crossed = np.asarray(cutter.crossings(cells, frames).any(axis=(1, 2)))
    kept = np.flatnonzero((doubts > 0) | is_crossed)
    cells, frames, doubts, is_crossed = cells[kept], frames[kept], doubts[kept], is_crossed[kept]
    heights = np.abs(cutter.sample(cells, frames, rule(dimension, 4)[0])).max(axis=1)
    jumps = doubts / heights.clip(min=doubts + 1e-300)
    sizes = _measures(maps, cells, frames.mean(axis=1)[:, None], frames)[:, 0]
    plain_doubts = doubts * sizes
    widths = np.ptp(frames @ maps.mesh.corners(cells), axis=1).max(axis=1)
    room = fewest[dimension] + per_width * widths * (_IN_3D if dimension == 3 else 1)
    owners, corners, enough = (
        np.arange(len(cells)),
        np.tile(np.eye(dimension + 1), (len(cells), 1, 1)),
        _ENOUGH * doubts,
    )
    for _ in range(_MOST_ROUNDS):
        worst = np.zeros(len(cells))
        np.maximum.at(worst, owners, doubts)
        counts = np.bincount(owners, minlength=len(cells))
        # A cut is cheap, and leaves far less doubt than a halving does.
        is_due = is_crossed & (counts < room + _CUTS)[owners]
        is_due |= (doubts > np.maximum(worst / 8, enough)[owners]) & (counts < room)[owners]
        if not is_due.any():
            break
        parents, born = cutter.split(cells[owners[is_due]], frames[owners[is_due]], corners[is_due])
        parents = owners[is_due][parents]
        placed = cells[parents], born @ frames[parents]
        owners, corners = np.r_[owners[~is_due], parents], np.concatenate([corners[~is_due], born])
        doubts = np.r_[doubts[~is_due], cutter.doubts(*placed) * np.abs(np.linalg.det(born))]
        is_crossed = np.r_[is_crossed[~is_due], cutter.crossings(*placed).any(axis=(1, 2))]
    left = np.bincount(owners, doubts, len(cells)) * sizes
    return Pieces(cells, None if sides is None else sides[kept], left, plain_doubts, jumps, owners, corners, factors)


class _Cutter:
    """A piece is given by its cell, and by its corners in the barycentric coordinates of that."""

    def __init__(self, maps: CellMaps, factors: Sequence[Field], cells: np.ndarray, frames: np.ndarray) -> None:
        self._maps, self._factors = maps, factors
        middle = rule(frames.shape[1] - 1, 1)[0][:1]
        sizes = _measures(maps, cells, middle @ frames, frames)[:, 0]
        self._typical = float(sizes @ np.abs(self.sample(cells, frames, middle))[:, 0] / (sizes.sum() or 1.0))

    def doubts(self, cells: np.ndarray, corners: np.ndarray) -> np.ndarray:
        def sample(rows: np.ndarray, nodes: np.ndarray) -> np.ndarray:
            return self.sample(cells[rows], corners[rows], nodes)

        points = corners @ self._maps.mesh.corners(cells)
        blurs = _ROUNDING * np.abs(points).max(axis=(1, 2)) / np.ptp(points, axis=1).max(axis=1).clip(min=1e-300)
        return roughness.doubts(sample, blurs, corners.shape[1] - 1, self._typical)

    def sample(self, cells: np.ndarray, corners: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        points = _spread(self._maps, cells, corners, nodes)
        values = np.asarray(math.prod(factor.unchecked(points) for factor in self._factors))
        # Rounding can put a sample on a pole, or past the end of a root's domain.
        return values if (is_finite := np.isfinite(values)).all() else np.where(is_finite, values, 0)

    def crossings(self, cells: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Whether a switch changes its sign well inside an edge; indexed by piece, edge and switch."""
        values = self._switches(cells, corners)
        first, second = (values[:, ends] for ends in local_edges(corners.shape[1] - 1).T)
        least = _ON_A_VERTEX * np.abs(values).max(axis=1, keepdims=True)
        return ((first < 0) != (second < 0)) & (np.minimum(np.abs(first), np.abs(second)) > least)

    def split(self, cells: np.ndarray, frames: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's children with their parents: cut where a switch crosses, or else halved in every direction."""
        edges, parents = local_edges(corners.shape[1] - 1), np.arange(len(cells))
        is_due = np.ones(len(cells), bool)
        for _ in range(corners.shape[1] - 1):
            due = np.flatnonzero(is_due)
            own, placed, rows = cells[parents[due]], corners[due] @ frames[parents[due]], np.arange(len(due))
            crossings, points = self.crossings(own, placed), placed @ self._maps.mesh.corners(own)
            lengths = np.linalg.norm(points[:, edges[:, 0]] - points[:, edges[:, 1]], axis=2)
            is_cut = np.asarray(crossings.any(axis=(1, 2)))
            chosen = (lengths.astype(np.float32) * (crossings.any(axis=2) | ~is_cut[:, None])).argmax(axis=1)
            (i, j), places = edges[chosen].T, np.full(len(due), 0.5)
            if is_cut.any():
                ends = np.stack([placed[rows, i], placed[rows, j]], axis=1)[is_cut]
                places[is_cut] = self._roots(own[is_cut], ends, crossings[rows, chosen][is_cut].argmax(axis=1))
            upper = corners[due]
            upper[rows, i] += places[:, None] * (upper[rows, j] - upper[rows, i])
            corners = np.concatenate([corners, upper])
            corners[due, j] = upper[rows, i]
            is_due[due] = ~is_cut
            parents, is_due = np.r_[parents, parents[due]], np.r_[is_due, ~is_cut]
        return parents, corners

    def _roots(self, cells: np.ndarray, ends: np.ndarray, switches: np.ndarray) -> np.ndarray:
        """How far along each edge its switch is 0, by the Illinois method."""
        rows = np.arange(len(cells))
        (a, b), (at_a, at_b) = (
            np.outer([0.0, 1.0], np.ones(len(rows))),
            self._switches(cells, ends)[rows, :, switches].T,
        )
        for _ in range(_SECANT_STEPS):
            trial = b - at_b * (b - a) / np.where(at_b != at_a, at_b - at_a, 1)
            if np.abs(trial - b).max() < 1e-15:
                break
            value = self._switches(cells, ends[:, :1] + trial[:, None, None] * np.diff(ends, axis=1))[rows, 0, switches]
            flips = (value < 0) != (at_b < 0)
            a, at_a, b, at_b = np.where(flips, b, a), np.where(flips, at_b, at_a / 2), trial, value
        return b

    def _switches(self, cells: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        points = _positions(self._maps, cells, nodes)
        return np.nan_to_num(np.concatenate([factor.switches(points) for factor in self._factors], axis=2))


def _frames(maps: CellMaps, count: int, sides: np.ndarray | None) -> np.ndarray:
    """Each simplex's corners in the barycentric coordinates of its cell."""
    corners = np.eye(maps.mesh.dimension + 1)
    if sides is None:
        return np.broadcast_to(corners, (count, *corners.shape))
    return corners[local_facets(maps.mesh.dimension)[sides]]


def _spread(maps: CellMaps, cells: np.ndarray, corners: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The same barycentric points in each piece."""
    points = nodes @ (corners @ maps.mesh.corners(cells))
    if len(bent := np.flatnonzero(maps.curved_row[cells] >= 0)):
        # A cell's map is a polynomial on each piece too, and far cheaper to evaluate through that one's nodes.
        element = equispaced_element(corners.shape[1] - 1, maps.element.degree)
        points[bent] = element.values(nodes) @ _positions(maps, cells[bent], element.nodes @ corners[bent])
    return points


def _positions(maps: CellMaps, cells: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Of barycentric points that differ from cell to cell."""
    points, bent = nodes @ maps.mesh.corners(cells), np.flatnonzero(maps.curved_row[cells] >= 0)
    for rows in (bent[batch] for batch in batches(len(bent), 1024)):
        basis = maps.element.values(nodes[rows].reshape(-1, nodes.shape[2])).reshape(len(rows), nodes.shape[1], -1)
        points[rows] = basis @ maps.curved_nodes[maps.curved_row[cells[rows]]]
    return points


def _measures(maps: CellMaps, cells: np.ndarray, nodes: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """The size that each simplex would have if it were stretched everywhere as at each of the points."""
    corners = frames @ maps.mesh.corners(cells)
    measures = np.repeat(_spanned(corners[:, 1:] - corners[:, :1])[:, None], nodes.shape[1], axis=1)
    if len(bent := np.flatnonzero(maps.curved_row[cells] >= 0)):
        shapes = maps.curved_nodes[maps.curved_row[cells[bent]]]
        slopes = maps.element.gradients(nodes[bent].reshape(-1, nodes.shape[2]))
        slopes = slopes.reshape(len(bent), nodes.shape[1], *slopes.shape[1:]).swapaxes(2, 3)
        directions = (frames[bent, 1:] - frames[bent, :1])[:, None, :, 1:]
        measures[bent] = _spanned(directions @ slopes @ (shapes - shapes[:, :1])[:, None])
    return measures


def _spanned(edges: np.ndarray) -> np.ndarray:
    """The size of the simplices with these edges from one corner."""
    count, axes = edges.shape[-2:]
    size = np.abs(np.linalg.det(edges if count == axes else edges @ edges.swapaxes(-1, -2)))
    return (size if count == axes else np.sqrt(size)) / math.factorial(count)
