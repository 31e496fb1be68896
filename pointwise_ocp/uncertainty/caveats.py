"""Where the deviations are too small, or say too little, in words."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..controls.linearised import Linearised
from ..model.model import Model
from ..model.variation import in_coefficients
from .propagation import Fit, Uncertainty
from .residuals import Verdict

_MOST_NAMED = 6
# A bound within so many deviations may come or go.
NEAR = 2
# Beyond this share of its value, a coefficient's deviation is too large for a straight line.
_WIDE = 1 / 3
_ALIKE = 0.999
_MISLEADS = "first order misleads for"


def caveats(linearised: Linearised, fit: Fit | None, uncertainty: Uncertainty, verdict: Verdict) -> list[str]:
    model = linearised.discrete.model
    found = [*_of_the_fit(model, fit, uncertainty)] if fit else []
    return [
        *found,
        *_of_the_model(model, verdict),
        *_of_bounds(linearised, uncertainty),
        *_of_curves(model, uncertainty),
    ]


def _of_the_fit(model: Model, fit: Fit, uncertainty: Uncertainty) -> Iterator[str]:
    fitted, is_open = model.parameters.fitted, fit.regression.is_undetermined
    if names := [own.name for own, flag in zip(fitted, is_open, strict=True) if flag]:
        what = f"do not determine {names[0]}" if len(names) == 1 else f"cannot tell {_listed(names)} apart"
        others = ", or from the amplitudes" * bool(len(names) > 1 and uncertainty.deviations["amplitudes"].size)
        yield (
            f"the readings {what}{others}: quite other values fit as well, so the uncertainty is infinite. Give "
            f"{'it' if len(names) == 1 else 'one of them'} a value, or add readings of another kind or place. If the "
            "readings are far missed, try a better guess."
        )
    if np.isinf(uncertainty.noises).any():
        yield (
            "the fit leaves no residuals that would show the noise, so its uncertainty is unknown. Give "
            "observations.uncertainty."
        )
    for first, second in np.argwhere(np.triu(np.abs(uncertainty.correlations) > _ALIKE, 1))[:_MOST_NAMED]:
        yield (
            f"the readings hardly tell {fitted[first].name} and {fitted[second].name} apart: their correlation is "
            f"{uncertainty.correlations[first, second]:.5f}. Use them only together."
        )
    for own, deviation in zip(fitted, uncertainty.deviations["parameters"].tolist(), strict=True):
        for side, bound in (("lower", own.lower), ("upper", own.upper)):
            if abs(own.value - bound) <= 1e-6 * (abs(bound) or abs(own.guess or 1)) < np.inf:
                yield (
                    f"the fit of {own.name} ends at its {side} bound, {bound:.6g}, so the readings ask for a value "
                    "beyond it. Its uncertainty is as if it were free. Widen the bound, or check the model."
                )
            elif abs(own.value - bound) < NEAR * deviation < np.inf:
                yield f"{_MISLEADS} {own.name}, which is within two deviations of its {side} bound, {bound:.6g}."


def _of_the_model(model: Model, verdict: Verdict) -> Iterator[str]:
    rows, faults = model.observations, []
    if verdict.is_too_large:
        faults.append(f"are {verdict.ratio:.3g} times the stated noise")
    if verdict.correlated:
        names = [
            repr(rows.names[k]) if k < len(rows) and rows.names[k] else f"sensor {k + 1}" for k in verdict.correlated
        ]
        faults.append(
            f"of {_listed(names)} are correlated in time (sums of neighbours have {verdict.clustering:.2g} times the "
            "variance that noise gives them)"
        )
    if faults:
        yield (
            f"the residuals {' and those '.join(faults)}, so the deviations are too small: they hold the readings' "
            "independent noise, and not the model's own error. Look at the residuals for what the model lacks."
            + " If the targets are wishes and not measurements, this does not apply."
            * (not model.parameters.fitted and not any(rows.series or ()))
        )


def _of_bounds(linearised: Linearised, uncertainty: Uncertainty) -> Iterator[str]:
    limits, names, deviations = linearised.limits, linearised.discrete.model.actuator_names, uncertainty.deviations
    when = " at some times" * bool(linearised.discrete.model.time)
    if len(rows := np.flatnonzero(np.abs(limits.forces) < NEAR * deviations["forces"])):
        yield (
            f"{_MISLEADS} {_listed(limits.holders[k] for k in rows)}, which is barely at its bound{when}. It counts as "
            "held there, with no uncertainty, but may leave the bound within two deviations of the data."
        )
    if len(
        rows := np.flatnonzero((limits.rooms < NEAR * deviations["amplitudes"]) & np.isfinite(deviations["amplitudes"]))
    ):
        yield (
            f"{_MISLEADS} actuator {_listed(repr(names[k]) for k in limits.actuators[rows])}, which is within two "
            f"deviations of a bound{when}. The bound cuts its spread off, and the others then make up for it."
        )


def _of_curves(model: Model, uncertainty: Uncertainty) -> Iterator[str]:
    fitted, curved = model.parameters.fitted, in_coefficients(model)
    deviations = dict(zip((own.name for own in fitted), uncertainty.deviations["parameters"].tolist(), strict=True))
    if uncertainty.kinked:
        yield (
            f"{_MISLEADS} {_listed(uncertainty.kinked)}: the answer changes differently as it rises and as it falls, "
            "as when a switch lies on a reported time. The mean of the two is taken."
        )
    if names := [
        own.name
        for own in model.parameters.varied
        if own.name in curved and 0 < _WIDE * abs(own.value) < deviations.get(own.name, own.uncertainty) < np.inf
    ]:
        yield (
            f"first order may mislead for {_listed(names)}, whose deviation is over a third of its value: the answer "
            "is not linear in a coefficient. Try values two deviations away with --set."
        )


def _listed(names: Iterable[str]) -> str:
    *first, last = distinct = list(dict.fromkeys(names))
    if len(distinct) > _MOST_NAMED:
        first, last = distinct[:_MOST_NAMED], f"{len(distinct) - _MOST_NAMED:,} more"
    return f"{', '.join(first)} and {last}" if first else last
