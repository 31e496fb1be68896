"""What goes into a level: loads and fixed values, each times a function of time.

The state is counted from a reference, so that a body at 300 that warms by 0.001 keeps its digits.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..discrete.discretization import Discretization
from ..mesh.cell_maps import Quadrature
from ..model.terms.term import DataTerm
from ..model.time.drive import Moving
from ..model.time.signals import Signal, fitted
from ..parallel import combine, failing_together, total
from .pencil import Pencil

# What is left of loads that cancel is rounding below this share of them.
_CANCELLED = 1e-12
_MOVING_DEGREE, _MOST_PIECES, _MOST_NUMBERS = 5, 300, 1.5e7


class Columns(NamedTuple):
    """Some inputs. The first two are blocks."""

    loads: np.ndarray
    fixed: np.ndarray
    inflows: np.ndarray
    """By side's tag, the heat that a load lets in there; and last, that in the regions."""


class Inputs:
    """The free actuators come first, then the known ones, the data that is steady, and the data that is not.

    Data that moves is followed to the share `tolerance`, in at most `most_pieces` of the run, as a share of the limit.
    """

    def __init__(self, discrete: Discretization, pencil: Pencil, tolerance: float, most_pieces: float) -> None:
        model, space = discrete.model, discrete.space
        assert model.time
        self._discrete, self._pencil, drive = discrete, pencil, model.time.drive
        self.tags = np.array(sorted((*model.domain.boundary.all_tags, *model.terms.inner_tags)))
        self.reference = 0.0
        if drive.initial:
            mesh = model.domain.mesh
            self.reference = float(np.median(drive.initial(mesh.centroids()[:, None], mesh.regions)))
        self.actuators = [*model.time.schedules.free, *drive.known]
        units = (discrete.controls.load(unit) for unit in np.eye(len(model.actuators))[self.actuators])
        found = [
            self._as_load(space.summed_block(np.reshape(list(units), (len(self.actuators), space.size)).T)),
            self._steady(),
        ]
        self.steady = len(self.actuators)
        """Its column."""
        whole = model.time.line.times[[0, -1]]
        self.signals = [*(each.signal for each in drive.known.values()), Signal.linear(whole, *np.ones((2, 1, 1)))]
        """Of all but the free actuators."""
        for data, signal in drive.varying:
            found.append(self._of_shape(data))
            self.signals.append(signal)
        for moving in drive.moving:
            columns, signal = self._of_moving(moving, tolerance, most_pieces)
            found.append(columns)
            self.signals.append(signal)
        self.loads, self.fixed, self.inflows = (np.hstack(each) for each in zip(*found, strict=True))
        self.content = self._heat_content()
        """∫ c (y − reference) v at t = 0, as a block of one column; 0 if the start is steady."""

    def initial_state(self) -> np.ndarray:
        """The field with the initial formula's values at its nodes."""
        discrete, space = self._discrete, self._discrete.space
        assert discrete.model.time and discrete.model.time.drive.initial
        cells = np.arange(space.topology.owned_cells)
        with failing_together(space.comm):
            points = space.maps.place(cells, space.element.nodes)
            values = discrete.model.time.drive.initial(points, space.topology.mesh.regions[cells])
        return space.from_cells(values)

    def _as_load(self, loads: np.ndarray, inflows: np.ndarray | None = None) -> Columns:
        return Columns(loads, 0 * loads, np.zeros((len(self.tags) + 1, loads.shape[1])) if inflows is None else inflows)

    def _steady(self) -> Columns:
        equation, pencil, space = self._discrete.equation, self._pencil, self._discrete.space
        assert equation.operator.on_a_constant
        terms = [space.summed(equation.load)]
        if self.reference:
            terms.append(-self.reference * space.summed(equation.operator.on_a_constant(False)))
            terms.append(self.reference * pencil.shift * pencil.mass(np.ones((space.owned, 1)))[:, 0])
        fixed = (equation.fixed_state - self.reference) * equation.is_fixed
        return self._as_load(self._net(terms))._replace(fixed=fixed[:, None])

    def _heat_content(self) -> np.ndarray:
        model, space, integrals = self._discrete.model, self._discrete.space, self._discrete.integrals
        assert model.time
        load = np.zeros(space.size)
        with failing_together(space.comm):
            for tags, state, capacity in model.time.drive.heat_contents(model.terms):
                if not (state.is_constant and state.constant == self.reference):
                    for rule in integrals.rules(tags, False, None, (state, capacity)):
                        load += space.load((state(rule.points) - self.reference) * capacity(rule.points), rule)
        return space.summed_block(load[:, None])

    def _net(self, terms: list[np.ndarray]) -> np.ndarray:
        net, comm = np.sum(terms, axis=0), self._discrete.comm
        return net[:, None] * (total(comm, np.abs(net)) > _CANCELLED * total(comm, np.abs(terms)))

    def _of_shape(self, data: DataTerm) -> Columns:
        sampler = _Sampler(self._discrete, self.tags, data, has_pieces=True)
        return sampler.columns(sampler(lambda points: 1.0)[:, None])

    def _of_moving(self, moving: Moving, tolerance: float, most_pieces: float) -> tuple[Columns, Signal]:
        """Its loads are sampled in time, and their leading singular vectors kept."""
        comm, owned = self._discrete.comm, self._discrete.space.owned
        sampler = _Sampler(self._discrete, self.tags, moving.data, has_pieces=False)

        def sampled(times: np.ndarray) -> np.ndarray:
            return np.array([sampler(partial(moving.course.values, time=time)) for time in times.tolist()])

        def size(values: np.ndarray) -> np.ndarray:
            return combine(comm, np.abs(values[..., :owned]).sum(axis=-1))

        most = most_pieces * min(_MOST_PIECES, _MOST_NUMBERS * comm.size / comm.allreduce(owned))
        fit = fitted(sampled, moving.course.breaks, _MOVING_DEGREE, tolerance, int(most), size)
        pieces, powers, _ = fit.coefficients.shape
        # In polynomials that are orthonormal on each piece.
        to_legendre = np.linalg.cholesky(1 / (np.add.outer(range(powers), range(powers)) + 1)).T
        rows = (to_legendre @ fit.coefficients).reshape(pieces * powers, -1)
        scaled = rows[:, :owned] / (1 if moving.data.role == "fixed" else np.sqrt(self._pencil.weights[:, 0]))
        values, vectors = np.linalg.eigh(combine(comm, scaled @ scaled.T))
        vectors = vectors[:, values > max(tolerance**2, 1e-15) * values[-1]]
        coefficients = np.linalg.solve(to_legendre, vectors.reshape(pieces, powers, -1))
        return sampler.columns(rows.T @ vectors), Signal(fit.breaks, coefficients, coefficients[0, 0])


