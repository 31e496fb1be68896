"""A level's cost as a function of the control, taped by pyadjoint from the plain forms."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import firedrake as fd
import firedrake.adjoint
import numpy as np
import pyadjoint

from ..discrete.discretization import Discretization
from ..parallel import combine
from .plain_forms import PlainForms, as_listed, at_points, point_space
from .taped_controls import Load, taped_control
from .taped_readings import TAPED, Solved


class _Outputs(NamedTuple):
    state: fd.Function
    load: Load
    at_sensors: fd.Function | None
    """In the rows as the user listed them."""
    integrals: list[Any]
    """The other sites."""


class TapedProblem:
    """A `control` is what `controls.of` returns."""

    def __init__(self, discrete: Discretization) -> None:
        self._model = model = discrete.model
        with pyadjoint.stop_annotating():
            self._forms = forms = PlainForms(discrete.equation, discrete.measure)
            sensors, sources = np.split(taken_points(discrete), [len(model.sites.points)])
            self.controls = taped_control(forms, discrete.controls, sources)
            self._sensors = point_space(forms.mesh, sensors[model.sites.of_row]) if len(sensors) else None
            self._bcs = forms.fixing(model.terms.fixed_values)
            self._lift = self._adjoint_lift()

    def values_and_cost(self, control: Any) -> tuple[np.ndarray, float]:
        """The sites' values, and J."""
        with pyadjoint.stop_annotating():
            outputs, values = self._outputs(control), np.empty(len(self._model.sites))
            if outputs.at_sensors is not None:
                values[self._model.sites.of_row] = as_listed(outputs.at_sensors)
            values[len(self._model.sites.points) :] = outputs.integrals
            return values, float(self._cost(control, outputs))

    def functional(self, control: Any, multipliers: np.ndarray | None = None) -> pyadjoint.ReducedFunctional:
        """J(u) + (p_g, u), and with `multipliers` the Lagrangian of the bounds on the sites, up to a constant."""
        with own_tape() as tape:
            outputs = self._outputs(control)
            value = self._cost(control, outputs)
            if self._lift is not None:
                value += fd.assemble(outputs.load(self._lift))
            if multipliers is not None:
                value += self._weighted_sum(outputs, multipliers)
            return pyadjoint.ReducedFunctional(value, self.controls.marked(control), tape=tape)

    def weighted_sum(self, control: Any, strengths: np.ndarray) -> pyadjoint.ReducedFunctional:
        """Of the sites' values. Its gradient is the same sum of their Green's functions."""
        with own_tape() as tape:
            value = self._weighted_sum(self._outputs(control), strengths)
            return pyadjoint.ReducedFunctional(value, self.controls.marked(control), tape=tape)

    def lagrangian(self, control: Any, strengths: np.ndarray) -> pyadjoint.ReducedFunctional:
        """J with the sites' terms replaced by their tangents, whose slopes are `strengths`."""
        with own_tape() as tape:
            outputs = self._outputs(control)
            value = self._cost_beside_sites(control, outputs) + self._weighted_sum(outputs, strengths)
            return pyadjoint.ReducedFunctional(value, self.controls.marked(control), tape=tape)

    def _outputs(self, control: Any) -> _Outputs:
        forms, model, load = self._forms, self._model, self.controls.load(control)
        state, fields = forms.solved(load, self._bcs)
        solved = Solved(forms, self.controls, control, load, state, fields)
        sites = model.sites
        by_site = {
            site: fd.assemble(forms.at_spots(sites.combinations.get(site, ()), state))
            for site in {*sites.extremes, *sites.combinations}
        }
        stated = enumerate(sites.beyond_points, len(sites.points))
        by_site |= {site: TAPED[target.reading](target, solved) for site, target in stated if site not in by_site}
        integrals = [by_site[site] for site in sorted(by_site)]
        at_sensors = None if self._sensors is None else fd.assemble(fd.interpolate(state, self._sensors))
        return _Outputs(state, load, at_sensors, integrals)

    def _cost(self, control: Any, outputs: _Outputs) -> Any:
        model, rows, cost = self._model, self._model.observations, self._cost_beside_sites(control, outputs)
        if outputs.at_sensors is not None:
            weights, targets = self._at_sensors(rows.weights), self._at_sensors(np.nan_to_num(rows.targets))
            cost += fd.assemble(weights / 2 * (outputs.at_sensors - targets) ** 2 * fd.dx)
        for site, value in enumerate(outputs.integrals, len(model.sites.points)):
            if weight := float(model.sites.weights[site]):
                misfit = value - float(model.sites.targets[site])
                cost += weight / 2 * misfit * misfit
        return cost

    def _cost_beside_sites(self, control: Any, outputs: _Outputs) -> Any:
        forms, model = self._forms, self._model
        cost = model.regularization / 2 * self.controls.squared_norm(control) + self.controls.price(control)
        for target in model.sites.fields:
            assert target.value
            misfit = outputs.state - target.value.expression(forms.x)
            cost += target.weight / 2 * fd.assemble(forms.over(target, misfit**2))
        return cost

    def _weighted_sum(self, outputs: _Outputs, strengths: np.ndarray) -> Any:
        sites = self._model.sites
        pairs = zip(strengths[len(sites.points) :].tolist(), outputs.integrals, strict=True)
        value = sum(strength * integral for strength, integral in pairs)
        if outputs.at_sensors is not None:
            shared_out = strengths[sites.of_row] / np.bincount(sites.of_row)[sites.of_row]
            value += fd.assemble(self._at_sensors(shared_out) * outputs.at_sensors * fd.dx)
        return value

    def _at_sensors(self, values: np.ndarray) -> fd.Function:
        with pyadjoint.stop_annotating():
            return at_points(self._sensors, values)

    def _adjoint_lift(self) -> fd.Function | None:
        forms, model = self._forms, self._model
        if not (model.exact_adjoint and model.terms.fixed_tags):
            return None
        return forms.adjoint_lift(forms.fixing([(tuple(model.terms.fixed_tags), model.exact_adjoint)]))


def taken_points(discrete: Discretization) -> np.ndarray:
    """The model's points: each either as given, or moved in from a curved side, whichever the level takes."""
    model, found = discrete.model, discrete.point_cells
    taken = np.zeros_like(model.held_points)
    taken[found.points] = discrete.space.maps.positions(found.cells, found.coordinates)
    taken = combine(discrete.comm, taken)
    to_exact, to_held = (np.linalg.norm(taken - each, axis=1) for each in (model.exact_points, model.held_points))
    return np.where((to_exact < to_held)[:, None], model.exact_points, model.held_points)


@contextmanager
def own_tape() -> Iterator[pyadjoint.Tape]:
    was_annotating = pyadjoint.annotate_tape()
    with pyadjoint.set_working_tape() as tape:
        if not was_annotating:
            pyadjoint.continue_annotation()
        try:
            yield tape
        finally:
            if not was_annotating:
                pyadjoint.pause_annotation()
