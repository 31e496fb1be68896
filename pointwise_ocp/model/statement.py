"""A problem as the user states it: names unresolved, and nothing checked."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..mesh.tags import Part
from ..units.system import Units
from .actuators import Actuator
from .fields import Data, RegionalData
from .observations import Observations
from .parameters import Parameter
from .targets import Target

VectorData = Sequence[Data] | np.ndarray | Data
TensorData = Sequence[Sequence[Data]] | VectorData
Where = Part | Sequence[Part]


class _DefaultNumber(float):
    pass


class _DefaultName(str):
    pass


# Equal to plain values, yet told from them by identity: what the user does not name, actuators or `accuracy` decide.
DEFAULT_REGULARIZATION, DEFAULT_CAPACITY = _DefaultNumber(1.0), _DefaultNumber(1.0)
DEFAULT_REGION, DEFAULT_SPACE = _DefaultName("all"), _DefaultName("constant")


@dataclass(frozen=True)
class Dirichlet:
    """y = value."""

    on: Where
    value: Data = 0.0


@dataclass(frozen=True)
class Neumann:
    """The flux that enters: κ ∂y/∂ν = flux."""

    on: Where
    flux: Data = 0.0


@dataclass(frozen=True)
class Robin:
    """κ ∂y/∂ν = coefficient · (ambient − y)."""

    on: Where
    coefficient: Data
    ambient: Data = 0.0


@dataclass(frozen=True)
class Radiation:
    """κ ∂y/∂ν = emissivity · σ · (ambient⁴ − y⁴) in absolute temperatures, alone or beside `Neumann` or `Robin`.

    `origin` says where it came from, for messages.
    """

    on: Where
    emissivity: Data
    ambient: Data
    _: KW_ONLY
    origin: str = ""


Condition = Dirichlet | Neumann | Robin | Radiation


@dataclass(frozen=True)
class Contact:
    """Between two regions y may jump, and the flux across is conductance × that jump."""

    between: Sequence[Where]
    conductance: Data


@dataclass(frozen=True)
class Time:
    """From t = 0 to `end`. Values are reported, and schedules may change, at the multiples of `step`.

    `initial` is the state at 0, or "steady": that of the data at t = 0, with the free actuators off.
    """

    end: float | str
    step: float | str
    initial: RegionalData = 0.0


@dataclass(frozen=True)
class ExactSolution:
    """A known optimum, against which errors are measured. The control is Π(−adjoint/λ).

    The discrete adjoint takes this adjoint's values on the Dirichlet sides.
    """

    state: Data
    adjoint: Data


@dataclass(frozen=True, eq=False)
class Statement:
    """The arguments of `Problem`."""

    mesh: Any
    observations: Observations | None = None
    _: KW_ONLY
    source: RegionalData = 0.0
    diffusion: TensorData | Mapping[Part, TensorData] = 1.0
    reaction: RegionalData = 0.0
    boundary: Sequence[Condition] = ()
    regularization: float | str | Mapping[str, float | str] = DEFAULT_REGULARIZATION
    bounds: tuple[RegionalData | None, RegionalData | None] = (None, None)
    control_region: Where | None = DEFAULT_REGION
    control_space: str = DEFAULT_SPACE
    exact: ExactSolution | None = None
    actuators: Sequence[Actuator] = ()
    targets: Sequence[Target] = ()
    budget: float | str | None = None
    velocity: VectorData | Mapping[Part, VectorData] | None = None
    capacity: RegionalData = DEFAULT_CAPACITY
    thickness: float | str | Mapping[Part, float | str] | None = None
    units: Units | Mapping[str, str] | None = None
    axisymmetric: bool = False
    contacts: Sequence[Contact] = ()
    time: Time | None = None
    parameters: Mapping[str, float | str | Parameter | Mapping[str, float | str]] | None = None
