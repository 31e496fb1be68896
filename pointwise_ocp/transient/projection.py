"""A level projected on its Krylov basis V. With the lifts W of the fixed values, y = reference + V z + W φ."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig, eigh, solve
from scipy.sparse import csr_array

from ..discrete.discretization import Discretization
from ..discrete.operator import EPSILON
from ..discrete.points import combination_matrix
from ..model.probes import Combination
from ..model.reading_kinds import Quantity
from ..model.time.signals import Signal
from ..model.variation import have_like_coefficients
from ..parallel import combine
from .inputs import Inputs
from .krylov import Krylov, joined
from .modes import Modes, Readout
from .pencil import Pencil

# Up to so many sites join the basis, which squares its error there. More would cost more than they save.
_MOST_SITES = 24
# A drift makes the modes nearly alike. Past this condition, a change by this share of the matrix tells them apart.
_ALIKE, _NUDGES = 1e7, (0, 1e-13, 1e-11, 1e-9)


class Projection:
    """A site reads c·y + u·(F − M(y' − s₀y)), where u is a field that is 0 unless it reads a flux at fixed nodes."""

    def __init__(
        self, discrete: Discretization, tolerance: float, most_pieces: float, near: Pencil | None = None
    ) -> None:
        assert discrete.model.time
        self.model, self.time, self.space = discrete.model, discrete.model.time, discrete.space
        self.pencil = pencil = Pencil(discrete, near)
        self.following = tolerance, most_pieces
        """How closely it follows data that moves."""
        self.inputs = inputs = Inputs(discrete, pencil, tolerance, most_pieces)
        self.lifts, observer, owned = pencil.lifts(inputs.fixed), discrete.observer, self.space.owned
        self.points = observer.on_state
        """A row c for each site, as this rank's share of a load."""
        self.fluxes = np.flatnonzero(combine(pencil.space.comm, abs(observer.on_load).sum(axis=1)))
        shares = observer.on_load[self.fluxes].toarray()[:, :owned].T
        self.flux_fields = pencil.lifts(shares, True)
        self.flux_loads = pencil.stiffness(shares - self.flux_fields, True)
        """With u smooth instead of a spike, c gains these."""
        self.flux_masses = pencil.mass(self.flux_fields)
        self.direct_with_spikes = self._direct(discrete, shares)
        self.direct = self.direct_with_spikes.copy()
        self.direct[self.fluxes] += pencil.inner(self.flux_fields - shares, inputs.loads)
        self.constants = observer.constants + self._of_the_reference(discrete, shares)

        is_read = self.model.sites.has_bar
        # They would lend the state small spikes, which an extreme could find.
        self.spans_the_sites = np.count_nonzero(is_read) <= _MOST_SITES and not self.model.sites.extremes
        sites = np.eye(len(is_read), dtype=bool)[:, is_read] if self.spans_the_sites else np.empty((len(is_read), 0))
        stored = pencil.mass(self.lifts)
        self.loads = inputs.loads - pencil.stiffness(self.lifts)
        self.lift_masses, given = stored, None
        if self.time.drive.initial is None:
            given = pencil.solve((self.loads + pencil.shift * stored) @ self.first[:, None], 0.0)
            pencil.forget(0.0)
        read = np.hstack([self.site_loads(sites.astype(float)), self.flux_masses])
        driving = np.hstack([inputs.loads, stored, inputs.content])
        self.krylov = Krylov(pencil, self._nonzero(driving), self._nonzero(read), given)
        self._small: dict[int, SmallSystem] = {}

    @property
    def first(self) -> np.ndarray:
        """The inputs at t = 0, with the free actuators off."""
        return np.concatenate([np.zeros(len(self.time.schedules.free)), *(each.first for each in self.inputs.signals)])

    def signals(self, schedule: np.ndarray) -> list[Signal]:
        return [self.time.schedules.signal(schedule), *self.inputs.signals]

    def small(self, rounds: int) -> "SmallSystem":
        if rounds not in self._small:
            self._small = {key: self._small[key] for key in sorted(self._small)[-2:]}
            self._small[rounds] = SmallSystem(self, rounds)
        return self._small[rounds]

    def site_loads(self, strengths: np.ndarray) -> np.ndarray:
        """The block of c, for sites with the strengths in each column."""
        return self.space.summed_block(self.points.T @ strengths) + self.flux_loads @ strengths[self.fluxes]

    @cached_property
    def initial_state(self) -> np.ndarray:
        return self.inputs.initial_state()

    def _nonzero(self, loads: np.ndarray) -> np.ndarray:
        sizes = combine(self.space.comm, np.abs(loads[~self.pencil.operator.is_fixed]).sum(axis=0))
        return loads[:, sizes > 1e-10 * combine(self.space.comm, np.abs(loads).sum(axis=0))]

    def _direct(self, discrete: Discretization, shares: np.ndarray) -> np.ndarray:
        """What each input adds to each site without passing through the state."""
        inputs, sites = self.inputs, self.model.sites
        direct = np.zeros((len(sites), inputs.loads.shape[1]))
        direct[:, : len(inputs.actuators)] = discrete.observer.direct[:, inputs.actuators]
        for site in np.flatnonzero(sites.measuring(Quantity.HEAT)):
            direct[site] += np.isin(inputs.tags, sites.integrals[site - len(sites.points)].tags) @ inputs.inflows[:-1]
        direct[self.fluxes] += self.pencil.inner(shares, inputs.loads)
        direct[:, inputs.steady] = 0  # the observer's constants hold it
        return direct

    def _of_the_reference(self, discrete: Discretization, shares: np.ndarray) -> np.ndarray:
        ones = np.ones((self.space.owned, 1))
        read = combine(self.space.comm, self.points @ np.ones(self.space.size))
        read[self.fluxes] += self.pencil.shift * self.pencil.inner(shares, self.pencil.mass(ones))[:, 0]
        return self.inputs.reference * read


class Projected(NamedTuple):
    """K and M on a basis."""

    basis: np.ndarray
    stiffness: np.ndarray
    mass: np.ndarray


class SmallSystem:
    """On the basis of so many rounds, or on a given one, in the eigenvectors X of K⁻¹M.

    Their eigenvalues μ are 1 / (rate + s₀). Its modes are a = X⁻¹ z + lags φ, so that φ' drives none of them.
    """

    def __init__(self, projection: Projection, rounds: int, given: Projected | None = None) -> None:
        self.projection, self.rounds, pencil, shift = projection, rounds, projection.pencil, projection.pencil.shift
        if given is None:
            own = slice((basis := projection.krylov.basis(rounds)).shape[1])
            given = Projected(basis, projection.krylov.stiffness[own, own], projection.krylov.mass[own, own])
        basis, stiffness, mass = self._projected = given
        self.basis = basis
        times, self._vectors, inverse = _diagonalised(stiffness, mass, pencil.operator.is_symmetric)
        self.on_basis = [
            pencil.inner(basis, each) for each in (projection.loads, projection.lift_masses, projection.inputs.content)
        ]
        loads, stored, content = (inverse @ each / times[:, None] for each in self.on_basis)
        self._times, self._lags, rates = times, stored, 1 / times - shift
        gains = loads + stored / times[:, None]
        start = content[:, 0] if projection.time.drive.initial else gains @ projection.first / rates
        self.modes = Modes(rates, gains, start)
        self.condition = (
            float((np.abs(self._vectors) ** 2).sum(axis=0).max(initial=0))
            if pencil.operator.is_symmetric
            else float(np.linalg.norm(np.linalg.inv(stiffness), 1))
        )
        """By about this, the rounding of the matrices grows in the slowest modes."""

    def beside(self, nudged: Discretization) -> tuple["SmallSystem", "SmallSystem"]:
        """This level and a nudged one, on one basis.

        A basis that holds the sites' adjoints reads what any change of the equation does. Else the nudged state joins.
        """
        own, before = self.projection, self
        other = Projection(nudged, *own.following, own.pencil)
        are_points_alike = np.array_equal(nudged.model.exact_points, own.model.exact_points)
        if not (own.spans_the_sites and own.time.drive.initial and are_points_alike):
            basis, pencil = joined(own.pencil, self.basis, other.krylov.basis(self.rounds)), own.pencil
            matrices = (pencil.inner(basis, matrix(basis)) for matrix in (pencil.stiffness, pencil.mass))
            before = SmallSystem(own, self.rounds, Projected(basis, *matrices))
        (basis, stiffness, mass), pencil = before._projected, other.pencil
        if pencil.operator is not own.pencil.operator:
            stiffness = pencil.inner(basis, pencil.stiffness(basis))
        if not have_like_coefficients(own.model, other.model, own.model.terms.storage):
            mass = pencil.inner(basis, pencil.mass(basis))
        return before, SmallSystem(other, self.rounds, Projected(basis, stiffness, mass))

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """V and W as fields."""
        return [self.projection.space.fields(each) for each in (self.basis, self.projection.lifts)]

    @cached_property
    def coordinates(self) -> Readout:
        """Reads z and φ."""
        count = self.basis.shape[1]
        identity = np.eye(count + self.projection.lifts.shape[1])
        return self._readout(identity[:, :count], identity[:, count:], np.zeros(len(identity)))

    @cached_property
    def sites(self) -> Readout:
        projection, inner, shift = self.projection, self.projection.pencil.inner, self.projection.pencil.shift
        on_basis, on_lifts, _ = self.on_columns(projection.points)
        fluxes, masses = projection.fluxes, projection.flux_masses
        on_basis[fluxes] += inner(projection.flux_loads, self.basis)
        on_lifts[fluxes] += inner(projection.flux_loads, projection.lifts)
        readout = self._readout(on_basis, on_lifts + projection.direct, projection.constants)
        # y' − s₀y follows from the modes' own equation.
        stored = inner(masses, self.basis) @ self._vectors
        readout.on_modes[fluxes] += stored / self._times
        readout.on_slopes[fluxes] = (stored @ self._lags).real - inner(masses, projection.lifts)
        readout.on_inputs[fluxes] -= (stored @ self.modes.gains).real + shift * readout.on_slopes[fluxes]
        return readout

    def on_columns(self, rows: csr_array) -> list[np.ndarray]:
        """What this rank's shares of some loads read of V, of W and of the reference."""
        nodes, projection = np.unique(rows.indices), self.projection
        at_nodes = *(each[nodes] for each in self.columns), np.full(len(nodes), projection.inputs.reference)
        return [combine(projection.space.comm, rows[:, nodes] @ each) for each in at_nodes]

    def reading(self, places: list[Combination]) -> Readout:
        return self._readout(
            *self.on_columns(combination_matrix(self.projection.space, dict(enumerate(places)), len(places)))
        )

    def values(self, readout: Readout, schedule: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self.modes.values(readout, self.projection.signals(schedule), times)

    def at_nodes(self, nodes: np.ndarray | slice, coordinates: np.ndarray) -> np.ndarray:
        """The state less the reference, from columns of z and φ."""
        basis, lifts = self.columns
        return basis[nodes] @ coordinates[: basis.shape[1]] + lifts[nodes] @ coordinates[basis.shape[1] :]

    def _readout(self, on_basis: np.ndarray, on_lifts: np.ndarray, constants: np.ndarray) -> Readout:
        on_modes = on_basis @ self._vectors
        return Readout(on_modes, on_lifts - (on_modes @ self._lags).real, np.zeros_like(on_lifts), constants)


def _diagonalised(stiffness: np.ndarray, mass: np.ndarray, is_symmetric: bool) -> tuple[np.ndarray, ...]:
    """μ, X and X⁻¹K⁻¹. Solving for 1/rate keeps the digits of the slow modes."""
    if not len(mass):
        return np.empty(0), mass, mass
    if is_symmetric:
        times, vectors = eigh(mass, stiffness)
        return times.clip(min=EPSILON * times[-1]), vectors, vectors.T
    # In the energy's own coordinates the eigenvectors are as far apart as the drift lets them be.
    sizes, axes = eigh(stiffness + stiffness.T)
    axes /= np.sqrt(np.abs(sizes).clip(min=EPSILON * np.abs(sizes).max()))
    to_loads = solve(axes.T @ stiffness @ axes, axes.T)
    matrix, noise = to_loads @ mass @ axes, np.random.default_rng(0).standard_normal(mass.shape)
    for nudge in _NUDGES:
        times, vectors = eig(matrix + nudge * np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal()))) * noise)
        if np.linalg.norm(inverse := np.linalg.inv(vectors), 1) < max(_ALIKE, nudge / EPSILON * 1e4):
            break
    # If all eigenvalues happen to be real, they are of a complex type all the same, and their vectors are not.
    least, vectors = EPSILON * np.abs(times).max(), vectors.astype(complex)
    return np.where(times.real > least, times, least + 1j * times.imag), axes @ vectors, inverse @ to_loads
