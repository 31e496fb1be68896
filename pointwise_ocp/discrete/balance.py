"""The heat balance of a solution. Every term is heat that enters, so they sum to nothing."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..parallel import combine, total
from .discretization import Discretization
from .flows import SideFlows
from .term_integrals import gains

HeatBalance = dict[str, Any]
"""A number for each term in the regions that makes heat, "control" and "imbalance"; and "sides", a table by name.

With a drift, "carried" is one too. It splits what that term makes by where it enters, counted from y = 0. So is
"radiated", which is part of "sides"; and "contacts", with what passes from each one's first region to its second.
"""


class Unsteady(NamedTuple):
    """What a state at one time has beside the level's own equation."""

    load: np.ndarray
    inflows: np.ndarray
    """From data that varies, by side's tag."""
    made: float
    """Likewise in the regions."""
    stored: float


def heat_balance(
    discrete: Discretization, state: np.ndarray, control: np.ndarray, unsteady: Unsteady | None = None
) -> HeatBalance:
    """The volume terms are integrated afresh, so that the imbalance checks the assembly as well as the solve."""
    model, equation = discrete.model, discrete.equation
    flows = SideFlows(equation, discrete.integrals)
    # Sides with different conditions are never summed under one name.
    conditions = defaultdict[int, tuple[int, ...]](tuple)
    for number, side in enumerate(model.terms.sides):
        conditions |= {tag: (*conditions[tag], number) for tag in side.tags}
    alike = defaultdict(list)
    for tag, numbers in conditions.items():
        alike[numbers].append(tag)
    groups = [*alike.values(), model.terms.insulated_tags]
    names = {tag: name for tags in groups for tag, name in zip(tags, model.domain.boundary.labels(tags), strict=True)}

    def by_name(of_tags: np.ndarray) -> dict[str, float]:
        sums = defaultdict[str, float](float)
        for tag, heat in zip(flows.tags.tolist(), of_tags.tolist(), strict=True):
            sums[names[tag]] += heat
        return dict(sums)

    load = equation.load + discrete.controls.load(control)
    sides = by_name(flows(state, load + unsteady.load) + unsteady.inflows if unsteady else flows(state, load))
    inside, regions = {}, np.array(model.domain.regions.all_tags)
    for term in (term for term in model.terms.in_regions if term.makes_heat):
        on_state, constants = gains(term, discrete.integrals, regions, equation.about)
        inside[term.name] = total(discrete.comm, on_state @ state) + float(constants.sum())
    if unsteady:
        inside |= {"source": inside["source"] + unsteady.made, "storage": -unsteady.stored}
    inside["control"] = sum(discrete.controls.powers(control).values(), 0.0)
    tables = {"sides": sides}
    # A capacity that varies with the state has no one product with it.
    if model.terms.has("drift") and not any(field.holds_state for _, field in model.terms.formulas("drift")):
        tables["carried"] = by_name(flows.carried(state))
    if radiation := model.terms.radiation:
        on_state, constants = gains(radiation, discrete.integrals, flows.tags, equation.about)
        radiated = by_name(combine(discrete.comm, on_state @ state) + constants)
        tables["radiated"] = {names[tag]: radiated[names[tag]] for tag in radiation.tags}
    if equation.contacts:
        tables["contacts"] = equation.contacts.crossing(state)
    return {**inside, **tables, "imbalance": sum(inside.values()) + sum(sides.values())}


def made_inside(balance: HeatBalance) -> dict[str, float]:
    """What the terms and the control put into the regions, where that is not 0."""
    return {name: heat for name, heat in balance.items() if name != "imbalance" and isinstance(heat, float) and heat}


def carried_through(balance: HeatBalance) -> dict[str, float]:
    """Without the sides that the flow only runs along."""
    carried = balance.get("carried", {})
    return {name: heat for name, heat in carried.items() if abs(heat) > 1e-6 * max(map(abs, carried.values()))}
