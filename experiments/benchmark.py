"""Whole-process time and peak memory of the command, with a warm kernel cache. Run it on an idle machine."""

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

PREDICTIVE = ("--marking", "predictive")


@dataclass
class Measurement:
    seconds: float
    gigabytes: float
    summary: dict

    def __str__(self) -> str:
        if not self.summary:
            return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"
        phases = self.summary["phase_seconds"]
        parts = ", ".join(f"{name} {seconds:.1f}" for name, seconds in phases.items() if seconds >= 0.05)
        return (
            f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB; Ndof {self.summary['ndof']:,}, "
            f"level {self.summary['level']}, estimate {self.summary['estimator']:.3g} "
            f"(outside the loop {self.seconds - sum(phases.values()):.1f}, {parts})"
        )


def once(command: list[str], environment: dict[str, str] | None = None) -> Measurement:
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    summary = "--out" in command and Path(command[command.index("--out") + 1], "summary.json")
    content = json.loads(summary.read_text()) if summary and summary.exists() else {}
    return Measurement(seconds, usage.ru_maxrss * 1024 / 1e9, content)


def median_run(runs: Sequence[Measurement]) -> Measurement:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def ratios(runs: Sequence[Measurement], others: Sequence[Measurement]) -> str:
    return median_and_range([run.seconds / other.seconds for run, other in zip(runs, others, strict=True)])


