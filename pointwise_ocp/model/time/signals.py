"""Functions of time as polynomials in pieces, for which a small linear system has an exact solution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Jumps are hemmed in to this share of the run.
_SHORTEST = 1e-13
# Beside a point where a formula is 0/0, rounding alone may make a probe miss by this share.
_AT_A_PROBE = 1e-5
_ROUNDING = 4e-15
_GRID, _ZOOM, _ZOOMS, _MOST_TURNS = 4096, 17, 12, 20_000


@dataclass(frozen=True, eq=False)
class Signal:
    """Several functions on the same pieces. At a break they have their limits from the left, and at 0 `first`."""

    breaks: np.ndarray
    coefficients: np.ndarray
    """By piece, by power of the share of the piece that has passed, and by function."""
    first: np.ndarray

    @classmethod
    def linear(cls, breaks: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> "Signal":
        """From the values at each piece's ends, with a column for each function."""
        return cls(breaks, np.stack([starts, ends - starts] if (starts != ends).any() else [starts], axis=1), starts[0])

    @property
    def count(self) -> int:
        return self.coefficients.shape[2]

    def pieces(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The piece of each time, and the share of it that has passed."""
        pieces = (np.searchsorted(self.breaks, times) - 1).clip(0, len(self.coefficients) - 1)
        return pieces, (times - self.breaks[pieces]) / (self.breaks[pieces + 1] - self.breaks[pieces])

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """By time and function."""
        pieces, shares = self.pieces(times)
        values = np.einsum("tpf,tp->tf", self.coefficients[pieces], shares[:, None] ** self._powers)
        return np.where(times[:, None] == 0, self.first, values)

    def slopes(self, times: np.ndarray) -> np.ndarray:
        pieces, shares = self.pieces(times)
        powers = self._powers[1:] * shares[:, None] ** self._powers[:-1] / np.diff(self.breaks)[pieces, None]
        return np.einsum("tpf,tp->tf", self.coefficients[pieces, 1:], powers)

    def integrals(self, times: np.ndarray) -> np.ndarray:
        """From 0."""
        (pieces, shares), raised = self.pieces(times), self._powers + 1
        scaled = self.coefficients * (np.diff(self.breaks)[:, None] / raised)[:, :, None]
        before = np.cumsum(whole := scaled.sum(axis=1), axis=0) - whole
        return before[pieces] + np.einsum("tpf,tp->tf", scaled[pieces], shares[:, None] ** raised)

    def squared_integrals(self) -> np.ndarray:
        products = 1 / (self._powers[:, None] + self._powers + 1)
        return np.einsum("k,kpf,pq,kqf->f", np.diff(self.breaks), self.coefficients, products, self.coefficients)

    def samples(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points that show all it does between these times: the interval of each, its share of that, and the values.

        Each interval has its own ends among them.
        """
        cuts, inside = np.union1d(times, self.breaks), np.linspace(0, 1, 2 * len(self._powers))
        at = cuts[:-1, None] + np.diff(cuts)[:, None] * inside
        pieces, intervals = self.pieces(cuts[1:])[0], np.searchsorted(times, cuts[1:]) - 1
        shares = (at - self.breaks[pieces, None]) / np.diff(self.breaks)[pieces, None]
        values = (shares[:, :, None] ** self._powers) @ self.coefficients[pieces]
        passed = (at - times[intervals, None]) / np.diff(times)[intervals, None]
        return intervals.repeat(len(inside)), passed.ravel(), values.reshape(-1, self.count)

    def times_matrix(self, matrix: np.ndarray) -> "Signal":
        return Signal(self.breaks, self.coefficients @ matrix, self.first @ matrix)

    @property
    def _powers(self) -> np.ndarray:
        return np.arange(self.coefficients.shape[1])


class Fit(NamedTuple):
    breaks: np.ndarray
    coefficients: np.ndarray
    is_met: bool
    """Whether the tolerance was, before the pieces ran out."""


def fitted(
    function: Callable[[np.ndarray], np.ndarray],
    breaks: np.ndarray,
    degree: int,
    tolerance: float,
    most_pieces: int,
    size: Callable[[np.ndarray], np.ndarray] = lambda values: np.abs(values).max(axis=-1),
    probes: np.ndarray | None = None,
) -> Fit:
    """Halve the pieces until the polynomials are within this share of the function's largest `size`.

    The function gives a row for each time. It is never asked at a break, where it may jump. `probes` are further
    times to check, at which a pulse may hide between the samples.
    """
    nodes = (1 - np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2
    # Between the nodes and beyond them, since a jump may hide near an end.
    checks = np.array([1e-3, nodes[degree // 2 : degree // 2 + 2].mean() + 0.013, 1 - 1e-3])
    at_nodes, at_checks = (each[:, None] ** np.arange(degree + 1) for each in (nodes, checks))
    starts, ends, shortest = breaks[:-1], breaks[1:], _SHORTEST * breaks[-1]
    kept: list[tuple[np.ndarray, np.ndarray]] = []
    largest, count, is_met = 0.0, len(starts), True
    probed = None if probes is None else (probes, function(probes))
    while len(starts):
        times = starts[:, None] + (ends - starts)[:, None] * np.r_[nodes, checks]
        values = function(times.ravel()).reshape(*times.shape, -1)
        largest, offsets = max(largest, float(size(values).max())), values[:, :1]
        coefficients = np.linalg.solve(at_nodes, values[:, : len(nodes)] - offsets)
        coefficients[:, :1] += offsets
        misses = size(at_checks @ coefficients - values[:, len(nodes) :]).max(axis=1)
        # On a steep flank the rounding of the times alone causes misses, which no halving mends.
        noise = _ROUNDING * ends * size(values - offsets).max(axis=1) / (ends - starts)
        is_cut = misses > tolerance * largest + noise
        if probed:
            pieces, gaps = _misses_at(*probed, starts, ends, coefficients)
            is_cut[pieces[size(gaps) > _AT_A_PROBE * largest]] = True
        is_cut &= ends - starts > shortest
        if is_cut.sum() > most_pieces - count:
            is_cut[np.argsort(-misses * (ends - starts) * is_cut)[max(most_pieces - count, 0) :]], is_met = False, False
        kept.append((starts[~is_cut], coefficients[~is_cut]))
        middles, count = (starts + ends)[is_cut] / 2, count + int(is_cut.sum())
        starts, ends = np.r_[starts[is_cut], middles], np.r_[middles, ends[is_cut]]
    starts, coefficients = map(np.concatenate, zip(*kept, strict=True))
    order = np.argsort(starts)
    powers = 1 + np.flatnonzero(size(coefficients).max(axis=0) > 0.1 * tolerance * largest).max(initial=0)
    return Fit(np.r_[starts[order], breaks[-1]], coefficients[order, :powers], is_met)


def _misses_at(
    times: np.ndarray, values: np.ndarray, starts: np.ndarray, ends: np.ndarray, coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each time that lies inside one of these pieces: that piece, and by how much it misses the values."""
    order = np.argsort(starts)
    pieces = order[(np.searchsorted(starts[order], times) - 1).clip(min=0)]
    is_inside = (times > starts[pieces]) & (times < ends[pieces])
    pieces = pieces[is_inside]
    shares = (times[is_inside] - starts[pieces]) / (ends - starts)[pieces]
    powers = np.vander(shares, coefficients.shape[1], increasing=True)
    return pieces, np.einsum("tpf,tp->tf", coefficients[pieces], powers) - values[is_inside]


def roots(function: Callable[[np.ndarray], np.ndarray], end: float) -> np.ndarray:
    """Where a function changes its sign; also twice within a moment, if it has an extreme between."""
    grid = np.linspace(0, end, _GRID + 1)
    values = np.nan_to_num(function(grid))
    rises = np.sign(np.diff(values))
    turns = np.flatnonzero(rises[:-1] * rises[1:] <= 0)
    turns = turns[(rises[turns] != 0)][:_MOST_TURNS]
    lows, highs = np.r_[grid[turns], grid[0], grid[-2]], np.r_[grid[turns + 2], grid[1], grid[-1]]
    toward, rows = -np.sign(values[np.r_[turns + 1, 0, -1], None]), np.arange(len(lows))
    for _ in range(_ZOOMS):
        times = np.linspace(lows, highs, _ZOOM, axis=1)
        best = (toward * np.nan_to_num(function(times.ravel())).reshape(times.shape)).argmax(axis=1)
        lows, highs = times[rows, (best - 1).clip(min=0)], times[rows, (best + 1).clip(max=_ZOOM - 1)]
    grid = np.union1d(grid, times[rows, best])
    signs = np.sign(np.nan_to_num(function(grid)))
    crossed = np.flatnonzero(signs[:-1] != signs[1:])
    lows, highs = grid[crossed], grid[crossed + 1]
    for _ in range(60):
        is_past = np.sign(np.nan_to_num(function(middles := (lows + highs) / 2))) != signs[crossed]
        lows, highs = np.where(is_past, lows, middles), np.where(is_past, middles, highs)
    return highs
