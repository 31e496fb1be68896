"""The optimality system in the space of observations, and a damped Newton step on it.

The unknowns are a misfit m_z for each weighted site and a multiplier μ ≥ 0 for each bound on y(z).
They give the Dirac strengths c, hence p, u = Π(−p/λ) and y. Optimality says that

    m_z / w_z − (y(z) − target) = 0,      each bound's slack is ≥ 0, and 0 where μ > 0.

The left-hand sides are the gradient of a convex, piecewise quadratic function. A Newton step on it
is an active set step, and an exact line search makes the steps converge from any start.
"""

from collections.abc import Callable

import numpy as np

from ..discrete.discretization import MAX_STORED_POINTS, Discretization
from ..mesh.simplices import batches
from .green import Green, site_units
from .projection import Projection
from .solution import Duals

# A multiplier has no curvature of its own, and none at all if every control is at a bound.
_DAMPING, _RELATIVE_DAMPING = 1e-11, 1e-6
_MOST_EXCHANGES, _MOST_SECANTS = 12, 300


class Crawling(Exception):
    """Active set steps are not the quick way from here."""


class DualProblem:
    """The unknowns, as a row for each site with the columns misfit, upper multiplier, lower multiplier."""

    _SIGNS = np.array([1.0, 1.0, -1.0])

    def __init__(self, discrete: Discretization, green: Green, may_give_up: bool = False, width: float = 0.0) -> None:
        self.project = Projection(discrete.controls, width)
        # A step must end just past a sharp corner, for the next one to see it.
        self._search_tolerance = 0.03 if width else 1e-6
        self._discrete, self._green, self._may_give_up = discrete, green, may_give_up
        sites, lift = discrete.sites, discrete.adjoint_lift
        self._lifted = discrete.unconstrained_control(lift) if lift.any() else None
        self._exists = np.column_stack([sites.weights > 0, np.isfinite(sites.upper), np.isfinite(sites.lower)])
        self._is_multiplier = self._exists & np.array([False, True, True])
        self.free_misfits = discrete.uncontrolled_state - sites.targets
        levels = np.column_stack([sites.targets, sites.upper, sites.lower])
        self._offsets = np.where(self._exists, levels - discrete.uncontrolled_state[:, None], 0)
        self._units = site_units(discrete, green)[:, None]
        scales = green.scales[:, None] / self._units**2
        self._scales = np.maximum(scales, 1e-12 * scales.max() or 1.0) * self._units**2
        self._compliance = np.zeros(self._exists.shape)
        np.divide(1, sites.weights, out=self._compliance[:, 0], where=self._exists[:, 0])

    def unconstrained_control(self, duals: Duals) -> np.ndarray:
        pull = self._green.pull(duals.strengths)
        return pull if self._lifted is None else pull + self._lifted

    def settled(self, duals: Duals, change: np.ndarray) -> Duals:
        """Without the remnants of multipliers that damped steps leave on slack bounds."""
        unknowns = self._unknowns(duals)
        unknowns[:, 1:] *= (unknowns * self._scales > self._gradient(unknowns, change))[:, 1:]
        return self._duals(unknowns)

    def defects(self, duals: Duals, change: np.ndarray) -> tuple[float, float]:
        """By how much optimality fails, in all and at the bounds, relative to the states involved."""
        unknowns = self._unknowns(duals)
        defects = self._gradient(unknowns, change)
        defects[:, 1:] = np.minimum(defects, unknowns * self._scales)[:, 1:]
        # A bound that is far from active says nothing of the state's size.
        relevant = np.abs(self._offsets / self._units)[(unknowns != 0) | (defects != 0)]
        scale = max(np.abs(change[:, None] / self._units).max(), relevant.max(initial=0)) or 1.0
        defects = np.abs(defects / self._units) / scale
        return defects.max(), defects[:, 1:].max()

    def improved(
        self, duals: Duals, change: np.ndarray, unconstrained: np.ndarray, accuracy: float
    ) -> tuple[Duals, np.ndarray]:
        """The duals and −p/λ after one step. `change` is what the present control adds to y(z)."""
        self._green.linearize(self.project.slopes(unconstrained))
        unknowns = self._unknowns(duals)
        gradient = self._gradient(unknowns, change)
        step = self._newton_step(unknowns, gradient, accuracy)
        direction = self._green.pull(step @ self._SIGNS)
        length = self._step_length(step, gradient, unconstrained, direction)
        return self._duals(unknowns + length * step), unconstrained + length * direction

    def _unknowns(self, duals: Duals) -> np.ndarray:
        multipliers = duals.multipliers
        return self._exists * np.column_stack([duals.misfits, multipliers.clip(min=0), (-multipliers).clip(min=0)])

    def _duals(self, unknowns: np.ndarray) -> Duals:
        return Duals(unknowns[:, 0], unknowns[:, 1] - unknowns[:, 2])

    def _gradient(self, unknowns: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self._exists * (self._compliance * unknowns + self._SIGNS * (self._offsets - change[:, None]))

    def _newton_step(self, unknowns: np.ndarray, gradient: np.ndarray, accuracy: float) -> np.ndarray:
        """Minimise the quadratic model over μ ≥ 0."""
        is_multiplier = self._is_multiplier
        damping, is_active = _DAMPING * self._scales, is_multiplier & (unknowns > 0)
        if reach := np.abs(self._offsets / self._units)[is_active].max(initial=0):
            # Huge multipliers must still be able to grow by a factor in one step.
            largest = (unknowns * self._units)[is_active].max()
            damping = np.minimum(damping, _RELATIVE_DAMPING * reach / largest * self._units**2)
        diagonal = self._compliance + damping * [0, 1, 1]
        if not is_multiplier.any():
            return self._step_on(self._exists, unknowns, gradient, diagonal, accuracy)
        is_free = self._exists & (~is_multiplier | (unknowns > 0) | (gradient < 0))
        if len(unknowns) > MAX_STORED_POINTS:
            if (step := self._by_exchanges(is_free, unknowns, gradient, diagonal)) is not None:
                return step
            if self._may_give_up:
                raise Crawling
        return self._by_descent(is_free, unknowns, gradient, diagonal)

    def _by_exchanges(
        self, is_free: np.ndarray, unknowns: np.ndarray, gradient: np.ndarray, diagonal: np.ndarray
    ) -> np.ndarray | None:
        """Move every bound that is on the wrong side at once. That is quick from nearby, but may wander from afar."""
        for _ in range(_MOST_EXCHANGES):
            step = self._step_on(is_free, unknowns, gradient, diagonal, 1e-10)
            leaving = self._is_multiplier & is_free & (unknowns + step < 0)
            wrong = leaving | self._entering(is_free, step, gradient, diagonal)
            if not wrong.any():
                return step
            is_free = is_free ^ wrong
        return None

    def _by_descent(
        self, is_free: np.ndarray, unknowns: np.ndarray, gradient: np.ndarray, diagonal: np.ndarray
    ) -> np.ndarray:
        """Through admissible steps that each lower the model. That always ends, but frees one bound at a time."""
        step, solved = np.zeros_like(unknowns), set()
        while True:
            aim = self._step_on(is_free, unknowns, gradient, diagonal, 1e-10)
            blocking = np.flatnonzero(self._is_multiplier & is_free & (unknowns + aim < 0))
            if len(blocking):
                reaches = (unknowns + step).flat[blocking].clip(min=0) / (step - aim).flat[blocking].clip(min=1e-300)
                step += min(reaches.min(), 1) * (aim - step)
                is_free.flat[blocking[reaches == reaches.min()]] = False
                continue
            step = aim
            entering = self._entering(is_free, step, gradient, diagonal)
            # Only rounding can lead back to a set that has been solved.
            if not entering.any() or is_free.tobytes() in solved:
                return step
            solved.add(is_free.tobytes())
            is_free |= entering

    def _entering(
        self, is_free: np.ndarray, step: np.ndarray, gradient: np.ndarray, diagonal: np.ndarray
    ) -> np.ndarray:
        """The bounds that this step breaks."""
        slope = gradient + diagonal * step + self._SIGNS * self._green.gram(step @ self._SIGNS)[:, None]
        rounding = 1e-12 * np.abs(gradient / self._units)[is_free].max(initial=0) * self._units
        return self._is_multiplier & ~is_free & (slope < -rounding)

    def _step_on(
        self, is_free: np.ndarray, unknowns: np.ndarray, gradient: np.ndarray, diagonal: np.ndarray, accuracy: float
    ) -> np.ndarray:
        """The Newton step that takes the unknowns which are not free to zero."""
        step = np.where(is_free, 0, -unknowns)
        gradient = gradient + self._SIGNS * self._green.gram(step @ self._SIGNS)[:, None] if step.any() else gradient
        sites = np.flatnonzero(is_free.any(axis=1))
        if not len(sites):
            return step
        # A site's free unknowns act through their sum alone, like springs side by side.
        stiffness = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=is_free)[sites]
        shares = stiffness / stiffness.sum(axis=1, keepdims=True)
        pulls = -(self._SIGNS * gradient)[sites]
        sums = self._green.solve(sites, 1 / stiffness.sum(axis=1), (shares * pulls).sum(axis=1), accuracy)
        imbalance = (shares[:, None, :] * (pulls[:, :, None] - pulls[:, None, :])).sum(axis=2)
        step[sites] += self._SIGNS * (shares * sums[:, None] + stiffness * imbalance)
        return step

    def _step_length(
        self, step: np.ndarray, gradient: np.ndarray, unconstrained: np.ndarray, direction: np.ndarray
    ) -> float:
        """The minimiser in (0, 1] along the step: the root of a rising, piecewise linear slope."""
        discrete, controls = self._discrete, self._discrete.controls
        initial, curvature = float((gradient * step).sum()), float((self._compliance * step**2).sum())

        def slope(length: float) -> float:
            gain = 0.0
            for rows in batches(len(direction)):
                start, along = unconstrained[rows], direction[rows]
                moved = self.project(start + length * along, rows) - self.project(start, rows)
                gain += (controls.weights[rows] * along) @ moved
            return initial + length * curvature + discrete.regularization * controls.comm.allreduce(gain)

        if initial >= 0 or (final := slope(1)) <= 1e-9 * -initial:
            return 1.0
        return _root(slope, initial, final, self._search_tolerance)


def _root(rising: Callable[[float], float], at_0: float, at_1: float, tolerance: float) -> float:
    """By the Illinois method, which needs one step where the function is linear. SciPy's take 0.1 s to import."""
    ends, values, last = [0.0, 1.0], [at_0, at_1], -1
    for _ in range(_MOST_SECANTS):
        root = (ends[0] * values[1] - ends[1] * values[0]) / (values[1] - values[0])
        if abs(value := rising(root)) <= tolerance * -at_0 or ends[1] - ends[0] <= tolerance * root:
            break
        side = int(value > 0)
        values[1 - side] /= 2 if side == last else 1
        ends[side], values[side], last = root, value, side
    return root
