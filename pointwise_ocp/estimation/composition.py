"""Putting a level's bars together from their parts, and sharing the worst one out over the cells."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..discrete.operator import EPSILON
from ..parallel import largest, total
from . import parts
from .accuracy_units import cost_unit, site_units
from .bar_forecast import Shares, singular_places
from .estimator import Bars, Earlier, Indicators, Row, Sizes
from .field_bars import field_parts
from .influence import Influence, gain_at_points
from .parts import CELL_PARTS, MARGIN, POOLED, Group, Part
from .steering import Evidence, Steering

# Unresolved cells count this many times in the marking, so that the bars can soon be trusted.
_URGENCY = 4.0
# The most that a bar is widened because the last level's was too narrow.
_MOST_WIDENING = 10.0


class _Marks(NamedTuple):
    """A part's shares, in the unit of the accuracy."""

    name: str
    cells: np.ndarray


def composed(evidence: Evidence, steered: Steering, earlier: Earlier | None) -> tuple[Row, Bars, Indicators, Shares]:
    discrete, sites, comm = evidence.discrete, evidence.discrete.sites, evidence.discrete.comm
    sensors, is_read = slice(len(sites.points)), sites.kinds != "budget"
    real = np.abs(evidence.real_values - evidence.values)
    changes = np.maximum(real, np.abs(steered.values - evidence.values))
    units = site_units(evidence)
    own, importance, sensitivity = changes, 1 / units, None
    if discrete.model.actuators:
        from .amplitudes import Sensitivity

        sensitivity = Sensitivity(discrete, evidence.solution, units)
        own, importance = real, np.maximum(importance, sensitivity.amplifications())

    sizes: Sizes = defaultdict(lambda: np.zeros(len(sites)))
    peaks, marks, influences, products = np.zeros(len(sites)), [], [], evidence.products
    gain = gain_at_points(evidence, products.state_steps)
    orders = parts.point_orders(evidence)
    ranges, in_cell, is_blind = (each[sensors] for each in parts.own_cell(evidence, evidence.state.gap, gain, orders))
    sizes["own_cell"][sensors], sizes["unresolved"][sensors] = in_cell * ~is_blind, in_cell * is_blind
    peaks[sensors] = MARGIN * np.minimum(own[sensors], ranges / 2)
    for members in filter(len, map(np.flatnonzero, (is_read & (sites.kinds != "flux"), sites.kinds == "flux"))):
        group = _pooled(evidence, members, changes, own, importance)
        found = {part.__name__: part(evidence, group) for part in CELL_PARTS}
        for name, part in found.items():
            sizes[name][members] += part.sizes
        found["next_degree"] = found["next_degree"]._replace(sizes=MARGIN * own[members] - peaks[members])
        marks += _marks(evidence, found, importance[members])
        influences.append(group.influence)
    sizes["kinks"] = discrete.controls.quadrature_error * np.where(sites.kinds == "flux", discrete.conductance, is_read)
    sizes["rounding"] = parts.rounding(evidence)
    peaks = (peaks[sensors] + in_cell * np.where(is_blind, _URGENCY, 1)) * importance[sensors]
    guards = sum(sizes.values()) - sizes["next_degree"]

    cost = discrete.cost(evidence.solution.state, evidence.solution.control, evidence.values)
    of_cost = _of_the_cost(evidence, steered, cost)
    found = {part.__name__: part(evidence, of_cost) for part in CELL_PARTS}
    cost_sizes = {name: part.sizes for name, part in found.items()} | _carried_to_the_cost(
        evidence, cost, sizes, guards
    )
    unit = cost_unit(evidence, units, cost, float(cost_sizes["rounding"][0]))
    marks += _marks(evidence, found, np.array([1 / unit]))

    amplitudes: Sizes = {}
    field = 0.0
    by_control = MARGIN * ((changes - real) / units)[is_read].max(initial=0)
    by_control = max(by_control, MARGIN * abs(steered.cost - evidence.real_cost) / unit)
    if sensitivity:
        gain = gain_at_points(evidence, of_cost.influence.steps)
        at_sources = parts.own_cell(evidence, evidence.adjoint.gap, gain, orders).sizes[len(sites.points) :]
        _, carried, field, by_control, named = sensitivity.bars(steered, guards, at_sources)
        amplitudes = {name.replace(" ", "_"): part for name, part in named.items()}
        sizes["amplitudes"] = carried - guards
    if widening := _widening(evidence.values[is_read], sum(sizes.values())[is_read], earlier):
        for each in filter(None, (sizes, cost_sizes, amplitudes)):
            each["levels"] = widening * np.sum(list(each.values()), axis=0)
    hidden_cost = sum(float(cost_sizes[name][0]) for name in ("slow_convergence", "unresolved", "rough_data", "shape"))
    bars = Bars(
        dict(sizes), cost_sizes, amplitudes, field_parts(evidence, hidden_cost, field), _trouble(evidence, marks)
    )

    estimator = max((bars.sites / units)[is_read].max(initial=0), field)
    worst = max(estimator, bars.cost / unit)
    rough = sum(each.cells for each in marks if each.name == "rough_data")
    smooth = sum(
        each.cells * (_URGENCY if each.name == "unresolved" else 1) for each in marks if each.name != "rough_data"
    )
    control = _scaled(evidence, steered.shape, by_control)
    factor = max(worst - peaks.max(initial=0), 0.1 * worst) / (total(comm, smooth + rough + control) or 1.0)
    influences.append(of_cost.influence)
    places = singular_places(discrete.grid, np.min([each.gain.orders for each in influences], axis=0))
    shares = Shares(factor * smooth, factor * rough, factor * control, peaks, orders, places, discrete.space.degree)
    is_finest = discrete.grid.diameters <= discrete.model.domain.smallest_diameter
    columns = {
        "estimator": float(estimator),
        "error_bar": float(max(bars.sites[is_read].max(initial=0), field)),
        "cost_error_bar": bars.cost,
        "degree": shares.degree,
        "worst_bar": float(worst),
        "rounding_floor": float((sizes["rounding"] * importance)[is_read].max(initial=0)),
        "smallest_cells_floor": factor * total(comm, (smooth + rough)[is_finest]),
        "untrusted": int(bars.is_untrusted.sum() + bars.is_cost_untrusted),
    }
    return columns, bars, _indicators(evidence, shares, sum(each.steps.following for each in influences)), shares


