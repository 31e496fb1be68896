"""Stacks of matrices of two or three rows. LAPACK takes them one at a time, which is many times slower."""

import numpy as np


def determinants(matrices: np.ndarray) -> np.ndarray:
    entries = _entries(matrices)
    return sum((entries[0, j] * _cofactor(entries, 0, j) for j in range(len(entries))), np.zeros(matrices.shape[:-2]))


def inverses(matrices: np.ndarray) -> np.ndarray:
    entries, axes = _entries(matrices), range(matrices.shape[-1])
    adjugates = np.array([[_cofactor(entries, j, i) for j in axes] for i in axes])
    adjugates /= (entries[0] * adjugates[:, 0]).sum(axis=0)
    return np.moveaxis(adjugates, (0, 1), (-2, -1))


def _entries(matrices: np.ndarray) -> np.ndarray:
    return np.moveaxis(matrices, (-2, -1), (0, 1))


def _cofactor(entries: np.ndarray, row: int, column: int) -> np.ndarray:
    if len(entries) == 2:
        return (-1) ** (row + column) * entries[1 - row, 1 - column]
    (a, b), (c, d) = (((each + 1) % 3, (each + 2) % 3) for each in (row, column))
    return entries[a, c] * entries[b, d] - entries[a, d] * entries[b, c]
