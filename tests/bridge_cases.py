"""Figures that must not depend on how the Firedrake meshes are built. As a program, it goes the public way."""

import json
import sys

import firedrake as fd
from netgen import occ
from support import DATA

import pointwise_ocp as ocp
from pointwise_ocp.mesh import firedrake_bridge


def figures(folder):
    halves = ocp.Problem(
        ocp.read_mesh(DATA / "meshes" / "halves-4.1-ascii.msh"),
        ocp.Observations([(0.3, 0.4), (0.8, 0.7)], [1, 3]),
        diffusion={"steel": 1, "Kühler": 4},
        boundary=[ocp.Dirichlet("left", 2), ocp.Robin(4, 3, 1)],
        regularization=0.1,
    )
    cube = ocp.Problem(ocp.shape("cube", 2), ocp.Observations([(0.3, 0.4, 0.45)], [1]), source=1)
    # Two cells leave a third rank with none.
    tiny = ocp.Problem(ocp.shape("square", 1), ocp.Observations([(0.4, 0.3)], [1]), source=1)
    numbers = []
    for problem in (halves, cube, tiny):
        result = ocp.solve(problem, max_levels=3)
        numbers += [row[key] for row in result.history for key in ("ndof", "cost", "estimator")]
        numbers += [*result.state_at_points, fd.assemble(result.state * fd.ds(4))]
    disc = occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.5)
    curved = ocp.Problem(disc, ocp.Observations([(0.2, 0.1)], [1]), source=1, control_space="variational")
    # Another order of the corners moves the points of a rule, which is not exact on curved cells.
    numbers.append(round(ocp.run(curved, out=folder, degree=3, max_levels=0, plots=False).cost, 7))
    saved = ocp.load(folder)
    x = fd.SpatialCoordinate(saved.mesh)[0]
    return [*numbers, *(round(fd.assemble(x * f * fd.dx(degree=10)), 7) for f in (saved.state, saved.control))]


if __name__ == "__main__":
    firedrake_bridge._INSTALLED_RELEASE = "2027.4.2"
    found = figures(sys.argv[1])
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps(found, default=float))
