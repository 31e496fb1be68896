"""A level's answer in time. To all that knows nothing of time, it is the answer at the end."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..discrete.balance import Unsteady
from ..discrete.discretization import Discretization
from ..model.probes import Combination
from ..solvers import Duals, Solution
from .planning import Plan


@dataclass(frozen=True, eq=False)
class Scheduled(Solution):
    plan: Plan

    @classmethod
    def of(cls, discrete: Discretization, plan: Plan) -> "Scheduled":
        assert discrete.model.time
        state, answer = plan.evolution.last[0], plan.answer
        amplitudes, duals = discrete.model.time.schedules.at_the_end(plan.schedule), Duals.zero(len(discrete.sites))
        return cls(
            amplitudes,
            state,
            0 * state,
            duals,
            answer.iterations if answer else 0,
            answer.residual if answer else 0.0,
            plan,
        )

    @property
    def amplitude_multipliers(self) -> np.ndarray:
        return 0 * self.control

    @property
    def states(self) -> np.ndarray:
        return self.plan.evolution.fields(
            np.unique(np.geomspace(1, len(self.plan.evolution.times) - 1, 6).round().astype(int))
        )

    def values(self, discrete: Discretization) -> np.ndarray:
        return self.plan.evolution.readings[:, -1]

    def located(self, discrete: Discretization) -> Mapping[int, Combination]:
        return {site: extreme.places[-1] for site, extreme in self.plan.evolution.extremes.items()}

    def cost(self, discrete: Discretization) -> float:
        return self.plan.evolution.cost(discrete.regularization)

    def misfit(self, discrete: Discretization, values: np.ndarray | None = None) -> float:
        return self.plan.evolution.misfit

    def norm(self, discrete: Discretization, origin: Solution | None = None) -> float:
        assert discrete.model.time
        change = self.plan.schedule - (origin.plan.schedule if isinstance(origin, Scheduled) else 0)
        return math.sqrt(change @ discrete.model.time.schedules.mass @ change)

    def unsteady(self) -> Unsteady:
        return self.plan.evolution.last[1]
