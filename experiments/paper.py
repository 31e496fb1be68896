"""What the scripts for the paper's examples share: their options, runs, table rows and figures."""

import argparse
import shutil
from fractions import Fraction
from pathlib import Path

import firedrake as fd
import numpy as np
import plots
from firedrake.petsc import PETSc
from matplotlib.figure import Figure
from mpi4py import MPI

import pointwise_ocp as ocp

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

    def run(self, *pictures: str, **options) -> ocp.Result:
        """Solve, and print the figures that docs/experiments.md tabulates. `pictures` are "fields" and "mesh"."""
        options["max_dofs"] = self.max_dofs
        result = self._run_with(pictures, options) if pictures else ocp.solve(*self.case, **options)
        history, last = result.history, result.history[-1]
        recent = [row for row in history if 20 * row["ndof"] >= result.ndof]
        facts = [f"Ndof {result.ndof:,}", f"cost {result.cost:.6f}"]
        for key in ("estimator", "error"):
            if key in last:
                at_limit = last[key] * (result.ndof / self.max_dofs) ** (1 / self.dimension)
                slope = _slope(recent if len(recent) > 1 else history[-2:], key)
                facts.append(f"{key} slope {slope:.2f}, {at_limit:.3g} at the limit")
        if "error" in last:
            low, high = (extreme(row["effectivity"] for row in recent) for extreme in (min, max))
            facts.append(f"effectivity {low:.1f} to {high:.1f}")
        leads = sum(row["estimator_adjoint"] > max(row["estimator_state"], row["estimator_control"]) for row in history)
        facts += [f"E_p leads on {leads} of {len(history)} levels", _concentration(result)]
        if MPI.COMM_WORLD.rank == 0:
            settings = result.settings
            print(f"Example {self.number}, {settings.marking}, alpha {settings.alpha}: {'; '.join(facts)}", flush=True)
        return result

    def save(self, figure: Figure, name: str) -> None:
        if MPI.COMM_WORLD.rank == 0:
            self.out.mkdir(parents=True, exist_ok=True)
            figure.savefig(self.out / f"example_{self.number}_{name}.png")

    def save_errors(self, result: ocp.Result) -> None:
        figure, axes = plots.panels(2, 2)
        history = result.history
        plots.curve(axes[0], history, "estimator", "estimator $E$")
        plots.curve(axes[0], history, "error", "error")
        plots.guide(axes[0], history, "error", Fraction(-1, self.dimension))
        plots.titled(axes[0], "convergence")
        plots.curve(axes[1], history, "effectivity", "$E$ / error")
        axes[1].set(yscale="linear", ylim=(0, None))
        plots.titled(axes[1], "effectivity")
        for ax, total in zip(axes[2:], ("estimator", "error"), strict=True):
            plots.contributions(ax, history, self.dimension, total, f"contributions to the {total}")
        self.save(figure, "rates")

    def save_against_uniform(self, adaptive: ocp.Result, uniform: ocp.Result, uniform_slope: Fraction) -> None:
        figure, axes = plots.panels(3)
        for ax, name, result in ((axes[1], "uniform", uniform), (axes[2], "adaptive", adaptive)):
            plots.curve(axes[0], result.history, "estimator", name)
            plots.contributions(ax, result.history, self.dimension, "estimator", f"contributions, {name}")
        plots.guide(axes[0], uniform.history, "estimator", uniform_slope, ":")
        plots.guide(axes[0], adaptive.history, "estimator", Fraction(-1, self.dimension))
        plots.titled(axes[0], "estimator")
        self.save(figure, "rates")

    def _run_with(self, pictures: tuple[str, ...], options: dict) -> ocp.Result:
        folder = self.out / f"example_{self.number}_run"
        result = ocp.run(*self.case, out=folder, fields=False, overwrite=True, **options)
        if MPI.COMM_WORLD.rank == 0:
            for name in pictures:
                (folder / f"{name}.png").replace(self.out / f"example_{self.number}_{name}.png")
            shutil.rmtree(folder)
        return result


def _slope(rows: plots.Rows, key: str) -> float:
    if len(rows) < 2:
        return np.nan
    return np.polyfit(*np.log([(row["ndof"], row[key]) for row in rows]).T, 1)[0]


def _concentration(result: ocp.Result) -> str:
    mesh = result.mesh
    centres = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
    volumes = fd.assemble(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)) * fd.dx).dat.data_ro
    is_near = np.any([np.linalg.norm(centres - z, axis=1) < NEAR for z in result.problem.observations.points], axis=0)
    near_cells, cells, near, whole = mesh.comm.allreduce(
        np.array([is_near.sum(), len(is_near), volumes @ is_near, volumes.sum()])
    )
    return f"within {NEAR} of a point: {near_cells / cells:.0%} of the cells on {near / whole:.1%} of the domain"
