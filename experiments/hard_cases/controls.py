"""Distributed controls with bounds and a small λ, whose adjoint depends on one coordinate."""

import numpy as np
from known_cases import Known

from .domains import SQUARE, ball, cad, disc
from .exact import sinh_ratio
from .optimality import steered
from .stating import GROUNDED_ENDS, case, fixed, flux, known, mean


@case(0.3, 1e-4)
def saturated_near_the_rim(a: float = 0.9, regularization: float = 1e-6) -> Known:
    """The lines G = −log(t)/2π of an eccentric sensor are circles of radius t(1 − a²)/(1 − a²t²)."""

    def density(t: np.ndarray) -> np.ndarray:
        return 2 * np.pi * t * (1 - a**2) ** 2 * (1 + (a * t) ** 2) / (1 - (a * t) ** 2) ** 3

    best = steered(lambda t: -np.log(t) / (2 * np.pi), density, (0, 1), 0.2, regularization, (0, 20))
    tables = {
        "control": {"regularization": regularization, "lower": 0, "upper": 20},
        "observations": {"targets": [0.2]},
    }
    sensors, readings = {(0.8 * a, 0.6 * a): best.reading}, [flux(-best.moment(np.ones_like), "rim")]
    return known(cad(plate=disc(1)), [fixed("rim", 0)], sensors, readings, tables=tables, cost=best.cost, doubt=1e-10)


@case(0.1, 3e-3)
def saturated_core_3d() -> Known:
    """The ball's Green's function about its centre, and (1 − r²)/6 for the mean."""
    best = steered(lambda r: (1 / r - 1) / (4 * np.pi), lambda r: 4 * np.pi * r**2, (0, 1), 1, 1e-4, (0, 25))
    tables = {"control": {"regularization": 1e-4, "lower": 0, "upper": 25}, "observations": {"targets": [1]}}
    sensors, readings = {(0, 0, 0): best.reading}, [mean(best.moment(lambda r: (1 - r**2) / (8 * np.pi)))]
    return known(cad(body=ball(1)), [fixed("rim", 0)], sensors, readings, tables=tables, cost=best.cost, doubt=1e-10)


@case(1e-2, 1e-5)
def control_in_a_skin(k: float = 150) -> Known:
    """Only heat from within a few 1/k of the side reaches it: the flux is −∫ u sinh(k(1 − x))/sinh k."""
    best = steered(lambda x: sinh_ratio(k, 1 - x), np.ones_like, (0, 1), 1, 1e-5, (0, 60))
    tables = {"control": {"regularization": 1e-5, "lower": 0, "upper": 60}}
    readings = [flux(-best.reading, "left", value=-1), mean(best.moment(lambda x: _held(k, x)))]
    return known(SQUARE, GROUNDED_ENDS, None, readings, tables=tables, cost=best.cost, reaction=k**2, doubt=1e-11)


def _held(k: float, x: np.ndarray) -> np.ndarray:
    """The mean's Green's function."""
    return (1 - sinh_ratio(k, x) - sinh_ratio(k, 1 - x)) / k**2


@case(1e-2, 1e-6)
def ring_heater() -> Known:
    """The control acts in a thin ring about the sensor, and meets its bound within that."""
    best = steered(lambda r: -np.log(r) / (2 * np.pi), lambda r: 2 * np.pi * r, (0.8, 0.83), 0.5, 1e-5, (0, 103))
    inner, outer = disc(0.8, side="inner"), disc(0.83, side="outer")
    control = {"regularization": 1e-5, "upper": 103, "region": "ring"}
    return known(
        cad(hub=inner, ring=outer - inner, tyre=disc(1) - outer),
        [fixed("rim", 0)],
        {(0, 0): best.reading},
        [flux(-best.moment(np.ones_like), "rim")],
        tables={"control": control, "observations": {"targets": [0.5]}},
        cost=best.cost,
        doubt=1e-9,
    )


@case(3e-2, 3e-4)
def stepped_limit() -> Known:
    """The upper bound jumps inside its formula. The mean is ∫ u x(1 − x)/2."""
    bounds = (0, lambda x: np.where(x < 0.43, 2.0, 9.0))
    best = steered(lambda x: x * (1 - x) / 2, np.ones_like, (0, 0.43, 1), 0.5, 1e-5, bounds)
    tables = {"control": {"regularization": 1e-5, "lower": 0, "upper": "where(x < 0.43, 2, 9)"}}
    readings = [mean(best.reading, value=0.5), flux(-best.moment(lambda x: x), "right")]
    return known(SQUARE, GROUNDED_ENDS, None, readings, tables=tables, cost=best.cost, doubt=1e-11)


@case(1e-2, 1e-6)
def heat_pump(regularization: float = 2e-4) -> Known:
    """Opposite fluxes are wanted at the two ends, so u is odd, and flips between its bounds within a thin band."""
    root = np.sqrt(2)
    best = steered(lambda x: (1 - 2 * x) / root, np.ones_like, (0, 1), 1.3 * root, regularization, (-4, 4))
    tables = {"control": {"regularization": regularization, "lower": -4, "upper": 4}}
    readings = [flux(-best.reading / root, "left", value=-1.3), flux(best.reading / root, "right", value=1.3)]
    mesh = SQUARE | {"divisions": 3}
    return known(mesh, GROUNDED_ENDS, None, readings, tables=tables, cost=best.cost, doubt=1e-11)
