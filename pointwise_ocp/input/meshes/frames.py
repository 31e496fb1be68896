"""The local coordinate systems in which Abaqus and Nastran may give nodes."""

from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from ...errors import InputError


class Frame(NamedTuple):
    origin: np.ndarray
    axes: np.ndarray
    """One in each row."""

    def place(self, points: np.ndarray) -> np.ndarray:
        return points if self is GLOBAL else self.origin + points @ self.axes


GLOBAL = Frame(np.zeros(3), np.eye(3))


def two_axes(along: np.ndarray, beside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors: along the first direction, and at a right angle to it towards the second."""
    normal = np.cross(along, beside)
    if not np.linalg.norm(normal) > 1e-12 * np.linalg.norm(along) * np.linalg.norm(beside):
        raise InputError("the points that define a coordinate system lie on one line. Move one.")
    first = along / np.linalg.norm(along)
    return first, np.cross(normal / np.linalg.norm(normal), first)


def from_cylindrical(points: np.ndarray) -> np.ndarray:
    """From radius, degrees and height."""
    radius, angle, height = points.T
    return np.column_stack([radius * cosdg(angle), radius * sindg(angle), height])


def from_spherical(radius: np.ndarray, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    return from_cylindrical(np.column_stack([radius * cosdg(latitude), longitude, radius * sindg(latitude)]))
