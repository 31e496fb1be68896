"""Readings as sparse rows in the schedules, so that time and memory grow like the steps.

The run is cut into stretches of a few steps. A reading depends on its own stretch's amplitudes, and on all earlier
ones through a few numbers: the state at the stretch's start, balanced and truncated. Those are unknowns too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ..model.time.schedules import Schedules
from ..model.time.timeline import Timeline
from .modes import Modes, Readout, propagators

# So many amplitudes, or amplitudes times rows, are one stretch. Else a stretch has at least the last so many.
_DENSE, _DENSE_ENTRIES, _FEWEST = 400, 4e6, 24
_TRUNCATED = 1e-12


class Stretch(NamedTuple):
    columns: np.ndarray
    """The unknowns that it depends on."""
    rows: np.ndarray
    """Its readings."""
    responses: np.ndarray
    onward: np.ndarray
    """The state at its end, by the same columns."""


class Condensed:
    """The unknowns are the amplitudes, `spare` others, and then the states. The inputs are the free actuators."""

    def __init__(
        self, modes: Modes, readout: Readout, schedules: Schedules, line: Timeline, times: np.ndarray, spare: int
    ) -> None:
        self._modes, self._readout, self._schedules, self._line = modes, readout, schedules, line
        self.length, self._first_state = line.count, schedules.size + spare
        self._to_modes, self._from_modes = np.empty((len(modes.rates), 0)), np.empty((0, len(modes.rates)))
        varying = int(np.count_nonzero(schedules.lasts[-1] != schedules.firsts[0]))
        if varying and (schedules.size > _DENSE or schedules.size * len(times) > _DENSE_ENTRIES):
            self._balance(times)
            self.length = -(-max(len(self._from_modes), _FEWEST) // varying)
        self._order = len(self._from_modes)
        self.size = self._first_state + self._order * ((line.count - 1) // self.length)

    def stretches(self, sites: np.ndarray, times: np.ndarray) -> Iterator[Stretch]:
        """For the readings of these rows of the readout, at these times after 0."""
        (rates, gains, _), line, schedules = self._modes, self._line, self._schedules
        steps = np.searchsorted(line.times, times) - 1
        order, shares = np.argsort(steps, kind="stable"), (times - line.times[steps]) / np.diff(line.times)[steps]
        limits = np.searchsorted(steps[order], np.arange(line.count + 1))
        whole, at_the_ends = self._over(np.ones(1)), self._within(np.arange(len(self._readout.constants)), np.ones(1))
        for number, start in enumerate(range(0, line.count, self.length)):
            own = slice(start, min(start + self.length, line.count))
            amplitudes, local = np.unique([schedules.firsts[own], schedules.lasts[own]], return_inverse=True)
            local, held = local.reshape(2, own.stop - start, -1), self._order * (number > 0)
            states = np.hstack([np.zeros((len(rates), len(amplitudes)), gains.dtype), self._to_modes[:, :held]])
            rows = order[limits[start] : limits[own.stop]]
            responses = np.empty((len(rows), states.shape[1]))
            for step, (firsts, lasts) in enumerate(zip(*local, strict=True), start):
                here, block = (
                    order[limits[step] : limits[step + 1]],
                    responses[limits[step] - limits[start] : limits[step + 1] - limits[start]],
                )
                is_at_the_end = (shares[here] == 1).all()
                weights = (
                    [each[sites[here]] for each in at_the_ends]
                    if is_at_the_end
                    else self._within(sites[here], shares[here])
                )
                block[:] = (weights[0] @ states).real
                block[:, firsts] += weights[1]
                block[:, lasts] += weights[2]
                states *= whole[0].T
                states[:, firsts] += whole[1].T * gains
                states[:, lasts] += whole[2].T * gains
            columns = np.r_[amplitudes, self._first_state + (number - 1) * held + np.arange(held)]
            yield Stretch(
                columns, rows, responses, (self._from_modes @ states).real[: self._order * (own.stop < line.count)]
            )

    def spread(self, block: np.ndarray, columns: np.ndarray) -> csr_array:
        starts = np.arange(len(block) + 1) * len(columns)
        return csr_array((block.ravel(), np.tile(columns, len(block)), starts), (len(block), self.size))

    def continuity(self, onward: list[csr_array]) -> csr_array:
        """The rows that are 0 if each stretch starts where the last one ends."""
        count = self.size - self._first_state
        following = csr_array(
            (np.ones(count), self._first_state + np.arange(count), np.arange(count + 1)), (count, self.size)
        )
        return vstack(onward, format="csr") - following

    def _over(self, shares: np.ndarray) -> list[np.ndarray]:
        """By share of a step and by mode: what is left of a state, and what the step's first and last amplitude add."""
        decays, (level, rising) = propagators(self._modes.rates, shares * self._line.step, 1)
        return [decays, level - shares[:, None] * rising, shares[:, None] * rising]

    def _within(self, sites: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
        """Likewise by reading: its row on the modes at the step's start, and on those two amplitudes."""
        on_modes, on_inputs, on_slopes, _ = self._readout.rows(sites)
        decays, first, last = (on_modes * each for each in self._over(shares))
        direct = on_inputs * shares[:, None] + on_slopes / self._line.step
        return [decays, (first @ self._modes.gains).real + on_inputs - direct, (last @ self._modes.gains).real + direct]

    def _balance(self, times: np.ndarray) -> None:
        """Keeps the states that amplitudes can reach and readings can see."""
        line, gains, on_modes = self._line, self._modes.gains, _compressed(self._readout.on_modes)
        soonest = ((times - line.times[np.searchsorted(line.times, times) - 1]) / line.step).min(initial=1)
        shares = np.geomspace(max(soonest, 1e-9), 1, 1 - int(6 * np.log2(max(soonest, 1e-9))))
        seen, (decays, first, last) = on_modes[:0], self._over(np.ones(1))
        for decay in self._over(shares)[0]:
            seen = _compressed(np.vstack([seen, on_modes * decay / np.sqrt(len(shares))]))
        reached = np.vstack([first * gains.T, last * gains.T])
        for _ in range(line.count.bit_length()):
            seen, reached = (_compressed(np.vstack([each, each * decays])) for each in (seen, reached))
            decays = decays**2
        left, values, right = np.linalg.svd((seen @ reached.T).real, full_matrices=False)
        is_kept = values > _TRUNCATED * values.max(initial=0)
        roots = np.sqrt(values[is_kept])
        self._from_modes, self._to_modes = (left[:, is_kept] / roots).T @ seen, reached.T @ right[is_kept].T / roots


def triangle(rows: np.ndarray) -> np.ndarray:
    """The R of their QR factors."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _compressed(rows: np.ndarray) -> np.ndarray:
    """Few rows, of which these are real and orthonormal combinations."""
    if not np.iscomplexobj(rows):
        return triangle(rows) if rows.size else rows
    real, imaginary = np.hsplit(_compressed(np.hstack([rows.real, rows.imag])), 2)
    return real + 1j * imaginary
