"""Derivatives by the parameters. The level is assembled once more with each one nudged, and not solved again."""

from collections.abc import Sequence

import numpy as np

from ..controls.linearised import Linearised, Outputs
from ..errors import InputError
from ..model.parameters import Resolved
from ..progress import report

# As shares of a parameter's scale. Formulas of the position or the time are integrated adaptively, which a longer
# nudge outweighs; it goes both ways to be as exact.
_NUDGE, _LONG_NUDGE = 1e-5, 3e-4


def slopes_by(linearised: Linearised, parameters: Sequence[Resolved]) -> Outputs:
    """With a last index for the parameter."""
    columns = [_slopes(linearised, each) for each in parameters]
    return {key: np.stack([each[key] for each in columns], axis=-1) for key in columns[0]} if columns else {}


def _slopes(linearised: Linearised, own: Resolved) -> Outputs:
    report(f"derivative by {own.name}")
    discrete, found, fault = linearised.discrete, dict[float, Outputs](), None
    is_long = own.name in discrete.model.parameters.shaping
    step = min((_LONG_NUDGE if is_long else _NUDGE) * own.scale, (own.upper - own.lower) / 2)
    for value in (own.value + step, own.value - step):
        if own.lower <= value <= own.upper and (is_long or not found):
            try:
                found[value - own.value] = linearised.changes(discrete.nudged({own.name: value}))
            except InputError as error:
                fault = error
    if not found:
        raise InputError(f"parameters.{own.name} cannot be varied about {own.value:.6g}: {fault}")
    keys = next(iter(found.values()))
    return {key: np.mean([each[key] / step for step, each in found.items()], axis=0) for key in keys}
