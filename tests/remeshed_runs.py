"""The problems of the checkpoints in data/remeshed, whose first meshes are now made otherwise.

Each was written by the released code that its name begins with, through `save`. Never write them again.
"""

import shutil
import tempfile
from pathlib import Path

import ufl

import pointwise_ocp as ocp

FOLDER = Path(__file__).parent / "data" / "remeshed"


def tube(change=1.0, model=FOLDER / "tube.brep"):
    """A unit disc with a core of radius 0.8 that comes within 0.002 of its rim."""
    return ocp.Problem(
        ocp.read_mesh(model),
        ocp.Observations([(0.1, -0.2), (0.6, -0.8)], [1, 0.5]),
        diffusion={1: 3, 2: lambda x: 1 + x[1] ** 2},
        source=lambda x: ufl.sin(x[0]) + change * x[1],
        boundary=[ocp.Robin("all", 5, lambda x: x[0] * x[1])],
        regularization=1e-2,
        bounds=(None, 6),
    )


def heated_tube(change=1.0, model=FOLDER / "tube.brep"):
    return ocp.Problem(
        ocp.read_mesh(model),
        ocp.Observations([(0.1, -0.2)]),
        diffusion={1: 1, 2: 0.01},
        source=lambda x: ufl.conditional(x[0] > 0.1, change, 0),
        boundary=[ocp.Dirichlet("all", lambda x: x[0])],
    )


def pinched_square(change=1.0, gap=1e-3):
    return ocp.Problem(
        ocp.polygon([[0, 0], [1, 0], [1, 1], [0, 1]], [[[0.3, gap], [0.6, 0.3], [0.2, 0.3]]]),
        ocp.Observations([(0.7, 0.7)], [1]),
        actuators=[ocp.Actuator(region="all", profile=lambda x: 1 + change * x[0])],
        regularization=1e-4,
    )


RUNS = {
    "0e85c20-tube": (tube, {"marking": "bulk"}),
    "0b26544-tube": (tube, {"marking": "bulk", "degree": 2}),
    "0b26544-heated-tube": (heated_tube, {"marking": "bulk", "degree": 2}),
    "0b26544-pinched-square": (pinched_square, {"marking": "bulk", "degree": 2}),
}


def save(name):
    problem, options = RUNS[name]
    with tempfile.TemporaryDirectory() as out:
        ocp.run(problem(), out=out, plots=False, max_levels=1, **options)
        shutil.copy(Path(out, "checkpoint.h5"), FOLDER / f"{name}.h5")
