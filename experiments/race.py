"""Whole-process time to an accuracy: against NGSolve at equal true error, on two ranks, and in a sweep."""

import argparse
import json
import math
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from benchmark import Bench, median_and_range, median_run, option_parser, ratios, run_parts

HERE = Path(__file__).parent
OPTIMA = json.loads((HERE / "accuracy.json").read_text())
RACES = {"square": 1e-8, "l-shape": 3e-9, "cube": 3e-6, "fichera": 3e-5}
# The peer has reached the accuracy once its true error has been under it on this many levels in a row.
STAYING = 3
# The one that is usually the faster comes first. The other is given up once it has taken as long.
PEER_DEGREES = {"square": (4, 5), "l-shape": (4, 5), "cube": (4, 3), "fichera": (3, 4)}


class Race(Bench):
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        super().__init__(folder, arguments)
        self.peer_python, self.cases = arguments.peer_python, arguments.cases
        self._winning: dict[tuple[str, int], int] = {}
        """That level of the peer's, once it is known. The later ones take many times as long."""

    def race(self) -> None:
        """In alternation with the peer's better degree, because a shared machine drifts."""
        medians = []
        for name in self.cases:
            words = ("solve", self._problem_file(name), "--accuracy", RACES[name])
            runs, peers, (degree, other) = [], [], PEER_DEGREES[name]
            for _ in range(self.repeats):
                runs.append(self.ours(*words, repeats=1))
                peers += [self._peer(name, degree)] if self.peer_python else []
            ours = median_run(runs)
            print(f"{name} to {RACES[name]:g}: {ours}\n  true error {_error(name, ours.summary):.1e}", flush=True)
            if not self.is_quick:
                print(f"  with a cold kernel cache: {self.cold(*words).seconds:.1f} s", flush=True)
            if peers:
                if self._peer(name, other, statistics.median(peers)) < math.inf:
                    again = [self._peer(name, other) for _ in peers]
                    degree, peers = min((degree, peers), (other, again), key=lambda own: statistics.median(own[1]))
                shares = [run.seconds / seconds for run, seconds in zip(runs, peers, strict=True)]
                medians.append(statistics.median(shares))
                print(f"  NGSolve: {statistics.median(peers):.1f} s at degree {degree}")
                print(f"  ratio {median_and_range(shares)}", flush=True)
        if medians:
            print(f"geometric mean of the ratios: {statistics.geometric_mean(medians):.2f}")

    def ranks(self) -> None:
        for name in sorted({"cube", "fichera"} & set(self.cases)):
            self.on_two_ranks(name, "solve", self._problem_file(name), "--accuracy", RACES[name])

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
            words = (path, "--accuracy", accuracy)
            one, swept = self.alternating((("solve", *words),), (("sweep", *words, "--range", smallest, 1),))
            print(f"{name} to {accuracy:g}, one solve: {median_run(one)}")
            print(f"  12 values: {median_run(swept).seconds:.1f} s; ratio {ratios(swept, one)}", flush=True)

    def _problem_file(self, name: str) -> Path:
        case, path = OPTIMA[name], self.folder / f"{name}.toml"
        path.write_text(
            f'mesh.shape = "{name}"\nequation.source = "{case["source"]}"\n'
            f"observations = {{ points = {case['points']}, targets = {case['targets']} }}\n"
            f"[control]\nregularization = {case['regularization']}\n"
            f"lower = {case['bounds'][0]}\nupper = {case['bounds'][1]}\n"
        )
        return path

    def _peer(self, name: str, degree: int, patience: float = math.inf) -> float:
        """Until it prints the first level from which it stays under the accuracy. It is told when to stop."""
        command, times = [self.peer_python, HERE / "ngsolve_goal.py", name, str(degree), "3e6"], []
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=sys.stderr, text=True) as peer:
            for level, line in enumerate(peer.stdout):
                seconds = time.perf_counter() - began
                times = [*times, seconds] if _error(name, json.loads(line)) <= RACES[name] else []
                if len(times) == STAYING:
                    self._winning[name, degree] = level + 1 - STAYING
                if level >= self._winning.get((name, degree), math.inf) or min([*times, seconds]) > patience:
                    peer.kill()
                    break
        return times[0] if times and (name, degree) in self._winning else math.inf


def _error(name: str, result: dict) -> float:
    return float(np.abs(np.subtract(result["state_at_points"], OPTIMA[name]["state_at_points"])).max())


if __name__ == "__main__":
    parser = option_parser(__doc__, ("race", "ranks", "actuators", "sweep"))
    parser.add_argument("--peer-python", help="an interpreter that has NGSolve; without it the peer is left out")
    parser.add_argument("--cases", nargs="+", choices=RACES, default=list(RACES))
    run_parts(Race, parser.parse_args())
