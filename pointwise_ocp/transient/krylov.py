"""A rational Krylov basis: (A + sM)⁻¹M again and again, on what goes in and on what is read."""

import numpy as np

from .pencil import Pencil

# What is left of a vector beside a basis is rounding below this share; and a direction of a block, below that.
_DEPENDENT, _WITHIN_A_BLOCK = 1e-11, 1e-13
MOST_VECTORS, _MOST_NUMBERS = 1500, 2.5e8


class _Span:
    """Orthonormal columns."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil, self._store, self.size = pencil, np.empty((pencil.space.owned, 0), order="F"), 0

    @property
    def columns(self) -> np.ndarray:
        return self._store[:, : self.size]

    def extended(self, block: np.ndarray) -> np.ndarray:
        """The columns that it gains."""
        inner, weights = self._pencil.inner, self._pencil.weights
        block = block / np.sqrt(inner(block, weights * block).diagonal()).clip(min=1e-300)
        for least in (_DEPENDENT, 0.1):  # the second pass mends the first one's rounding
            # In this order the long columns stay contiguous.
            block = block - (inner(weights * block, self.columns) @ self.columns.T).T
            norms = np.sqrt((gram := inner(block, weights * block)).diagonal())
            scales = (norms > least) / norms.clip(min=1e-300)
            values, vectors = np.linalg.eigh(gram * np.outer(scales, scales))
            is_kept = values > np.maximum(
                _WITHIN_A_BLOCK, (least * np.linalg.norm(scales[:, None] * vectors, axis=0)) ** 2
            )
            block = ((scales[:, None] * vectors[:, is_kept] / np.sqrt(values[is_kept])).T @ block.T).T
        if self.size + block.shape[1] > self._store.shape[1]:
            held, self._store = self.columns, np.empty((len(block), 2 * self.size + 12 * block.shape[1]), order="F")
            self._store[:, : self.size] = held
        self._store[:, self.size : self.size + block.shape[1]] = block
        self.size += block.shape[1]
        return block


def joined(pencil: Pencil, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A basis for the columns of both."""
    span = _Span(pencil)
    span.extended(first)
    span.extended(second)
    return span.columns


class Krylov:
    """For these loads of the equation and of its adjoint. It also spans the fields `given`, and what follows from them.

    It grows in rounds, in each of which every shift is solved with once. Its first rounds are a basis of their own.
    """

    def __init__(
        self, pencil: Pencil, loads: np.ndarray, adjoint_loads: np.ndarray, given: np.ndarray | None = None
    ) -> None:
        self._pencil, self._span, self._sizes = pencil, _Span(pencil), [0]
        self.stiffness = self.mass = np.empty((0, 0))
        """K and M on the basis."""
        if given is not None:
            self._project(self._span.extended(given))
            loads = np.hstack([loads, pencil.mass(given)])
        # Without symmetry the two go their own ways, and only their vectors are pooled.
        self._chains = [(_Span(pencil), loads, False), (_Span(pencil), adjoint_loads, True)]
        if pencil.operator.is_symmetric:
            self._chains = [(self._span, np.hstack([loads, adjoint_loads]), False)]
        self._most = min(MOST_VECTORS, _MOST_NUMBERS * pencil.space.comm.size / max(pencil.operator.unknowns, 1))

    @property
    def is_full(self) -> bool:
        """Whether it has all that it could span, or all that it may hold."""
        return len(self._sizes) > 2 and (self._sizes[-1] == self._sizes[-2] or self.is_capped)

    @property
    def is_capped(self) -> bool:
        return self._span.size >= self._most

    def size(self, rounds: int) -> int:
        """It grows to so many, if it has not yet."""
        while len(self._sizes) <= rounds:
            for shift in self._pencil.shifts:
                self._chains = [(span, self._step(span, loads, shift, way), way) for span, loads, way in self._chains]
            self._sizes.append(self._span.size)
        return self._sizes[rounds]

    def basis(self, rounds: int) -> np.ndarray:
        size = self.size(rounds)
        return self._span.columns[:, :size]

    def at(self, rate: float, rounds: int) -> np.ndarray:
        """A + rate M on the basis."""
        own = slice(self.size(rounds))
        return self.stiffness[own, own] + (rate - self._pencil.shift) * self.mass[own, own]

    def _step(self, span: _Span, loads: np.ndarray, shift: float, is_transposed: bool) -> np.ndarray:
        """Gives the next one's loads."""
        if not loads.shape[1]:
            return loads
        block = span.extended(self._pencil.solve(loads, shift, is_transposed))
        if span is self._span:
            return self._project(block)
        self._project(self._span.extended(block))
        return self._pencil.mass(block)

    def _project(self, block: np.ndarray) -> np.ndarray:
        """Takes in the basis's newest columns, and gives M times them."""
        pencil, basis, stored = self._pencil, self._span.columns, self._pencil.mass(block)

        def bordered(matrix: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
            return np.hstack([np.vstack([matrix, rows[: len(matrix)].T]), columns])

        columns, masses = pencil.inner(basis, pencil.stiffness(block)), pencil.inner(basis, stored)
        rows = columns if pencil.operator.is_symmetric else pencil.inner(basis, pencil.stiffness(block, True))
        self.stiffness, self.mass = bordered(self.stiffness, columns, rows), bordered(self.mass, masses, masses)
        return stored
