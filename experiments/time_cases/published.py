"""Published benchmarks, and the two optima of schedules.json."""

import json
from pathlib import Path

import numpy as np
from hard_cases.stating import case
from scipy.special import erfc, erfcx, exp1

import pointwise_ocp as ocp

from .closed_forms import disc, point_source, rod
from .optima import Drive, optimum, tracked
from .responses import RAMP, to_sine
from .slabs import FIXED, INSULATED, Layer, Slab
from .stating import Case, rectangle, time_of
from .truth import Truth, step_ends

SCHEDULES = json.loads((Path(__file__).parents[1] / "schedules.json").read_text())
_BECK = Slab([Layer(0.1, 40, 4e6)], INSULATED, INSULATED, [(0, 0.01)]).response("bottom")
_BECK_TIMES = step_ends(25, 5)


@case(1e-3, 1e-5)
def nafems_t3() -> Case:
    times, capacity = step_ends(32, 2), 7200 * 440.5
    problem = ocp.Problem(
        rectangle(0.1, 0.02),
        ocp.Observations([(0.08, 0.01)]),
        diffusion=35,
        capacity=capacity,
        boundary=[ocp.Dirichlet(4, 0), ocp.Dirichlet(2, "100*sin(pi*t/40)")],
        time=time_of(times),
    )
    bar = Slab([Layer(0.1, 35, capacity)], FIXED, FIXED, [(0, 0.08)])
    return problem, Truth(times, 100 * to_sine(bar.transfer("top"), np.pi / 40, times))


def _becks_plate(targets: list | None = None, **arguments: object) -> ocp.Problem:
    sensor, time = ocp.Observations([(0.01, 0.01)], targets), time_of(_BECK_TIMES, 30)
    return ocp.Problem(rectangle(0.1, 0.02), sensor, diffusion=40, capacity=4e6, time=time, **arguments)


@case(1e-3, 1e-5)
def beck_ramp() -> Case:
    problem = _becks_plate(boundary=[ocp.Neumann(4, "75000*t")])
    return problem, Truth(_BECK_TIMES, 30 + 75000 * _BECK(_BECK_TIMES, RAMP))


@case(1e-2, 1e-4)
def beck_inverse() -> Case:
    readings = [35.706, 62.419, 109.741, 175.387, 257.570]
    problem = _becks_plate(
        [ocp.Series([0, *_BECK_TIMES], [30, *readings])],
        boundary=[ocp.Neumann(2, 0)],
        actuators=[ocp.Actuator(side=4, profile=1)],
        regularization=0,
    )
    return problem, optimum(_BECK_TIMES, [Drive(_BECK)], [tracked(0, _BECK_TIMES, readings)], 0, undriven=lambda _: 30)


@case(1e-3, 1e-5)
def theis() -> Case:
    """In metres and minutes. The far sides change the heads by under 1e-14."""
    times, kappa, capacity, power, far = step_ends(830, 10), 462.6 / 1440, 1.779e-4, 788 / 1440, 7000
    problem = ocp.Problem(
        ocp.polygon([(-far, -far), (far, -far), (far, far), (-far, far)]),
        ocp.Observations([(30, 0), (0, 90)]),
        diffusion=kappa,
        capacity=capacity,
        actuators=[ocp.Actuator(point=(0, 0), amplitude=power)],
        time=time_of(times),
    )
    well_function = exp1(np.outer([30**2, 90**2], capacity / (4 * kappa * times)))
    return problem, Truth(times, power / (4 * np.pi * kappa) * well_function)


@case(1e-1, 1e-3)
def cylinder() -> Case:
    times, capacity = step_ends(380, 95), 7850 * 460
    problem = ocp.Problem(
        rectangle(0.3, 0.4),
        ocp.Observations([(0.1, 0.3)]),
        axisymmetric=True,
        diffusion=52,
        capacity=capacity,
        boundary=[ocp.Dirichlet([1, 2, 3], 1000)],
        time=time_of(times),
    )
    areas = 52 / capacity * times
    return problem, Truth(times, 1000 * (1 - disc([1 / 3], areas / 0.3**2)[:1] * rod(0.75, areas / 0.4**2)))


@case(1e-3, 1e-5)
def ogata_banks() -> Case:
    """The outlet changes the state at the sensors by under 1e-30."""
    times, x = step_ends(0.5, 0.05), np.array([[0.4], [0.5], [0.6]])
    problem = ocp.Problem(
        rectangle(1.5, 0.1),
        ocp.Observations([(each, 0.05) for each in x[:, 0]]),
        diffusion=0.01,
        velocity=[1, 0],
        capacity=1,
        boundary=[ocp.Dirichlet(4, 1)],
        time=time_of(times),
    )
    ahead, mirrored = ((x + sign * times) / np.sqrt(0.04 * times) for sign in (-1, 1))
    return problem, Truth(times, (erfc(ahead) + np.exp(-(ahead**2)) * erfcx(mirrored)) / 2)


def _scheduled(name: str) -> Case:
    data = SCHEDULES[name]
    times, points, (lower, upper) = data["step"] * np.arange(1, data["steps"] + 1), data["points"], data["bounds"]
    problem = ocp.Problem(
        ocp.shape(name),
        ocp.Observations(points, [f"{mean} + ({swing})*sin({pace}*t)" for mean, swing, pace in data["targets"]]),
        actuators=[ocp.Actuator(point=source, lower=lower, upper=upper) for source in data["sources"]],
        regularization=data["regularization"],
        capacity=1,
        time=time_of(times),
    )
    drives = [Drive(point_source(source, points), lower=lower, upper=upper) for source in data["sources"]]
    aims = [tracked(k, times, a + b * np.sin(pace * times)) for k, (a, b, pace) in enumerate(data["targets"])]
    return problem, optimum(times, drives, aims, data["regularization"])


@case(1e-4, SCHEDULES["square"]["accuracy"])
def square() -> Case:
    return _scheduled("square")


@case(3e-3, SCHEDULES["cube"]["accuracy"])
def cube() -> Case:
    return _scheduled("cube")
