"""How a level's answer moves with its data, to first order: with a nudged parameter, and with the readings."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..discrete.discretization import Discretization
from ..discrete.operator import CLOSELY
from ..estimation.estimator import Shown
from ..solvers import Solution

# A nudge makes a derivative no more exact than this.
SOLVED_TO = 1e-7

Outputs = dict[str, np.ndarray]
"""Changes, derivatives or variances of:

reached, fields   the sites, by time if there is any, and the field targets, with the control as it is
held              the misfits, likewise
steered, misfits  the sites and the misfits, as the optimum moves
penalties         the terms whose squares are the regularization's share of twice the cost
amplitudes        in time, the actuators' schedules one after the other
final             in time, the known amplitudes at the end, which are no means over a step
powers            in time the energies; the last is their sum
forces            the multipliers of the `Limits` that are held
"""


class Measured(NamedTuple):
    """The readings whose misfits are in the cost."""

    misfits: np.ndarray
    wanted: np.ndarray
    weights: np.ndarray
    noises: np.ndarray
    """NaN where no uncertainty is stated."""
    owners: np.ndarray
    """The numbers of their sensors; the targets count on from the last."""
    times: np.ndarray


class Limits(NamedTuple):
    """How firmly the bounds hold, or how far they are."""

    holders: list[str]
    forces: np.ndarray
    rooms: np.ndarray
    """For each amplitude the distance to its nearer bound; infinite if it is held, or known."""
    actuators: np.ndarray
    """Of each amplitude."""
    is_loose: np.ndarray
    """Whether the cost leaves it undetermined."""
    is_chosen: np.ndarray
    """Whether it is neither held nor known."""


class Linearised:
    """As it stands, of a steady level whose control has no amplitudes."""

    def __init__(self, discrete: Discretization, solution: Solution) -> None:
        self.discrete, self.solution = discrete, solution

    @cached_property
    def measured(self) -> Measured:
        rows, values = self.discrete.model.observations, self.solution.values(self.discrete)
        (owners, sites), wanted = self._rows, self._wanted(self.discrete)
        weights = np.r_[rows.weights, [each.weight for each in self.discrete.model.targets]][owners]
        noises = np.r_[rows.uncertainty, np.full(len(self.discrete.model.targets), np.nan)][owners]
        return Measured(values[sites] - wanted, wanted, weights, noises, owners, np.zeros(len(owners)))

    @property
    def penalties(self) -> np.ndarray:
        return self._penalties(self.solution.control)

    @property
    def limits(self) -> Limits:
        return Limits([], np.empty(0), np.empty(0), np.empty(0, int), *np.empty((2, 0), bool))

    def released(self, held: np.ndarray) -> "Linearised":
        """With these of the `limits` free."""
        return self

    def at_readings(self, bars: np.ndarray) -> np.ndarray:
        """From bars by site."""
        return bars[self._rows[1]]

    def of_shown(self, shown: Shown) -> Outputs:
        return {
            "steered": shown.sites,
            "misfits": shown.sites[self._rows[1]],
            "penalties": self._penalties(shown.amplitudes),
        }

    def changes(self, nudged: Discretization) -> Outputs:
        """The state's is one solve, for what the nudge changes of the residual."""
        level, control = self.discrete, self.solution.control
        applied, state = self._applied(nudged, control), self.solution.state
        loads = (own.equation.load + own.controls.load(each) for own, each in ((nudged, applied), (level, control)))
        after, before = (
            own.operator.residual(state, load, CLOSELY) for own, load in zip((nudged, level), loads, strict=True)
        )
        change = level.linear.solve(after - before, nudged.equation.fixed_state - level.equation.fixed_state, SOLVED_TO)
        reached = nudged.values(state + change, applied) - level.values(state, control)
        fields = nudged.field_targets.distances(state + change) - level.field_targets.distances(state)
        moved = self._moved(nudged, reached, change, applied - control)
        sites, aims = self._rows[1], self._wanted(nudged) - self.measured.wanted
        own = {"reached": reached, "fields": fields, "held": reached[sites] - aims, "final": np.empty(0)}
        return own | moved | {"misfits": moved["steered"][sites] - aims}

    def answers(self, rises: np.ndarray) -> Outputs:
        """Of the amplitudes, powers and forces, to readings that are higher by each column."""
        return {}

    def unexplained(self, misfits: np.ndarray) -> np.ndarray:
        """What no schedule could take away of each column."""
        return misfits

    def variances(self, noises: np.ndarray) -> Outputs:
        """Of those, for independent errors of the readings."""
        return {}

    def _penalties(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.empty(0)

    def _applied(self, nudged: Discretization, control: np.ndarray) -> np.ndarray:
        """The returned control, in a body with other parameters."""
        return control

    def _moved(self, nudged: Discretization, reached: np.ndarray, state: np.ndarray, applied: np.ndarray) -> Outputs:
        """The optimum's changes, from those with the control as it is."""
        return {"steered": reached, **dict.fromkeys(("penalties", "amplitudes", "powers", "forces"), np.empty(0))}

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The readings' owners and sites."""
        model, sites = self.discrete.model, self.discrete.sites
        of_targets = sites.by_target(np.arange(len(sites)), -1).astype(int)
        is_read = [each.weight > 0 and each.reading.is_site and not each.reading.signs for each in model.targets]
        owners = np.flatnonzero(np.r_[model.observations.weights > 0, is_read])
        return owners, np.r_[sites.of_row, of_targets][owners]

    def _wanted(self, discrete: Discretization) -> np.ndarray:
        sites = discrete.sites
        return np.r_[discrete.model.observations.targets, sites.by_target(sites.targets, 0.0)][self._rows[0]]
