"""Run by test_parallel.py on any number of ranks; prints each case's figures as JSON."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import firedrake as fd
from support import manufactured, random_problem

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


if __name__ == "__main__":
    found = figures(sys.argv[1])
    if fd.COMM_WORLD.rank == 0:
        Path(sys.argv[2]).write_text(json.dumps(found, default=int))
