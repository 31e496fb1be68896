"""A primal active set method for dense least squares with linear constraints, exact to rounding.

Each step factors anew, so it is meant to finish from a library's answer.
"""

from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError
from .face import Balance, Face
from .least_squares import ROUNDING, LeastSquares, Point

# However uncertain a value is, it may pass its bound by no more than this share of its extent.
_MOST_SLACK = 1e-12
# The later steps on a face clear the first one's rounding.
_STEPS_A_FACE = 3


class Ray(Exception):
    """The cost falls for ever along `direction`."""

    def __init__(self, direction: np.ndarray) -> None:
        self.direction = direction


class Minimum(NamedTuple):
    x: np.ndarray
    iterations: int
    balance: Balance
    firm: Face
    """It holds only the bounds whose multipliers are more than rounding."""
    errors: np.ndarray
    """Of each row's value."""


def minimise(problem: LeastSquares, start: Point) -> Minimum:
    """`start` is feasible, or nearly."""
    x, held, count = start.x.copy(), start.held.copy(), problem.count
    tried: set[tuple[bytes, int | None]] = set()
    last_let_go, is_inequality = np.zeros(len(held)), problem.lower < problem.upper
    for iteration in range(1, 500 + 50 * count):
        face = Face(problem, held)
        held = face.held.copy()
        x, blocker, side = _descend(face, np.where(held[:count], problem.limits(held)[:count], x))
        if side:
            held[blocker] = side
            continue
        # Rounding can mislead, so nothing is tried twice from the same face.
        key = held.tobytes()
        if (key, None) not in tried and (mended := _mended(face, x)) is not None:
            tried.add((key, None))
            held = mended
            continue
        balance = face.balance(x)
        wrongness, noise = -held * balance.multipliers, balance.multiplier_errors
        is_doubtful = (held != 0) & is_inequality & (wrongness >= -noise)
        untried = np.array([row for row in np.flatnonzero(is_doubtful).tolist() if (key, row) not in tried], int)
        if (gains := (wrongness * (wrongness > noise) * (problem.row_sizes @ problem.units))[untried]).any():
            row = int(untried[np.argmax(gains)])
        else:
            # A heavy row's rounding may hide a light force in a multiplier. It shows once all such bounds are let go.
            firm = Face(problem, held * ~is_doubtful) if is_doubtful.any() else face
            errors = firm.balance(x).value_errors if is_doubtful.any() else balance.value_errors
            moves = np.abs(firm.rates @ firm.step(x))
            if not len(untried) or (firm.downhill() is None and (moves <= errors).all()):
                errors = np.maximum(balance.value_errors, errors + moves) + face.mending(x)
                return Minimum(x, start.iterations + iteration, balance, firm, errors)
            row = int(untried[np.argmin(last_let_go[untried])])
        tried.add((key, row))
        held[row], last_let_go[row] = 0, iteration
    raise ConvergenceError(
        "the program for the amplitudes did not converge. Add a small control.regularization, or merge actuators "
        "that act alike."
    )


def _descend(face: Face, x: np.ndarray) -> tuple[np.ndarray, int, int]:
    """To the face's minimum, or to the row in the way, which is returned with its side. That is 0 if there is none."""
    if (downhill := face.downhill()) is not None:
        length, blocker, side = _ratio_test(face, x, downhill, np.inf)
        if not side:
            raise Ray(face.rates[: len(x)] @ downhill)
        return x + length * (face.directions @ downhill), blocker, side
    for _ in range(_STEPS_A_FACE):
        step = face.step(x)
        length, blocker, side = _ratio_test(face, x, step, 1.0)
        x = x + length * (face.directions @ step)
        if side:
            break
    return x, blocker, side


def _slack(face: Face, x: np.ndarray) -> np.ndarray:
    """How far rounding alone may take each row past its bound."""
    sizes = face.problem.value_sizes(x)
    sizes = sizes + np.abs(face.rates) @ sizes[face.basis]
    return np.minimum(2 * ROUNDING * sizes, _MOST_SLACK * face.problem.extents(x))


def _ratio_test(face: Face, x: np.ndarray, step: np.ndarray, longest: float) -> tuple[float, int, int]:
    """How far to go, and the row in the way with its side."""
    problem, values, rates = face.problem, face.problem.rows @ x, face.rates @ step
    can_move = face.rates[:, ~face.is_held].any(axis=1)
    moving = np.flatnonzero(can_move & (rates != 0) & np.isfinite(problem.limits(rates)))
    sides, speeds = np.sign(rates[moving]), np.abs(rates[moving])
    room = (sides * (problem.limits(rates) - values)[moving]).clip(min=0)
    # Harris's rule: of those that are met at the same time, to rounding, take the one met most squarely.
    reach = ((room + _slack(face, x)[moving]) / speeds).min(initial=np.inf)
    if reach >= longest:
        return longest, 0, 0
    first = np.argmax(np.where(room / speeds <= reach, speeds / (problem.row_sizes[moving] @ problem.units), 0))
    return float(room[first] / speeds[first]), int(moving[first]), int(sides[first])


def _mended(face: Face, x: np.ndarray) -> np.ndarray | None:
    """What to hold instead, if a rough start has left a row beyond its bound."""
    problem, held = face.problem, face.held.copy()
    for row in np.flatnonzero((problem.violations(x) > 2 * _slack(face, x)) & (held == 0)):
        side = 1 if problem.rows[row] @ x > problem.upper[row] else -1
        if not face.rates[row, ~face.is_held].any():
            helps = side * face.rates[row] * (held * (problem.lower < problem.upper))[face.basis]
            if not (helps > 0).any():
                continue
            held[face.basis[np.argmax(helps * (problem.row_sizes[face.basis] @ problem.units))]] = 0
        held[row] = side
        return held
    return None
