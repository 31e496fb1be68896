"""What the scripts for the paper's examples share: their options, runs, table rows and figures."""

import argparse
from fractions import Fraction
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from matplotlib.figure import Figure
from mpi4py import MPI

import pointwise_ocp as ocp
from pointwise_ocp.mesh.locate import nearest_distances
from pointwise_ocp.report import curves, field_figures
from pointwise_ocp.report.page import save_figure
from pointwise_ocp.store.snapshot import snapshot_of
from pointwise_ocp.store.summary import observed_rates, summarize

NEAR = 0.1


def option_parser(description: str | None) -> argparse.ArgumentParser:
    PETSc.Options()["options_left"] = False  # PETSc reads our options too, and would call them unused
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    parser.add_argument("--out", type=Path, default=Path("results/experiments"))
    return parser


class Experiment:
    def __init__(self, number: int, description: str | None) -> None:
        parser = option_parser(description)
        parser.add_argument("--max-dofs", type=float, help="default: 1e5 in 2D, 1e6 in 3D")
        arguments = parser.parse_args()
        self.number, self.out, self.case = number, arguments.out, ocp.example(number)
        self.dimension = 2 if number < 5 else 3
        self.max_dofs = 1000 if arguments.quick else arguments.max_dofs or 10 ** (3 + self.dimension)

    def run(self, **options) -> ocp.Result:
        """Solve, and print the figures that docs/experiments.md tabulates."""
        result = ocp.solve(*self.case, max_dofs=self.max_dofs, **options)
        history, last = result.history, result.history[-1]
        recent = [row for row in history if 20 * row["ndof"] >= result.ndof]
        facts = [f"Ndof {result.ndof:,}", f"cost {result.cost:.6f}"]
        for key in ("estimator", "error"):
            if key in last:
                at_limit = last[key] * (result.ndof / self.max_dofs) ** (1 / self.dimension)
                facts.append(f"{key} slope {observed_rates(history).get(key, np.nan):.2f}, {at_limit:.3g} at the limit")
        if "error" in last:
            low, high = (extreme(row["effectivity"] for row in recent) for extreme in (min, max))
            facts.append(f"effectivity {low:.1f} to {high:.1f}")
        leads = sum(row["estimator_adjoint"] > max(row["estimator_state"], row["estimator_control"]) for row in history)
        facts += [f"E_p leads on {leads} of {len(history)} levels", self._concentration(result)]
        if MPI.COMM_WORLD.rank == 0:
            settings = result.settings
            print(f"Example {self.number}, {settings.marking}, alpha {settings.alpha}: {'; '.join(facts)}", flush=True)
        return result

    def save(self, figure: Figure, name: str) -> None:
        if MPI.COMM_WORLD.rank == 0:
            self.out.mkdir(parents=True, exist_ok=True)
            save_figure(figure, self.out / f"example_{self.number}_{name}.png", dpi=80)

    def save_pictures(self, result: ocp.Result, *names: str) -> None:
        """`names` are "fields" and "mesh"."""
        snapshot = snapshot_of(result)
        summary = summarize(result, snapshot, "")
        slices = field_figures.rasters(snapshot, summary, MPI.COMM_WORLD)
        for name in names:
            self.save(getattr(field_figures, f"{name}_figure")(slices, summary), name)

    def save_errors(self, result: ocp.Result) -> None:
        figure, axes = curves.new_figure(2, 2)
        curves.draw_convergence(axes[0], result.history, self.dimension)
        curves.draw_effectivity(axes[1], result.history)
        for ax, total in zip(axes[2:], ("estimator", "error"), strict=True):
            curves.draw_contributions(ax, result.history, self.dimension, total)
        self.save(figure, "rates")

    def save_against_uniform(self, adaptive: ocp.Result, uniform: ocp.Result, uniform_slope: Fraction) -> None:
        figure, axes = curves.new_figure(3)
        for ax, name, result in ((axes[1], "uniform", uniform), (axes[2], "adaptive", adaptive)):
            curves.plot(axes[0], result.history, "estimator", name)
            curves.draw_contributions(ax, result.history, self.dimension, "estimator", f"contributions, {name}")
        curves.reference_slope(axes[0], uniform.history, "estimator", uniform_slope, ":")
        curves.reference_slope(axes[0], adaptive.history, "estimator", Fraction(-1, self.dimension))
        curves.finish(axes[0], "estimator")
        self.save(figure, "rates")

    def _concentration(self, result: ocp.Result) -> str:
        grid = result.discrete.grid
        is_near = nearest_distances(grid.owned.centroids(), result.problem.observations.points) < NEAR
        cells, near, whole = grid.comm.allreduce(np.array([is_near.sum(), grid.volumes @ is_near, grid.volumes.sum()]))
        return (
            f"within {NEAR} of a point: {cells / grid.cell_count:.0%} of the cells on {near / whole:.1%} of the domain"
        )
