"""The optimiser and the estimator that a problem gets."""

from .. import controls, estimation
from ..controls.optimiser import Optimiser
from ..estimation.estimator import Estimator
from ..model.model import Model
from ..model.settings import Settings
from ..transient.estimator import SeriesEstimator
from ..transient.optimiser import Planner


def optimiser_for(model: Model) -> Optimiser:
    return Planner() if model.time else controls.optimiser_for(model)


def estimator_for(model: Model, settings: Settings) -> Estimator:
    return (SeriesEstimator if model.time else estimation.estimator_for)(model, settings, optimiser_for(model))
