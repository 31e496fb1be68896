"""A level's parameters and standard deviations. The deviations are None unless the problem has any uncertainty."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..controls.linearised import Measured
from ..estimation.bars import BarEstimate
from ..uncertainty.caveats import caveats
from ..uncertainty.propagation import Fit, Uncertainty, propagated
from ..uncertainty.residuals import Verdict, judged
from .methods import optimiser_for

if TYPE_CHECKING:
    from ..discrete.discretization import Discretization
    from ..estimation.estimator import Estimate
    from ..solvers import Solution


class Doubts(NamedTuple):
    uncertainty: Uncertainty
    measured: Measured
    verdict: Verdict
    caveats: list[str]


class Uncertain:
    if TYPE_CHECKING:
        discrete: Discretization
        solution: Solution
        estimate: Estimate

    @property
    def parameters(self) -> dict[str, float]:
        """All of them, as given or as fitted."""
        return self.discrete.model.parameters.values

    @property
    def parameter_error_bars(self) -> dict[str, float]:
        """Of the fitted ones."""
        return self._of_the_fitted(self._fit.bars) if self._fit else {}

    @property
    def parameter_uncertainties(self) -> dict[str, float]:
        return self._of_the_fitted(self.doubts.uncertainty.deviations["parameters"]) if self.doubts else {}

    @property
    def parameter_correlations(self) -> np.ndarray:
        """Between the fitted ones, in their order."""
        return self.doubts.uncertainty.correlations if self.doubts else np.empty((0, 0))

    @property
    def amplitude_uncertainties(self) -> np.ndarray | None:
        """Of the optimal amplitudes, from the readings and the parameters."""
        if not self.doubts:
            return None
        deviations, model = self.doubts.uncertainty.deviations, self.discrete.model
        is_known = [bool(model.time) and each.schedule == "known" for each in model.actuators]
        return np.where(
            is_known, deviations["final"], [each[-1] for each in self.by_actuator(deviations["amplitudes"])]
        )

    @property
    def schedule_uncertainties(self) -> list[np.ndarray] | None:
        if not (self.doubts and self.discrete.model.time):
            return None
        return self.by_actuator(self.doubts.uncertainty.deviations["amplitudes"])

    @property
    def state_uncertainties(self) -> np.ndarray | None:
        """Of what the returned control really reaches, from the parameters."""
        return (
            self.doubts and self._at_the_end(self.doubts.uncertainty.deviations["reached"])[self.discrete.sites.of_row]
        )

    @property
    def target_uncertainties(self) -> np.ndarray | None:
        if not self.doubts:
            return None
        deviations = self.doubts.uncertainty.deviations
        return self.discrete.sites.by_target(self._at_the_end(deviations["reached"]), deviations["fields"])

    @property
    def state_series_uncertainties(self) -> np.ndarray | None:
        return self._series(self.discrete.sites.of_row)

    @property
    def target_series_uncertainties(self) -> np.ndarray | None:
        return self._series(self.discrete.sites.integral_rows)

    @cached_property
    def doubts(self) -> Doubts | None:
        """Worked out on first use, for which all ranks must ask."""
        model, estimate = self.discrete.model, self.estimate
        if not (model.is_uncertain and isinstance(estimate, BarEstimate)):
            return None
        linearised = optimiser_for(model).linearised(self.discrete, self.solution)
        if self._fit and self._fit.released is not None:
            linearised = linearised.released(self._fit.released)
        found = propagated(
            linearised, self._fit, {"reached": estimate.site_bars.shape, "fields": (len(model.sites.fields),)}
        )
        verdict = judged(linearised, found, linearised.at_readings(estimate.site_bars))
        return Doubts(found, linearised.measured, verdict, caveats(linearised, self._fit, found, verdict))

    def by_actuator(self, amplitudes: np.ndarray) -> list[np.ndarray]:
        model = self.discrete.model
        counts = model.time.schedules.counts if model.time else [1] * len(model.actuators)
        return np.split(amplitudes, np.cumsum(counts).astype(int))[:-1]

    @property
    def _fit(self) -> Fit | None:
        return self.estimate.fit if isinstance(self.estimate, BarEstimate) else None

    def _of_the_fitted(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip((each.name for each in self.discrete.model.parameters.fitted), values.tolist(), strict=True))

    def _series(self, rows: np.ndarray | slice) -> np.ndarray | None:
        return self.doubts.uncertainty.deviations["reached"][rows] if self.doubts and self.discrete.model.time else None

    @staticmethod
    def _at_the_end(sites: np.ndarray) -> np.ndarray:
        return sites[:, -1] if sites.ndim > 1 else sites
