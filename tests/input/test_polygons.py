"""Polygons with features far smaller than themselves."""

import math

import numpy as np
import pytest
import shapely

import pointwise_ocp as ocp
from pointwise_ocp.mesh.simplices import signed_volumes, squared_edge_lengths

pytestmark = pytest.mark.filterwarnings("error::pointwise_ocp.InputWarning")
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
OUTLINES = {
    "chamfer": lambda e: [[[0, 0], [1, 0], [1, 1 - e], [1 - e, 1], [0, 1]]],
    "slit": lambda e: [[[0, 0], [1, 0], [1, 0.5], [0.3, 0.5], [0.3, 0.5 + e], [0.87, 0.5 + e], [0.87, 1], [0, 1]]],
    "crack": lambda e: [[[0, 0], [1, 0], [1, 0.5], [0.3, 0.4], [1, 0.5 + e], [1, 1], [0, 1]]],
    "sliver": lambda e: [[[0, 0], [1, 0], [0.4, e]]],
    "pinhole": lambda e: [SQUARE, [[0.3, 0.3], [0.3 + e, 0.3], [0.3, 0.3 + e]]],
    "pinch": lambda e: [SQUARE, [[0.3, e], [0.6, 0.3], [0.2, 0.3]]],
    "wall": lambda e: [SQUARE, [[0.3, e], [0.63, e], [0.2, 0.3]]],
}


def assert_is_meshed_well(rings):
    rings = [np.array(ring, float) for ring in rings]
    domain = ocp.polygon(rings[0], rings[1:])
    mesh = domain.mesh
    area = np.abs(signed_volumes(mesh.corners())).sum()
    assert area == pytest.approx(shapely.Polygon(rings[0], rings[1:]).area, rel=0, abs=1e-13)
    ends = np.vstack([np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in rings])
    for side, line in enumerate(shapely.linestrings(ends), 1):
        facets = mesh.vertices[mesh.facet_vertices(*mesh.boundary_facets(domain.boundary.resolve(side, "on")))]
        assert shapely.length(shapely.linestrings(facets)).sum() == pytest.approx(line.length, rel=0, abs=1e-13)
        assert shapely.distance(shapely.points(facets), line).max() < 1e-13
    short, middle, long = np.sort(squared_edge_lengths(mesh.vertices, mesh.cells), axis=0)
    assert ((short + middle - long) / (2 * np.sqrt(short * middle))).min() > math.cos(math.radians(175))
    assert len(mesh.cells) < 20_000


@pytest.mark.parametrize("width", [2e-4, pytest.param(1e-6, marks=pytest.mark.slow), 1e-8])
@pytest.mark.parametrize("name", OUTLINES)
def test_tiny_features_are_meshed_as_they_are(name, width):
    assert_is_meshed_well(OUTLINES[name](width))


@pytest.mark.parametrize("seeds", [range(5), pytest.param(range(5, 150), marks=pytest.mark.slow)])
def test_jagged_stars_without_netgen(monkeypatch, seeds):
    monkeypatch.setattr("pointwise_ocp.input.meshes.polygon._netgen_mesh", None)
    for seed in seeds:
        chance = np.random.default_rng(seed)
        steps = chance.permutation(np.r_[np.ones(5), 10 ** chance.uniform(-7, 0, 6)])
        angles, radii = 2 * np.pi * np.cumsum(steps) / steps.sum(), chance.choice([0.2, 0.9, 1], len(steps))
        assert_is_meshed_well([radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])])


def test_a_harmonic_state_on_a_square_with_a_tiny_chamfer():
    sides = [ocp.Dirichlet("all", lambda x: x[0] ** 2 - x[1] ** 2 + 2 * x[1])]
    problem = ocp.Problem(ocp.polygon(*OUTLINES["chamfer"](2e-4)), ocp.Observations([(0.5, 0.3)]), boundary=sides)
    assert ocp.solve(problem, accuracy=1e-6).state_at_points == pytest.approx([0.76], abs=1e-9)


@pytest.mark.parametrize("width", [1e-4, pytest.param(8e-8, marks=pytest.mark.slow)])
def test_the_flux_of_a_tiny_electrode_at_the_end_of_a_channel(width):
    """Netgen never returns from the first."""
    problem = ocp.Problem(
        ocp.polygon([[0, 0], [width, 0], [1, 0], [1, 8], [0, 8]]),
        boundary=[ocp.Dirichlet(1, 1), ocp.Dirichlet(4, 0)],
        targets=[ocp.Target("flux", side=1)],
    )
    result, resistance = ocp.solve(problem, accuracy=1e-4), 8 - 2 / math.pi * math.log(math.sin(math.pi * width / 2))
    assert abs(result.target_values[0] - 1 / resistance) <= result.target_error_bars[0] <= 1e-4


def test_a_circle_may_end_where_it_began_but_for_rounding():
    angles = np.linspace(0, 2 * np.pi, 41)
    mesh = ocp.polygon(np.column_stack([np.cos(angles), np.sin(angles)])).mesh
    assert np.abs(signed_volumes(mesh.corners())).sum() == pytest.approx(20 * math.sin(math.pi / 20), rel=1e-13)


@pytest.mark.parametrize(("name", "place"), [("chamfer", r"\(1, 1\)"), ("pinch", r"\(0.3, 1e-11\)")])
def test_a_feature_below_the_limit_is_refused(name, place):
    outer, *holes = OUTLINES[name](1e-11)
    with pytest.raises(ocp.InputError, match=f"a side or a gap of 1.*e-11 near {place}.* meshed is 1e-10"):
        ocp.polygon(outer, holes)


def test_meshers_that_never_end_are_stopped(monkeypatch):
    def spin(*_):
        while True:
            pass

    for name, value in {"_netgen_mesh": None, "refined_delaunay": spin, "_DELAUNAY_SECONDS": 0.7}.items():
        monkeypatch.setattr(f"pointwise_ocp.input.meshes.polygon.{name}", value)
    with pytest.raises(ocp.InputError, match="could not be meshed within 1 s"):
        ocp.polygon(SQUARE)
