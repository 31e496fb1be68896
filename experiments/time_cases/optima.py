"""The optimal schedules for exact responses, from one dense quadratic program."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import quadprog
from scipy.linalg import block_diag

from .responses import STEP, Response, delayed, to_series
from .truth import Truth

Window = tuple[float, float]
ALWAYS = (0, np.inf)


@dataclass(frozen=True)
class Drive:
    """An actuator, with the keys of the problem file."""

    response: Response
    schedule: str = "steps"
    lower: float = -np.inf
    upper: float = np.inf
    rate: float = np.inf
    price: float = 0
    known: Sequence[float] = ()
    """The amplitudes, if they are not free."""

    def effects(self, knots: np.ndarray, times: np.ndarray) -> np.ndarray:
        """By reading, time and amplitude."""
        if self.schedule == "ramps":
            return to_series(self.response, knots, np.eye(len(knots)), times)
        if self.schedule == "constant":
            return self.response(times, STEP)[..., None]
        return -np.diff(delayed(self.response, STEP, knots, times))

    def at_ends(self, steps: int) -> np.ndarray:
        """From the amplitudes to the values at the start of each step, and then to those at the end of each."""
        if self.schedule == "ramps":
            return np.vstack([np.eye(steps, steps + 1), np.eye(steps, steps + 1, 1)])
        return np.ones((2 * steps, 1)) if self.schedule == "constant" else np.vstack([np.eye(steps)] * 2)


@dataclass(frozen=True)
class Aim:
    reading: int
    times: np.ndarray
    values: np.ndarray
    weight: float
    """Times the gap between the readings."""


@dataclass(frozen=True)
class Limit:
    reading: int
    lower: float = -np.inf
    upper: float = np.inf
    during: Window = ALWAYS


def tracked(reading: int, times: np.ndarray, values: object, weight: float = 1, during: Window = ALWAYS) -> Aim:
    counts = _is_within(times, during)
    return Aim(reading, times[counts], np.broadcast_to(values, times.shape)[counts], weight * times[0])


def logged(reading: int, times: np.ndarray, values: np.ndarray, weight: float = 1) -> Aim:
    return Aim(reading, times, values, weight * np.median(np.diff(times)))


def optimum(
    times: np.ndarray,
    drives: Sequence[Drive],
    aims: Sequence[Aim],
    regularization: float,
    *,
    limits: Sequence[Limit] = (),
    budget: float = np.inf,
    undriven: Callable[[np.ndarray], np.ndarray | float] = lambda times: 0.0,
) -> Truth:
    """`undriven` gives the readings with all drives off. Known drives come last."""
    steps, step, knots = len(times), times[0], np.r_[0, times]

    def model(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        effects = np.concatenate([drive.effects(knots, moments) for drive in drives], axis=2)
        return effects, np.broadcast_to(undriven(moments), effects.shape[:2])

    ends = [drive.at_ends(steps) for drive in drives]
    pairing = np.kron(step / 6 * np.array([[2, 1], [1, 2]]), np.eye(steps))
    penalty = regularization * block_diag(*(each.T @ pairing @ each for each in ends))
    prices = np.concatenate([d.price * step / 2 * each.sum(axis=0) for d, each in zip(drives, ends, strict=True)])

    fit, wanted = np.zeros((0, len(prices))), np.zeros(0)
    for aim in aims:
        effects, offsets = model(aim.times)
        fit = np.vstack([fit, np.sqrt(aim.weight) * effects[aim.reading]])
        wanted = np.r_[wanted, np.sqrt(aim.weight) * (aim.values - offsets[aim.reading])]

    effects, offsets = model(times)
    cuts = np.cumsum([each.shape[1] for each in ends])
    ranges = [(np.unique(np.hstack(ends), axis=0), -np.inf, budget)]
    for drive, own in zip(drives, np.split(np.eye(cuts[-1]), cuts[:-1]), strict=True):
        ranges += [(own, drive.lower, drive.upper), (np.diff(own, axis=0), -drive.rate * step, drive.rate * step)]
    for limit in limits:
        where = limit.reading, _is_within(times, limit.during)
        ranges.append((effects[where], limit.lower - offsets[where], limit.upper - offsets[where]))

    known = np.concatenate([drive.known for drive in drives])
    amplitudes = _minimizer(fit.T @ fit + penalty, prices - fit.T @ wanted, ranges, known)
    cost = (np.sum((fit @ amplitudes - wanted) ** 2) + amplitudes @ penalty @ amplitudes) / 2 + prices @ amplitudes
    schedules = np.split(amplitudes, cuts)[: sum(not len(drive.known) for drive in drives)]

    def really(schedules: Sequence[np.ndarray]) -> np.ndarray:
        return offsets + effects @ np.concatenate([*schedules, known])

    return Truth(times, really(schedules), schedules, float(cost), really)


def _minimizer(hessian: np.ndarray, gradient: np.ndarray, ranges: list[tuple], known: np.ndarray) -> np.ndarray:
    """Each range is a matrix with the least and the most for its rows. The last unknowns are `known`."""
    free = len(gradient) - len(known)
    rows = np.vstack([sign * matrix for matrix, _, _ in ranges for sign in (1, -1)])
    least = np.concatenate([np.full(len(m), bound) for m, lower, upper in ranges for bound in (lower, -upper)])
    binds = np.isfinite(least) & rows[:, :free].any(axis=1)
    rows, least = rows[binds, :free], least[binds] - rows[binds, free:] @ known
    scales = np.diag(hessian)[:free] ** -0.5
    rows = rows * scales
    norms = np.linalg.norm(rows, axis=1)
    constraints = (rows.T / norms, least / norms) if len(rows) else ()
    pull = -scales * (gradient[:free] + hessian[:free, free:] @ known)
    scaled = quadprog.solve_qp(hessian[:free, :free] * np.outer(scales, scales), pull, *constraints)[0]
    return np.r_[scales * scaled, known]


def _is_within(times: np.ndarray, window: Window) -> np.ndarray:
    return (times >= window[0] * (1 - 1e-12)) & (times <= window[1] * (1 + 1e-12))