def _pooled(
    evidence: Evidence, members: np.ndarray, changes: np.ndarray, own: np.ndarray, importance: np.ndarray
) -> Group:
    """The mean puts more weight on the worse members."""
    weights = importance[members] * (own[members] + POOLED * (own[members].max() or 1.0))
    weights /= weights.sum()
    # With its members' signs, so that their errors add up in it and cannot cancel.
    signed, strengths = (evidence.real_values - evidence.values)[members], np.zeros(len(changes))
    strengths[members] = np.where(signed >= -0.01 * np.abs(signed).max(), weights, -weights)
    field = evidence.discrete.green(strengths)
    influence = Influence.of(evidence, field, evidence.check.green(field, strengths))
    flux_share = float(weights @ (evidence.discrete.sites.kinds[members] == "flux"))
    return Group(changes[members], own[members], float(weights @ own[members]), influence, flux_share)


def _of_the_cost(evidence: Evidence, steered: Steering, cost: float) -> Group:
    """Its Green's function is the adjoint."""
    discrete, solution = evidence.discrete, evidence.solution
    influence = Influence.of(evidence, solution.adjoint, evidence.adjoint)
    if fields := discrete.field_targets:
        misfit = math.sqrt(2 * fields.cost(solution.state) / (fields.measure or 1.0))
        influence.indicators[:] += misfit * evidence.products.unbalanced(evidence.adjoint)
    change = max(abs(evidence.real_cost - cost), abs(steered.cost - cost))
    flux_share = float(np.abs(solution.duals.strengths) @ (discrete.sites.kinds == "flux"))
    return Group(np.array([change]), np.array([change]), change, influence, flux_share)


def _carried_to_the_cost(evidence: Evidence, cost: float, sizes: Sizes, guards: np.ndarray) -> Sizes:
    """The parts that belong to the sites and to no cells."""
    strengths, weights, floors = evidence.solution.duals.strengths, evidence.discrete.sites.weights, sizes["rounding"]
    carried = {name: np.linalg.norm(strengths * sizes[name]) for name in ("own_cell", "kinks")}
    carried["rounding"] = np.abs(strengths) @ floors + weights @ floors**2 / 2 + 500 * EPSILON * abs(cost)
    # A misfit that the control has all but removed is as large as the error in it, not as its square's slope says.
    carried["squared_misfit"] = weights @ guards**2 / 2
    return {name: np.array([size]) for name, size in carried.items()}


def _widening(values: np.ndarray, bars: np.ndarray, earlier: Earlier | None) -> float:
    """A value that has left the last level's bar shows that the bars are too narrow in this problem."""
    if earlier is None:
        return 0.0
    excess = ((np.abs(values - earlier.values) - bars) / earlier.bars.clip(min=1e-300)).max(initial=0)
    return min(MARGIN * excess, _MOST_WIDENING) - 1 if excess > 1 else 0.0


def _marks(evidence: Evidence, found: dict[str, Part], importance: np.ndarray) -> list[_Marks]:
    """Each part is as large as it is in the group's worst bar."""
    worst = int((sum(part.sizes for part in found.values()) * importance).argmax())
    return [
        _Marks(name, _scaled(evidence, cells, (sizes * importance)[worst])) for name, (sizes, cells) in found.items()
    ]


def _trouble(evidence: Evidence, marks: list[_Marks]) -> tuple[float, ...]:
    """The middle of the cell that adds most to the bars."""
    comm, mesh = evidence.discrete.comm, evidence.discrete.grid.owned
    shares = sum(each.cells * (_URGENCY if each.name == "unresolved" else 1) for each in marks)
    cells = np.flatnonzero(shares >= (1 - 1e-6) * largest(comm, shares))
    return tuple(min(comm.allreduce(sorted(mesh.corners(cells).mean(axis=1).tolist())[:1]), default=()))


def _scaled(evidence: Evidence, cells: np.ndarray, size: float) -> np.ndarray:
    return cells / (total(evidence.discrete.comm, cells) or 1.0) * size


def _indicators(evidence: Evidence, shares: Shares, green_errors: np.ndarray) -> Indicators:
    points, cells, _ = evidence.discrete.incidences
    is_sensor, peaks = points < len(shares.peaks), np.zeros(len(shares.smooth))
    np.maximum.at(peaks, cells[is_sensor], shares.peaks[points[is_sensor]])
    summed = np.sqrt(shares.smooth + shares.rough + shares.control + peaks)
    return Indicators(evidence.products.state_errors, green_errors, shares.control, peaks, summed)
