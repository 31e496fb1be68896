"""Problems without a free actuator, made to break the bars in time."""

import numpy as np
from hard_cases.stating import case

import pointwise_ocp as ocp

from .closed_forms import COLD, MIRROR, disc, duhamel, point_source, rod, rod_inflow, rod_mean, spread
from .responses import STEP, to_pulse, to_series, to_sine
from .slabs import FIXED, INSULATED, Layer, Slab
from .stating import Case, layered, rectangle, time_of
from .truth import Truth, step_ends


@case(1e-3, 1e-5)
def quench() -> Case:
    times, points = step_ends(0.1, 0.01), [(0.45, 0.6), (0.03, 0.4), (0.05, 0.08)]
    targets = [ocp.Target("mean"), ocp.Target("flux", side="left"), ocp.Target("max")]
    problem = ocp.Problem(
        ocp.shape("square"), ocp.Observations(points), targets=targets, capacity=1, time=time_of(times, 1)
    )
    readings = [rod(x, times) * rod(y, times) for x, y in points]
    readings += [rod_mean(times) ** 2, rod_inflow(times) * rod_mean(times), rod(0.5, times) ** 2]
    return problem, Truth(times, np.array(readings))


@case(3e-3, 3e-4)
def quench_3d() -> Case:
    times, points = step_ends(0.08, 0.01), [(0.5, 0.45, 0.6), (0.1, 0.4, 0.7), (0.15, 0.2, 0.9)]
    sensors = ocp.Observations(points)
    problem = ocp.Problem(ocp.shape("cube"), sensors, targets=[ocp.Target("mean")], capacity=1, time=time_of(times, 1))
    readings = [rod(x, times) * rod(y, times) * rod(z, times) for x, y, z in points]
    return problem, Truth(times, np.array([*readings, rod_mean(times) ** 3]))


@case(1e-3, 1e-6)
def beside_a_source() -> Case:
    """The source goes off at a reported time, and the nearest sensor falls within 1e-4 of a step."""
    times, source, points = step_ends(0.1, 0.01), (0.4, 0.45), [(0.402, 0.45), (0.43, 0.49), (0.8, 0.7)]
    actuators = [ocp.Actuator(point=source, amplitude="2*(t < 0.05)")]
    problem = ocp.Problem(
        ocp.shape("square"), ocp.Observations(points), actuators=actuators, capacity=1, time=time_of(times)
    )
    return problem, Truth(times, 2 * to_pulse(point_source(source, points), 0, 0.05, times))


@case(1e-3, 1e-5)
def short_first_step() -> Case:
    """In a step, heat gets a thousandth of the way across."""
    times, points = step_ends(1e-5, 1e-6), [(0.4, 0.001), (0.7, 0.004), (0.3, 1), (0.6, 0.998)]
    boundary = [ocp.Dirichlet("bottom", 1), ocp.Neumann("top", "200*(1 + cos(pi*x))")]
    problem = ocp.Problem(
        ocp.shape("square"), ocp.Observations(points), boundary=boundary, capacity=1, time=time_of(times)
    )
    slab = Slab([Layer(1)], FIXED, INSULATED, points)
    return problem, Truth(times, slab.response("bottom")(times, STEP) + slab.response("top", (200, 200))(times, STEP))


@case(1e-3, 1e-5)
def contrast_in_diffusion() -> Case:
    times, layers = step_ends(2, 0.1), [Layer(0.3, 10), Layer(0.1, 0.01), Layer(0.2, 10)]
    points = [(0.2, 0.1), (0.7, 0.33), (0.35, 0.39), (0.9, 0.45)]
    problem = layered(
        layers,
        points,
        boundary=[ocp.Robin("bottom", 0.5, "1 - t/2"), ocp.Dirichlet("top", "sin(5*t)*(1 + 0.5*cos(pi*x))")],
        targets=[ocp.Target("flux", side="bottom"), ocp.Target("flux", side="top"), ocp.Target("mean")],
        time=time_of(times),
    )
    slab = Slab(layers, 0.5, FIXED, [*points, "bottom", "top", "mean"])
    from_below = 0.5 * to_series(slab.response("bottom"), [0, 2], [1, 0], times)
    return problem, Truth(times, from_below + to_sine(slab.transfer("top", (1, 0.5)), 5, times))


