"""Error indicators, the choice of what to refine, and errors against exact solutions."""

from ..model.model import Model
from ..model.settings import Settings
from .bars import BarEstimator
from .estimator import Estimator
from .paper import PaperEstimator
from .steering import Steered


def estimator_for(model: Model, settings: Settings, control: Steered) -> Estimator:
    return BarEstimator(model, settings, control) if settings.has_error_bars else PaperEstimator(model, settings)
