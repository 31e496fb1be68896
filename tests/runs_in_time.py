"""Problems in time whose states are known, for the tests of what a run writes."""

import numpy as np

import pointwise_ocp as ocp


def bowl(names=("A",), shape="square", step=0.5, **more):
    """The state is `bowl_state`, which elements of degree 2 hold."""
    mesh = ocp.shape(shape, 2)
    points = [(x, 0.75, 0.4)[: mesh.dimension] for x in np.linspace(0.25, 0.9, len(names))]
    return ocp.Problem(
        mesh,
        ocp.Observations(points, names=names),
        source="1 + x^2 + 3*y - 2*t",
        boundary=[ocp.Dirichlet("all", "300 + t*(1 + x^2 + 3*y)")],
        time=ocp.Time(2, step, 300),
        **more,
    )


def bowl_state(time, x, y):
    return 300 + time * (1 + x**2 + 3 * y)


def block():
    """It is insulated and stores 1 J/K, so each joule warms all of it by 1 K.

    The lamp gives 1 W for 2 s. The heater gives its 2 W until the sensor's bound is met at 4 s, and then nothing.
    """
    return ocp.Problem(
        ocp.shape("square", 2),
        ocp.Observations([(0.5, 0.5)], [50], upper=[30], names=["<i>$mid$</i>"]),
        targets=[ocp.Target("flux", side="left", name="loss")],
        boundary=[ocp.Neumann("all", 0)],
        actuators=[
            ocp.Actuator("heater", region="all", lower=0, upper=2),
            ocp.Actuator("lamp", region="all", amplitude="t < 2"),
        ],
        capacity=10,
        thickness=0.1,
        units=ocp.Units(),
        time=ocp.Time(6, 1, 20),
    )
