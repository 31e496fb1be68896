"""Radau IIA with six stages, which is L-stable and of order 11, on a `PlainSystem`; and its steps transposed."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Legendre
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from ..model.series import Series
from ..model.time.transient import Transient
from .plain_system import PlainSystem, values_in_time

_STAGES, _AFTER_A_JUMP, _KEPT_FACTORS = 6, 3, 48
# As shares of the run: data is read this much earlier, to have its limit from the left; nearer times are one.
_EARLIER, _SAME = 1e-13, 1e-10

_NODES = np.sort((Legendre.basis(_STAGES, [0, 1]) - Legendre.basis(_STAGES - 1, [0, 1])).roots().real)
_BASIS = [Legendre.basis(degree, [0, 1]) for degree in range(_STAGES)]
_BUTCHER = np.linalg.solve([each(_NODES) for each in _BASIS], [each.integ(lbnd=0)(_NODES) for each in _BASIS]).T
# The stages decouple in the eigenvectors of Butcher's matrix. One of each conjugate pair is enough.
_values, _vectors = np.linalg.eig(np.linalg.inv(_BUTCHER))
_POLES, _TO_POLES, _FROM_POLES = (
    each[_values.imag > 0] for each in (_values, np.linalg.inv(_vectors), 2 * _vectors[-1])
)


def stops_of(time: Transient) -> tuple[np.ndarray, np.ndarray]:
    """The times at which a step must end, and those of them at which an input may jump or bend."""
    line, moments = time.line, time.aims.moments
    marks = [line.times if time.schedules.size else line.times[:1]]
    for course in time.drive.courses:
        marks.append(np.asarray(data.times) if isinstance(data := course.field.in_time, Series) else course.landmarks)
    jumps = np.unique(np.concatenate(marks).clip(0, line.end))
    after = np.searchsorted(moments, jumps - _SAME * line.end)
    jumps = np.unique(np.where(moments[after] - jumps <= _SAME * line.end, moments[after], jumps))
    return np.union1d(moments, jumps), jumps


class Stepper:
    """Each stretch between two stops has `fineness` substeps, or more soon after a jump."""

    def __init__(self, system: PlainSystem, fineness: int) -> None:
        time = system.model.time
        assert time
        self._system, self.fineness, (stops, jumps) = system, fineness, stops_of(time)
        lengths, ages = np.diff(stops), stops[:-1] - jumps[np.searchsorted(jumps, stops[:-1], "right") - 1]
        counts = fineness * np.ceil(_AFTER_A_JUMP * lengths / (lengths + 3 * ages) - 1e-9).clip(min=1).astype(int)
        lengths, ends = (lengths / counts).repeat(counts), np.r_[0, np.cumsum(counts)]
        starts = stops[:-1].repeat(counts) + (np.arange(ends[-1]) - ends[:-1].repeat(counts)) * lengths
        self.times = starts[:, None] + lengths[:, None] * _NODES
        """By substep and stage."""
        self.weights = lengths[:, None] * _BUTCHER[-1]
        """With which those integrate over the run."""
        self.times[:, -1] -= np.minimum(_EARLIER * time.line.end, 1e-3 * lengths)
        self._lengths = [float(f"{length:.11e}") for length in lengths]
        self._moments = {end - 1: k for k, end in enumerate(ends[np.searchsorted(stops, time.aims.moments)].tolist())}
        self._factors = lru_cache(_KEPT_FACTORS)(self._factorised)
        self._free = system.actuators[:, time.schedules.free]
        known = [(course.field, system.actuators[:, number]) for number, course in time.drive.known.items()]
        self._data = [*system.scaled, *known]

    def states(self, amplitudes: np.ndarray, is_driven: bool = True) -> np.ndarray:
        """By moment, unknown and run, from the free amplitudes by substep, stage, actuator and run.

        Unless it `is_driven`, the start and the data are 0. At 0 it has a state only if the start is steady.
        """
        system, runs = self._system, amplitudes.shape[-1]
        states, content = np.zeros((len(self._moments), system.size, runs)), np.zeros((system.size, runs))
        shapes = np.column_stack([system.steady, *(load for _, load in self._data)])
        if is_driven and system.content is None:
            first = shapes @ self._strengths(np.zeros(1))[0] + system.moving_load(0.0)
            states[0] = _factorised(system.operator).solve(first)[:, None]
            content = system.storage @ states[0]
        elif is_driven and system.content is not None:
            content += system.content[:, None]
        strengths = _TO_POLES @ self._strengths(self.times) * is_driven
        free, held = np.einsum("ps,ksar->kpar", _TO_POLES, amplitudes), _POLES * _TO_POLES.sum(axis=1)
        for step, length in enumerate(self._lengths):
            data = strengths[step] @ shapes.T
            if is_driven and system.moving:
                data += _TO_POLES @ np.array([system.moving_load(each) for each in self.times[step].tolist()])
            loads = data[:, :, None] + self._free @ free[step] + np.multiply.outer(held / length, content)
            parts = zip(_FROM_POLES, self._factors(length), loads, strict=True)
            state = np.real(sum(weight * factors.solve(load) for weight, factors, load in parts))
            content = system.storage @ state
            if step in self._moments:
                states[self._moments[step]] = state
        return states

    def transposed(self, pulls: np.ndarray) -> np.ndarray:
        """Of `states` as a linear map of the amplitudes."""
        slopes = np.zeros((len(self._lengths), len(_POLES), self._free.shape[1], pulls.shape[-1]), complex)
        pull, held, storage = 0 * pulls[0], _POLES * _TO_POLES.sum(axis=1), self._system.storage.T.tocsr()
        for step, length in reversed(list(enumerate(self._lengths))):
            if step in self._moments:
                pull = pull + pulls[self._moments[step]]
            parts = zip(_FROM_POLES, self._factors(length), strict=True)
            loads = np.array([factors.solve(weight * pull, "T") for weight, factors in parts])
            slopes[step] = self._free.T @ loads
            pull = storage @ np.einsum("p,pnr->nr", held / length, loads).real
        return np.einsum("ps,kpar->ksar", _TO_POLES, slopes).real

    def _strengths(self, times: np.ndarray) -> np.ndarray:
        return np.stack([np.ones(times.shape), *(values_in_time(field, times) for field, _ in self._data)], axis=-1)

    def _factorised(self, length: float) -> list[SuperLU]:
        return [_factorised(self._system.operator + pole / length * self._system.storage) for pole in _POLES]


def _factorised(matrix: csc_array) -> SuperLU:
    # The rows have unlike units, so their sizes say nothing about pivots; the diagonal is safe.
    return splu(csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
