"""Putting a level's bars together from their parts."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..discrete.operator import EPSILON
from ..model.reading_kinds import Quantity
from ..parallel import total
from . import parts
from .accuracy_units import cost_unit, site_units
from .bar_forecast import Shares, Summits
from .estimator import TRUSTED, Bars, Earlier, Indicators, Row, Shown, Sizes, summed
from .extreme_bars import at_peaks, for_rivals, held_in_any_case, of_moving_peaks
from .field_bars import field_parts
from .groups import cost_group, site_group
from .influence import gain_at_points
from .parts import MARGIN, cell_parts
from .sharing import URGENCY, CellShares, indicators_of, scaled, shared_out, worst_place
from .steering import Evidence, Steered, Steering

# The most that a bar is widened because the last level's was too narrow.
_MOST_WIDENING = 10.0


class _OfSites(NamedTuple):
    sizes: Sizes
    groups: list[CellShares]
    peaks: np.ndarray
    summits: Summits


def composed(
    evidence: Evidence, control: Steered, earlier: Earlier | None
) -> tuple[Row, Bars, Indicators, Shares, Shown]:
    steered = control.steering(evidence)
    discrete, is_read = evidence.discrete, evidence.discrete.sites.has_bar
    real = np.abs(evidence.real_values - evidence.values)
    changes = np.maximum(real, np.abs(steered.values - evidence.values) * ~held_in_any_case(evidence))
    units, orders = site_units(discrete, evidence.values), parts.point_orders(evidence)
    own, importance = changes, 1 / units
    if sensitivity := control.sensitivity(evidence, units):
        own, importance = real, np.maximum(importance, sensitivity.amplifications())
    sites, groups, peaks, summits = _of_the_sites(evidence, changes, own, importance, orders)
    # The optimum is steered on the tangent, which would move with it.
    echo = discrete.contraction / (1 - discrete.contraction)
    if echo:
        sites["curvature"] = MARGIN * echo * np.abs(steered.values - evidence.real_values)
    goal = discrete.settings.accuracy or 0.0
    widen_to_trust(sites, goal / importance)
    guards = summed(sites) - sites["next_degree"]
    costs, unit, of_cost = _of_the_cost(evidence, steered, sites, guards, units)

    widen_to_trust(costs, goal * unit)

    amplitudes: Sizes = {}
    moves: list[np.ndarray] = []
    field, by_control = 0.0, MARGIN * ((changes - real) / units)[is_read].max(initial=0)
    by_control = max(by_control, MARGIN * abs(steered.cost - evidence.real_cost) / unit)
    if sensitivity:
        hidden = parts.in_the_gradient(evidence, of_cost.influence, orders) + of_moving_peaks(evidence, guards)
        tail = parts.beyond_the_margin(evidence, costs, of_cost.influence) + MARGIN * echo
        _, carried, field, by_control, named, moves = sensitivity.bars(steered, guards, hidden, tail)
        amplitudes = {name.replace(" ", "_"): part for name, part in named.items()}
        sites["amplitudes"] = carried - guards
    elif (passed_on := control.passed_on(evidence, guards)).any():
        sites["control"] = passed_on
    if discrete.sites.probes:
        sites["between_nodes"] += for_rivals(evidence, summed(sites))
    is_reported = discrete.sites.is_reported
    if widening := widening_after(evidence.values[is_reported], summed(sites)[is_reported], earlier):
        for each in filter(None, (sites, costs, amplitudes)):
            each["levels"] = widening * summed(each)
    fields = field_parts(evidence, moves)

    estimator = float(max((summed(sites) / units)[is_reported].max(initial=0), field))
    worst, groups = max(estimator, float(summed(costs)[0]) / unit), [*groups, of_cost]
    shares = shared_out(evidence, groups, scaled(evidence, steered.shape, by_control), peaks, summits, orders, worst)
    indicators = indicators_of(evidence, groups, shares)
    bars = Bars(sites, costs, amplitudes, fields, worst_place(evidence, indicators))
    is_finest = discrete.grid.diameters <= discrete.model.domain.smallest_diameter
    columns = {
        "estimator": estimator,
        "error_bar": estimator if discrete.model.units else float(max(bars.sites[is_reported].max(initial=0), field)),
        "cost_error_bar": bars.cost,
        "degree": shares.degree,
        "worst_bar": worst,
        "rounding_floor": float((sites["rounding"] * importance)[is_read].max(initial=0)),
        "smallest_cells_floor": total(discrete.comm, indicators.total[is_finest] ** 2),
        "untrusted": int(bars.is_untrusted.sum() + bars.is_cost_untrusted),
    }
    shown = Shown(steered.values - evidence.values, np.nan_to_num(steered.amplitudes, posinf=0), guards)
    return columns, bars, indicators, shares, shown


def _of_the_sites(
    evidence: Evidence, changes: np.ndarray, own: np.ndarray, importance: np.ndarray, orders: np.ndarray
) -> _OfSites:
    """The changes are named as in `Group`. `importance` turns a site's error into the unit of the accuracy."""
    sites, sensors = evidence.discrete.sites, slice(len(evidence.discrete.sites.points))
    sizes: Sizes = defaultdict(lambda: np.zeros(len(sites)), next_degree=np.zeros(len(sites)))
    gain = gain_at_points(evidence, evidence.products.state_steps)
    in_cell, extremes = parts.own_cell(evidence, evidence.state.gap, gain, orders), at_peaks(evidence, gain, importance)
    sizes["own_cell"], sizes["unresolved"] = extremes.hidden.copy(), extremes.blind.copy()
    ranges, hidden, is_blind = (each[sensors] for each in in_cell)
    sizes["own_cell"][sensors], sizes["unresolved"][sensors] = hidden * ~is_blind, hidden * is_blind
    shown, groups = MARGIN * np.minimum(own, extremes.ranges / 2), []
    shown[sensors] = MARGIN * np.minimum(own[sensors], ranges / 2)
    for members in filter(len, map(np.flatnonzero, map(sites.measuring, (Quantity.STATE, Quantity.HEAT)))):
        group = site_group(evidence, members, changes, own, importance)
        found = cell_parts(evidence, group)
        for name, part in found.items():
            sizes[name][members] += part.sizes
        # The cells answer neither for what the amplitudes carry here, nor for what arises in a sensor's own.
        found["next_degree"] = found["next_degree"]._replace(sizes=(MARGIN * own - shown)[members])
        groups.append(CellShares.of(evidence, found, importance[members], group.influence))
    sizes["kinks"], sizes["rounding"] = parts.kinks(evidence), parts.rounding(evidence)
    peaks = (shown[sensors] + hidden * np.where(is_blind, URGENCY, 1)) * importance[sensors]
    if sites.extremes:
        counted = sizes["next_degree"] + extremes.hidden + extremes.blind
        doubts = np.r_[np.zeros(sites.stated.stop), [each.doubt for each in sites.probes]]
        sizes["between_nodes"] = (extremes.reach - counted).clip(min=0) + doubts
    return _OfSites(dict(sizes), groups, peaks, extremes.summits)


