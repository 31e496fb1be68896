"""What the readings say about the fitted parameters, to first order, and what they cannot tell apart."""

import numpy as np

from ..controls.linearised import Linearised, Outputs

# A combination whose effects cancel to this share is not felt: the derivatives are no better.
_UNFELT = 1e-4
# Nor is a parameter whose whole scale moves the readings by the last share of this share of their size.
_FAINT = 1e-3
# Nor a combination that another degree changes by this share, or that the readings resist less than this share of
# what the regularization does.
_OF_THE_MESH, _OF_THE_PENALTY = 0.5, 0.3
# A parameter or an output takes part in such a combination from this share on.
_INVOLVED = 0.02


def residuals_of(linearised: Linearised) -> np.ndarray:
    """Half their squares add up to the cost."""
    return np.r_[np.sqrt(linearised.measured.weights) * linearised.measured.misfits, linearised.penalties]


def jacobian_of(linearised: Linearised, slopes: Outputs) -> np.ndarray:
    return np.vstack([np.sqrt(linearised.measured.weights)[:, None] * slopes["misfits"], slopes["penalties"]])


class Regression:
    """`better` is the Jacobian of another degree. Without it, only the derivatives' own limits count."""

    def __init__(self, linearised: Linearised, slopes: Outputs, better: np.ndarray | None = None) -> None:
        measured, self.jacobian = linearised.measured, jacobian_of(linearised, slopes)
        self.roots, self.scales, count = np.sqrt(measured.weights), slopes["scale"], len(slopes["scale"])
        size = np.linalg.norm(self.roots * (np.abs(measured.wanted) + np.abs(measured.misfits))) or 1.0
        norms = np.linalg.norm(self.roots[:, None] * slopes["held"], axis=0)
        self.norms = np.maximum(norms, _FAINT * size / self.scales)
        scaled = np.pad(self.jacobian / self.norms, ((0, max(count - len(self.jacobian), 0)), (0, 0)))
        left, values, right = np.linalg.svd(scaled, full_matrices=False)
        left, is_felt = left[: len(self.jacobian)], values > _UNFELT
        if better is not None:
            is_felt &= np.linalg.norm((better - self.jacobian) / self.norms @ right.T, axis=0) < _OF_THE_MESH * values
            is_felt &= np.linalg.norm(left[: len(self.roots)], axis=0) > _OF_THE_PENALTY
        self.patterns = left[:, is_felt]
        """Orthonormal columns: the changes of the residuals that the parameters can make."""
        self.axes = right[is_felt].T / values[is_felt] / self.norms[:, None]
        """The changes of the parameters that make them."""
        self.unfelt = right[~is_felt].T / self.norms[:, None]

    @property
    def gains(self) -> np.ndarray:
        """By parameter and reading, what a rise of that adds to the fit."""
        return self.axes @ self.patterns[: len(self.roots)].T * self.roots

    def step(self, residuals: np.ndarray) -> np.ndarray:
        """That takes away all that it can of these, or of each column."""
        return -self.axes @ (self.patterns.T @ residuals)

    @property
    def is_undetermined(self) -> np.ndarray:
        return np.linalg.norm(self.unfelt * self.norms[:, None], axis=1) > _INVOLVED

    def depends_on_the_unfelt(self, slopes: np.ndarray) -> np.ndarray:
        """For outputs with these derivatives, along a last index."""
        terms = np.abs(slopes) @ np.abs(self.unfelt)
        is_real = terms > _UNFELT * np.abs(slopes / self.norms).max(initial=0)
        return np.asarray(((np.abs(slopes @ self.unfelt) > _INVOLVED * terms) & is_real).any(axis=-1))
