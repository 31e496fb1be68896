"""Iterations, PDE solves and time of each method against Ndof, λ and the number of points.

Every method starts from zero on the same mesh, shares its factorisation, and stops on the same measure.
"""

import csv
import time
from dataclasses import asdict

import firedrake as fd
import numpy as np
import plots
import pyadjoint
from matplotlib.ticker import LogLocator, NullFormatter
from paper import option_parser

import pointwise_ocp as ocp

BOUNDS = (-5.0, 5.0)
MAX_ITERATIONS = 500
ROW = (
    "{study:14} {points:4} points  λ {regularization:5.0e}  Ndof {ndof:7}  {method:18} {iterations:4} iterations"
    " {pde_solves:6} solves {seconds:8.3f} s  residual {optimality_residual:.0e}"
)
TITLES = ("iterations", "PDE solves", "seconds")
TAO = ["blmvm", "tron", "bntr"]
UNSCALED = [f"{method}, unscaled" for method in TAO]
PDAS_FORMS = ["pdas, stored", "pdas, matrix-free"]


def textbook(result: ocp.Result) -> dict:
    """pyadjoint's TAOSolver with BLMVM on the taped problem, stopped on our measure."""
    functional = ocp.reduced_functional(result)
    start = functional.controls[0].control
    volumes = fd.assemble(fd.TestFunction(start.function_space()) * fd.dx).dat.data_ro
    functional(start.assign(0))
    replays = []
    functional.eval_cb_post = lambda value, control: replays.append((value, control.dat.data_ro.copy()))
    options = {"tao_type": "blmvm", "tao_max_it": MAX_ITERATIONS, "tao_gatol": 0, "tao_grtol": 0, "tao_gttol": 0}

    def norm(values: np.ndarray) -> float:
        return float(np.sqrt(volumes @ values**2))

    def residual() -> float:
        control, gradient = replays[-1][1], functional.controls[0].block_variable.adj_value.dat.data_ro / volumes
        projected = np.clip(control - gradient / result.problem.regularization, *BOUNDS)
        return norm(control - projected) / max(norm(control), norm(projected))

    def stop_on_our_measure(tao: fd.PETSc.TAO) -> None:
        if residual() <= result.settings.optimality_tolerance:
            tao.setConvergedReason(tao.ConvergedReason.CONVERGED_USER)

    began = time.perf_counter()
    solver = pyadjoint.TAOSolver(pyadjoint.MinimizationProblem(functional, bounds=BOUNDS), options)
    solver.tao.setConvergenceTest(stop_on_our_measure)
    try:
        solver.solve()
    # pyadjoint words its error with a name that petsc4py 3.26 no longer has, hence the AttributeError.
    except (pyadjoint.optimization.tao_solver.TAOConvergenceError, AttributeError):
        if solver.tao.getConvergedReason() >= 0:
            raise
    return {
        "method": "pyadjoint",
        "iterations": solver.tao.getIterationNumber(),
        "pde_solves": 2 * len(replays),  # a state and an adjoint solve for each replay
        "seconds": time.perf_counter() - began,
        "cost": float(replays[-1][0]),
        "optimality_residual": residual(),
        "control_distance": norm(replays[-1][1] - result.control.dat.data_ro),
        "converged": solver.tao.getConvergedReason() > 0,
    }


def problem(points: int, regularization: float) -> ocp.Problem:
    random = np.random.default_rng(0)
    observations = ocp.Observations(random.uniform(0.1, 0.9, (points, 2)), random.uniform(-0.3, 0.3, points))
    return ocp.Problem(ocp.shape("square"), observations, regularization=regularization, bounds=BOUNDS)


def measure(study: str, points: int, regularization: float, max_dofs: float, methods: list[str]) -> list[dict]:
    result = ocp.solve(problem(points, regularization), max_dofs=max_dofs, max_iterations=MAX_ITERATIONS)
    facts = {"study": study, "points": points, "regularization": regularization, "cells": result.history[-1]["cells"]}
    ours = [method for method in methods if method != "pyadjoint"]
    rows = [facts | asdict(trial) for trial in ocp.compare_level(result, ours, from_zero=True)]
    if "pyadjoint" in methods:
        rows.append(rows[0] | textbook(result))
    for row in rows:
        print(ROW.format_map(row), flush=True)
    return rows


def draw(axes: np.ndarray, rows: list[dict], against: str, xlabel: str) -> None:
    """A method has one colour, and its variants are dashed. A cross marks a failure."""
    for ax, key, title in zip(axes, ("iterations", "pde_solves", "seconds"), TITLES, strict=True):
        for label in dict.fromkeys(row["method"] for row in rows):
            method, _, variant = label.partition(", ")
            number = ["pdas", *TAO].index(method)
            style = {"linestyle": "--", "markerfacecolor": "none"} if variant not in ("", "stored") else {}
            own = [row for row in rows if row["method"] == label]
            plots.curve(ax, own, key, label, against, color=f"C{number}", marker="os^v"[number], markersize=4, **style)
        failed = [row for row in rows if not row["converged"]]
        plots.curve(ax, failed, key, "not converged", against, marker="x", markersize=9, linestyle="", color="black")
        if key != "seconds":
            ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
            ax.yaxis.set_major_formatter("{x:g}")
        plots.titled(ax, title, xlabel, has_legend=False)
    axes[-1].legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))


def main() -> None:
    arguments = option_parser(__doc__).parse_args()
    size, count = (0.01, 1) if arguments.quick else (1, None)
    scaled = ["pdas", *TAO]
    studies = {
        ("ndof", "Ndof"): [(5, 1e-3, size * n, scaled + UNSCALED) for n in (1e3, 3e3, 1e4, 3e4, 1e5, 2e5)],
        ("regularization", "λ"): [(5, 10.0**-k, size * 2e4, scaled + UNSCALED) for k in (0, 2, 4, 6, 8)],
        ("points", "points"): [(k, 1e-4, size * 5e4, PDAS_FORMS + TAO) for k in (2, 8, 32, 64, 128, 256)],
    }
    figure, axes = plots.panels(3, 3)
    rows = []
    for panels, ((key, label), cases) in zip(axes.reshape(3, 3), studies.items(), strict=True):
        found = [row for case in cases[:count] for row in measure(key, *case)]
        draw(panels, found, key, label)
        rows += found
    baseline = [*scaled, "pyadjoint"]
    measure("warm-up", 5, 1.0, 100, baseline)  # compiles pyadjoint's kernels
    rows += measure("baseline", 5, 0.1, size * 66_000, baseline)  # with a smaller λ it takes many minutes
    arguments.out.mkdir(parents=True, exist_ok=True)
    with (arguments.out / "solver_study.csv").open("w", newline="") as file:
        table = csv.DictWriter(file, rows[0])
        table.writeheader()
        table.writerows(rows)
    figure.savefig(arguments.out / "solver_study.png")


if __name__ == "__main__":
    main()
