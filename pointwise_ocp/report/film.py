"""The frames of a run in time, as data for the view's slider."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..mesh.simplices import signed_volumes
from ..store.frames import spread_over
from ..store.series import series_of
from ..store.summary import Summary
from .body import Body
from .course import time_text
from .fields import value_range
from .packing import differences, numbers
from .scene import MOST_MARKS

MOST_BYTES = 6_000_000
_GRADES, _MOST_GRADES, _SAMPLES = 2**16, 2**25, 20_000


def film(body: Body, frames: Sequence[int], summary: Summary, has_poles: bool) -> dict[str, Any]:
    """`body.on_vertices["frames"]` has a column for each of the `frames`. Some go, if all would be too much."""
    states, kept = body.on_vertices["frames"], np.arange(len(frames))
    low, high = _limits(body, has_poles)
    # A pole far beyond the colour scale must still fit into whole numbers of 32 bits.
    grade = max((high - low) / _GRADES, float(np.ptp(states)) / _MOST_GRADES)
    while True:
        packed = _as_modes(states[:, kept], grade)
        size = sum(len(mode["bytes"]) for mode in packed["modes"])
        if size <= MOST_BYTES or len(kept) == 2:
            break
        kept = spread_over(len(frames) - 1, max(int(0.9 * len(kept) * MOST_BYTES / size), 2))
    places = np.array(frames)[kept]
    marked = series_of(summary, "actuator", "sensor")[:MOST_MARKS]
    return packed | {
        "times": [time_text(summary, summary["times"][place]) for place in places],
        "limits": (low, high),
        "marks": numbers(np.ravel([each.values[places] for each in marked]), 24),
        "units": [each.unit for each in marked],
    }


def _as_modes(states: np.ndarray, grade: float) -> dict[str, Any]:
    """As offset + Σ weight × mode, with whole numbers in the modes. Heat smooths, so all but a few modes are tiny."""
    offset = float(states.mean())
    scaled = (states - offset) / grade
    weights = np.linalg.eigh(scaled.T @ scaled)[1]
    modes = np.rint(weights.T @ scaled.T)
    is_kept = modes.any(axis=1)
    return {
        "offset": offset,
        "modes": [differences(mode) for mode in modes[is_kept]],
        "weights": (grade * weights[:, is_kept]).tolist(),
    }


def _limits(body: Body, has_poles: bool) -> tuple[float, float]:
    """Of one colour scale for all times."""
    states = body.on_vertices["frames"]
    if has_poles:
        # Vertices crowd around a pole, so it is weighed by its volume.
        volumes = np.abs(signed_volumes(body.vertices[body.cells])).cumsum()
        cells = np.searchsorted(volumes, volumes[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
        states = np.percentile(states[body.cells[cells]].mean(axis=1), (0.1, 99.9), axis=0)
    return value_range(states)
