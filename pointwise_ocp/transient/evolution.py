"""What one schedule does on one small system."""

from functools import cached_property

import numpy as np

from ..discrete.balance import Unsteady
from ..discrete.discretization import Discretization
from ..discrete.extremes import Patch
from ..discrete.points import combination_matrix
from ..model.probes import Combination
from ..parallel import combine, failing_together, total
from .modes import Readout
from .peaks import Extreme, extreme_of, highest, patch_of
from .projection import SmallSystem


class Evolution:
    def __init__(self, discrete: Discretization, small: SmallSystem, schedule: np.ndarray) -> None:
        self._discrete, self.small, self.schedule = discrete, small, schedule
        self._time, self.times = small.projection.time, small.projection.time.line.times

    @cached_property
    def coordinates(self) -> np.ndarray:
        """z and φ, by reported time."""
        coordinates = self.small.values(self.small.coordinates, self.schedule, self.times)
        if self._time.drive.initial is None:
            # The free actuators are still off.
            coordinates[:, :1] = self.small.values(self.small.coordinates, 0 * self.schedule, self.times[:1])
        return coordinates

    @cached_property
    def extremes(self) -> dict[int, Extreme]:
        """By site."""
        sites = self._discrete.model.sites.extremes
        return {site: extreme_of(self._discrete, self.small, site, self.coordinates) for site in sites}

    @cached_property
    def readings(self) -> np.ndarray:
        """By site and moment. An extreme has them only at the reported times."""
        small, aims = self.small, self._time.aims
        readings = small.values(small.sites, self.schedule, aims.moments)
        for site, extreme in self.extremes.items():
            readings[site, aims.reported] = extreme.values
        readings[:, 0] = initial_readings(self._discrete, small, readings[:, 0])
        return readings

    @property
    def series(self) -> np.ndarray:
        """By site and reported time."""
        return self.readings[:, self._time.aims.reported]

    def fields(self, indices: np.ndarray | list[int]) -> np.ndarray:
        """The state at these of the reported times, as columns."""
        projection = self.small.projection
        fields = self.small.at_nodes(slice(None), self.coordinates[:, indices]) + projection.inputs.reference
        if self._time.drive.initial and (is_first := self.times[indices] == 0).any():
            fields[:, is_first] = projection.initial_state[:, None]
        if (is_last := self.times[indices] == self.times[-1]).any():
            fields[:, is_last] = self.last[0][:, None]
        return fields

    def at(self, places: list[Combination], indices: np.ndarray) -> np.ndarray:
        """Each place's value at its own of the reported times."""
        rows = self.small.on_columns(combination_matrix(self._discrete.space, dict(enumerate(places)), len(places)))
        return (np.hstack(rows[:2]) * self.coordinates.T[indices]).sum(axis=1) + rows[2]

    @cached_property
    def last(self) -> tuple[np.ndarray, Unsteady]:
        """The state at the end, solved for on the level with its ∂y/∂t from the basis; and what it balances with."""
        small, end, projection = self.small, self.times[-1:], self.small.projection
        (on_modes, on_inputs, _, zeros), modes, pencil = small.coordinates, small.modes, projection.pencil
        growth = Readout(-on_modes * modes.rates, (on_modes @ modes.gains).real, on_inputs, zeros)
        coordinates = np.hstack([self.coordinates[:, -1:], small.values(growth, self.schedule, end)])
        fields, inputs = small.at_nodes(slice(projection.space.owned), coordinates), projection.inputs
        strengths = np.concatenate([signal(end)[0] for signal in projection.signals(self.schedule)])
        content, stored, uniform = pencil.mass(np.column_stack([fields, np.ones(len(fields))])).T
        load = inputs.loads @ strengths - stored + pencil.shift * content
        state = pencil.mended(fields[:, :1], load[:, None], pencil.shift) + inputs.reference
        strengths[: inputs.steady + 1] = 0
        load = inputs.loads @ strengths - stored + pencil.shift * (content + inputs.reference * uniform)
        # That solve has moved the state a little, and with it what the shift stands for.
        moved = pencil.mass(state[: len(fields), None] - inputs.reference)[:, 0] - content
        *inflows, made = (inputs.inflows @ strengths).tolist()
        stored_in_all = total(projection.space.comm, stored + pencil.shift * moved)
        return state, Unsteady(projection.space.as_load(load), np.array(inflows), made, stored_in_all)

    @cached_property
    def misfits(self) -> list[np.ndarray]:
        """For each aim, by reading. Of an extreme, only what lies beyond its value counts."""
        aims, extremes, misfits = self._time.aims, self._discrete.model.sites.extremes, []
        for aim, places in zip(aims.all, aims.places, strict=True):
            misfits.append(misfit := self.readings[aim.site, places] - aim.wanted)
            misfit *= extremes[aim.site].reading.signs[0] * misfit > 0 if aim.site in extremes else 1
        return misfits

    @property
    def tracking_cost(self) -> float:
        return (
            sum(aim.weight * float(own @ own) for aim, own in zip(self._time.aims.all, self.misfits, strict=True)) / 2
        )

    @property
    def misfit(self) -> float:
        """In the root mean square."""
        return float(np.sqrt(2 * self.tracking_cost / (self._time.aims.weight or 1.0)))

    def cost(self, regularization: float) -> float:
        schedules = self._time.schedules
        return (
            self.tracking_cost
            + regularization / 2 * schedules.squared_norm(self.schedule)
            + schedules.price(self.schedule)
        )


def initial_readings(discrete: Discretization, small: SmallSystem, projected: np.ndarray) -> np.ndarray:
    """From the initial formula itself, which the basis need not hold. `projected` is what the small system reads."""
    model, projection, space = discrete.model, small.projection, discrete.space
    if not (initial := projection.time.drive.initial):
        is_linear = ~np.isin(np.arange(len(projected)), list(model.sites.extremes))
        off = small.values(
            small.sites._replace(on_slopes=0 * small.sites.on_slopes),
            np.zeros(projection.time.schedules.size),
            np.zeros(1),
        )
        return np.where(is_linear, off[:, 0], projected)
    state, pencil, sensors = projection.initial_state, projection.pencil, len(model.sites.points)
    stored = space.as_load(pencil.shift * pencil.mass(state[: space.owned, None])[:, 0])
    values = discrete.observer(state, stored) + discrete.observer.constants
    values += projection.direct_with_spikes @ projection.first
    points, cells, _ = discrete.point_cells
    at_sensors, is_sensor = np.zeros(sensors), points < sensors
    with failing_together(space.comm):
        at = model.exact_points[points[is_sensor], None], space.topology.mesh.regions[cells[is_sensor]]
        at_sensors[points[is_sensor]] = initial(*at)[:, 0]
    values[:sensors] = combine(space.comm, at_sensors)
    for site, target in model.sites.extremes.items():
        patches = {sign: patch_of(discrete, site, sign) for sign in target.reading.signs}
        heights = (_height(discrete, patch, sign * state) for sign, patch in patches.items())
        values[site] = target.reading.signs[0] * sum(heights)
    return values


def _height(discrete: Discretization, patch: Patch, field: np.ndarray) -> float:
    in_cells = field[discrete.space.cell_nodes[patch.cells]]
    return float(highest(discrete, patch, iter([(slice(1), in_cells[None])]), 1)[0][0])
