"""Whether the residuals look like the stated noise. If not, the model has an error of its own."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..controls.linearised import Measured
from .propagation import Uncertainty

# Noise alone exceeds the limit of the residuals' size this rarely; and that must exceed it by this factor to matter.
_FALSE_ALARMS, _MATTERS = 1e-3, 1.2
# A correlation counts from this many deviations of that of noise, and from this size.
_SIGNIFICANT, _STRONG = 3.7, 0.25
# Residuals within this share of the noise, or this many times their bars, tell nothing about the model.
_NEGLIGIBLE, _OF_THE_MESH = 0.05, 2


class Verdict(NamedTuple):
    ratio: float
    """Of the residuals to the noise, in the root mean square over the degrees of freedom. NaN if there are none."""
    correlation: float
    """Between a sensor's neighbouring residuals, where it is highest. NaN in a steady problem."""
    is_too_large: bool
    correlated: list[int]
    """The numbers of the sensors."""


def largest_by_chance(freedom: int) -> float:
    """The root of the sum of squares of so many standard errors."""
    return float(np.sqrt(chdtri(freedom, _FALSE_ALARMS)))


def judged(measured: Measured, uncertainty: Uncertainty, bars: np.ndarray) -> Verdict:
    is_used = (uncertainty.noises > 0) & np.isfinite(uncertainty.noises)
    noises, owners = uncertainty.noises[is_used], measured.owners[is_used]
    scaled, bars = measured.misfits[is_used] / noises, bars[is_used] / noises
    # What the uncertain parameters can explain is in the deviations already.
    effects = uncertainty.effects[is_used] / noises[:, None]
    explained = np.linalg.solve(effects.T @ effects + np.eye(effects.shape[1]), effects.T @ scaled)
    scaled = scaled - effects @ explained
    size, freedom = float(np.linalg.norm(np.r_[scaled, explained])), min(uncertainty.freedom, len(scaled))
    # The limit allows for all readings, since a regularization may leave each a residual as large as its noise.
    counted = freedom if freedom > 0 else len(scaled)
    limit = max(largest_by_chance(len(scaled)), _MATTERS * np.sqrt(len(scaled))) if len(scaled) else np.inf
    is_too_large = bool(size - np.linalg.norm(bars) > limit)

    correlations, correlated = [], []
    for owner in np.unique(owners).tolist():
        own, own_bars = scaled[owners == owner], bars[owners == owner]
        if len(own) > _SIGNIFICANT**2 and own.any():
            correlations.append(correlation := float(own[1:] @ own[:-1] / (own @ own)))
            floor = max(_NEGLIGIBLE * np.sqrt(len(own)), _OF_THE_MESH * np.linalg.norm(own_bars))
            if correlation > max(_STRONG, _SIGNIFICANT / np.sqrt(len(own))) and np.linalg.norm(own) > floor:
                correlated.append(owner)
    return Verdict(
        size / np.sqrt(counted) if counted else np.nan, max(correlations, default=np.nan), is_too_large, correlated
    )
