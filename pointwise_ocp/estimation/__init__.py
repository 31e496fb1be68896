"""Error indicators, the choice of what to refine, and errors against exact solutions."""

from ..discrete.discretization import Discretization
from ..model.model import Model
from ..model.settings import Settings
from ..solvers import Solution
from .bars import BarEstimator
from .estimator import Earlier, Estimate, Estimator
from .next_degree import NextDegree
from .paper import PaperEstimator


def estimator_for(model: Model, settings: Settings) -> Estimator:
    return BarEstimator(model, settings) if settings.has_error_bars else PaperEstimator(model, settings)


def judged(
    estimator: Estimator,
    discrete: Discretization,
    solution: Solution,
    earlier: Earlier | None = None,
    check: NextDegree | None = None,
) -> tuple[Solution, Estimate]:
    """The estimate, and the solution that it is of: another, if the mesh's error alone chose among the amplitudes."""
    if not isinstance(estimator, BarEstimator):
        return solution, estimator(discrete, solution)
    if discrete.model.actuators:
        from .unfelt import without_unfelt

        solution = without_unfelt(discrete, solution, check := check or NextDegree(discrete))
    return solution, estimator(discrete, solution, earlier, check)
