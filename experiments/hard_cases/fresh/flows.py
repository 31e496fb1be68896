"""Flows that turn, spread, stagnate, shear and react."""

import numpy as np
from known_cases import Known
from scipy import special
from scipy.optimize import brentq

from ..domains import ball, cad, disc, rectangle, stack
from ..ducts import along, outlet_share, response
from ..stating import GROUNDED_ENDS, case, cooled, fixed, flux, known, mean


def _spinning(peclet: float, dimension: int) -> Known:
    """The rim's temperature is x, and soaks into a body that turns."""
    root = np.sqrt(1j * peclet)

    def state(x: float, y: float, z: float = 0) -> float:
        r, order = np.sqrt(x * x + y * y + z * z), dimension / 2
        ratio = special.ive(order, root * r) / special.ive(order, root) * np.exp(root.real * (r - 1))
        return float((ratio * (x + 1j * y) / r**order).real)

    points = [point[:dimension] for point in [(0.9, 0.3, 0.1), (-0.2, 0.88, 0.3), (0.5, -0.6, 0.2)]]
    body, flow = (disc, ball)[dimension - 2](1), ["-y", "x", 0][:dimension]
    sensors = {point: state(*point) for point in points}
    return known(cad(body=body), [fixed("rim", "x")], sensors, diffusion=1 / peclet, velocity=flow, doubt=1e-10)


@case(1e-2, 1e-5)
def spinning_disc() -> Known:
    return _spinning(2000, 2)


@case(1e-2)
def spinning_ball() -> Known:
    return _spinning(60, 3)


@case(1e-2, 1e-5)
def stagnation_point(kappa: float = 1e-4) -> Known:
    sensors = {(x, y): special.erf(y / np.sqrt(2 * kappa)) for x, y in [(0.5, 0.01), (0.9, 0.03), (0.2, 0.004)]}
    readings = [flux(-np.sqrt(2 * kappa / np.pi), "bottom")]
    sides = [fixed("bottom", 0), fixed("top", 1)]
    return known({"shape": "square"}, sides, sensors, readings, diffusion=kappa, velocity=["x", "-y"])


@case(1e-2, 1e-4)
def radial_seepage(peclet: float = 150) -> Known:
    ring = disc(2, side="outer") - disc(1, side="inner")
    sensors = {(x, y): (np.hypot(x, y) / 2) ** peclet for x, y in [(1.98, 0.1), (-1.2, 1.55), (0.3, -1.6)]}
    sides, flow = [fixed("inner", 0), fixed("outer", 1)], ["x/(x^2 + y^2)", "y/(x^2 + y^2)"]
    readings = [flux(2 * np.pi, "outer")]
    return known(cad(ring=ring), sides, sensors, readings, diffusion=1 / peclet, velocity=flow, doubt=1e-9)


@case(1e-2, 1e-5)
def potential_flow_in_a_corner(peclet: float = 80) -> Known:
    """exp(Pe φ) solves the equation for any flow ∇φ."""
    sensors = {(x, y): np.exp(peclet * (x * y - 1)) for x, y in [(0.99, 0.98), (0.95, 0.97), (0.5, 0.5)]}
    sides = [fixed("all", f"exp({peclet}*(x*y - 1))")]
    return known({"shape": "square"}, sides, sensors, diffusion=1 / peclet, velocity=["y", "x"])


@case(1e-2, 1e-5, None)
def tubular_reactor(kappa: float = 2e-3, rate: float = 3.0) -> Known:
    """With Danckwerts's conditions."""
    up, down = (1 + np.array([1, -1]) * np.sqrt(1 + 4 * kappa * rate)) / (2 * kappa)
    size = 1 / (1 - kappa * down)

    def state(x: float) -> float:
        return size * (np.exp(down * x) - down / up * np.exp(down + up * (x - 1)))

    sensors, readings = {(x, 0.1): state(x) for x in (0.01, 0.5, 0.999)}, [mean(state(1), side=2)]
    return known(
        rectangle(1, 0.3), [cooled(4, 1, 1)], sensors, readings, diffusion=kappa, reaction=rate, velocity=[1, 0]
    )


