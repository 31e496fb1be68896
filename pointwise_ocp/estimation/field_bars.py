"""The bars of the field targets' distances. They do not depend on the weights, which may be 0."""

import numpy as np

from .estimator import Sizes
from .groups import field_group
from .parts import MARGIN, cell_parts
from .steering import Evidence


def field_parts(evidence: Evidence, moves: list[np.ndarray]) -> Sizes:
    """`moves` is `AmplitudeBars.moves`."""
    discrete = evidence.discrete
    coarse, fine = discrete.field_targets, evidence.check.fine.field_targets
    if not len(coarse):
        return {}
    distances, better = coarse.distances(evidence.solution.state), fine.distances(evidence.state.field)

    def from_squares(squares: np.ndarray) -> np.ndarray:
        return squares / np.maximum(distances, np.sqrt(squares)).clip(min=1e-300)

    def moved(columns: np.ndarray) -> np.ndarray:
        states = (discrete.linear.solve(discrete.controls.load(column)) for column in columns.T if column.any())
        return np.sqrt(sum((coarse.norms(state) ** 2 for state in states), 0 * distances))

    groups = (field_group(evidence, number, *pair) for number, pair in enumerate(zip(distances, better, strict=True)))
    found = [cell_parts(evidence, group) for group in groups]
    parts = {name: from_squares(np.concatenate([each[name].sizes for each in found])) for name in found[0]}
    return parts | {
        "next_degree": MARGIN * np.abs(better - distances),
        # The change is of first order in the state's error, and may vanish where the second order does not.
        "cancellation": MARGIN * from_squares(fine.norms(evidence.state.gap) ** 2),
        "amplitudes": sum(map(moved, moves), 0 * distances),
    }
