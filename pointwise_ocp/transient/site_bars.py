"""The parts of the sites' bars at every reported time, and the cells' shares in them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..discrete.discretization import Discretization
from ..discrete.operator import EPSILON
from ..estimation.bar_forecast import Summits
from ..estimation.estimator import Sizes, summed
from ..estimation.groups import POOLED
from ..estimation.influence import gain_at_points
from ..estimation.next_degree import NextDegree
from ..estimation.parts import MARGIN, OwnCells, cell_parts, own_cell, point_orders
from ..estimation.sharing import URGENCY, CellShares
from ..estimation.steering import Evidence
from ..model.reading_kinds import Quantity
from ..parallel import total
from .bands import Mixture, bands
from .evolution import Evolution
from .peak_bars import past_the_peaks

_MOST_PLACES = 6
# Each site is taken to have at least this share of the largest change of its kind at a like time.
_OF_THE_OTHERS = 0.1
# These parts stand for what both degrees miss alike, so no change says when or where they tell.
_GUESSED = ("unresolved", "rough_data")


class Checks(NamedTuple):
    """A level's evolution, and those that it is held against. The last two have a larger basis too."""

    own: Evolution
    finer: Evolution
    """The same schedule with the next degree."""
    real: Evolution
    steered: Evolution
    """The next degree's optimum."""


class SiteBars(NamedTuple):
    parts: Sizes
    """Each by site and reported time."""
    amplification: float
    """Of an error, by the optimum's moving with it."""
    evidence: Evidence
    groups: list[CellShares]
    peaks: np.ndarray
    summits: Summits
    orders: np.ndarray


class _Seen(NamedTuple):
    """The most that any band has."""

    hidden: Sequence[Mapping[str, float]]
    """For each mixture, the steady bars' parts beyond what the next degree shows."""
    products: np.ndarray
    """For each mixture, the sum of the cells' indicators."""
    own_cells: OwnCells
    groups: list[list[CellShares]]
    """For each mixture and band."""
    evidence: Evidence
    """The last band's."""
    orders: np.ndarray


def envelope(changes: np.ndarray) -> np.ndarray:
    """Along the last axis the largest at a like time, since a change passes through 0 where its error does not."""
    steps = np.arange(changes.shape[-1])
    starts, bins = np.unique((3 * np.log2(steps + 1)).astype(int), return_index=True, return_inverse=True)[1:]
    largest, numbers = np.maximum.reduceat(changes, starts, axis=-1), np.arange(len(starts))
    return np.max([largest[..., (numbers + way).clip(0, numbers[-1])] for way in (-1, 0, 1)], axis=0)[..., bins]


def site_bars(discrete: Discretization, check: NextDegree, checks: Checks, units: np.ndarray) -> SiteBars:
    """`units` says how much of each site counts as one unit of the accuracy."""
    sites, is_later = discrete.sites, checks.own.times > 0
    own, finer, real, steered = (each.series for each in checks)
    changes, of_the_basis = np.maximum(np.abs(real - own), np.abs(steered - own)), np.abs(real - finer)
    parts: Sizes = defaultdict(lambda: np.zeros_like(own), unresolved=np.zeros_like(own))
    parts["next_degree"] = MARGIN * (changes - of_the_basis).clip(min=0)
    # The basis's error swings about 0 from one time to the next.
    parts["basis"] = MARGIN * np.maximum(of_the_basis, envelope(of_the_basis * is_later) * is_later)
    largest, of_the_real, of_the_mesh = (
        np.abs(e)[:, 1:].max(axis=1) / units for e in (changes, real - own, finer - own)
    )
    amplification = max(float(largest.max() / max(of_the_real.max(), 1e-300)), 1.0)

    kinds = list(filter(len, map(np.flatnonzero, map(sites.measuring, (Quantity.STATE, Quantity.HEAT)))))
    weights = [of_the_mesh[members] + POOLED * (of_the_mesh[members].max() or 1.0) for members in kinds]
    weights = [each / each.sum() for each in weights]
    signed = (real - own) * is_later
    mixtures = [_mixture(checks.own, m, each / units[m], signed) for m, each in zip(kinds, weights, strict=True)]
    seen = _in_the_bands(discrete, check, checks, mixtures)
    for members, mixed, hidden, product in zip(kinds, weights, seen.hidden, seen.products, strict=True):
        nearby = envelope(changes[members] * is_later / units[members, None]) * is_later
        nearby = np.maximum(nearby, _OF_THE_OTHERS * nearby.max(axis=0))
        parts["cancellation"][members] += POOLED * units[members, None] * nearby
        # What the bands hide comes and goes with what the next degree shows, and is scaled up if they show less.
        shown, shortfall = mixed @ nearby.max(axis=1), max(mixed @ of_the_mesh[members] / (product or np.inf), 1)
        exposures = (nearby / shown if shown else 1.0 * is_later) * shortfall * amplification
        for name, size in hidden.items():
            parts[name][members] += size * units[members, None] * np.maximum(exposures, is_later * (name in _GUESSED))

    sensors, (ranges, in_cells, is_blind) = slice(len(sites.points)), seen.own_cells
    timing = np.maximum(parts["cancellation"][sensors], 1e-300 * is_later)
    hidden_there = (amplification * in_cells * ~is_blind)[:, None] * (timing / timing.max(axis=1, keepdims=True))
    # This and the cancellation both guard against a change that is small by chance, so the larger will do.
    parts["own_cell"][sensors] = (hidden_there - parts["cancellation"][sensors]).clip(min=0)
    parts["unresolved"][sensors] += (in_cells * is_blind)[:, None] * is_later
    peaks = MARGIN * np.minimum(of_the_mesh[sensors], ranges / 2) + in_cells * np.where(is_blind, URGENCY, 1)
    reach, summits = past_the_peaks(discrete, check, checks.own, checks.finer)
    parts["between_nodes"] = (reach - parts["next_degree"]).clip(min=0)
    parts["rounding"] = _rounding(checks.own) * sites.has_bar[:, None]
    worst = summed(parts)[:, 1:].max(axis=1) / units
    groups = [
        _as_large_as(worst[members].max(), own, discrete) for members, own in zip(kinds, seen.groups, strict=True)
    ]
    return SiteBars(
        dict(parts),
        amplification,
        seen.evidence,
        [each for own in groups for each in own],
        amplification * peaks,
        summits,
        seen.orders,
    )


