import math
from itertools import product

import numpy as np
import pytest
from mpi4py import MPI
from netgen import csg, geom2d, occ
from scipy.special import roots_jacobi

from pointwise_ocp import shape
from pointwise_ocp.mesh.curved import from_netgen
from pointwise_ocp.mesh.curving import curved_positions, reference_coordinates
from pointwise_ocp.mesh.simplices import signed_volumes

SELF = MPI.COMM_SELF


def powers(dimension, degree):
    return np.array([row for row in product(range(degree + 1), repeat=dimension + 1) if sum(row) == degree])


def basis_of(dimension, degree):
    """Equispaced nodes, and their basis from plain monomials of the reference coordinates."""
    nodes, exponents = powers(dimension, degree) / degree, powers(dimension, degree)[:, 1:]
    inverse = np.linalg.inv((nodes[:, None, 1:] ** exponents).prod(axis=2))

    def basis(points):
        slopes = [
            exponents[:, axis] * (points[:, None, 1:] ** (exponents - unit).clip(min=0)).prod(axis=2) @ inverse
            for axis, unit in enumerate(np.eye(dimension, dtype=int))
        ]
        return (points[:, None, 1:] ** exponents).prod(axis=2) @ inverse, np.stack(slopes, axis=-1)

    return nodes, basis


def conical_rule(dimension, count):
    points, weights = np.ones((1, 1)), np.ones(1)
    for power in range(dimension):
        roots, factors = roots_jacobi(count, power, 0)
        points = np.array([[*(1 - t) * point, t] for point in points for t in (roots + 1) / 2])
        weights = np.outer(weights, factors / factors.sum()).ravel()
    return points, weights


