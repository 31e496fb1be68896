"""A problem as the user states it: names unresolved, and nothing checked."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..mesh.tags import Part
from .fields import Data, RegionalData
from .observations import Observations

Where = Part | Sequence[Part]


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


Condition = Dirichlet | Neumann | Robin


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
    observations: Observations
    _: KW_ONLY
    source: RegionalData = 0.0
    diffusion: RegionalData = 1.0
    reaction: RegionalData = 0.0
    boundary: Sequence[Condition] = ()
    regularization: float = 1.0
    bounds: tuple[Data | None, Data | None] = (None, None)
    control_region: Where = "all"
    control_space: str = "constant"
    exact: ExactSolution | None = None
