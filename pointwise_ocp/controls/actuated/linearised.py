"""How the optimal amplitudes move with the data, while the same bounds hold."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...discrete.discretization import Discretization
from ...estimation.moving_peaks import following_the_peaks
from ...parallel import largest
from ..linearised import SOLVED_TO, Limits, Linearised, Outputs
from .solving import ActuatedSolution, actuators_of

# The adjoint's source is compared between states that differ by this share of their range.
_BENT = 5e-3


class LinearisedAmplitudes(Linearised):
    def __init__(
        self, discrete: Discretization, solution: ActuatedSolution, multipliers: np.ndarray | None = None
    ) -> None:
        super().__init__(discrete, solution)
        self._program, self._controls, self._optimum = solution.program, actuators_of(discrete), solution.optimum
        self._multipliers = self._program.multipliers_of(solution.optimum) if multipliers is None else multipliers
        self._face = self._program.face(self._multipliers)
        self._is_known = np.array([each.schedule == "known" for each in discrete.model.actuators])

    @property
    def limits(self) -> Limits:
        model, sites, program, amplitudes = (
            self.discrete.model,
            self.discrete.sites,
            self._program,
            self.solution.control,
        )
        rows = dict(zip(sites.of_row.tolist(), range(len(sites.of_row)), strict=True))
        others = [*sites.beyond_points, *(sites.extremes[each.owner] for each in sites.probes)]

        def holder(row: int) -> str:
            if (site := row - len(amplitudes)) < 0:
                return f"actuator {model.actuator_names[row]!r}"
            return (
                model.observations.describe(rows[site]) if site in rows else others[site - len(sites.points)].described
            )

        held, problem = self._face.basis[self._face.is_held], program.least_squares
        forces = np.where(problem.lower == problem.upper, np.inf, self._multipliers)[held]
        rooms = np.minimum(amplitudes - program.least, program.most - amplitudes)
        rooms[is_held := self._face.held[: len(rooms)] != 0] = np.inf
        return Limits(
            [*map(holder, held.tolist())],
            forces,
            rooms,
            np.arange(len(rooms)),
            np.abs(self._optimum.ties).sum(axis=1) > 0,
            ~is_held,
        )

    def released(self, held: np.ndarray) -> Linearised:
        assert isinstance(self.solution, ActuatedSolution)
        multipliers = self._multipliers.copy()
        multipliers[self._face.basis[self._face.is_held][held]] = 0
        return LinearisedAmplitudes(self.discrete, self.solution, multipliers)

    def answers(self, rises: np.ndarray) -> Outputs:
        return self._outputs(*self._optimal_moves(self._to_sites @ rises))

    def variances(self, noises: np.ndarray) -> Outputs:
        of_sites = np.sqrt(self._to_sites.power(2) @ noises**2)
        rows = np.flatnonzero(of_sites)
        shifts = csr_array((of_sites[rows], (rows, np.arange(len(rows)))), (len(of_sites), len(rows)))
        return {key: (each**2).sum(axis=-1) for key, each in self._outputs(*self._optimal_moves(shifts)).items()}

    def _applied(self, nudged: Discretization, control: np.ndarray) -> np.ndarray:
        return np.where(self._is_known, nudged.controls.upper, control)

    def _moved(self, nudged: Discretization, reached: np.ndarray, state: np.ndarray, applied: np.ndarray) -> Outputs:
        program, amplitudes, controls = self._program, self.solution.control, actuators_of(nudged)
        held, shifts, own = self._face.held, np.zeros(len(self._face.held)), slice(program.sites.stop)
        after, before = (
            np.select(
                [held[own] > 0, held[own] < 0],
                [np.r_[each.controls.upper, each.sites.upper], np.r_[each.controls.lower, each.sites.lower]],
                np.r_[0 * amplitudes, each.sites.targets],
            )
            for each in (nudged, self.discrete)
        )
        shifts[own] = np.r_[applied, reached] - (after - before)
        gradient = self._gradient_change(nudged, state) + controls.prices - self._controls.prices
        moves, forces = self._optimal_moves(shifts[:, None], gradient[:, None])
        found = {key: each[..., 0] for key, each in self._outputs(moves + applied[:, None], forces).items()}
        of_profiles = (controls.unit_powers - self._controls.unit_powers) * amplitudes
        found["powers"] += np.r_[of_profiles, of_profiles.sum()]
        return found | {"steered": reached + program.response @ moves[:, 0], "penalties": self._penalties(moves[:, 0])}

    def _optimal_moves(
        self, shifts: np.ndarray | csr_array, gradients: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the amplitudes and the forces, if the program's rows read more and its gradient is greater, by column."""
        face, (to_moves, to_forces) = self._face, self._to_shifts
        moves = to_moves @ shifts
        gradients = np.zeros(moves.shape) if gradients is None else gradients
        moves = moves + face.directions @ face.answer_to_slopes(gradients.T)
        if not self.discrete.model.is_quadratic:
            answer = face.directions @ face.answer_to_slopes(self._curvature.T)
            moves = np.linalg.solve(np.eye(len(moves)) - answer, moves)
            gradients = gradients + self._curvature @ moves
        return moves, to_forces @ shifts + face.multipliers_to_slopes(gradients.T)

    def _outputs(self, moves: np.ndarray, forces: np.ndarray) -> Outputs:
        powers = self._controls.unit_powers[:, None] * moves
        return {"amplitudes": moves, "powers": np.vstack([powers, powers.sum(axis=0)]), "forces": forces}

    def _penalties(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.sqrt(self.discrete.regularization) * amplitudes[~self._is_known]

    def _gradient_change(self, nudged: Discretization, change: np.ndarray) -> np.ndarray:
        """At the same strengths, from what the nudge and this change of the state do to the adjoint's residual."""
        discrete, state, adjoint = self.discrete, self.solution.state, self.solution.adjoint
        strengths = self.solution.duals.strengths
        if self._is_known.all():
            return np.zeros(len(self._is_known))
        solved = adjoint - discrete.observer.on_load.T @ strengths

        def left(own: Discretization, at: np.ndarray) -> np.ndarray:
            load = own.observation.T @ strengths - own.operator.transposed.applied(solved)
            return load + own.field_targets.adjoint_load(at) if own.field_targets else load

        moved = discrete.linear.transposed.solve(
            left(nudged, state + change) - left(discrete, state) + self._bent(change), None, SOLVED_TO
        )
        direct = strengths @ (nudged.observer.direct - discrete.observer.direct)
        return nudged.controls.sample(adjoint + moved) - discrete.controls.sample(adjoint) + direct

    def _bent(self, change: np.ndarray) -> np.ndarray:
        """What this change of the state adds to the adjoint's load, as the tangent and the peaks move with it."""
        discrete, state, strengths = self.discrete, self.solution.state, self.solution.duals.strengths
        size, comm = largest(discrete.comm, np.abs(change)), discrete.comm
        if discrete.model.is_quadratic or not size:
            return 0 * change
        factor = _BENT * (largest(comm, state, -np.inf) + largest(comm, -state, -np.inf) or 1.0) / size

        def load(at: np.ndarray) -> np.ndarray:
            own = discrete.with_sites(following_the_peaks(discrete, at)) if discrete.sites.moving else discrete
            is_linear = discrete.equation.about is None
            return own.observation.T @ strengths - (
                0 if is_linear else discrete.equation.adjoint_remainder(at, self.solution.adjoint)
            )

        return (load(state + factor * change) - load(state - factor * change)) / (2 * factor)

    @cached_property
    def _curvature(self) -> np.ndarray:
        """What the program's Hessian lacks of the true one."""
        discrete, count = self.discrete, len(self._is_known)
        units, curvature = discrete.unit_states(), np.zeros((count, count))
        for k in np.flatnonzero(~self._is_known).tolist():
            state = discrete.linear.solve(self._controls.unit_load(k)) if units is None else units[:, k]
            curvature[:, k] = self._controls.sample(
                discrete.linear.transposed.solve(self._bent(state), None, SOLVED_TO)
            )
        return curvature

    @cached_property
    def _to_shifts(self) -> tuple[np.ndarray, np.ndarray]:
        return self._face.directions @ self._face.answer_to_shifts(), self._face.multipliers_to_shifts()

    @cached_property
    def _to_sites(self) -> csr_array:
        """A higher reading is to the program a site that reads less, unless a bound holds that."""
        sites, weights = self._rows[1], self.measured.weights
        rows = sites + self._program.sites.start
        shares = -weights / np.bincount(sites, weights)[sites] * (self._face.held[rows] == 0)
        return csr_array((shares, (rows, np.arange(len(rows)))), (len(self._face.held), len(rows)))
