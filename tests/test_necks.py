"""CAD models with narrow necks and thin coats, against closed forms."""

import math

import numpy as np
import pytest
import ufl
from netgen import occ

import pointwise_ocp as ocp
from pointwise_ocp.mesh.cell_maps import CellMaps
from pointwise_ocp.mesh.curving import curved_positions
from pointwise_ocp.mesh.fitting import fit_for_curving
from pointwise_ocp.mesh.lagrange import firedrake_element

pytestmark = pytest.mark.filterwarnings("error::pointwise_ocp.InputWarning")
slow = pytest.mark.slow


@pytest.fixture
def read(tmp_path):
    def read(model):
        model.WriteBrep(str(tmp_path / "model.brep"))
        return ocp.read_mesh(tmp_path / "model.brep")

    return read


def disc(height, radius):
    return occ.Circle((0, height), radius).Face()


def sides_where(domain, holds):
    mesh = domain.mesh
    return [tag for tag in domain.boundary.all_tags if holds(mesh.vertices[mesh.boundary_vertices([tag])].T).all()]


def circle(domain, height, radius):
    return sides_where(domain, lambda x: np.isclose(np.hypot(x[0], x[1] - height), radius, rtol=1e-9))


def assert_flux(domain, hot, others, flux, share):
    problem = ocp.Problem(domain, boundary=[ocp.Dirichlet(hot, 1), *others], targets=[ocp.Target("flux", side=hot)])
    result = ocp.solve(problem, accuracy=share * flux, max_levels=6)
    assert abs(result.target_values[0] - flux) <= result.target_error_bars[0] <= share * flux


def bipolar(depth):
    """It is 1 on the unit circle at this depth, 0 on the axis of x, and −1 on the circle's mirror image."""
    pole = math.sqrt(depth**2 - 1)
    return lambda x: ufl.ln((x[0] ** 2 + (x[1] - pole) ** 2) / (x[0] ** 2 + (x[1] + pole) ** 2)) / math.acosh(depth) / 2


@pytest.mark.parametrize(
    ("dimension", "gap", "share"),
    [
        (2, 1e-2, 1e-7),
        (2, 1e-4, 1e-7),
        pytest.param(3, 3e-2, 1e-3, marks=slow),
        pytest.param(3, 3e-4, 1e-3, marks=slow),
    ],
)
def test_a_pipe_close_under_a_surface(read, dimension, gap, share):
    section = occ.Rectangle(6, 4).Face().Move((-3, -4, 0)) - disc(-1 - gap, 1)
    domain = read(section if dimension == 2 else section.Extrude(occ.Vec(0, 0, 1)))
    outside = sides_where(domain, lambda x: np.isclose(np.maximum(abs(x[0]) / 3, abs(x[1] + 2) / 2), 1))
    others = [ocp.Dirichlet(outside, bipolar(1 + gap))]
    assert_flux(domain, circle(domain, -1 - gap, 1), others, 2 * math.pi / math.acosh(1 + gap), share)


@pytest.mark.parametrize("gap", [4e-3, 1e-5])
def test_two_wires_side_by_side(read, gap):
    depth = 1 + gap / 2
    domain = read(disc(0, 5) - disc(depth, 1) - disc(-depth, 1))
    others = [ocp.Dirichlet(circle(domain, depth, 1), -1), ocp.Dirichlet(circle(domain, 0, 5), bipolar(depth))]
    assert_flux(domain, circle(domain, -depth, 1), others, 2 * math.pi / math.acosh(depth), 1e-6)


def eccentric_tube(gap):
    return disc(0, 1) - disc(0.2 - gap, 0.8), 2 * math.pi / math.acosh((1.64 - (0.2 - gap) ** 2) / 1.6)


@pytest.mark.parametrize("gap", [1e-3, 1e-5])
def test_an_eccentric_tube(read, gap):
    model, flux = eccentric_tube(gap)
    domain = read(model)
    assert_flux(domain, circle(domain, 0.2 - gap, 0.8), [ocp.Dirichlet(circle(domain, 0, 1), 0)], flux, 1e-7)


ROUND_BODIES = {
    "wire": (2, lambda radius: disc(0, radius)),
    "rod": (2, lambda radius: occ.Cylinder((0, 0, -0.2), occ.Z, radius, 0.4)),
    "ball": (3, lambda radius: occ.Sphere((0, 0, 0), radius)),
}


@pytest.mark.parametrize(
    ("name", "coat", "accuracy"),
    [
        ("wire", 4e-3, 1e-9),
        pytest.param("wire", 4e-5, 1e-7, marks=slow),
        pytest.param("rod", 4e-3, 1e-4, marks=slow),
        pytest.param("ball", 2e-2, 1e-4, marks=slow),
    ],
)
def test_a_heated_core_in_an_insulating_coat(read, name, coat, accuracy):
    (axes, body), outer = ROUND_BODIES[name], 1 + coat
    domain = read(occ.Glue([body(1), body(outer) - body(1)]))
    skin = sides_where(domain, lambda x: np.isclose(np.linalg.norm(x[:axes], axis=0), outer, rtol=1e-9))
    centre = ocp.Observations([(0,) * domain.dimension])
    problem = ocp.Problem(
        domain, centre, diffusion={1: 1, 2: coat}, source={1: axes, 2: 0}, boundary=[ocp.Robin(skin, 1, 0)]
    )
    exact = 0.5 + (math.log(outer) if axes == 2 else 1 - 1 / outer) / coat + outer ** (1 - axes)
    result = ocp.solve(problem, accuracy=accuracy, max_levels=4)
    assert abs(result.state_at_points[0] - exact) <= result.error_bars[0] <= accuracy


def test_a_coat_that_would_take_too_many_cells_is_refused_by_name(read):
    with pytest.raises(ocp.InputError, match=r"curved wall near \(.*\) in the model is too thin.*Robin"):
        read(occ.Glue([disc(0, 1), disc(0, 1 + 4e-7) - disc(0, 1)]))


def volume_error(domain, mesh, volume):
    element = firedrake_element(mesh.dimension, 4)
    maps = CellMaps(mesh, element, *curved_positions(domain, mesh, element.nodes, domain.comm))
    return abs(maps.in_cells(np.flatnonzero(mesh.regions == 2), 10).weights.sum() / volume - 1)


@pytest.mark.parametrize("name", ["wire", "rod"])
def test_the_cells_of_a_coat_follow_its_sides_however_they_are_cut(read, name):
    body, outer = ROUND_BODIES[name][1], 1.02
    domain = read(occ.Glue([body(1), body(outer) - body(1)]))
    mesh, volume = domain.mesh, math.pi * (outer**2 - 1) * (0.4 if name == "rod" else 1)
    for _ in range(2):
        fit = fit_for_curving(domain, mesh, 4)
        assert volume_error(domain, fit, volume) < 1e-6 and len(fit.cells) < 1.05 * len(mesh.cells)
        mesh = domain.refine(fit, 2 * (np.arange(len(fit.cells)) % 7 == 0)).mesh


@slow
def test_inner_vertices_that_netgen_leaves_on_a_sphere_are_moved_off_it(read):
    body, outer = ROUND_BODIES["ball"][1], 1.004
    domain = read(occ.Glue([body(1), body(outer) - body(1)]))
    mesh = fit_for_curving(domain, domain.mesh, 4)
    assert volume_error(domain, mesh, 4 * math.pi / 3 * (outer**3 - 1)) < 1e-6
    assert len(mesh.cells) < 1.05 * len(domain.mesh.cells)
