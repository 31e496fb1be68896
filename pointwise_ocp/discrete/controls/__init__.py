"""The control on one level."""

from scipy.sparse import csr_array

from ...model.model import Model
from ..grid import Grid
from ..integrals import Integrals
from .actuators import ActuatorControl
from .control import Control
from .distributed import CellwiseControl
from .variational import VariationalControl


def control_on(model: Model, grid: Grid, integrals: Integrals, at_sources: csr_array, has_bars: bool) -> Control:
    if not model.control.follows_adjoint:
        return ActuatorControl(model, integrals, at_sources)
    kind = VariationalControl if model.control.has_kinks and has_bars else CellwiseControl
    return kind(model, grid, integrals.measure)
