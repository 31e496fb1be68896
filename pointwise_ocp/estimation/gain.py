"""What a degree gains, measured around every vertex. It tests the assumption that the next degree halves the error.

Let t(k) be what degree k adds to a reading in some cells. It is taken to fall like (k − ½)^−γ, and γ is found from
t(k) and t(k + 1). At a singularity r^α that is 4α + 1, whatever causes it. Where the fields are smooth it is large.
Across a layer that no degree resolves it is under 1: the series has no sum, and the cells are *blind*.
"""

import math
from typing import NamedTuple

import numpy as np

from ..discrete.grid import Grid
from ..mesh.simplices import over_corners

# γ is not taken for less than the first, and under the second it is too uncertain to give a sum.
_SLOWEST, _BLIND = 1.1, 1.25
# Nor for less than this where the change is a trifle: its degree may have added little by chance.
_IF_SMALL = 1.7
# A kink inside a cell makes t(k) too erratic to tell γ from two degrees. Over many, it falls like this.
_AT_A_KINK = 2.0
# Damping holds a degree's own step down, so the steps mislead there. What it smears falls like 1/k², as with this γ.
_IF_DAMPED = 3.0
# A vertex is singular if γ is under this, and the errors around it are not much smaller than around its neighbours.
_SINGULAR, _PEAKED = 5.5, 0.35
# At low degrees γ falls short of its limit: a re-entrant right angle shows the order 1.13 for 4/3.
_ON_ORDERS = 1.18


class Steps(NamedTuple):
    """What degrees add to a field in each own cell, or the products of that for two fields."""

    last: np.ndarray
    following: np.ndarray
    """The energy norms of what the level's degree adds, and of what the next one does."""
    novelty: np.ndarray
    """From 0 to 1: how far the latter is the cell's own, and not the smooth echo of another's."""
    is_large: np.ndarray
    """Whether it is a good part of the field's whole variation there."""


class Gain(NamedTuple):
    tails: np.ndarray
    """For each own cell, what all further degrees would add, over what the next one does."""
    is_blind: np.ndarray
    orders: np.ndarray
    """For each vertex, the order in h of the error in its cells if it is singular, and else infinity."""


def measured_gain(
    grid: Grid, degree: int, steps: Steps, is_kinked: np.ndarray, is_damped: np.ndarray, layers: np.ndarray
) -> Gain:
    """One cell alone is too often lucky, so the steps are summed around each vertex.

    A smooth neighbour can mask a layer in that sum, so the tails are at least `layers`.
    """
    cells, tiny, following = grid.owned.cells, np.finfo(float).tiny, steps.following * steps.novelty

    def around(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(cells.ravel(), np.repeat(values, cells.shape[1]), grid.linears.size)
        return grid.linears.field(grid.linears.summed(sums))

    logarithms = np.log(around(steps.last) + 1e6 * tiny) - np.log(around(following) + tiny)
    rates = (logarithms / math.log((degree + 0.5) / (degree - 0.5))).clip(_SLOWEST, 100)
    is_small = around(following * steps.is_large) < around(following) / 2
    rates[is_small] = rates[is_small].clip(min=_IF_SMALL)
    is_amid_damping = around(1.0 - is_damped) == 0
    rates[is_amid_damping] = rates[is_amid_damping].clip(min=_IF_DAMPED)
    rates[around(is_kinked.astype(float)) > 0] = _AT_A_KINK
    tails = np.maximum(_tail(degree, over_corners(rates, cells, np.minimum)), layers)

    # The singular cells also dominate the sums around their other vertices, but not the geometric means.
    typical = around(np.log(following + tiny)) / around(np.ones(len(cells))).clip(min=1)
    typical[rates >= _SINGULAR] = -np.inf
    is_outdone = over_corners(typical, cells, np.maximum)[:, None] + math.log(_PEAKED) > typical[cells]
    outdone = grid.linears.summed(np.bincount(cells[is_outdone], minlength=grid.linears.size).astype(float))
    is_singular = (rates < _SINGULAR) & (grid.linears.field(outdone) == 0) & ~is_amid_damping
    return Gain(tails, tails > _tail(degree, _BLIND), np.where(is_singular, _ON_ORDERS * (rates - 1) / 2, np.inf))


def _tail(degree: int, rates: np.ndarray | float) -> np.ndarray | float:
    return (degree + 1) / (rates - 1) * ((degree + 0.5) / (degree + 1)) ** rates
