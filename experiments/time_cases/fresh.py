"""Problems that are held back from tuning."""

import numpy as np
from hard_cases.stating import case

import pointwise_ocp as ocp

from .closed_forms import COLD, MIRROR, in_free_space, point_source, rod, rod_mean
from .optima import Drive, Limit, logged, optimum, tracked
from .responses import STEP, to_pulse, to_series, to_sine
from .slabs import FIXED, INSULATED, Layer, Slab
from .stating import Case, layered, rectangle, time_of
from .truth import Truth, step_ends


@case(1e-2, 1e-3)
def flash_in_a_box_3d() -> Case:
    times, source = step_ends(0.1, 0.01), (0.4, 0.55, 0.7)
    points = [(0.44, 0.57, 0.68), (0.6, 0.4, 1), (0.2, 0.8, 0.5)]
    problem = ocp.Problem(
        ocp.shape("cube"),
        ocp.Observations(points),
        boundary=[ocp.Dirichlet(["left", "front"], 0)],
        actuators=[ocp.Actuator(point=source, amplitude="(t > 0.013 and t < 0.058)")],
        capacity=1,
        time=time_of(times),
    )
    response = point_source(source, points, [(COLD, MIRROR), (MIRROR, MIRROR), (COLD, MIRROR)])
    return problem, Truth(times, to_pulse(response, 0.013, 0.058, times))


@case(1e-3, 1e-5)
def warm_notch() -> Case:
    """The similarity solution at a re-entrant corner. It stays under 1e-14 at the far sides."""
    times, points = step_ends(0.006, 0.0005), [(-0.01, 0.01), (0.06, 0.03), (-0.1, -0.12)]
    initial = "8*(x^2 + y^2)^(1/3)*cos(2/3*atan2(-x - y, y - x))*exp(-(x^2 + y^2)/0.006)"
    problem = ocp.Problem(ocp.shape("l-shape"), ocp.Observations(points), capacity=1, time=time_of(times, initial))
    (x, y), growth = np.transpose(points), 1 + times / 0.0015
    shape = 8 * np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * (np.arctan2(y, x) % (2 * np.pi)))
    return problem, Truth(
        times, shape[:, None] * growth ** (-5 / 3) * np.exp(-np.outer(x**2 + y**2, 1 / growth) / 0.006)
    )


@case(1e-1, 1e-3)
def orthotropic_quench() -> Case:
    """From 850 to 50. The insulated top is the middle of a plate twice as high."""
    times, points = step_ends(0.05, 0.005), [(0.1, 0.02), (1.2, 0.5), (1.9, 0.1)]
    problem = ocp.Problem(
        rectangle(2, 0.5),
        ocp.Observations(points),
        diffusion=[12, 0.6],
        capacity=1.5,
        boundary=[ocp.Dirichlet([1, 2, 4], 50)],
        targets=[ocp.Target("mean"), ocp.Target("mean", side=3)],
        time=time_of(times, 850),
    )
    along, across = 2 * times, 0.4 * times
    shares = [rod(x / 2, along) * rod(y, across) for x, y in points]
    shares += [rod_mean(along) * rod_mean(across), rod_mean(along) * rod(0.5, across)]
    return problem, Truth(times, 50 + 800 * np.array(shares))


@case(1e-3, 1e-5)
def foil_on_foam() -> Case:
    times, layers = step_ends(4, 0.2), [Layer(0.2, 1, 4), Layer(0.25, 0.02, 0.1), Layer(0.05, 20, 10)]
    points, knots, values = [(0.15, 0.48), (0.5, 0.3), (0.9, 0.05)], [0, 0.5, 0.55, 2.31, 4], [2, 2, 0, 1, -1]
    problem = layered(
        layers,
        points,
        boundary=[ocp.Dirichlet("bottom", ocp.Series(knots, values)), ocp.Neumann("top", "(t < 1.5)*(1 - cos(pi*x))")],
        targets=[ocp.Target("flux", side="bottom")],
        time=time_of(times),
    )
    slab = Slab(layers, FIXED, INSULATED, [*points, "bottom"])
    from_above = to_pulse(slab.response("top", (1, -1)), 0, 1.5, times)
    return problem, Truth(times, from_above + to_series(slab.response("bottom"), knots, values, times))


