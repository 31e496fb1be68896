"""A level in time as E z' + B z = loads(t), assembled by plain Firedrake. Every rank holds all of it.

The unknowns z are the forms' own, and then one for each flux, which depends on the state's rate of change.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, vstack

from ..discrete.discretization import Discretization
from ..model.fields import Field, coordinates, time_symbol
from ..model.numpy_ufl import Expr, Program
from ..model.probes import Combination
from ..model.reading_kinds import Quantity
from ..model.series import Series
from ..model.terms.term import Term
from .plain_forms import PlainForms, at_points, point_space
from .taped_controls import TapedAmplitudes
from .taping import taken_points


def values_in_time(field: Field, times: np.ndarray) -> np.ndarray:
    """Of a datum that is one number at each time."""
    if isinstance(data := field.in_time, Series):
        return np.interp(times, data.times, data.values)
    if data is None:
        return np.full(times.shape, field.constant)
    program = Program([data], field.key, [time_symbol(field.dimension)])
    return program(np.empty((times.size, 0)), times.ravel())[0].reshape(times.shape)


def varies_in_space(field: Field) -> bool:
    """Of a datum that holds t."""
    data = field.in_time
    return isinstance(data, ufl.classes.Expr) and bool(ufl.algorithms.extract_type(data, ufl.SpatialCoordinate))


class PlainSystem:
    """Make it while no tape records."""

    def __init__(self, discrete: Discretization) -> None:
        self.model = model = discrete.model
        assert model.time
        self._forms = forms = PlainForms(discrete.equation, discrete.measure)
        self._comm, self._t, self._v = discrete.comm, fd.Constant(0.0), fd.TestFunction(forms.functions)
        flux_sites = np.flatnonzero(model.sites.measuring(Quantity.HEAT))
        self._fluxes = [model.sites.integrals[site - len(model.sites.points)] for site in flux_sites]
        marked, extra = fd.Function(forms.unknowns), len(self._fluxes)
        marked.subfunctions[0].assign(1)
        is_state = np.r_[self._whole(marked), np.zeros(extra)] > 0
        self.size, self.nodes = len(is_state), np.flatnonzero(is_state)
        self._at_nodes = eye_array(self.size, format="csr")[self.nodes]
        values, is_fixed = forms.fixed_values(model.terms.fixed_values)
        is_fixed = self._joined(is_fixed) @ self._at_nodes
        # The equations of the fixed nodes give way to their values, and go into the fluxes.
        shares = np.reshape([self._whole(forms.share(each.tags)) for each in self._fluxes], (extra, len(self.nodes)))
        self._onto_fluxes = eye_array(self.size, extra, k=extra - self.size, format="csr")
        is_free = diags_array(1 - is_fixed)
        self._taken = csr_array(is_free @ self._at_nodes.T - self._onto_fluxes @ csr_array(shares))

        capacity = self._by_region(model.terms.storage.scalars[0].pieces if model.terms.storage else ())
        degree = discrete.measure.degree(model.terms.storage.polynomial_degree if model.terms.storage else None)
        mass = self._matrix(forms.integral(capacity * fd.TrialFunction(forms.functions) * self._v, degree=degree))
        self.storage = csr_array(self._taken @ mass @ self._at_nodes)
        """E."""
        stiffness, load = self._equation(discrete)
        rows, constants = self._flux_rows()
        self.operator = csr_array(
            is_free @ stiffness
            + diags_array(is_fixed)
            - self._onto_fluxes @ rows
            - model.time.line.shift * self.storage
        )
        """B."""
        self.steady = is_free @ load + self._whole(values) @ self._at_nodes + self._onto_fluxes @ constants
        sensors, sources = np.split(taken_points(discrete), [len(model.sites.points)])
        self.actuators = self._actuator_loads(sources)
        """A column for each."""
        self.sites = self._site_rows(sensors, flux_sites)
        """A row for each; that of an extreme or of the budget is 0."""
        self.scaled: list[tuple[Field, np.ndarray]] = []
        """The data that is one number at each time, with the load of a unit of it."""
        self.moving: list[Callable[[], np.ndarray]] = []
        for field, make in self._data_in_time():
            if varies_in_space(field):
                at = {coordinates(field.dimension): forms.x, time_symbol(field.dimension): self._t}
                self.moving.append(make(ufl.replace(field.in_time, at)))
            else:
                self.scaled.append((field, make(fd.Constant(1.0))()))
        self.content: np.ndarray | None = None
        """E z at the start, unless that is steady."""
        if initial := model.time.drive.initial:
            state, one = self._by_region(initial.pieces), fd.Constant(1.0)
            # The two rules differ on curved cells, so the mean goes through the mass matrix: a uniform state stays.
            level = fd.assemble(forms.integral(state)) / fd.assemble(forms.integral(one))
            rest = self._whole(fd.assemble(forms.integral(capacity * (state - fd.Constant(level)) * self._v)))
            self.content = self._taken @ (level * mass.sum(axis=1) + rest)

    def moving_load(self, time: float) -> np.ndarray:
        self._t.assign(time)
        return np.sum([load() for load in self.moving], axis=0)

    def at_places(self, places: Sequence[Combination]) -> csr_array:
        """A row for each."""
        functions, entries = self._forms.functions, [np.empty((0, 3))]
        element, numbers = functions.finat_element.fiat_equivalent, functions.dof_dset.lgmap.indices
        for row, place in enumerate(places):
            for factor, spot in (each for each in place if each[1].rank == self._comm.rank):
                (basis,) = element.tabulate(0, [spot.coordinates[1:]]).values()
                nodes = numbers[functions.cell_node_list[spot.cell]]
                entries.append(np.column_stack([np.full(len(nodes), row), self.nodes[nodes], factor * basis[:, 0]]))
        rows, columns, values = self._joined(np.concatenate(entries)).T
        return csr_array((values, (rows.astype(int), columns.astype(int))), (len(places), self.size))

    def unknowns_in(self, tags: Sequence[int], on_sides: bool) -> np.ndarray:
        space = self._forms.space
        is_in = space.boundary_nodes(tags) if on_sides else np.zeros(space.size, bool)
        if not on_sides:
            is_in[space.cell_nodes[np.isin(space.topology.mesh.regions, tags)]] = True
        return self.nodes[self._joined(is_in[: space.owned])]

    def _equation(self, discrete: Discretization) -> tuple[csr_array, np.ndarray]:
        """With the shift's storage, and with a 1 for each flux."""
        forms, tests, extra = self._forms, fd.TestFunctions(self._forms.unknowns), len(self._fluxes)
        residual = forms.residual(fd.TrialFunctions(forms.unknowns), tests) + fd.Constant(0) * tests[0] * forms.dx
        matrix = block_diag([self._matrix(ufl.lhs(residual)), eye_array(extra)], format="csr")
        if contacts := discrete.equation.contacts:
            matrix += self._at_nodes.T @ self._gathered(contacts.matrix) @ self._at_nodes
        return matrix, np.r_[self._whole(fd.assemble(ufl.rhs(residual))), np.zeros(extra)]

    def _flux_rows(self) -> tuple[csr_array, np.ndarray]:
        """The steady fluxes, which are affine in the unknowns."""
        forms, zero = self._forms, fd.Function(self._forms.unknowns)
        rows, constants, fields = np.zeros((len(self._fluxes), self.size)), [], fd.split(zero)
        for row, target in zip(rows, self._fluxes, strict=True):
            inflow = forms.inflow(target.tags, fields, lambda v: fd.Constant(0) * fields[0] * forms.dx)
            inflow += fd.Constant(0) * fields[0] * forms.dx
            row[: -len(rows)] = self._whole(fd.assemble(fd.derivative(inflow, zero)))
            constants.append(fd.assemble(inflow))
        return csr_array(rows), np.array(constants)

    def _actuator_loads(self, sources: np.ndarray) -> np.ndarray:
        taped, units = TapedAmplitudes(self._forms, sources), np.eye(len(self.model.actuators))
        inflows = [[taped.inflow(unit.tolist(), each.tags) for unit in units] for each in self._fluxes]
        through = np.reshape(inflows, (len(self._fluxes), len(units)))
        return self._taken @ self._joined(taped.loads.toarray().T) + self._onto_fluxes @ through

    def _site_rows(self, sensors: np.ndarray, flux_sites: np.ndarray) -> csr_array:
        forms, sites = self._forms, self.model.sites
        rows, blocks = np.zeros((len(sites.beyond_points), self.size)), []
        if len(sensors):
            space = point_space(forms.mesh, sensors)
            order = np.argsort(self._whole(at_points(space, np.arange(len(sensors)))))
            matrix = self._matrix(fd.interpolate(fd.TrialFunction(forms.functions), space))
            blocks.append(matrix[order] @ self._at_nodes)
        for site, target in enumerate(sites.integrals, len(sensors)):
            if sites.measuring(Quantity.STATE)[site] and site not in sites.extremes:
                weights = self._whole(fd.assemble(forms.over(target, self._v)))
                rows[site - len(sensors), self.nodes] = weights / weights.sum()
        rows[flux_sites - len(sensors)] = self._onto_fluxes.T.toarray()
        return vstack([*blocks, csr_array(rows)], format="csr")

    def _data_in_time(self) -> Iterator[tuple[Field, Callable[[Expr], Callable[[], np.ndarray]]]]:
        """Each datum, with what makes a function for its load from an expression for it."""
        for _, field in self.model.terms.fixed_values:
            if field.in_time is not None:
                yield field, partial(self._fixed_load, field)
        for term in (term for term in self.model.terms if term.integrands):
            for tags, fields in term.patches:
                groups: dict[tuple[bool, ...], list[int]] = {}
                for tag in tags:
                    groups.setdefault(tuple(term.on_sides and tag in f.tags for f in self._fluxes), []).append(tag)
                for field in (field for field in fields if field.in_time is not None):
                    yield from ((field, partial(self._gain, term, fields, *group)) for group in groups.items())

    def _fixed_load(self, field: Field, value: Expr) -> Callable[[], np.ndarray]:
        forms = self._forms
        marks = [
            (tags, Field(own.key, float(own is field), own.dimension)) for tags, own in self.model.terms.fixed_values
        ]
        is_own, function = self._whole(forms.fixed_values(marks)[0]) > 0, fd.Function(forms.functions)
        return lambda: self._at_nodes.T @ np.where(is_own, self._whole(function.interpolate(value)), 0)

    def _gain(
        self, term: Term, fields: Sequence[Field], is_read: Sequence[bool], tags: Sequence[int], value: Expr
    ) -> Callable[[], np.ndarray]:
        """`is_read` tells the fluxes through these sides."""
        forms, dimension = self._forms, self.model.dimension
        data = [value if each.in_time is not None else each.expression(forms.x) for each in fields]
        gain = term.gain(ufl.zero(), ufl.zero(dimension), term.shaped(data, dimension)) + fd.Constant(0)
        form = forms.integral(forms.restricted(gain, tags, term.on_sides) * self._v, term.on_sides)
        assemble, tensor = get_assembler(form).assemble, fd.Cofunction(forms.functions.dual())
        through = self._onto_fluxes @ np.array(is_read, float)

        def load() -> np.ndarray:
            at_nodes = self._whole(assemble(tensor=tensor))
            return self._taken @ at_nodes + through * at_nodes.sum()

        return load

    def _by_region(self, pieces: Sequence[tuple[tuple[int, ...], Field]]) -> Expr:
        forms = self._forms
        numbers = {tag: field.constant for tags, field in pieces if field.is_constant for tag in tags}
        formulas = (
            forms.restricted(own.expression(forms.x), tags, False) for tags, own in pieces if not own.is_constant
        )
        return sum(formulas, forms.by_tag(numbers, False))

    def _matrix(self, form: ufl.BaseForm) -> csr_array:
        return self._gathered(fd.assemble(form, mat_type="aij").petscmat)

    def _gathered(self, matrix: PETSc.Mat) -> csr_array:
        own = csr_array(matrix.getValuesCSR()[::-1], (matrix.getLocalSize()[0], matrix.getSize()[1]))
        return vstack(self._comm.allgather(own), format="csr")

    def _whole(self, function: fd.Function | fd.Cofunction) -> np.ndarray:
        return self._joined(np.concatenate([each.data_ro for each in function.dat]))

    def _joined(self, own: np.ndarray) -> np.ndarray:
        return np.concatenate(self._comm.allgather(own))
