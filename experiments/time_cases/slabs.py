"""Exact Laplace transforms for layers that are stacked along y, between insulated walls."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .responses import Response, Transfer, response_of

FIXED, INSULATED = np.inf, 0.0
Reading = tuple[float, float] | str
"""A point; the "mean" of all layers; or the flux that enters through the "bottom" or the "top"."""


@dataclass(frozen=True)
class Layer:
    thickness: float
    diffusion: float = 1
    capacity: float = 1
    reaction: float = 0
    conductance: float = np.inf
    """Of the contact with the layer above."""


@dataclass(frozen=True)
class Slab:
    """Its width is 1. `bottom` and `top` are Robin coefficients, or FIXED or INSULATED."""

    layers: Sequence[Layer]
    bottom: float
    top: float
    readings: Sequence[Reading]

    def transfer(self, inlet: str | int, waves: Sequence[float] = (1,)) -> Transfer:
        """For an input with the profile Σ waves[k] cos(kπx).

        The inlet is "bottom" or "top", for the value of a fixed side and else a flux; or a layer's index, for a source.
        """
        return lambda s: sum(share * self._wave(inlet, k, s) for k, share in enumerate(waves) if share)

    def response(self, inlet: str | int, waves: Sequence[float] = (1,)) -> Response:
        return response_of(self.transfer(inlet, waves))

    def _wave(self, inlet: str | int, wave: int, s: np.ndarray) -> np.ndarray:
        """In each layer the state is a constant, and an exponential that decays from either face.

        Quantities are rows of factors on the exponentials' amplitudes, with a last column for the constant.
        """
        count, floors = len(self.layers), np.cumsum([0, *(layer.thickness for layer in self.layers)])
        losses = [each.capacity * s + each.reaction + each.diffusion * (wave * np.pi) ** 2 for each in self.layers]
        rates = [np.sqrt(loss / layer.diffusion) for loss, layer in zip(losses, self.layers, strict=True)]

        def row(index: int, rising: np.ndarray, falling: np.ndarray, constant: float) -> np.ndarray:
            factors = np.zeros((len(s), 2 * count + 1), complex)
            factors[:, 2 * index], factors[:, 2 * index + 1] = rising, falling
            factors[:, -1] = constant * (inlet == index) / losses[index]
            return factors

        def state_and_flow(index: int, y: float) -> tuple[np.ndarray, np.ndarray]:
            """The flow is κ ∂/∂y of the state."""
            rate, kappa = rates[index], self.layers[index].diffusion
            rising, falling = np.exp(rate * (y - floors[index + 1])), np.exp(rate * (floors[index] - y))
            return row(index, rising, falling, 1), row(index, kappa * rate * rising, -kappa * rate * falling, 0)

        def integral(index: int) -> np.ndarray:
            thickness = self.layers[index].thickness
            each = -np.expm1(-rates[index] * thickness) / rates[index]
            return row(index, each, each, thickness)

        equations, totals = [], {"mean": sum(map(integral, range(count))) / floors[-1]}
        for side, index, y, outward in (("bottom", 0, 0, -1), ("top", count - 1, floors[-1], 1)):
            (state, flow), coefficient = state_and_flow(index, y), getattr(self, side)
            totals[side] = outward * flow
            equations.append(state if coefficient == FIXED else outward * flow + coefficient * state)
            equations[-1][:, -1] -= inlet == side
        for index, layer in enumerate(self.layers[:-1]):
            (below, flow), (above, flow_above) = (state_and_flow(k, floors[index + 1]) for k in (index, index + 1))
            equations += [flow - flow_above, above - below - flow / layer.conductance]
        system = np.stack(equations, axis=1)
        system /= np.abs(system[..., :-1]).max(axis=2, keepdims=True)
        amplitudes = np.c_[np.linalg.solve(system[..., :-1], -system[..., -1:])[..., 0], np.ones(len(s))]

        def factors_of(reading: Reading) -> np.ndarray:
            if isinstance(reading, str):
                return totals[reading] * (wave == 0)
            x, y = reading
            return np.cos(wave * np.pi * x) * state_and_flow(int(np.searchsorted(floors[1:-1], y)), y)[0]

        return np.array([(factors_of(reading) * amplitudes).sum(axis=1) for reading in self.readings])
