"""The slacks and multipliers that an interior point method keeps for one side of a box."""

from typing import NamedTuple

import numpy as np

from ..parallel import Comm, largest, total


class Move(NamedTuple):
    slacks: np.ndarray
    multipliers: np.ndarray


class Barrier:
    """sign · (x − limit) + slack = 0 where the limit is finite, with slack > 0 and multiplier > 0.

    The equation holds only in the end, so a start may lie outside the box, and the box may have no width.
    `weights` turn slack · multiplier into a cost. On the central path that cost is `shares` of the duality gap.
    """

    def __init__(self, comm: Comm, sign: int, limits: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> None:
        self._comm, self.sign = comm, sign
        is_finite = np.isfinite(limits)
        self.where = slice(None) if is_finite.all() else np.flatnonzero(is_finite)
        self._limits, self._weights = limits[self.where], weights[self.where]
        self._path = shares[self.where] / self._weights
        self.share = total(comm, shares[self.where])

    def start(self, x: np.ndarray, least_slack: np.ndarray | float, gap: float) -> None:
        self.slacks = np.maximum(np.abs(x[self.where] - self._limits), least_slack)
        self.multipliers = gap * self._path / self.slacks

    def gap(self, move: Move | None = None, length: float = 0.0) -> float:
        slacks, multipliers = self.slacks, self.multipliers
        if move:
            slacks, multipliers = slacks + length * move.slacks, multipliers + length * move.multipliers
        return total(self._comm, (self._weights * slacks) @ multipliers)

    def linearize(self, x: np.ndarray) -> None:
        self._excess = self.sign * (x[self.where] - self._limits) + self.slacks
        self.stiffness = self.multipliers / self.slacks

    def aim(self, gap: float, predicted: Move | None) -> np.ndarray:
        """Aim at the point of the path with this gap. Returns the force after a step that leaves x where it is."""
        wanted = gap * self._path - predicted.slacks * predicted.multipliers if predicted else 0.0
        self._resting = wanted / self.slacks + self.stiffness * self._excess
        return self.sign * self._resting

    def move(self, change: np.ndarray) -> Move:
        outward = self.sign * change[self.where]
        return Move(-self._excess - outward, self._resting + self.stiffness * outward - self.multipliers)

    def room(self, move: Move) -> float:
        """The length at which a slack or a multiplier reaches 0."""
        rates = [np.min(move.slacks / self.slacks, initial=0), np.min(move.multipliers / self.multipliers, initial=0)]
        return 1 / largest(self._comm, -np.array(rates), 1e-300)

    def advance(self, move: Move, length: float) -> None:
        self.slacks += length * move.slacks
        self.multipliers += length * move.multipliers
