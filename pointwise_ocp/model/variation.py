"""What a problem must be like for its parameters to be fitted, or for their uncertainty to be carried."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError, warn
from .fields import Field, has_sign
from .model import Model
from .parameters import Parameters, Resolved
from .terms.term import Datum, Term


def check_variation(model: Model) -> None:
    model.parameters.warn_of_doubts(model.units)
    _require_slopes(model)
    _warn_of_sensors(model)
    if model.parameters.fitted:
        _require_a_fit(model)
        model.parameters.by_name = _within_their_signs(model, model.parameters)


def require_signs(model: Model) -> None:
    """Of the data that is a number, for parameters that a fit tries. A level checks the rest."""
    for datum, field, is_on_the_diagonal in _data(model):
        is_number = field.is_constant and field.parameters
        if is_number and is_on_the_diagonal and not has_sign(datum.sign, np.array(field.constant)):
            raise InputError(f"{field.key} must be {datum.sign}, but it is {field.constant:.6g}.")


def unit_labels(model: Model, own: Resolved) -> tuple[str, str]:
    """Of a parameter and of its differences: as stated, or else as in a place where it stands alone."""
    places = {field.unit.dimension for _, field, _ in _data(model) if field.lone_parameter == own.name}
    if own.stated_unit or len(places) != 1 or (due := places.pop()) is None:
        return own.unit.label, own.unit.difference_label
    return model.units.label(due), model.units.label(replace(due, is_level=False))


def in_coefficients(model: Model) -> set[str]:
    """The parameters in which the state is not linear, whatever their formulas."""
    chosen = (data for data in model.terms.data_terms if data.role not in ("load", "fixed"))
    return {name for data in chosen for field in data.factors for name in field.parameters}


def have_like_coefficients(first: Model, second: Model, term: Term | None = None) -> bool:
    """Whether two variants of a model give the same matrix: of the whole equation, or of one of the first's terms."""
    changed = {name for name, value in first.parameters.values.items() if value != second.parameters.values[name]}
    held = (
        {name for _, own in term.patches for field in own for name in field.parameters}
        if term
        else in_coefficients(first)
    )
    depths = [[own.constant for _, own in each.depth.pieces] if each.depth else [] for each in (first, second)]
    return first.terms.is_linear and changed.isdisjoint(held) and depths[0] == depths[1]


def _data(model: Model) -> Iterator[tuple[Datum, Field, bool]]:
    for term in model.terms.in_regions:
        for datum, pieces in term.stated.items():
            yield from ((datum, field, k < model.dimension) for _, own in pieces for k, field in enumerate(own))
    for side in (*model.terms.sides, *(each.side for each in model.terms.contacts)):
        yield from ((datum, field, True) for datum, field in zip(side.kind.data, side.fields, strict=True))


def _within_their_signs(model: Model, parameters: Parameters) -> dict[str, Resolved]:
    """One that is a whole conductivity, say, needs no lower bound from the user."""
    found = dict(parameters.by_name)
    for datum, field, is_on_the_diagonal in _data(model):
        if datum.sign and is_on_the_diagonal and (own := found.get(field.lone_parameter or "")) and own.is_fitted:
            most = 1.0 if datum.sign == "between 0 and 1" else math.inf
            found[own.name] = replace(own, lower=max(own.lower, 0.0), upper=min(own.upper, most))
    return found


def _warn_of_sensors(model: Model) -> None:
    rows = model.observations
    if len(rows.noises) and (lacking := np.flatnonzero((rows.weights > 0) & np.isnan(rows.uncertainty))).size:
        noise = "is taken from the residuals" if model.parameters.fitted else "counts as 0"
        warn(
            f"{rows.describe(lacking[0])} has no uncertainty, while other sensors have one. Its noise {noise}, and its "
            f"weight is {rows.weights[lacking[0]]:.6g}, beside up to {rows.weights.max():.6g}."
        )
    if model.parameters.fitted and not model.control.is_free and model.sites.has_bounds:
        warn("a fit heeds only the readings, and nothing keeps the sensors and targets within their bounds.")


def _require_slopes(model: Model) -> None:
    """Cells are cut along the jump of a load, so its integral follows the jump. Nothing else does."""
    varied = {each.name for each in model.parameters.varied}
    for data in model.terms.data_terms:
        for field in data.factors:
            if names := sorted(varied & field.parameters_of_jumps(data.role in ("load", "absorption"))):
                raise InputError(
                    f"parameters.{names[0]} is fitted or uncertain, but it moves a jump of {field.key}, which gives no "
                    "derivative on a mesh. Smooth the jump, as with tanh, or give the parameter one value."
                )


def _require_a_fit(model: Model) -> None:
    key = f"parameters.{model.parameters.fitted[0].name} is to be fitted"
    if model.control.follows_adjoint:
        raise InputError(
            f"{key}, but a distributed control can meet the sensors whatever it is. Remove [control], or use actuators."
        )
    for target in model.targets:
        if target.weight and (target.reading.signs or not target.reading.is_site):
            raise InputError(f"{key}, but {target.described} is no reading to fit to. Remove its value.")
    for each in model.actuators:
        if each.price:
            raise InputError(f"{key}, and would be bent to save the price of {each.described}. Remove that price.")
    if not model.sites.weights.any():
        raise InputError(f"{key}, but there are no readings. Give the sensors targets, or a series.")
