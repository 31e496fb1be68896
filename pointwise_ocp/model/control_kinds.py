"""The kinds of control, as a problem and a saved run know them."""

import math
from typing import ClassVar

from ..errors import InputError


class ControlKind:
    name: ClassVar[str]
    """As in summary.json."""
    is_free: ClassVar[bool] = True
    """Whether there is anything to optimise."""
    follows_adjoint: ClassVar[bool] = False
    """Whether it is Π(−p/λ), which gathers at the sensors and has active sets."""
    is_cellwise: ClassVar[bool] = False
    """Whether it is one number in each cell."""
    has_kinks: ClassVar[bool] = False
    """Whether it reaches its bounds inside cells."""
    order: ClassVar[float] = math.inf
    """In h, of the error in a reading that no degree of the elements lessens."""
    finest: ClassVar[str]
    """The kind that stands for it where that error is to be seen or avoided."""
    own_cost: ClassVar[str] = "λ/2 ‖u‖²"
    remedy: ClassVar[str] = ""
    """For bounds on the state that cannot be met."""

    @classmethod
    def require_free(cls, message: str) -> None:
        if not cls.is_free:
            raise InputError(message)

    @classmethod
    def facts(cls, region: str, actuators: str) -> dict[str, str]:
        """In words, from its region and its actuators in words."""
        return {"control": f"{cls.name}, in {region}"}


class Variational(ControlKind):
    name, finest, follows_adjoint, has_kinks = "variational", "variational", True, True
    remedy = "widen the control's bounds or region"


class Constant(ControlKind):
    name, finest, follows_adjoint, is_cellwise, order = "constant", "variational", True, True, 2
    remedy = Variational.remedy


class Actuators(ControlKind):
    name, finest, remedy = "actuators", "actuators", "add an actuator that acts on them differently"
    own_cost = "λ/2 Σ amplitude² + Σ price · amplitude"

    @classmethod
    def facts(cls, region: str, actuators: str) -> dict[str, str]:
        return {"actuators": actuators}


class NoControl(ControlKind):
    name, finest, is_free, is_cellwise = "none", "none", False, True

    @classmethod
    def facts(cls, region: str, actuators: str) -> dict[str, str]:
        return {"control": "none: a plain simulation"}


CONTROL_KINDS = {kind.name: kind for kind in (Constant, Variational, Actuators, NoControl)}