def _in_the_bands(discrete: Discretization, check: NextDegree, checks: Checks, mixtures: list[Mixture]) -> _Seen:
    hidden, products = [defaultdict[str, float](float) for _ in mixtures], np.zeros(len(mixtures))
    groups: list[list[CellShares]] = [[] for _ in mixtures]
    count = len(discrete.sites.points)
    worst = OwnCells(np.zeros(count), np.zeros(count), np.zeros(count, bool))
    for evidence, found in bands(discrete, check, checks.own, checks.finer.small.projection, mixtures):
        for number, group in enumerate(found):
            cells = cell_parts(evidence, group)
            groups[number].append(CellShares.of(evidence, cells, np.ones(1), group.influence))
            sizes = {name: float(part.sizes[0]) for name, part in cells.items() if name != "next_degree"}
            sizes["cancellation"] -= POOLED * group.mean_change
            hidden[number] |= {name: max(size, hidden[number][name]) for name, size in sizes.items()}
            products[number] = max(products[number], total(discrete.comm, group.influence.indicators))
        gain, orders = gain_at_points(evidence, evidence.products.state_steps), point_orders(evidence)
        own = OwnCells(*(each[:count] for each in own_cell(evidence, evidence.state.gap, gain, orders)))
        is_blind = np.where(own.sizes > worst.sizes, own.is_blind, worst.is_blind)
        worst = OwnCells(np.maximum(worst.ranges, own.ranges), np.maximum(worst.sizes, own.sizes), is_blind)
    return _Seen(hidden, products, worst, groups, evidence, orders)


def _as_large_as(bar: float, groups: list[CellShares], discrete: Discretization) -> list[CellShares]:
    """The bands say where a kind's error arises, and the times how large it is."""
    factor = bar / (total(discrete.comm, np.array([each[:2] for each in groups])) or 1.0)
    return [each._replace(smooth=factor * each.smooth, rough=factor * each.rough) for each in groups]


def _mixture(evolution: Evolution, members: np.ndarray, weights: np.ndarray, signed: np.ndarray) -> Mixture:
    """With the signs of its members' worst changes, so that those cannot cancel in it."""
    strengths, places = np.zeros(len(signed)), []
    for site, weight in zip(members.tolist(), weights.tolist(), strict=True):
        changes = signed[site]
        if site not in evolution.extremes:
            strengths[site] = np.copysign(weight, changes[np.abs(changes).argmax()])
            continue
        times = [
            own[np.abs(changes[own]).argmax()]
            for own in np.array_split(np.arange(1, len(changes)), _MOST_PLACES)
            if len(own)
        ]
        shares = changes[times] / (np.abs(changes[times]).sum() or 1.0)
        places += [
            (weight * share, evolution.extremes[site].places[time]) for share, time in zip(shares, times, strict=True)
        ]
    return Mixture(strengths, places)


def _rounding(evolution: Evolution) -> np.ndarray:
    """That of sums over the modes, whose terms may be far larger than they; and that of the matrices' entries."""
    small, line = evolution.small, evolution.small.projection.time.line
    sizes = np.hstack(
        [np.abs(signal(line.times)).max(axis=0) for signal in small.projection.signals(evolution.schedule)]
    )
    modes = np.abs(small.modes.gains) @ sizes / np.abs(small.modes.rates).clip(min=1 / line.end)
    modes += np.abs(small.modes.start * np.exp(-small.modes.rates * line.step))
    terms = np.abs(small.sites.on_modes) @ modes + np.abs(small.sites.on_inputs) @ sizes + np.abs(small.sites.constants)
    moved = np.abs(evolution.series - small.sites.constants[:, None])[:, 1:].max(axis=1)
    moved[list(evolution.extremes)] = np.ptp(evolution.series[list(evolution.extremes)], axis=1)
    floors = EPSILON * (64 * terms[:, None] + 16 * np.abs(evolution.series) + 0.1 * small.condition * moved[:, None])
    return floors + moved[:, None] * small.projection.time.drive.precision
