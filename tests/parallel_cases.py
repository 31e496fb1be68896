"""Run by test_parallel.py on any number of ranks; prints each case's figures as JSON."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import firedrake as fd
import known_cases
from bar_coverage import measured
from hard_cases import ducts
from support import manufactured, quartered_mesh, random_problem

import pointwise_ocp as ocp


def figures(model_file):
    def case(number, **options):
        return ocp.solve(*ocp.example(number), **options)

    # Two cells leave a third rank with none, and one point leaves all but one without a point.
    tiny = ocp.Problem(ocp.shape("square", 1), ocp.Observations([(0.5, 0.5)], [1]), source=1)
    curved = ocp.Problem(ocp.read_mesh(model_file), ocp.Observations([(0.1, 0.2, 0.5)], [1]))
    results = {
        "maximum": case(2, max_dofs=2000),
        "bulk with ties": case(3, marking="bulk", max_dofs=2000),
        "average 3D": case(5, marking="average", max_levels=3),
        "predictive 3D multigrid": case(5, marking="predictive", max_dofs=8000, linear_solver="gamg"),
        "tao": case(2, method="tron", max_levels=2),
        "tiny": ocp.solve(tiny, max_levels=3),
        "tiny tao": ocp.solve(replace(tiny, bounds=(0, 1)), max_levels=2, method="blmvm"),
        "general bounded": ocp.solve(manufactured(2, bounded=True), max_dofs=3000),
        "general bounded variational 3D": ocp.solve(manufactured(3, "variational", bounded=True), max_dofs=600),
        "many points": ocp.solve(random_problem(0, 100, 1e-7, (-50, 50), divisions=16), max_levels=1),
        "curved": ocp.solve(curved, max_levels=1),
    }
    numbers = {
        name: [
            *(row[key] for row in result.history for key in ("ndof", "cost", "estimator")),
            result.history[-1].get("error", 0),
            *result.state_at_points,
            *result.multipliers,
        ]
        for name, result in results.items()
    }
    last = results["general bounded"]
    numbers["functions"] = [
        fd.assemble(fd.jump(last.control) ** 2 * fd.dS),
        *last.control_at([(0.5, 0.25), (0.4, 0.1)]),
    ]
    with fd.CheckpointFile(f"{model_file}.h5", "w") as file:
        file.save_function(last.state)
    with fd.CheckpointFile(f"{model_file}.h5", "r") as file:
        loaded = file.load_function(mesh := file.load_mesh(last.mesh.name), last.state.name())
    core_vertices = loaded.function_space().cell_node_list[: mesh.cell_set.core_size]
    assert (core_vertices < len(loaded.dat.data_ro)).all(), "Firedrake computes on these before the ghosts arrive"
    numbers["reloaded"] = [fd.assemble(loaded**2 * fd.dx)]
    return {"numbers": numbers, "cells": fd.COMM_WORLD.allgather((last.mesh.cell_set.size, last.mesh.num_cells()))}


def figures_with_bars(folder):
    """Each case's unknowns, its answers, and their bars."""
    actuated = ocp.Problem(
        quartered_mesh(2),
        ocp.Observations([(0.3, 0.6), (0.8, 0.2)], [1, 0.4]),
        diffusion={1: 1, 2: 5, 3: 2, 4: 1},
        boundary=[ocp.Dirichlet(1), ocp.Dirichlet(3, lambda x: x[0] / 2), ocp.Robin(4, 2, 1)],
        actuators=[ocp.Actuator(region=1), ocp.Actuator(side=2, lower=0), ocp.Actuator(point=(0.6, 0.7))],
        targets=[ocp.Target("flux", side=1, value=-2), ocp.Target("field", region=3, value=1), ocp.Target("mean")],
        budget=3,
    )
    tiny = ocp.Problem(ocp.shape("square", 1), ocp.Observations([(0.5, 0.5)], [1]), bounds=(0, 3), regularization=0.01)
    cases = {
        "kinks and a corner": (known_cases.with_bounds("l-shape").problem, {"accuracy": 1e-5}),
        "actuators": (actuated, {"accuracy": 1e-4}),
        "tiny": (tiny, {"accuracy": 1e-3}),
        "curved": (
            ocp.Problem(ocp.read_mesh(folder / "disc.brep"), ocp.Observations([(0.2, 0.9)], [1])),
            {"accuracy": 1e-7},
        ),
        "multigrid": (known_cases.with_bounds("fichera").problem, {"accuracy": 2e-2, "linear_solver": "gamg"}),
        "cellwise": (replace(known_cases.with_bounds("cube").problem, mesh=ocp.shape("cube", 8)), {"accuracy": 1e-2}),
    }
    found = {}
    for name, (problem, options) in cases.items():
        result = ocp.run(problem, out=folder / name, overwrite=True, plots=False, **options)
        saved = ocp.load(folder / name)
        assert (result.discrete.linear.preset == "cellwise") == (name == "cellwise")
        assert abs(fd.assemble(saved.state * fd.dx) / fd.assemble(result.state * fd.dx) - 1) < 1e-11
        assert abs(result.heat_balance["imbalance"]) < 1e-8
        values = [*result.state_at_points, *result.amplitudes, *result.target_values, result.cost]
        bars = [*result.error_bars, *result.amplitude_error_bars, *result.target_error_bars, result.cost_error_bar]
        found[name] = result.ndof, values, bars
    return found


def figures_of_flows():
    """Why each run stopped, and its worst error over its bar."""
    cases = [(ducts.two_heaters, peclet, 2, 0.05) for peclet in (1, 100, 1000)]
    cases += [(ducts.warm_at_a_point, peclet, 3, 0.1) for peclet in (1, 100, 1000)]
    runs = {f"{n}d at {peclet}": measured("", build(peclet, n), accuracy) for build, peclet, n, accuracy in cases}
    return {name: (run.stop_reason, run.worst_share) for name, run in runs.items()}


if __name__ == "__main__":
    given = Path(sys.argv[1])
    found = figures_with_bars(given) if given.is_dir() else figures(given) if given.is_file() else figures_of_flows()
    if fd.COMM_WORLD.rank == 0:
        Path(sys.argv[2]).write_text(json.dumps(found, default=int))
