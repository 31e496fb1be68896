"""The standard deviations of an answer, to first order, from the readings' noise and the uncertain parameters."""

from typing import NamedTuple

import numpy as np

from ..controls.linearised import Linearised, Outputs
from .regression import Regression, jacobian_of
from .slopes import slopes_by

READINGS = "readings"
_OF_THE_CONTROL = ("amplitudes", "powers", "forces")


class Fit(NamedTuple):
    """On one level."""

    slopes: Outputs
    regression: Regression
    bars: np.ndarray


class Uncertainty(NamedTuple):
    parts: dict[str, Outputs]
    """By source, the variances of the outputs "reached", "fields", "amplitudes", "powers", "forces" and "parameters".
    The sources are `READINGS`, and "parameter " with each uncertain one's name.
    """
    deviations: Outputs
    correlations: np.ndarray
    """Of the fitted parameters."""
    noises: np.ndarray
    """Of each reading, as stated or as a fit's residuals show; else 0."""
    effects: np.ndarray
    """On the misfits, of one deviation of each uncertain parameter."""
    freedom: int
    """The readings, less all that was chosen to meet them."""


def propagated(linearised: Linearised, fit: Fit | None, shapes: dict[str, tuple[int, ...]]) -> Uncertainty:
    """`shapes` are those of "reached" and "fields"."""
    parameters, limits = linearised.discrete.model.parameters, linearised.limits
    uncertain, count = parameters.varied[len(parameters.fitted) :], len(parameters.fitted)
    sizes = {"amplitudes": len(limits.rooms), "powers": len(set(limits.actuators)) + 1, "forces": len(limits.forces)}
    zeros = {key: np.zeros(shape) for key, shape in {**shapes, **sizes, "parameters": count}.items()}
    freedom = degrees_of_freedom(linearised, fit.regression if fit else None)
    noises = noises_of(linearised, freedom if fit else None)

    parts: dict[str, Outputs] = {}
    covariance, effects = np.zeros((count, count)), np.zeros((len(noises), len(uncertain)))
    if noises.any():
        parts[READINGS] = zeros | linearised.variances(np.nan_to_num(noises, posinf=0))
    if fit and noises.any():
        covariance += _add_the_fit(parts[READINGS], linearised, fit, np.nan_to_num(noises, posinf=0))
    for column, own in enumerate(uncertain):
        changes = {key: own.uncertainty * each for key, each in slopes_by(linearised, [own]).items()}
        if fit:
            refit = fit.regression.step(jacobian_of(linearised, changes))
            changes = {key: each + fit.slopes[key] @ refit for key, each in changes.items()} | {"parameters": refit}
            covariance += refit @ refit.T
        parts[f"parameter {own.name}"] = zeros | {
            k: changes[k][..., 0] ** 2 for k in zeros if k in changes and changes[k].size
        }
        effects[:, column] = changes["misfits"][:, 0]

    deviations = {
        key: np.sqrt(sum((each[key] for each in parts.values()), zero).clip(min=0)) for key, zero in zeros.items()
    }
    deviations["amplitudes"][limits.is_loose] = deviations["powers"][limits.actuators[limits.is_loose]] = np.inf
    if fit:
        _widen(deviations, fit, bool(np.isinf(noises).any()))
    with np.errstate(invalid="ignore"):
        correlations = covariance / np.outer(*[np.where(np.isfinite(own := deviations["parameters"]), own, np.nan)] * 2)
    return Uncertainty(parts, deviations, correlations.clip(-1, 1), noises, effects, freedom)


def degrees_of_freedom(linearised: Linearised, regression: Regression | None) -> int:
    """A regularization takes less than this, so the noise that a fit's residuals show is rather too large."""
    amplitudes = linearised.limits.is_chosen.sum()
    return int(len(linearised.measured.misfits) - amplitudes - (regression.axes.shape[1] if regression else 0))


def noises_of(linearised: Linearised, freedom: int | None) -> np.ndarray:
    """With the `freedom` of a fit, those that are not stated follow from the residuals, as the weights have them."""
    misfits, _, weights, noises, *_ = linearised.measured
    if freedom is None:
        return np.nan_to_num(noises)
    shown = np.sqrt(weights @ misfits**2 / freedom / weights) if freedom > 0 else np.inf
    return np.where(np.isnan(noises), shown, noises)


def _add_the_fit(variances: Outputs, linearised: Linearised, fit: Fit, noises: np.ndarray) -> np.ndarray:
    """The same noise moves the amplitudes directly and by way of the parameters. Gives the parameters' covariance."""
    gains = fit.regression.gains * noises
    covariance, together = gains @ gains.T, linearised.answers((gains * noises).T)
    for key in ("reached", *_OF_THE_CONTROL):
        if (slopes := fit.slopes[key]).size:
            variances[key] = variances[key] + ((slopes @ covariance + 2 * together.get(key, 0)) * slopes).sum(axis=-1)
    variances["parameters"] = covariance.diagonal()
    return covariance


def _widen(deviations: Outputs, fit: Fit, is_noise_unknown: bool) -> None:
    """To infinity, for all that the readings leave open."""
    deviations["parameters"][fit.regression.is_undetermined | is_noise_unknown] = np.inf
    for key in ("reached", "amplitudes", "powers"):
        if (slopes := fit.slopes[key]).size:
            is_open = fit.regression.depends_on_the_unfelt(slopes) | (is_noise_unknown & slopes.any(axis=-1))
            deviations[key][is_open] = np.inf
