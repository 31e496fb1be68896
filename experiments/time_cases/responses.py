"""From a body's response to a step or a ramp, or from its Laplace transform, to its response to any history."""

from collections.abc import Callable, Sequence

import numpy as np

STEP, RAMP = 1, 2
Response = Callable[[np.ndarray, int], np.ndarray]
"""Takes times above 0, and STEP or RAMP for the input 1 or t. Gives a row for each reading."""
Transfer = Callable[[np.ndarray], np.ndarray]
"""The Laplace transform of the response to an impulse, with a row for each reading."""

NODES = 32


def inverted(transform: Transfer, times: np.ndarray) -> np.ndarray:
    """By the midpoint rule on a Talbot contour. All singularities must lie on the negative real axis, or at 0."""
    angles = (np.arange(NODES // 2) + 0.5) * 2 * np.pi / NODES
    cotangent = 1 / np.tan(0.6407 * angles)
    contour = NODES * (0.5017 * angles * cotangent - 0.6122 + 0.2645j * angles)
    tangent = 0.5017 * (cotangent - 0.6407 * angles * (1 + cotangent**2)) + 0.2645j
    values = transform((contour / times[:, None]).ravel()).reshape(-1, len(times), len(angles))
    return 2 * (values @ (np.exp(contour) * tangent)).imag / times


def response_of(transfer: Transfer) -> Response:
    return lambda times, order: inverted(lambda s: transfer(s) / s**order, times)


def delayed(response: Response, order: int, starts: Sequence[float], times: np.ndarray) -> np.ndarray:
    """By reading, time and start. At its start an input has done nothing yet, as in a limit from the left."""
    lags = np.subtract.outer(times, starts)
    has_begun = lags > 1e-12 * times.max()
    _, first, repeats = np.unique(np.round(lags[has_begun] / times.max(), 14), return_index=True, return_inverse=True)
    values = response(lags[has_begun][first], order)
    result = np.zeros((len(values), *lags.shape))
    result[:, has_begun] = values[:, repeats]
    return result


def to_pulse(response: Response, start: float, stop: float, times: np.ndarray) -> np.ndarray:
    return delayed(response, STEP, [start, stop], times) @ [1, -1]


def to_series(response: Response, knots: Sequence[float], values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For an input that is linear between knots from 0 on. Each column of a matrix of values is one input."""
    values = np.asarray(values, float)
    slopes = (np.diff(values, axis=0).T / np.diff(knots)).T
    bends = np.diff(slopes, axis=0, prepend=0)
    return np.multiply.outer(response(times, STEP), values[0]) + delayed(response, RAMP, knots[:-1], times) @ bends


def to_sine(transfer: Transfer, pace: float, times: np.ndarray) -> np.ndarray:
    """For the input sin(pace t). Its poles lie off the real axis, so the periodic part is taken out first."""
    gain = transfer(np.array([1j * pace]))

    def decaying(s: np.ndarray) -> np.ndarray:
        return (pace * (transfer(s) - gain.real) - s * gain.imag) / (s**2 + pace**2)

    return (gain * np.exp(1j * pace * times)).imag + inverted(decaying, times)