@case(1e-3, 1e-5)
def contrast_in_capacity() -> Case:
    """Across a contact, under an ambient that bends between the reported times."""
    times, layers = step_ends(3, 0.25), [Layer(0.3, 1, 1000, conductance=20), Layer(0.3)]
    points, knots, ambient = [(0.3, 0.29), (0.6, 0.31), (0.8, 0.6)], [0, 0.37, 0.74, 1.9, 3], [0, 3, -1, 2, 2.5]
    problem = layered(
        layers,
        points,
        boundary=[ocp.Robin("top", 8, ocp.Series(knots, ambient))],
        source={"layer1": 0, "layer2": "10*cos(2*pi*x)"},
        targets=[ocp.Target("flux", side="top")],
        time=time_of(times),
    )
    slab = Slab(layers, INSULATED, 8, [*points, "top"])
    from_above = 8 * to_series(slab.response("top"), knots, ambient, times)
    return problem, Truth(times, from_above + slab.response(1, (0, 0, 10))(times, STEP))


@case(1e-3, 1e-6)
def pulse_in_an_insulated_body() -> Case:
    """The pulse lasts a fiftieth of a step."""
    times, points, (start, stop) = step_ends(0.2, 0.02), [(0.1, 0.2), (0.65, 0.9), (1, 0.5)], (0.0731, 0.0735)
    problem = ocp.Problem(
        ocp.shape("square"),
        ocp.Observations(points),
        boundary=[ocp.Neumann("all", 0)],
        source=f"2000*(t > {start} and t < {stop})*(1 + cos(pi*x)*cos(2*pi*y))",
        targets=[ocp.Target("mean")],
        capacity=1,
        time=time_of(times, "1 + cos(3*pi*x)"),
    )
    (x, y), rate, is_after = np.transpose(points), 5 * np.pi**2, times > stop
    mean = 1 + 2000 * (stop - start) * is_after
    wave = 2000 * is_after * (np.exp(rate * (stop - times)) - np.exp(rate * (start - times))) / rate
    fading = np.outer(np.cos(3 * np.pi * x), np.exp(-9 * np.pi**2 * times))
    sensors = mean + fading + np.outer(np.cos(np.pi * x) * np.cos(2 * np.pi * y), wave)
    return problem, Truth(times, np.vstack([sensors, mean]))


@case(1e-3, 1e-5)
def moving_source() -> Case:
    """A Gaussian of power 1, which stays 7.5 deviations from the walls."""
    times, points, variance = step_ends(0.4, 0.04), [(0.5, 0.5), (0.42, 0.38), (0.7, 0.62)], 0.04**2
    source = f"exp(-((x - 0.3 - t)^2 + (y - 0.4 - t/2)^2)/{2 * variance})/{2 * np.pi * variance}"
    problem = ocp.Problem(
        ocp.shape("square"), ocp.Observations(points), diffusion=0.1, source=source, capacity=1, time=time_of(times)
    )
    x, y = np.transpose(points)

    def effect(moment: float, age: float) -> np.ndarray:
        grown = variance + 0.2 * age
        return spread(x, 0.3 + moment, grown, (COLD, COLD)) * spread(y, 0.4 + moment / 2, grown, (COLD, COLD))

    return problem, Truth(times, duhamel(effect, times))


