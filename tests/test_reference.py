"""Values from an independent NumPy implementation, and continuous optima from series and closed forms."""

import json
import math

import numpy as np
import pytest
from netgen import occ
from support import DATA, REFERENCE_CASES, reference_case

import pointwise_ocp as ocp


@pytest.mark.parametrize("name", REFERENCE_CASES)
def test_discrete_reference(name):
    expected = json.loads((DATA / "reference" / name / "expected.json").read_text())
    problem, settings = reference_case(name)
    result = ocp.solve(problem, settings)
    row = result.history[-1]
    assert row["ndof"] == expected["ndof"]
    for key in ("cost", "estimator_state", "estimator_adjoint"):
        assert row[key] == pytest.approx(expected[key], rel=1e-8)
    assert result.state_at_points == pytest.approx(expected["state_at_points"], rel=1e-8)
    assert row["estimator_control"] == pytest.approx(
        expected["estimator_control"], rel=0.05 if "small" in name else 0.01
    )
    at_bounds = [np.count_nonzero(result.control.dat.data_ro == bound) for bound in problem.bounds]
    assert at_bounds == [expected["cells_at_lower"], expected["cells_at_upper"]]


def test_square_with_one_point():
    problem = ocp.Problem(ocp.shape("square"), ocp.Observations([(0.5, 0.5)], [1]), regularization=1e-2)
    assert ocp.solve(problem, max_dofs=1e5).cost == pytest.approx(0.2314725, rel=2e-4)


def test_square_with_diffusion_and_reaction():
    observations = ocp.Observations([(0.3, 0.4), (0.7, 0.55)], [1, -0.5])
    problem = ocp.Problem(ocp.shape("square"), observations, diffusion=2, reaction=10, regularization=1e-3)
    assert ocp.solve(problem, max_dofs=5e4).cost == pytest.approx(0.3223475, rel=5e-4)


@pytest.mark.parametrize(
    ("body", "suffix", "gram", "max_dofs"),
    [
        (lambda: occ.WorkPlane().Circle(1).Face(), "brep", 1 / (8 * math.pi), 2e4),
        (lambda: occ.Sphere((0, 0, 0), 1), "step", 1 / (12 * math.pi), 8e5),
    ],
    ids=["disc", "ball"],
)
@pytest.mark.slow
def test_curved_domains(tmp_path, body, suffix, gram, max_dofs):
    path = tmp_path / f"round.{suffix}"
    getattr(body(), f"Write{suffix.title()}")(str(path))
    domain = ocp.read_mesh(path, max_size=0.6)
    observations = ocp.Observations([(0,) * domain.dimension], [1])
    result = ocp.solve(ocp.Problem(domain, observations, regularization=1e-2), max_dofs=max_dofs)
    assert 1e-2 / (2 * result.cost) - 1e-2 == pytest.approx(gram, rel=0.01)
    mesh = result.discrete.grid.owned
    radii = np.linalg.norm(mesh.vertices[mesh.boundary_vertices(domain.boundary.all_tags)], axis=1)
    assert len(radii) > 3 * domain.mesh.boundary_vertices(domain.boundary.all_tags).sum()
    assert radii == pytest.approx(1, abs=1e-9)
