"""What several test modules share: paths, processes, and a manufactured problem with everything in it."""

import csv
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import firedrake as fd
import numpy as np
import ufl
from cores import CORES

import pointwise_ocp as ocp

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
REFERENCE_CASES = ("cube", "inside-cells", "small-lambda", "vertex-and-edge")
COMMAND = (sys.executable, "-m", "pointwise_ocp")
_MOST_SECONDS = 900


def environment():
    """Without the variables by which a child would take itself for part of this process's MPI job."""
    inherited = re.compile(r"PMIX_|ORTE_|OMPI_APP|OMPI_MCA_(pmix|orte|ess$)")
    clean = {name: value for name, value in os.environ.items() if not inherited.match(name)}
    # Three ranks may share two cores, so none may spin while it waits.
    clean["OMPI_MCA_mpi_yield_when_idle"] = "1"
    return {**clean, "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests"), str(ROOT / "experiments")])}


def launch(*words, ranks=1, cwd=None, grace=30):
    """Open MPI's shutdown hangs now and then. A rank that ends well has met all others in MPI_Finalize, so the
    program is over: a job that outlives such a rank by `grace` seconds is ended, and counts as done.
    """
    with CORES.alone() if ranks > 1 else nullcontext(), tempfile.TemporaryDirectory() as folder:
        done, began, words = Path(folder, "done"), time.time(), [str(word) for word in words]
        if ranks > 1:
            words = ["mpiexec", "-n", str(ranks), "sh", "-c", '"$@" && touch "$0"', str(done), *words]
        piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(words, cwd=cwd, env=environment(), **piped) as process:
            while True:
                try:
                    output = process.communicate(timeout=1)
                    return subprocess.CompletedProcess(words, process.returncode, *output)
                except subprocess.TimeoutExpired as waiting:
                    is_done = done.exists() and time.time() > done.stat().st_mtime + grace
                    if not is_done and time.time() < began + _MOST_SECONDS:
                        continue
                    process.terminate()  # so that mpiexec takes its ranks with it, if it still can
                    time.sleep(3)
                    process.kill()
                    if not is_done:
                        raise subprocess.TimeoutExpired(words, _MOST_SECONDS, stderr=waiting.stderr) from None
                    return subprocess.CompletedProcess(words, 0, *process.communicate())


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def reference_case(name):
    return ocp.read_problem(DATA / "reference" / name / "problem.toml")


def slope(history, key, span=20):
    rows = [row for row in history if row["ndof"] * span >= history[-1]["ndof"]]
    assert len(rows) >= 3
    return np.polyfit(np.log([row["ndof"] for row in rows]), np.log([row[key] for row in rows]), 1)[0]


def norm(expression, mesh):
    return math.sqrt(fd.assemble(expression**2 * fd.dx(mesh, degree=6)))


def quartered_mesh(dimension, divisions=4, size=1.0, comm=fd.COMM_WORLD):
    """The box with regions 1 and 2 below y = ½ and 3 and 4 above; the odd ones are left of x = ½."""
    counts = (divisions,) * dimension
    mesh = (fd.UnitSquareMesh if dimension == 2 else fd.UnitCubeMesh)(*counts, comm=comm)
    x, space = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "DG", 0)
    number = fd.Function(space).interpolate(1 + fd.conditional(x[0] > 0.5, 1, 0) + fd.conditional(x[1] > 0.5, 2, 0))
    masks = [fd.Function(space, val=1.0 * (number.dat.data_ro_with_halos == tag)) for tag in (1, 2, 3, 4)]
    mesh = fd.RelabeledMesh(mesh, masks, [1, 2, 3, 4])
    mesh.coordinates.dat.data[:] *= size
    return mesh


MULTIPLIER = 0.6


def manufactured(dimension, control_space="constant", bounded=False, comm=fd.COMM_WORLD):
    """κ jumps from 1 to 5 at x = ½; the bottom is Neumann, the top Robin, and the control acts below y = ½.

    The adjoint is a point source with its mirror images in the jump and in the bottom, plus a smooth part
    that σ and the Robin coefficient are chosen to fit. If `bounded`, an active bound supplies part of the source.
    """
    point, left, right, weight, regularization = (0.27, 0.36, 0.45)[:dimension], 1.0, 5.0, 2.0, 0.5
    reflection = (left - right) / (left + right)
    # The 3D pole is steeper. It needs a wider box, or too little free control is left to determine the multiplier.
    bounds = (-2.4 if dimension == 2 else -8, lambda x: -2.0 - 0.1 * x[0])

    def kappa(x):
        return ufl.conditional(x[0] < 0.5, left, right)

    def pole(x, first):
        images = [(first, sign * point[1], *point[2:]) for sign in (1, -1)]
        radii = [ufl.sqrt(sum((x[axis] - z) ** 2 for axis, z in enumerate(image))) for image in images]
        return sum(-ufl.ln(r) / (2 * math.pi) if dimension == 2 else 1 / (4 * math.pi * r) for r in radii)

    def adjoint(x):
        near = pole(x, point[0]) + reflection * pole(x, 1 - point[0])
        return ufl.conditional(x[0] < 0.5, near, (1 + reflection) * pole(x, point[0])) + 0.9 + (x[0] - 0.5) ** 2

    def state(x):
        return 1 + x[1] ** 2 + ufl.sin(2 * math.pi * x[0]) * (1 + x[1]) / (6 * kappa(x))

    def reaction(x):
        return 2 * kappa(x) / adjoint(x)

    def unforced(x):
        return -kappa(x) * ufl.div(ufl.grad(state(x))) + reaction(x) * state(x)

    def forced(x):
        return unforced(x) - ufl.min_value(bounds[1](x), ufl.max_value(bounds[0], -adjoint(x) / regularization))

    def robin(x):
        return -kappa(x) * adjoint(x).dx(1) / adjoint(x)

    value = 1 + point[1] ** 2 + math.sin(2 * math.pi * point[0]) * (1 + point[1]) / (6 * left)
    target = value - (1 - MULTIPLIER * bounded) / weight
    return ocp.Problem(
        quartered_mesh(dimension, comm=comm),
        ocp.Observations([point], [target], [weight], upper=[value] if bounded else None),
        diffusion={1: left, 2: right, 3: left, 4: right},
        reaction=reaction,
        source={1: forced, 2: forced, 3: unforced, 4: unforced},
        boundary=[
            ocp.Dirichlet([1, 2, 5, 6][: 2 * dimension - 2], state),
            ocp.Neumann(3, lambda x: -kappa(x) * state(x).dx(1)),
            ocp.Robin(4, robin, lambda x: state(x) + kappa(x) * state(x).dx(1) / robin(x)),
        ],
        regularization=regularization,
        bounds=bounds,
        control_region=[1, 2],
        control_space=control_space,
        exact=ocp.ExactSolution(state, adjoint),
    )


def random_problem(seed, count, regularization, bounds=(-5, 5), dimension=2, divisions=8, **more):
    random = np.random.default_rng(seed)
    observations = ocp.Observations(random.uniform(0.1, 0.9, (count, dimension)), random.uniform(-0.1, 0.1, count))
    mesh = ocp.shape("square" if dimension == 2 else "cube", divisions)
    return ocp.Problem(mesh, observations, regularization=regularization, bounds=bounds, **more)
