"""The state of a run in time at some of its reported times: few enough to save, and to page through."""

import math
from dataclasses import replace

import numpy as np

from ..adaptive.level import Level
from .snapshot import CHANGES, Snapshot

_FEWEST_FRAMES, _MOST_FRAMES = 6, 101
MOST_VALUES = 8_000_000
"""Cells × their nodes × frames."""


def spread_over(steps: int, most: int) -> np.ndarray:
    """At most so many of 0 to `steps`, with both ends, and equally far apart but for the last."""
    return np.append(np.arange(0, steps, math.ceil(steps / (most - 1))), steps)


def with_frames(snapshot: Snapshot, level: Level) -> Snapshot:
    evolution = level.evolution
    assert evolution is not None
    space, at_end = level.discrete.space, snapshot.on_cells["state_nodes"]
    most = min(max(MOST_VALUES // space.comm.allreduce(at_end.size), _FEWEST_FRAMES), _MOST_FRAMES)
    frames = spread_over(len(evolution.times) - 1, most)
    # Single precision is ample for what the state differs from the end by, whatever its offset.
    changes = (evolution.fields(frames.tolist()) - level.solution.state[:, None]).astype(np.float32)
    table = space.element.values(snapshot.element.nodes).astype(np.float32)
    in_cells = table @ changes[space.cell_nodes[: len(at_end)]]
    return replace(snapshot, on_cells=snapshot.on_cells | {CHANGES: in_cells}, frames=tuple(frames.tolist()))
