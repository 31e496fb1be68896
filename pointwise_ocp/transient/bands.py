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
from .evolution import Evolution
from .krylov import Krylov
from .projection import Projection, SmallSystem

# Neighbouring bands' rates are up to this factor apart.
_APART, _MOST_TIMES, _MOST_MIXED, _GREEN_ROUNDS = 150, 400, 12, 5


class Mixture(NamedTuple):
    """A weighted sum of sites, and of the state at some places."""

    strengths: np.ndarray
    places: list[tuple[float, Combination]]


class Band(NamedTuple):
    evidence: Evidence
    groups: list[Group]
    """For each mixture."""


class Data(NamedTuple):
    """Of a steady problem, as blocks of one column."""

    load: np.ndarray
    lift: np.ndarray


class _Reader(NamedTuple):
    """A mixture on one space: its c, M times its u, and the data of its Green's function."""

    points: np.ndarray
    stored: np.ndarray
    data: Data

    @classmethod
    def of(cls, projection: Projection, mixture: Mixture) -> "_Reader":
        strengths, places = mixture.strengths[:, None], dict(enumerate(place for _, place in mixture.places))
        weights = np.array([[weight for weight, _ in mixture.places]])
        at_places = weights @ combination_matrix(projection.space, places, len(places))
        points = projection.site_loads(strengths) + projection.space.summed_block(at_places.T)
        lift, stored = (
            each @ strengths[projection.fluxes] for each in (projection.flux_fields, projection.flux_masses)
        )
        return cls(points, stored, Data(points + projection.pencil.stiffness(lift, True), lift))

    def at(self, extra_rate: float) -> np.ndarray:
        """What it reads of a state, at a rate this far above the first shift."""
        return self.points - extra_rate * self.stored


def bands(
    discrete: Discretization,
    check: NextDegree,
    evolution: Evolution,
    fine: Projection,
    mixtures: Sequence[Mixture],
) -> Iterator[Band]:
    """Each is to be used before the next is asked for."""
    small, schedule, time = evolution.small, evolution.schedule, fine.time
    level, slowest, fastest = small.projection, 1 / time.line.end, time.fastest / 1.5
    rates = np.geomspace(slowest, fastest, 1 + math.ceil(math.log(fastest / slowest) / math.log(_APART))).tolist()
    readers = [[_Reader.of(each, mixture) for each in (level, fine)] for mixture in mixtures]
    bases = [_basis_for(small, own) for own, _ in readers]
    amplitudes = np.array([np.abs(each).max() for each in time.schedules.listed(schedule)])
    products: Products | None = None
    for rate in rates + [0.0] * (time.drive.initial is None):
        check.fine.equation.forms.shift_to(rate)
        changes = [_changes(each, schedule, rate) for each in (level, fine)]
        answers = _coordinates(small, rate, changes[0])
        weights = _telling_mixture(answers, small)[:, None]
        data = [_driven(each, rate, own @ weights) for each, own in zip((level, fine), changes, strict=True)]
        free = small.basis @ answers[: small.basis.shape[1]] @ weights
        own, state = _at_both_degrees(check, (level, fine), rate, free, data, False)
        state = state._replace(field=state.field + level.inputs.reference)
        products = products.for_state(own, state) if products else Products(discrete, check, own, state)
        nothing = np.zeros(len(discrete.sites))
        solution = Solution(amplitudes, own, 0 * own, Duals(nothing, nothing), 0, 0.0)
        evidence = Evidence(discrete, solution, nothing, check, amplitudes, state, state, nothing, 0.0, products)
        groups = []
        for mixture, both, (krylov, rounds) in zip(mixtures, readers, bases, strict=True):
            basis = krylov.basis(rounds)
            loads = level.pencil.inner(basis, both[0].at(rate - level.pencil.shift))
            free = basis @ np.linalg.solve(krylov.at(rate, rounds).T, loads)
            green = _at_both_degrees(check, (level, fine), rate, free, [each.data for each in both], True)
            read = both[1].at(rate - level.pencil.shift)[:, 0] @ state.gap[: fine.space.owned]
            change = np.abs([discrete.comm.allreduce(float(read))])
            flux_share = float(np.abs(mixture.strengths) @ discrete.sites.measuring(Quantity.HEAT))
            groups.append(Group(change, change, float(change[0]), Influence.of(evidence, *green), flux_share))
        yield Band(evidence, groups)
    check.fine.equation.forms.shift_to(fine.pencil.shift)


def _at_both_degrees(
    check: NextDegree,
    projections: tuple[Projection, Projection],
    rate: float,
    free: np.ndarray,
    data: Sequence[Data],
    is_transposed: bool,
) -> tuple[np.ndarray, Corrected]:
    """`free` is the level's answer on its basis, less the lift.

    Both degrees take the heat that is stored from that one answer, so that they differ only by the mesh's error.
    """
    level, fine = (each.pencil for each in projections)
    embedded = (check.embedding @ level.space.fields(answer := free + data[0].lift))[: fine.space.owned]
    starts = answer, np.where(fine.operator.is_fixed[:, None], data[1].lift, embedded)
    own, better = (
        pencil.mended(start, each.load, rate, is_transposed)
        for pencil, start, each in zip((level, fine), starts, data, strict=True)
    )
    gap = better - check.embedding @ own
    extra = fine.nearest_shift(rate) - fine.shift
    residual = fine.stiffness(gap[: fine.space.owned, None], is_transposed) + extra * fine.mass(
        gap[: fine.space.owned, None]
    )
    load = data[1].load - (rate - fine.shift) * fine.mass(better[: fine.space.owned, None])
    return own, Corrected(better, gap, fine.space.as_load(load[:, 0]), fine.space.as_load(residual[:, 0]))


def _driven(projection: Projection, rate: float, change: np.ndarray) -> Data:
    inputs = projection.inputs
    return Data(inputs.loads @ change[:-1] + rate * inputs.content * change[-1], projection.lifts @ change[:-1])


def _basis_for(small: SmallSystem, reader: _Reader) -> tuple[Krylov, int]:
    """With its rounds. If the level's own was not built for the sites, it gets a small one."""
    if small.projection.spans_the_sites:
        return small.projection.krylov, small.rounds
    seeds = np.hstack([reader.points, reader.stored])
    return Krylov(small.projection.pencil, seeds[:, :0], seeds), _GREEN_ROUNDS


def _changes(projection: Projection, schedule: np.ndarray, rate: float) -> np.ndarray:
    """By input and some reported times, how much it has changed within about 1/rate. The last input is the start."""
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
