"""How a level in time moves with its data. A nudged level is projected on the same basis, and keeps the same bounds."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..controls.linearised import Limits, Linearised, Measured, Outputs
from ..discrete.discretization import Discretization
from ..estimation.estimator import Shown
from ..mesh.simplices import batches
from ..solvers import Solution
from ..solvers.sparse_program import SparseFace
from .evolution import Evolution
from .peaks import Extreme
from .planning import Plan, on_the_same_face
from .projection import SmallSystem

# Beyond so many independent errors, far ones share a solve, with random signs.
_MOST_SOLVES, _NUMBERS_AT_ONCE = 600, 4_000_000


class _AtKnownPeaks(Evolution):
    """A peak's moving does not change its height, to first order."""

    def __init__(self, discrete: Discretization, small: SmallSystem, schedule: np.ndarray, like: Evolution) -> None:
        super().__init__(discrete, small, schedule)
        indices = np.arange(len(self.times))
        self.extremes = {site: Extreme(self.at(own.places, indices), own.places) for site, own in like.extremes.items()}


class LinearisedPlan(Linearised):
    def __init__(self, discrete: Discretization, solution: Solution, plan: Plan) -> None:
        super().__init__(discrete, solution)
        self._plan, self._time = plan, plan.evolution.small.projection.time
        self._free, aims = self._time.schedules.is_free, enumerate(self._time.aims.all)
        self._aims = [k for k, aim in aims if aim.weight and aim.site not in discrete.sites.extremes]

    @cached_property
    def measured(self) -> Measured:
        aims = [self._time.aims.all[k] for k in self._aims]
        counts = np.array([len(aim.times) for aim in aims], int)
        weights, noises = (np.repeat([getattr(aim, key) for aim in aims], counts) for key in ("weight", "noise"))
        wanted, times = (np.concatenate([[], *(getattr(aim, key) for aim in aims)]) for key in ("wanted", "times"))
        owners = np.repeat(np.array(self._aims, int), counts)
        return Measured(self._misfits(self._plan.evolution), wanted, weights, noises, owners, times)

    @property
    def penalties(self) -> np.ndarray:
        return self._penalties(self._plan.schedule)

    @property
    def limits(self) -> Limits:
        schedules, vector, names = self._time.schedules, self._plan.schedule, self.discrete.model.actuator_names
        actuators, is_chosen = np.repeat(np.arange(len(names)), schedules.counts), self._free.copy()
        forces, rooms, is_loose = self._own_forces, np.full(len(actuators), np.inf), np.zeros(len(actuators), bool)
        rooms[self._free] = np.where(forces != 0, np.inf, np.minimum(vector - schedules.least, schedules.most - vector))
        is_loose[self._free] = self._plan.is_loose & (forces == 0)
        holders = [f"actuator {names[k]!r}" for k in actuators[self._free][forces != 0].tolist()]
        firm = np.where(schedules.least == schedules.most, np.inf, forces)[forces != 0]
        is_chosen[self._free] = forces == 0
        return Limits(holders, firm, rooms, actuators, is_loose, is_chosen)

    def released(self, held: np.ndarray) -> Linearised:
        assert self._plan.answer
        forces = self._plan.answer.forces.copy()
        forces[np.flatnonzero(self._own_forces)[held]] = 0
        plan = self._plan._replace(answer=self._plan.answer._replace(forces=forces))
        return LinearisedPlan(self.discrete, self.solution, plan)

    def at_readings(self, bars: np.ndarray) -> np.ndarray:
        sites = np.array([aim.site for aim in self._time.aims.all], int)[self.measured.owners]
        return self._time.line.bars_at(bars, sites, self.measured.times)

    def of_shown(self, shown: Shown) -> Outputs:
        aims = self._time.aims
        misfits = np.concatenate([[], *(shown.sites[aims.all[k].site, aims.places[k]] for k in self._aims)])
        return {
            "steered": shown.sites[:, aims.reported],
            "misfits": misfits,
            "penalties": self._penalties(shown.amplitudes),
        }

    def changes(self, nudged: Discretization) -> Outputs:
        own = self._plan.evolution.small
        before, after = own.beside(nudged)
        base = self._as_solved if before is own else self._outputs(self.discrete, before)
        return {key: np.nan_to_num(each - base[key]) for key, each in self._outputs(nudged, after).items()}

    def answers(self, rises: np.ndarray) -> Outputs:
        if not (program := self._plan.program):
            return {}
        return self._answers(program.pulls(rises[self.measured.times > 0], self.discrete.regularization))

    def unexplained(self, misfits: np.ndarray) -> np.ndarray:
        if not (program := self._plan.program):
            return misfits
        left, is_later = misfits.copy(), self.measured.times > 0
        face = self._face_for(0.0) if self.discrete.regularization else self._face
        left[is_later] -= program.responses(face.answers(program.pulls(misfits[is_later], 0.0))[0])
        return left

    def variances(self, noises: np.ndarray) -> Outputs:
        if not (program := self._plan.program):
            return {}
        rows, found = program.scattered_pulls(noises[self.measured.times > 0], self.discrete.regularization), Outputs()
        numbers, count = np.arange(rows.shape[0]), max(min(rows.shape[0], _MOST_SOLVES), 1)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(numbers))
        pulls = csr_array((signs, (numbers % count, numbers)), (count, len(numbers))) @ rows
        for batch in batches(count, _NUMBERS_AT_ONCE // program.unknowns + 1):
            for key, each in self._answers(pulls[batch].toarray().T).items():
                found[key] = found.get(key, 0) + (each**2).sum(axis=-1)
        return found

    def _answers(self, pulls: np.ndarray) -> Outputs:
        assert self._plan.program
        schedules, program, regularization = self._time.schedules, self._plan.program, self.discrete.regularization
        moves, forces = (each[: schedules.size] for each in self._face.answers(pulls))
        moves = moves * (program.units * (self._own_forces == 0))[:, None]
        amplitudes, unit_powers = np.zeros((len(self._free), pulls.shape[1])), self._unit_powers(self.discrete)
        amplitudes[self._free], powers = moves, np.zeros((len(unit_powers), pulls.shape[1]))
        for number, span in schedules.spans.items():
            powers[number] = unit_powers[number] * schedules.durations[span] @ moves[span]
        forces = program.cost_unit(regularization) * forces[self._own_forces != 0]
        return {"amplitudes": amplitudes, "powers": np.vstack([powers, powers.sum(axis=0)]), "forces": forces}

    @cached_property
    def _face(self) -> SparseFace:
        return self._face_for(self.discrete.regularization)

    def _face_for(self, regularization: float) -> SparseFace:
        assert self._plan.program and self._plan.answer
        return self._plan.program.for_regularization(regularization).face(np.sign(self._plan.answer.forces))

    @cached_property
    def _as_solved(self) -> Outputs:
        return self._outputs(self.discrete, self._plan.evolution.small)

    def _outputs(self, discrete: Discretization, small: SmallSystem) -> Outputs:
        plan, schedules = self._plan, small.projection.time.schedules
        held = steered = _AtKnownPeaks(discrete, small, plan.schedule, plan.evolution)
        forces = np.empty(0)
        if plan.program:
            schedule, forces = on_the_same_face(discrete, small, plan, self.discrete.regularization)
            steered = _AtKnownPeaks(discrete, small, schedule, plan.evolution)
        powers = self._unit_powers(discrete) * schedules.integrals(steered.schedule)
        return {
            "reached": held.series,
            "fields": np.empty(0),
            "held": self._misfits(held),
            "steered": steered.series,
            "misfits": self._misfits(steered),
            "penalties": self._penalties(steered.schedule),
            "amplitudes": np.concatenate([[], *schedules.listed(steered.schedule)]),
            "final": schedules.at_the_end(0 * plan.schedule),
            "powers": np.r_[powers, powers.sum()],
            "forces": forces[self._own_forces != 0],
        }

    def _misfits(self, evolution: Evolution) -> np.ndarray:
        return np.concatenate([[], *(evolution.misfits[k] for k in self._aims)])

    def _penalties(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.sqrt(self.discrete.regularization) * (self._time.schedules.mass_root @ amplitudes)

    def _unit_powers(self, discrete: Discretization) -> np.ndarray:
        return np.array([*discrete.controls.powers(np.ones(len(discrete.model.actuators))).values()])

    @cached_property
    def _own_forces(self) -> np.ndarray:
        """Of the free amplitudes' bounds."""
        if not (self._plan.program and self._plan.answer):
            return np.empty(0)
        return self._plan.answer.forces[: len(self._plan.schedule)] * self._plan.program.cost_unit(
            self.discrete.regularization
        )
