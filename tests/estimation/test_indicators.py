"""The array code against the same formulas written as Firedrake facet integrals."""

import firedrake as fd
import numpy as np
import pytest
from support import quartered_mesh

import pointwise_ocp as ocp


@pytest.mark.parametrize("dimension", [2, 3])
def test_general_indicators_equal_their_forms(dimension):
    point, alpha = (0.27, 0.36, 0.45)[:dimension], 1.7
    conductivity = {tag: lambda x, tag=tag: tag + x[0] + 2 * x[1] for tag in (1, 2, 3, 4)}
    problem = ocp.Problem(
        quartered_mesh(dimension),
        ocp.Observations([point], [2]),
        diffusion=conductivity,
        reaction=3,
        source=lambda x: 1 + x[1],
        boundary=[ocp.Dirichlet(1, 1), ocp.Neumann(2, lambda x: x[1]), ocp.Robin(3, 4, 2)],
        regularization=0.1,
    )
    result = ocp.solve(problem, max_levels=0, alpha=alpha)
    mesh, y, p = result.mesh, result.state, result.adjoint
    x, n, constants = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh), result.control.function_space()
    w = fd.TestFunction(constants)

    def cellwise(expression):
        return fd.Function(constants).interpolate(expression)

    region = cellwise(1 + fd.conditional(x[0] > 0.5, 1, 0) + fd.conditional(x[1] > 0.5, 2, 0))
    kappa = region + x[0] + 2 * x[1]
    mean, h = cellwise(kappa), cellwise(fd.CellDiameter(mesh)).dat.data_ro
    scale = np.exp(fd.assemble(fd.ln(mean) * fd.dx))
    vertices = y.function_space().cell_node_list
    corners = mesh.coordinates.dat.data_ro[vertices]

    def flux(v):
        return kappa * fd.dot(fd.grad(v), n)

    insulated = fd.ds(tuple(range(4, 2 * dimension + 1)))
    jump = fd.jump(kappa * fd.grad(p), n) / fd.avg(mean)
    facets = jump**2 * 2 * fd.avg(w) * fd.dS + (flux(p) / mean) ** 2 * w * (fd.ds(2) + insulated)
    facets += ((4 * p + flux(p)) / mean) ** 2 * w * fd.ds(3)
    cells = ((fd.div(kappa * fd.grad(p)) - 3 * p) / mean) ** 2 * w * fd.dx
    reach = np.linalg.norm(corners - point, axis=2).max(axis=1)
    squared = reach**alpha * (h * fd.assemble(facets).dat.data_ro + h**2 * fd.assemble(cells).dat.data_ro)
    holder = mesh.locate_cell(point, tolerance=1e-12)
    squared[holder] += (
        h[holder] ** (alpha + 2 - dimension) * ((result.state_at_points[0] - 2) / mean.dat.data_ro[holder]) ** 2
    )
    assert result.indicators.adjoint.dat.data_ro == pytest.approx(scale * np.sqrt(squared), rel=1e-5)

    # The residuals are linear, so their maxima are at vertices, which facet "quadrature" at the corners finds.
    linears = fd.FunctionSpace(mesh, "DG", 1, variant="equispaced")
    residual = fd.Function(linears).interpolate((1 + x[1] + result.control + fd.div(kappa * fd.grad(y)) - 3 * y) / mean)
    in_cells = np.abs(residual.dat.data_ro[linears.cell_node_list]).max(axis=1)
    traces = fd.FunctionSpace(mesh, "HDiv Trace", 1, variant="equispaced")
    t, s = fd.TrialFunction(traces), fd.TestFunction(traces)
    load = fd.jump(kappa * fd.grad(y), n) / fd.avg(mean) * s("+") * fd.dS + flux(y) / mean * s * insulated
    load += (x[1] - flux(y)) / mean * s * fd.ds(2) + (4 * (2 - y) - flux(y)) / mean * s * fd.ds(3)
    defect = fd.Function(traces)
    fd.solve(t("+") * s("+") * fd.dS + t * s * fd.ds == load, defect)
    on_facets = np.abs(defect.dat.data_ro[traces.cell_node_list]).max(axis=1)
    assert result.indicators.state.dat.data_ro == pytest.approx(h**2 * in_cells + h * on_facets, rel=1e-5)


def test_maxima_are_found_inside_cells():
    problem = ocp.Problem(
        ocp.shape("square", 1), ocp.Observations([(0.5, 0.5)], [0]), source=lambda x: x[0] * (1 - x[0])
    )
    indicators = ocp.solve(problem, max_levels=0).indicators
    # The source is 0 at every vertex, peaks at ¼ and has the mean 1/6; h² = 2.
    assert indicators.state.dat.data_ro == pytest.approx(2 / 4)
    assert indicators.oscillation.dat.data_ro == pytest.approx(2 / 6)
    assert indicators.state.function_space().ufl_element().degree() == 0
