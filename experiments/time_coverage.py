"""Do the bars hold in time? Each case is solved to its accuracies, and its bars are set beside its true errors."""

import statistics
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from paper import option_parser
from time_cases import SETS
from time_cases.truth import Truth

import pointwise_ocp as ocp

QUICK = ("nafems t3", "beck inverse")
COLUMNS = (
    "Set",
    "Problems",
    "Runs",
    "Failed",
    "Values inside their bars",
    "Largest error over its bar",
    "Runs that met their accuracy",
    "Of those, with an error above it",
    "A run's largest bar over its largest error, median",
    "A value's bar over its error, median",
)


@dataclass(frozen=True)
class Compared:
    """One sensor's or target's series, one schedule, or the cost."""

    kind: str
    number: int
    errors: np.ndarray
    bars: np.ndarray
    doubt: float

    @property
    def shares(self) -> np.ndarray:
        """Each error over its bar. What is no number counts as missed."""
        shares = np.maximum(self.errors - self.doubt, 0) / np.maximum(self.bars, 1e-100)
        return np.where(np.isnan(shares), np.inf, shares)


@dataclass(frozen=True)
class Run:
    accuracy: float
    stop_reason: str
    levels: int
    ndof: int
    seconds: float
    parts: list[Compared]

    @property
    def shares(self) -> np.ndarray:
        return np.concatenate([part.shares for part in self.parts])

    @property
    def widths(self) -> np.ndarray:
        """Bar over error, for each value whose error the truth can resolve."""
        return np.concatenate([p.bars[p.errors > p.doubt] / p.errors[p.errors > p.doubt] for p in self.parts])

    @property
    def largest_error(self) -> float:
        """Among the values for which the accuracy holds."""
        return max(part.errors.max() for part in self.parts if part.kind != "schedule")

    @property
    def width(self) -> float:
        """The largest bar over the largest error, at the sensors and targets."""
        readings = [part for part in self.parts if part.kind in ("sensor", "target")]
        return max(part.bars.max() for part in readings) / max(1e-100, *(part.errors.max() for part in readings))

    def __str__(self) -> str:
        worst = max(self.parts, key=lambda part: part.shares.max())
        place = f"{worst.kind} {worst.number}, value {worst.shares.argmax() + 1} of {len(worst.shares)}"
        return (
            f"{self.accuracy:7.0e} {self.stop_reason:9} {self.levels:2} levels, Ndof {self.ndof:7} "
            f"{self.seconds:5.1f} s  {np.sum(self.shares <= 1)}/{len(self.shares)}  error {self.largest_error:.1e}  "
            f"worst error/bar {self.shares.max():.2f} ({'cost' if worst.kind == 'cost' else place})  "
            f"bar/error {self.width:.1f} of the largest, {_median(self.widths):.1f} in the median"
        )


def compared(result: ocp.Result, truth: Truth) -> Iterator[Compared]:
    """A reading's error is the larger of its distances from the optimum and from what the schedules really do."""
    np.testing.assert_allclose(result.times[1:], truth.times, rtol=1e-9)
    sensors, free = len(result.state_series), len(truth.schedules)
    values = np.array([*result.state_series, *result.target_series])[:, 1:]
    bars = np.array([*result.state_series_error_bars, *result.target_series_error_bars])[:, 1:]
    np.testing.assert_equal(values.shape, truth.readings.shape)
    errors = np.abs(values - truth.readings)
    if truth.really:
        errors = np.maximum(errors, np.abs(values - truth.really(result.schedules[:free])))
    for row in range(sensors):
        yield Compared("sensor", row + 1, errors[row], bars[row], truth.doubt(truth.readings[:sensors]))
    for row in range(sensors, len(values)):
        yield Compared("target", row - sensors + 1, errors[row], bars[row], truth.doubt(truth.readings[row]))
    for k, schedule in enumerate(truth.schedules):
        misses = np.abs(result.schedules[k] - schedule)
        yield Compared("schedule", k + 1, misses, np.asarray(result.schedule_error_bars[k]), truth.schedule_doubt)
    if truth.cost is not None:
        miss, bar = np.abs([result.cost - truth.cost]), np.array([result.cost_error_bar])
        yield Compared("cost", 1, miss, bar, truth.cost_doubt)


def judged(result: ocp.Result, truth: Truth, accuracy: float, seconds: float = 0) -> Run:
    parts = list(compared(result, truth))
    return Run(accuracy, result.stop_reason or "time", result.level + 1, result.ndof, seconds, parts)


def measured(problem: ocp.Problem, truth: Truth, accuracy: float, seconds: float = np.inf, **options: object) -> Run:
    """A run that has taken more CPU time than `seconds` counts with the level that it has reached."""
    began = time.process_time()
    for result in ocp.adapt(problem, accuracy=accuracy, **options):
        if (taken := time.process_time() - began) > seconds or result.stop_reason:
            break
    return judged(result, truth, accuracy, taken)


def main() -> None:
    homes, parser = {name: home for home, cases in SETS.items() for name in cases}, option_parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--only", nargs="+", choices=homes, metavar="CASE")
    parser.add_argument("--degree", type=int)
    parser.add_argument("--seconds", type=float, default=60, help="no level is begun after this much CPU time")
    parser.add_argument("--verbose", action="store_true", help="a line for each run, and a traceback for each failure")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ocp.InputWarning)
    outcomes: dict[str, list[Run | None]] = {}
    for name in arguments.only or (QUICK if arguments.quick else [n for each in arguments.sets for n in SETS[each]]):
        (build, accuracies), outcomes[name] = SETS[homes[name]][name], []
        for accuracy in accuracies:
            try:
                run = measured(*build(), accuracy, arguments.seconds, degree=arguments.degree)
            except Exception as error:
                run = None
                print(f"{name:30} {accuracy:7.0e} FAILED: {type(error).__name__}: {error}", flush=True)
                if arguments.verbose:
                    traceback.print_exc()
            outcomes[name].append(run)
            if run and arguments.verbose:
                print(f"{name:30} {run}", flush=True)

    rows = [COLUMNS, ["---"] * len(COLUMNS)]
    for home, cases in SETS.items():
        if chosen := [runs for name, runs in outcomes.items() if name in cases]:
            rows.append([f"`{home}`", *_summary(chosen)])
    rows.append(["All", *_summary(list(outcomes.values()))])
    table = "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
    print(table, end="")
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "time_coverage.md").write_text(table, encoding="utf-8")
    if any(run is None for runs in outcomes.values() for run in runs):
        sys.exit(1)


def _summary(problems: list[list[Run | None]]) -> list[object]:
    tried, runs = sum(map(len, problems)), [run for each in problems for run in each if run]
    counts = [len(problems), tried, tried - len(runs)]
    if not runs:
        return counts + [""] * (len(COLUMNS) - 1 - len(counts))
    shares, met = np.concatenate([run.shares for run in runs]), [run for run in runs if run.stop_reason == "accuracy"]
    return [
        *counts,
        f"{np.sum(shares <= 1):,} of {len(shares):,} ({100 * np.mean(shares <= 1):.2f} %)",
        f"{shares.max():.2f}",
        len(met),
        sum(run.largest_error > run.accuracy for run in met),
        f"{statistics.median(run.width for run in runs):.1f}",
        f"{_median(np.concatenate([run.widths for run in runs])):.1f}",
    ]


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else np.nan


if __name__ == "__main__":
    main()
