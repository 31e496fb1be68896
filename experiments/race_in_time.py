"""Whole-process time of problems in time: against NGSolve, with ten times the steps, and for a long log."""

import argparse
import json
import subprocess
import time
from pathlib import Path

import numpy as np
from benchmark import Bench, median_and_range, median_run, option_parser, run_parts

HERE = Path(__file__).parent
OPTIMA = json.loads((HERE / "schedules.json").read_text())
# The quickest that are known to meet the accuracy: degree, largest size, size at the points, and substeps.
PEER_SETTINGS = {"square": "7 0.12 0.04 3", "cube": "5 0.5 0.07 2"}


class RaceInTime(Bench):
    def __init__(self, folder: Path, arguments: argparse.Namespace) -> None:
        super().__init__(folder, arguments)
        self.peer_python, self.cases = arguments.peer_python, arguments.cases

    def race(self) -> None:
        """In alternation, because a shared machine drifts."""
        for name in self.cases:
            (path := self.folder / f"{name}.toml").write_text(OPTIMA[name]["problem"])
            runs, peers = [], []
            for _ in range(self.repeats):
                runs.append(self.ours("solve", path, repeats=1))
                if self.peer_python:
                    peers.append(self._peer(name))
            ours = median_run(runs)
            series = np.array(ours.summary["state_series"])[:, 1:]
            print(f"{name} to {OPTIMA[name]['accuracy']:g}: {ours}")
            print(f"  {_errors(name, series, ours.summary['schedules'])}", flush=True)
            if peers:
                seconds, answers = zip(*peers, strict=True)
                ratios = np.divide([run.seconds for run in runs], seconds)
                errors = _errors(name, answers[0]["state_series"], answers[0]["schedules"])
                print(f"  NGSolve: {np.median(seconds):.1f} s; {errors}")
                print(f"  ratio {median_and_range(ratios)}", flush=True)
            if self.earlier:
                self.beside("  again", "solve", path)
            if not self.is_quick:
                print(f"  with a cold kernel cache: {self.cold('solve', path).seconds:.1f} s", flush=True)

    def steps(self) -> None:
        """The race's square to 1e-4, with a rate on each of its three bounded sources."""
        runs, path = [], self.folder / "steps.toml"
        for count in (10, 100) if self.is_quick else (300, 3000):
            text = OPTIMA["square"]["problem"].replace("step = 0.005", f"step = {0.5 / count!r}")
            path.write_text(text.replace("upper = 4\n", "upper = 4\nrate = 60\n"))
            runs.append(run := self.ours("solve", path, "--accuracy", 1e-4))
            print(f"{count} steps, ended by {run.summary['stop_reason']}: {run}", flush=True)
        print(f"  time grows {runs[1].seconds / runs[0].seconds:.1f}-fold")

    def log(self) -> None:
        """A flux is recovered in 100 steps from two noisy sensors, which are read at uneven times."""
        random, rows, pace = np.random.default_rng(0), 1000 if self.is_quick else 100_000, 6
        times = np.cumsum(random.uniform(0.2, 1.8, rows))
        times /= times[-1]
        columns = [_heated_wall(height, pace, times) + random.normal(0, 0.01, rows) for height in (0.9, 0.7)]
        table = np.column_stack([times, *columns])
        np.savetxt(self.folder / "log.csv", table, ["%.9f", "%.5f", "%.5f"], ",", header="time,A,B", comments="")
        (path := self.folder / "log.toml").write_text(
            'mesh.shape = "square"\nequation.capacity = 1\ntime = { end = 1, step = 0.01, initial = 0 }\n'
            'boundary = [{ on = "bottom", dirichlet = 0 }]\nactuator = [{ side = "top", lower = 0 }]\n'
            'observations = { points = [[0.3, 0.9], [0.6, 0.7]], names = ["A", "B"], series = "log.csv" }\n'
            "control.regularization = 1e-6\nadapt.accuracy = 1e-4\n"
        )
        run = self.ours("solve", path)
        misses = np.subtract(run.summary["schedules"][0], 2 + np.sin(pace * np.arange(0.005, 1, 0.01)))
        print(f"{rows:,} rows, ended by {run.summary['stop_reason']}: {run}")
        print(f"  the noise leaves the flux, which is about 2, off by {np.median(np.abs(misses)):.1e} in the median")

    def _peer(self, name: str) -> tuple[float, dict]:
        command = [self.peer_python, HERE / "ngsolve_heat.py", name, *PEER_SETTINGS[name].split()]
        began = time.perf_counter()
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        return time.perf_counter() - began, json.loads(output)


def _errors(name: str, series: object, schedules: object) -> str:
    optimum = OPTIMA[name]
    error = np.abs(np.subtract(series, optimum["state_series"])).max()
    verdict = "within" if error <= optimum["accuracy"] else "ABOVE"
    in_schedules = np.abs(np.subtract(schedules, optimum["schedules"])).max()
    return f"true error {error:.1e}, {verdict} the accuracy; of the schedules {in_schedules:.1e}"


def _heated_wall(height: float, pace: float, times: np.ndarray) -> np.ndarray:
    """The state in [0, 1], held at 0 below, while the flux 2 + sin(pace t) enters above."""
    state = height * (2 + np.sin(pace * times))
    for number in range(100):
        rate = ((number + 0.5) * np.pi) ** 2
        fading = np.exp(-rate * times)
        lag = pace * (rate * (np.cos(pace * times) - fading) + pace * np.sin(pace * times)) / (rate**2 + pace**2)
        state -= 2 * (-1) ** number * np.sin(np.sqrt(rate) * height) / rate * (2 * fading + lag)
    return state


if __name__ == "__main__":
    parser = option_parser(__doc__, ("race", "steps", "log"))
    parser.add_argument("--peer-python", help="an interpreter with NGSolve and SciPy; without it the peer is left out")
    parser.add_argument("--cases", nargs="+", choices=OPTIMA, default=list(OPTIMA))
    run_parts(RaceInTime, parser.parse_args())
