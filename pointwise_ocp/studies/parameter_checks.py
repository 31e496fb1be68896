"""The derivatives by the parameters, against differences of levels that are solved anew on the same mesh."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..adaptive.level import Level
from ..adaptive.methods import optimiser_for
from ..adaptive.solving import solve_on
from ..controls.linearised import Outputs
from ..discrete.discretization import Discretization
from ..errors import InputError, warn
from ..model.parameters import Resolved
from ..model.variation import require_signs
from ..solvers import Solution
from ..transient.solution import Scheduled
from ..uncertainty.slopes import slopes_by
from .check import Check

_STEP = 1e-3
# In time the two differ by the error of the basis, and at a peak by how the probes hem it in.
_LIMIT, _ROUGH_LIMIT = 1e-3, 2e-2
# A derivative is compared with at least this share of its output, over the parameter's scale.
_OF_THE_OUTPUT = 1e-4
_TIGHTER, _NEWTON_STEPS = 1e-4, 4


def parameter_checks(level: Level) -> Iterator[Check]:
    if not (varied := level.discrete.model.parameters.varied):
        return
    discrete, solution = _solved(level, {})
    slopes, model = slopes_by(optimiser_for(discrete.model).linearised(discrete, solution), varied), discrete.model
    outputs, limit = _outputs(discrete, solution), _ROUGH_LIMIT if model.time or model.sites.extremes else _LIMIT
    for column, own in enumerate(varied):
        if slopes["kink"][column]:
            warn(f"the answer has a kink at {own.name} = {own.value:.6g}, so that derivative is not checked.")
            continue
        scale = float(slopes["scale"][column])
        differences, deviations = _differences(level, own, _STEP * scale, outputs), [0.0]
        for key in (key for key in outputs if outputs[key].size):
            ours = slopes[key][..., column][: len(outputs[key])]
            size = max(np.abs(differences[key]).max(), _OF_THE_OUTPUT * np.abs(outputs[key]).max() / scale)
            deviations.append(float(np.abs(ours - differences[key]).max() / (size or 1.0)))
        yield Check(f"derivative by {own.name} against differences of whole solves", max(deviations), limit)


def _differences(level: Level, own: Resolved, step: float, centre: Outputs) -> Outputs:
    """Central, or else of second order to the side where it can be solved."""

    def at(steps: int) -> Outputs:
        return _outputs(*_solved(level, {own.name: own.value + steps * step})) if steps else centre

    for factors in ({1: 0.5, -1: -0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5}):
        try:
            found = {steps: at(steps) for steps in factors}
        except InputError as error:
            fault = error
            continue
        return {key: np.sum([factors[k] * each[key] for k, each in found.items()], axis=0) / step for key in centre}
    raise fault


def _solved(level: Level, values: dict[str, float]) -> tuple[Discretization, Solution]:
    """A distributed control stays as it is, since only what it reaches has an uncertainty."""
    own, settings = level.discrete, level.settings
    require_signs(
        model := own.model.at(values).but(wanted_misfit=None, iterates_to_rounding=True, follows_rough_data=True)
    )
    settings = replace(settings, accuracy=_TIGHTER * (settings.accuracy or settings.tolerance or 1.0))
    discrete = Discretization(model, own.grid, settings, about=lambda _: level.solution.state)
    if model.control.follows_adjoint:
        control = level.solution.control
        discrete.controls.take_nodes_of(own.controls)
        for _ in range(0 if model.terms.is_linear else _NEWTON_STEPS):
            discrete = discrete.linearised_at(discrete.state(control))
        return discrete, replace(level.solution, control=control, state=discrete.state(control))
    return solve_on(discrete, replace(level.start, duals=level.solution.duals.of(own.sites.stated)))


def _outputs(discrete: Discretization, solution: Solution) -> Outputs:
    if isinstance(solution, Scheduled) and (time := discrete.model.time):
        amplitudes = np.concatenate([[], *time.schedules.listed(solution.plan.schedule)])
        return {"steered": solution.plan.evolution.series, "amplitudes": amplitudes}
    amplitudes = discrete.controls.amplitudes(solution.control)
    return {"steered": solution.values(discrete)[discrete.sites.stated], "amplitudes": amplitudes}
