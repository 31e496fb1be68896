"""The parts of a `Problem` that several cases share."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from hard_cases.domains import stack

import pointwise_ocp as ocp

from .slabs import Layer
from .truth import Truth

Case = tuple[ocp.Problem, Truth]


def rectangle(width: float, height: float) -> Any:
    """Its sides count from the bottom, anticlockwise."""
    return ocp.polygon([(0, 0), (width, 0), (width, height), (0, height)])


def time_of(times: np.ndarray, initial: float | str = 0) -> Any:
    return ocp.Time(float(f"{times[-1]:.12g}"), float(times[0]), initial=initial)


def layered(layers: Sequence[Layer], points: Any, **arguments: Any) -> ocp.Problem:
    """A problem on "layer1", "layer2"... from the bottom up. `points` may be whole observations."""
    table, diffusion = stack([(layer.thickness, layer.diffusion) for layer in layers])
    names = list(diffusion)
    with tempfile.TemporaryDirectory() as folder:
        mesh = ocp.read_mesh(table["file"](Path(folder)))
    joints = [(names[k : k + 2], layer.conductance) for k, layer in enumerate(layers) if layer.conductance < np.inf]
    return ocp.Problem(
        mesh,
        ocp.Observations(points) if isinstance(points, list) else points,
        diffusion=diffusion,
        capacity={name: layer.capacity for name, layer in zip(names, layers, strict=True)},
        reaction={name: layer.reaction for name, layer in zip(names, layers, strict=True)},
        contacts=[ocp.Contact(*joint) for joint in joints],
        **arguments,
    )
