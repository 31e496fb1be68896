import numpy as np
import pytest
from netgen import occ

import pointwise_ocp as ocp

COOLED = [ocp.Robin("all", 1, 0)]


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    disc, hole = (occ.WorkPlane().Circle(0, 0, radius).Face() for radius in (1, 0.5))
    for name, model in {"disc": disc, "ring": disc - hole, "ball": occ.Sphere((0, 0, 0), 1)}.items():
        model.WriteBrep(str(folder / f"{name}.brep"))
    return lambda name: ocp.read_mesh(folder / f"{name}.brep")


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("disc", [(0.6, 0.8), (-0.70711, 0.70711), (0.28 * 0.9999, -0.96 * 0.9999)]),
        ("ball", [(2 / 7, 3 / 7, 6 / 7), (-0.57736, 0.57736, 0.57736)]),
    ],
)
def test_points_on_a_curved_side_read_its_temperature(models, name, points):
    # With f = 1, the flux through the unit sphere is 1/n, and so is the temperature there.
    rows = ocp.Observations(points, [0] * len(points))
    result = ocp.solve(ocp.Problem(models(name), rows, source=1, boundary=COOLED, bounds=(0, 0)), max_dofs=3e4)
    assert result.state_at_points == pytest.approx(np.full(len(points), 1 / len(points[0])), rel=0.01)


def test_a_point_rounded_into_a_hole_stays_inside_on_every_level(models):
    problem = ocp.Problem(models("ring"), ocp.Observations([(0.35355, 0.35355)], [1]), boundary=COOLED)
    assert ocp.solve(problem, marking="maximum", alpha=0.5, max_levels=25).level == 25


@pytest.mark.parametrize(
    ("name", "point", "boundary", "message"),
    [
        ("disc", (0.601, 0.801), COOLED, "outside"),
        ("ring", (0.353, 0.353), COOLED, "outside"),
        ("disc", (0.6, 0.8), [ocp.Dirichlet("all", 0)], "on a Dirichlet side"),
        ("ring", (0.7, 0), [ocp.Dirichlet("?", 0)], r"\n  \d: from \(-0\.[45]"),
    ],
)
def test_refusals_come_before_the_first_level(models, name, point, boundary, message):
    with pytest.raises(ocp.InputError, match=message):
        ocp.Problem(models(name), ocp.Observations([point], [1]), boundary=boundary)