def curved_volumes(domain, mesh, degree):
    """Each cell's volume, and the least ratio of a curved Jacobian to the straight one."""
    nodes, basis = basis_of(mesh.dimension, degree)
    cells, positions = curved_positions(domain, mesh, nodes, SELF)
    points, weights = conical_rule(mesh.dimension, mesh.dimension * degree // 2 + 1)
    volumes = signed_volumes(mesh.corners())
    jacobians = np.linalg.det(np.einsum("cia,pir->cpar", positions, basis(points)[1], optimize=True))
    ratios = jacobians / math.factorial(mesh.dimension) / volumes[cells, None]
    volumes[cells] *= ratios @ weights
    return np.abs(volumes), ratios.min()


def meshed(model, size, dimension=3):
    return from_netgen(occ.OCCGeometry(model, dim=dimension).GenerateMesh(maxh=size), SELF)


def halved(domain, mesh):
    return domain.refine(mesh, np.full(len(mesh.cells), mesh.dimension)).mesh


def spline_disc():
    geometry = geom2d.SplineGeometry()
    geometry.AddCircle((0, 0), 1)
    return from_netgen(geometry.GenerateMesh(maxh=0.5), SELF)


def csg_cylinder():
    geometry = csg.CSGeometry()
    rod = csg.Cylinder(csg.Pnt(0, 0, 0), csg.Pnt(0, 0, 1), 1)
    geometry.Add(rod * csg.OrthoBrick(csg.Pnt(-2, -2, 0), csg.Pnt(2, 2, 1)))
    return from_netgen(geometry.GenerateMesh(maxh=0.6), SELF)


def tube():
    return meshed(occ.Cylinder((0, 0, 0), occ.Z, 1, 1) - occ.Cylinder((0.2, 0, 0), occ.Z, 0.4, 1), 0.6)


MODELS = {
    "disc": (lambda: meshed(occ.Circle((0, 0), 1).Face(), 0.5, 2), math.pi),
    "spline disc": (spline_disc, math.pi),
    "ball": (lambda: meshed(occ.Sphere((0, 0, 0), 1), 0.4), 4 * math.pi / 3),
    "tube": (tube, 0.84 * math.pi),
    "csg cylinder": (csg_cylinder, math.pi),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_volume_converges_with_the_degree(name):
    make, volume = MODELS[name]
    domain = make()
    for degree, tolerance in ((2, 2e-3), (4, 2e-5), (6, 3e-7)):
        volumes, least = curved_volumes(domain, domain.mesh, degree)
        assert volumes.sum() == pytest.approx(volume, rel=tolerance)
        assert least > 0


@pytest.mark.parametrize(("name", "degree"), [("disc", 2), ("disc", 3), ("disc", 5), ("ball", 3), ("ball", 4)])
def test_curved_cells_interpolate_at_their_full_order(name, degree):
    domain = MODELS[name][0]()
    nodes, basis = basis_of(domain.dimension, degree)
    values, errors = basis(conical_rule(domain.dimension, 3)[0])[0], []
    coarse = halved(domain, domain.mesh)
    for mesh in (coarse, halved(domain, coarse)):
        cells, positions = curved_positions(domain, mesh, nodes, SELF)
        misses = np.exp(positions.sum(axis=2)) @ values.T - np.exp((values @ positions).sum(axis=2))
        errors.append(np.mean(np.abs(misses).max(axis=1) / mesh.diameters()[cells] ** (degree + 1)))
    assert errors[1] < 1.5 * errors[0]


def test_neighbours_agree_on_the_nodes_that_they_share():
    domain = tube()
    mesh, nodes = domain.mesh, powers(3, 5) / 5
    cells, positions = curved_positions(domain, mesh, nodes, SELF)
    straight = nodes @ mesh.corners()
    curved = straight.copy()
    curved[cells] = positions
    _, first, same = np.unique((straight + math.e).round(9).reshape(-1, 3), True, True, axis=0)
    assert len(first) < 0.7 * len(same)
    np.testing.assert_allclose(curved.reshape(-1, 3)[first][same.ravel()], curved.reshape(-1, 3), atol=1e-13)


def test_an_interface_is_curved():
    box, ball = occ.Box((-1, -1, -1), (1, 1, 1)), occ.Sphere((0, 0, 0), 0.6)
    domain = meshed(occ.Glue([box - ball, ball]), 0.5)
    volumes, _ = curved_volumes(domain, domain.mesh, 4)
    assert volumes.sum() == pytest.approx(8, rel=1e-12)
    assert volumes[domain.mesh.regions == 2].sum() == pytest.approx(4 * math.pi / 3 * 0.6**3, rel=1e-4)


def test_a_cell_too_thin_for_its_curve_is_not_folded():
    domain = meshed(occ.Sphere((0, 0, 0), 1), 0.6)
    assert ((domain.mesh.facet_tags > 0).sum(axis=1) > 1).any(), "no cell has two faces on the sphere"
    for degree in (2, 5):
        assert curved_volumes(domain, domain.mesh, degree)[1] > 0


@pytest.mark.parametrize("make", [lambda: shape("cube", 2, SELF), lambda: meshed(occ.Box((0, 0, 0), (1, 2, 3)), 1)])
def test_flat_domains_have_no_curved_cells(make):
    domain = make()
    cells, positions = curved_positions(domain, domain.mesh, powers(3, 2) / 2, SELF)
    assert (cells.shape, positions.shape) == ((0,), (0, 10, 3))


def test_newton_inverts_the_maps():
    domain = tube()
    nodes, basis = basis_of(3, 3)
    positions = curved_positions(domain, domain.mesh, nodes, SELF)[1]
    truth = np.random.default_rng(0).dirichlet(np.ones(4), len(positions))
    points = np.einsum("pi,pia->pa", basis(truth)[0], positions)
    guess = np.full_like(truth, 0.25)
    np.testing.assert_allclose(reference_coordinates(positions, basis, points, guess), truth, atol=1e-11)
    assert np.isfinite(reference_coordinates(positions, basis, points + 5, guess)).all()
    assert reference_coordinates(positions[:0], basis, points[:0], guess[:0]).shape == (0, 4)
