"""Whole-process time to an accuracy: against NGSolve at equal true error, with many actuators, and for a sweep."""

import argparse
import json
import math
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from benchmark import Bench, option_parser, run_parts

HERE = Path(__file__).parent
OPTIMA = json.loads((HERE / "accuracy.json").read_text())
RACES = {"square": 1e-8, "l-shape": 3e-9, "cube": 3e-6, "fichera": 3e-5}
# The peer has reached the accuracy once its true error has been under it on this many levels in a row.
STAYING = 3


class Race(Bench):
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        super().__init__(folder, arguments)
        self.peer_python, self.cases = arguments.peer_python, arguments.cases

    def race(self) -> None:
        ratios = []
        for name in self.cases:
            words = ("solve", self._problem_file(name), "--accuracy", RACES[name])
            ours = self.ours(*words)
            print(f"{name} to {RACES[name]:g}: {ours}\n  true error {_error(name, ours.summary):.1e}", flush=True)
            if not self.is_quick:
                print(f"  with a cold kernel cache: {self.cold(*words).seconds:.1f} s", flush=True)
            if self.peer_python:
                times = {k: self._peer(name, k) for k in ((4, 5) if name in ("square", "l-shape") else (3, 4))}
                ratios.append(ours.seconds / min(times.values()))
                listed = ", ".join(f"{seconds:.1f} s at degree {k}" for k, seconds in times.items())
                print(f"  NGSolve: {listed}; ratio {ratios[-1]:.2f}", flush=True)
        if ratios:
            print(f"geometric mean of the ratios: {statistics.geometric_mean(ratios):.2f}")

    def actuators(self) -> None:
        """Random point sources that are to warm random sensors to a hill. Ndof counts each unknown twice."""
        random, (count, sensors) = np.random.default_rng(0), (4, 20) if self.is_quick else (200, 2000)
        wells = ["{},{},0,1".format(*random.uniform(0.03, 0.97, 2)) for _ in range(count)]
        (self.folder / "wells.csv").write_text("\n".join(["x,y,lower,upper", *wells]))
        points = random.uniform(0.02, 0.98, (sensors, 2))
        (path := self.folder / "wells.toml").write_text(
            f'mesh.shape = "square"\nactuators.file = "wells.csv"\nobservations.points = {points.tolist()}\n'
            f"observations.targets = {np.sin(np.pi * points).prod(axis=1).tolist()}\n"
        )
        for degree in (1, 4):
            run = self.ours("solve", path, "--degree", degree, "--accuracy", 1e-10, "--max-dofs", 4e5, repeats=1)
            print(f"{count} actuators, {sensors} sensors, degree {degree}: {run}")

    def sweep(self) -> None:
        for name, accuracy in (("square", 1e-8), ("cube", 1e-5))[: 1 if self.is_quick else 2]:
            path, smallest = self._problem_file(name), OPTIMA[name]["regularization"]
            one = self.ours("solve", path, "--accuracy", accuracy).seconds
            swept = self.ours("sweep", path, "--accuracy", accuracy, "--range", smallest, 1).seconds
            print(f"{name} to {accuracy:g}: one solve {one:.1f} s, 12 values {swept:.1f} s; ratio {swept / one:.2f}")

    def _problem_file(self, name: str) -> Path:
        case, path = OPTIMA[name], self.folder / f"{name}.toml"
        path.write_text(
            f'mesh.shape = "{name}"\nequation.source = "{case["source"]}"\n'
            f"observations = {{ points = {case['points']}, targets = {case['targets']} }}\n"
            f"[control]\nregularization = {case['regularization']}\n"
            f"lower = {case['bounds'][0]}\nupper = {case['bounds'][1]}\n"
        )
        return path

    def _peer(self, name: str, degree: int) -> float:
        """Until it prints the first level from which it stays under the accuracy. It is told when to stop."""
        command, times = [self.peer_python, HERE / "ngsolve_goal.py", name, str(degree), "3e6"], []
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=sys.stderr, text=True) as peer:
            for line in peer.stdout:
                is_under = _error(name, json.loads(line)) <= RACES[name]
                times = [*times, time.perf_counter() - began] if is_under else []
                if len(times) == STAYING:
                    peer.kill()
                    break
        return times[0] if times else math.inf


def _error(name: str, result: dict) -> float:
    return float(np.abs(np.subtract(result["state_at_points"], OPTIMA[name]["state_at_points"])).max())


if __name__ == "__main__":
    parser = option_parser(__doc__, ("race", "actuators", "sweep"))
    parser.add_argument("--peer-python", help="an interpreter that has NGSolve; without it the peer is left out")
    parser.add_argument("--cases", nargs="+", choices=RACES, default=list(RACES))
    run_parts(Race, parser.parse_args())
