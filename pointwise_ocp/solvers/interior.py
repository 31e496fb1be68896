"""A start for the active set method where that would crawl: Mehrotra's interior point method.

Active set steps are short when the control is nearly bang-bang, and costly when hundreds of bounds on the state
change sides. This method takes a few dozen steps whatever λ and the bounds. With v the sites' values and f the
forces of the bounds, it solves

    u + f_u = −p(c)/λ,      v = (the sites' values for u),      c = w (v − target) + f_v.

Each step needs the same matrix D + H as an active set step, with each node of the control counted in part.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..discrete.discretization import Discretization
from ..parallel import anywhere, largest, total
from .barrier import Barrier, Move
from .green import Green, site_units
from .solution import Duals

_MAX_STEPS = 300
_TO_THE_BOUNDARY = 0.995
# The duality gap, against the cost, at which the active bounds are known.
_SMALL_GAP = 1e-10
_ACCURACY = 1e-6


class _Step(NamedTuple):
    strengths: np.ndarray
    values: np.ndarray
    control: np.ndarray
    moves: list[Move]
    """One for each barrier."""
    room: float


class InteriorPoint(NamedTuple):
    duals: Duals
    gap: float
    """The duality gap, against the cost."""
    width: float
    """Over which the barriers round the corners of Π."""


def interior_points(discrete: Discretization, green: Green) -> Iterator[InteriorPoint]:
    """One for each step. They diverge if the bounds cannot be met."""
    path = _Path(discrete, green)
    for _ in range(_MAX_STEPS):
        length = path.advance()
        gap = path.relative_gap()
        is_last = gap <= _SMALL_GAP or length < 1e-8
        yield InteriorPoint(path.duals(is_last), gap, path.width())
        if is_last:
            return


class _Path:
    def __init__(self, discrete: Discretization, green: Green) -> None:
        self._discrete, self._green = discrete, green
        controls, sites = discrete.controls, discrete.sites
        is_bounded = np.isfinite(sites.lower) | np.isfinite(sites.upper)
        self._sites = np.flatnonzero((sites.weights > 0) | is_bounded)
        volume = total(controls.comm, controls.weights)
        ones, node_shares = np.ones(len(sites)), controls.weights / volume
        self._on_sites = [
            Barrier(MPI.COMM_SELF, sign, limits, ones, ones / is_bounded.sum())
            for sign, limits in ((1, sites.upper), (-1, sites.lower))
            if np.isfinite(limits).any()
        ]
        self._on_nodes = [
            Barrier(controls.comm, sign, limits, discrete.regularization * controls.weights, node_shares)
            for sign, limits in ((1, controls.upper), (-1, controls.lower))
            if anywhere(controls.comm, np.isfinite(limits))
        ]
        self._barriers = self._on_sites + self._on_nodes
        self._start(volume)

    def _start(self, volume: float) -> None:
        """Well inside: too large a gap costs a step or two, and too small a one costs many."""
        discrete, controls, sites = self._discrete, self._discrete.controls, self._discrete.sites
        self._strengths, self._control = np.zeros(len(sites)), controls.project(np.zeros_like(controls.weights))
        self._values = discrete.uncontrolled_state + self._green.response(self._control)
        misfits = np.where(sites.weights > 0, self._values - sites.targets, 0)
        violations, units = (
            self._values - self._values.clip(sites.lower, sites.upper),
            site_units(discrete, self._green),
        )
        distance = np.abs([misfits / units, violations / units]).max() or 1.0
        reach = np.sqrt(volume * discrete.regularization * (self._green.scales / units**2)[self._sites].mean())
        size = 10 * distance / (reach or 1.0)
        size = min(size, largest(controls.comm, controls.upper - controls.lower) / 2) or size
        self._first_gap = 10 * (sites.weights @ units**2 * distance**2 + discrete.regularization * volume * size**2)
        self._infeasibility = 1.0
        for barrier in self._on_sites:
            barrier.start(self._values, distance * units[barrier.where], self._first_gap)
        for barrier in self._on_nodes:
            barrier.start(self._control, size, self._first_gap)

    def advance(self) -> float:
        """One step of predictor and corrector; returns its length."""
        discrete, green, sites = self._discrete, self._green, self._discrete.sites
        self._shares = 1 / (1 + _stiffness(self._on_nodes, self._control))
        self._stiffness = sites.weights + _stiffness(self._on_sites, self._values)
        green.linearize(self._shares)
        self._pull = discrete.unconstrained_control(green.field(self._strengths) + discrete.adjoint_lift)

        predicted = self._step(0.0, [None] * len(self._barriers))
        pairs = zip(self._barriers, predicted.moves, strict=True)
        gap, hoped = self._gap(), sum(barrier.gap(move, min(predicted.room, 1)) for barrier, move in pairs)
        shares = sum(barrier.share for barrier in self._barriers)
        step = self._step(min(hoped / gap, 1) ** 2 * gap / shares, predicted.moves)

        length = min(_TO_THE_BOUNDARY * step.room, 1.0)
        self._strengths = self._strengths + length * step.strengths
        self._values = self._values + length * step.values
        self._control = self._control + length * step.control
        for barrier, move in zip(self._barriers, step.moves, strict=True):
            barrier.advance(move, length)
        self._infeasibility *= 1 - length
        self._latest = step
        return length

    def relative_gap(self) -> float:
        discrete, sites = self._discrete, self._discrete.sites
        cost = sites.weights @ np.where(sites.weights > 0, self._values - sites.targets, 0) ** 2
        cost += discrete.regularization * discrete.controls.inner(self._control, self._control)
        return max(self._gap() / (cost + 1e-16 * self._first_gap), self._infeasibility)

    def width(self) -> float:
        if not self._on_nodes:
            return 0.0
        controls = self._discrete.controls
        product = self._on_nodes[0].gap() / (self._discrete.regularization * total(controls.comm, controls.weights))
        span = largest(controls.comm, controls.upper - controls.lower)
        return 2 * np.sqrt(product) + 4 * product / span if span else 0.0

    def duals(self, only_active: bool) -> Duals:
        multipliers = np.zeros_like(self._strengths)
        for barrier, move in zip(self._on_sites, self._latest.moves, strict=False):
            # Near the end the slack of an active bound falls faster than its multiplier.
            is_active = move.slacks / barrier.slacks < move.multipliers / barrier.multipliers
            multipliers[barrier.where] += barrier.sign * barrier.multipliers * (is_active | (not only_active))
        return Duals(np.where(self._discrete.sites.weights > 0, self._strengths - multipliers, 0), multipliers)

    def _gap(self) -> float:
        return sum(barrier.gap() for barrier in self._barriers)

    def _step(self, gap: float, predicted: Sequence[Move | None]) -> _Step:
        discrete, green, sites, rows = self._discrete, self._green, self._discrete.sites, self._sites
        split = len(self._on_sites)
        forces = _forces(self._on_nodes, self._control, gap, predicted[split:])
        drift = self._shares * (self._pull - self._control - forces)
        shortfall = discrete.uncontrolled_state + green.response(self._control + drift) - self._values
        surplus = _forces(self._on_sites, self._values, gap, predicted[:split]) - self._strengths
        surplus += np.where(sites.weights > 0, sites.weights * (self._values - sites.targets), 0)

        # The unknown is what the change of v adds to c, so that a slack bound's huge compliance multiplies nothing.
        compliance, added, values = 1 / self._stiffness[rows], np.zeros(len(sites)), np.zeros(len(sites))
        is_slack = np.zeros(len(sites), bool)
        is_slack[rows] = compliance > green.scales[rows]
        known = surplus * is_slack
        right_side = (shortfall - green.gram(known))[rows] + compliance * (surplus - known)[rows]
        added[rows] = green.solve(rows, compliance, right_side, _ACCURACY)
        strengths = added + known
        values[rows] = compliance * (added - (surplus - known))[rows]
        control = drift + self._shares * green.pull(strengths)

        moves = [barrier.move(values) for barrier in self._on_sites]
        moves += [barrier.move(control) for barrier in self._on_nodes]
        room = min(barrier.room(move) for barrier, move in zip(self._barriers, moves, strict=True))
        return _Step(strengths, values, control, moves, room)


def _stiffness(barriers: Sequence[Barrier], x: np.ndarray) -> np.ndarray:
    stiffness = np.zeros_like(x)
    for barrier in barriers:
        barrier.linearize(x)
        stiffness[barrier.where] += barrier.stiffness
    return stiffness


def _forces(barriers: Sequence[Barrier], x: np.ndarray, gap: float, predicted: Sequence[Move | None]) -> np.ndarray:
    forces = np.zeros_like(x)
    for barrier, move in zip(barriers, predicted, strict=True):
        forces[barrier.where] += barrier.aim(gap, move)
    return forces