class _Sampler:
    """Some data times a further function, as the owned nodes' loads or fixed values followed by the inflows."""

    def __init__(self, discrete: Discretization, tags: np.ndarray, data: DataTerm, has_pieces: bool) -> None:
        self._space, self._data, self._count = discrete.space, data, len(tags) + 1
        integrals = discrete.integrals
        self._rules: list[tuple[Quadrature, np.ndarray]] = []
        with failing_together(discrete.comm):
            if data.role == "fixed":
                self._nodes = discrete.equation.nodes_fixed_by(data.tags)
                self._points = self._space.positions(self._nodes)
                self._values = math.prod(factor(self._points) for factor in data.factors)
                return
            rules = integrals.rules(data.tags, data.on_sides, None, data.factors if has_pieces else ())
            for rule, own in integrals.with_tags(rules, data.on_sides):
                weights = rule.weights * math.prod(factor(rule.points) for factor in data.factors)
                rows = np.searchsorted(tags, own) if data.on_sides else np.full(len(own), len(tags))
                self._rules.append((rule._replace(weights=weights), rows))

    def __call__(self, function: Callable[[np.ndarray], np.ndarray | float]) -> np.ndarray:
        space, load, inflows = self._space, np.zeros(self._space.size), np.zeros(self._count)
        with failing_together(space.comm):
            if self._data.role == "fixed":
                load[: space.owned][self._nodes] = self._values * function(self._points)
            for rule, rows in self._rules:
                load += space.load(values := function(rule.points), rule)
                inflows += np.bincount(rows, (values * rule.weights).sum(axis=1), self._count)
        return np.r_[
            load[: space.owned] if self._data.role == "fixed" else space.summed(load), combine(space.comm, inflows)
        ]

    def columns(self, samples: np.ndarray) -> Columns:
        at_nodes, inflows = np.split(samples, [self._space.owned])
        is_fixed = self._data.role == "fixed"
        return Columns(at_nodes * (not is_fixed), at_nodes * is_fixed, inflows)
