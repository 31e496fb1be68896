"""Error bars for a fit: the parameters' own, and what those add to all others."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..controls.linearised import Linearised, Outputs
from ..discrete.discretization import Discretization
from ..errors import ConvergenceError, InputError
from ..estimation.accuracy_units import site_units
from ..estimation.bars import BarEstimate, BarEstimator
from ..estimation.estimator import Earlier, Estimator
from ..estimation.next_degree import NextDegree
from ..estimation.parts import MARGIN
from ..mesh.simplices import Simplices
from ..model.model import Model
from ..model.settings import ChosenAccuracy
from ..solvers import Solution
from ..uncertainty.propagation import Fit
from ..uncertainty.regression import Regression, jacobian_of, residuals_of
from ..uncertainty.slopes import slopes_by
from .fitting import bounded_step, column_of
from .methods import optimiser_for

# Unless the user names an accuracy, a parameter's bar is to be at most this share of its deviation.
_OF_A_DEVIATION = 0.1


def with_the_fit(model: Model, plain: Estimator) -> Estimator:
    return _FitEstimator(plain) if model.parameters.fitted and isinstance(plain, BarEstimator) else plain


class _FitEstimator:
    """Around the estimator of a problem with known parameters."""

    def __init__(self, plain: BarEstimator) -> None:
        self._plain = plain

    def first_mesh(self) -> Simplices:
        return self._plain.first_mesh()

    def __call__(
        self, discrete: Discretization, solution: Solution, earlier: Earlier | None = None
    ) -> tuple[Solution, BarEstimate]:
        slopes, check = discrete.slopes, NextDegree(discrete, solution.state)
        assert slopes
        solution, estimate = self._plain(discrete, solution, earlier, check)
        own = optimiser_for(discrete.model).linearised(discrete, solution)
        regression, shown = _with_the_next_degree(own, slopes, check.fine)

        # Each reading may be off by its bar, with the worst sign for each pattern.
        bars = regression.roots * own.at_readings(estimate.site_bars)
        sizes = bars @ np.abs(regression.patterns[: len(bars)])
        errors = np.column_stack([regression.axes * sizes, MARGIN * shown])
        of_parameters = np.where(regression.is_undetermined, np.inf, np.abs(errors).sum(axis=1))
        of_sites, of_amplitudes = (np.abs(slopes[key] @ errors).sum(axis=-1) for key in ("steered", "amplitudes"))
        of_cost = float(np.linalg.norm(regression.jacobian @ errors, axis=0).sum() ** 2 / 2)
        fit = Fit(slopes, regression, of_parameters)
        widened = estimate.widened("fit", of_sites * _has_bar(discrete, of_sites), of_amplitudes, of_cost)
        return solution, _with_its_goal(replace(widened, fit=fit), own)


def _has_bar(discrete: Discretization, like: np.ndarray) -> np.ndarray:
    return discrete.sites.has_bar.reshape(-1, *[1] * (like.ndim - 1))


def _with_the_next_degree(own: Linearised, slopes: Outputs, fine: Discretization) -> tuple[Regression, np.ndarray]:
    """Also the step that the fit would take with it."""
    fitted, better, its_slopes = own.discrete.model.parameters.fitted, own, slopes
    optimiser = optimiser_for(fine.model)
    with suppress(InputError, ConvergenceError):  # bounds that are barely met; the sites' bars tell of that
        found = optimiser.linearised(fine, optimiser.on_the_next_degree(fine, own.solution.duals))
        better, its_slopes = found, slopes_by(found, fitted)
    regression = Regression(own, slopes, fitted, jacobian_of(better, its_slopes))
    return regression, bounded_step(
        Regression(better, its_slopes, fitted, regression.jacobian), residuals_of(better), fitted
    )


def _with_its_goal(estimate: BarEstimate, own: Linearised) -> BarEstimate:
    """The cells answer for the bars without the fit, so those are refined to as much less as the fit adds."""
    discrete, fit, columns, settings = own.discrete, estimate.fit, dict(estimate.columns), estimate.settings
    bars = estimate.site_bars[:, 1:].max(axis=1) if estimate.site_bars.ndim > 1 else estimate.site_bars
    is_reported, units = discrete.sites.is_reported, site_units(discrete, own.solution.values(discrete))
    columns["estimator"] = max(columns["estimator"], float((bars / units)[is_reported].max()))
    columns["error_bar"] = columns["estimator"] if discrete.model.units else float(bars[is_reported].max())
    worst, noises = max(columns["worst_bar"], columns["estimator"]), own.measured.noises
    if isinstance(settings.accuracy, ChosenAccuracy) and np.isfinite(noises).all():
        deviations, is_felt = np.linalg.norm(fit.regression.gains * noises, axis=1), np.isfinite(fit.bars)
        worst = max(
            worst, settings.accuracy * float((fit.bars[is_felt] / deviations[is_felt]).max(initial=0)) / _OF_A_DEVIATION
        )
    factor = worst / columns["worst_bar"] if columns["worst_bar"] else 1.0
    columns |= {key: factor * columns[key] for key in ("rounding_floor", "smallest_cells_floor")}
    columns |= {"worst_bar": worst, "cost_error_bar": estimate.bars.cost}
    columns |= {column_of(each.name): each.value for each in discrete.model.parameters.fitted}
    goals = {key: value / factor for key in ("accuracy", "tolerance") if (value := getattr(settings, key))}
    return replace(estimate, columns=columns, settings=replace(settings, **goals), model=discrete.model)
