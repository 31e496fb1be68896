"""Problems that are large in something other than the mesh: regions, and bounds on the state.

Times are CPU seconds on one rank. The two ratios are of whole processes, each the median of its repeats.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path

import meshio
import numpy as np
from paper import option_parser

import pointwise_ocp as ocp


def write_regions(folder: Path, count: int) -> None:
    """A square of 20 × 20 blocks, dealt out to `count` regions with a conductivity each."""
    ticks = np.linspace(0, 1, 21)
    points = np.column_stack([np.tile(ticks, 21), np.repeat(ticks, 21), np.zeros(21**2)])
    corners = (21 * np.arange(20)[:, None] + np.arange(20)).reshape(-1, 1)
    cells = np.vstack([corners + np.array([0, 1, 22]), corners + np.array([0, 22, 21])])
    tags = [np.tile(1 + np.arange(400) * count // 400, 2)]
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags})
    mesh.write(folder / "mesh.msh", "gmsh22", binary=False)
    values = np.random.default_rng(0).uniform(0.5, 5, count)
    diffusion = ", ".join(f"{tag} = {value:.3f}" for tag, value in enumerate(values, 1))
    (folder / "problem.toml").write_text(
        f'[mesh]\nfile = "mesh.msh"\n[equation]\nsource = 1\ndiffusion = {{ {diffusion} }}\n'
        "[control]\nregularization = 1e-3\n[observations]\npoints = [[0.33, 0.41]]\ntargets = [1]\n"
        "[adapt]\nmax_dofs = 5000\n"
    )


def write_bounds(folder: Path, count: int, upper: float | str) -> None:
    """Sensors that ask for a noisy hill of height 1, which `upper` cuts off."""
    random = np.random.default_rng(0)
    points = random.uniform(0.05, 0.95, (count, 2))
    targets = np.sin(np.pi * points).prod(axis=1) + random.normal(0, 0.05, count)
    rows = (f"{x:.5f},{y:.5f},{target:.4f},{upper}\n" for (x, y), target in zip(points, targets, strict=True))
    (folder / "sensors.csv").write_text("x,y,target,upper\n" + "".join(rows))
    (folder / "problem.toml").write_text(
        '[mesh]\nshape = "square"\n[control]\nregularization = 1e-5\nspace = "constant"\n'
        '[observations]\nfile = "sensors.csv"\n[adapt]\nmax_dofs = 20000\n'
    )


def command_seconds(write: Callable[[Path], None], repeats: int) -> tuple[float, float]:
    """Of `pointwise-ocp solve` with an empty kernel cache, and then with a warm one."""
    # A child must not take itself for part of this process's MPI job.
    inherited = ("PMIX_", "ORTE_", "OMPI_APP", "OMPI_MCA_pmix", "OMPI_MCA_orte")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(inherited)}
    environment.pop("OMPI_MCA_ess", None)
    command = [sys.executable, "-m", "pointwise_ocp", "solve", "problem.toml", "--no-plots", "--overwrite"]
    with tempfile.TemporaryDirectory() as name:
        write(Path(name))
        environment |= {cache: f"{name}/{cache}" for cache in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")}
        spent = [sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])]
        for _ in range(1 + repeats):
            subprocess.run(command, cwd=name, env=environment, check=True, stdout=subprocess.DEVNULL)
            spent.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]))
    cold, *warm = np.diff(spent)
    return cold, statistics.median(warm)


def ratio(cases: dict[str, Callable[[Path], None]], repeats: int) -> None:
    times = np.array([command_seconds(write, repeats) for write in cases.values()])
    for name, (cold, warm) in zip([*cases, "ratio"], [*times, times[1] / times[0]], strict=True):
        print(f"{name:28} {warm:6.2f} warm {cold:6.2f} cold", flush=True)


def bounded_problem(seed: int, count: int = 120) -> ocp.Problem:
    """Noisy targets between bounds, with a variational control that a tiny λ makes nearly bang-bang.

    The bounds are a cap, a cap and a floor, or a band around a state that the control can reach.
    """
    random = np.random.default_rng(seed)
    points = random.uniform(0.05, 0.95, (count, 2))
    hill = np.sin(np.pi * points).prod(axis=1)
    cap, width = np.full(count, random.uniform(0.3, 0.8)), 10 ** random.uniform(-2.5, -1)
    lower, upper = [(None, cap), (0.2 * hill, cap), (0.7 * hill - width, 0.7 * hill + width)][seed % 3]
    limit = random.uniform(20, 100)
    return ocp.Problem(
        ocp.shape("square"),
        ocp.Observations(points, hill + random.normal(0, random.uniform(0.02, 0.3), count), lower=lower, upper=upper),
        regularization=10 ** random.uniform(-10, -6),
        bounds=[(-limit, limit), (0, limit), (0, None), (None, None)][seed % 4],
        control_space="variational",
    )


def seeded(seeds: range, max_dofs: int) -> None:
    seconds = []
    for seed in seeds:
        problem, began = bounded_problem(seed), time.process_time()
        result = ocp.solve(problem, max_dofs=max_dofs)
        seconds.append(time.process_time() - began)
        rows, values = problem.observations, result.state_at_points
        print(
            f"seed {seed:3}  λ {problem.regularization:.0e}  {seconds[-1]:5.1f} s  Ndof {result.ndof:6}  "
            f"steps {sum(row['iterations'] for row in result.history):4}  "
            f"active bounds {np.count_nonzero(result.multipliers):3}  "
            f"largest violation {np.abs(values - values.clip(rows.lower, rows.upper)).max():.0e}",
            flush=True,
        )
    print(f"{len(seconds)} problems: median {statistics.median(seconds):.1f} s, longest {max(seconds):.1f} s")


def to_an_accuracy(count: int, repeats: int) -> None:
    """Seed 1, in alternation with the same sensors without their bounds."""
    bounded = bounded_problem(1, count)
    free = replace(bounded, observations=ocp.Observations(bounded.observations.points, bounded.observations.targets))
    ocp.solve(free, accuracy=1e-3, max_levels=0)
    seconds = np.empty((repeats, 2))
    for turn, (column, problem) in product(range(repeats), enumerate((free, bounded))):
        began = time.process_time()
        result = ocp.solve(problem, accuracy=1e-3)
        seconds[turn, column] = time.process_time() - began
        print(
            f"{count} sensors {('without', 'with')[column]} bounds: {seconds[turn, column]:.1f} s, "
            f"Ndof {result.ndof}, ended by {result.stop_reason}",
            flush=True,
        )
    print(f"the bounds take {np.median(seconds[:, 1] / seconds[:, 0]):.1f} times as long")


def main() -> None:
    parser = option_parser(__doc__)
    parts = ("regions", "bounds", "seeded", "accuracy")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    repeats, sensors = (1, 300) if arguments.quick else (arguments.repeats, 3000)
    if "regions" in arguments.only:
        ratio({f"{n} regions": lambda folder, n=n: write_regions(folder, n) for n in (2, 200)}, repeats)
    if "bounds" in arguments.only:
        cases = {f"{sensors} sensors, no bounds": "", f"{sensors} sensors with bounds": 0.6}
        ratio({name: lambda folder, b=b: write_bounds(folder, sensors, b) for name, b in cases.items()}, repeats)
    if "seeded" in arguments.only:
        seeded(*((range(2), 2000) if arguments.quick else (range(100), 20_000)))
    if "accuracy" in arguments.only:
        to_an_accuracy(6 if arguments.quick else 120, repeats)


if __name__ == "__main__":
    main()