@case(1e-3, 1e-5)
def drifting_spot() -> Case:
    """A Gaussian that a flow carries while it fades. It stays under 1e-12 at the sides."""
    times, points = step_ends(0.4, 0.05), [(0.95, 0.9), (1.1, 1.05), (1.25, 1)]
    problem = ocp.Problem(
        rectangle(2.2, 2),
        ocp.Observations(points),
        diffusion=0.01,
        reaction=0.5,
        velocity=[0.8, 0.3],
        targets=[ocp.Target("max")],
        capacity=1,
        time=time_of(times, "exp(-((x - 0.9)^2 + (y - 0.9)^2)/0.015)"),
    )
    width = 0.015 + 0.04 * times
    peak = 0.015 / width * np.exp(-0.5 * times)
    squares = np.array([(x - 0.9 - 0.8 * times) ** 2 + (y - 0.9 - 0.3 * times) ** 2 for x, y in points])
    return problem, Truth(times, np.vstack([peak * np.exp(-squares / width), peak]))


@case(1e-3, 1e-5)
def ambient_faster_than_the_steps() -> Case:
    """A step holds nearly three periods, while the far side is quenched."""
    times, points = step_ends(0.5, 0.05), [(0.3, 1), (0.55, 0.93), (0.8, 0.1)]
    problem = ocp.Problem(
        ocp.shape("square"),
        ocp.Observations(points),
        boundary=[ocp.Dirichlet("bottom", 0), ocp.Robin("top", 15, "1 + sin(350*t)*(2 + cos(2*pi*x))")],
        targets=[ocp.Target("mean")],
        capacity=1,
        time=time_of(times, 1),
    )
    slab = Slab([Layer(1)], FIXED, 15, [*points, "mean"])
    quenched = 1 - slab.response("bottom")(times, STEP)
    return problem, Truth(times, quenched + 15 * to_sine(slab.transfer("top", (2, 0, 1)), 350, times))


@case(1e-3, 1e-5)
def heaters_on_an_axis() -> Case:
    """Two points on the axis of a cylinder whose sides are too far to be felt."""
    times, heights, points = step_ends(0.04, 0.002), (1.4, 1.65), [(0.1, 1.45), (0, 1.55), (0.15, 1.7)]
    keys = {"schedule": "ramps", "lower": 0, "upper": 1.5}
    problem = ocp.Problem(
        rectangle(1.5, 3),
        ocp.Observations(points, [0.5, "0.8 + 0.5*sin(200*t)", "10*t"]),
        axisymmetric=True,
        actuators=[ocp.Actuator(point=(0, height), **keys) for height in heights],
        regularization=1e-3,
        capacity=1,
        time=time_of(times),
    )
    distances = [np.linalg.norm(np.subtract(points, (0, height)), axis=1) for height in heights]
    drives = [Drive(lambda t, order, r=r: in_free_space(r, 3, t, order), **keys) for r in distances]
    wanted = [0.5, 0.8 + 0.5 * np.sin(200 * times), 10 * times]
    return problem, optimum(times, drives, [tracked(k, times, each) for k, each in enumerate(wanted)], 1e-3)


