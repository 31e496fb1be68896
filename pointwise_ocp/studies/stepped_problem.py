"""The readings and the cost of a problem in time by the `Stepper`, and that as a functional of pyadjoint's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyadjoint
from scipy.sparse import csr_array, vstack

from .plain_system import PlainSystem, values_in_time
from .stepper import Stepper
from .taping import own_tape


class Run(NamedTuple):
    schedule: np.ndarray
    states: np.ndarray
    """By moment and unknown."""
    readings: np.ndarray
    """By site and moment; 0 for an extreme."""


class SteppedProblem:
    """Its cost leaves out the extremes. `first` are the sites' values at 0, unless the start is steady."""

    def __init__(self, system: PlainSystem, fineness: int, regularization: float, first: np.ndarray) -> None:
        time = system.model.time
        assert time
        self.system, self.stepper, self._time = system, Stepper(system, fineness), time
        self._regularization, self._first, actuators = regularization, first, system.model.actuators
        times, self._weights = self.stepper.times.ravel(), self.stepper.weights.ravel()
        self._sampling = self.sampling(times)
        self._prices = np.array([actuators[number].price for number in time.schedules.free])
        known = ((actuators[k].price, values_in_time(course.field, times)) for k, course in time.drive.known.items())
        self._of_known = sum(float(self._weights @ (regularization / 2 * q**2 + price * q)) for price, q in known)
        pairs = zip(time.aims.all, time.aims.places, strict=True)
        self._aims = [(aim, places) for aim, places in pairs if aim.site not in system.model.sites.extremes]

    def sampling(self, times: np.ndarray) -> csr_array:
        """From the schedules to the amplitudes, by free actuator and then by these times within steps."""
        line, schedules, rows = self._time.line, self._time.schedules, np.arange(len(times))
        steps = np.searchsorted(line.times, times) - 1
        passed, blocks = (times - line.times[steps]) / line.step, [csr_array((0, schedules.size))]
        for number, span in schedules.spans.items():
            kind = self.system.model.actuators[number].schedule
            first = span.start + steps * (kind != "constant")
            places = np.r_[rows, rows], np.r_[first, first + (kind == "ramps")]
            blocks.append(csr_array((np.r_[1 - passed, passed], places), (len(times), schedules.size)))
        return vstack(blocks, format="csr")

    def runs(self, schedules: Sequence[np.ndarray], is_driven: bool = True) -> list[Run]:
        shape = len(self._prices), *self.stepper.times.shape, len(schedules)
        amplitudes = np.moveaxis((self._sampling @ np.column_stack(schedules)).reshape(shape), 0, 2)
        runs = []
        for schedule, states in zip(
            schedules, np.moveaxis(self.stepper.states(amplitudes, is_driven), 2, 0), strict=True
        ):
            runs.append(Run(schedule, states, readings := self.system.sites @ states.T))
            if is_driven and self._time.drive.initial:
                readings[:, 0] = self._first
        return runs

    def cost(self, run: Run) -> float:
        amplitudes = self._amplitudes(run.schedule)
        own = (self._regularization / 2 * amplitudes**2 + self._prices[:, None] * amplitudes) @ self._weights
        misses = (aim.weight * np.sum((run.readings[aim.site, at] - aim.wanted) ** 2) for aim, at in self._aims)
        return float(own.sum() + self._of_known + sum(misses) / 2)

    def gradients(self, runs: Sequence[Run], is_driven: bool = True) -> np.ndarray:
        """A row for each. For runs that are not driven, that is the Hessian's action."""
        pulls, own = [], []
        for run in runs:
            forces = np.zeros_like(run.readings)
            for aim, at in self._aims:
                np.add.at(forces[aim.site], at, aim.weight * (run.readings[aim.site, at] - is_driven * aim.wanted))
            pulls.append(forces.T @ self.system.sites)
            slopes = self._regularization * self._amplitudes(run.schedule) + is_driven * self._prices[:, None]
            own.append((slopes * self._weights).ravel())
        through_states = np.moveaxis(self.stepper.transposed(np.stack(pulls, axis=-1)), 2, 0).reshape(-1, len(runs))
        return (through_states.T + own) @ self._sampling

    def functional(self, schedule: np.ndarray) -> pyadjoint.ReducedFunctional:
        with own_tape() as tape:
            amplitudes = [pyadjoint.AdjFloat(each) for each in schedule]
            tape.add_block(block := _Stepping(self, amplitudes))
            cost = pyadjoint.AdjFloat(block.recompute_component(amplitudes))
            block.add_output(cost.create_block_variable())
            return pyadjoint.ReducedFunctional(cost, [pyadjoint.Control(each) for each in amplitudes], tape=tape)

    def _amplitudes(self, schedule: np.ndarray) -> np.ndarray:
        return (self._sampling @ schedule).reshape(len(self._prices), len(self._weights))


class _Stepping(pyadjoint.Block):
    """The whole run as one step on the tape. Taping its thousands of solves one by one would take minutes."""

    def __init__(self, problem: SteppedProblem, amplitudes: Sequence[pyadjoint.AdjFloat]) -> None:
        super().__init__()
        self._problem = problem
        for amplitude in amplitudes:
            self.add_dependency(amplitude)

    def recompute_component(self, inputs: Any, *_: Any) -> float:
        with pyadjoint.stop_annotating():
            (self._run,) = self._problem.runs([np.array(inputs, float)])
        return self._problem.cost(self._run)

    def prepare_evaluate_adj(self, inputs: Any, adj_inputs: Any, *_: Any) -> np.ndarray:
        return float(adj_inputs[0]) * self._problem.gradients([self._run])[0]

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, variable: Any, idx: int, prepared: Any) -> float:
        return float(prepared[idx])

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *_: Any) -> float:
        return float(self._problem.gradients([self._run])[0] @ [float(each or 0) for each in tlm_inputs])

    def prepare_evaluate_hessian(self, inputs: Any, hessian_inputs: Any, adj_inputs: Any, *_: Any) -> np.ndarray:
        direction = np.array([each.tlm_value or 0 for each in self.get_dependencies()], float)
        bend = self._problem.gradients(self._problem.runs([direction], False), False)[0]
        return float(adj_inputs[0]) * bend + self.prepare_evaluate_adj(inputs, [hessian_inputs[0] or 0])

    def evaluate_hessian_component(
        self, inputs: Any, hessians: Any, adjoints: Any, variable: Any, idx: int, others: Any, prepared: Any
    ) -> float:
        return float(prepared[idx])
