"""Green's functions by Fourier series, and the optima that follow from them. Nothing here uses the package."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

Line = Callable[[np.ndarray, float, float], np.ndarray]


def two_layers(lower: float, upper: float, height: float = 1.0) -> Line:
    """g(k², a, b) of −(κ g′)′ + κ k² g + shift · g = δ, zero at both ends, with κ jumping at half the height.

    The shift is the imaginary part of k², so that g's derivative in it comes without cancellation.
    """

    def green(squares: np.ndarray, a: float, b: float) -> np.ndarray:
        a, b, half = min(a, b), max(a, b), height / 2
        kappas, places = (lower, upper), (a, b)
        roots = [np.sqrt(squares.real + 1j * squares.imag / kappa) for kappa in kappas]

        def ratio(root: np.ndarray, part: float, whole: float) -> np.ndarray:
            return np.exp(root * (part - whole)) * np.expm1(-2 * root * part) / np.expm1(-2 * root * whole)

        # The solution that is 1 on the interface, and the stiffness of the two layers against that.
        hats = [ratio(roots[y > half], min(y, height - y), half) for y in places]
        stiffness = sum(
            k * r * (1 + np.exp(-r * height)) / -np.expm1(-r * height) for k, r in zip(kappas, roots, strict=True)
        )
        if (a > half) != (b > half):
            return hats[0] * hats[1] / stiffness
        root, kappa, (a, b) = roots[a > half], kappas[a > half], (y - half * (a > half) for y in places)
        within = np.expm1(-2 * root * a) * np.expm1(-2 * root * (half - b)) / -np.expm1(-root * height)
        return hats[0] * hats[1] / stiffness + np.exp(root * (a - b)) * within / (2 * root * kappa)

    return green


def gram(points: np.ndarray, diffusion: tuple[float, float] = (1, 1), reaction: float = 0) -> np.ndarray:
    """(G_i, G_j) on the unit square or cube, with one κ below y = ½ and one above; a reaction needs them equal."""
    points = np.asarray(points, float)
    line, across = two_layers(*diffusion), np.delete(points, 1, axis=1)

    def summed(cutoff: float) -> np.ndarray:
        modes = np.pi * (1 + np.indices((int(2.4 * cutoff),) * across.shape[1]).reshape(across.shape[1], -1).T)
        squares = (modes**2).sum(axis=1)
        waves = (np.sqrt(2) * np.sin(across[:, None] * modes)).prod(axis=2)
        weights, result = np.exp(-((squares / (np.pi * cutoff) ** 2) ** 2)), np.empty((len(points),) * 2)
        for i, j in zip(*np.triu_indices(len(points)), strict=True):
            # Sensors at different heights are joined by the long waves alone.
            kept = squares * (points[i, 1] - points[j, 1]) ** 2 < 45**2
            slopes = line(squares[kept] + reaction / diffusion[0] + 1e-20j, *points[[i, j], 1].tolist()).imag / 1e-20
            result[i, j] = result[j, i] = -(waves[i] * waves[j] * weights)[kept] @ slopes
        return result

    # The smooth cutoff leaves a tail like 1/cutoff in 3D, and its square in 2D.
    cutoff, gain = (20_000, 4) if points.shape[1] == 2 else (100, 2)
    return (gain * summed(2 * cutoff) - summed(cutoff)) / (gain - 1)


def unbounded_optimum(
    products: np.ndarray, targets: np.ndarray, regularization: float, upper: float | None = None
) -> tuple[np.ndarray, float]:
    """The values at the sensors and the cost, for f = 0 and a free control, perhaps with a limit on the values."""
    responses, count = products / regularization, len(targets)
    strengths = np.linalg.solve(np.eye(count) + responses, -targets)
    values = targets + strengths
    if upper is not None:
        compliance = np.linalg.solve(np.eye(count) + responses, responses)
        factor = np.linalg.cholesky(compliance)
        multipliers = nnls(factor.T, np.linalg.solve(factor, values - upper))[0]
        values = values - compliance @ multipliers
        strengths = values - targets + multipliers
    return values, float((values - targets) @ (values - targets) - strengths @ values) / 2


def rectangle_green(sensors: np.ndarray, sources: np.ndarray, size: tuple[float, float], insulated: bool) -> np.ndarray:
    """Of −Δ on a rectangle, by sensor and source. It is 0 at both ends in x, and in y unless those are insulated."""
    width, height = size
    roots, sign = np.pi / width * np.arange(1, 4000), 1 if insulated else -1
    (x, y), (s, t) = np.asarray(sensors, float).T[:, :, None], np.asarray(sources, float).T[:, None]
    # The strip's own Green's function is known in closed form, so only the images' series is summed.
    stretch = np.cosh(np.pi * (y - t) / width)
    strip = np.log((stretch - np.cos(np.pi * (x + s) / width)) / (stretch - np.cos(np.pi * (x - s) / width))) / (
        4 * np.pi
    )
    paths = ((sign, y + t), (sign, 2 * height - y - t), (1, 2 * height + y - t), (1, 2 * height - y + t))
    images = sum(factor * np.exp(-roots * path[..., None]) for factor, path in paths) / -np.expm1(-2 * height * roots)
    return strip + (np.sin(roots * x[..., None]) * np.sin(roots * s[..., None]) * images / (width * roots)).sum(axis=2)