def median_and_range(values: Sequence[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


class Bench:
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        self.folder, self.is_quick = folder, arguments.quick
        self.repeats, self.earlier = 1 if arguments.quick else arguments.repeats, arguments.beside

    def ours(self, *words: object, ranks: int = 1, repeats: int | None = None) -> Measurement:
        """The run of median time, after a small one that fills the kernel cache."""
        command = self._command(words, ranks)
        warm_up = once([*command, "--max-levels", "1"])
        return warm_up if self.is_quick else median_run([once(command) for _ in range(repeats or self.repeats)])

    def alternating(self, *commands: tuple) -> list[tuple[Measurement, ...]]:
        """The runs of each command, which are taken in turn because a shared machine drifts."""
        shortened = ("--max-levels", 1) * self.is_quick
        for words, *ranks in () if self.is_quick else commands:
            once(self._command((*words, "--max-levels", 1), *ranks))
        turns = [
            [once(self._command((*words, *shortened), *ranks)) for words, *ranks in commands]
            for _ in range(self.repeats)
        ]
        return list(zip(*turns, strict=True))

    def beside(self, title: str, *words: object, other_words: tuple = ()) -> Measurement:
        """In alternation with the other checkout, if one is given."""
        sides = [(words, None)]
        if self.earlier:
            sides.append((other_words or words, os.environ | {"PYTHONPATH": str(self.earlier)}))

        def turn(*more: object) -> list[Measurement]:
            return [once(self._command((*own, *more * (own[0] != "inspect"))), where) for own, where in sides]

        warm_up = turn("--max-levels", 0)
        turns = [warm_up] if self.is_quick else [turn() for _ in range(self.repeats)]
        ours, *theirs = zip(*turns, strict=True)
        print(f"{title}: {median_run(ours)}", flush=True)
        for runs in theirs:
            print(f"  the other checkout: {median_run(runs)}\n  ratio {ratios(ours, runs)}", flush=True)
        return median_run(ours)

    def on_two_ranks(self, title: str, *words: object) -> None:
        """Two separate runs at once show what the machine's cores can give."""
        one, two = self.alternating((words, 1), (words, 2))
        print(f"{title}, one rank: {median_run(one)}\n  two ranks: {median_run(two)}\n  speed-up {ratios(one, two)}")
        loops = [first.summary["seconds"] / second.summary["seconds"] for first, second in zip(one, two, strict=True)]
        words = (*words, *("--max-levels", 1) * self.is_quick)
        with ThreadPoolExecutor(2) as pool:
            together = pool.map(once, [self._command(words, folder=self.folder / name) for name in ("a", "b")])
            throughput = 2 * median_run(one).seconds / max(run.seconds for run in together)
        print(f"  of the loop alone {median_and_range(loops)}; of two separate runs {throughput:.2f}", flush=True)

    def cold(self, *words: object) -> Measurement:
        """With empty kernel caches."""
        with tempfile.TemporaryDirectory() as cache:
            names = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
            return once(self._command(words), os.environ | {name: f"{cache}/{name}" for name in names})

    def _command(self, words: tuple, ranks: int = 1, folder: Path | None = None) -> list[str]:
        launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
        options = ["--out", str(folder or self.folder), "--overwrite", "--no-plots", "--no-fields"]
        options *= words[0] != "inspect"
        return [*launcher, sys.executable, "-P", "-m", "pointwise_ocp", *map(str, words), *options]

    def growth(self) -> None:
        for number in (1, 5):
            small, large = (
                self.beside(f"Example {number} to {size}", "example", number, *PREDICTIVE, "--max-dofs", size)
                for size in ("1e5", "1e6")
            )
            loop = large.summary["seconds"] / small.summary["seconds"]
            print(f"  time grows {large.seconds / small.seconds:.1f}-fold; the loop alone {loop:.1f}-fold")
        print(f"Example 1 to 5e6: {self.ours('example', 1, *PREDICTIVE, '--max-dofs', 5e6, repeats=1)}")

    def ranks(self) -> None:
        for number in (1, 5):
            self.on_two_ranks(f"Example {number} to 1e6", "example", number, *PREDICTIVE, "--max-dofs", 1e6)

    def linear(self) -> None:
        path = self.folder / "linear.toml"
        for shape, dimension in (("square", 2), ("cube", 3)):
            for solver, ranks in (("cholmod", 1), ("gamg", 1), ("mumps", 1), ("gamg", 2), ("mumps", 2)):
                path.write_text(
                    f'mesh.shape = "{shape}"\ncontrol.regularization = 1\nsolver.linear_solver = "{solver}"\n'
                    f"observations = {{ points = {[[0.25] * dimension, [0.75] * dimension]}, targets = [-1, 1] }}\n"
                )
                run = self.ours("solve", path, "--max-dofs", 1e6, ranks=ranks, repeats=1)
                print(f"{shape}, {solver}, {ranks} rank(s): {run}")

    def points(self) -> None:
        random = np.random.default_rng(0)
        points = random.uniform(0.02, 0.98, (60 if self.is_quick else 2000, 2))
        smooth = np.sin(np.pi * points[:, 0]) * np.sin(2 * np.pi * points[:, 1])
        for name, targets, bound in (("smooth", smooth, 40), ("random", random.uniform(-0.1, 0.1, len(points)), 5)):
            path = self.folder / "points.toml"
            path.write_text(
                f'mesh.shape = "square"\ncontrol = {{ regularization = 1e-6, lower = {-bound}, upper = {bound} }}\n'
                f"observations.points = {points.tolist()}\nobservations.targets = {targets.tolist()}\n"
            )
            print(f"{len(points)} points, {name} targets: {self.ours('solve', path, '--max-dofs', 5e5, repeats=1)}")

    def control(self) -> None:
        """The shortest of a doubling sequence of runs whose control error on Example 2 is under 2e-4."""
        for space, size in (("variational", 2000), ("constant", 250_000)):
            words = ("example", 2, *PREDICTIVE, "--control-space", space, "--max-dofs")
            while (run := self.ours(*words, size, repeats=1)).summary["error_control"] > 2e-4 and not self.is_quick:
                size *= 2
            print(f"{space} control, error {run.summary['error_control']:.2e}: {run}")

    def physics(self) -> None:
        """The tutorial's platen without its radiation and its limit, and with either."""
        source = Path(__file__).parents[1] / "docs" / "tutorial"
        shutil.copytree(source, folder := self.folder / "platen")
        whole = (source / "platen.toml").read_text()
        limit, glow = re.search(r"\[\[target]].*?\n\n", whole, re.DOTALL)[0], re.search(r"radiation.*\n", whole)[0]
        variants = {
            "linear": whole.replace(limit, "").replace(glow, ""),
            "radiation and κ(T)": whole.replace(limit, "").replace('"170 W/(m K)"', '"180 - 0.07*T"'),
            "a bound on the maximum": whole.replace(glow, ""),
        }
        runs = {}
        for name, text in variants.items():
            (folder / "variant.toml").write_text(text)
            runs[name] = self.ours(
                "solve", folder / "variant.toml", "--accuracy", 0.01, *("--degree", 1) * self.is_quick
            )
            print(f"{name}, {runs[name].seconds / runs['linear'].seconds:.2f} times: {runs[name]}")

    def mould(self) -> None:
        """The other checkout gets the problem in plain numbers, since it may not know `[units]`.

        Its fluxes would then be held to 1 W, so it is stopped after its first large level.
        """
        shutil.copytree(Path(__file__).parent / "mould", self.folder / "mould")
        path, plain = (self.folder / "mould" / name for name in ("problem.toml", "plain.toml"))
        plain.write_text(path.read_text().replace("units = {}\n", "").replace('.step"', '.step", scale = 1e-3'))
        self.beside("inspect", "inspect", path, other_words=("inspect", plain))
        summary = self.beside("to 1 K", "solve", path, other_words=("solve", plain, "--max-dofs", 1e5)).summary
        print(f"  ended by {summary['stop_reason']}; powers {np.round(summary['amplitudes'], 1)}")

    def creep(self) -> None:
        program = """if True:
            import resource, sys, pointwise_ocp as ocp
            for level in ocp.adapt(*ocp.example(2), marking="bulk", theta=0.01, max_levels=int(sys.argv[1])):
                if level.level % 20 == 0:
                    print(f"level {level.level}, Ndof {level.ndof}: {resource.getrusage(0).ru_maxrss / 1024:.0f} MB")
        """
        subprocess.run([sys.executable, "-c", program, "1" if self.is_quick else "100"], check=True)


def option_parser(description: str | None, parts: tuple[str, ...]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--beside", type=Path, help="another checkout, with which some parts are run in alternation")
    parser.add_argument("--quick", action="store_true", help="one refinement a run, to see that it works")
    return parser


def run_parts(kind: type[Bench], arguments: argparse.Namespace) -> None:
    for part in arguments.only:
        with tempfile.TemporaryDirectory() as folder:
            getattr(kind(Path(folder), arguments), part)()
        sys.stdout.flush()


if __name__ == "__main__":
    parts = ("growth", "ranks", "linear", "points", "control", "creep", "physics", "mould")
    run_parts(Bench, option_parser(__doc__, parts).parse_args())
