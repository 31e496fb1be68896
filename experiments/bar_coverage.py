"""Do the error bars hold? Each known case is solved to its accuracies, and its bars are set beside its true errors."""

import csv
import statistics
from dataclasses import asdict, dataclass

import numpy as np
from known_cases import CASES, Known
from paper import option_parser

import pointwise_ocp as ocp

QUICK = ("near a wall", "MOOSE point loads")


@dataclass(frozen=True)
class Run:
    case: str
    accuracy: float
    stop_reason: str
    ndof: int
    values: int
    covered: int
    largest_bar: float
    largest_error: float
    """At a sensor, of either kind."""
    cost_error: float
    worst_share: float
    """The largest error over its own bar."""


def measured(name: str, known: Known, accuracy: float, **options: object) -> Run:
    result = ocp.solve(known.problem, accuracy=accuracy, **options)
    errors = np.abs(result.state_at_points - known.values)
    if known.really:
        errors = np.maximum(errors, np.abs(result.state_at_points - known.really(result)))
    pairs = list(zip(errors, result.error_bars, strict=True))
    cost_error = 0.0 if known.cost is None else abs(result.cost - known.cost)
    pairs += [] if known.cost is None else [(cost_error, result.cost_error_bar)]
    if known.amplitudes is not None:
        pairs += zip(np.abs(result.amplitudes - known.amplitudes), result.amplitude_error_bars, strict=True)
    shares = [error / bar if bar else np.inf if error else 0.0 for error, bar in pairs]
    covered, bar = sum(share <= 1 for share in shares), result.error_bars.max()
    return Run(
        name, accuracy, result.stop_reason, result.ndof, len(pairs), covered, bar, errors.max(), cost_error, max(shares)
    )


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, metavar="CASE")
    parser.add_argument("--degree", type=int)
    arguments, runs = parser.parse_args(), []
    for name in arguments.only or (QUICK if arguments.quick else CASES):
        build, accuracies = CASES[name]
        known = build()
        for accuracy in accuracies:
            runs.append(run := measured(name, known, accuracy, degree=arguments.degree))
            print(
                f"{name:22} {accuracy:8.1e} {run.stop_reason:9} Ndof {run.ndof:7}  bar {run.largest_bar:.1e}  "
                f"error {run.largest_error:.1e}  worst error/bar {run.worst_share:.2f}  {run.covered}/{run.values}",
                flush=True,
            )
    arguments.out.mkdir(parents=True, exist_ok=True)
    with (arguments.out / "bar_coverage.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, asdict(runs[0]))
        writer.writeheader()
        writer.writerows(map(asdict, runs))
    covered, values = (sum(getattr(run, key) for run in runs) for key in ("covered", "values"))
    ratios = [run.largest_bar / (run.largest_error or 1e-300) for run in runs]
    print(f"{len(runs)} runs: the bars cover {covered} of {values} values ({covered / values:.1%})")
    print(f"largest error over its bar: {max(run.worst_share for run in runs):.2f}")
    print(
        f"runs with an error above the accuracy: {sum(max(r.largest_error, r.cost_error) > r.accuracy for r in runs)}"
    )
    print(f"largest bar over largest error: median {statistics.median(ratios):.1f}, least {min(ratios):.1f}")


if __name__ == "__main__":
    main()
