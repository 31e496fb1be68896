"""Errors against an exact solution, in a run with error bars."""

import numpy as np

from ..discrete.discretization import Discretization
from ..model.model import Model
from ..solvers import Solution


class ExactReadings:
    """What error bars are measured against: the largest error at a sensor."""

    def __init__(self, model: Model) -> None:
        assert model.exact_state
        self._values = model.exact_state(model.exact_points[: len(model.sites.points)])

    def measure(self, discrete: Discretization, solution: Solution) -> dict[str, float]:
        values = discrete.values(solution.state, solution.control)[: len(self._values)]
        return {"error": float(np.abs(values - self._values).max())} if len(values) else {}
