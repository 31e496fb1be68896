"""What a level in time has beside its values at the end. All of it is None in a steady problem."""

from typing import TYPE_CHECKING

import numpy as np

from ..transient.estimator import SeriesEstimate
from ..transient.evolution import Evolution
from ..transient.solution import Scheduled

if TYPE_CHECKING:
    from ..discrete.discretization import Discretization
    from ..estimation.estimator import Estimate
    from ..solvers import Solution


class InTime:
    if TYPE_CHECKING:
        discrete: Discretization
        solution: Solution
        estimate: Estimate

    @property
    def evolution(self) -> Evolution | None:
        return self.solution.plan.evolution if isinstance(self.solution, Scheduled) else None

    @property
    def times(self) -> np.ndarray | None:
        """0, step, ..., end."""
        return self.evolution.times if self.evolution else None

    @property
    def site_series(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The values and their bars, by site and time."""
        if self.evolution and isinstance(self.estimate, SeriesEstimate):
            return self.evolution.series, self.estimate.series
        return None

    @property
    def state_series(self) -> np.ndarray | None:
        """By sensor and time."""
        return self._of_sites(0, self.discrete.sites.of_row)

    @property
    def state_series_error_bars(self) -> np.ndarray | None:
        return self._of_sites(1, self.discrete.sites.of_row)

    @property
    def target_series(self) -> np.ndarray | None:
        """By target and time."""
        return self._of_sites(0, self.discrete.sites.integral_rows)

    @property
    def target_series_error_bars(self) -> np.ndarray | None:
        return self._of_sites(1, self.discrete.sites.integral_rows)

    @property
    def schedules(self) -> list[np.ndarray] | None:
        """For each actuator, its amplitudes. One that is known has its mean over each step."""
        time = self.discrete.model.time
        return time.schedules.listed(self.evolution.schedule) if time and self.evolution else None

    @property
    def schedule_error_bars(self) -> list[np.ndarray] | None:
        time, estimate = self.discrete.model.time, self.estimate
        return time.schedules.listed(estimate.schedule, True) if time and isinstance(estimate, SeriesEstimate) else None

    def _of_sites(self, which: int, rows: np.ndarray | slice) -> np.ndarray | None:
        return (both := self.site_series) and both[which][rows]
