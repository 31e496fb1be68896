"""The standard deviations of an answer, to first order, from the readings' noise and the uncertain parameters."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..controls.linearised import Linearised, Outputs
from .regression import Regression, jacobian_of
from .slopes import slopes_by

READINGS = "readings"


class Fit(NamedTuple):
    """On one level."""

    slopes: Outputs
    regression: Regression
    bars: np.ndarray
    released: np.ndarray | None
    """Those of the held bounds that count as free."""


class Uncertainty(NamedTuple):
    parts: dict[str, Outputs]
    """By source, the variances of the outputs that a run reports, and of "parameters".

    The sources are `READINGS`, and "parameter " and each uncertain one's name, or those of correlated ones.
    """
    deviations: Outputs
    correlations: np.ndarray
    """Of the fitted parameters."""
    noises: np.ndarray
    """Of each reading, as stated or as a fit's residuals show; else 0."""
    effects: np.ndarray
    """On the misfits, of one deviation of each independent combination of the uncertain parameters."""
    freedom: int
    """The readings, less all that was chosen to meet them."""
    kinked: list[str]
    """The parameters that have no one derivative."""


def propagated(linearised: Linearised, fit: Fit | None, shapes: dict[str, tuple[int, ...]]) -> Uncertainty:
    """`shapes` are those of "reached" and "fields"."""
    parameters, limits = linearised.discrete.model.parameters, linearised.limits
    sizes = {"amplitudes": len(limits.rooms), "powers": len(set(limits.actuators)) + 1, "forces": len(limits.forces)}
    sizes["final"] = sizes["powers"] - 1
    zeros = {key: np.zeros(shape) for key, shape in {**shapes, **sizes, "parameters": len(parameters.fitted)}.items()}
    freedom = degrees_of_freedom(linearised, fit.regression if fit else None)
    noises = noises_of(linearised, freedom if fit else None)

    parts, known = dict[str, Outputs](), np.nan_to_num(noises, posinf=0)
    covariance, variances = np.zeros((len(parameters.fitted),) * 2), zeros
    if noises.any():
        parts[READINGS] = variances = zeros | linearised.variances(known)
        covariance += _add_the_fit(variances, linearised, fit, known) if fit else 0

    slopes, matrix = slopes_by(linearised, parameters.uncertain), parameters.correlations
    changes = _changes(linearised, slopes, fit, zeros | {"misfits": 0 * noises})
    for group in _correlated_groups(matrix):
        for each in changes.values():
            each[..., group] = each[..., group] @ _root(matrix[np.ix_(group, group)])
        name = "parameter " + " with ".join(parameters.uncertain[k].name for k in group)
        parts[name] = {key: (changes[key][..., group] ** 2).sum(axis=-1) for key in zeros}
    covariance += changes["parameters"] @ changes["parameters"].T
    deviations = {key: np.sqrt((variances[key] + (changes[key] ** 2).sum(axis=-1)).clip(min=0)) for key in zeros}

    if limits.is_loose.any():
        deviations["amplitudes"][limits.is_loose] = np.inf
        deviations["powers"][[*limits.actuators[limits.is_loose], -1]] = np.inf
    if fit:
        _widen(deviations, fit, bool(np.isinf(noises).any()))
    finite = np.where(np.isfinite(deviations["parameters"]), deviations["parameters"], np.nan)
    with np.errstate(invalid="ignore"):
        correlations = (covariance / np.outer(finite, finite)).clip(-1, 1)
    kinks = [*(fit.slopes["kink"] if fit else ()), *slopes.get("kink", ())]
    kinked = [own.name for own, kink in zip(parameters.varied, kinks, strict=True) if kink]
    return Uncertainty(parts, deviations, correlations, noises, changes["misfits"], freedom, kinked)


def _changes(linearised: Linearised, slopes: Outputs, fit: Fit | None, zeros: Outputs) -> Outputs:
    """Of these outputs, by one deviation of each uncertain parameter, with the fitted ones fitted again."""
    uncertain = linearised.discrete.model.parameters.uncertain
    if fit and uncertain:
        refit = fit.regression.step(jacobian_of(linearised, slopes))
        slopes = {key: each + fit.slopes[key] @ refit for key, each in slopes.items()} | {"parameters": refit}
    deviations = np.array([own.uncertainty for own in uncertain])
    return {
        key: (slopes[key] if key in slopes and slopes[key].size else zero[..., None]) * deviations
        for key, zero in zeros.items()
    }


def _correlated_groups(correlations: np.ndarray) -> list[list[int]]:
    count, labels = connected_components(correlations != 0) if len(correlations) else (0, np.empty(0))
    return [np.flatnonzero(labels == group).tolist() for group in range(count)]


def _root(correlations: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(correlations)
    return vectors * np.sqrt(values.clip(min=0))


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
    for key in ("reached", "amplitudes", "final", "powers", "forces"):
        if (slopes := fit.slopes[key]).size:
            variances[key] = variances[key] + ((slopes @ covariance + 2 * together.get(key, 0)) * slopes).sum(axis=-1)
    variances["parameters"] = covariance.diagonal()
    return covariance


def _widen(deviations: Outputs, fit: Fit, is_noise_unknown: bool) -> None:
    """To infinity, for all that the readings leave open."""
    deviations["parameters"][fit.regression.is_undetermined | is_noise_unknown] = np.inf
    for key in ("reached", "amplitudes", "final", "powers"):
        if (slopes := fit.slopes[key]).size:
            is_open = fit.regression.depends_on_the_unfelt(slopes) | (is_noise_unknown & slopes.any(axis=-1))
            deviations[key][is_open] = np.inf
