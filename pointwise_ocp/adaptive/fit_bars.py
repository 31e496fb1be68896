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
from ..estimation.groups import POOLED
from ..estimation.parts import MARGIN
from ..mesh.simplices import Simplices
from ..model.model import Model
from ..model.settings import ChosenAccuracy
from ..solvers import Solution
from ..uncertainty.caveats import NEAR
from ..uncertainty.propagation import Fit, degrees_of_freedom, noises_of
from ..uncertainty.regression import Regression, jacobian_of, residuals_of
from ..uncertainty.slopes import slopes_by
from ..uncertainty.step import bounded_step
from .fitting import column_of, solved_beside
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
        slopes, fitted = discrete.slopes, discrete.model.parameters.fitted
        assert slopes
        solution, estimate = self._plain(discrete, solution, earlier)
        own = optimiser_for(discrete.model).linearised(discrete, solution)
        own, slopes, weak = _without_weak_bounds(own, slopes, estimate.site_bars)
        regression, doubts = _regression(own, slopes)
        changes, residuals = own.of_shown(estimate.shown), residuals_of(own)
        better = residuals + np.r_[regression.roots * changes["misfits"], changes["penalties"]]
        step, errors = bounded_step(regression, better, fitted), _hidden(own, regression, estimate.shown.guards, doubts)

        def bars_of(slopes: np.ndarray, change: np.ndarray | float = 0.0) -> np.ndarray:
            """The fit's step may make up for a change that is in the bar already."""
            beyond = np.abs(change + slopes @ step) - np.abs(change)
            return np.asarray(MARGIN * beyond.clip(min=0) + np.linalg.norm(slopes @ errors, axis=-1))

        of_sites = (bars_of(slopes["steered"], changes["steered"]).T * discrete.sites.has_bar).T
        of_cost = float(np.linalg.norm(bars_of(regression.jacobian)) ** 2 / 2)
        fit = Fit(slopes, regression, np.where(regression.is_undetermined, np.inf, bars_of(np.eye(len(fitted)))), weak)
        widened = estimate.widened("fit", of_sites, bars_of(slopes["amplitudes"]), of_cost)
        return solution, _with_its_goal(replace(widened, fit=fit), own)


def _without_weak_bounds(
    own: Linearised, slopes: Outputs, bars: np.ndarray
) -> tuple[Linearised, Outputs, np.ndarray | None]:
    """If those alone determine the parameters: a fit along a flat valley may just end at one. Also which they are."""
    if not len(forces := own.limits.forces):
        return own, slopes, None
    noises = np.nan_to_num(noises_of(own, degrees_of_freedom(own, None)), posinf=0) + own.at_readings(bars)
    if (weak := np.abs(forces) < NEAR * np.sqrt(own.variances(noises)["forces"])).any():
        free = own.released(weak)
        found = slopes_by(free, own.discrete.model.parameters.fitted)
        if Regression(free, found).axes.shape < Regression(own, slopes).axes.shape:
            return free, found, weak
    return own, slopes, None


def _regression(own: Linearised, slopes: Outputs) -> tuple[Regression, np.ndarray]:
    """Also how wrong its Jacobian may be: by as much as it differs from that of the degree below.

    Only if that calls a combination of the parameters into doubt does the costlier degree above decide.
    """
    degree, fitted = own.discrete.space.degree, own.discrete.model.parameters.fitted
    other, felt = jacobian_of(own, slopes), Regression(own, slopes).axes.shape
    for each in (degree - 1, degree + 1)[degree == 1 :]:
        with suppress(InputError, ConvergenceError):  # bounds that are barely met; the sites' bars tell of that
            found = solved_beside(own, own.discrete.model.at({}).but(wanted_misfit=None), each)
            other = jacobian_of(found, slopes_by(found, fitted))
        if (regression := Regression(own, slopes, other)).axes.shape == felt:
            break
    return regression, other - regression.jacobian


def _hidden(own: Linearised, regression: Regression, guards: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """Columns: independent errors of the parameters that the next degree's readings do not show."""
    owners, residuals = own.measured.owners, residuals_of(own)
    # A sensor's errors at all its times go together, with the worst signs.
    weighted = (regression.roots * own.at_readings(guards))[:, None] * np.abs(regression.patterns[: len(owners)])
    by_sensor = np.zeros((owners.max() + 1, weighted.shape[1]))
    np.add.at(by_sensor, owners, weighted)
    # The residuals pull on a Jacobian that is not quite right. Their sum may be small by chance.
    pulls = doubts @ regression.axes
    by_chance = POOLED * np.linalg.norm(pulls, axis=0) * np.linalg.norm(residuals) / np.sqrt(len(residuals))
    return regression.axes * (np.linalg.norm(by_sensor, axis=0) + np.abs(residuals @ pulls) + by_chance)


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
