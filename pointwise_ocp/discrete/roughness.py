"""Where data is too rough for a Gauss rule, and how much of its integral is then in doubt.

The data is sampled right up to a simplex's boundary, where a rule has no nodes. It is *rough* if a polynomial of high
degree fits those samples hardly better than one of low degree.
"""

import functools
from collections.abc import Callable

import numpy as np

from ..mesh.lagrange import equispaced_element, multi_indices
from ..mesh.simplices import batches

Sampler = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From some simplices' numbers, and barycentric points, to the values there; indexed by simplex and point."""

# By dimension: the samples' divisions, and the low and the high degree.
_PROBES = {1: (16, 5, 9), 2: (12, 4, 7), 3: (7, 2, 5)}
_HARDLY_BETTER, _NOISE, _MOST_BLUR = 0.1, 1e-13, 1e-4
# How far the outer samples are drawn in. What only the nearer ones see is a sliver no wider than the gap before.
_GAPS = (1e-2, 1e-3, 1e-4, 1e-6, 1e-9)
# A jump leaves a mean misfit of about a tenth of its height.
_MISFITS_A_JUMP = 10


def doubts(sample: Sampler, blurs: np.ndarray, dimension: int, typical: float) -> np.ndarray:
    """For each simplex, how wrong a rule may get the data's mean; 0 where it is smooth.

    `blurs` are the shares of their widths by which rounding moves a point, and `typical` is the data's size overall.
    """
    count = len(blurs)
    result, degrees = np.zeros(count), _PROBES[dimension][1:]
    for rows in batches(count, 2048):
        numbers = np.arange(count)[rows]
        values = sample(numbers, _samples(dimension, _GAPS[-1]))
        low, high = (_misfits(values, dimension, degree, _GAPS[-1]) for degree in degrees)
        noise = _NOISE * np.maximum(np.abs(values).max(axis=1), typical)
        is_rough = high > _HARDLY_BETTER * low + noise + blurs[rows].clip(max=_MOST_BLUR) * np.ptp(values, axis=1)
        if len(rough := numbers[is_rough]):
            misfits = [_misfits(sample(rough, _samples(dimension, g)), dimension, degrees[1], g) for g in _GAPS[:-1]]
            result[rough] = np.r_[1, _MISFITS_A_JUMP * np.array(_GAPS[:-1])] @ [*misfits, high[is_rough]]
    return result


def _misfits(values: np.ndarray, dimension: int, degree: int, gap: float) -> np.ndarray:
    basis, values = _orthonormal(dimension, degree, gap), values - values[:, :1]
    return np.abs(values - values @ basis @ basis.T).mean(axis=1)


@functools.cache
def _orthonormal(dimension: int, degree: int, gap: float) -> np.ndarray:
    return np.linalg.qr(equispaced_element(dimension, degree).values(_samples(dimension, gap)))[0]


@functools.cache
def _samples(dimension: int, gap: float) -> np.ndarray:
    """Denser towards the boundary, as Chebyshev's nodes are, so that a fit cannot bend to one of them."""
    steps = multi_indices(dimension, _PROBES[dimension][0])
    points = 1 - np.cos(np.pi * steps / _PROBES[dimension][0])
    points /= points.sum(axis=1, keepdims=True)
    # Off the centre and off round numbers, where formulas tend to have their poles.
    anchor = np.sqrt(np.arange(dimension + 1) + 7.0)
    # The same share of the volume lies within a wider gap around a vertex than along a facet.
    gaps = _GAPS[0] * (gap / _GAPS[0]) ** (1 / (steps == 0).sum(axis=1, keepdims=True).clip(min=1))
    return points + gaps * (anchor / anchor.sum() - points)
