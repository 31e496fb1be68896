"""A large sparse quadratic program. PIQP solves it roughly, steps on the active set finish it, and it is checked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import bmat, csc_matrix, csr_array, diags_array, eye_array, hstack, triu, vstack
from scipy.sparse.linalg import SuperLU, splu

from ..errors import ConvergenceError, InfeasibleError

# A curvature below this counts as none, and a constraint gives by this times its force until it is refined away.
FLAT, _GIVE, _LOST = 1e-12, 1e-13, 1e9
_MET, _ROUGHLY_MET, _REFINEMENTS = 1e-10, 1e-6, 12
_WARM_STEPS, _FINISHING_STEPS, _MOST_DENSE, _SHORT_CHAIN = 5, 25, 500, 150


class Unbounded(ConvergenceError):
    """The cost falls without end."""


class Answer(NamedTuple):
    point: np.ndarray
    forces: np.ndarray
    """For each unknown and then each row, the multiplier of its bounds: positive at the upper, 0 if none binds."""
    iterations: int
    residual: float
    doubts: np.ndarray
    """How far each unknown may be from the optimum."""
    looseness: np.ndarray
    """From 0 to about 1: how far each moves along directions in which the cost is flat."""


class SparseFace(NamedTuple):
    """The conditions of an optimum, with some bounds held."""

    held: np.ndarray
    ties: csr_array
    """The links, then the held rows."""
    factors: SuperLU
    bounds: int

    def answers(self, pulls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How the unknowns and the forces move if the gradient is less by each column."""
        moves = self.factors.solve(np.pad(pulls, ((0, self.ties.shape[0]), (0, 0))))
        forces = np.zeros((self.bounds, pulls.shape[1]))
        forces[self.held] = moves[len(moves) - len(self.held) :]
        return moves[: len(pulls)], forces