@case(1e-4, 1e-6)
def steady_near_300() -> Case:
    """It starts from a steady parabola, and varies by hundredths."""
    times, layers, points = step_ends(3600, 300), [Layer(0.2, 2, 2e5)], [(0.3, 0.05), (0.6, 0.2)]
    problem = layered(
        layers,
        points,
        source=4,
        boundary=[ocp.Dirichlet("bottom", 300), ocp.Robin("top", 10, "300 + 0.05*sin(t/400)")],
        targets=[ocp.Target("mean"), ocp.Target("flux", side="bottom"), ocp.Target("flux", side="top")],
        time=time_of(times, "steady"),
    )
    steady = [300 + 0.3 * y - y**2 for _, y in points] + [300 + 0.03 - 0.04 / 3, -0.6, -0.2]
    slab = Slab(layers, FIXED, 10, [*points, "mean", "bottom", "top"])
    return problem, Truth(times, np.c_[steady] + 0.5 * to_sine(slab.transfer("top"), 1 / 400, times))


@case(1e-3, 1e-5)
def sheared_tensor() -> Case:
    """The image of the unit square under a map L, with the diffusion L Lᵀ."""
    times, shear, source = step_ends(0.2, 0.02), np.array([[2, 0.6], [0, 0.5]]), (0.35, 0.6)
    points, knots, powers = [(0.45, 0.5), (0.8, 0.9), (0.2, 0.15)], [0, 0.033, 0.11, 0.2], [1, 4, 0, 2]
    problem = ocp.Problem(
        ocp.polygon(([(0, 0), (1, 0), (1, 1), (0, 1)] @ shear.T).tolist()),
        ocp.Observations(points @ shear.T),
        diffusion=(shear @ shear.T).tolist(),
        boundary=[ocp.Dirichlet([1, 4], 0)],
        actuators=[ocp.Actuator(point=(shear @ source).tolist(), amplitude=ocp.Series(knots, powers))],
        capacity=1,
        time=time_of(times),
    )
    response = point_source(source, points, [(COLD, MIRROR)] * 2)
    return problem, Truth(times, to_series(response, knots, powers, times) / np.linalg.det(shear))


@case(1e-3, 1e-5)
def billet_in_a_bath() -> Case:
    """A body of revolution, at the Biot number 20."""
    times, points = step_ends(0.1, 0.005), [(0, 0.5), (1, 0.7), (0.95, 0.97)]
    problem = ocp.Problem(
        rectangle(1, 1),
        ocp.Observations(points),
        axisymmetric=True,
        boundary=[ocp.Robin([2, 3], 20, 0)],
        targets=[ocp.Target("mean"), ocp.Target("flux", side=3)],
        capacity=1,
        time=time_of(times, 1),
    )
    along = 20 * Slab([Layer(1)], INSULATED, 20, [*points, "mean", "top"]).response("top")(times, STEP)
    across = disc([r for r, _ in points], times, biot=20)
    return problem, Truth(times, np.vstack([across * (1 - along[:-1]), -np.pi * across[-1] * along[-1]]))


@case(1e-3, 1e-5)
def plume() -> Case:
    """Inlet and outlet are so far that they change the readings by a factor of exp(-30)."""
    times, points = step_ends(1, 0.1), [(0.8, 0.32), (1.2, 0.2), (0.57, 0.3)]
    problem = ocp.Problem(
        rectangle(1.8, 1),
        ocp.Observations(points),
        diffusion=0.04,
        capacity=2,
        velocity=[1, 0],
        boundary=[ocp.Dirichlet(4, 0)],
        actuators=[ocp.Actuator(point=(0.6, 0.3), amplitude="0.5 + 0.3*cos(9*t)")],
        time=time_of(times),
    )
    x, y = np.transpose(points)

    def effect(moment: float, age: float) -> np.ndarray:
        puff = spread(x, 0.6 + age, 0.04 * age) * spread(y, 0.3, 0.04 * age, (MIRROR, MIRROR))
        return (0.5 + 0.3 * np.cos(9 * moment)) / 2 * puff

    return problem, Truth(times, duhamel(effect, times))
