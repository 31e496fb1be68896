"""Which kind of control a problem has, and the refusal of keys that belong to another."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import ufl

from ..errors import InputError, warn
from ..mesh.domain import Domain
from ..units.amounts import stated
from ..units.dimensions import COST, DIFFERENCE, POWER, VOLUME, Dimension
from ..units.system import UnitSystem
from ..value_checks import number, one_of, positive
from .observations import Observations
from .placement import PlacedActuator, PlacedTarget
from .settings import CONTROL_SPACES
from .statement import DEFAULT_REGION, DEFAULT_REGULARIZATION, DEFAULT_SPACE, Statement

NO_DISTRIBUTED_CONTROL = (
    "a distributed control is not solved in time yet. Give [[actuator]] tables, whose schedules are optimised, "
    "or remove [control] for a plain simulation."
)


def control_space(problem: Statement, rows: Observations, targets: Sequence[PlacedTarget], is_fitted: bool) -> str:
    if not isinstance(stated(problem.bounds), Sequence | np.ndarray) or len(problem.bounds) != 2:
        raise InputError("bounds must be a pair (lower, upper); use None for no bound.")
    is_named = {
        "lower": problem.bounds[0] is not None,
        "upper": problem.bounds[1] is not None,
        "region": problem.control_region is not DEFAULT_REGION and problem.control_region is not None,
        "space": problem.control_space is not DEFAULT_SPACE,
    }
    named = ", ".join(f"control.{key}" for key, is_given in is_named.items() if is_given)
    has_aim = ~np.isnan(rows.targets) | rows.is_bounded
    if problem.actuators:
        if named:
            raise InputError(
                f"{named}: this belongs to the distributed control, which actuators replace. Remove it, and give "
                "each actuator its own region, lower and upper."
            )
        return "actuators"
    is_aimless = not has_aim.any() and not any(target.has_aim for target in targets)
    is_untouched = not named and problem.regularization is DEFAULT_REGULARIZATION and problem.budget is None
    if problem.time and problem.control_region is not None and not is_untouched:
        raise InputError(NO_DISTRIBUTED_CONTROL)
    if problem.control_region is None or ((is_aimless or problem.time or is_fitted) and is_untouched):
        if not is_untouched:
            raise InputError(f"{named or 'regularization or budget'}: a plain simulation has no control. Remove it.")
        if not (is_aimless or is_fitted):
            warn(
                "there is neither a control nor an actuator, so this is a plain simulation: nothing seeks the targets."
            )
        return "none"
    if is_aimless:
        where = rows.describe(0) if len(rows) else "observations"
        raise InputError(
            f"{where}: there is neither a target nor a bound, so the control has nothing to do. Give one, "
            "or remove [control] for a plain simulation."
        )
    if has_aim.any() and not has_aim.all():
        raise InputError(
            f"{rows.describe(int(has_aim.argmin()))}: there is neither a target nor a bound. Give one, or drop the "
            "point. To have it only read, give it any target and the weight 0."
        )
    for target in targets:
        if not target.reading.is_site:
            raise InputError(
                f'{target.described}: a target of kind "{target.kind}" needs actuators, and cannot go with the '
                "distributed control. Add [[actuator]] tables, or aim at points and means."
            )
    return one_of("control.space", problem.control_space, CONTROL_SPACES)


def control_tags(
    problem: Statement, space: str, actuators: Sequence[PlacedActuator], domain: Domain
) -> tuple[int, ...]:
    """The regions in which the control is a source."""
    if space in CONTROL_SPACES and problem.control_region is not None:
        return domain.regions.resolve(problem.control_region, "control.region")
    return tuple(sorted({tag for each in actuators if each.kind == "region" for tag in each.tags}))


class ControlDimensions(NamedTuple):
    """None where the amplitudes have unlike ones."""

    total: Dimension | None
    norm: Dimension | None
    regularization: Dimension | None


def control_dimensions(actuators: Sequence[PlacedActuator]) -> ControlDimensions:
    if len(amplitudes := {each.amplitude for each in actuators}) > 1:
        return ControlDimensions(None, None, None)
    total, norm = [*amplitudes] * 2 or [POWER, POWER / VOLUME**0.5]
    return ControlDimensions(total, norm, COST / norm**2)


def wants_noise(problem: Statement) -> bool:
    return isinstance(problem.regularization, str) and problem.regularization.strip().lower() == "noise"


def misfit_of_noise(weights: np.ndarray, noises: np.ndarray, described: Sequence[str]) -> float:
    """The misfit of readings that are each missed by their uncertainty. Each entry may stand for several."""
    if (lacking := np.flatnonzero((weights > 0) & np.isnan(noises))).size or not weights.any():
        who = f"{described[lacking[0]]} has none" if lacking.size else "there are no readings"
        raise InputError(
            f'control.regularization = "noise" needs an uncertainty for all that is aimed at, but {who}. Give '
            "observations.uncertainty, and targets only bounds; or name the misfit, as in { misfit = 0.5 }."
        )
    return float(np.sqrt(weights @ np.nan_to_num(noises) ** 2 / weights.sum()))


def regularization(
    problem: Statement, space: str, units: UnitSystem, due: Dimension | None
) -> tuple[float, float | None]:
    """λ; and the misfit that is wanted instead, if λ is still to be chosen."""
    key, value = "control.regularization", problem.regularization
    if wants_noise(problem):
        return 1.0, None
    if isinstance(value, Mapping):
        if list(value) != ["misfit"]:
            raise InputError(f'{key} must be a number, "noise", or a table with one key, such as {{ misfit = 0.5 }}.')
        return 1.0, positive(f"{key}.misfit", units[DIFFERENCE].converted(f"{key}.misfit", value["misfit"]))
    if isinstance(value, ufl.classes.ConstantValue) and not value.ufl_shape:
        value = float(value)
    if value is not DEFAULT_REGULARIZATION:
        value = units[due].converted(key, value)
    if space in CONTROL_SPACES:
        return positive(key, value), None
    if value is DEFAULT_REGULARIZATION:
        return 0.0, None
    if number(key, value) < 0:
        raise InputError(f"{key} must be 0 or more; it is {value}.")
    return number(key, value), None
