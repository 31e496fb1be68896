"""Error indicators, the choice of what to refine, and errors against exact solutions."""

from ..model.model import Model
from ..model.settings import Settings
from .bars import BarEstimator
from .estimator import Estimator
from .paper import PaperEstimator


def estimator_for(model: Model, settings: Settings) -> Estimator:
    return BarEstimator(model, settings) if settings.has_error_bars else PaperEstimator(model, settings)
