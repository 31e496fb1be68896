"""A diagonal system a' = −rates a + gains φ(t), solved exactly for inputs φ that are polynomials in pieces."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..mesh.simplices import batches
from ..model.time.signals import Signal

_NUMBERS_AT_ONCE = 400_000


class Readout(NamedTuple):
    """Values = the real part of on_modes a + on_inputs φ + on_slopes φ' + constants, with a row for each."""

    on_modes: np.ndarray
    on_inputs: np.ndarray
    on_slopes: np.ndarray
    constants: np.ndarray

    def rows(self, chosen: np.ndarray | slice) -> "Readout":
        return Readout(*(each[chosen] for each in self))

    @classmethod
    def stacked(cls, parts: Sequence["Readout"]) -> "Readout":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Modes(NamedTuple):
    rates: np.ndarray
    gains: np.ndarray
    start: np.ndarray

    def values(self, readout: Readout, signals: Sequence[Signal], times: np.ndarray) -> np.ndarray:
        """By row and time. The signals give all inputs in their order, and the times are sorted."""
        values, column = np.tile(readout.constants[:, None], len(times)), 0
        for rows in batches(len(times) * bool(self.start.any()), self._at_once):
            values[:, rows] += (readout.on_modes * self.start @ np.exp(-np.outer(self.rates, times[rows]))).real
        for signal in signals:
            values += self.response(readout, signal, column, times)
            column += signal.count
        return values

    def response(self, readout: Readout, signal: Signal, first: int, times: np.ndarray) -> np.ndarray:
        """What one signal adds, which gives the inputs from the column `first` on."""
        own = slice(first, first + signal.count)
        values = readout.on_inputs[:, own] @ signal(times).T
        if readout.on_slopes[:, own].any():
            values += readout.on_slopes[:, own] @ signal.slopes(times).T
        if self.gains[:, own].any() and signal.coefficients.any():
            for rows, states in self._states(self.gains[:, own], signal, times):
                values[:, rows] += (readout.on_modes @ states.T).real
        return values

    @property
    def _at_once(self) -> int:
        return _NUMBERS_AT_ONCE // max(len(self.rates), 1) + 1

    def _states(self, gains: np.ndarray, signal: Signal, times: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        (pieces, shares), lengths, state = signal.pieces(times), np.diff(signal.breaks), np.zeros_like(self.start)
        degree = signal.coefficients.shape[1] - 1
        for batch in batches(pieces.max(initial=-1) + 1, self._at_once):
            forces = signal.coefficients[batch] @ gains.T
            decays, integrals = propagators(self.rates, lengths[batch], degree)
            added, starts = np.einsum("pkm,kpm->km", integrals, forces), np.empty_like(decays)
            for row in range(len(starts)):
                starts[row] = state
                state = decays[row] * state + added[row]
            low, high = np.searchsorted(pieces, [batch.start, batch.start + len(starts)])
            for rows in (
                slice(low + each.start, min(low + each.stop, high)) for each in batches(high - low, self._at_once)
            ):
                own = pieces[rows] - batch.start
                decays, integrals = propagators(self.rates, shares[rows] * lengths[pieces[rows]], degree)
                powers = shares[rows] ** np.arange(degree + 1)[:, None]
                yield rows, decays * starts[own] + np.einsum("pkm,pk,kpm->km", integrals, powers, forces[own])


def propagators(rates: np.ndarray, lengths: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """By length h and mode, exp(−rate h); and for each power p, ∫ exp(−rate (h − t)) (t/h)^p dt from 0 to h."""
    mantissas, exponents = np.frexp(lengths)
    distinct, inverse = np.unique(np.ldexp(np.rint(mantissas * 2**42), exponents - 42), return_inverse=True)
    z = distinct[:, None] * rates
    decays, integrals = np.exp(-z), np.empty((degree + 1, *z.shape), z.dtype)
    # Upward, the recurrence is stable only for large z; downward, it forgets a rough start.
    is_small = np.abs(z) < (degree / 2 or 1e-8)
    small, large = z[is_small], np.where(is_small, 1, z)
    integrals[0] = -np.expm1(-large) / large
    for power in range(1, degree + 1):
        integrals[power] = (1 - power * integrals[power - 1]) / large
    below = 1 / (small + (top := 4 * degree + 10) + 1)
    for power in range(top, 0, -1):
        below = (1 - small * below) / power
        if power <= degree + 1:
            integrals[power - 1][is_small] = below
    return decays[inverse], (integrals * distinct[:, None])[:, inverse]
