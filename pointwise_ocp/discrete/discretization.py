"""The discrete optimal control problem on one mesh."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..mesh.locate import Incidences
from ..mesh.quadrature import corners, place
from ..mesh.simplices import batches
from ..model.model import Model
from ..model.reading_kinds import Quantity
from ..model.readings import Readings
from ..model.settings import PetscOptions, Settings
from ..model.well_posedness import require_found
from ..parallel import combine, largest
from .controls import control_on
from .equation import Equation
from .field_targets import FieldTargets
from .grid import Grid
from .integrals import Integrals
from .linear import LinearSolver, NearbySolver
from .measure import Measure
from .operator import CLOSELY, Operator
from .pieces import PieceStore
from .points import chosen_cells, evaluation_matrix
from .presets import cellwise_from, choose_preset
from .readings import Observer
from .space import Space

# Up to here PDAS stores a Green's function for each point; see docs/performance.md.
MAX_STORED_POINTS = 48
_MOST_UNIT_STATE_NUMBERS = 4e7
_SOLVES_IN_TIME = 100


class Discretization:
    """With A the operator, O the sites' values and B the control's load:

    state    y = A⁻¹(F + B u), with the Dirichlet data
    adjoint  p = A⁻ᵀ Oᵀ c + p_g, where c holds the strengths of the Dirac sources

    `degree` overrides the settings', `solves` says how many solves to expect, and `store` is another degree's.
    An equation that is not linear stands for its tangent at the state that `about` gives, or else at a uniform one.
    `near` has nearly the same equation, and lends its solver.
    """

    equation: Equation
    operator: Operator
    linear: LinearSolver
    _kept_greens: np.ndarray | None
    contraction = 0.0
    """The share of a change in the optimum that the tangent's moving with it adds again, as far as that was seen."""
    workspace: Any = None
    """What its optimiser keeps for all its variants."""
    history: tuple[dict[str, float], ...] = ()
    """The rows of the levels before it."""
    slopes: dict[str, np.ndarray] | None = None
    """Of its optimum by the fitted parameters."""

    def __init__(
        self,
        model: Model,
        grid: Grid,
        settings: Settings,
        degree: int | None = None,
        solves: int | None = None,
        store: PieceStore | None = None,
        about: Callable[[Space], np.ndarray | None] = lambda space: None,
        near: "Discretization | None" = None,
    ) -> None:
        self.model, self.grid, self.settings, self._near = model, grid, settings, near
        self.comm, self.regularization, self._solves = grid.comm, model.regularization, solves
        degree = degree or settings.degree or 1
        self.space = grid.space(degree, model.domain)
        if settings.has_error_bars and model.follows_rough_data:
            store = store or PieceStore(model)
        self.measure = Measure(self.space, settings.quadrature_degree, model.depth)
        self.integrals = Integrals(self.measure, store)
        self.incidences = grid.locate(model.held_points)
        self.point_cells, at_points = self._point_values()
        self._at_sensors, at_sources = at_points[: len(model.sites.points)], at_points[len(model.sites.points) :]
        self.controls = control_on(model, grid, self.integrals, at_sources, settings.has_error_bars)
        self.field_targets = FieldTargets(model, self.integrals)
        state = None if model.terms.is_linear else about(self.space)
        self._set_equation(np.full(self.space.size, model.terms.typical_state) if state is None else state)
        self.ndof = (1 + model.control.is_free) * self.operator.unknowns + self.controls.unknowns

    def linearised_at(self, state: np.ndarray, has_feedback: bool = True) -> "Discretization":
        variant = copy.copy(self)
        variant._set_equation(state, has_feedback)
        return variant

    def nudged(self, values: Mapping[str, float]) -> "Discretization":
        """With slightly other parameters, at the same tangent and probes. It is assembled, and not factorised."""
        model, sites = self.model.at(values), self.sites
        variant = Discretization(
            model, self.grid, self.settings, self.space.degree, about=lambda _: self.equation.about, near=self
        )
        variant.controls.take_nodes_of(self.controls)
        if not (sites.probes or sites.located):
            return variant
        return variant.with_sites(model.sites.with_probes_of(sites))

    def with_sites(self, sites: Readings) -> "Discretization":
        """With other probes, or other bounds. It shares all that has been solved."""
        variant = copy.copy(self)
        variant._set_sites(sites)
        return variant

    def state(self, control: np.ndarray) -> np.ndarray:
        load = self.equation.load + self.controls.load(control)
        return self.linear.solve(load, self.equation.fixed_state, rounding=self.linear.least_rounding)

    def free_state(self) -> np.ndarray:
        """That for u = 0."""
        return self._once("free", lambda: self.state(np.zeros_like(self.controls.weights)))

    def unit_states(self) -> np.ndarray | None:
        """What each amplitude adds to the state, as a column; if the level is solved often enough, and they fit."""
        count = len(self.controls.sizes)
        if not self._keeps_solves or not 0 < count * self.operator.unknowns <= _MOST_UNIT_STATE_NUMBERS:
            return None
        loads = (load for load, _ in self.controls.probes(np.zeros(count)))
        return self._once("units", lambda: np.column_stack([self.linear.solve(load) for load in loads]))

    def response_field(self, amplitudes: np.ndarray) -> np.ndarray:
        """What they add to the state."""
        units = self._solved.get("units")
        return self.linear.solve(self.controls.load(amplitudes)) if units is None else units @ amplitudes

    def values(self, state: np.ndarray, control: np.ndarray) -> np.ndarray:
        """At the sites, for a control and its state."""
        load = self.controls.load(control) if self.observer.on_load.nnz or len(self.sites.integrals) else 0 * state
        return self.observer(state, load) + self.observer.constants + self._direct_effects(control)

    def cost(
        self,
        state: np.ndarray,
        control: np.ndarray,
        values: np.ndarray | None = None,
        regularization: float | None = None,
    ) -> float:
        """`values` saves reading the sites again, and `regularization` replaces this level's."""
        values = self.values(state, control) if values is None else values
        cost = self.sites.tracking_cost(self.model.observations, values) + self.controls.price(control)
        cost += (
            (self.regularization if regularization is None else regularization)
            / 2
            * self.controls.inner(control, control)
        )
        return cost + self.field_targets.cost(state)

    def green(self, strengths: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        """A⁻ᵀ Oᵀ c: the adjoint without its lift."""
        if self._kept_greens is not None:
            return self._kept_greens @ strengths
        field = self.linear.transposed.solve(self.observation.T @ strengths, None, tolerance)
        return field + self.observer.on_load.T @ strengths

    def adjoint(self, strengths: np.ndarray, state: np.ndarray) -> np.ndarray:
        adjoint = self.green(strengths) + self.adjoint_lift
        if self.field_targets:
            adjoint += self.linear.transposed.solve(self.field_targets.adjoint_load(state))
        return adjoint

    def green_fields(self, tolerance: float = 0.0) -> np.ndarray:
        """Each site's Green's function, as a column."""
        if self._kept_greens is not None:
            return self._kept_greens
        is_read_by_column = self.space.degree > 1 and len(self.sites) <= MAX_STORED_POINTS
        fields = np.empty((self.space.size, len(self.sites)), order="F" if is_read_by_column else "C")
        # The probes change from step to step, but most of them stay.
        known, combinations = self._solved.pop("greens", {}), self.sites.combinations
        keys = [combinations.get(site, () if site in self.sites.extremes else site) for site in range(len(self.sites))]
        for site, unit in enumerate(np.eye(len(self.sites))):
            fields[:, site] = known[keys[site]] if keys[site] in known else self.green(unit, tolerance)
        if self.sites.extremes:
            self._solved["greens"] = dict(zip(keys, fields.T, strict=True))
        return fields

    def keep_green_fields(self, tolerance: float = 0.0) -> None:
        """If they are few: a level with error bars is solved several times, and they then replace most solves."""
        if len(self.sites) <= MAX_STORED_POINTS and self.controls.keeps_green_fields:
            self._kept_greens = self.green_fields(tolerance)

    def response(self, control: np.ndarray) -> np.ndarray:
        """O A⁻¹ B u: what the control adds to the sites."""
        return self.response_to_load(self.controls.load(control)) + self._direct_effects(control)

    def response_to_load(self, load: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        if self._kept_greens is not None:
            return combine(self.comm, load @ self._kept_greens)
        return self.observer(self.linear.solve(load, None, tolerance), load)

    @cached_property
    def uncontrolled_state(self) -> np.ndarray:
        """The sites' values for u = 0."""
        if self._kept_greens is None:
            return self.values(self.free_state(), np.zeros_like(self.controls.weights))
        fixed = self.space.field(self.equation.fixed_state)
        load = self.operator.residual(fixed, self.equation.load, CLOSELY)
        return self.response_to_load(load) + self.observer(fixed, -load) + self.observer.constants

    @cached_property
    def adjoint_lift(self) -> np.ndarray:
        """p_g, the discrete harmonic extension of a manufactured adjoint's boundary values."""
        no_load, values = np.zeros(self.space.size), self.equation.fixed_adjoint
        return no_load if values is None else self.linear.transposed.solve(no_load, values)

    @cached_property
    def volumes(self) -> np.ndarray:
        """Of the own cells, taken as straight."""
        return self.measure.of_cells(self.grid.volumes)

    @cached_property
    def conductance(self) -> float:
        """About the flux that a unit of the state drives through the body."""
        mesh, nodes, terms, best = self.grid.owned, corners(self.model.dimension), self.model.terms, [0.0]
        for rows in batches(len(mesh.cells)):
            at = place(nodes, mesh.corners(rows)), mesh.regions[rows]
            kappa = terms.conductivity(*at) + np.linalg.norm(terms.drift(*at), axis=2) * self.model.domain.extent
            best.append(self.measure.of_cells(kappa.max(axis=1), np.arange(len(mesh.cells))[rows]).max())
        return largest(self.comm, np.array(best)) * self.model.domain.extent ** (self.model.dimension - 2)

    @cached_property
    def per_state(self) -> np.ndarray:
        """For each site, about how much of it goes with a unit of the state."""
        is_heat = self.sites.measuring(Quantity.HEAT)
        return np.where(is_heat, self.conductance if is_heat.any() else 0.0, self.sites.has_bar)

    def free(self, adjoint: Any) -> Any:
        """−p/λ, from any values of p. Amplitudes do not follow it, and may have no λ."""
        return adjoint / -(self.regularization or 1.0)

    def unconstrained_control(self, adjoint: np.ndarray) -> np.ndarray:
        """−p/λ at the control's nodes."""
        return self.controls.sample(self.free(adjoint))

    def seen_from_the_sites(self, shift: np.ndarray | float = 0.0, **options: object) -> "Discretization":
        """The same problem without its state, which costs a solve; with the sites shifted, and other options."""
        uncontrolled, lift = self.uncontrolled_state + shift, self.adjoint_lift
        view = copy.copy(self)
        vars(view).update(uncontrolled_state=uncontrolled, adjoint_lift=lift, state=lambda control: np.empty(0))
        view.settings = self.settings.overridden(options)
        return view

    def with_regularization(self, regularization: float) -> "Discretization":
        """Shares the factorisation, and all that has been solved with it."""
        variant = copy.copy(self)
        vars(variant).update(uncontrolled_state=self.uncontrolled_state, adjoint_lift=self.adjoint_lift)
        variant.regularization, variant.model = regularization, self.model.but(regularization=regularization)
        return variant

    def solver_for(self, operator: Operator) -> LinearSolver:
        preset = self.settings.linear_solver
        if preset == "auto":
            preset = choose_preset(operator, self._expected_solves())
        return LinearSolver(operator, self.grid.linears, preset, self._petsc_options, self.settings.has_error_bars)

    @property
    def _petsc_options(self) -> PetscOptions:
        return {key: value for key, value in self.settings.petsc.items() if not key.startswith("tao_")}

    def _set_equation(self, about: np.ndarray, has_feedback: bool = True) -> None:
        model = self.model
        like = self._near.equation if self._near else None
        is_left_to_us = self.settings.linear_solver == "auto" and not self._petsc_options
        least = cellwise_from(self.space, self._expected_solves()) if is_left_to_us else math.inf
        at = None if model.terms.is_linear else about
        self.equation = Equation(model, self.integrals, at, has_feedback, like, least)
        self.operator = self.equation.operator
        self._stated_observer = Observer(self.equation, self.integrals, self.controls, self._at_sensors)
        self.linear = NearbySolver(self.operator, self._near.linear) if self._near else self.solver_for(self.operator)
        self._solved: dict[str, Any] = {}
        vars(self).pop("adjoint_lift", None)
        self._set_sites(model.sites)

    def _set_sites(self, sites: Readings) -> None:
        self.model = self.model if sites is self.model.sites else self.model.but(sites=sites)
        self.sites, self.observer = sites, self._stated_observer.with_probes(sites)
        self.observation = self.observer.on_state
        self._kept_greens = None
        self.responses: list[np.ndarray] = []
        """To the amplitudes, once they are worked out. They hold for every regularization."""
        for name in ("uncontrolled_state", "per_state"):
            vars(self).pop(name, None)

    @property
    def _keeps_solves(self) -> bool:
        """If it will have variants, or if a solve is dear."""
        return not self.model.is_quadratic or (not self.linear.is_direct and len(self.controls.sizes) > 0)

    def _once(self, name: str, solve: Callable[[], np.ndarray]) -> np.ndarray:
        """For all variants with this equation."""
        if not self._keeps_solves:
            return solve()
        if name not in self._solved:
            self._solved[name] = solve()
        return self._solved[name]

    def _direct_effects(self, control: np.ndarray) -> np.ndarray:
        return self.observer.direct @ self.controls.amplitudes(control)

    def _point_values(self) -> tuple[Incidences, csr_array]:
        """The cell of each of the model's points, and the matrix that evaluates a field there."""
        model, space = self.model, self.space
        points = model.exact_points if space.is_curved else model.held_points
        chosen, is_found = chosen_cells(space, points, self.incidences)
        if space.is_curved and not is_found.all():
            points = np.where(is_found[:, None], points, model.held_points)
            chosen, is_found = chosen_cells(space, points, self.incidences)
        require_found(model, is_found)
        return chosen, evaluation_matrix(space, chosen, len(points))

    def _expected_solves(self) -> int:
        if self.model.time:
            return max(_SOLVES_IN_TIME // len(self.model.time.shifts), 1)
        if self._solves:
            return self._solves
        sites = len(self.model.sites)
        is_stored = sites <= MAX_STORED_POINTS and (self.settings.method == "pdas" or self.settings.has_error_bars)
        return self.controls.expected_solves(sites, is_stored) + len(self.model.parameters.varied)
