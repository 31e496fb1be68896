"""The heat balance of a solution. Every term is heat that enters, so they sum to nothing."""

from collections import defaultdict
from typing import TypedDict

import numpy as np

from ..model.fields import RegionalField
from ..parallel import failing_together, total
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
    source, power = _integral(discrete, model.source, None), sum(discrete.controls.powers(control).values(), 0.0)
    reaction = 0.0 - _integral(discrete, model.reaction, state)
    imbalance = source + power + reaction + sum(sides.values())
    return {"source": source, "control": power, "reaction": reaction, "sides": dict(sides), "imbalance": imbalance}


def _integral(discrete: Discretization, data: RegionalField, field: np.ndarray | None) -> float:
    """With the rules of the forms."""
    regions, result = discrete.space.topology.mesh.regions, 0.0
    with failing_together(discrete.comm):
        for is_constant, term in ((True, LOAD if field is None else MASS), (False, None)):
            pieces = [(tags, piece) for tags, piece in data.pieces if piece.is_constant == is_constant]
            tags = [tag for own, piece in pieces if not piece.is_zero for tag in own]
            for rule in discrete.integrals.rules(tags, False, term):
                values = 1.0 if field is None else discrete.space.at_nodes(field, rule)
                result += float((rule.weights * values * data(rule.points, regions[rule.cells])).sum())
    return total(discrete.comm, np.array(result))
