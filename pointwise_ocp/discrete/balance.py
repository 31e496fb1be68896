"""The heat balance of a solution. Every term is heat that enters, so they sum to nothing."""

from collections import defaultdict
from typing import TypedDict

import numpy as np

from ..parallel import total
from .discretization import Discretization
from .flows import SideFlows
from .forms import LOAD, MASS


class HeatBalance(TypedDict):
    source: float
    control: float
    reaction: float
    sides: dict[str, float]
    imbalance: float


def heat_balance(discrete: Discretization, state: np.ndarray, control: np.ndarray) -> HeatBalance:
    """The volume terms are integrated afresh, so that the imbalance checks the assembly as well as the solve."""
    model, equation = discrete.model, discrete.equation
    flows, sides = SideFlows(equation, discrete.integrals), defaultdict[str, float](float)
    inflows = flows(state, equation.load + discrete.controls.load(control))
    # Sides with different conditions are never summed under one name.
    groups = [*(side.tags for side in model.sides), model.insulated_tags]
    names = {tag: name for tags in groups for tag, name in zip(tags, model.domain.boundary.labels(tags), strict=True)}
    for tag, inflow in zip(flows.tags.tolist(), inflows.tolist(), strict=True):
        sides[names[tag]] += inflow
    source = total(discrete.comm, discrete.integrals.regional_load(model.source, LOAD))
    reaction = 0.0 - total(discrete.comm, discrete.integrals.regional_load(model.reaction, MASS) @ state)
    power = sum(discrete.controls.powers(control).values(), 0.0)
    imbalance = source + power + reaction + sum(sides.values())
    return {"source": source, "control": power, "reaction": reaction, "sides": dict(sides), "imbalance": imbalance}
