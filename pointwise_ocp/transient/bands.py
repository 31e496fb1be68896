"""Where the mesh's error arises in time, and whether the next degree shows all of it.

What changes within a time 1/s errs like the steady problem with the reaction σ + sc. So for a few s, from the run's
length down to its shortest time, the small systems give that problem's state and Green's function, at both degrees.
The steady bars' parts then apply as they are.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..discrete.discretization import Discretization
from ..discrete.points import combination_matrix
from ..estimation.groups import Group
from ..estimation.influence import Influence
from ..estimation.next_degree import Corrected, NextDegree
from ..estimation.products import Products
from ..estimation.steering import Evidence
from ..model.probes import Combination
from ..model.reading_kinds import Quantity
from ..solvers import Duals, Solution
from .krylov import Krylov
from .projection import SmallSystem

# Neighbouring bands' rates are up to this factor apart.
_APART, _MOST_TIMES, _MOST_MIXED, _GREEN_ROUNDS = 20, 400, 12, 5


class Mixture(NamedTuple):
    """A weighted sum of sites, and of the state at some places."""

    strengths: np.ndarray
    places: list[tuple[float, Combination]]


class Band(NamedTuple):
    evidence: Evidence
    groups: list[Group]
    """For each mixture."""


def bands(
    discrete: Discretization,
    check: NextDegree,
    systems: Sequence[SmallSystem],
    schedule: np.ndarray,
    mixtures: Sequence[Mixture],
) -> Iterator[Band]:
    """`systems` are the level's and the next degree's. Each band is to be used before the next is asked for."""
    time, fine = systems[0].projection.time, systems[1].projection
    slowest, fastest = 1 / time.line.end, time.fastest / 1.5
    rates = np.geomspace(slowest, fastest, 1 + math.ceil(math.log(fastest / slowest) / math.log(_APART))).tolist()
    greens = [[_Green(small, mixture) for small in systems] for mixture in mixtures]
    amplitudes = np.array([np.abs(each).max() for each in time.schedules.listed(schedule)])
    products: Products | None = None
    for rate in rates + [0.0] * (time.drive.initial is None):
        check.fine.equation.forms.shift_to(rate)
        changes = [_changes(small, schedule, rate, rate == rates[0]) for small in systems]
        weights = _telling_mixture(_coordinates(systems[0], rate, changes[0]), systems[0])
        own, better = (
            small.at_nodes(slice(None), _coordinates(small, rate, each @ weights[:, None]))[:, 0]
            for small, each in zip(systems, changes, strict=True)
        )
        gap = better - check.embedding @ own
        residual = _applied(systems[1], rate, gap, False)
        state = Corrected(better + fine.inputs.reference, gap, residual, residual)
        products = products.for_state(own, state) if products else Products(discrete, check, own, state)
        solution, nothing = (
            Solution(amplitudes, own, 0 * own, Duals.zero(len(discrete.sites)), 0, 0.0),
            np.zeros(len(discrete.sites)),
        )
        evidence = Evidence(discrete, solution, nothing, check, amplitudes, state, state, nothing, 0.0, products)
        groups = []
        for mixture, (coarse, finer) in zip(mixtures, greens, strict=True):
            field, improved = coarse.field(rate), finer.field(rate)
            gap = improved - check.embedding @ field
            corrected = Corrected(improved, gap, finer.load(rate, improved), _applied(systems[1], rate, gap, True))
            change = abs(discrete.comm.allreduce(float(finer.load(rate, None) @ state.gap)))
            flux_share = float(np.abs(mixture.strengths) @ discrete.sites.measuring(Quantity.HEAT))
            groups.append(
                Group(
                    np.array([change]), np.array([change]), change, Influence.of(evidence, field, corrected), flux_share
                )
            )
        yield Band(evidence, groups)
    check.fine.equation.forms.shift_to(fine.pencil.shift)


def _changes(small: SmallSystem, schedule: np.ndarray, rate: float, is_slowest: bool) -> np.ndarray:
    """By input and some reported times, how much it has changed within about 1/rate. The last input is the start."""
    projection = small.projection
    if not rate:
        return np.r_[projection.first, 0][:, None]
    times = projection.time.line.times[1:]
    # All signals change at the first steps, and the ones that switch later do so before the times that follow.
    marks = np.concatenate([times[:8], *(course.marks for course in projection.time.drive.courses)])
    marks = times[np.searchsorted(times, marks).clip(max=len(times) - 1)]
    times = np.union1d(times[:: len(times) // _MOST_TIMES + 1], marks[:_MOST_TIMES])

    def means(ends: np.ndarray) -> np.ndarray:
        sums = []
        for at in (ends, ends - 1 / rate):
            before = np.minimum(at, 0)[:, None] * projection.first * (projection.time.drive.initial is None)
            own = np.hstack([signal.integrals(at.clip(min=0)) for signal in projection.signals(schedule)])
            sums.append(np.column_stack([own + before, at.clip(min=0)]))
        return rate * (sums[0] - sums[1]).T

    return means(times) - means(times - 2 / rate)


def _coordinates(small: SmallSystem, rate: float, changes: np.ndarray) -> np.ndarray:
    """Of the steady answers to these."""
    (loads, stored, content), projection, inputs = small.on_basis, small.projection, changes[:-1]
    loads = (loads - (rate - projection.pencil.shift) * stored) @ inputs + rate * content * changes[-1]
    return np.vstack([np.linalg.solve(projection.krylov.at(rate, small.rounds), loads), inputs])


def _telling_mixture(coordinates: np.ndarray, small: SmallSystem) -> np.ndarray:
    """Weights for the columns: the largest answer, and with it what each further one has that those before lack."""
    pencil, lifts, count = small.projection.pencil, small.projection.lifts, small.basis.shape[1]
    sizes, axes = np.linalg.eigh(pencil.inner(lifts, pencil.weights * lifts))
    answers = np.vstack([coordinates[:count], np.sqrt(sizes.clip(min=0))[:, None] * axes.T @ coordinates[count:]])
    triangle, order = qr(answers, mode="r", pivoting=True)
    kept = min(np.count_nonzero(np.abs(triangle.diagonal()) > 1e-3 * abs(triangle[0, 0])), _MOST_MIXED)
    weights = np.zeros(answers.shape[1])
    weights[order[:kept]] = solve_triangular(triangle[:kept, :kept], triangle.diagonal()[:kept]) if kept else 0
    return pencil.space.comm.bcast(weights)


def _applied(small: SmallSystem, rate: float, field: np.ndarray, is_transposed: bool) -> np.ndarray:
    pencil, own = small.projection.pencil, field[: small.projection.space.owned, None]
    return pencil.space.as_load((pencil.stiffness(own, is_transposed) + (rate - pencil.shift) * pencil.mass(own))[:, 0])


class _Green:
    """Of a mixture, at any rate. If the level's basis was not built for it, it gets one of its own."""

    def __init__(self, small: SmallSystem, mixture: Mixture) -> None:
        projection, self._pencil = small.projection, small.projection.pencil
        strengths, places = mixture.strengths[:, None], dict(enumerate(place for _, place in mixture.places))
        at_places = np.array([weight for weight, _ in mixture.places]) @ combination_matrix(
            projection.space, places, len(places)
        )
        self._points = projection.site_loads(strengths) + self._pencil.summed(at_places[None])
        self._lift, self._stored = (
            each @ strengths[projection.fluxes] for each in (projection.flux_fields, projection.flux_masses)
        )
        self._krylov, self._rounds = projection.krylov, small.rounds
        if places or not projection.spans_the_sites:
            self._krylov, self._rounds = (
                Krylov(self._pencil, self._points[:, :0], np.hstack([self._points, self._stored])),
                _GREEN_ROUNDS,
            )

    def field(self, rate: float) -> np.ndarray:
        basis, pencil = self._krylov.basis(self._rounds), self._pencil
        loads = pencil.inner(basis, self._points - (rate - pencil.shift) * self._stored)
        return pencil.fields(self._lift + basis @ np.linalg.solve(self._krylov.at(rate, self._rounds).T, loads))[:, 0]

    def load(self, rate: float, field: np.ndarray | None) -> np.ndarray:
        """What it reads of a state; or with its field, the load that K's transpose takes that to."""
        pencil = self._pencil
        if field is None:
            return pencil.space.as_load((self._points - (rate - pencil.shift) * self._stored)[:, 0])
        stored = (rate - pencil.shift) * pencil.mass(field[: pencil.space.owned, None])
        return pencil.space.as_load((self._points + pencil.stiffness(self._lift, True) - stored)[:, 0])
