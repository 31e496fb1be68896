"""Derivatives by the parameters. The level is assembled once more with each one nudged, and not solved again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..controls.linearised import Linearised, Outputs
from ..errors import InputError
from ..model.parameters import Resolved
from ..model.variation import in_coefficients
from ..progress import report

# As shares of a parameter's scale. Formulas of the position or the time are integrated adaptively, which a longer
# nudge outweighs; it goes both ways to be as exact.
_NUDGE, _LONG_NUDGE = 1e-5, 3e-4
# A scale that turns out wrong is changed by these factors, so many times at the most.
_LARGER, _SMALLER, _MOST_CHANGES = 1e3, 30, 5
# An effect below this share of the readings may be rounding.
_SEEN = 1e-9
# By these shares the slopes on the two sides may differ before the nudge is shortened, and before that is a kink.
_BENT, _KINKED = 0.01, 0.1


class _Nudged(NamedTuple):
    slopes: Outputs
    effect: float
    """The most that it does to a site, as a share of their size."""
    bend: float
    """By which share the slopes on its two sides differ."""


def slopes_by(linearised: Linearised, parameters: Sequence[Resolved]) -> Outputs:
    """With a last index for the parameter. "scale" is a change of each that is neither small nor large, and "kink"
    says which have no one derivative.
    """
    columns = [_slopes(linearised, each) for each in parameters]
    return {key: np.stack([each[key] for each in columns], axis=-1) for key in columns[0]} if columns else {}


def _slopes(linearised: Linearised, own: Resolved) -> Outputs:
    """A value of 0 says nothing of its scale, and neither does a coordinate on a map."""
    report(f"derivative by {own.name}")
    model, scale = linearised.discrete.model, own.scale
    found = _nudged(linearised, own, scale)
    # The state is linear in a load, but a long nudge of anything else would make an effect out of rounding.
    is_a_load = own.is_fitted and own.name not in in_coefficients(model) | model.parameters.shaping
    most = min(own.upper - own.lower, np.inf if is_a_load else float(own.guess == 0))
    for _ in range(_MOST_CHANGES):
        if found.effect < _SEEN and scale < most:
            found = _nudged(linearised, own, scale := min(_LARGER * scale, most))
        elif found.bend > _BENT:
            shorter = _nudged(linearised, own, scale / _SMALLER)
            if shorter.bend > found.bend / 2 and shorter.effect < 3 * found.effect / _SMALLER:
                break  # a kink looks the same from any distance
            found, scale = shorter, scale / _SMALLER
        else:
            break
    return found.slopes | {"scale": np.array(scale), "kink": np.array(float(found.bend > _KINKED))}


def _nudged(linearised: Linearised, own: Resolved, scale: float) -> _Nudged:
    discrete, found, fault = linearised.discrete, list[Outputs](), None
    is_long = own.name in discrete.model.parameters.shaping
    step = min((_LONG_NUDGE if is_long else _NUDGE) * scale, (own.upper - own.lower) / 2)
    for value in (own.value + step, own.value - step):
        if own.lower <= value <= own.upper and (is_long or not found):
            try:
                changes = linearised.changes(discrete.nudged({own.name: value}))
                found.append({key: each / (value - own.value) for key, each in changes.items()})
            except InputError as error:
                fault = error
    if not found:
        raise InputError(f"parameters.{own.name} cannot be varied about {own.value:.6g}: {fault}")
    sides = np.array([np.r_[each["reached"].ravel(), each["held"]] for each in found])
    values = np.r_[linearised.solution.values(discrete), linearised.measured.wanted]
    largest, size = float(np.abs(sides).max(initial=0)), float(np.abs(values).max(initial=0)) or 1.0
    bend = float(np.ptp(sides, axis=0).max()) / largest if largest * step > _SEEN * size else 0.0
    slopes = {key: np.mean([each[key] for each in found], axis=0) for key in found[0]}
    return _Nudged(slopes, *discrete.comm.bcast((largest * step / size, bend)))
