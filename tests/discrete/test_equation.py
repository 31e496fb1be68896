"""One level's matrices and solves."""

import firedrake as fd
import numpy as np
import pytest
from pyop2 import compilation
from support import quartered_mesh

import pointwise_ocp as ocp
from pointwise_ocp.mesh.shapes import shape


@pytest.mark.parametrize(("name", "degree"), [("l-shape", 5), ("fichera", 3)])
def test_the_matrix_in_our_pattern_is_firedrakes_own(name, degree):
    result = ocp.solve(ocp.Problem(shape(name, 2), source=1), degree=degree, max_levels=0)
    space = fd.FunctionSpace(result.mesh, "P", degree, name="fresh")
    plain = fd.assemble(fd.inner(fd.grad(fd.TrialFunction(space)), fd.grad(fd.TestFunction(space))) * fd.dx).petscmat
    for ours, theirs in zip(result.discrete.operator.matrix.getValuesCSR(), plain.getValuesCSR(), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-11)


def test_one_step_of_a_preconditioner_is_not_taken_for_a_solve():
    def cost(**petsc):
        return ocp.solve(*ocp.example(5), marking="uniform", max_levels=5, petsc=petsc).cost

    with pytest.warns(ocp.InputWarning, match="do not solve accurately"):
        assert cost(ksp_type="preonly", pc_type="gamg") == pytest.approx(cost(), rel=1e-7)
    with pytest.raises(ocp.ConvergenceError, match="leaves a residual"):
        cost(ksp_type="preonly", pc_type="none")


def test_an_option_that_nothing_used_is_reported():
    with pytest.warns(ocp.InputWarning, match="did not use pc_typo"):
        ocp.solve(*ocp.example(1), max_levels=0, petsc={"-pc_typo": "gamg"})


def test_mumps_gets_more_workspace_when_it_runs_out():
    options = {"marking": "uniform", "max_levels": 5, "linear_solver": "mumps"}
    starved = ocp.solve(*ocp.example(5), **options, petsc={"mat_mumps_icntl_14": -90})
    assert starved.discrete.linear.method._ksp.getPC().getFactorMatrix().getMumpsIcntl(14) >= 200
    assert starved.cost == pytest.approx(ocp.solve(*ocp.example(5), **options).cost, rel=1e-10)


def test_the_kernels_do_not_depend_on_the_number_of_regions_sides_or_actuators(monkeypatch):
    def solve(parts, **more):
        ocp.solve(
            ocp.Problem(
                quartered_mesh(2),
                ocp.Observations([(0.3, 0.3)], [1]),
                diffusion={1: 1, 2: 2, 3: 3, 4: 4} if parts > 2 else {1: 2, 2: 2, 3: 5, 4: 5},
                boundary=[ocp.Robin(side, side, 3 * side) for side in range(1, parts + 1)],
                regularization=1e-2,
                **more,
            ),
            max_levels=0,
        )

    def both(parts):
        solve(parts, control_region=list(range(1, parts + 1)), bounds=(0, {n: n for n in range(1, parts + 1)}))
        regions = [ocp.Actuator(region=n) for n in range(1, parts + 1)]
        solve(
            parts, actuators=regions + [ocp.Actuator(side=n, profile=lambda x, n=n: x[0] ** n) for n in range(1, parts)]
        )

    both(2)
    loaded, load = [], compilation.load
    monkeypatch.setattr(
        "pyop2.global_kernel.load", lambda *given, **named: loaded.append(given) or load(*given, **named)
    )
    both(4)
    assert not loaded
    ocp.solve(ocp.Problem(shape("square"), source=lambda x: fd.erf(x[0] * np.e)), max_levels=0)
    assert loaded, "a new formula needs a kernel, so the count can tell"


def test_a_mistyped_option_names_the_nearest():
    with pytest.raises(TypeError, match="Did you mean 'max_dofs'"):
        ocp.solve(*ocp.example(1), maxdofs=10)


def test_the_regularization_may_be_a_constant():
    sensor = ocp.Observations([(0.5, 0.5)], [1])
    costs = [
        ocp.solve(ocp.Problem(shape("square"), sensor, regularization=value), max_levels=0).cost
        for value in (0.01, fd.Constant(0.01))
    ]
    assert costs[0] == costs[1]
