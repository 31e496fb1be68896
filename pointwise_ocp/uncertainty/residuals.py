"""Whether the residuals look like the stated noise. If not, the model has an error of its own."""

from typing import NamedTuple

import numpy as np

from ..controls.linearised import Linearised
from .propagation import Uncertainty

# Noise alone exceeds the limit of the residuals' size this rarely; and that must exceed it by this factor to matter.
_FALSE_ALARMS, _MATTERS = 1e-3, 1.2
# Sums of so many neighbours are compared. They count from this many deviations of those of noise, and from this factor.
_SPANS, _SIGNIFICANT, _STRONG, _FEWEST = (2, 4, 8, 32), 3.8, 1.25, 12
# The factor is at most their number, which few readings must be able to come near enough to.
_NEARLY_ALL = 0.87
_SAMPLES, _MOST_NUMBERS = 24, 10_000_000
# Residuals within this share of the noise, or this many times their bars, tell nothing about the model.
_NEGLIGIBLE, _OF_THE_MESH = 0.05, 2


class Verdict(NamedTuple):
    ratio: float
    """Of the residuals to the noise, in the root mean square over the degrees of freedom."""
    clustering: float
    """The variance of sums of a sensor's neighbouring residuals over that of noise, at the most. NaN if untested."""
    is_too_large: bool
    correlated: list[int]
    """The numbers of the sensors."""


def largest_by_chance(freedom: int) -> float:
    """The root of the sum of squares of so many standard errors."""
    from scipy.special import chdtri  # slow to import

    return float(np.sqrt(chdtri(freedom, _FALSE_ALARMS)))


def judged(linearised: Linearised, uncertainty: Uncertainty, bars: np.ndarray) -> Verdict:
    """`bars` are the readings'."""
    measured, is_used = linearised.measured, (uncertainty.noises > 0) & np.isfinite(uncertainty.noises)
    if not (count := int(is_used.sum())):
        return Verdict(np.nan, np.nan, False, [])
    noises = np.where(is_used, uncertainty.noises, 0)
    per_noise = is_used / np.where(is_used, noises, 1)
    # What the uncertain parameters can explain is in the deviations already.
    effects, scaled = uncertainty.effects * per_noise[:, None], measured.misfits * per_noise
    explained = np.linalg.solve(effects.T @ effects + np.eye(effects.shape[1]), effects.T @ scaled)
    scaled, bars = scaled - effects @ explained, bars * per_noise
    size, freedom = float(np.linalg.norm(np.r_[scaled, explained])), min(uncertainty.freedom, count)
    # The limit allows for all readings, since a regularization may leave each a residual as large as its noise.
    is_too_large = bool(size - np.linalg.norm(bars) > max(largest_by_chance(count), _MATTERS * np.sqrt(count)))
    clusterings = _clusterings(linearised, scaled, noises, bars)
    return Verdict(
        size / np.sqrt(freedom if freedom > 0 else count),
        max((each for each, _ in clusterings.values()), default=np.nan),
        is_too_large,
        [owner for owner, (_, is_real) in clusterings.items() if is_real],
    )


def _clusterings(
    linearised: Linearised, scaled: np.ndarray, noises: np.ndarray, bars: np.ndarray
) -> dict[int, tuple[float, bool]]:
    """By sensor, and whether it is more than chance.

    A schedule takes the slow part out of any noise, which hides a correlation. So the residuals are held against
    samples of noise that have been through the same fit.
    """
    owners, found = linearised.measured.owners, {}
    if np.bincount(owners[noises > 0]).max() < _FEWEST:
        return {}
    count = int(np.clip(_MOST_NUMBERS // len(noises), 2, _SAMPLES))
    samples = np.random.default_rng(0).standard_normal((len(noises), count))
    left = linearised.unexplained(np.column_stack([scaled, samples]) * noises[:, None])
    for rows in np.split(np.arange(len(owners)), np.flatnonzero(np.diff(owners)) + 1):
        if len(rows) < _FEWEST or not noises[rows].all():
            continue
        own = left[rows] / noises[rows, None]
        floor = max(_NEGLIGIBLE * np.sqrt(len(rows)), _OF_THE_MESH * np.linalg.norm(bars[rows]))
        if np.linalg.norm(own[:, 0]) <= floor or np.sum(own[:, 1:] ** 2) < _FEWEST / 2 * count:
            continue
        factors = [_clustering(own, span) for span in _SPANS if span <= len(rows) / 6]
        found[int(owners[rows[0]])] = max(factors, key=lambda each: each[::-1])
    return found


def _clustering(columns: np.ndarray, span: int) -> tuple[float, bool]:
    """How many times more the first column's sums over so many neighbours scatter than the others'."""
    sums = np.cumsum(np.pad(columns, ((span, span), (0, 0))), axis=0)
    first, *others = np.log(((sums[span:] - sums[:-span]) ** 2).sum(axis=0) / (columns**2).sum(axis=0))
    of_white_noise = np.sqrt(2 * (span - 1) * (2 * span - 1) / (3 * span * len(columns)))
    excess = float(first - np.mean(others))
    limit = min(_SIGNIFICANT * max(of_white_noise, float(np.std(others))), _NEARLY_ALL * np.log(span))
    return float(np.exp(excess)), bool(excess > max(limit, np.log(_STRONG)))
