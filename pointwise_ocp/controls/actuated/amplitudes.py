"""Error bars for the amplitudes, and for the fields that they are to match."""

import math

import numpy as np

from ...discrete.discretization import Discretization
from ...estimation.steering import AmplitudeBars, Steering
from ...solvers.face import Face
from ...solvers.reach import reach
from .shifted_program import amplitude_units, without_slope_along
from .solving import ActuatedSolution, actuators_of

# The change with the next degree counts this many times, which covers the error if that degree halves it.
_MARGIN = 2.0
# One actuator's change can vanish by chance, so each also gets this share of the largest.
_POOLED = 0.3


class Sensitivity:
    """How the optimal amplitudes answer errors in the sites and in the cost's gradient.

    `units` says how much of each site counts as one unit of the accuracy.
    """

    def __init__(self, discrete: Discretization, solution: ActuatedSolution, units: np.ndarray) -> None:
        self._discrete, self._solution, self._program = discrete, solution, solution.program
        self._face = solution.program.face(solution.program.multipliers_of(solution.optimum))
        self._on_field = solution.program.hessian / (discrete.field_targets.measure or 1.0)
        self._to_accuracy = discrete.sites.has_bar / units

    def amplifications(self) -> np.ndarray:
        """For each site, what a unit of error there does to all readings, in the unit of the accuracy."""
        face, sites = self._face, self._program.sites
        readings, moves = self._to_accuracy[:, None] * face.rates[sites], face.answer_to_shifts()[:, sites]
        effects = readings.T @ readings + face.directions.T @ self._on_field @ face.directions
        return np.sqrt(np.abs((moves * (effects @ moves)).sum(axis=0)))

    def bars(self, steering: Steering, site_guards: np.ndarray, hidden: np.ndarray, tail: float) -> AmplitudeBars:
        """The change that the next degree shows, what the guards would add as independent errors, and the rest.

        `hidden` is what that change may miss of the cost's slope in each amplitude, and `tail` how many times
        that change further degrees would add beyond the margin.
        """
        solution, program, face = self._solution, self._program, self._face
        amplitudes, problem = solution.control, program.least_squares
        gradient_guards = self._gradient_guards(steering.gradient, hidden)
        by_sites, by_gradient = self._moves(face, site_guards, gradient_guards)
        spreads = [(face, self._spread(face, by_sites, by_gradient))]
        guarded = _lengths(face.directions @ spreads[0][1])
        from_sites, from_gradient = (_lengths(face.directions @ moves) ** 2 for moves in (by_sites, by_gradient))
        share = np.divide(from_sites, from_sites + from_gradient, out=np.zeros(len(guarded)), where=from_sites > 0)

        at_bounds, unsettled = np.zeros((2, len(amplitudes)))
        if (loose := self._loosened(steering, site_guards, gradient_guards)) is not face:
            spreads.append((loose, self._spread(loose, *self._moves(loose, site_guards, gradient_guards))))
            at_bounds = (_lengths(loose.directions @ spreads[-1][1]) - guarded).clip(min=0)
        ties = np.hstack([solution.optimum.ties, solution.unfelt])
        flat = loose.directions[:, loose.is_flat & (loose is not face)]
        change = np.nan_to_num(steering.amplitudes, posinf=0)
        of_rows = np.max([_lengths(each.rates @ spread) for each, spread in spreads], axis=0)
        slack = of_rows + _MARGIN * np.abs(problem.rows @ change)
        slack[program.sites] += site_guards
        undetermined = reach(problem, amplitudes, np.hstack([ties, flat]), slack)
        if not ties.size:
            unsettled = np.minimum(undetermined, self._size() * amplitude_units(self._discrete))

        parts = {
            "next degree": _MARGIN * np.abs(steering.amplitudes),
            "slow convergence": tail * np.abs(change),
            "hidden at the sites": share * guarded,
            "hidden at the actuators": (1 - share) * guarded,
            "optimiser": solution.optimum.errors,
            "bounds that may not hold": at_bounds,
            "other optima": undetermined,
        }
        parts = _at_most(parts, np.maximum(amplitudes - program.least, program.most - amplitudes))
        bars = np.sum(list(parts.values()), axis=0)

        at_sites = of_rows[program.sites]
        at_sites += np.abs(loose.rates[program.sites][:, loose.is_flat]) @ unsettled[loose.basis[loose.is_flat]]
        # A combination counts as unfelt only on a mesh that would show it, at the size of the amplitudes.
        at_sites += _MARGIN * self._size() * _lengths(solution.unfelt_errors)

        field = _MARGIN * _norm(change[:, None], self._on_field)
        field += max(_norm(each.directions @ spread, self._on_field) for each, spread in spreads)
        moves = np.hstack([_MARGIN * face.answer_to_slopes(self._felt(steering.gradient[None])), by_gradient])
        steered = (self._to_accuracy * _lengths(face.rates[program.sites] @ moves)).max(initial=0)
        steered = max(steered, _norm(face.directions @ moves, self._on_field))
        together = [(_MARGIN + tail) * change[:, None], loose.directions @ spreads[-1][1]]
        return AmplitudeBars(bars, np.maximum(site_guards, at_sites), field, steered, parts, together)

    def _gradient_guards(self, change: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """A row for each independent error. None can tell apart amplitudes whose loads cancel."""
        discrete, controls = self._discrete, actuators_of(self._discrete)
        guards = np.full(len(change), _POOLED * np.abs(change * amplitude_units(discrete)).max())
        return self._felt(np.diag(guards * controls.sizes + hidden), controls.redundancies())

    def _felt(self, gradients: np.ndarray, *also: np.ndarray) -> np.ndarray:
        """Without their slopes along the unfelt combinations, which "other optima" covers."""
        return without_slope_along(self._discrete, gradients, self._solution.unfelt, *also)

    def _moves(self, face: Face, site_guards: np.ndarray, gradient_guards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the face's coordinates, with a column for each guard."""
        return face.answer_to_shifts()[:, self._program.sites] * site_guards, face.answer_to_slopes(gradient_guards)

    def _spread(self, face: Face, *moves: np.ndarray) -> np.ndarray:
        """The principal axes of independent moves, each cut to what the amplitudes' bounds leave room for."""
        program, amplitudes, units = self._program, self._solution.control, amplitude_units(self._discrete)
        # The triangle has the same products of rows, and is not as wide as the sites are many.
        spread = np.transpose(np.linalg.qr(np.hstack(moves).T, mode="r"))
        spread = spread @ np.linalg.svd(face.directions @ spread / units[:, None])[2].T
        sizes = np.abs(rates := face.rates[: len(units)] @ spread)
        by_others = (sizes.sum(axis=1, keepdims=True) - sizes).clip(min=0)
        above, below = (program.most - amplitudes)[:, None], (amplitudes - program.least)[:, None]
        rooms = (np.where(way * rates > 0, above, below) + _MARGIN * by_others for way in (1, -1))
        lengths = [np.divide(room, sizes, out=np.ones_like(sizes), where=room < sizes) for room in rooms]
        return spread * np.max([length.min(axis=0, initial=1) for length in lengths], axis=0)

    def _loosened(self, steering: Steering, site_guards: np.ndarray, gradient_guards: np.ndarray) -> Face:
        """The face without the bounds whose multipliers are within their own bars of 0."""
        face, program, amplitudes = self._face, self._program, self._solution.control
        moved = amplitudes + np.nan_to_num(steering.amplitudes, posinf=0)
        shifts, gradient = steering.values - program.offset - program.response @ moved, self._felt(steering.gradient)
        while True:  # since letting go of one bound changes what the errors do to the others
            to_sites, held = face.multipliers_to_shifts()[:, program.sites], face.basis[face.is_held]
            change = to_sites @ shifts + face.multipliers_to_slopes(gradient[None])[:, 0]
            guards = np.hypot(_lengths(to_sites * site_guards), _lengths(face.multipliers_to_slopes(gradient_guards)))
            firmness = (face.held * face.balance(amplitudes).multipliers)[held]
            is_loose = (firmness <= _MARGIN * np.abs(change) + guards) & (face.problem.lower < face.problem.upper)[held]
            if not is_loose.any():
                return face
            face = program.face(np.where(np.isin(np.arange(len(face.held)), held[is_loose]), 0, face.held))

    def _size(self) -> float:
        """Of the largest amplitude, as a power."""
        return float(np.abs(self._solution.control / amplitude_units(self._discrete)).max())


def _at_most(parts: dict[str, np.ndarray], room: np.ndarray) -> dict[str, np.ndarray]:
    """Shrunk alike where their sum exceeds the room."""
    parts = {name: np.minimum(part, room) for name, part in parts.items()}
    total = np.sum(list(parts.values()), axis=0)
    share = np.divide(room, total, out=np.ones(len(room)), where=total > room)
    return {name: part * share for name, part in parts.items()}


def _lengths(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.norm(matrix, axis=1)


def _norm(columns: np.ndarray, metric: np.ndarray) -> float:
    return math.sqrt(abs((columns * (metric @ columns)).sum()))
