"""How far the amplitudes can go along given combinations before a bound stops them."""

import numpy as np
from scipy.linalg import orth

from .least_squares import LeastSquares
from .program_start import linear_model

# A combination moves a row by less than this share of its norm only through rounding.
_STILL = 1e-9
# A site that it moves by less than this share may owe that to the mesh's error, and is not relied on to stop it.
_FELT = 1e-2


def reach(problem: LeastSquares, x: np.ndarray, combinations: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """For each x, its greatest distance from the feasible points that differ from x by the columns' multiples.

    Each row's bounds are widened by its `slack`.
    """
    if not combinations.size:
        return np.zeros(len(x))
    import highspy

    scaled, rows, values = combinations / problem.units[:, None], problem.rows * problem.units, problem.rows @ x
    normals = rows @ orth(scaled / np.linalg.norm(scaled, axis=0), _STILL)
    norms, size = np.linalg.norm(normals, axis=1), np.abs(x / problem.units).max() or 1.0
    moves = norms > np.where(np.arange(len(rows)) < len(x), _STILL, _FELT) * np.linalg.norm(rows, axis=1)
    used = moves & (np.isfinite(problem.lower) | np.isfinite(problem.upper))
    below, above = values - problem.lower + slack, problem.upper - values + slack
    endless = np.full(normals.shape[1], np.inf)
    below_used, above_used = (room[used].clip(min=0) / norms[used] / size for room in (below, above))
    highs = linear_model(normals[used] / norms[used, None], np.r_[-endless, -below_used], np.r_[endless, above_used])

    furthest, columns = np.zeros(len(x)), np.arange(len(endless), dtype=np.int32)
    for number in np.flatnonzero(moves[: len(x)]):
        for sign, room in ((1, above[number]), (-1, below[number])):
            if room <= furthest[number] * (1 + _STILL):
                continue
            highs.changeColsCost(len(columns), columns, -sign * normals[number] / norms[number])
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                move = normals[: len(x)] @ highs.getSolution().col_value * size * moves[: len(x)]
                furthest = np.maximum(furthest, np.abs(move) * (1 + _STILL))
            else:
                furthest[number] = room
    return furthest
