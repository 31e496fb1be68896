"""Iterations, PDE solves and time of each method against Ndof, λ and the number of points.

Every method starts from zero on the same mesh, shares its factorisation, and stops on the same measure.
"""

from dataclasses import asdict
from functools import partial

import firedrake as fd
import numpy as np
import pyadjoint
from paper import option_parser

import pointwise_ocp as ocp
from pointwise_ocp.discrete.discretization import Discretization
from pointwise_ocp.report import curves
from pointwise_ocp.report.page import save_figure
from pointwise_ocp.solvers import Duals, Solution
from pointwise_ocp.solvers.green import MatrixFreeGreen, StoredGreen
from pointwise_ocp.solvers.pdas import solve_pdas
from pointwise_ocp.solvers.solution import NotConverged
from pointwise_ocp.solvers.tao import Objective, solve_tao
from pointwise_ocp.store.tables import write_csv
from pointwise_ocp.studies.comparison import trials
from pointwise_ocp.studies.taping import taped_functional
from pointwise_ocp.studies.verification import as_function, nodal_values

BOUNDS = (-5.0, 5.0)
MAX_ITERATIONS = 500
ROW = (
    "{study:14} {points:4} points  λ {regularization:5.0e}  Ndof {ndof:7}  {method:18} {iterations:4} iterations"
    " {pde_solves:6} solves {seconds:8.3f} s  residual {optimality_residual:.0e}"
)
TAO = {method: partial(solve_tao, method=method) for method in ("blmvm", "tron", "bntr")}
UNSCALED = {f"{method}, unscaled": partial(solver, scaled=False) for method, solver in TAO.items()}
PDAS_FORMS = {
    "pdas": lambda discrete, start: solve_pdas(discrete, start, StoredGreen(discrete)),
    "pdas, matrix-free": lambda discrete, start: solve_pdas(discrete, start, MatrixFreeGreen(discrete)),
}


def textbook(discrete: Discretization, start: Duals) -> Solution:
    """pyadjoint's TAOSolver with BLMVM on the taped problem, stopped on our measure."""
    zero = np.zeros_like(discrete.controls.weights)
    functional = taped_functional(discrete.model, as_function(discrete, zero), discrete.settings.quadrature_degree)
    replays, latest = [], {}
    functional.eval_cb_post = lambda value, control: (replays.append(2), latest.update(control=control))
    options = {
        "tao_type": "blmvm",
        "tao_max_it": discrete.settings.max_iterations,
        "tao_gatol": 0,
        "tao_grtol": 0,
        "tao_gttol": 0,
    }
    solver = pyadjoint.TAOSolver(pyadjoint.MinimizationProblem(functional, bounds=BOUNDS), options)
    objective, before = Objective(discrete, zero), discrete.linear.solves

    def residual() -> float:
        return objective.residual(objective.vector(nodal_values(discrete, latest["control"])))

    def stop_on_our_measure(tao: fd.PETSc.TAO) -> None:
        if residual() <= discrete.settings.optimality_tolerance:
            tao.setConvergedReason(tao.ConvergedReason.CONVERGED_USER)

    solver.tao.setConvergenceTest(stop_on_our_measure)
    try:
        control = nodal_values(discrete, solver.solve())
    # pyadjoint words its error with a name that petsc4py 3.26 no longer has, hence the AttributeError.
    except (pyadjoint.optimization.tao_solver.TAOConvergenceError, AttributeError):
        if solver.tao.getConvergedReason() >= 0:
            raise
        raise NotConverged("pyadjoint", solver.tao.getIterationNumber(), residual(), "") from None
    else:
        state = discrete.state(control)
        return Solution(control, state, objective.adjoint, start, solver.tao.getIterationNumber(), residual())
    finally:
        discrete.linear.solves = before + sum(replays)  # a state and an adjoint solve for each replay


def problem(points: int, regularization: float) -> ocp.Problem:
    random = np.random.default_rng(0)
    observations = ocp.Observations(random.uniform(0.1, 0.9, (points, 2)), random.uniform(-0.3, 0.3, points))
    return ocp.Problem(ocp.shape("square"), observations, regularization=regularization, bounds=BOUNDS)


def measure(study: str, points: int, regularization: float, max_dofs: float, solvers: dict) -> list[dict]:
    result = ocp.solve(problem(points, regularization), max_dofs=max_dofs, max_iterations=MAX_ITERATIONS)
    facts = {"study": study, "points": points, "regularization": regularization, "cells": result.history[-1]["cells"]}
    rows = [facts | asdict(trial) for trial in trials(result, solvers, Duals.zero(points))]
    for row in rows:
        print(ROW.format_map(row), flush=True)
    return rows


def main() -> None:
    arguments = option_parser(__doc__).parse_args()
    size, count = (0.01, 1) if arguments.quick else (1, None)
    scaled = {"pdas": solve_pdas, **TAO}
    studies = {
        ("ndof", "Ndof"): [(5, 1e-3, size * n, scaled | UNSCALED) for n in (1e3, 3e3, 1e4, 3e4, 1e5, 2e5)],
        ("regularization", "λ"): [(5, 10.0**-k, size * 2e4, scaled | UNSCALED) for k in (0, 2, 4, 6, 8)],
        ("points", "points"): [(k, 1e-4, size * 5e4, PDAS_FORMS | TAO) for k in (2, 8, 32, 64, 128, 256)],
    }
    figure, axes = curves.new_figure(3, 3)
    rows = []
    for panels, ((key, label), cases) in zip(axes.reshape(3, 3), studies.items(), strict=True):
        found = [row for case in cases[:count] for row in measure(key, *case)]
        curves.draw_trials(panels, found, key, label)
        rows += found
    baseline = {**scaled, "pyadjoint": textbook}
    measure("warm-up", 5, 1.0, 100, baseline)  # compiles pyadjoint's kernels
    rows += measure("baseline", 5, 0.1, size * 66_000, baseline)  # with a smaller λ it takes many minutes
    arguments.out.mkdir(parents=True, exist_ok=True)
    write_csv(arguments.out / "solver_study.csv", rows)
    save_figure(figure, arguments.out / "solver_study.png", dpi=80)


if __name__ == "__main__":
    main()
