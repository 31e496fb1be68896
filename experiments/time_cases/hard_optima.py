"""Optimal schedules, in which every kind of constraint binds."""

import numpy as np
from hard_cases.stating import case

import pointwise_ocp as ocp

from .closed_forms import COLD, MIRROR, point_source
from .optima import Drive, Limit, logged, optimum, tracked
from .responses import to_series
from .slabs import FIXED, INSULATED, Layer, Slab
from .stating import Case, layered, time_of
from .truth import step_ends


@case(1e-3, 1e-5)
def steps_with_rates() -> Case:
    times, sources = step_ends(0.4, 0.01), [(0.3, 0.4), (0.7, 0.65)]
    points = [(0.31, 0.41), (0.6, 0.8), (0.85, 0.3)]
    keys = [{"lower": 0, "upper": 2.2, "rate": 25, "price": 0.002}, {"lower": 0.2, "upper": 3, "rate": 40}]
    problem = ocp.Problem(
        ocp.shape("square"),
        ocp.Observations(points, ["1.4*(t < 0.205)", "0.6 + 0.4*sin(20*t)", 0.3], weights=[1, 2, 0.5]),
        boundary=[ocp.Dirichlet(["left", "bottom"], 0)],
        actuators=[ocp.Actuator(point=source, **each) for source, each in zip(sources, keys, strict=True)],
        regularization=1e-3,
        budget=4.3,
        capacity=1,
        time=time_of(times),
    )
    responses = [point_source(source, points, [(COLD, MIRROR)] * 2) for source in sources]
    drives = [Drive(response, **each) for response, each in zip(responses, keys, strict=True)]
    aims = [tracked(0, times, 1.4 * (times < 0.205)), tracked(1, times, 0.6 + 0.4 * np.sin(20 * times), 2)]
    return problem, optimum(times, drives, [*aims, tracked(2, times, 0.3, 0.5)], 1e-3, budget=4.3)


@case(1e-3, 1e-5)
def ramps_and_a_constant() -> Case:
    """A known actuator takes its share of the budget, and of the cost."""
    times, layers, points = step_ends(1, 0.05), [Layer(0.25, 2, 3), Layer(0.25, 0.5)], [(0.2, 0.45), (0.8, 0.15)]
    ramps = {"schedule": "ramps", "lower": 0, "upper": 3, "rate": 12, "price": 0.01}
    constant = {"schedule": "constant", "lower": 0, "price": 0.02}
    problem = layered(
        layers,
        ocp.Observations(points, ["1.3 + sin(7*t)", "0.8*t"]),
        boundary=[ocp.Robin("bottom", 3, 0)],
        actuators=[
            ocp.Actuator(side="top", profile="1 + cos(pi*x)", **ramps),
            ocp.Actuator(region="layer1", **constant),
            ocp.Actuator(region="layer2", profile="2 - 2*cos(pi*x)", amplitude="t", price=0.03),
        ],
        targets=[ocp.Target("mean", value=0.7, weight=2, during=(0.5, 1))],
        regularization=2e-3,
        budget=2.8,
        time=time_of(times),
    )
    slab = Slab(layers, 3, INSULATED, [*points, "mean"])
    drives = [Drive(slab.response("top", (1, 1)), **ramps), Drive(slab.response(0, (4,)), **constant)]
    drives.append(Drive(slab.response(1, (2, -2)), "ramps", price=0.03, known=np.r_[0, times]))
    aims = [tracked(0, times, 1.3 + np.sin(7 * times)), tracked(1, times, 0.8 * times)]
    return problem, optimum(times, drives, [*aims, tracked(2, times, 0.7, 2, (0.5, 1))], 2e-3, budget=2.8)


@case(1e-3, 1e-5)
def limits_in_windows() -> Case:
    """While the heater only heats, the maximum principle keeps the hottest point in the upper left corner."""
    times, layers, points = step_ends(0.6, 0.025), [Layer(0.5)], [(0.7, 0.1), (0.2, 0.3)]
    problem = layered(
        layers,
        ocp.Observations(points, [1, None], upper=[None, 1.45], during=(0.2, 0.6)),
        boundary=[ocp.Robin("bottom", 2, 0)],
        actuators=[ocp.Actuator(side="top", profile="1 + 0.5*cos(pi*x)", lower=0, upper=5)],
        targets=[ocp.Target("max", upper=1.7, during=(0.1, 0.3))],
        regularization=1e-3,
        time=time_of(times),
    )
    heater = Drive(Slab(layers, 2, INSULATED, [*points, (0, 0.5)]).response("top", (1, 0.5)), lower=0, upper=5)
    limits = [Limit(1, upper=1.45, during=(0.2, 0.6)), Limit(2, upper=1.7, during=(0.1, 0.3))]
    return problem, optimum(times, [heater], [tracked(0, times, 1, during=(0.2, 0.6))], 1e-3, limits=limits)


@case(1e-3, 1e-5)
def uneven_readings() -> Case:
    """A flux is recovered from two noisy logs, each at its own times. One sensor lies on the heated side."""
    times, layers, points = step_ends(1, 0.05), [Layer(0.5)], [(0.3, 0.5), (0.75, 0.35)]
    response, random = Slab(layers, FIXED, INSULATED, points).response("top", (1, 0.5)), np.random.default_rng(1)
    aims = []
    for sensor, count in enumerate((70, 45)):
        moments = np.sort(random.uniform(0.002, 1, count))
        values = to_series(response, [0, 0.3, 0.6, 1], [0, 4, 1, 2], moments)[sensor]
        aims.append(logged(sensor, moments, values + random.normal(0, 0.01, count)))
    problem = layered(
        layers,
        ocp.Observations(points, series=[ocp.Series(aim.times, aim.values) for aim in aims]),
        boundary=[ocp.Dirichlet("bottom", 0)],
        actuators=[ocp.Actuator(side="top", profile="1 + 0.5*cos(pi*x)")],
        regularization=1e-4,
        time=time_of(times),
    )
    return problem, optimum(times, [Drive(response)], aims, 1e-4)