def _of_the_cost(
    evidence: Evidence, steered: Steering, sites: Sizes, guards: np.ndarray, units: np.ndarray
) -> tuple[Sizes, float, CellShares]:
    """Also how much of it counts as one unit of the accuracy."""
    discrete, solution = evidence.discrete, evidence.solution
    cost = discrete.cost(solution.state, solution.control, evidence.values)
    found = cell_parts(evidence, group := cost_group(evidence, steered, cost))
    strengths, weights, floors = solution.duals.strengths, discrete.sites.weights, sites["rounding"]
    carried = {name: float(np.linalg.norm(strengths * sites[name])) for name in ("own_cell", "kinks")}
    if "between_nodes" in sites:
        carried["between_nodes"] = float(np.abs(strengths) @ sites["between_nodes"])
    carried["rounding"] = float(np.abs(strengths) @ floors + weights @ floors**2 / 2 + 500 * EPSILON * abs(cost))
    # A misfit that the control has all but removed is as large as the error in it, not as its square's slope says.
    carried["squared_misfit"] = float(weights @ guards**2 / 2)
    sizes = {name: part.sizes for name, part in found.items()} | {name: np.array([x]) for name, x in carried.items()}
    unit = cost_unit(evidence, units, cost, carried["rounding"])
    return sizes, unit, CellShares.of(evidence, found, np.array([1 / unit]), group.influence)


def widen_to_trust(sizes: Sizes, allowed: np.ndarray | float) -> None:
    """If the accuracy leaves room for that, it saves resolving what does not matter."""
    needed, bars = 1.01 * TRUSTED * sizes["unresolved"], summed(sizes)
    sizes["for_trust"] = (needed - bars).clip(min=0) * (needed <= allowed)


def widening_after(values: np.ndarray, bars: np.ndarray, earlier: Earlier | None) -> float:
    """A value that has left the last level's bar shows that the bars are too narrow in this problem."""
    if earlier is None:
        return 0.0
    excess = ((np.abs(values - earlier.values) - bars) / earlier.bars.clip(min=1e-300)).max(initial=0)
    return min(MARGIN * excess, _MOST_WIDENING) - 1 if excess > 1 else 0.0