@dataclass(frozen=True, eq=False)
class SparseProgram:
    """Minimise ½ |fits z − wanted|² + ½ zᵀ curvature z + prices·z with links z = 0 and lower ≤ [z, rows z] ≤ upper.

    The unknowns, the rows and the largest curvature are to be of about the size 1.
    """

    fits: csr_array
    wanted: np.ndarray
    curvature: csr_array
    prices: np.ndarray
    links: csr_array
    rows: csr_array
    lower: np.ndarray
    upper: np.ndarray

    @cached_property
    def hessian(self) -> csr_array:
        fits = self.fits.toarray() if len(self.prices) <= _MOST_DENSE else self.fits
        return csr_array(fits.T @ fits + self.curvature)

    @cached_property
    def bounded(self) -> csr_array:
        return vstack([eye_array(len(self.prices)), self.rows], format="csr")

    def gradient(self, point: np.ndarray) -> np.ndarray:
        return self.fits.T @ (self.fits @ point - self.wanted) + self.curvature @ point + self.prices

    def solve(self, near: Answer | None = None) -> Answer:
        """`near` is the answer of a like program, with as many unknowns and rows."""
        if near and (answer := self._finished(near, _WARM_STEPS)).residual <= _MET:
            return answer
        rough = self.roughly()
        if (answer := self._finished(rough, _FINISHING_STEPS)).residual <= _MET:
            return answer
        best = min(rough, answer, key=lambda each: each.residual)
        if not best.residual <= _ROUGHLY_MET:
            raise ConvergenceError(
                f"the schedules' program did not converge: its residual is {best.residual:.1e}. Add a small "
                "control.regularization, or bounds on the amplitudes."
            )
        return best._replace(doubts=np.abs(answer.point - rough.point), looseness=answer.looseness)

    def with_the_same_bounds(self, near: Answer) -> tuple[np.ndarray, np.ndarray]:
        """The optimum and its forces if those bounds are held that hold a like program's."""
        sides = self._sides(near.forces)
        return self._on_a_face(sides, near.point, near.forces * (sides != 0))[:2]

    def face(self, sides: np.ndarray) -> SparseFace:
        count, held = len(self.prices), np.flatnonzero(sides)
        ties = vstack([self.links, self.bounded[held]], format="csr")
        corner = diags_array(np.full(ties.shape[0], -_GIVE)) if ties.shape[0] else csr_array((0, 0))
        factors = splu(bmat([[self.hessian + FLAT * eye_array(count), ties.T], [ties, corner]], format="csc"))
        return SparseFace(held, ties, factors, len(sides))

    def _sides(self, forces: np.ndarray) -> np.ndarray:
        return np.sign(forces) * np.isfinite(np.where(forces > 0, self.upper, self.lower))

    def least_violation(self, soft: np.ndarray) -> tuple[float, np.ndarray]:
        """By how much the bounds with these numbers must all give way, and each one's share in that."""
        count, own = len(self.prices), self.bounded[soft]
        lower, upper, none = self.lower.copy(), self.upper.copy(), np.full(len(soft), np.inf)
        lower[soft], upper[soft], ones = -np.inf, np.inf, np.ones((len(soft), 1))
        rows = bmat([[self.rows, None], [own, csr_array(ones)], [own, csr_array(-ones)]], format="csr")
        elastic = SparseProgram(
            csr_array((0, count + 1)),
            np.empty(0),
            csr_array((count + 1,) * 2),
            np.r_[np.zeros(count), 1.0],
            hstack([self.links, csr_array((self.links.shape[0], 1))], format="csr"),
            rows,
            np.r_[lower[:count], 0, lower[count:], self.lower[soft], -none],
            np.r_[upper[:count], np.inf, upper[count:], none, self.upper[soft]],
        )
        answer = elastic.roughly()
        return float(answer.point[-1]), np.abs(answer.forces[-2 * len(soft) :]).reshape(2, -1).sum(axis=0)

    def widened(self, soft: np.ndarray, by: float) -> "SparseProgram":
        slack = np.bincount(soft, minlength=len(self.lower)) * by
        return replace(self, lower=self.lower - slack, upper=self.upper + slack)

    def roughly(self) -> Answer:
        import piqp  # only a run that has schedules needs it

        count = len(self.prices)
        used = np.flatnonzero(np.isfinite(self.lower[count:]) | np.isfinite(self.upper[count:]))
        is_dense = count <= _MOST_DENSE and len(used) <= 2 * _MOST_DENSE
        solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = 1e-11
        settings.max_iter = 200
        # Along a chain of rates the forces add up twice over, and PIQP is slow unless they are about 1.
        scale = min((_SHORT_CHAIN / count) ** 2, 1.0) if len(used) else 1.0
        matrices = triu(scale * self.hessian), self.links, self.rows[used]
        hessian, links, rows = (each.toarray(order="F") if is_dense else csc_matrix(each) for each in matrices)
        bounds = self.lower[count + used], self.upper[count + used], self.lower[:count], self.upper[:count]
        solver.setup(hessian, scale * self.gradient(np.zeros(count)), links, np.zeros(links.shape[0]), rows, *bounds)
        if (status := solver.solve()) == piqp.PIQP_PRIMAL_INFEASIBLE:
            raise InfeasibleError("the bounds exclude each other.")
        if status == piqp.PIQP_DUAL_INFEASIBLE:
            raise Unbounded
        result, forces = solver.result, np.zeros(len(self.lower))
        forces[:count], forces[count + used] = result.z_bu - result.z_bl, result.z_u - result.z_l
        return self._judged(result.x.copy(), forces / scale, result.y / scale, result.info.iter)

    def _judged(self, point: np.ndarray, forces: np.ndarray, on_links: np.ndarray, iterations: int) -> Answer:
        """An interior point, by the conditions of an optimum."""
        values, size = self.bounded @ point, max(np.abs(point).max(), 1)
        imbalance = self.gradient(point) + self.links.T @ on_links + self.bounded.T @ forces
        gaps = np.where(forces > 0, self.upper - values, np.where(forces < 0, values - self.lower, 0))
        faults = imbalance, self.links @ point, values - values.clip(self.lower, self.upper), forces * gaps / size
        residual = float(np.nan_to_num(np.abs(np.concatenate(faults)).max() / size, nan=np.inf))
        return Answer(point, forces * (np.abs(forces) > gaps), iterations, residual, 0 * point, 0 * point)

    def _finished(self, start: Answer, most_steps: int) -> Answer:
        """By primal-dual active set steps. Its residual is large if they have not settled."""
        count, point, forces, seen = len(self.prices), start.point, start.forces, set()
        sides = self._sides(forces)
        while True:
            seen.add(sides.tobytes())
            point, forces, imbalance, moved, factors = self._on_a_face(sides, point, forces * (sides != 0))
            values, size = self.bounded @ point, max(np.abs(start.point).max(), 1)
            beyond = (values - values.clip(self.lower, self.upper)) / size
            pulling = (-sides * forces).clip(min=0) * (self.lower < self.upper) / size
            residual = max(np.abs(beyond).max(), imbalance / size, pulling.max() * _MET / FLAT)
            sides = np.where(np.abs(beyond) > _MET, np.sign(beyond), sides * (pulling <= FLAT))
            # Forces this large belong to bounds that cannot all be held, from which no step finds back.
            is_lost = np.abs(forces).max() > _LOST * size and np.abs(beyond).max() > _MET
            if residual <= _MET or is_lost or len(seen) == most_steps or sides.tobytes() in seen:
                break
            point = point if np.abs(point).max() < 1e3 * size else start.point
        loose = np.random.default_rng(0).choice([-1.0, 1.0], (count, 3))
        for _ in range(2):
            loose = FLAT * factors.solve(np.pad(loose, ((0, factors.shape[0] - count), (0, 0))))[:count]
        forces = np.where(sides != 0, sides * np.abs(forces).clip(min=1e-300), 0)
        point = np.where(sides[:count] > 0, self.upper[:count], np.where(sides[:count] < 0, self.lower[:count], point))
        point = point.clip(self.lower[:count], self.upper[:count])
        return Answer(point, forces, start.iterations + len(seen), residual, np.abs(moved), np.abs(loose).max(axis=1))

    def _on_a_face(
        self, sides: np.ndarray, point: np.ndarray, forces: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, SuperLU]:
        """The optimum with these bounds held, and nearest to the given one where it is not unique.

        Also what is left of its equations, its last refinement, and their factors.
        """
        count, (held, ties, factors, _) = len(point), self.face(sides)
        levels = np.r_[np.zeros(self.links.shape[0]), np.where(sides > 0, self.upper, self.lower)[held]]
        pulls, last = np.r_[np.zeros(self.links.shape[0]), forces[held]], np.inf
        for _ in range(_REFINEMENTS):
            step = factors.solve(-np.r_[self.gradient(point) + ties.T @ pulls, ties @ point - levels])
            point, pulls, size = point + step[:count], pulls + step[count:], np.abs(step[:count]).max()
            if size > 0.9 * last or size <= 1e-14 * np.abs(point).max():
                break
            last = size
        forces = np.zeros(len(sides))
        forces[held] = pulls[self.links.shape[0] :]
        imbalance = np.abs(np.r_[self.gradient(point) + ties.T @ pulls, ties @ point - levels]).max()
        return point, forces, float(imbalance), step[:count], factors