@case(1e-3, 1e-5)
def steered_outflow() -> Case:
    """Steps and ramps share a budget, to hold the mean and a flux while the body is quenched from below."""
    times, layers, points = step_ends(0.8, 0.04), [Layer(0.3), Layer(0.2, 5, 2)], [(0.25, 0.4)]
    steps, ramps = {"lower": 0, "rate": 10}, {"schedule": "ramps", "lower": -1, "upper": 2}
    problem = layered(
        layers,
        points,
        boundary=[ocp.Dirichlet("bottom", 0)],
        actuators=[ocp.Actuator(side="top", profile="1 + cos(pi*x)", **steps), ocp.Actuator(region="layer1", **ramps)],
        targets=[
            ocp.Target("mean", value="0.5 + 0.3*sin(8*t)", weight=10),
            ocp.Target("flux", side="bottom", value=-2),
        ],
        regularization=1e-2,
        budget=3,
        time=time_of(times, 0.4),
    )
    slab = Slab(layers, FIXED, INSULATED, [*points, "mean", "bottom"])
    drives = [Drive(slab.response("top", (1, 1)), **steps), Drive(slab.response(0, (1 / 0.3,)), **ramps)]
    aims = [tracked(1, times, 0.5 + 0.3 * np.sin(8 * times), 10), tracked(2, times, -2)]

    def undriven(moments: np.ndarray) -> np.ndarray:
        return 0.4 * (np.c_[[1, 1, 0]] - slab.response("bottom")(moments, STEP))

    return problem, optimum(times, drives, aims, 1e-2, budget=3, undriven=undriven)


@case(1e-3, 1e-5)
def cheapest_preheating() -> Case:
    """Prices and lower bounds alone, in a square that cools from the start."""
    times, sources, points = step_ends(0.3, 0.01), [(0.3, 0.6), (0.65, 0.35)], [(0.4, 0.7), (0.55, 0.45), (0.8, 0.3)]
    keys = [{"lower": 0, "upper": 3, "price": 1}, {"lower": 0, "upper": 2.4, "price": 0.6}]
    lower, during = [0.4, 0.5, 0.25], (0.15, 0.25)
    problem = ocp.Problem(
        ocp.shape("square"),
        ocp.Observations(points, lower=lower, during=during),
        actuators=[ocp.Actuator(point=source, **each) for source, each in zip(sources, keys, strict=True)],
        regularization=0.05,
        capacity=1,
        time=time_of(times, 0.5),
    )
    drives = [Drive(point_source(source, points), **each) for source, each in zip(sources, keys, strict=True)]
    limits = [Limit(k, lower=each, during=during) for k, each in enumerate(lower)]

    def undriven(moments: np.ndarray) -> np.ndarray:
        return 0.5 * np.array([rod(x, moments) * rod(y, moments) for x, y in points])

    return problem, optimum(times, drives, [], 0.05, limits=limits, undriven=undriven)


@case(1e-3, 1e-5)
def chip_from_its_log() -> Case:
    """A chip's constant power and a lid's flux are fitted across a contact, from a steady start."""
    times, layers = step_ends(2, 0.2), [Layer(0.3, 3, 2, conductance=6), Layer(0.1, 1, 1.5)]
    points, random = [(0.2, 0.37), (0.7, 0.1), (0.85, 0.33)], np.random.default_rng(2)
    slab = Slab(layers, 4, INSULATED, points)
    chip, lid = slab.response(1, (10,)), slab.response("top", (0, 1))
    aims = []
    for sensor, count in enumerate((40, 25, 30)):
        moments = np.sort(random.uniform(0.01, 2, count))
        values = 20 + 2 * chip(moments, STEP) + to_series(lid, [0, 0.7, 2], [0, 3, -2], moments)
        aims.append(logged(sensor, moments, values[sensor] + random.normal(0, 0.02, count)))
    problem = layered(
        layers,
        ocp.Observations(points, series=[ocp.Series(aim.times, aim.values) for aim in aims]),
        boundary=[ocp.Robin("bottom", 4, 20)],
        actuators=[
            ocp.Actuator(region="layer2", schedule="constant"),
            ocp.Actuator(side="top", profile="cos(pi*x)", schedule="ramps"),
        ],
        regularization=1e-4,
        time=time_of(times, "steady"),
    )
    return problem, optimum(times, [Drive(chip, "constant"), Drive(lid, "ramps")], aims, 1e-4, undriven=lambda _: 20)
