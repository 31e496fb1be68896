"""The bars of the field targets' distances."""

import math

import numpy as np

from ..parallel import total
from .parts import MARGIN
from .steering import Evidence


def field_parts(evidence: Evidence, hidden_cost: float, steered: float) -> dict[str, np.ndarray]:
    """`hidden_cost` is what the next degree may not show of the cost, and `steered` is `AmplitudeBars.field`."""
    discrete, grid, targets = evidence.discrete, evidence.discrete.grid, evidence.discrete.model.field_targets
    if not (discrete.field_targets and (fine := evidence.check.fine.field_targets)):
        return {}
    distances = discrete.field_targets.distances(evidence.solution.state)
    weights = np.array([target.weight or 1.0 for target in targets])

    def from_squares(squares: np.ndarray) -> np.ndarray:
        return squares / np.maximum(distances, np.sqrt(squares)).clip(min=1e-300)

    # The change is of first order in the state's error, and may vanish where the second order does not.
    gap_squared = abs(total(discrete.comm, evidence.state.gap * fine.curvature(evidence.state.gap)))
    volumes = [total(discrete.comm, grid.volumes[np.isin(grid.owned.regions, target.tags)]) for target in targets]
    return {
        "next_degree": MARGIN * np.abs(fine.distances(evidence.state.field) - distances),
        "cancellation": MARGIN * from_squares(gap_squared / weights),
        "cost": from_squares(hidden_cost / weights),
        "amplitudes": steered * np.array([math.sqrt(volume) for volume in volumes]),
    }