def _beside_a_solid(kappa: float, speed: float) -> tuple[float, str, dict]:
    """The slowest mode exp(−αx) φ(y) of a stream below y = 0.4 and a solid with κ = 1 above, insulated outside."""

    def waves(alpha: float) -> tuple[float, float]:
        return np.sqrt(alpha**2 + alpha * speed / kappa), alpha

    def mismatch(alpha: float) -> float:
        below, above = waves(alpha)
        return kappa * below * np.sin(0.4 * below) * np.sin(0.6 * above) - above * np.cos(0.6 * above) * np.cos(
            0.4 * below
        )

    alpha = brentq(mismatch, 1e-9, brentq(lambda alpha: waves(alpha)[0] - np.pi / 0.8, 0, 10))
    below, above = map(float, waves(alpha))
    size = float(np.cos(0.4 * below) / np.sin(0.6 * above))
    text = f"exp(-{alpha!r}*x)*where(y < 0.4, cos({below!r}*y), {size!r}*sin({above!r}*(1 - y)))"
    sensors = {
        (0.5, 0.2): np.cos(0.2 * below),
        (0.99, 0.39): np.cos(0.39 * below),
        (0.7, 0.6): size * np.sin(0.4 * above),
    }
    return alpha, text, {point: value * np.exp(-alpha * point[0]) for point, value in sensors.items()}


@case(1e-3, 1e-7)
def stream_under_a_wall(kappa: float = 0.02, speed: float = 2.0) -> Known:
    (mesh, diffusion), (_, text, sensors) = stack([(0.4, kappa), (0.6, 1)]), _beside_a_solid(kappa, speed)
    sides, flow = [fixed(["left", "right", "top"], text)], {"layer1": [speed / 4, 0], "layer2": [0, 0]}
    return known(mesh, sides, sensors, diffusion=diffusion, velocity=flow, capacity=4, doubt=1e-11)


@case(1e-3, 1e-7)
def stream_by_formula(kappa: float = 0.05, speed: float = 3.0) -> Known:
    _, text, sensors = _beside_a_solid(kappa, speed)
    data = {"diffusion": f"where(y < 0.4, {kappa}, 1)", "velocity": [f"{speed}*(y < 0.4)", 0]}
    return known({"shape": "square"}, [fixed(["left", "right", "top"], text)], sensors, **data, doubt=1e-11)


@case(0.1, 1e-3, None)
def water_heater(length: float = 0.2, speed: float = 1e-3, power: float = 2e5) -> Known:
    """In SI units, with the Péclet number 1,400 and an insulated outlet."""
    kappa, capacity = 0.6, 4.2e6
    layer, rise = kappa / (capacity * speed), power / (capacity * speed)

    def state(x: float) -> float:
        return 293.15 + rise * (x - layer * np.exp((x - length) / layer))

    sensors = {(x, 0.01): state(x) for x in (0.05, 0.1999)}
    readings = [mean(state(length), side=2), flux(-kappa * rise * 0.02, 4)]
    data = {"diffusion": kappa, "capacity": capacity, "velocity": [speed, 0], "source": power}
    return known(rectangle(length, 0.02), [fixed(4, 293.15)], sensors, readings, **data)


@case(1e-2, 1e-4)
def capped_heating_in_a_duct(peclet: float = 200, weight: float = 0.02, cap: float = 1.8) -> Known:
    """The distributed control seeks the mean 0.8, and reaches its upper bound."""

    def green(x: np.ndarray) -> np.ndarray:
        return outlet_share(peclet, x) - x

    def optimum(factor: float) -> tuple[float, float]:
        top = np.log(peclet) / peclet
        x, weights = along(*(brentq(lambda x: factor * green(x) - cap, *ends) for ends in ((0, top), (top, 1))))
        control = np.minimum(factor * green(x), cap)
        return weights @ (control * green(x)), weights @ control**2

    reached, squared = optimum(brentq(lambda factor: 0.8 - optimum(factor)[0] - weight * factor, 2 * cap / 1.8, 100))
    tables, cost = (
        {"control": {"regularization": weight, "upper": cap}},
        (0.8 - reached) ** 2 / 2 + weight / 2 * squared,
    )
    data = {"diffusion": 1 / peclet, "velocity": [1, 0], "doubt": 1e-10}
    return known({"shape": "square"}, GROUNDED_ENDS, {}, [mean(reached, value=0.8)], tables=tables, cost=cost, **data)


@case(1e-2, 1e-4)
def heater_downstream_of_its_sensor(peclet: float = 40) -> Known:
    """Only conduction against the flow reaches the sensor, so the heater works hard."""
    effect, weight = response(peclet, 0.4, lambda x: x > 0.5), 1e-7
    amplitude = effect / (effect**2 + weight)
    tables = {
        "actuator": [{"region": "all", "profile": "x > 0.5"}],
        "observations": {"targets": [1]},
        "control": {"regularization": weight},
    }
    data = {"tables": tables, "amplitudes": np.array([amplitude]), "diffusion": 1 / peclet, "velocity": [1, 0]}
    return known({"shape": "square"}, GROUNDED_ENDS, {(0.4, 0.3): effect * amplitude}, **data)
