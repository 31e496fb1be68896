"""What the default output adds to the command's time, and the size of the report. Run it on an idle machine."""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# Predictive marking reaches a size in the fewest levels, so there the output weighs most.
CASES = {
    "small": ["example 1 --max-dofs 1e4", "example 5 --max-dofs 1e4", "example 5", "example 1 --accuracy 1e-6"],
    "large": [
        f"example {number} --max-dofs 1e6 --marking {marking}"
        for number in (1, 5)
        for marking in ("maximum", "predictive")
    ],
}
NO_OUTPUT = ("--no-plots", "--no-fields")


def cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(case: str, folder: str, *options: str) -> tuple[float, float]:
    """Of the whole process: seconds on the clock, and of the processor."""
    command = [sys.executable, "-m", "pointwise_ocp", *case.split(), "--out", folder, "--overwrite", *options]
    clock, cpu = time.perf_counter(), cpu_seconds()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - clock, cpu_seconds() - cpu


def measure(case: str, repeats: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        timed(case, folder, "--max-levels", "1")  # fills the caches of kernels and fonts
        pairs = [(*timed(case, folder, *NO_OUTPUT), *timed(case, folder)) for _ in range(repeats)]
        megabytes = Path(folder, "report.html").stat().st_size / 1e6
    bare, bare_cpu, full, full_cpu = map(statistics.median, zip(*pairs, strict=True))
    return (
        f"{case}: {bare:.1f} s without output, {full:.1f} s with; adds {full - bare:.1f} s, {full / bare - 1:.0%} "
        f"(processor: {bare_cpu:.1f} s and {full_cpu:.1f} s); report.html {megabytes:.1f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="one small case once, to see that it works")
    arguments = parser.parse_args()
    cases = [case for name, group in CASES.items() if arguments.only in (None, name) for case in group]
    for case in cases[:1] if arguments.quick else cases:
        print(measure(case, 1 if arguments.quick else arguments.repeats), flush=True)


if __name__ == "__main__":
    main()
