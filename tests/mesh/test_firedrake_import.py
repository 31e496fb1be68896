import firedrake as fd
import numpy as np
import pytest

import pointwise_ocp as ocp
from pointwise_ocp.mesh.firedrake_import import from_firedrake
from pointwise_ocp.mesh.simplices import signed_volumes


def with_left_half(mesh):
    is_left = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 1, 0)
    return fd.RelabeledMesh(mesh, [fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(is_left)], [7])


# With the names of the sides at the lower and the upper end of each axis.
BOXES = {
    "quadrilaterals": (lambda: with_left_half(fd.UnitSquareMesh(4, 3, quadrilateral=True)), [1, 2, 3, 4]),
    "hexahedra": (lambda: with_left_half(fd.UnitCubeMesh(2, 3, 2, hexahedral=True)), [1, 2, 3, 4, 5, 6]),
    "extruded line": (lambda: fd.ExtrudedMesh(with_left_half(fd.UnitIntervalMesh(4)), 3), [1, 2, "bottom", "top"]),
    "prisms": (lambda: fd.ExtrudedMesh(with_left_half(fd.UnitSquareMesh(4, 3)), 3), [1, 2, 3, 4, "bottom", "top"]),
    "extruded quadrilaterals": (
        lambda: fd.ExtrudedMesh(with_left_half(fd.UnitSquareMesh(4, 3, quadrilateral=True)), 2),
        [1, 2, 3, 4, "bottom", "top"],
    ),
}


@pytest.mark.parametrize("name", BOXES)
def test_other_cells_are_split_and_keep_their_tags(name):
    make, sides = BOXES[name]
    with pytest.warns(ocp.InputWarning, match="are split into"):
        domain = from_firedrake(make())
    mesh = domain.mesh
    volumes = np.abs(signed_volumes(mesh.corners()))
    assert (volumes.sum(), volumes[mesh.regions == 7].sum()) == pytest.approx((1, 0.5))
    assert (mesh.centroids()[mesh.regions == 7, 0] < 0.5).all()
    assert len(domain.boundary.all_tags) == len(sides), "an untagged facet is a crack, or a side's tag was lost"
    for index, side in enumerate(sides):
        on_side = mesh.vertices[mesh.boundary_vertices(domain.boundary.resolve(side, "on"))]
        assert on_side[:, index // 2] == pytest.approx(index % 2)


def test_a_problem_on_quadrilaterals_reproduces_a_linear_state():
    with pytest.warns(ocp.InputWarning, match="quadrilaterals are split"):
        problem = ocp.Problem(
            fd.UnitSquareMesh(3, 3, quadrilateral=True),
            ocp.Observations([(0.3, 0.6)], [0], [0]),
            boundary=[ocp.Dirichlet(1, 2), ocp.Neumann(2, 1)],
        )
    assert ocp.solve(problem, max_levels=0).state_at_points == pytest.approx([2.3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fd.UnitIcosahedralSphereMesh(0), "2D in 3D"),
        (lambda: fd.UnitIntervalMesh(2), "1D in 1D"),
        (lambda: fd.PeriodicUnitSquareMesh(3, 3, quadrilateral=True), "periodic"),
        (lambda: fd.ExtrudedMesh(fd.UnitIntervalMesh(2), 3, periodic=True), "periodic"),
    ],
)
def test_meshes_that_are_no_domain(make, message):
    with pytest.raises(ocp.InputError, match=message):
        from_firedrake(make())
